"""The averaging's two stages on one patch of cells: the particles' triangles, and the smoothing.

Only the cells that the particles reach are worked on.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfddem.arithmetic import Floats
from cfddem.coupling import transfers
from cfddem.coupling.patches import Patch
from cfddem.coupling.quads import QUAD
from cfddem.coupling.smoothing import Smoothing, smoothing_passes
from cfddem.coupling.transfers import TILE, Columns, Footprints, Ruler, Tiling
from cfddem.particles.rows import aligned_zeros

_BATCH = 8192  # particles, whose intermediate values then stay in the cache

Sampler = Callable[[slice], Floats]  # gives the means (n, k) of some fields at these particles


def batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


class Weights(NamedTuple):
    footprints: Footprints
    occupied: list[np.ndarray]  # the cells that hold anything before each pass

    def times(self, factors: Floats) -> "Weights":
        """Each particle's, by a factor of its own."""
        scaled = self.footprints._replace(scale=self.footprints.scale * factors)
        return self._replace(footprints=scaled)


class _PaddedAxis:
    """One axis of the patch, with mirrored or periodic images of the cells at its ends."""

    def __init__(self, edges: Floats, periodic: bool, half_width: float) -> None:
        widths = np.diff(edges)
        count = len(widths)
        image = np.arange(count) if periodic else np.arange(count)[::-1]
        before = np.searchsorted(np.cumsum(widths[image[::-1]]), half_width) + 1
        after = np.searchsorted(np.cumsum(widths[image]), half_width) + 1
        self.cell = np.concatenate([image[-before:], np.arange(count), image[:after]])
        padded = np.concatenate([[0], np.cumsum(widths[self.cell])])
        padded += edges[0] - padded[before]
        last = np.searchsorted(padded, padded[1:] + 2 * half_width)
        reach = int((np.minimum(last, len(self.cell)) - np.arange(len(self.cell))).max())
        # Cells that never get a share make up whole tiles.
        spare = -reach % TILE
        self.cell, reach = np.pad(self.cell, (0, spare), "edge"), reach + spare
        padded = np.append(padded, padded[-1] + widths.max() * np.arange(1, spare + 1))
        marks = np.linspace(padded[0], padded[-1], len(padded))
        cell_at = np.searchsorted(padded, (marks[1:] + marks[:-1]) / 2) - 1
        faces = float(edges[0]), float(edges[-1])
        self.ruler = Ruler(padded, cell_at, *faces, bool(periodic), float(half_width), reach)


class Weighting:
    """For triangles of these half-widths along the axes."""

    def __init__(self, patch: Patch, half_widths: Sequence[float], smoothing: Smoothing) -> None:
        self._axes = x, y, z = [
            _PaddedAxis(*axis)
            for axis in zip(patch.edges, patch.periodic, half_widths, strict=True)
        ]
        self._strides = x_stride, y_stride, _ = len(y.cell) * len(z.cell), len(z.cell), 1
        self._first_column = np.cumsum([0, x.ruler.reach, y.ruler.reach])
        starts = np.array([*itertools.product(*(range(0, a.ruler.reach, TILE) for a in (x, y, z)))])
        tiles = np.column_stack([starts @ self._strides, starts + self._first_column])
        self._tiling = Tiling(tiles, x_stride, y_stride)
        open_fraction, self._shape = patch.open_fraction, patch.open_fraction.shape

        cell = np.arange(open_fraction.size).reshape(open_fraction.shape)
        image_of = cell[np.ix_(x.cell, y.cell, z.cell)].ravel()
        self._padded_count = len(image_of)
        self._grids: list[Floats] = []
        # A cut cell is open on the side where the particles are, so it accepts more of its share
        # than its open fraction. This power fills it evenly at a wall parallel to the grid.
        acceptance = open_fraction * np.polyval([1, 1, 1, 1], 1 - open_fraction)  # 1 - closed^4
        acceptance = acceptance.take(image_of)
        self._acceptance: Floats | None = None
        if (open_fraction < 1).any():
            self._acceptance = _quads(len(image_of))
            self._acceptance[::QUAD] = acceptance
        fold = sparse.csr_array(
            (acceptance, (image_of, np.arange(len(image_of)))), shape=(cell.size, len(image_of))
        )
        first, *later = smoothing_passes(patch, smoothing)
        distinct = {id(matrix): matrix for matrix in later}
        columns = {key: _columns(matrix) for key, matrix in distinct.items()}
        self._passes = [_columns(first @ fold), *(columns[id(matrix)] for matrix in later)]

    def triangles(self, position: Floats) -> Footprints:
        """Of particles at (n, 3) positions. The scale is the share that the open cells accept."""
        count, columns = len(position), sum(axis.ruler.reach for axis in self._axes)
        laid = Footprints(np.zeros(count, np.uint32), np.empty((count, columns)), np.ones(count))
        for batch in batches(count):
            centres, own = np.ascontiguousarray(position[batch], float), _some(laid, batch)
            for n, (axis, column) in enumerate(zip(self._axes, self._first_column, strict=True)):
                transfers.lay_triangles(centres, n, axis.ruler, own.first, own.shares, column)
            if self._acceptance is not None:
                own.scale[:] = self._sample(own, {0: self._acceptance})[:, 0]
        return laid

    def weights(self, triangles: Footprints) -> Weights:
        """It uses up the triangles, each of which must reach an open cell."""
        np.reciprocal(triangles.scale, out=triangles.scale)
        return Weights(triangles, self._occupied(triangles.first))

    def spread(self, weights: Weights, values: Floats) -> Floats:
        """The patch's cell totals [nx, ny, nz, k] of particle values (n, k)."""
        components, occupied = values.shape[1], weights.occupied
        if components > QUAD:
            parts = self.spread(weights, values[:, :QUAD]), self.spread(weights, values[:, QUAD:])
            return np.concatenate(parts, axis=-1)
        givers, takers = self._workspace(2)
        transfers.clear(givers, occupied[0])
        transfers.deposit(weights.footprints, self._tiling, _flat(values), components, givers)
        for matrix, before, after in zip(self._passes, occupied, occupied[1:], strict=False):
            transfers.clear(takers, after)
            transfers.hand_on(matrix, before, givers, takers)
            givers, takers = takers, givers
        totals = _quads(math.prod(self._shape))
        transfers.hand_on(self._passes[-1], occupied[-1], givers, totals)
        return totals.reshape(*self._shape, QUAD)[..., :components]

    def sampler(self, weights: Weights, fields: Floats) -> Sampler:
        """The adjoint of `spread`. It holds until the next transfer either way."""
        components, flat = fields.shape[-1], _flat(fields)
        width = max(components, QUAD)
        columns = [min(start, width - QUAD) for start in range(0, width, QUAD)]  # may overlap
        grids, padded = self._workspace(len(columns) + 1), {}
        for column in columns:
            takers, stride = flat[column:], components
            for matrix, occupied in zip(self._passes[::-1], weights.occupied[::-1], strict=True):
                grids[-2:] = grids[-1], grids[-2]
                transfers.take_back(matrix, occupied, takers, stride, grids[-1])
                takers, stride = grids[-1], QUAD
            padded[column] = grids.pop()
        return lambda batch: self._sample(_some(weights.footprints, batch), padded)[:, :components]

    def _sample(self, footprints: Footprints, padded: dict[int, Floats]) -> Floats:
        """Each padded grid fills a quad of the particles' rows, from its column on."""
        width = max(padded) + QUAD
        values = np.empty((len(footprints.first), width))
        for column, cells in padded.items():
            transfers.sample(footprints, self._tiling, cells, values.ravel()[column:], width)
        return values

    def _workspace(self, count: int) -> list[Floats]:
        """Padded grids. They are kept, since fresh memory costs more than the work on it."""
        self._grids += [_quads(self._padded_count) for _ in range(count - len(self._grids))]
        return self._grids[:count]

    def _occupied(self, first: np.ndarray) -> list[np.ndarray]:
        reached = np.zeros(self._padded_count, bool)
        reached.put(first, True)
        for axis, stride in zip(self._axes, self._strides, strict=True):
            for _ in range(axis.ruler.reach - 1):
                reached[stride:] |= reached[:-stride].copy()
        occupied = [np.flatnonzero(reached).astype(np.uint32)]
        for matrix in self._passes[:-1]:
            reached[:] = False
            transfers.mark_takers(matrix, occupied[-1], reached)
            occupied.append(np.flatnonzero(reached).astype(np.uint32))
        return occupied


def _some(footprints: Footprints, batch: slice) -> Footprints:
    return Footprints(*(values[batch] for values in footprints))


def _columns(matrix: sparse.csr_array) -> Columns:
    by_giver = matrix.tocsc()
    by_giver.eliminate_zeros()
    start, taker = by_giver.indptr.astype(np.uint64), by_giver.indices.astype(np.uint32)
    return Columns(start, taker, by_giver.data)


def _quads(count: int) -> Floats:
    return aligned_zeros(count, QUAD, np.float64).ravel()


def _flat(values: Floats) -> Floats:
    """A row that is shorter than a quad is read on into the next, so the last one needs room."""
    flat = np.ascontiguousarray(values, np.float64).ravel()
    return np.append(flat, np.zeros(QUAD)) if values.shape[-1] < QUAD else flat
