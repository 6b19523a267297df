"""The contact values of each pair of materials, with overrides and defaults applied."""

import itertools
from dataclasses import dataclass

from cfddem.case.contact import Contact, ContactValues, Material
from cfddem.case.schema import Case
from cfddem.errors import InputError

# With this stiffness and damping, a sphere's contact rings alike along and across its normal.
MATCHED_TANGENTIAL_SHARE = 2 / 7

# What each law reads, with its defaults. None: no default, or one that depends on the pair.
NORMAL_KEYS: dict[str, dict[str, float | str | None]] = {
    "linear": {"stiffness": None, "restitution": 0.9},
    "hertz": {"restitution": 0.9},
    "viscoelastic": {
        "restitution": 0.9,
        "impact_speed": 1.0,
        "impact_diameter": None,
        "impact_on": "particle",
        "viscous_constant": None,
        "relaxation_exponent": 0.2,
        "overlap_exponent": 1.0,
    },
    "hunt-crossley": {"restitution": 0.9, "impact_speed": 1.0, "viscous_constant": None},
    "walton-braun": {
        "stiffness": None,
        "restitution": 0.9,
        "loading_exponent": 1.0,
        "unloading_growth": 0.0,
    },
    "hard": {"restitution": 0.9, "restitution_law": "constant", "least_rebound": None},
}
RESTITUTION_KEYS: dict[str, dict[str, float | str | None]] = {
    "constant": {},
    "power": {"impact_speed": 1.0, "restitution_exponent": None},
    "power-loss": {"impact_speed": 1.0, "restitution_exponent": None},
    "exponential": {"restitution_decay": None},
}
TANGENTIAL_KEYS: dict[str, dict[str, float | str | None]] = {
    "none": {},
    "spring": {
        "friction": 0.5,
        "tangential_stiffness": None,
        "tangential_damping": MATCHED_TANGENTIAL_SHARE,
    },
    "mindlin": {"friction": 0.5, "tangential_damping": MATCHED_TANGENTIAL_SHARE},
    "walton": {"friction": 0.5, "tangential_stiffness": None, "slip_exponent": 1 / 3},
    "viscoelastic": {"friction": 0.5, "tangential_ratio": 0.5, "tangential_viscosity": 0.0},
    "hard": {"friction": 0.5, "sticking": "constant", "tangential_restitution": 0.35},
}
COMMON_KEYS = {"rolling_friction": 0.0, "surface_energy": 0.0}


@dataclass(frozen=True)
class Pairing:
    """Two materials in contact. Asking for a value that the case lacks raises InputError."""

    contact: Contact
    materials: dict[str, Material]  # one entry if a material meets itself
    values: ContactValues

    def __getitem__(self, key: str) -> float:
        if (value := getattr(self.values, key)) is None:
            laws = f'normal = "{self.contact.normal}", tangential = "{self.contact.tangential}"'
            pair = " and ".join(self.materials)
            raise InputError(f"contact.{key}: missing, but contacts of {pair} need it ({laws})")
        return value

    def properties(self, key: str) -> list[float]:
        """A property of both materials."""
        for name, material in self.materials.items():
            if getattr(material, key) is None:
                raise InputError(
                    f"materials.{name}.{key}: missing, but the contact laws need it "
                    f'(normal = "{self.contact.normal}", tangential = "{self.contact.tangential}")'
                )
        found = [getattr(material, key) for material in self.materials.values()]
        return [found[0], found[-1]]

    @property
    def modulus(self) -> float:
        """Hertz's E*."""
        both = zip(self.properties("young_modulus"), self.properties("poisson_ratio"), strict=True)
        return 1 / sum((1 - poisson**2) / young for young, poisson in both)

    @property
    def shear_modulus(self) -> float:
        """Mindlin's G*."""
        both = zip(self.properties("young_modulus"), self.properties("poisson_ratio"), strict=True)
        return 1 / sum(2 * (2 - poisson) * (1 + poisson) / young for young, poisson in both)

    @property
    def spring_stiffness(self) -> float:
        if self.values.tangential_stiffness is None and self.values.stiffness is not None:
            return MATCHED_TANGENTIAL_SHARE * self.values.stiffness
        return self["tangential_stiffness"]

    @property
    def is_linear(self) -> bool:
        """Whether the elastic force is `stiffness` times the overlap; else it is Hertz's."""
        normal = self.contact.normal
        return normal == "linear" or (normal == "walton-braun" and self["loading_exponent"] == 1)

    @property
    def is_viscous(self) -> bool:
        """Whether the dashpot is a property of the material, and not set by the restitution."""
        return "viscous_constant" in NORMAL_KEYS[self.contact.normal]

    @property
    def overlap_exponent(self) -> float:
        """In the force of such a dashpot."""
        return 1.5 if self.contact.normal == "hunt-crossley" else self["overlap_exponent"]

    @property
    def viscous_exponent(self) -> float:
        """a₂ of the viscoelastic law."""
        return (1 + self["relaxation_exponent"]) / 2

    @property
    def stated_viscosity(self) -> float:
        """K τ^a₁ (G₀² / (G₀ − G∞))^a₂ (Huang 2007, 3.8), averaged over the two materials."""
        if self.contact.normal == "hunt-crossley":
            return self["viscous_constant"]
        keys = "relaxation_time", "shear_modulus", "relaxed_shear_modulus"
        terms = [
            time ** self["relaxation_exponent"] * (fast**2 / (fast - slow)) ** self.viscous_exponent
            for time, fast, slow in zip(*map(self.properties, keys), strict=True)
        ]
        return self["viscous_constant"] * sum(terms) / 2


def filled_contact(case: Case) -> Contact:
    """The [contact] table with the defaults of its laws written out."""
    contact = case.contact
    defaults = _keys_of(contact)
    if contact.viscous_constant is not None:  # the two may not stand together
        defaults["restitution"] = None
    elif contact.unloading_growth and "unloading_growth" in defaults:
        defaults["restitution"] = 1.0
    return contact.model_copy(
        update={key: value for key, value in defaults.items() if getattr(contact, key) is None}
    )


def unused_contact_keys(contact: Contact) -> list[str]:
    """The keys that were given, but that the chosen laws do not read."""
    tables = {"contact": contact} | {f"contact.pairs.{n}": p for n, p in enumerate(contact.pairs)}
    return [
        f"{name}.{key}"
        for name, table in tables.items()
        for key in ContactValues.model_fields
        if getattr(table, key) is not None and key not in _keys_of(contact)
    ]


def pairings(case: Case) -> dict[tuple[int, int], Pairing]:
    """Every pair of materials that can meet, by their places in the case, the lower first."""
    grains = {case.material_index(group.material) for group in case.particles}
    walls = {case.material_index(wall.material or case.domain.material) for wall in case.walls}
    if case.domain.bounding_faces:
        walls.add(case.material_index(case.domain.material))
    meeting = {(min(pair), max(pair)) for pair in itertools.product(grains, grains | walls)}
    return {pair: _pairing(case, pair) for pair in sorted(meeting)}


def _keys_of(contact: Contact) -> dict[str, float | str | None]:
    keys = NORMAL_KEYS[contact.normal] | COMMON_KEYS
    if not contact.is_hard:
        return keys | TANGENTIAL_KEYS[contact.tangential]
    tables = contact, *contact.pairs
    for table in tables:
        if of_speed := RESTITUTION_KEYS[table.restitution_law or "constant"]:
            keys |= of_speed | {"least_restitution": None}
    keys |= TANGENTIAL_KEYS["none" if contact.tangential == "none" else "hard"]
    if contact.sticking == "angle" and all(table.sticking != "constant" for table in tables):
        keys.pop("tangential_restitution", None)
    return keys


def _pairing(case: Case, places: tuple[int, int]) -> Pairing:
    names = [list(case.materials)[place] for place in places]
    values = filled_contact(case).model_dump(include=set(ContactValues.model_fields))
    for override in case.contact.pairs:
        if sorted(override.materials) == sorted(names):
            given = override.model_dump(exclude={"materials"}, exclude_none=True)
            if "restitution" in given or "viscous_constant" in given:  # two ways to say one thing
                values |= {"restitution": None, "viscous_constant": None}
            values |= given
    if values["restitution"] is None and "viscous_constant" not in (keys := _keys_of(case.contact)):
        values |= {"restitution": keys["restitution"], "viscous_constant": None}
    materials = {name: case.materials[name] for name in names}
    return Pairing(case.contact, materials, ContactValues(**values))
