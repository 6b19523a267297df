"""A geometric multigrid preconditioner, whose coarse cells are boxes of up to eight finer ones.

Every level is a seven-point stencil on a flat array, so it vectorises, and it follows new
conductances for the cost of an iteration. It is slow where a box holds cells that are barely
linked, as across a thin wall, or on a grid of very unequal cells.

Neither the boxes nor Jacobi's sweeps notice the cuts between ranks, so any count of ranks takes the
same iterations. Once a level is small, every rank holds all of it.
"""

import math
from collections.abc import Sequence

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.fluid.blocks import Blocks, blocks_over, share_out
from cfddem.fluid.grid import Mask
from cfddem.fluid.partition import Partition, layer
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


class _Join:
    """Makes the level whose cells each join `factor` of a finer one's along each axis.

    A coarse cell belongs to the rank of its first fine cell. If a cut runs through it, the rank
    above works on it as a ghost.
    """

    def __init__(self, fine: Level, factor: list[int]) -> None:
        self._fine, blocks = fine, fine.partition
        cuts = [-(-along // joined) for along, joined in zip(blocks.cuts, factor, strict=True)]
        shape = [int(along[-1]) for along in cuts]
        self._is_whole = math.prod(shape) <= _FEW_CELLS or not all(np.diff(at).all() for at in cuts)
        shared = () if self._is_whole else (blocks.ranks, cuts)
        self.coarse = coarse = Level(Partition(shape, blocks.periodic, *shared))
        self._ranks = blocks.ranks

        lines, self._split_cells = [], []
        for axis, (along, joined) in enumerate(zip(blocks.block, factor, strict=True)):
            origin, is_last = coarse.partition.block[axis].start, blocks.reaches(axis, upper=True)
            line = np.arange(along.start - 1, along.stop) // joined - origin + 1
            lines.append([*line, line[-1] + is_last])  # the face on a cut is the upper block's
            if others := coarse.partition.others_along(axis):
                below = others[-1:] if along.start % joined else []
                above = others[:1] if along.stop % joined and not is_last else []
                self._split_cells.append((layer(axis, 0), below, layer(axis, -2), above))
        self._parent = np.empty(fine.size, np.uint32)
        fine.box(self._parent)[...] = coarse.box(np.arange(coarse.size))[np.ix_(*lines)]
        is_open = np.bincount(self._parent, fine.is_open, coarse.size)
        self._pool(is_open)
        coarse.open(coarse.real(is_open) > 0)
        # A coarse link is as long as `factor` fine ones.
        self._scale = np.array([(not coarse.wraps_on_itself(n)) / factor[n] for n in range(3)])

    def coarsen(self) -> None:
        """Take up the fine level's conductances."""
        fine, coarse = self._fine, self.coarse
        coarse.conductance.fill(0)
        _coarsen(fine.strides, self._parent, self._scale, fine.conductance, coarse.conductance)
        self._pool(coarse.conductance)
        for axis in coarse.partition.cut_axes:
            faces = coarse.box(coarse.conductance[axis])
            coarse.partition.trade([faces], [axis])
            faces[layer(axis, 0)] = 0

    def restrict(self) -> None:
        """Make the fine level's residual the coarse one's source."""
        self.coarse.source.fill(0)
        _restrict(self._fine.blocks, self._parent, self._fine.residual(), self.coarse.source)
        self._pool(self.coarse.source)

    def prolong(self) -> None:
        """Add the coarse level's value to the fine one's."""
        fine, value = self._fine, self.coarse.value
        for ghost, below, last, above in self._split_cells:
            box = self.coarse.box(value)
            for come in self._pass(box[last], above, below):
                box[ghost] = come
        share_out(_prolong, fine.blocks, self._parent, fine.is_open, value, fine.value)

    def _pool(self, field: np.ndarray) -> None:
        """Give each coarse cell what other ranks have added up for it."""
        if self._is_whole:
            self._ranks.swap([], [], sums=field)
        for ghost, below, last, above in self._split_cells:
            for box in map(self.coarse.box, field.reshape(-1, self.coarse.size)):
                for come in self._pass(box[ghost], below, above):
                    box[last] += come
                box[ghost] = 0

    def _pass(self, values: Floats, to: list[int], senders: list[int]) -> list[Floats]:
        come = [(rank, np.empty(values.shape)) for rank in senders]
        if to or come:
            self._ranks.swap([(rank, np.ascontiguousarray(values)) for rank in to], come)
        return [layer_values for _, layer_values in come]


class Aggregation:
    """An approximate inverse of `finest`, once `follow` has been called for its conductances."""

    def __init__(self, finest: Level, spacing: Sequence[float]) -> None:
        self._levels = [finest]
        self._joins: list[_Join] = []
        width = np.array(spacing, float)
        while (counts := np.array(self._levels[-1].partition.whole_shape)).max() > 1:
            factor = 1 + ((counts > 1) & (width <= _NEARLY_FINEST * width[counts > 1].min()))
            width *= factor
            self._joins.append(_Join(self._levels[-1], factor.tolist()))
            self._levels.append(self._joins[-1].coarse)

    def follow(self) -> None:
        """Take up the finest level's conductances."""
        for join in self._joins:
            join.coarsen()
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
        for weight in _WEIGHTS[1:]:
            level.relax(weight)
        self._joins[depth].restrict()
        self._cycle(depth + 1)
        self._joins[depth].prolong()
        for weight in _WEIGHTS:
            level.relax(weight)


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
