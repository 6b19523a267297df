"""The particles whose places a case states, in files or as poses, and the checks on them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cfddem.arithmetic import Floats, Wholes
from cfddem.case.base import AXES
from cfddem.case.particle_file import ParticleFile, ParticleTable, read_particle_file
from cfddem.case.schema import Case
from cfddem.errors import InputError
from cfddem.geometry.box import Box
from cfddem.geometry.walls import Walls
from cfddem.particles.body_placement import Poses
from cfddem.particles.region import Region
from cfddem.particles.territory import Placed, Territory
from cfddem.ranks import Ranks

_ALLOWED_OVERLAP = 0.05 * (1 + 1e-9)  # of a diameter
_FEW = 1000  # so few that trying every pair is quicker than loading the neighbour search


class _Overlap(NamedTuple):
    """The worst sorts first."""

    negative_depth: float
    one: int  # the lower number
    other: int
    position: list[float]  # of the other


class Given:
    """This rank's share of them. Unless it is `thorough`, it holds no more than a piece of a file.

    Their numbers run through the lines of the files, then the spheres of the poses, up to `end`.
    """

    def __init__(self, case: Case, walls: Walls, ranks: Ranks, *, thorough: bool) -> None:
        self._box, self._walls, self._ranks = Box(case.domain), walls, ranks
        self._files: dict[int, ParticleFile] = {}
        self._poses: dict[int, Poses] = {}
        self.unreadable: list[str] = []
        for index, group in enumerate(case.particles):
            if group.template and group.poses:
                self._poses[index] = Poses.given(group.template, group.poses)
            elif group.file:
                try:
                    self._files[index] = read_particle_file(group.file, self._box.dimensions)
                except InputError as error:
                    self.unreadable += error.mistakes
        self.poses = {
            index: poses[ranks.share(len(poses.centre))] for index, poses in self._poses.items()
        }
        self.tables = {
            index: file.rows(ranks.share(file.count))
            for index, file in self._files.items()
            if thorough
        }
        spans = {index: file.last_line + 1 for index, file in self._files.items()}
        spans |= {index: len(poses.owners) for index, poses in self._poses.items()}
        *firsts, self.end = np.cumsum([0, *spans.values()]).tolist()
        self._firsts = dict(zip(spans, firsts, strict=True))
        count = sum(file.count for file in self._files.values())
        count += sum(spans[index] for index in self._poses)
        self._looks_for_overlaps = count > 0 and (thorough or count <= _FEW)

    def placed(self, index: int, table: ParticleTable) -> Placed:
        position = self._box.wrap(self._box.in_plane(table.position))
        return Placed(position, table.diameter / 2, self._firsts[index] + table.line)

    def spheres(self) -> Placed:
        return Placed.joined(list(self._pieces()))

    def volume_in(self, region: Region) -> float:
        """Of those on all ranks that lie well inside it."""
        volume = 0.0
        for spheres in self._pieces():
            clearance = region.clearance(spheres.position, float(spheres.radius.max(initial=0.0)))
            volume += region.form.volume(spheres.radius[clearance >= spheres.radius * 0.9]).sum()
        return self._ranks.sum(volume)

    def misplaced(self) -> list[str | None]:
        """For each group, what is wrong with it apart from overlaps."""
        box = self._box
        return [
            too_large(box, f"{file.path}, line {file.line_of_largest}", file.largest)
            or self._stray(index)
            for index, file in self._files.items()
        ] + [
            poses.stray(f"particles.{index}", box, self._walls, _ALLOWED_OVERLAP)
            for index, poses in self._poses.items()
        ]

    def overlap(self) -> str | None:
        """The worst overlap between two of them, if it is too deep."""
        if not self._looks_for_overlaps:
            return None
        found = self._ranks.gather(self._own_overlaps())
        if not (wrong := sum(count for count, _ in found)):
            return None
        worst = min(overlap for _, overlap in found if overlap)
        return (
            f"{self._name(worst.other)}: the particle at {_point(worst.position)} overlaps that "
            f"of {self._name(worst.one)} by {-worst.negative_depth:.1%} of the smaller diameter, "
            f"where {_ALLOWED_OVERLAP:.0%} is allowed{_more(wrong, 'pairs')}. Move or remove one, "
            "or check the sizes."
        )

    def _tables(self, index: int) -> Iterable[ParticleTable]:
        file = self._files[index]
        return [self.tables[index]] if self.tables else file.pieces(self._ranks.share(file.count))

    def _pieces(self) -> Iterator[Placed]:
        for index in self._files:
            yield from (self.placed(index, table) for table in self._tables(index))
        for index, poses in self.poses.items():
            yield poses.spheres(self._box, self._firsts[index])

    def _stray(self, index: int) -> str | None:
        """The first particle of a file that is outside the domain, or too deep in a wall."""
        own = [self._strays_among(table) for table in self._tables(index)]
        found = [each for some in self._ranks.gather(own) for each in some if each]
        if not found:
            return None
        return (
            f"{self._files[index].path}, {found[0][1]}{_more(sum(n for n, _ in found), 'rows')}. "
            "Move it inside, or check that the file is in metres."
        )

    def _strays_among(self, table: ParticleTable) -> tuple[int, str] | None:
        """How many there are, and what is wrong with the first."""
        box, position, radius = self._box, self._box.in_plane(table.position), table.diameter / 2
        # Other codes wrap late, so a sphere that still reaches across a periodic face is taken.
        beyond = np.maximum(box.low - position, position - box.high)
        outside = (beyond > np.outer(radius, box.periodic)).any(axis=1)
        wrapped = box.wrap(position)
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
        where = f"line {table.line[row]}: the particle at {_point(position[row])}"
        return len(wrong), f"{where} {fault}"

    def _own_overlaps(self) -> tuple[int, _Overlap | None]:
        """How many are too deep, and the worst. A pair counts on the rank of its lower number."""
        territory = Territory(self._box, self.spheres(), self._ranks)
        halo, own = territory.halo(0.0), territory.spheres
        position, radius, number = map(halo.appended_to, (own.position, own.radius, own.number))
        if len(radius) <= _FEW:
            first, second = np.triu_indices(len(radius), 1)
        else:
            from cfddem.particles.neighbours import close_pairs  # imports Numba

            first, second = close_pairs(self._box, position, radius, 0.0)
        separation = self._box.shortest(position[first] - position[second])
        smaller = 2 * np.minimum(radius[first], radius[second])
        depth = (radius[first] + radius[second] - np.linalg.norm(separation, axis=1)) / smaller
        one, other = np.where(number[first] < number[second], (first, second), (second, first))
        body = self._bodies(number)
        wrong = (depth > _ALLOWED_OVERLAP) & (one < len(own)) & (body[one] != body[other])
        if not wrong.any():
            return 0, None
        one, other, depth = one[wrong], other[wrong], depth[wrong]
        worst = np.lexsort((number[other], number[one], -depth))[0]
        one, other = one[worst], other[worst]
        overlap = _Overlap(-depth[worst], number[one], number[other], position[other].tolist())
        return len(depth), overlap

    def _bodies(self, number: Wholes) -> Wholes:
        """For each sphere, the number of the first of its body."""
        firsts = np.array(list(self._firsts.values()))
        sizes = [1] * len(self._files) + [len(poses.template) for poses in self._poses.values()]
        group = firsts.searchsorted(number, "right") - 1
        return number - (number - firsts[group]) % np.take(sizes, group)

    def _name(self, number: int) -> str:
        first, index = max(
            (first, index) for index, first in self._firsts.items() if first <= number
        )
        if poses := self._poses.get(index):
            return f"particles.{index}.poses.{poses.owners[number - first]}"
        return f"{self._files[index].path}, line {number - first}"


def too_large(box: Box, where: str, largest: float) -> str | None:
    """In a period under two diameters a sphere could touch another on both sides."""
    short = box.periodic & (box.size < 2 * largest * (1 - 1e-9))
    if not short.any():
        return None
    return (
        f"{where}: a diameter of {largest:g} m needs a periodic length of at least twice "
        f"that, but the domain is {box.size[short.argmax()]:g} m along "
        f"{AXES[short.argmax()]}. Enlarge the domain, or check that sizes are in metres."
    )


def _point(coordinates: Floats | list[float]) -> str:
    return f"({', '.join(f'{value:g}' for value in coordinates)})"


def _more(wrong: int, things: str) -> str:
    return f" ({wrong} {things} are wrong)" if wrong > 1 else ""
