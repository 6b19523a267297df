"""What hard particles cannot do, and the slowest that they part from a collision."""

import math
from collections.abc import Iterator

from cfddem.case.contact import ContactValues
from cfddem.case.container import Mesh
from cfddem.case.motions import stroke_of
from cfddem.case.schema import Case

# The least rebound, as a share of the speed that keeps the particles pressed together.
_OF_WEIGHT = 0.05  # sqrt(g D): a particle at rest hops 1/800 of its diameter
_OF_SHEAR = 0.01  # the shear rate times D
_OF_IMPACT = 1e-5  # the fastest impact; where nothing presses, this only has to end a collapse


def hard_mistakes(case: Case) -> list[str]:
    if not (case.particles and case.contact.is_hard):
        return []
    return [
        f'{subject}: contact.normal = "hard" cannot have {what}; remove it, or use a soft law'
        for subject, what in _faults(case)
    ]


def least_rebound(case: Case, diameter: float, impact_speed: float) -> float:
    """The default of that key, to two digits."""
    domain, motion = case.domain, case.domain.motion
    shaking = stroke_of(motion)[1] if motion else 0
    speed = max(
        _OF_WEIGHT * math.sqrt((math.hypot(*domain.gravity) or shaking) * diameter),
        _OF_SHEAR * abs(domain.shear_rate or 0.0) * diameter,
        _OF_IMPACT * impact_speed,
    )
    return float(f"{speed:.2g}")


def _faults(case: Case) -> Iterator[tuple[str, str]]:
    if case.gas:
        yield "gas", "a gas, since its particles fly freely between collisions"
    tables: dict[str, ContactValues] = {"contact": case.contact}
    tables |= {f"contact.pairs.{index}": pair for index, pair in enumerate(case.contact.pairs)}
    for name, table in tables.items():
        for key, what in {
            "rolling_friction": "rolling friction",
            "surface_energy": "cohesion",
        }.items():
            if value := getattr(table, key):
                yield f"{name}.{key} = {value:g}", f"{what}, which needs contacts that last"
    for index, wall in enumerate(case.walls):
        if isinstance(wall, Mesh):
            yield f'walls.{index}.shape = "mesh"', "a mesh"
        if wall.motion:
            subject = f'walls.{index}.motion.type = "{wall.motion.type}"'
            yield subject, "a wall with a motion of its own, but only domain.motion"
        if wall.appears_at:
            yield f"walls.{index}.appears_at = {wall.appears_at:g}", "a wall that appears"
    if case.domain.shear_rate is not None:
        if case.domain.motion:
            yield "domain.motion", "a vibration beside domain.shear_rate"
        for index, group in enumerate(case.particles):
            if group.fixed:
                yield f"particles.{index}.fixed", "fixed particles beside domain.shear_rate"
