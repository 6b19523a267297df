"""The pressure equation as a network, and classical algebraic multigrid on it.

PyAMG builds the levels, and Numba cycles them. On several ranks, each has a hierarchy of its own
block, with p = 0 beyond the cuts.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfddem.fluid.partition import Partition, layer
from cfddem.fluid.regions import Regions
from cfddem.jit import kernel, subroutine

_STRONG_LINK = 0.1  # share of a cell's strongest link above which coarsening follows a link


class _Rows(NamedTuple):
    """A compressed-row matrix. Unsigned indices spare Numba the test for negative ones."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


class _Hierarchy(NamedTuple):
    """All levels in one numbering, the finest first."""

    cell: np.ndarray  # where each finest unknown lies in a field
    level_start: np.ndarray
    inverse_diagonal: np.ndarray
    lower: _Rows  # strictly lower triangle of each level's symmetric matrix
    interpolation: _Rows  # to each unknown from the next coarser level


class Network:
    """Which cells the conductances link, and which connected regions have no outlet."""

    def __init__(
        self, conductance: Sequence[np.ndarray], partition: Partition, place: np.ndarray
    ) -> None:
        """`place` [nx, ny, nz] says where each cell of the block lies in a flat field."""
        self.conductance = tuple(faces.copy() for faces in conductance)
        self.place, self._partition = place.ravel().astype(np.uint32), partition
        is_open = [faces[layer(axis, slice(-1))] > 0 for axis, faces in enumerate(conductance)]
        self._regions = regions = Regions(partition, is_open)
        outlets = np.zeros(regions.count)
        for axis, upper in itertools.product(range(3), (False, True)):
            if partition.is_bounded(axis, upper):
                end = layer(axis, -upper)
                outlets[regions.piece[end][conductance[axis][end] > 0]] = 1
        links, drain = _link_matrix(conductance, partition.wraps)
        diagonal, piece = links.sum(axis=1) + drain, regions.piece.ravel()
        self.is_linked = (diagonal > 0).reshape(place.shape)

        sealed = np.flatnonzero((regions.total(outlets)[piece] == 0) & (diagonal > 0))
        sealed = sealed[np.argsort(piece[sealed], kind="stable")]
        start = np.flatnonzero(np.diff(piece[sealed], prepend=-1, append=-1))
        self._has_sealed = partition.ranks.any(len(sealed))
        self._sealed_cells = start.astype(np.uint32), self.place[sealed]
        self._sealed_pieces = piece[sealed[start[:-1]]]
        self._sealed_sizes = regions.total(np.diff(start).astype(float), self._sealed_pieces)
        best_linked = sealed[np.lexsort((-diagonal[sealed], piece[sealed]))][start[:-1]]
        self._anchors = best_linked[~regions.spans(self._sealed_pieces)]

    def is_like(self, other: "Network") -> bool:
        """Whether the same faces are open, on every rank."""
        pairs = zip(self.conductance, other.conductance, strict=True)
        is_like = all(np.array_equal(own > 0, others > 0) for own, others in pairs)
        return not self._partition.ranks.any(not is_like)

    def remove_sealed_means(self, field: np.ndarray) -> None:
        """Subtract, in place, the mean of each connected region that has no outlet."""
        if self._has_sealed:
            sums = np.empty(len(self._sealed_pieces))
            _sum_pieces(field, *self._sealed_cells, sums)
            means = self._regions.total(sums, self._sealed_pieces) / self._sealed_sizes
            _lower_pieces(field, *self._sealed_cells, means)

    def definite_matrix(self) -> sparse.csr_array:
        """Of the linked cells, with each sealed region's best linked cell tied to zero.

        That changes the answer to a source of zero mean by a constant only.
        """
        links, drain = _link_matrix(self.conductance, self._partition.wraps)
        diagonal, linked = links.sum(axis=1) + drain, np.flatnonzero(self.is_linked)
        diagonal[self._anchors] *= 2
        return (sparse.diags_array(diagonal) - links).tocsr()[linked][:, linked]


class Multigrid:
    """An approximate inverse for a network's conductances, and for others close to them."""

    def __init__(self, network: Network) -> None:
        self.network, places = network, network.place[network.is_linked.ravel()]
        self._hierarchy = None  # of a block without gas
        if len(places):
            self._hierarchy = _build_hierarchy(network.definite_matrix(), places)
            self._scratch = np.empty((3, self._hierarchy.level_start[-1]))

    def apply(self, source: np.ndarray) -> np.ndarray:
        """One symmetric V-cycle from zero."""
        pressure = np.zeros_like(source)
        if self._hierarchy:
            _cycle(self._hierarchy, source, pressure, self._scratch)
        return pressure


def _link_matrix(
    conductance: Sequence[np.ndarray], wrapping: Sequence[bool]
) -> tuple[sparse.csr_array, np.ndarray]:
    """The symmetric matrix of conductances between cells, and each cell's out of the block."""
    shape = conductance[0][1:].shape
    outlet = np.zeros(shape)
    cell = np.arange(outlet.size, dtype=np.int32).reshape(shape)
    links = sparse.csr_array((cell.size, cell.size))
    for axis, wraps in enumerate(wrapping):
        faces, here, drain = (np.moveaxis(a, axis, 0) for a in (conductance[axis], cell, outlet))
        before = np.roll(here, 1, axis=0)
        linked = (faces[:-1] > 0) & (here != before)
        if not wraps:
            linked[:1] = False
            drain[:1] += faces[:1]
            drain[-1:] += faces[-1:]
        links += sparse.csr_array((faces[:-1][linked], (here[linked], before[linked])), links.shape)
    return links + links.T, outlet.reshape(-1)


def _build_hierarchy(matrix: sparse.csr_array, cell: np.ndarray) -> _Hierarchy:
    """Coarsen until no link is left, so that the last level's sweep solves it exactly."""
    import pyamg  # slow to import, and few runs need it

    # Ruge and Stueben's coarsening draws no random numbers, unlike PyAMG's other set-ups.
    # Direct interpolation costs a tenth more iterations than classical, and is built sooner.
    levels = pyamg.ruge_stuben_solver(
        matrix,
        strength=("classical", {"theta": _STRONG_LINK}),
        interpolation="direct",
        max_coarse=1,
    ).levels
    level_start = np.cumsum([0] + [level.A.shape[0] for level in levels])

    # Coarse points go first, so that the sweep on the way down ends on the points that the next
    # level cannot see, and few rows wait for the row before them.
    orders = [np.argsort(~level.splitting, kind="stable") for level in levels[:-1]]
    orders.append(np.arange(levels[-1].A.shape[0]))
    lower, diagonal, interpolation = [], [], []
    for depth, (level, order) in enumerate(zip(levels, orders, strict=True)):
        ordered = level.A[order][:, order]
        diagonal.append(ordered.diagonal())
        lower.append(sparse.tril(ordered, -1, format="csr"))
        if level is not levels[-1]:
            # A point with no later neighbour is left with no residual on the way down, and is
            # overwritten unread on the way up, so it needs no interpolation.
            needed = np.bincount(lower[-1].indices, minlength=len(order)) > 0
            weights = level.P[order][:, orders[depth + 1]]
            interpolation.append(sparse.diags_array(needed, dtype=float, format="csr") @ weights)
    interpolation.append(sparse.csr_array((len(orders[-1]), 0)))
    return _Hierarchy(
        cell[orders[0]].astype(np.uint32),
        level_start,
        1 / np.concatenate(diagonal),
        _stack(lower, level_start[:-1]),
        _stack(interpolation, level_start[1:]),
    )


def _stack(blocks: list[sparse.csr_array], first_columns: np.ndarray) -> _Rows:
    """The blocks one under another, each shifted to its first column."""
    lengths = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    columns = [block.indices + first for block, first in zip(blocks, first_columns, strict=True)]
    return _Rows(
        np.cumsum(lengths).astype(np.uint32),
        np.concatenate(columns).astype(np.uint32),
        np.concatenate([block.data for block in blocks]),
    )


@kernel
def _sum_pieces(field: np.ndarray, start: np.ndarray, cell: np.ndarray, sums: np.ndarray) -> None:
    """Piece n holds the cells `cell[start[n] : start[n + 1]]`."""
    for piece in range(len(sums)):
        total = 0.0
        for member in range(start[piece], start[piece + 1]):
            total += field[cell[member]]
        sums[piece] = total


@kernel
def _lower_pieces(field: np.ndarray, start: np.ndarray, cell: np.ndarray, by: np.ndarray) -> None:
    for piece in range(len(by)):
        amount = by[piece]
        for member in range(start[piece], start[piece + 1]):
            field[cell[member]] -= amount


@subroutine
def _sweep(
    hierarchy: _Hierarchy,
    rows: tuple[int, int, int],
    source: np.ndarray,
    value: np.ndarray,
    remainder: np.ndarray,
) -> None:
    """Gauss-Seidel over `range(*rows)`; the upper triangle's part is taken off `remainder`.

    Forwards from zero, that leaves the residual there. Backwards, `remainder` is the source itself.
    """
    start, column, weight = hierarchy.lower
    inverse_diagonal = hierarchy.inverse_diagonal
    for signed_row in range(rows[0], rows[1], rows[2]):
        row = np.uint64(signed_row)
        entries = range(start[row], start[row + np.uint64(1)])
        total = source[row]
        for entry in entries:
            total -= weight[entry] * value[column[entry]]
        total *= inverse_diagonal[row]
        value[row] = total
        for entry in entries:
            remainder[column[entry]] -= weight[entry] * total


@kernel
def _cycle(
    hierarchy: _Hierarchy, grid_source: np.ndarray, grid_pressure: np.ndarray, scratch: np.ndarray
) -> None:
    source, value, residual = scratch[0], scratch[1], scratch[2]
    cell, level_start = hierarchy.cell, hierarchy.level_start
    start, column, weight = hierarchy.interpolation
    for row in range(len(source)):
        source[row] = residual[row] = 0.0
    for row in range(len(cell)):
        source[row] = grid_source[cell[row]]

    for level in range(len(level_start) - 1):
        first, end = level_start[level], level_start[level + 1]
        _sweep(hierarchy, (first, end, 1), source, value, residual)
        for row in range(first, end):
            left = residual[row]
            for entry in range(start[row], start[row + 1]):
                source[column[entry]] += weight[entry] * left

    for level in range(len(level_start) - 2, -1, -1):
        first, end = level_start[level], level_start[level + 1]
        for row in range(first, end):
            total = value[row]
            for entry in range(start[row], start[row + 1]):
                total += weight[entry] * value[column[entry]]
            value[row] = total
        _sweep(hierarchy, (end - 1, first - 1, -1), source, value, source)

    for row in range(len(cell)):
        grid_pressure[cell[row]] = value[row]
