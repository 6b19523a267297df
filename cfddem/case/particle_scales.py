"""The scales of a case's contacts, and the time step and precision that follow from them."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.case.body_scales import bond_steps
from cfddem.case.groups import Group, fastest_impact, groups_of, mean_diameter, motions_of
from cfddem.case.hard import least_rebound
from cfddem.case.impact import Impact, hardest_impacts, longest_step
from cfddem.case.motions import (
    StandingWave,
    Vibration,
)
from cfddem.case.pairings import RESTITUTION_KEYS, pairings, unused_contact_keys
from cfddem.case.particle_file import read_particle_file
from cfddem.case.schema import Case
from cfddem.errors import InputError

FEWEST_ADVISED_STEPS, FEWEST_ALLOWED_STEPS = 15, 8
STEPS_A_WALL_PERIOD = 100
HARD_STEP = 0.01  # of a diameter's flight; hard particles take no steps, but outputs need a scale
RESOLUTION_NEEDED = 0.01  # of the smallest change that matters, for mixed precision
SINGLE_ROUNDING = 2.0**-24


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


def lattice_span(size: Floats, periodic: NDArray[np.bool_], diameter: float) -> Floats:
    """The length that whole-number positions cover: enough that only periodic axes wrap."""
    return np.where(periodic, size, size + np.maximum(size / 2, 16 * diameter))


def particle_scales(case: Case) -> ParticleScales:
    groups = groups_of(case)
    if case.contact.is_hard:
        return _hard_scales(case, groups)
    speed, impacts = fastest_impact(case, groups), hardest_impacts(case, groups)
    speed = max(speed, *(impact.snap_speed for impact in impacts))
    contact_time = min(impact.duration(speed) for impact in impacts)
    steps = [longest_step(impact, case, speed) for impact in impacts]
    steps += [
        1 / (STEPS_A_WALL_PERIOD * motion.frequency)
        for motion in motions_of(case)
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
        mean_diameter=mean_diameter(groups),
        largest_diameter=max(group.largest for group in groups),
        impact_speed=speed,
        contact_time=contact_time,
        step=step,
        precision=precision,
        precision_reason=reason,
        warnings=warnings,
    )


def _hard_scales(case: Case, groups: list[Group]) -> ParticleScales:
    for pairing in pairings(case).values():
        for key in RESTITUTION_KEYS[pairing.values.restitution_law or "constant"]:
            pairing[key]  # refuses a missing one
    speed, smallest = fastest_impact(case, groups), min(group.smallest for group in groups)
    ignored = {
        "time.particle_step": case.time.particle_step,
        "time.precision": case.time.precision == "mixed",
        "contact.tangential": case.contact.tangential not in ("none", "hard"),
    }
    warnings = [f'{key}: has no effect under normal = "hard"' for key in ignored if ignored[key]]
    return ParticleScales(
        count=sum(group.count for group in groups),
        smallest_diameter=smallest,
        mean_diameter=mean_diameter(groups),
        largest_diameter=max(group.largest for group in groups),
        impact_speed=speed,
        contact_time=0.0,
        step=HARD_STEP * smallest / speed,
        precision="double",
        precision_reason="hard particles have no other",
        warnings=warnings + _warnings(case),
        least_rebound=case.contact.least_rebound or least_rebound(case, smallest, speed),
    )


def _mixed_precision_error(
    case: Case, groups: list[Group], impacts: list[Impact], speed: float, step: float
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
