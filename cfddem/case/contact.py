"""Materials, and the laws of a contact between two of them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cfddem.case.base import NonNegative, Number, Positive, Table

NormalLaw = Literal["linear", "hertz", "viscoelastic", "hunt-crossley", "walton-braun", "hard"]
TangentialLaw = Literal["none", "spring", "mindlin", "walton", "viscoelastic", "hard"]
RestitutionLaw = Literal["constant", "power", "power-loss", "exponential"]

SUITABLE_TANGENTIAL_LAW = {
    "linear": "spring",
    "hertz": "mindlin",
    "viscoelastic": "viscoelastic",
    "hunt-crossley": "mindlin",
    "walton-braun": "walton",
    "hard": "hard",
}


class Material(Table):
    """What particles and walls are made of."""

    density: Positive
    """kg/m³."""
    young_modulus: Positive | None = None
    """Pa. Needed unless the contacts are hard, or have a `stiffness`."""
    poisson_ratio: Annotated[Number, Field(gt=-1, le=0.5)] = 0.3
    """Used with `young_modulus`."""
    shear_modulus: Positive | None = None
    """The instantaneous one, G₀, Pa. Needed only with `viscous_constant`."""
    relaxed_shear_modulus: NonNegative | None = None
    """The long-time one, G∞, Pa. Needed only with `viscous_constant`."""
    relaxation_time: Positive | None = None
    """τ, s. Needed only with `viscous_constant`."""

    @model_validator(mode="after")
    def _relaxes(self) -> Self:
        if self.shear_modulus and (self.relaxed_shear_modulus or 0) >= self.shear_modulus:
            raise ValueError("relaxed_shear_modulus must be less than shear_modulus")
        return self


class ContactValues(Table):
    """The values that may differ from one pair of materials to the next."""

    stiffness: Positive | None = None
    """Of the linear law, and of Walton-Braun's loading spring, N/m."""
    restitution: Annotated[Number, Field(ge=0.01, le=1)] | None = None
    """What a head-on impact gives, at any size ratio and on a wall. Default: 0.9. Under the
    viscoelastic and Hunt-Crossley laws it is a measured value, which holds at `impact_speed`."""
    impact_speed: Positive | None = None
    """The speed at which `restitution` was measured, m/s. Default: 1."""
    impact_diameter: Positive | None = None
    """The diameter with which `restitution` was measured, m. Default: the particles' mean."""
    impact_on: Literal["particle", "wall"] | None = None
    """What the sphere struck in that measurement. Default: "particle", an equal sphere."""
    viscous_constant: NonNegative | None = None
    """In place of a measured restitution: K of the viscoelastic law, or Hunt and Crossley's
    damping over the elastic force, s/m."""
    loading_exponent: Annotated[Number, Field(ge=1, le=1.5, multiple_of=0.5)] | None = None
    """Of Walton-Braun's spring: 1 takes `stiffness`, and 1.5 is Hertz's force. Default: 1."""
    unloading_growth: NonNegative | None = None
    """S of Walton-Braun's variable form, 1/m. The unloading stiffness grows by S times the greatest
    force, and `restitution` is that of the slowest impact, by default 1. Default: 0."""
    relaxation_exponent: Positive | None = None
    """a₁ of the viscoelastic law. Default: 0.2; Brilliantov's law has 1."""
    overlap_exponent: Annotated[Number, Field(ge=0, le=3)] | None = None
    """The power of the overlap in the viscous force. Default: 1; Brilliantov's law has 0.5."""
    friction: NonNegative | None = None
    """Coulomb's coefficient. Default: 0.5."""
    tangential_stiffness: Positive | None = None
    """Of the spring, N/m. Default: 2/7 of the normal stiffness."""
    tangential_damping: NonNegative | None = None
    """The tangential dashpot over the normal one, for the spring and Mindlin laws. Default: 2/7."""
    slip_exponent: Annotated[Number, Field(ge=0, le=3)] | None = None
    """Of Walton's friction: how its stiffness falls towards sliding. Default: 1/3."""
    rolling_friction: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The greatest torque against rolling, over normal force times reduced radius. Default: 0."""
    surface_energy: NonNegative | None = None
    """Of each surface, for DMT cohesion, J/m². Default: 0."""
    tangential_ratio: Positive | None = None
    """k_t of the viscoelastic tangential law, over Hertz's coefficient. Default: 0.5."""
    tangential_viscosity: NonNegative | None = None
    """K_t of the viscoelastic tangential law, per unit of reduced mass, 1/(m³ s). Default: 0."""
    restitution_law: RestitutionLaw | None = None
    """How the restitution of hard particles follows the normal speed u. With e₀ = `restitution`,
    u₀ = `impact_speed` and n = `restitution_exponent`, "power" is e₀ (u/u₀)⁻ⁿ, "power-loss" is
    1 − (1 − e₀) (u/u₀)ⁿ, and "exponential" is e₀ exp(−γu). Default: "constant"."""
    restitution_exponent: Positive | None = None
    """n of the "power" and "power-loss" laws."""
    restitution_decay: Positive | None = None
    """γ of the "exponential" law, s/m."""
    least_restitution: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The plateau at which a `restitution_law` stops falling with the speed. Default: 0."""
    sticking: Literal["constant", "angle"] | None = None
    """What hard particles that stop sliding obey: `tangential_restitution`, or Huang's rule of the
    angle of impact. Default: "constant"."""
    tangential_restitution: Annotated[Number, Field(ge=-1, le=1)] | None = None
    """β₀: the share of their slip that hard particles reverse if they stick. Default: 0.35."""
    least_rebound: Positive | None = None
    """The slowest that hard bodies part, which prevents inelastic collapse, m/s. Default: the
    greatest of 0.05 √(gD), 0.01 D times the shear rate, and 1e-5 of the fastest impact."""

    @model_validator(mode="after")
    def _is_damped_once(self) -> Self:
        if self.restitution is not None and self.viscous_constant is not None:
            raise ValueError("give either `restitution` or `viscous_constant`, not both")
        return self


class ContactPair(ContactValues):
    """Overrides for one pair of materials."""

    materials: tuple[str, str]
    """The two materials, in either order."""


class Contact(ContactValues):
    """The laws of every contact, and their values unless a pair overrides them."""

    normal: NormalLaw = "hertz"
    """Default: "linear" if `stiffness` is given, else "hertz". "hard" takes the event-driven
    engine."""
    tangential: TangentialLaw = "mindlin"
    """Default: "spring" for "linear", "mindlin" for "hertz" and "hunt-crossley", "walton" for
    "walton-braun", and the law of the same name for "viscoelastic" and "hard". Under
    normal = "hard", any but "none" means "hard"."""
    pairs: tuple[ContactPair, ...] = ()
    """Overrides for pairs of materials."""

    @model_validator(mode="before")
    @classmethod
    def _choose_laws(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        normal = keys.get("normal", "linear" if "stiffness" in keys else "hertz")
        tangential = SUITABLE_TANGENTIAL_LAW.get(str(normal), "none")
        return {"normal": normal, "tangential": tangential, **keys}

    @model_validator(mode="after")
    def _is_hard_throughout(self) -> Self:
        if self.tangential == "hard" and not self.is_hard:
            raise ValueError('tangential = "hard" needs normal = "hard"; leave `tangential` out')
        return self

    @property
    def is_hard(self) -> bool:
        return self.normal == "hard"
