"""Turn the [[particles]] of a case into spheres, read from files or filled into regions."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES
from cfddem.case.particle_file import ParticleTable, read_particle_file
from cfddem.case.particles import ParticleGroup
from cfddem.case.schema import Case
from cfddem.errors import InputError
from cfddem.geometry.box import Box
from cfddem.geometry.walls import Walls
from cfddem.particles.body_placement import BodyFill, Poses, fill_with_bodies
from cfddem.particles.feeding import feeders_of
from cfddem.particles.filling import Fill, Placed, fill_regions, lack_of_room, unusable
from cfddem.particles.region import Region
from cfddem.particles.spheres import Spheres
from cfddem.ranks import ALONE, Ranks

_ALLOWED_OVERLAP = 0.05 * (1 + 1e-9)  # of a diameter, for particles from a file
_FEW = 1000  # so few that trying every pair is quicker than loading the neighbour search
_PLACES, _VELOCITIES = range(2)  # a group's random streams


def check_placement(case: Case, walls: Walls) -> list[str]:
    """The mistakes that show in a fraction of a second. `place_particles` finds the rest."""
    return _Request(case, walls).mistakes(thorough=False)


def check_feeds(case: Case) -> list[str]:
    box, found = Box(case.domain), []
    for feeder in feeders_of(case):
        key, largest = f"particles.{feeder.index}", feeder.sizes.max
        found.append(_too_large(box, key, largest) or unusable(key, feeder.region, largest))
    return [mistake for mistake in found if mistake]


def starting_counts(case: Case, walls: Walls) -> list[int]:
    """How many particles each group has at time zero."""
    box = Box(case.domain)
    return [
        len(read_particle_file(group.file, box.dimensions).diameter)
        if group.file
        else _count(case, group, Region(group.region, box, walls, group.connected_to))
        for group in case.particles
    ]


def _count(case: Case, group: ParticleGroup, region: Region) -> int:
    density = list(case.materials.values())[case.material_index(group.material)].density
    room = region.volume if group.solid_fraction else 0.0
    count = group.stated_count(density, room, case.domain.form)
    return count if count and not group.feed else 0


def place_particles(case: Case, walls: Walls, ranks: Ranks = ALONE) -> Spheres:
    """This rank's share of every group in order, with ids counting from 0. Bodies stay whole."""
    request = _Request(case, walls)
    if mistakes := request.mistakes(thorough=True):
        raise InputError(*mistakes)
    thrown = fill_with_bodies(list(request.body_fills.values()), request.box, request.given())
    request.poses |= zip(request.body_fills, thrown, strict=True)
    filled = fill_regions(list(request.fills.values()), request.box, request.given())
    counts, position, radius, velocity, spin = [], [], [], [], []
    nobody = Placed.joined([])  # a feed has none yet
    for index, group in enumerate(case.particles):
        if poses := request.poses.get(index):
            placed = poses.spheres(request.box)
            spread = _unit_spread(len(poses.centre), _seed(case, index, _VELOCITIES))
            velocities, spins = poses.motion(request.box, group, group.velocity_spread * spread)
            counts.append(len(placed.radius))
            position.append(placed.position)
            radius.append(placed.radius)
            velocity.append(velocities)
            spin.append(spins)
            continue
        table = request.tables.get(index)
        placed = request.placed(table) if table else filled.get(f"particles.{index}", nobody)
        count = len(placed.radius)
        at_rest = np.zeros((count, 3))
        own = table if table and not group.fixed else None
        spread = group.velocity_spread * _unit_spread(count, _seed(case, index, _VELOCITIES))
        spread *= request.box.free_axes
        counts.append(count)
        position.append(placed.position)
        radius.append(placed.radius)
        velocity.append((own.velocity if own else at_rest) + group.velocity + spread)
        spin.append(own.angular_velocity if own else at_rest)
        if case.domain.shear_rate and not (table or group.fixed):
            height = placed.position[:, 1] - (request.box.low[1] + request.box.high[1]) / 2
            velocity[-1][:, 0] += case.domain.shear_rate * height
        if group.rotation:
            velocity[-1] = velocity[-1] + group.rotation.velocity_at(placed.position)
            spin[-1] = spin[-1] + group.rotation.spin

    materials = [case.material_index(group.material) for group in case.particles]
    material = np.repeat(np.array(materials, np.int64), counts)
    density = np.array([each.density for each in case.materials.values()])[material]
    radii, no_vectors = np.concatenate([np.zeros(0), *radius]), np.zeros((0, 3))
    spheres = Spheres(
        id=np.arange(len(radii), dtype=np.int64),
        material=material,
        radius=radii,
        mass=case.domain.form.mass(density, radii),
        fixed=np.repeat(np.array([group.fixed for group in case.particles], bool), counts),
        position=np.concatenate([no_vectors, *position]),
        velocity=np.concatenate([no_vectors, *velocity]),
        angular_velocity=np.concatenate([no_vectors, *spin]),
        form=case.domain.form,
    )
    if ranks.is_alone:
        return spheres
    own = np.zeros(len(spheres), bool)
    for group, rows in zip(case.particles, np.split(own, np.cumsum(counts)), strict=False):
        bodies = rows.reshape(-1, len(group.template) if group.template else 1)
        bodies[ranks.share(len(bodies))] = True
    return spheres[own]


def _seed(case: Case, group: int, purpose: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(case.seed, spawn_key=(group, purpose))


def _unit_spread(count: int, seed: np.random.SeedSequence) -> Floats:
    """Normal deviates of unit variance which, unless there is only one, carry no drift."""
    deviates = np.random.default_rng(seed).standard_normal((count, 3))
    if count <= 1:
        return deviates
    return (deviates - deviates.mean(axis=0)) / deviates.std(axis=0)


class _Request:
    """The groups of a case by their index: the tables that were read, and the regions to fill."""

    def __init__(self, case: Case, walls: Walls) -> None:
        self.box, self._walls = Box(case.domain), walls
        self.tables: dict[int, ParticleTable] = {}
        self.fills: dict[int, Fill] = {}
        self.poses: dict[int, Poses] = {}
        self.body_fills: dict[int, BodyFill] = {}
        self._paths: dict[int, Path] = {}
        self._unreadable: list[str] = []
        for index, group in enumerate(case.particles):
            if group.template and group.poses:
                self.poses[index] = Poses.given(group.template, group.poses)
            elif not (group.file or group.feed):
                region = Region(group.region, self.box, walls, group.connected_to)
                key, seed = f"particles.{index}", _seed(case, index, _PLACES)
                amount = "count" if group.count else "mass" if group.mass else "solid_fraction"
                count, sizes = _count(case, group, region), group.sizes.as_form(self.box.form)
                if template := group.template:
                    count //= len(template)
                    self.body_fills[index] = BodyFill(key, count, template, region, seed, amount)
                else:
                    self.fills[index] = Fill(key, count, sizes, region, seed, amount)
            elif group.file is not None:
                try:
                    table = read_particle_file(group.file, self.box.dimensions)
                    self.tables[index] = replace(table, position=self.box.in_plane(table.position))
                    self._paths[index] = group.file
                except InputError as error:
                    self._unreadable += error.mistakes

    def placed(self, table: ParticleTable) -> Placed:
        return Placed(self.box.wrap(table.position), table.diameter / 2)

    def given(self) -> Placed:
        """The spheres of the files, and then those of the bodies that have their places."""
        bodies = [poses.spheres(self.box) for poses in self.poses.values()]
        return Placed.joined([*(self.placed(table) for table in self.tables.values()), *bodies])

    def mistakes(self, *, thorough: bool) -> list[str]:
        obstacles = self.given()
        found = [self._too_large(index) or self._stray(index) for index in self.tables]
        found += [
            poses.stray(f"particles.{index}", self.box, self._walls, _ALLOWED_OVERLAP)
            for index, poses in self.poses.items()
        ]
        found += [fill.lack_of_room() for fill in self.body_fills.values()]
        if not any(found) and len(obstacles.radius) and (thorough or len(obstacles.radius) <= _FEW):
            found.append(self._overlap(obstacles))
        fills = list(self.fills.values())
        found += [
            self._too_large(index) or lack_of_room(fill, fills, obstacles)
            for index, fill in self.fills.items()
        ]
        return [mistake for mistake in (*self._unreadable, *found) if mistake]

    def _too_large(self, index: int) -> str | None:
        if table := self.tables.get(index):
            row = int(table.diameter.argmax())
            return _too_large(self.box, self._row(index, row), table.diameter[row])
        return _too_large(self.box, self.fills[index].key, self.fills[index].sizes.max)

    def _row(self, index: int, row: int) -> str:
        if index in self.poses:
            return f"particles.{index}.poses.{row}"
        return f"{self._paths[index]}, line {self.tables[index].line[row]}"

    def _stray(self, index: int) -> str | None:
        """The first particle of a file that is outside the domain, or too deep in a wall."""
        table, box = self.tables[index], self.box
        radius = table.diameter / 2
        # Other codes wrap late, so a sphere that still reaches across a periodic face is taken.
        beyond = np.maximum(box.low - table.position, table.position - box.high)
        outside = (beyond > np.outer(radius, box.periodic)).any(axis=1)
        wrapped = box.wrap(table.position)
        depth = (radius - self._walls.clearance(wrapped)) / table.diameter
        wrong = np.flatnonzero(outside | (depth > _ALLOWED_OVERLAP))
        if not len(wrong):
            return None
        row = int(wrong[0])
        if outside[row]:
            fault = (
                f"is outside the domain, which runs from {_point(box.low)} to {_point(box.high)}"
            )
        elif depth[row] > 0.5:
            fault = f"is outside the wall {self._walls.nearest_name(wrapped[row])!r}"
        else:
            fault = (
                f"overlaps the wall {self._walls.nearest_name(wrapped[row])!r} by "
                f"{depth[row]:.1%} of its diameter, where {_ALLOWED_OVERLAP:.0%} is allowed"
            )
        return (
            f"{self._row(index, row)}: the particle at {_point(table.position[row])} {fault}"
            f"{_more(len(wrong), 'rows')}. Move it inside, or check that the file is in metres."
        )

    def _overlap(self, spheres: Placed) -> str | None:
        """The worst overlap between particles whose places are given, if it is too deep."""
        position, radius = spheres.position, spheres.radius
        if len(radius) <= _FEW:
            first, second = np.triu_indices(len(radius), 1)
        else:
            from cfddem.particles.neighbours import close_pairs  # imports Numba

            first, second = close_pairs(self.box, position, radius, 0.0)
        distance = np.linalg.norm(self.box.shortest(position[first] - position[second]), axis=1)
        smaller = 2 * np.minimum(radius[first], radius[second])
        depth = (radius[first] + radius[second] - distance) / smaller
        owners = [(index, np.arange(len(table.line))) for index, table in self.tables.items()]
        owners += [(index, poses.owners) for index, poses in self.poses.items()]
        rows = np.vstack(
            [np.column_stack([np.full_like(own, index), own]) for index, own in owners]
        )
        depth[(rows[first] == rows[second]).all(axis=1)] = 0.0  # within one body
        wrong = int((depth > _ALLOWED_OVERLAP).sum())
        if not wrong:
            return None
        worst = depth.argmax()
        one, other = sorted((first[worst], second[worst]))
        return (
            f"{self._row(*rows[other])}: the particle at {_point(position[other])} overlaps that "
            f"of {self._row(*rows[one])} by {depth[worst]:.1%} of the smaller diameter, where "
            f"{_ALLOWED_OVERLAP:.0%} is allowed{_more(wrong, 'pairs')}. Move or remove one, or "
            "check the sizes."
        )


def _too_large(box: Box, where: str, largest: float) -> str | None:
    """In a period under two diameters a sphere could touch another on both sides."""
    short = box.periodic & (box.size < 2 * largest * (1 - 1e-9))
    if not short.any():
        return None
    return (
        f"{where}: a diameter of {largest:g} m needs a periodic length of at least twice "
        f"that, but the domain is {box.size[short.argmax()]:g} m along "
        f"{AXES[short.argmax()]}. Enlarge the domain, or check that sizes are in metres."
    )


def _point(coordinates: Floats) -> str:
    return f"({', '.join(f'{value:g}' for value in coordinates)})"


def _more(wrong: int, things: str) -> str:
    return f" ({wrong} {things} are wrong)" if wrong > 1 else ""
