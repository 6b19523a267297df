"""What is known of each group of particles before any is placed."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.bodies import Template
from cfddem.case.form import Form
from cfddem.case.motions import (
    Motion,
    surface_speed,
)
from cfddem.case.pairings import pairings
from cfddem.case.particle_file import read_particle_file
from cfddem.case.particles import ParticleGroup
from cfddem.case.regions import corners_within
from cfddem.case.schema import Case
from cfddem.case.shearing import agitation

SLOWEST_IMPACT = 0.01  # m/s, assumed where nothing in the case sets a speed
FULLEST_DOMAIN = {2: 0.9, 3: 0.7}  # solid fraction, by dimensions


@dataclass(frozen=True)
class Group:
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


def groups_of(case: Case) -> list[Group]:
    return [_describe(each, case) for each in case.particles]


def _describe(group: ParticleGroup, case: Case) -> Group:
    material = case.material_index(group.material)
    density = case.density_of(group)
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
    return Group(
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


def mean_diameter(groups: list[Group]) -> float:
    return sum(group.mean * group.weight for group in groups) / sum(g.weight for g in groups)


def motions_of(case: Case) -> list[Motion]:
    return [part.motion for part in (case.domain, *case.walls) if part.motion is not None]


def fastest_impact(case: Case, groups: list[Group]) -> float:
    """Two of the fastest particles, or one thrown by a wall, after the longest fall."""
    gravity, domain = np.array(case.domain.gravity), case.domain
    bottom = np.maximum(gravity * domain.min, gravity * domain.max)
    tops = [np.minimum(gravity * group.low, gravity * group.high) for group in groups]
    fall = max(float((bottom - top) @ np.logical_not(domain.is_periodic)) for top in tops)
    reach = domain.extent / 2
    speeds = [group.speed for group in groups] + [
        surface_speed(motion, reach) for motion in motions_of(case)
    ]
    speeds += [kick.top_speed for kick in case.kicks]
    if domain.shear_rate:
        solid = sum(group.count * math.pi / 6 * group.mean**3 for group in groups)
        restitution = max(each.values.restitution or 0.9 for each in pairings(case).values())
        diameter = max(group.largest for group in groups)
        speeds.append(agitation(case, diameter, solid / domain.size.prod(), restitution))
    return max(math.sqrt(4 * max(speeds) ** 2 + 2 * max(fall, 0)), SLOWEST_IMPACT)
