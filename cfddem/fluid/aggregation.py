"""A geometric multigrid preconditioner, whose coarse cells are boxes of up to eight finer ones.

Every level is a seven-point stencil on a flat array, so it vectorises, and it follows new
conductances for the cost of an iteration. It is slow where a box holds cells that are barely
linked, as across a thin wall, or on a grid of very unequal cells.

On several ranks, each joins the cells of its own block, and Jacobi's sweeps do not notice the cuts.
Once a level is small, every rank holds all of it.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.fluid.blocks import Blocks, blocks_over, share_out
from cfddem.fluid.grid import Mask
from cfddem.fluid.partition import Partition
from cfddem.fluid.stencils import nodes_of
from cfddem.jit import unaliased

_ROUGH = 0.4  # the sweeps damp the modes of diagonal⁻¹ * matrix from here to the highest, 2
_SWEEPS = 2
# Jacobi sweeps with these weights make up Chebyshev's polynomial for that range.
_WEIGHTS = [
    2 / (2 + _ROUGH + (2 - _ROUGH) * math.cos(math.pi * (sweep + 0.5) / _SWEEPS))
    for sweep in range(_SWEEPS)
]
_NEARLY_FINEST = 1.5  # an axis whose cells are wider than this, over the narrowest, waits its turn
_FEW_CELLS = 8192  # quicker for every rank to work through than to share


class Level:
    """The equation on this rank's block of cells. Its fields are flat, with one layer of ghosts.

    A ghost holds the cell that it stands for, or zero. A cell shares its lower faces' index.
    """

    def __init__(self, partition: Partition) -> None:
        self.partition, shape = partition, partition.shape
        self.size = math.prod(count + 2 for count in shape)
        # The longest axis runs fastest in memory, so that few ghosts lie between the cells.
        self._order = sorted(range(3), key=lambda axis: shape[axis])
        self._memory_shape = [shape[axis] + 2 for axis in self._order]
        self._back = np.argsort(self._order).tolist()
        index = self.box(np.arange(self.size))
        self.strides = np.array(index.strides, np.uint64) // np.uint64(index.itemsize)
        image = index
        for axis in np.flatnonzero(partition.wraps).tolist():
            image = image.take(np.arange(-1, shape[axis] + 1) % shape[axis] + 1, axis)
        self._ghosts, self._images = index[image != index], image[image != index]
        self.conductance = np.zeros((3, self.size))
        self.is_open, self.inverse_diagonal, self.source, self.value, self._spare, self._zero = (
            np.zeros(self.size) for _ in range(6)
        )

    def box(self, field: np.ndarray) -> np.ndarray:
        """A view [nx + 2, ny + 2, nz + 2]."""
        return field.reshape(self._memory_shape).transpose(self._back)

    def real(self, field: np.ndarray) -> np.ndarray:
        """A view [nx, ny, nz]."""
        return self.box(field)[1:-1, 1:-1, 1:-1]

    def faces(self, axis: int) -> Floats:
        """A view of the conductances across an axis, one longer along it than the cells."""
        window = tuple(slice(1, None if other == axis else -1) for other in range(3))
        return self.box(self.conductance[axis])[window]

    def wraps_on_itself(self, axis: int) -> bool:
        return self.partition.periodic[axis] and self.partition.whole_shape[axis] == 1

    def open(self, cells: Mask) -> None:
        """Work from now on in these cells [nx, ny, nz] alone."""
        self.real(self.is_open)[...] = cells
        self.blocks = blocks_over(self.is_open > 0)
        for field in self.inverse_diagonal, self.source, self.value, self._spare:
            field.fill(0)

    def invert_diagonal(self) -> None:
        _invert(self.blocks, self.strides, self.conductance, self.is_open, self.inverse_diagonal)

    def outflow(self, pressure: Floats, result: Floats) -> None:
        """The equation's left side."""
        self._add_residual(pressure, 0.0, -1.0, self.is_open, self._zero, result)

    def residual(self) -> Floats:
        self._add_residual(self.value, 0.0, 1.0, self.is_open, self.source, self._spare)
        return self._spare

    def relax(self, weight: float) -> None:
        self._add_residual(self.value, 1.0, weight, self.inverse_diagonal, self.source, self._spare)
        self.value, self._spare = self._spare, self.value

    def _add_residual(self, value: Floats, *rest: float | Floats) -> None:
        if axes := self.partition.cut_axes:
            self.partition.trade([self.box(value)], axes)
        if len(self._ghosts):
            value[self._ghosts] = value[self._images]
        share_out(_add_residual, self.blocks, self.strides, self.conductance, value, *rest)


class Aggregation:
    """An approximate inverse of `finest`, once `follow` has been called for its conductances."""

    def __init__(self, finest: Level, spacing: Sequence[float]) -> None:
        self._levels = [finest]
        self._joins: list[tuple[np.ndarray, Floats]] = []  # each node's parent; each axis's scale
        width = np.array(spacing, float)
        while max((fine := self._levels[-1]).partition.whole_shape) > 1:
            counts = np.array(fine.partition.whole_shape)
            factor = 1 + ((counts > 1) & (width <= _NEARLY_FINEST * width[counts > 1].min()))
            width *= factor
            coarse, parent = _coarser(fine, factor.tolist())
            is_open = np.bincount(parent, fine.is_open, coarse.size)
            _pool(fine, coarse, is_open)
            coarse.open(coarse.real(is_open) > 0)
            # A coarse link is as long as `factor` fine ones.
            scale = [(not coarse.wraps_on_itself(axis)) / factor[axis] for axis in range(3)]
            self._levels.append(coarse)
            self._joins.append((parent, np.array(scale)))

    def follow(self) -> None:
        """Take up the finest level's conductances."""
        for (fine, coarse), join in zip(itertools.pairwise(self._levels), self._joins, strict=True):
            coarse.conductance.fill(0)
            _coarsen(fine.strides, *join, fine.conductance, coarse.conductance)
            _pool(fine, coarse, coarse.conductance)
        for level in self._levels:
            level.invert_diagonal()

    def apply(self, source: Floats) -> Floats:
        """One symmetric V-cycle from zero. The next call overwrites the result."""
        self._levels[0].source = source
        self._cycle(0)
        return self._levels[0].value

    def _cycle(self, depth: int) -> None:
        level = self._levels[depth]
        is_last = depth == len(self._joins)  # one cell, which a plain sweep solves
        first_weight = 1.0 if is_last else _WEIGHTS[0]
        _relax_zero(level.blocks, first_weight, level.inverse_diagonal, level.source, level.value)
        if is_last:
            return
        coarse, parent = self._levels[depth + 1], self._joins[depth][0]
        for weight in _WEIGHTS[1:]:
            level.relax(weight)
        coarse.source.fill(0)
        _restrict(level.blocks, parent, level.residual(), coarse.source)
        _pool(level, coarse, coarse.source)
        self._cycle(depth + 1)
        share_out(_prolong, level.blocks, parent, level.is_open, coarse.value, level.value)
        for weight in _WEIGHTS:
            level.relax(weight)


def _coarser(fine: Level, factor: list[int]) -> tuple[Level, np.ndarray]:
    """The level whose cells join this many along each axis, and the parent of each fine node."""
    blocks = fine.partition
    widths = [-(-np.diff(cuts) // joined) for cuts, joined in zip(blocks.cuts, factor, strict=True)]
    shape = [int(along.sum()) for along in widths]
    cuts = [np.cumsum([0, *along]) for along in widths]
    shared = Partition(shape, blocks.periodic, blocks.ranks, cuts)
    is_small = math.prod(shape) <= _FEW_CELLS or any(widths[n].max() == 1 for n in blocks.cut_axes)
    coarse, lines = Level(Partition(shape, blocks.periodic) if is_small else shared), []
    for axis, count in enumerate(blocks.shape):
        line = np.array([0, *(1 + np.arange(count) // factor[axis]), shared.shape[axis] + 1])
        if is_small:
            line += shared.block[axis].start
            line[-1] -= not blocks.reaches(axis, upper=True)  # the block above adds that face
        lines.append(line)
    parent = np.empty(fine.size, np.uint32)
    fine.box(parent)[...] = coarse.box(np.arange(coarse.size))[np.ix_(*lines)]
    return coarse, parent


def _pool(fine: Level, coarse: Level, field: Floats) -> None:
    """On the first level that every rank holds whole, add up their parts of a field."""
    if fine.partition.ranks is not coarse.partition.ranks:
        fine.partition.ranks.swap([], [], sums=field)


@unaliased
def _add_residual(
    blocks: Blocks,
    strides: np.ndarray,
    conductance: Floats,
    value: Floats,
    keep: float,
    weight: float,
    factor: Floats,
    source: Floats,
    result: Floats,
) -> None:
    """result = keep * value + weight * factor * (source - the outflow that `value` drives)."""
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            residual, here = source[cell], value[cell]
            for axis in range(3):
                below, above = cell - strides[axis], cell + strides[axis]
                residual += conductance[axis, cell] * (value[below] - here)
                residual += conductance[axis, above] * (value[above] - here)
            result[cell] = keep * here + weight * factor[cell] * residual


@unaliased
def _relax_zero(
    blocks: Blocks, weight: float, inverse_diagonal: Floats, source: Floats, value: Floats
) -> None:
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            value[cell] = weight * inverse_diagonal[cell] * source[cell]


@unaliased
def _restrict(blocks: Blocks, parent: np.ndarray, fine: Floats, coarse: Floats) -> None:
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            coarse[parent[cell]] += fine[cell]


@unaliased
def _prolong(
    blocks: Blocks, parent: np.ndarray, is_open: Floats, coarse: Floats, fine: Floats
) -> None:
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            fine[cell] += is_open[cell] * coarse[parent[cell]]


@unaliased
def _coarsen(
    strides: np.ndarray, parent: np.ndarray, scale: Floats, fine: Floats, coarse: Floats
) -> None:
    """Add up the conductances of the faces between two boxes."""
    for axis in range(3):
        step = strides[axis]
        for node in range(step, np.uint64(len(parent))):
            if fine[axis, node] > 0 and parent[node] != parent[node - step]:
                coarse[axis, parent[node]] += scale[axis] * fine[axis, node]


@unaliased
def _invert(
    blocks: Blocks, strides: np.ndarray, conductance: Floats, is_open: Floats, inverse: Floats
) -> None:
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            diagonal = 0.0
            for axis in range(3):
                diagonal += conductance[axis, cell] + conductance[axis, cell + strides[axis]]
            inverse[cell] = is_open[cell] / diagonal if diagonal > 0 else 0.0
