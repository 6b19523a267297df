"""What a collision of hard bodies does. Python calls these formulas too, on arrays of impacts."""

from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import TINY, Real, formula, larger, power, select, smaller
from cfddem.case.contact import RestitutionLaw
from cfddem.case.pairings import RESTITUTION_KEYS, Pairing, pairings
from cfddem.case.schema import Case

CONSTANT, POWER, POWER_LOSS, EXPONENTIAL = range(4)  # in the order of RestitutionLaw

# Bodies that lose no energy cannot collapse, and need lifting only from rest on each other.
_AT_REST = 1e-3  # of the least rebound

LAW = np.dtype(
    [
        ("kind", "i8"),
        ("restitution", "f8"),
        ("impact_speed", "f8"),
        ("restitution_exponent", "f8"),
        ("restitution_decay", "f8"),
        ("least_restitution", "f8"),
        ("friction", "f8"),
        ("tangential_restitution", "f8"),
        ("sticks_by_angle", "?"),
        ("inertia_ratio", "f8"),
        ("least_rebound", "f8"),
        ("lifted_below", "f8"),  # a slower rebound is raised to the least
    ],
    align=True,
)


class Rebound(NamedTuple):
    speed: Real  # at which the bodies part along the normal
    tangential_restitution: Real  # the slip after is minus this times the slip before
    added_speed: Real  # by the cure for inelastic collapse


def collision_laws(case: Case) -> NDArray[Any]:
    """For each two materials, in either order. The case's automatic choices must be filled in."""
    laws = np.zeros((len(case.materials),) * 2, LAW)
    for (first, second), pairing in pairings(case).items():
        laws[first, second] = laws[second, first] = _law(pairing, case.domain.form.inertia_ratio)
    return laws


def _law(pairing: Pairing, inertia_ratio: float) -> Any:
    law, name = np.zeros((), LAW), pairing.values.restitution_law or "constant"
    law["kind"], law["inertia_ratio"] = get_args(RestitutionLaw).index(name), inertia_ratio
    for key in ("restitution", "least_rebound", *RESTITUTION_KEYS[name]):
        law[key] = pairing[key]
    law["least_restitution"] = pairing.values.least_restitution or 0.0
    if pairing.contact.tangential != "none":
        law["friction"] = pairing["friction"]
        law["sticks_by_angle"] = pairing.values.sticking == "angle"
        law["tangential_restitution"] = pairing.values.tangential_restitution or 0.0
    is_elastic = name == "constant" and law["restitution"] == 1 and not law["friction"]
    law["lifted_below"] = law["least_rebound"] * (_AT_REST if is_elastic else 1.0)
    return law


@formula
def restitution_at(law: Any, speed: Real) -> Real:
    """The three laws of the normal speed that Huang (2007, 3.1) lists, from the least to 1."""
    given, exponent = law["restitution"], law["restitution_exponent"]
    if law["kind"] == POWER:
        found = smaller(given / (power(speed / law["impact_speed"], exponent) + TINY), 1.0)
    elif law["kind"] == POWER_LOSS:
        found = 1.0 - (1.0 - given) * power(speed / law["impact_speed"], exponent)
    elif law["kind"] == EXPONENTIAL:
        found = given * np.exp(-law["restitution_decay"] * speed)
    else:
        return given
    return larger(found, law["least_restitution"])


@formula
def sticking_restitution(law: Any, restitution: Real, approach: Real, slip: Real) -> Real:
    """Walton's β₀, or Huang's fit to the angle from the normal (2007, 3.27)."""
    if law["sticks_by_angle"]:
        ratio = 0.12 * power(np.arctan2(slip, approach), 2.98) + 0.92
        return smaller(ratio * (1.0 + restitution) - 1.0, 1.0)
    return law["tangential_restitution"]


@formula
def rebound(law: Any, approach: Real, slip: Real) -> Rebound:
    """Walton's rule (1993), for the normal and tangential speeds of the points that meet.

    The bodies slide if Coulomb's friction cannot give the impulse that sticking needs.
    """
    restitution = restitution_at(law, approach)
    natural = restitution * approach
    speed = select(natural < law["lifted_below"], law["least_rebound"], natural)
    grip = law["friction"] * (1.0 + 1.0 / law["inertia_ratio"]) * (approach + speed)
    sliding = -1.0 + grip / (slip + TINY)
    sticking = sticking_restitution(law, restitution, approach, slip)
    return Rebound(speed, smaller(sticking, sliding), speed - natural)
