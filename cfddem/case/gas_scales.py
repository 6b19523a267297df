"""Figures that follow from a case's gas: the cell size and the longest step."""

import math
from dataclasses import dataclass

import numpy as np

from cfddem.case.base import AXES, Face
from cfddem.case.boundaries import Inlet, WallFace
from cfddem.case.gas import GasTable
from cfddem.case.gas_grid import cell_edges, cell_size_range, grid_doubts, grid_mistakes
from cfddem.case.inflow import Inflow, jet_mistakes
from cfddem.case.initial_scales import initial_crossing_time, initial_mistakes
from cfddem.case.motions import (
    Conveyor,
    Motion,
    Rotation,
    StandingWave,
    Timetable,
    Translation,
    Vibration,
    surface_speed,
)
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.errors import InputError

# Summed over the axes: the usual Courant number, and the time scheme's limit without viscosity.
_COURANT_NUMBERS = {"central": (0.5, 0.63), "power-law": (0.3, 0.43)}
_STEPS_A_PERIOD = 64
_FEWEST_STEPS_A_PERIOD = 16
_STEPS_A_PULSE = 8
_LEAST_DENSITY_RATIO = 10


@dataclass(frozen=True)
class GasScales:
    step: float  # the longest allowed
    step_reason: str
    courant: float | None  # steps are shortened to keep to it; None for a fixed step
    cell_size: tuple[float, ...]  # the narrowest along each axis
    widest_cell_size: tuple[float, ...]
    cell_count: int
    warnings: tuple[str, ...]


def gas_scales(case: Case) -> GasScales:
    """Raises InputError where the gas does not fit the rest of the case."""
    gas = case.gas
    assert gas is not None
    if mistakes := _mistakes(case, gas):
        raise InputError(*mistakes)
    cell_size, widest = cell_size_range(case.domain, gas)
    varies = np.array(gas.cells) > np.array(case.domain.is_periodic)
    crossing_time = _crossing_time(case, gas, varies / cell_size)
    initial_time = initial_crossing_time(case, gas)
    period = min(
        (1 / m.frequency for m in _motions(case) if isinstance(m, Vibration | StandingWave)),
        default=math.inf,
    )

    usual, stable = _COURANT_NUMBERS[gas.convection]
    courant = gas.courant or (None if case.time.gas_step else usual)
    limits = {
        "the Courant number at the boundaries": (courant or usual) * crossing_time,
        "the Courant number of the initial flow": (courant or usual) * initial_time,
        "the period of the vibration": period / _STEPS_A_PERIOD,
        "the times of an inlet's table": _shortest_pulse(gas) / _STEPS_A_PULSE,
        "the times of a wall's table": min(
            (np.diff(m.times).min() for m in _motions(case) if isinstance(m, Timetable)),
            default=math.inf,
        ),
    }
    if gas.body_force and (push := np.abs(gas.body_force) @ (varies / cell_size)):
        limits["the body force on gas at rest"] = math.sqrt((courant or usual) * gas.density / push)
    density = _lightest_free_particles(case)
    if density is not None:
        limits |= _particle_limits(case, gas, density, cell_size.min())
    elif gas.viscosity and varies.any():
        # The slowest viscous mode of the box then decays by at most a quarter in a step.
        narrowest = case.domain.size[varies].min()
        limits["viscous diffusion across the domain"] = (
            0.002 * narrowest**2 * gas.density / gas.viscosity
        )
    reason = min(limits, key=limits.__getitem__)
    step = limits[reason]
    if math.isinf(step):
        step, reason = case.time.end, "the length of the run"

    warnings = list(grid_doubts(case.domain, gas))
    if density is not None and density < _LEAST_DENSITY_RATIO * gas.density:
        warnings.append(
            f"gas.density = {gas.density:g} is not far below the particles' {density:g}; the model "
            "has no added mass or lift, and a dense bed may be unstable"
        )
    if case.time.gas_step is not None:
        step, reason = case.time.gas_step, "time.gas_step"
        for where, time in (("at the boundaries", crossing_time), ("at the start", initial_time)):
            if courant is None and step > stable * time:
                warnings.append(
                    f"time.gas_step = {step:g} gives a Courant number of {step / time:.2g} "
                    f"{where}; above {stable} the gas may be unstable"
                )
        if step > _shortest_pulse(gas) / 2:
            warnings.append(
                f"time.gas_step = {step:g} may step over rows of an inlet's table; use at most "
                f"{_shortest_pulse(gas) / _STEPS_A_PULSE:.2g}"
            )
        if step > period / _FEWEST_STEPS_A_PERIOD:
            warnings.append(
                f"time.gas_step = {step:g} gives the vibration only {period / step:.2g} steps a "
                f"period; use at least {_FEWEST_STEPS_A_PERIOD}"
            )
    if courant and courant > stable:
        warnings.append(f"gas.courant = {courant:g}: above {stable} the gas may be unstable")
    sizes = tuple(cell_size.tolist()), tuple(widest.tolist())
    return GasScales(float(step), reason, courant, *sizes, math.prod(gas.cells), tuple(warnings))


def _mistakes(case: Case, gas: GasTable) -> list[str]:
    mistakes = [
        f'gas.boundary.{face} is given, but domain.periodic has "{face[0]}"; remove one of them'
        for face in gas.boundary
        if face[0] in case.domain.periodic
    ]
    mistakes += list(grid_mistakes(case.domain, gas)) or initial_mistakes(case, gas)
    mistakes += [
        f'gas.bulk_velocity.{axis} = {speed:g} needs "{axis}" in domain.periodic; add it, or drive '
        "the gas by an inlet"
        for axis, speed in gas.bulk_velocity.items()
        if axis not in case.domain.periodic
    ]
    for face, inlet in _inlets(gas):
        mistakes += jet_mistakes(face, inlet, case.domain)
    if case.particles and gas.viscosity == 0:
        mistakes.append("gas.viscosity = 0 leaves the drag undefined; give the gas a viscosity")
    return mistakes


def _inlets(gas: GasTable) -> list[tuple[Face, Inlet]]:
    return [(face, inlet) for face, inlet in gas.boundary.items() if isinstance(inlet, Inlet)]


def _shortest_pulse(gas: GasTable) -> float:
    """Two rows of a table may be close, for a sudden change; it takes three to make a pulse."""
    tables = [np.array(s.times) for _, inlet in _inlets(gas) for s in inlet.streams if s.times]
    return min((np.min(t[2:] - t[:-2], initial=math.inf) for t in tables), default=math.inf)


def _motions(case: Case) -> list[Motion | None]:
    return [case.domain.motion, *(wall.motion for wall in case.walls)]


def _crossing_time(case: Case, gas: GasTable, cells_a_metre: np.ndarray) -> float:
    """The shortest time in which a boundary drives the gas across a cell."""
    velocities = [b.velocity for b in gas.boundary.values() if isinstance(b, WallFace)]
    for face, inlet in _inlets(gas):
        peaks = Inflow(face, inlet, cell_edges(case.domain, gas)).peak_velocity
        velocities.append(peaks[np.argmax(peaks @ cells_a_metre)])
    x, y, z = (gas.bulk_velocity.get(axis, 0.0) for axis in AXES)
    velocities.append((x, y, z))
    for motion in _motions(case):
        match motion:
            case Translation() | Conveyor():
                velocities.append(motion.velocity)
            case Vibration():
                x, y, z = motion.largest_amplitude * motion.angular_frequency
                velocities.append((x, y, z))
            case StandingWave():
                velocities.append((motion.amplitude * motion.angular_frequency,) * 3)
            case Rotation() | Timetable():
                velocities.append((surface_speed(motion, case.domain.size.max() / 2),) * 3)
    rate = max((np.abs(velocity) @ cells_a_metre for velocity in velocities), default=0.0)
    return 1 / rate if rate else math.inf


def _lightest_free_particles(case: Case) -> float | None:
    """Their density, if there are any."""
    return min(
        (case.density_of(group) for group in case.particles if not group.fixed), default=None
    )


def _particle_limits(
    case: Case, gas: GasTable, density: float, cell_size: float
) -> dict[str, float]:
    diameter = particle_scales(case).smallest_diameter
    limits = {"a lone particle's drag response time": density * diameter**2 / (18 * gas.viscosity)}
    if gravity := math.hypot(*case.domain.gravity):
        limits["free fall across a cell"] = 0.1 * math.sqrt(max(cell_size, diameter) / gravity)
    return limits
