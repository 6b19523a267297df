"""The part of a region that can be reached from a point without crossing a wall.

Every point has an empty ball around it, as large as its clearance, and two points whose balls
meet are on the same side of every wall. So no mesh is too thin for the grid, and none needs its
triangles to face one way.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats

_CELLS = 64**3
_FEWEST_CELLS, _MOST_CELLS = 4, 512  # along an axis
_MOST_HOPS = 14


class Compartment:
    """`nearest(points, reach)` gives the clearance and the normal, exactly within that reach."""

    def __init__(
        self,
        nearest: Callable[[Floats, float], tuple[Floats, Floats]],
        low: Floats,
        high: Floats,
        wraps: NDArray[np.bool_],
        point: Floats,
    ) -> None:
        from scipy import ndimage  # slow to import, and seldom needed

        size = high - low
        cells = np.rint(size / math.cbrt(size.prod() / _CELLS))
        self._cells = np.clip(cells, _FEWEST_CELLS, _MOST_CELLS).astype(int)
        self._nearest, self._low, self._cell = nearest, low, size / self._cells
        self._reach = float(np.linalg.norm(self._cell))
        centres = low + (np.indices(self._cells.tolist()).reshape(3, -1).T + 0.5) * self._cell
        self._clearance = nearest(centres, self._reach)[0].reshape(self._cells)
        self._parts = parts = ndimage.label(self._clearance > 0.501 * self._cell.max())[0]
        for axis in np.flatnonzero(wraps):
            while (ends := _unjoined(parts.take(0, axis), parts.take(-1, axis))) is not None:
                parts[parts == ends[1]] = ends[0]
        self._own = self._part_of(point[None])[0]

    @property
    def exists(self) -> bool:
        """Whether the point lies in the free space at all."""
        return bool(self._own)

    @property
    def is_everything(self) -> bool:
        return bool(np.isin(self._parts, (0, self._own)).all())

    def holds(self, points: Floats) -> NDArray[np.bool_]:
        return (self._part_of(points) == self._own) & self.exists

    def excludes(self, points: Floats) -> NDArray[np.bool_]:
        """For certain: deep in a narrow corner, a point is neither held nor excluded."""
        return ~np.isin(self._part_of(points), (0, self._own))

    def _part_of(self, points: Floats) -> NDArray[np.int64]:
        """0 for none. A point near a wall hops away from it, each time within its own ball."""
        found, rows = np.zeros(len(points), np.int64), np.arange(len(points))
        clearance, normal = np.zeros(len(points)), np.zeros_like(points)
        for _ in range(_MOST_HOPS):
            cell = np.clip((points - self._low) // self._cell, 0, self._cells - 1).astype(int)
            apart = np.linalg.norm(points - self._low - (cell + 0.5) * self._cell, axis=1)
            found[rows] = self._parts[*cell.T] * (apart < clearance + self._clearance[*cell.T])
            going = (found[rows] == 0) & (clearance >= 0)
            hop = 0.9 * clearance[going]
            rows, points = rows[going], points[going] + hop[:, None] * normal[going]
            if not len(rows):
                break
            clearance, normal = self._nearest(points, self._reach)
        return found


def _unjoined(first: NDArray[np.int32], last: NDArray[np.int32]) -> tuple[int, int] | None:
    """Two parts that face each other across a periodic boundary."""
    differ = (first != last) & (first > 0) & (last > 0)
    return (first[differ][0], last[differ][0]) if differ.any() else None
