"""The free surface of a bed: its height in upright columns, in the container's frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.case.columns import Upright, column_counts
from cfddem.case.schema import Case
from cfddem.geometry.walls import Walls
from cfddem.particles.spheres import Spheres
from cfddem.ranks import ALONE, Ranks

STRAYS = 0.1  # the share of a column's solid that is left out, at its top and at its bottom
LEVELS = 16  # at which a column is tried against the walls
SURFACE_FIELDS = ("height", "base", "solid")


@dataclass(frozen=True)
class SurfaceView:
    """Fields are [sample, i, j] in metres, with i and j along the level axes in the order x, y, z.

    `height` and `base` are not a number in a column that is empty, or not `inside`.
    """

    times: Floats
    frequency: float  # of the drive
    per_cycle: int
    edges: tuple[Floats, Floats]  # of the columns
    periodic: tuple[bool, bool]
    inside: NDArray[np.bool_]  # [i, j]: the walls leave room there
    height: Floats  # of the bed's top, above the domain's lower face
    base: Floats  # of its underside
    solid: Floats  # the particles' volume over the column's area

    @property
    def widths(self) -> list[float]:
        return [float(edges[1] - edges[0]) for edges in self.edges]

    @property
    def centres(self) -> list[Floats]:
        return [(edges[1:] + edges[:-1]) / 2 for edges in self.edges]


class Columns:
    def __init__(self, case: Case, walls: Walls) -> None:
        assert case.output.surface and case.output.surface.column_width
        domain = case.domain
        self._up = Upright.of(domain)
        counts = column_counts(domain, case.output.surface.column_width)
        self._edges = [
            np.linspace(domain.min[axis], domain.max[axis], int(count) + 1)
            for axis, count in zip(self._up.level_axes, counts, strict=True)
        ]
        self._inside = self._have_room(walls.inner().lasting().solid())

    @property
    def grid(self) -> list[Floats]:
        """The edges along x, y and z of one flat layer of cells, on the floor."""
        return self._in_space(self._edges, np.array([self._up.floor]))

    def measure(self, spheres: Spheres, ranks: Ranks = ALONE) -> dict[str, np.ndarray]:
        """The fields on `grid`, from the spheres of all ranks. Each measures some whole columns."""
        position, volume = spheres.position[~spheres.fixed], spheres.volume[~spheres.fixed]
        places = [
            np.searchsorted(edges[1:-1], position[:, axis], side="right")
            for axis, edges in zip(self._up.level_axes, self._edges, strict=True)
        ]
        column, count = np.ravel_multi_index(places, self._inside.shape), self._inside.size
        level = np.abs(position[:, self._up.axis] - self._up.floor)
        held = {"column": column, "level": level, "volume": volume}
        column, level, volume = ranks.send_rows(held, column * ranks.count // count).values()
        is_own = np.arange(count) * ranks.count // count == ranks.index
        ends = ranks.sum(np.where(is_own, bed_ends(column, level, volume, count), 0.0))
        ends = np.where(self._inside.ravel(), ends, np.nan)
        area = np.prod([edges[1] - edges[0] for edges in self._edges])
        solid = ranks.sum(np.bincount(column, volume, count) / area)
        fields: dict[str, np.ndarray] = {"inside": self._inside.astype(np.uint8)}
        fields |= zip(SURFACE_FIELDS, np.vstack([ends, solid]).astype(np.float32), strict=True)
        return {
            name: np.expand_dims(field.reshape(self._inside.shape), self._up.axis)
            for name, field in fields.items()
        }

    def _have_room(self, walls: Walls) -> NDArray[np.bool_]:
        centres = [(edges[1:] + edges[:-1]) / 2 for edges in self._edges]
        room = np.zeros([len(each) for each in centres], bool)
        for level in np.linspace(self._up.floor, self._up.ceiling, 2 * LEVELS + 1)[1::2]:
            lines = self._in_space(centres, np.array([level]))
            points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
            room |= walls.clearance(points).squeeze(self._up.axis) > 0
        return room

    def _in_space(self, level_lines: list[Floats], upright: Floats) -> list[Floats]:
        return [*level_lines[: self._up.axis], upright, *level_lines[self._up.axis :]]


def bed_ends(column: NDArray[np.intp], level: Floats, volume: Floats, count: int) -> Floats:
    """The top and the base in each of `count` columns, as two rows.

    They are those of the evenly filled column whose upper and lower half have the same mean levels,
    with the strays left out. So a bed in flight keeps its depth, and flying grains count for little
    however high they are.
    """
    order = np.lexsort((level, column))
    column, level, volume = column[order], level[order], volume[order]
    total = np.bincount(column, volume, count)
    share = volume / total[column]
    below = np.cumsum(share) - (np.cumsum(total > 0) - 1)[column]  # with the particle itself

    def mean_level(start: float, stop: float) -> Floats:
        weight = np.clip(below, start, stop) - np.clip(below - share, start, stop)
        return np.bincount(column, weight * level, count) / (stop - start)

    lower, upper = mean_level(STRAYS, 0.5), mean_level(0.5, 1 - STRAYS)
    middle, half_depth = (upper + lower) / 2, (upper - lower) / (1 - 2 * STRAYS)
    return np.where(total > 0, [middle + half_depth, middle - half_depth], np.nan)
