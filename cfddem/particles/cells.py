"""Spheres sorted into size classes, a factor of two apart, and each class into its own cells."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Indices, Wholes, signed
from cfddem.jit import inlined, kernel
from cfddem.particles.lanes import lane_count
from cfddem.particles.lattice import Lattice

Points = NDArray[np.int32]

OVERRUN = lane_count(32)  # lanes read and write this far beyond the end of a run
_MOST_SIZE_CLASSES = 8
_MOST_CELLS_A_SPHERE = 16  # beyond this, cells grow: a sparse cloud must not fill the memory
_HALF_RANGE = 2**31

# The cells of one size class. Axes are in the order of sorting, the slowest first.
_GRID = np.dtype(
    [
        ("least_radius", "i8"),  # on the lattice
        ("first_cell", "i8"),
        ("cells_in_span", "i8", 3),
        ("offset", "i8", 3),  # the first cell that is kept
        ("resumes", "i8", 3),  # the first that is kept after an empty stretch
        ("skipped", "i8", 3),  # the cells of that stretch
        ("count", "i8", 3),
        ("wraps", "i8", 3),
    ]
)


class Extents(NamedTuple):
    """Of some points. The moments are of the coordinates, and coarse."""

    spheres: int
    low: Wholes  # of each column
    high: Wholes
    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, points: Points) -> Self:
        return cls(len(points), *_extents(points))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        spheres, low, high, mean, variance = map(np.array, zip(*parts, strict=True))
        middle = np.average(mean, 0, spheres)
        spread = np.average(variance + (mean - middle) ** 2, 0, spheres)
        return cls(int(spheres.sum()), low.min(axis=0), high.max(axis=0), middle, spread)


def plan_grids(lattice: Lattice, axes: Wholes, extents: Extents, gap: float) -> NDArray[Any]:
    spheres, low, high, *_ = extents
    largest, periodic = int(high[3]) + 1, lattice.periodic[axes]
    classes = min(int(math.log2(largest / max(low[3], 1))) + 1, _MOST_SIZE_CLASSES)
    grids = np.zeros(classes, _GRID)
    for level, grid in enumerate(grids):
        size = 2 * (largest >> level) * lattice.span[3] / 2.0**32 + gap
        while True:
            in_span = np.clip(lattice.span[axes] // size, 1, 2**30).astype(np.int64)
            in_span[periodic & (in_span < 3)] = 1  # two cells would be each other's neighbour twice
            first, last = ((end[axes] + _HALF_RANGE) * in_span >> 32 for end in (low, high))
            count = np.where(periodic, in_span, last - first + 1)
            if count.prod(dtype=float) <= _MOST_CELLS_A_SPHERE * spheres + 64:
                break
            size *= 1.26
        grid["least_radius"] = largest >> (level + 1) if level + 1 < classes else -1
        grid["cells_in_span"], grid["count"] = in_span, count
        grid["offset"], grid["wraps"] = np.where(periodic, 0, first), periodic & (count > 1)
    return grids


def narrow_grids(grids: NDArray[Any], axes: Wholes, points: Points) -> None:
    """Drop layers of cells that hold none of the points. The others keep their order."""
    for grid, axis in itertools.product(grids, range(3)):
        in_span = grid["cells_in_span"][axis]
        cell = (points[:, axes[axis]].astype(np.int64) + _HALF_RANGE) * in_span >> 32
        used = cell.min() + np.flatnonzero(np.bincount(cell - cell.min()))
        jumps = np.diff(used, prepend=used[0])
        skipped = max(jumps.max() - 2, 0)  # one empty layer keeps the two sides apart
        grid["resumes"][axis], grid["skipped"][axis] = used[jumps.argmax()], skipped
        grid["offset"][axis], grid["count"][axis] = used[0], used[-1] - used[0] + 1 - skipped
        grid["wraps"][axis] &= used[-1] - used[0] + 1 == in_span


def number_cells(grids: NDArray[Any]) -> int:
    """Give each grid its first cell, and count the cells of all."""
    counts = grids["count"].prod(axis=1)
    grids["first_cell"] = counts.cumsum() - counts
    return int(counts.sum())


@kernel
def _extents(points: Points) -> tuple[Wholes, Wholes, Floats, Floats]:
    low, high = np.empty(4, np.int64), np.empty(4, np.int64)
    mean, variance = np.empty(3), np.empty(3)
    for column in range(4):
        least, most, total, squares = _HALF_RANGE, -_HALF_RANGE, 0, 0
        for row in range(len(points)):
            value = signed(points[row, column])
            least, most = min(least, value), max(most, value)
            total += value >> 16  # whole numbers add up alike in any order
            squares += (value >> 16) * (value >> 16)
        low[column], high[column] = least, most
        if column < 3:
            mean[column] = total / len(points)
            variance[column] = squares / len(points) - (total / len(points)) ** 2
    return low, high, mean, variance


@inlined
def cell_along(grid: Any, axis: int, coordinate: int) -> int:
    cell = (coordinate + _HALF_RANGE) * grid.cells_in_span[axis] >> 32
    return cell - grid.offset[axis] - (cell >= grid.resumes[axis]) * grid.skipped[axis]


@inlined
def cell_of(grid: Any, points: Points, place: int) -> int:
    index = 0
    for axis in range(3):
        index = index * grid.count[axis] + cell_along(grid, axis, points[place, axis])
    return grid.first_cell + index


@inlined
def size_class(grids: NDArray[Any], radius: int) -> int:
    level = 0
    while radius <= grids[level].least_radius:
        level += 1
    return level


@kernel
def sort_into_cells(
    points: Points, ids: Wholes, axes: Wholes, grids: NDArray[Any], cell_count: int
) -> tuple[Indices, Indices, Indices, Points]:
    """Order spheres by class, cell and id. The copy of the points has its axes in sorting order."""
    count = len(points)
    cell, cell_start = np.empty(count, np.uint32), np.zeros(cell_count + 2, np.uint32)
    for row in range(count):
        grid, index = grids[size_class(grids, points[row, 3])], 0
        for axis in range(3):
            index = index * grid.count[axis] + cell_along(grid, axis, points[row, axes[axis]])
        cell[row] = grid.first_cell + index
        cell_start[np.uint64(grid.first_cell + index + 2)] += 1
    running = 0
    for index in range(cell_count + 2):
        running += cell_start[index]
        cell_start[index] = running
    order, filled_to = np.empty(count, np.uint32), cell_start[1:]
    for row in range(count):
        order[filled_to[cell[row]]] = row
        filled_to[cell[row]] += 1
    for place in range(1, count):  # an insertion sort within each cell
        row, earlier = order[place], place - 1
        while earlier >= 0 and (cell[order[earlier]] == cell[row]) & (
            ids[order[earlier]] > ids[row]
        ):
            order[earlier + 1] = order[earlier]
            earlier -= 1
        order[earlier + 1] = row

    ordered, layer = np.zeros((count + OVERRUN, 4), np.int32), np.empty(count, np.uint32)
    for place in range(count):
        for axis in range(3):
            ordered[place, axis] = points[order[place], axes[axis]]
        ordered[place, 3] = points[order[place], 3]
        layer[place] = cell_along(grids[0], 0, ordered[place, 0])
    return order, layer, cell_start, ordered
