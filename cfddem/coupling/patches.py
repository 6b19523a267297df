"""Boxes of the gas's cells, which a rank works on as though each were a whole grid.

The gas keeps one block of cells on each rank. A patch may lie across any of those blocks, and
across a periodic face. On one rank every patch is the whole grid.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from cfddem.arithmetic import Floats, Wholes
from cfddem.fluid.windows import Box, Window
from cfddem.ranks import ALONE, Ranks


class Axis:
    """Of the whole grid. The numbers of its cells run on through a periodic face."""

    def __init__(self, edges: Floats, periodic: bool) -> None:
        self.edges, self.periodic = np.asarray(edges, np.float64), bool(periodic)
        self.widths, self.length = np.diff(self.edges), self.edges[-1] - self.edges[0]
        self.cells = range(len(self.widths))

    def cell_at(self, coordinate: Any) -> Any:
        """Beyond any other face, it is the cell at that face."""
        turns = np.floor((coordinate - self.edges[0]) / self.length).astype(int) * self.periodic
        within = np.searchsorted(self.edges[1:-1], coordinate - turns * self.length)
        return within + turns * len(self.cells)

    def edge_below(self, cell: Any) -> Any:
        turns = cell // len(self.cells) * self.periodic
        return self.edges[cell - turns * len(self.cells)] + turns * self.length

    def span(self, cells: Wholes) -> range:
        """The shortest run that holds these cells or their periodic images."""
        held = np.flatnonzero(np.bincount(cells % len(self.cells)))
        if self.periodic:
            after_gap = np.diff(held, prepend=held[-1] - len(self.cells)).argmax()
            held = np.append(held[after_gap:], held[:after_gap] + len(self.cells))
        return range(held[0], held[-1] + 1)

    def widened(self, cells: range | slice, count: int, distance: float = 0.0) -> range:
        """Each way by a distance and then a count of cells, but to no more than the whole axis."""
        start, stop = cells.start, cells.stop
        if distance:
            start = self.cell_at(self.edge_below(start) - distance)
            stop = self.cell_at(self.edge_below(stop) + distance) + 1
        if not self.periodic:
            return range(max(start - count, 0), min(stop + count, len(self.cells)))
        return min(self.cells, range(start - count, stop + count), key=len)


class Patch(NamedTuple):
    """It ends as at a wall, except along a periodic axis that it holds whole."""

    cells: list[range]
    edges: list[Floats]
    widths: list[Floats]  # the whole grid's to the bit, which differences of those edges are not
    periodic: list[bool]
    open_fraction: Floats
    window: Window  # onto the blocks

    def part(self, block: Box) -> Box:
        """Where a block lies within it."""
        return tuple(
            slice(along.start - cells.start, along.stop - cells.start)
            for along, cells in zip(block, self.cells, strict=True)
        )


class SharedGrid:
    """The whole grid's axes, and the open fraction of this rank's block."""

    def __init__(
        self,
        edges: Sequence[Floats],
        periodic: Sequence[bool],
        open_fraction: Floats,
        blocks: Sequence[Box] = (),
        ranks: Ranks = ALONE,
    ) -> None:
        self.axes = [Axis(*axis) for axis in zip(edges, periodic, strict=True)]
        self.shape = nx, ny, nz = tuple(len(axis.cells) for axis in self.axes)
        self.ranks, self.blocks = ranks, list(blocks) or [np.s_[0:nx, 0:ny, 0:nz]]
        self.block = self.blocks[ranks.index]
        self.open_fraction = np.asarray(open_fraction, np.float64)

    def span(self, position: Floats) -> list[range]:
        """The smallest box of cells that holds these points. For none it is an empty one nearby."""
        if self.ranks.is_alone:
            return [axis.cells for axis in self.axes]
        if not len(position):
            return [range(along.start, along.start) for along in self.block]
        return [axis.span(axis.cell_at(position[:, n])) for n, axis in enumerate(self.axes)]

    def patch(self, cells: list[range]) -> Patch:
        """Each rank names its own, and all at once."""
        edges, widths, wraps = [], [], []
        for axis, along in zip(self.axes, cells, strict=True):
            is_whole, numbers = along == axis.cells, np.arange(along.start, along.stop + 1)
            edges.append(axis.edges if is_whole else axis.edge_below(numbers))
            widths.append(axis.widths.take(numbers[:-1], mode="wrap"))
            wraps.append(axis.periodic and is_whole)
        periodic = [axis.periodic for axis in self.axes]
        window = Window(self.ranks, self.blocks, self.shape, periodic, cells)
        return Patch(cells, edges, widths, wraps, window.fetch(self.open_fraction), window)

    def block_and_neighbours(self) -> Patch:
        sides = zip(self.axes, self.block, strict=True)
        return self.patch([axis.widened(along, 1) for axis, along in sides])


class NearestOpenCells:
    """Nearest by the mean size of a cell, and never through a periodic face."""

    def __init__(self, grid: SharedGrid) -> None:
        self._axes, edges = grid.axes, [axis.edges for axis in grid.axes]
        self._grid = SharedGrid(edges, [False] * 3, grid.open_fraction, grid.blocks, grid.ranks)
        self._size = np.array([axis.widths.mean() for axis in grid.axes])
        self._radius = 4 * self._size.min()  # of the search
        self._cells: list[range] = []
        self._nearest: Wholes | None = None  # to each of those, if any is open

    def centres(self, position: Floats) -> Floats:
        """For points in closed cells. All ranks call it, and search until all have found theirs."""
        cell = np.array(
            [axis.cell_at(position[:, n]) % len(axis.cells) for n, axis in enumerate(self._axes)]
        )
        while True:
            found = self._search(cell)
            if not self._grid.ranks.any(found is None):
                assert found is not None
                return self._centres_of(found)
            self._radius *= 2 if found is None else 1

    def _search(self, cell: Wholes) -> Wholes | None:
        """None if a nearer one may lie outside the radius."""
        grid, margins = self._grid, np.ceil(self._radius / self._size).astype(int)
        sides = zip(grid.axes, grid.span(self._centres_of(cell)), margins, strict=True)
        cells = [axis.widened(along, margin) for axis, along, margin in sides]
        if grid.ranks.any(cells != self._cells):
            self._cells, is_closed = cells, grid.patch(cells).open_fraction == 0
            self._nearest = None
            if not is_closed.all():
                self._nearest = ndimage.distance_transform_edt(
                    is_closed, sampling=self._size, return_distances=False, return_indices=True
                )
        if self._nearest is None:
            return None if cell.size else cell
        first = np.array([[along.start] for along in cells])
        found = first + self._nearest[:, *(cell - first)]
        farthest = np.linalg.norm((found - cell).T * self._size, axis=1).max(initial=0.0)
        return found if farthest <= self._radius else None

    def _centres_of(self, cell: Wholes) -> Floats:
        sides = zip(self._axes, cell, strict=True)
        return np.column_stack([axis.edges[n] + axis.widths[n] / 2 for axis, n in sides])
