"""Turn the [[particles]] of a case into spheres, read from files or filled into regions."""

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.particle_file import ParticleTable, read_particle_file
from cfddem.case.particles import ParticleGroup
from cfddem.case.schema import Case
from cfddem.errors import InputError
from cfddem.geometry.box import Box
from cfddem.geometry.walls import Walls
from cfddem.particles.body_placement import BodyFill, fill_with_bodies
from cfddem.particles.draws import Draws
from cfddem.particles.feeding import feeders_of
from cfddem.particles.filling import Fill, fill_regions, lack_of_room, unusable
from cfddem.particles.given import Given, too_large
from cfddem.particles.region import Region
from cfddem.particles.spheres import Spheres
from cfddem.particles.territory import Placed
from cfddem.ranks import ALONE, Ranks, joined

_PLACES, _VELOCITIES = range(2)  # a group's random streams


def check_placement(case: Case, walls: Walls) -> list[str]:
    """The mistakes that show in a fraction of a second. `place_particles` finds the rest."""
    return _Request(case, walls).mistakes(Given(case, walls, ALONE, thorough=False))


def check_feeds(case: Case) -> list[str]:
    box, found = Box(case.domain), []
    for feeder in feeders_of(case):
        key, largest = f"particles.{feeder.index}", feeder.sizes.max
        found.append(too_large(box, key, largest) or unusable(key, feeder.region, largest))
    return [mistake for mistake in found if mistake]


def starting_counts(case: Case, walls: Walls) -> list[int]:
    """How many particles each group has at time zero."""
    box = Box(case.domain)
    return [
        read_particle_file(group.file, box.dimensions).count
        if group.file
        else _count(case, group, Region(group.region, box, walls, group.connected_to))
        for group in case.particles
    ]


def _count(case: Case, group: ParticleGroup, region: Region) -> int:
    room = region.volume if group.solid_fraction else 0.0
    count = group.stated_count(case.density_of(group), room, case.domain.form)
    return count if count and not group.feed else 0


def place_particles(case: Case, walls: Walls, ranks: Ranks = ALONE) -> Spheres:
    """This rank's even share of each group, in whole bodies. Ids count from 0 through the groups.

    Positions and sizes are the same on any number of ranks, and velocities to round-off.
    """
    box, request = Box(case.domain), _Request(case, walls)
    given = Given(case, walls, ranks, thorough=True)
    if mistakes := request.mistakes(given):
        raise InputError(*mistakes)
    obstacles, poses, number = [given.spheres()], dict(given.poses), given.end
    thrown = fill_with_bodies(list(request.body_fills.values()), obstacles[0], ranks)
    for (index, fill), its_poses in zip(request.body_fills.items(), thrown, strict=True):
        poses[index] = its_poses
        obstacles.append(its_poses.spheres(box, number))
        number += fill.count * len(fill.template)
    filled = fill_regions(list(request.fills.values()), Placed.joined(obstacles), ranks)

    groups, first_id, nobody = [], 0, Placed.joined([])  # a feed has none yet
    for index, group in enumerate(case.particles):
        random = np.random.default_rng(_seed(case, index, _VELOCITIES))
        if bodies := poses.get(index):
            placed, spread = bodies.spheres(box), _unit_spread(random, len(bodies.centre), ranks)
            velocity, spin = bodies.motion(box, group, group.velocity_spread * spread)
        else:
            table, key = given.tables.get(index), f"particles.{index}"
            placed = given.placed(index, table) if table else filled.pop(key, nobody)
            spread = group.velocity_spread * _unit_spread(random, len(placed), ranks)
            velocity, spin = _motion(box, group, placed.position, table, spread)
        count = len(placed)
        groups.append(
            {
                "id": first_id + ranks.before(count) + np.arange(count),
                "material": np.full(count, case.material_index(group.material)),
                "radius": placed.radius,
                "mass": box.form.mass(case.density_of(group), placed.radius),
                "fixed": np.full(count, group.fixed),
                "position": placed.position,
                "velocity": velocity,
                "angular_velocity": spin,
            }
        )
        first_id += ranks.sum(count)
    return Spheres(**joined(groups), form=box.form)


def _motion(
    box: Box, group: ParticleGroup, position: Floats, table: ParticleTable | None, spread: Floats
) -> tuple[Floats, Floats]:
    """The velocities and spins of single spheres."""
    velocity = spin = np.zeros_like(position)
    if table and not group.fixed:
        velocity, spin = table.velocity, table.angular_velocity
    velocity = velocity + group.velocity + spread * box.free_axes
    if box.shear_rate and not (table or group.fixed):
        velocity[:, 0] += box.shear_rate * (position[:, 1] - (box.low[1] + box.high[1]) / 2)
    if group.rotation:
        return velocity + group.rotation.velocity_at(position), spin + group.rotation.spin
    return velocity, spin


def _seed(case: Case, group: int, purpose: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(case.seed, spawn_key=(group, purpose))


def _unit_spread(random: np.random.Generator, count: int, ranks: Ranks) -> Floats:
    """Normal deviates of unit variance which, unless there is only one, carry no drift."""
    draws = Draws(random, count, ranks)
    deviates = draws.normal(3)
    if draws.total <= 1:
        return deviates
    deviates -= ranks.sum(deviates.sum(axis=0)) / draws.total
    return deviates / np.sqrt(ranks.sum((deviates * deviates).sum(axis=0)) / draws.total)


class _Request:
    """The regions to fill, by the index of their group."""

    def __init__(self, case: Case, walls: Walls) -> None:
        self._box = box = Box(case.domain)
        self.fills: dict[int, Fill] = {}
        self.body_fills: dict[int, BodyFill] = {}
        for index, group in enumerate(case.particles):
            if group.poses or group.file or group.feed:
                continue
            region = Region(group.region, box, walls, group.connected_to)
            key, seed = f"particles.{index}", _seed(case, index, _PLACES)
            amount = "count" if group.count else "mass" if group.mass else "solid_fraction"
            count, sizes = _count(case, group, region), group.sizes.as_form(box.form)
            if template := group.template:
                count //= len(template)
                self.body_fills[index] = BodyFill(key, count, template, region, seed, amount)
            else:
                self.fills[index] = Fill(key, count, sizes, region, seed, amount)

    def mistakes(self, given: Given) -> list[str]:
        found = given.misplaced() + [fill.lack_of_room() for fill in self.body_fills.values()]
        if not any(found):
            found.append(given.overlap())
        fills = list(self.fills.values())
        found += [
            too_large(self._box, fill.key, fill.sizes.max)
            or unusable(fill.key, fill.region, fill.sizes.max)
            or lack_of_room(fill, fills, given.volume_in(fill.region))
            for fill in fills
        ]
        return [mistake for mistake in (*given.unreadable, *found) if mistake]
