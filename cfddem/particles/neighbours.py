"""Find the pairs of spheres whose surfaces are within a gap of each other, in O(n).

A sphere looks at half of the cells around it in its own size class, and at all of them in the
classes above. The spheres of those cells are lined up once for all that share them, and tested as
lanes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from cfddem.arithmetic import TINY, Floats, Indices, Vector, Wholes, dot, plus, signed, stretched
from cfddem.geometry.box import Box
from cfddem.jit import inlined, subroutine, thread_count, threaded
from cfddem.particles.cells import (
    OVERRUN,
    Extents,
    Points,
    cell_along,
    cell_of,
    narrow_grids,
    number_cells,
    plan_grids,
    size_class,
    sort_into_cells,
)
from cfddem.particles.lane_columns import (
    columns_at,
    count_bits,
    first_lanes,
    keep_names,
    put_columns,
)
from cfddem.particles.lane_memory import relative, row_in_all, rows_at, width_of
from cfddem.particles.lanes import bits_of, rounded
from cfddem.particles.lattice import Lattice

_SMALLEST_BATCH = 2000  # spheres; fewer are not worth a thread
_TOO_MANY_PAIRS, _CROWDED = -1, -2  # what a search gives when it lacks room


class Neighbours(NamedTuple):
    """Spheres in sorted order, and their pairs, each once, in the order of the first sphere."""

    order: Indices  # which of the given spheres has each place
    layer: Indices  # along the slowest axis; a pair's layers are equal or adjacent
    pairs: Indices  # [batch, 2, entry]: the places of the two spheres. A thread fills a batch.
    counts: Wholes  # of each batch's entries

    def places(self) -> Indices:
        """All pairs, as two rows."""
        batches = zip(self.pairs, self.counts, strict=True)
        return np.hstack([pairs[:, :count] for pairs, count in batches])


def close_pairs(box: Box, position: Floats, radius: Floats, gap: float) -> tuple[Wholes, Wholes]:
    """Every pair whose surfaces are nearer than `gap`, once."""
    if len(radius) < 2:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    lattice = Lattice(box, radius.max(), 32)
    found = find_neighbours(lattice.rows(position, radius), np.arange(len(radius)), lattice, gap)
    first, second = found.order.take(found.places()).astype(np.int64)
    separation = box.shortest(position.take(first, axis=0) - position.take(second, axis=0))
    reach = radius[first] + radius[second] + gap
    close = np.einsum("ij,ij->i", separation, separation) < reach * reach
    return first[close], second[close]


def find_neighbours(
    rows: NDArray[Any],
    ids: Wholes,
    lattice: Lattice,
    gap: float,
    expected: int = 0,
    slowest: int | None = None,
    whole: Extents | None = None,
) -> Neighbours:
    """The result depends on positions and ids alone, not on the order in which they are given.

    The search has 32 bits in either precision, and errs towards listing a pair. A guess
    at the number of pairs saves searching twice. By default the widest axis is the slowest.
    Spheres that are a part of a `whole` get their pairs in the order that they have there.
    """
    if not len(rows):
        nothing = np.zeros(0, np.uint32)
        return Neighbours(nothing, nothing, nothing.reshape(1, 2, 0), np.zeros(1, np.int64))
    points = rows if rows.itemsize == 4 else (rows >> 32).astype(np.int32)
    unit = lattice.span / 2.0**32
    gap += 4 * unit[:3].max() + 1e-6 * (gap + lattice.span[3])
    extents = whole or Extents.of(points)
    _, low, high, _, variance = extents
    axes = np.argsort(-variance * unit[:3] ** 2, kind="stable")
    if slowest is not None:
        axes = np.append(slowest, axes[axes != slowest])
    grids = plan_grids(lattice, axes, extents, gap)
    if whole:
        narrow_grids(grids, axes, points)
    cell_count = number_cells(grids)
    order, layer, cell_start, ordered = sort_into_cells(points, ids, axes, grids, cell_count)
    # Candidates are placed relative to a sphere of the cell, which costs a little precision,
    # and may lose the nearest image in a box of few cells.
    in_span = grids["cells_in_span"].min(axis=0)
    gap += 1e-6 * np.minimum(lattice.span[axes] / in_span, (high - low)[axes] * unit[axes]).max()
    period = np.where(lattice.periodic[axes] & (in_span < 5), lattice.span[axes], 0.0)
    measure = np.array([*unit[axes], unit[3], *period, gap])
    batches = min(thread_count(), 1 + len(points) // _SMALLEST_BATCH)
    room, crowd = (2 * expected or 8 * len(points)) // batches + 1024, 1024
    while True:
        pairs, counts = np.empty((batches, 2, room), np.uint32), np.empty(batches, np.int64)
        candidates = np.empty((batches, 5, crowd + OVERRUN), np.float32)
        runs = np.empty((batches, 18 * len(grids) + 8, 2), np.int64)
        _search_all(ordered, grids, cell_start, measure, runs, candidates, pairs, counts)
        if counts.min() >= 0:
            return Neighbours(order, layer, pairs, counts)
        room, crowd = room << int(_TOO_MANY_PAIRS in counts), crowd << 2 * int(_CROWDED in counts)


@inlined
def _beside(grid: Any, axis: int, cell: int, shift: int) -> int:
    """The cell `shift` further along an axis, or -1 if there is none."""
    moved = cell + shift
    if 0 <= moved < grid.count[axis]:
        return moved
    return moved - shift * grid.count[axis] if grid.wraps[axis] else -1


@threaded
def _search_all(
    points: Points,
    grids: NDArray[Any],
    cell_start: Indices,
    measure: Floats,
    runs: Wholes,
    candidates: NDArray[np.float32],
    pairs: Indices,
    counts: Wholes,
) -> None:
    """The last four have a part for each batch."""
    for batch in prange(len(counts)):
        spheres, index = len(points) - OVERRUN, signed(batch)
        start, stop = spheres * index // len(counts), spheres * (index + 1) // len(counts)
        counts[index] = _search(
            points,
            grids,
            cell_start,
            measure,
            start,
            stop,
            runs[index],
            candidates[index],
            pairs[index],
        )


@subroutine
def _search(
    points: Points,
    grids: NDArray[Any],
    cell_start: Indices,
    measure: Floats,
    start: int,
    stop: int,
    runs: Wholes,
    candidates: NDArray[np.float32],
    pairs: Indices,
) -> int:
    """List the pairs of the places from `start` to `stop`, and count them.

    `measure` holds the lattice's four units, the three periods that need minding, and the gap.
    """
    width, found, names = width_of(points), 0, candidates[4].view(np.uint32)
    unit, gap = (measure[0], measure[1], measure[2], measure[3]), measure[7]
    period = measure[4], measure[5], measure[6]
    while start < stop:
        own_level, run_count, own_run = size_class(grids, points[start, 3]), 0, 0
        for level in range(own_level + 1):
            own_run = run_count
            run_count = _add_runs(
                runs, run_count, grids[level], cell_start, points, start, level == own_level
            )
        origin, last = _leader(points, grids, own_level, cell_start, start, stop)
        count = own = 0
        for run in range(run_count):
            own = count if run == own_run else own
            first, end = runs[run, 0], runs[run, 1]
            if count + end - first + width > len(names):
                return _CROWDED
            while True:
                offset = relative(rows_at(points, 4, first), row_in_all(points, 4, origin), 0)
                put_columns(candidates, count, (*stretched(offset, unit), offset[3] * unit[3]))
                keep_names(points, first_lanes(width, width), None, first, 1, names, count)
                count += min(end - first, width)
                first += width
                if first >= end:
                    break
        for place in range(start, last):
            if found + count + width > pairs.shape[1]:
                return _TOO_MANY_PAIRS
            here = np.uint64(own + place - start)
            centre = candidates[0, here], candidates[1, here], candidates[2, here]
            own_reach = gap + candidates[3, here] - 2 * points[origin, 3] * unit[3]
            for part in range(own == 0, 2):  # the larger classes, and those that follow it
                first, end = (signed(here) + 1, count) if part else (0, own)
                for entry in range(first, end, width):
                    x, y, z, radii = columns_at(candidates, 4, entry)
                    apart = x - centre[0], y - centre[1], z - centre[2]
                    if dot(period, period) > 0.0:
                        apart = _nearest_image(apart, period)
                    reach = radii + own_reach
                    close = bits_of(dot(apart, apart) < reach * reach)
                    close &= first_lanes(end - entry, width)
                    keep_names(points, close, None, place, 0, pairs[0], found)
                    keep_names(points, close, names, entry, 1, pairs[1], found)
                    found += count_bits(close)
        start = last
    return found


@inlined
def _nearest_image(apart: Vector, period: Vector) -> Vector:
    """A period of zero stands for none."""
    turns = stretched(
        apart, (1 / (period[0] + TINY), 1 / (period[1] + TINY), 1 / (period[2] + TINY))
    )
    whole = rounded(turns[0]), rounded(turns[1]), rounded(turns[2])
    return plus(apart, stretched(whole, period), -1.0)


@inlined
def _leader(
    points: Points, grids: NDArray[Any], level: int, cell_start: Indices, start: int, stop: int
) -> tuple[int, int]:
    """The first place in the cell of `start`, and the end of those that share all its cells."""
    cell = np.uint64(cell_of(grids[level], points, start))
    last = min(signed(cell_start[cell + np.uint64(1)]), stop)
    for above in range(level):
        grid, shared = grids[above], start + 1
        while shared < last and cell_of(grid, points, shared) == cell_of(grid, points, start):
            shared += 1
        last = shared
    return signed(cell_start[cell]), last


@inlined
def _add_runs(
    runs: Wholes, count: int, grid: Any, cell_start: Indices, points: Points, place: int, half: bool
) -> int:
    """Append the runs of places that lie in the cells around `place`, or in half from it on."""
    slow, middle = cell_along(grid, 0, points[place, 0]), cell_along(grid, 1, points[place, 1])
    fast, length = cell_along(grid, 2, points[place, 2]), grid.count[2]
    first, stop = max(fast - 1, 0), min(fast + 2, length)
    wrapped = -1
    if grid.wraps[2] and stop - first < 3:
        wrapped = length - 1 - fast
    for pencil in range(4 if half else 0, 9):  # pencil 4 is the sphere's own
        layer, row = (
            _beside(grid, 0, slow, pencil // 3 - 1),
            _beside(grid, 1, middle, pencil % 3 - 1),
        )
        if layer < 0 or row < 0:
            continue
        origin = grid.first_cell + (layer * grid.count[1] + row) * length
        onward_only = half and pencil == 4
        runs[count, 0] = place if onward_only else cell_start[np.uint64(origin + first)]
        runs[count, 1] = cell_start[np.uint64(origin + stop)]
        count += 1
        if wrapped == 0 or (wrapped > 0 and not onward_only):
            runs[count, 0] = cell_start[np.uint64(origin + wrapped)]
            runs[count, 1] = cell_start[np.uint64(origin + wrapped + 1)]
            count += 1
    return count
