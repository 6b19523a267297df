"""The scales of a case's contacts, and the time step and precision that follow from them."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.case.bodies import Template
from cfddem.case.body_scales import bond_steps
from cfddem.case.form import Form
from cfddem.case.hard import least_rebound
from cfddem.case.motions import (
    Motion,
    StandingWave,
    Vibration,
    surface_speed,
)
from cfddem.case.pairings import RESTITUTION_KEYS, Pairing, pairings, unused_contact_keys
from cfddem.case.particle_file import read_particle_file
from cfddem.case.particles import ParticleGroup
from cfddem.case.regions import corners_within
from cfddem.case.schema import Case
from cfddem.case.shearing import agitation
from cfddem.errors import InputError

STEPS_A_CONTACT = 20  # restitution comes back within 0.008
FEWEST_ADVISED_STEPS, FEWEST_ALLOWED_STEPS = 15, 8
STEPS_A_WALL_PERIOD = 100
HARD_STEP = 0.01  # of a diameter's flight; hard particles take no steps, but outputs need a scale
SLOWEST_IMPACT = 0.01  # m/s, assumed where nothing in the case sets a speed
RESOLUTION_NEEDED = 0.01  # of the smallest change that matters, for mixed precision
SINGLE_ROUNDING = 2.0**-24
FULLEST_DOMAIN = {2: 0.9, 3: 0.7}  # solid fraction, by dimensions


@dataclass(frozen=True)
class ParticleScales:
    count: int  # the most that the run may hold at once
    smallest_diameter: float
    mean_diameter: float
    largest_diameter: float
    impact_speed: float  # the fastest to be expected
    contact_time: float  # the shortest, without damping
    step: float
    precision: Literal["mixed", "double"]
    precision_reason: str
    warnings: list[str]
    least_rebound: float | None = None  # of hard particles


@dataclass(frozen=True)
class _Group:
    material: int
    density: float
    form: Form
    fixed: bool
    count: int
    weight: float  # in a mean over the groups; it must not follow time.end
    smallest: float  # diameters
    mean: float
    largest: float
    speed: float
    low: Floats  # the corners of where it starts
    high: Floats
    template: Template | None

    @property
    def members(self) -> int:
        return len(self.template) if self.template else 1

    @property
    def least_mass(self) -> float:
        """The spheres of a clump may all touch at once, each with its share of the mass."""
        share = self.template.solid_share if self.template else 1.0
        return share * self.form.mass(self.density, self.smallest / 2)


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
    groups = [_describe(group, case) for group in case.particles]
    groups = [group for group in groups if names[group.material] in pairing.materials]
    diameter = pairing.values.impact_diameter or _mean_diameter(groups)
    volume = case.domain.form.volume(diameter / 2)
    if pairing.values.impact_on == "wall":
        return Impact(pairing, groups[0].density * volume, diameter / 2, on_wall=True)
    mass = volume / sum(1 / density for density in pairing.properties("density"))
    return Impact(pairing, mass, diameter / 4)


def longest_step(impact: Impact, case: Case, speed: float) -> float:
    return impact.duration(speed) / (STEPS_A_CONTACT * _haste(impact, case, speed))


def lattice_span(size: Floats, periodic: NDArray[np.bool_], diameter: float) -> Floats:
    """The length that whole-number positions cover: enough that only periodic axes wrap."""
    return np.where(periodic, size, size + np.maximum(size / 2, 16 * diameter))


def particle_scales(case: Case) -> ParticleScales:
    groups = [_describe(group, case) for group in case.particles]
    if case.contact.is_hard:
        return _hard_scales(case, groups)
    speed, impacts = _impact_speed(case, groups), _hardest_impacts(case, groups)
    speed = max(speed, *(impact.snap_speed for impact in impacts))
    contact_time = min(impact.duration(speed) for impact in impacts)
    steps = [longest_step(impact, case, speed) for impact in impacts]
    steps += [
        1 / (STEPS_A_WALL_PERIOD * motion.frequency)
        for motion in _motions(case)
        if isinstance(motion, Vibration | StandingWave)
    ]
    steps += bond_steps(case)
    warnings = _warnings(case)
    step = case.time.particle_step or min(steps)
    if (steps_a_contact := contact_time / step * (1 + 1e-9)) < FEWEST_ADVISED_STEPS:
        message = (
            f"time.particle_step = {step:g} gives the shortest contact ({contact_time:.3g} s) only "
            f"{steps_a_contact:.2g} steps; leave it out, or use at most "
            f"{contact_time / FEWEST_ADVISED_STEPS:.3g}"
        )
        if steps_a_contact < FEWEST_ALLOWED_STEPS:
            raise InputError(message)
        warnings.append(message)

    error, quantity = _mixed_precision_error(case, groups, impacts, speed, step)
    safe = error <= RESOLUTION_NEEDED
    reason = f"32 bits resolve {quantity} to {100 * error:.2g}%"
    if any(group.has_bonds for group in case.particles):
        safe, reason = False, "the stiff bonds of rods magnify the rounding of 32 bits"
    precision: Literal["mixed", "double"] = "mixed" if safe else "double"
    if case.time.precision != "auto":
        precision = case.time.precision
    if precision == "mixed" and not safe:
        warnings.append(f'time.precision = "mixed" is coarse for this case: {reason}')
    return ParticleScales(
        count=sum(group.count for group in groups),
        smallest_diameter=min(group.smallest for group in groups),
        mean_diameter=_mean_diameter(groups),
        largest_diameter=max(group.largest for group in groups),
        impact_speed=speed,
        contact_time=contact_time,
        step=step,
        precision=precision,
        precision_reason=reason,
        warnings=warnings,
    )


def _hard_scales(case: Case, groups: list[_Group]) -> ParticleScales:
    for pairing in pairings(case).values():
        for key in RESTITUTION_KEYS[pairing.values.restitution_law or "constant"]:
            pairing[key]  # refuses a missing one
    speed, smallest = _impact_speed(case, groups), min(group.smallest for group in groups)
    ignored = {
        "time.particle_step": case.time.particle_step,
        "time.precision": case.time.precision == "mixed",
        "contact.tangential": case.contact.tangential not in ("none", "hard"),
    }
    warnings = [f'{key}: has no effect under normal = "hard"' for key in ignored if ignored[key]]
    return ParticleScales(
        count=sum(group.count for group in groups),
        smallest_diameter=smallest,
        mean_diameter=_mean_diameter(groups),
        largest_diameter=max(group.largest for group in groups),
        impact_speed=speed,
        contact_time=0.0,
        step=HARD_STEP * smallest / speed,
        precision="double",
        precision_reason="hard particles have no other",
        warnings=warnings + _warnings(case),
        least_rebound=case.contact.least_rebound or least_rebound(case, smallest, speed),
    )


def _describe(group: ParticleGroup, case: Case) -> _Group:
    material = case.material_index(group.material)
    density = list(case.materials.values())[material].density
    form, speed = case.domain.form, math.hypot(*group.velocity) + 3 * group.velocity_spread
    if group.file is None:
        sizes, (low, high) = group.sizes.as_form(form), corners_within(group.region, case.domain)
        count = group.stated_count(density, float(np.maximum(high - low, 0).prod()), form)
        weight, diameters = float(count or 0), (sizes.min, sizes.mean, sizes.max)
        if feed := group.feed:
            rate = feed.particles_a_second(density * sizes.mean_volume)
            room = FULLEST_DOMAIN[form.dimensions] * case.domain.size.prod() / sizes.mean_volume
            count = round(min(count or math.inf, rate * feed.duration(case.time.end), room))
            weight = weight or rate
    else:
        file = read_particle_file(group.file, form.dimensions)
        count = weight = file.count
        low, high, speed = file.low, file.high, speed + file.fastest
        diameters = file.smallest, file.mean(), file.largest
    if group.template:  # the ends of a body meet a faster and a slower stream
        speed += abs(case.domain.shear_rate or 0.0) * group.template.length
    if group.rotation:
        corners = np.array(list(itertools.product(*zip(low, high, strict=True))))
        speed += float(np.linalg.norm(group.rotation.velocity_at(corners), axis=1).max())
    return _Group(
        material,
        density,
        form,
        group.fixed,
        count or 0,
        weight,
        *diameters,
        speed,
        low,
        high,
        group.template,
    )


def _mean_diameter(groups: list[_Group]) -> float:
    return sum(group.mean * group.weight for group in groups) / sum(g.weight for g in groups)


def _motions(case: Case) -> list[Motion]:
    return [part.motion for part in (case.domain, *case.walls) if part.motion is not None]


def _impact_speed(case: Case, groups: list[_Group]) -> float:
    """Two of the fastest particles, or one thrown by a wall, after the longest fall."""
    gravity, domain = np.array(case.domain.gravity), case.domain
    bottom = np.maximum(gravity * domain.min, gravity * domain.max)
    tops = [np.minimum(gravity * group.low, gravity * group.high) for group in groups]
    fall = max(float((bottom - top) @ np.logical_not(domain.is_periodic)) for top in tops)
    reach = domain.extent / 2
    speeds = [group.speed for group in groups] + [
        surface_speed(motion, reach) for motion in _motions(case)
    ]
    speeds += [kick.top_speed for kick in case.kicks]
    if domain.shear_rate:
        solid = sum(group.count * math.pi / 6 * group.mean**3 for group in groups)
        restitution = max(each.values.restitution or 0.9 for each in pairings(case).values())
        diameter = max(group.largest for group in groups)
        speeds.append(agitation(case, diameter, solid / domain.size.prod(), restitution))
    return max(math.sqrt(4 * max(speeds) ** 2 + 2 * max(fall, 0)), SLOWEST_IMPACT)


def _hardest_impacts(case: Case, groups: list[_Group]) -> list[Impact]:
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


def _mixed_precision_error(
    case: Case, groups: list[_Group], impacts: list[Impact], speed: float, step: float
) -> tuple[float, str]:
    """The worst relative error of 32-bit numbers, and the quantity that suffers it."""
    largest = max(group.largest for group in groups)
    span = lattice_span(case.domain.size, np.array(case.domain.is_periodic), largest)
    lattice = float(span[: case.domain.dimensions].max()) / 2**32
    distance = max(lattice, SINGLE_ROUNDING * largest)
    gravity = math.hypot(*case.domain.gravity)
    slow = speed / 10
    if gravity:
        slow = min(slow, math.sqrt(gravity * min(group.smallest for group in groups)))
    errors = {
        "the overlap of a slow impact": distance / min(i.peak_overlap(slow) for i in impacts),
        "a step's change of position": lattice / (slow * step),
    }
    if gravity:
        weight = gravity * min(group.least_mass for group in groups)
        resting = min(impact.static_overlap(weight) for impact in impacts)
        errors["the overlap under a particle's weight"] = distance / resting
        errors["a step's change of velocity"] = SINGLE_ROUNDING * speed / 2 / (gravity * step)
    quantity = max(errors, key=errors.__getitem__)
    return errors[quantity], quantity


def _warnings(case: Case) -> list[str]:
    laws = f'normal = "{case.contact.normal}" with tangential = "{case.contact.tangential}"'
    warnings = [f"{key}: has no effect under {laws}" for key in unused_contact_keys(case.contact)]
    for index, group in enumerate(case.particles):
        table = group.file and read_particle_file(group.file, case.domain.dimensions)
        if table and (ignored := table.ignored_columns):
            warnings.append(f"particles.{index}.file: ignoring the columns {', '.join(ignored)}")
    return warnings
