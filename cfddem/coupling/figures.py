"""What the drag law says of a case before it runs, and where compressibility would matter."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from cfddem.case.base import FACES
from cfddem.case.boundaries import Inlet, WallFace
from cfddem.case.gas import GasTable
from cfddem.case.gas_grid import cell_edges
from cfddem.case.inflow import Inflow
from cfddem.case.motions import StandingWave, Vibration, surface_speed
from cfddem.case.particle_file import read_particle_file
from cfddem.case.particles import ParticleGroup
from cfddem.case.schema import Case
from cfddem.coupling.fluidisation import (
    PACKED_VOID_FRACTION,
    bed_gradient,
    minimum_fluidisation_velocity,
    terminal_velocity,
)
from cfddem.geometry.walls import Walls
from cfddem.particles.placement import starting_counts

_HEAT_CAPACITY_RATIO = 1.4
_DENSEST_GAS = 300.0  # kg/m³; any denser fluid is taken for a liquid
_HIGHEST_MACH = 0.3  # the density then varies by 5%
_HIGHEST_PRESSURE_SHARE = 0.1
_LONGEST_PRESSURE_LAG = 0.3  # radians of the vibration
_QUANTILES = (np.arange(1000) + 0.5) / 1000
_CREEPING_SPEED = 1e-9  # m/s


class _Group(NamedTuple):
    density: float
    smallest: float  # diameters
    largest: float
    volume: float  # of its particles at the start, or of one if it has none yet
    surface: float

    @classmethod
    def of(cls, case: Case, group: ParticleGroup, count: int) -> Self:
        if group.file:
            file = read_particle_file(group.file)
            smallest, largest, means = file.smallest, file.largest, [file.mean(3), file.mean(2)]
        else:
            sizes = group.sizes.quantile(_QUANTILES)
            if group.template:
                sizes = np.cbrt(6 / math.pi * group.template.volume)
            smallest, largest = group.sizes.min, group.sizes.max
            means = [float(np.mean(sizes**power)) for power in (3, 2)]
        density = case.density_of(group)
        volume, surface = (max(count, 1) * math.pi * mean for mean in means)
        return cls(density, smallest, largest, volume / 6, surface)


class _Bed:
    """The groups of a case, mixed and packed."""

    def __init__(self, case: Case, walls: Walls, with_fixed: bool) -> None:
        self.groups = [
            _Group.of(case, group, count)
            for group, count in zip(case.particles, starting_counts(case, walls), strict=True)
            if with_fixed or not group.fixed
        ]
        self.volume = sum(group.volume for group in self.groups)
        self.density = sum(group.density * group.volume for group in self.groups) / self.volume
        self.sauter_diameter = 6 * self.volume / sum(group.surface for group in self.groups)


def fluidisation_figures(case: Case) -> Iterator[tuple[str, str]]:
    gas, law, gravity = case.gas, case.coupling.drag, math.hypot(*case.domain.gravity)
    if not (gas and gravity and _has_free_particles(case)):
        return
    bed = _Bed(case, Walls(case), with_fixed=False)
    if min(group.density for group in bed.groups) <= gas.density:
        return
    fluid = gas.density, gas.viscosity, gravity
    speed = minimum_fluidisation_velocity(law, bed.sauter_diameter, bed.density, *fluid)
    yield (
        "Minimum fluidisation velocity",
        f"{speed:.3g} m/s, by {law} drag at a void fraction of {PACKED_VOID_FRACTION} "
        f"and a Sauter diameter of {bed.sauter_diameter:.3g} m",
    )
    if law == "ergun":
        yield "Terminal velocity", "none: ergun drag does not hold for a lone sphere"
        return
    speeds = [
        terminal_velocity(law, diameter, group.density, *fluid)
        for group in bed.groups
        for diameter in (group.smallest, group.largest)
    ]
    ends = dict.fromkeys(f"{speed:.3g}" for speed in (min(speeds), max(speeds)))
    yield "Terminal velocity", f"{' to '.join(ends)} m/s"


def compressibility_doubts(case: Case, walls: Walls) -> Iterator[str]:
    gas = case.gas
    if gas is None or gas.density > _DENSEST_GAS:
        return
    findings = [*_too_fast(case, gas)]
    if case.particles:
        bed = _Bed(case, walls, with_fixed=True)
        findings += [*_too_deep(case, gas, bed, walls), *_too_slow(case, gas, bed, walls)]
    for finding in findings:
        yield (
            f"{finding} at gas.ambient_pressure = {gas.ambient_pressure:g} Pa; the gas's "
            "compressibility would matter, and the model has none"
        )


def _too_fast(case: Case, gas: GasTable) -> Iterator[str]:
    speeds = {f"gas.bulk_velocity.{axis}": abs(speed) for axis, speed in gas.bulk_velocity.items()}
    for face, boundary in gas.boundary.items():
        if isinstance(boundary, Inlet):
            speeds[f"gas.boundary.{face}"] = max(stream.top_speed for stream in boundary.streams)
        elif isinstance(boundary, WallFace):
            speeds[f"gas.boundary.{face}"] = math.hypot(*boundary.velocity)
    for index, wall in enumerate(case.walls):
        if wall.motion:
            speeds[f"walls.{index}.motion"] = surface_speed(wall.motion, case.domain.size.max() / 2)
    for index, group in enumerate(case.particles):
        speeds[f"particles.{index}.velocity"] = math.hypot(*group.velocity)
    sound = math.sqrt(_HEAT_CAPACITY_RATIO * gas.ambient_pressure / gas.density)
    for key, speed in speeds.items():
        if speed > _HIGHEST_MACH * sound:
            yield f"{key}: {speed:.3g} m/s is a Mach number of {speed / sound:.2g}"


def _too_deep(case: Case, gas: GasTable, bed: _Bed, walls: Walls) -> Iterator[str]:
    """What each inlet's stream loses in the packed bed, or the bed's weight if it can lift it."""
    fluid = gas.density, gas.viscosity
    for face, inlet in gas.boundary.items():
        if not isinstance(inlet, Inlet):
            continue
        axis, inflow = FACES.index(face) // 2, Inflow(face, inlet, cell_edges(case.domain, gas))
        speed = float(np.average(inflow.peak_velocity[:, axis], weights=inflow.area))
        gradient = bed_gradient(case.coupling.drag, bed.sauter_diameter, *fluid, speed)
        inward = 1 if face.endswith("min") else -1
        opposing = -inward * case.domain.gravity[axis]
        if opposing >= 0 and _has_free_particles(case):
            gradient = min(gradient, (1 - PACKED_VOID_FRACTION) * bed.density * opposing)
        drop = gradient * _depth(case, bed, walls, axis)
        if (share := drop / gas.ambient_pressure) > _HIGHEST_PRESSURE_SHARE:
            yield (
                f"gas.boundary.{face}: the bed would take about {drop:.2g} Pa from the stream, "
                f"which compresses it by {share:.0%}"
            )


def _too_slow(case: Case, gas: GasTable, bed: _Bed, walls: Walls) -> Iterator[str]:
    """Pressure diffuses through a bed of permeability k with a diffusivity of k p / (mu ε)."""
    if not (_has_free_particles(case) and any(case.domain.gravity)):
        return
    creeping = gas.density, gas.viscosity, _CREEPING_SPEED
    gradient = bed_gradient(case.coupling.drag, bed.sauter_diameter, *creeping)
    diffusivity = _CREEPING_SPEED / gradient * gas.ambient_pressure / PACKED_VOID_FRACTION
    motions = {f"walls.{index}": wall.motion for index, wall in enumerate(case.walls)}
    for key, motion in ({"domain": case.domain.motion} | motions).items():
        if isinstance(motion, Vibration | StandingWave):
            depth = _depth(case, bed, walls, int(np.argmax(np.abs(case.domain.gravity))))
            time = (2 * depth / math.pi) ** 2 / diffusivity  # of the slowest mode
            if time * motion.angular_frequency > _LONGEST_PRESSURE_LAG:
                yield (
                    f"{key}.motion: pressure would take {time * motion.frequency:.2g} periods "
                    f"({time:.2g} s) to diffuse through the bed"
                )


def _depth(case: Case, bed: _Bed, walls: Walls, axis: int) -> float:
    """Of the packed bed along an axis, in a vessel of the domain's mean open cross-section."""
    domain = case.domain
    points = domain.min + (np.indices((16,) * 3).reshape(3, -1).T + 0.5) / 16 * domain.size
    open_share = max(float(np.mean(walls.solid().clearance(points) > 0)), 1 / len(points))
    filled = bed.volume / (1 - PACKED_VOID_FRACTION) / (open_share * domain.size.prod())
    return float(min(filled, 1) * domain.size[axis])


def _has_free_particles(case: Case) -> bool:
    return not all(group.fixed for group in case.particles)
