"""A head-on impact of two soft bodies, and the step that resolves it."""

import itertools
import math
from dataclasses import dataclass

from cfddem.case.groups import Group, groups_of, mean_diameter
from cfddem.case.pairings import Pairing, pairings
from cfddem.case.schema import Case

STEPS_A_CONTACT = 20  # restitution comes back within 0.008


@dataclass(frozen=True)
class Impact:
    """A head-on impact of two bodies, by their reduced mass and radius."""

    pairing: Pairing
    mass: float
    radius: float
    on_wall: bool = False
    members: int = 1  # of the larger rod or clump, whose whole mass sets the dashpots

    @property
    def exponent(self) -> float:
        """Of the overlap in the elastic force."""
        return 1.0 if self.pairing.is_linear else 1.5

    @property
    def coefficient(self) -> float:
        if self.exponent == 1:
            return self.pairing["stiffness"]
        return 4 / 3 * self.pairing.modulus * math.sqrt(self.radius)

    def static_overlap(self, force: float) -> float:
        return (force / self.coefficient) ** (1 / self.exponent)

    @property
    def snap_speed(self) -> float:
        """The speed that cohesion alone gives the impact."""
        pull = 4 * math.pi * self.pairing["surface_energy"] * self.radius
        return math.sqrt(2 * pull * self.static_overlap(pull) / self.mass)

    def peak_overlap(self, speed: float) -> float:
        order = self.exponent + 1
        return (order * self.mass * speed**2 / (2 * self.coefficient)) ** (1 / order)

    def stiffness(self, speed: float) -> float:
        """At the peak overlap."""
        return self.exponent * self.coefficient * self.peak_overlap(speed) ** (self.exponent - 1)

    def duration(self, speed: float) -> float:
        """Without damping: π sqrt(m/k) for a linear spring, 2.94 overlap/speed for Hertz's."""
        share = 1 / (self.exponent + 1)
        factor = 2 * math.sqrt(math.pi) * math.gamma(1 + share) / math.gamma(0.5 + share)
        return factor * self.peak_overlap(speed) / speed

    def viscous_ratio(self, speed: float) -> float:
        """A viscous law's damping ratio at the peak overlap, for unit viscosity."""
        diameter = (2 if self.on_wall else 4) * self.radius
        pairing, overlap = self.pairing, self.peak_overlap(speed)
        if pairing.contact.normal == "hunt-crossley":
            damping = self.coefficient * overlap**self.exponent
        else:
            strain = (overlap / diameter) ** pairing.overlap_exponent
            damping = (self.mass / diameter) ** (1 - pairing.viscous_exponent) * diameter * strain
        return damping / (2 * math.sqrt(self.stiffness(speed) * self.mass))


def measured_impact(pairing: Pairing, case: Case) -> Impact:
    """The impact in which a viscoelastic pairing's restitution was measured."""
    names = list(case.materials)
    groups = groups_of(case)
    groups = [group for group in groups if names[group.material] in pairing.materials]
    diameter = pairing.values.impact_diameter or mean_diameter(groups)
    volume = case.domain.form.volume(diameter / 2)
    if pairing.values.impact_on == "wall":
        return Impact(pairing, groups[0].density * volume, diameter / 2, on_wall=True)
    mass = volume / sum(1 / density for density in pairing.properties("density"))
    return Impact(pairing, mass, diameter / 4)


def hardest_impacts(case: Case, groups: list[Group]) -> list[Impact]:
    """The lightest sphere of each group against the extremes of every group, and against walls."""
    table, impacts = pairings(case), []
    for group, other in itertools.product(groups, groups):
        pairing = table[min(group.material, other.material), max(group.material, other.material)]
        for diameter in (other.smallest, other.largest):
            other_mass = other.form.mass(other.density, diameter / 2)
            mass = 1 / (1 / group.least_mass + 1 / other_mass)
            impacts.append(
                Impact(
                    pairing,
                    mass,
                    1 / (2 / group.smallest + 2 / diameter),
                    members=max(group.members, other.members),
                )
            )
    wall_names = [wall.material or case.domain.material for wall in case.walls]
    wall_names += [case.domain.material] if case.domain.bounding_faces else []
    for group, wall in itertools.product(groups, set(map(case.material_index, wall_names))):
        pairing = table[min(group.material, wall), max(group.material, wall)]
        impacts.append(
            Impact(
                pairing, group.least_mass, group.smallest / 2, on_wall=True, members=group.members
            )
        )
    return impacts


def longest_step(impact: Impact, case: Case, speed: float) -> float:
    return impact.duration(speed) / (STEPS_A_CONTACT * _haste(impact, case, speed))


def _haste(impact: Impact, case: Case, speed: float) -> float:
    """How much faster than the normal spring the fastest other part of the contact acts."""
    pairing, overlap = impact.pairing, impact.peak_overlap(speed)
    if case.contact.normal == "walton-braun":
        normal = math.sqrt(pairing["restitution"] ** -2 + pairing["unloading_growth"] * overlap)
    else:
        normal = 1.5 * _rough_damping_ratio(impact, case, speed) * math.sqrt(impact.members)
    law, shear = case.contact.tangential, 0.0
    is_constant = pairing.is_linear or pairing.values.tangential_stiffness
    if law == "spring" or (law == "walton" and is_constant):
        shear = pairing.spring_stiffness
    elif law in ("mindlin", "walton"):
        shear = 8 * pairing.shear_modulus * math.sqrt(impact.radius * overlap)
    elif law == "viscoelastic":
        shear = (
            2 * pairing["tangential_ratio"] * pairing.modulus * math.sqrt(impact.radius * overlap)
        )
    rolling = 2.4 * pairing["rolling_friction"] * math.sqrt(impact.members)
    return max(1.0, normal, math.sqrt(shear / impact.stiffness(speed)), rolling)


def _rough_damping_ratio(impact: Impact, case: Case, speed: float) -> float:
    """A fit to the ratio that is solved for when the run starts."""
    pairing = impact.pairing
    if pairing.is_viscous and pairing.values.viscous_constant is not None:
        return pairing.stated_viscosity * impact.viscous_ratio(speed)
    ratio = 0.5 / math.sqrt(pairing["restitution"]) - 0.45
    if pairing.is_viscous:
        measured = measured_impact(pairing, case).viscous_ratio(pairing["impact_speed"])
        ratio *= (0.75 + pairing.overlap_exponent) * impact.viscous_ratio(speed) / measured
    return ratio
