"""Warnings about values that are valid, but probably not what was meant."""

import math
from collections.abc import Iterator

import numpy as np

from cfddem.case.container import Cylinder, Sphere
from cfddem.case.impact import Impact
from cfddem.case.motions import Motion, StandingWave, Vibration, stroke_of
from cfddem.case.pairings import pairings
from cfddem.case.particle_file import read_particle_file
from cfddem.case.particle_scales import ParticleScales
from cfddem.case.particles import ParticleGroup
from cfddem.case.schema import Case

LIGHTEST_SOLID = 23.0  # kg/m³; no solid has more g/cm³
LIGHTEST_GAS = 0.02  # kg/m³; hydrogen has 0.08
SOFTEST_SOLID = 2000.0  # Pa; no solid has more GPa
LARGEST_GRAIN = 0.1  # m
LARGEST_VESSEL = 5.0  # m, if it is also more than WIDEST_VESSEL
WIDEST_VESSEL = 5000  # diameters
STRONGEST_SHAKING = 1000.0  # m/s²
FAR_OUTSIDE = 50  # domains
# Shares of a diameter. The fastest impact is a generous bound, and the load a fair estimate.
DEEPEST_IMPACT, DEEPEST_AT_REST = 0.2, 0.05

_IN_METRES = "lengths are in metres, so 1 mm is 1e-3"


def unit_doubts(case: Case) -> list[str]:
    """Signs of other units than SI, and of forgotten gravity. They need no valid physics."""
    densities = [material.density for material in case.materials.values()]
    if not (case.gas or any(case.domain.gravity)) and max(densities, default=0) < LIGHTEST_SOLID:
        return []  # nothing sets a scale, so reduced units are as good as SI
    return [*_lengths(case), *_materials(case), *_gas(case), *_accelerations(case)]


def softness_doubts(case: Case, scales: ParticleScales) -> Iterator[str]:
    """Overlaps so deep that the stiffness shapes the result."""
    moving = [group for group in case.particles if not group.fixed]
    fixed = [group for group in case.particles if group.fixed]
    if not moving or case.contact.is_hard:
        return
    material = case.material_index(moving[0].material)
    name, diameter = list(case.materials)[material], scales.mean_diameter
    mass = case.domain.form.mass(case.materials[name].density, diameter / 2)
    contact = Impact(pairings(case)[material, material], mass / 2, diameter / 4)
    count = scales.count - sum(_count(case, group) for group in fixed)
    load = mass * _load_in_masses(case, count, diameter)
    at_rest = contact.static_overlap(load) / diameter
    in_impact = contact.peak_overlap(scales.impact_speed) / diameter
    if at_rest > DEEPEST_AT_REST:
        finding = f"the weight of the bed would overlap them by {at_rest:.0%}"
    elif in_impact > DEEPEST_IMPACT:
        finding = (
            f"an impact at {scales.impact_speed:.2g} m/s would overlap them by {in_impact:.0%}"
        )
    else:
        return
    key = "contact.stiffness" if contact.exponent == 1 else f"materials.{name}.young_modulus"
    yield f"{key}: the contacts are too soft: {finding} of a diameter; raise it"


def _load_in_masses(case: Case, count: int, diameter: float) -> float:
    """The force on a particle at the bottom of the settled bed, over its mass."""
    gravity = np.abs(case.domain.gravity) * np.logical_not(case.domain.is_periodic)
    sides = case.domain.size[: case.domain.dimensions] / diameter
    return float(gravity.max() * max(count * sides[gravity.argmax()] / sides.prod(), 1))


def _count(case: Case, group: ParticleGroup) -> int:
    if group.file:
        return read_particle_file(group.file, case.domain.dimensions).count
    return group.count or 0


def _lengths(case: Case) -> Iterator[str]:
    extent, diameters = case.domain.extent, []
    for index, group in enumerate(case.particles):
        if group.file:
            key, file = "file", read_particle_file(group.file, case.domain.dimensions)
            diameters.append(file.typical_diameter)
        else:
            key = "diameter"
            diameters.append(float(group.sizes.quantile(np.array(0.5))))
        if diameters[-1] > LARGEST_GRAIN:
            yield f"particles.{index}.{key}: each is about {diameters[-1]:g} m wide; {_IN_METRES}"
        if group.region and np.subtract(group.region.max, group.region.min).min() > (
            FAR_OUTSIDE * extent
        ):
            yield f"particles.{index}.region: is far larger than the domain; {_IN_METRES}"
    if diameters and extent > max(LARGEST_VESSEL, WIDEST_VESSEL * max(diameters)):
        yield (
            f"domain.max = {list(case.domain.max)}: the domain is {extent:g} m long, or "
            f"{extent / max(diameters):,.0f} diameters; {_IN_METRES}"
        )
    for index, wall in enumerate(case.walls):
        if isinstance(wall, Cylinder | Sphere) and wall.radius > FAR_OUTSIDE * extent:
            yield f"walls.{index}.radius = {wall.radius:g}: is far beyond the domain; {_IN_METRES}"


def _materials(case: Case) -> Iterator[str]:
    grains = {case.material_index(group.material) for group in case.particles}
    for index, (name, material) in enumerate(case.materials.items()):
        if index in grains and material.density < LIGHTEST_SOLID:
            yield (
                f"materials.{name}.density = {material.density:g}: is in kg/m³; if you meant "
                f"g/cm³, write {material.density * 1e3:g}"
            )
        if material.young_modulus and material.young_modulus < SOFTEST_SOLID:
            yield (
                f"materials.{name}.young_modulus = {material.young_modulus:g}: is in Pa; if you "
                f"meant GPa, write {material.young_modulus:g}e9"
            )


def _gas(case: Case) -> Iterator[str]:
    if not case.gas:
        return
    density, viscosity = case.gas.density, case.gas.viscosity
    if density < LIGHTEST_GAS:
        yield f"gas.density = {density:g}: is in kg/m³; if you meant g/cm³, write {density * 1e3:g}"
    # Room air has 1.8e-5 Pa s and 1.5e-5 m²/s; water has 1e-3 Pa s and 1e-6 m²/s.
    is_air, is_liquid = 1.1 < density < 1.3, density > 500
    if (is_air and 1.3e-5 < viscosity < 1.65e-5) or (is_liquid and 0 < viscosity < 2e-5):
        yield (
            f"gas.viscosity = {viscosity:g}: is the dynamic one, in Pa s; if you meant the "
            f"kinematic one, in m²/s, write {viscosity * density:.4g}"
        )
    elif is_air and case.particles and viscosity > 1e-2:
        yield f"gas.viscosity = {viscosity:g}: is in Pa s, and air has 1.8e-5"


def _accelerations(case: Case) -> Iterator[str]:
    gravity = math.hypot(*case.domain.gravity)
    if any(math.isclose(gravity, earth, rel_tol=0.03) for earth in (981, 9810)):
        yield f"domain.gravity = {list(case.domain.gravity)}: is in m/s², and the Earth has 9.81"
    motions: dict[str, Motion | None] = {"domain": case.domain.motion}
    motions |= {f"walls.{index}": wall.motion for index, wall in enumerate(case.walls)}
    shaking = {key: m for key, m in motions.items() if isinstance(m, Vibration | StandingWave)}
    for key, motion in shaking.items():
        amplitude, peak = stroke_of(motion)
        if peak > STRONGEST_SHAKING and motion.amplitude is not None:
            yield (
                f"{key}.motion.amplitude: {amplitude:g} m at {motion.frequency:g} Hz is "
                f"{peak / 9.81:,.0f} times the Earth's gravity; {_IN_METRES}"
            )
    if shaking and case.particles and "gravity" not in case.domain.model_fields_set:
        down = "[0, -9.81, 0]" if case.domain.dimensions == 2 else "[0, 0, -9.81]"
        yield (
            "domain.gravity: is not given, so the shaken particles are weightless; add "
            f"gravity = {down}, or [0, 0, 0] if that is meant"
        )
