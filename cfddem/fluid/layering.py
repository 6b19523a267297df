"""The cells as layers across one axis, and their sharing among the ranks for the direct solve.

A transform needs whole layers, and a tridiagonal system a whole column of modes. So the ranks
trade their blocks for slabs of layers, and those for bundles of columns.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from cfddem.arithmetic import Floats, Wholes
from cfddem.fluid.partition import Partition
from cfddem.fluid.windows import Box, Window, shape_of

_MOST_RANKS = 64  # each sends to every other


class Layering:
    """Its arrays have the layers' axis first: their axes are those of `order`."""

    def __init__(self, partition: Partition, axis: int) -> None:
        self.partition, self._ranks = partition, partition.ranks
        self.order = (axis, *(other for other in range(3) if other != axis))
        self.cells = [partition.whole_shape[axis] for axis in self.order]
        self.periodic = [partition.periodic[axis] for axis in self.order]
        self.wrapped = [n for n in (1, 2) if self.periodic[n]]
        """The axes of the Fourier transforms. The last has half as many modes as cells."""
        modes = list(self.cells)
        if self.wrapped:
            modes[self.wrapped[-1]] = modes[self.wrapped[-1]] // 2 + 1
        self.slab_modes = shape_of(self._share(modes, 0, self._ranks.index))
        # The systems are real, so a complex mode is two real ones side by side.
        self._real_modes = (*modes[:2], modes[2] * (2 if self.wrapped else 1))
        longer = 1 + int(np.argmax(self._real_modes[1:]))
        self.bundle = self._share(self._real_modes, longer, self._ranks.index)
        """This rank's, of the real modes. The first rank has the lowest."""
        self.suits_the_ranks = self._ranks.count <= min(_MOST_RANKS, modes[0], max(modes[1:]))
        self._samples = [self._sample_of(n) for n in range(3)]

    def sample(self, conductance: Sequence[Floats]) -> Floats:
        """[axis of `order`, layer, face] of the whole, from this rank's faces.

        Across the layers it holds the first column's faces, one more than the layers. Within each
        layer it holds the first, second and last face of the first line.
        """
        sample = np.zeros((3, self.cells[0] + 1, 3))
        for part, axis, (places, faces) in zip(sample, self.order, self._samples, strict=True):
            part[places] = conductance[axis].transpose(self.order)[faces]
        return self._ranks.sum(sample)

    @contextmanager
    def in_slabs(self, source: Floats, result: Floats) -> Iterator[tuple[Floats, Floats]]:
        """This rank's slabs of two arrays of its block: one to read, and then one to fill."""
        if self._ranks.is_alone:
            yield source.transpose(self.order), result.transpose(self.order)
            return
        slab = self._slab.fetch(source.transpose(self.order).copy())
        yield slab, slab
        result.transpose(self.order)[...] = self._slab.add_to_blocks(slab)

    @contextmanager
    def in_bundles(self, modes: Floats) -> Iterator[Floats]:
        """This rank's bundle of the slabs' real modes, to change in place."""
        bundle = self._bundle.fetch(modes)
        yield bundle
        if bundle is not modes:
            modes[...] = self._bundle.add_to_blocks(bundle)

    @cached_property
    def _slab(self) -> Window:
        blocks = [tuple(block[axis] for axis in self.order) for block in self.partition.blocks]
        slab = self._share(self.cells, 0, self._ranks.index)
        return Window(self._ranks, blocks, self.cells, [False] * 3, slab)

    @cached_property
    def _bundle(self) -> Window:
        slabs = [self._share(self._real_modes, 0, rank) for rank in range(self._ranks.count)]
        return Window(self._ranks, slabs, self._real_modes, [False] * 3, self.bundle)

    def _share(self, shape: Sequence[int], axis: int, rank: int) -> Box:
        ends = (shape[axis] * each // self._ranks.count for each in (rank, rank + 1))
        share = slice(*ends)
        return tuple(share if n == axis else slice(0, count) for n, count in enumerate(shape))

    def _sample_of(self, across: int) -> tuple[tuple[Wholes, ...], tuple[Wholes, ...]]:
        """Which of the sampled faces across an axis this rank holds: there, and in its block."""
        layers = self.cells[0] + (across == 0)
        places = np.indices((layers, 3 if across else 1)).reshape(2, -1)
        faces = np.zeros((3, places.shape[1]), int)
        faces[0] = places[0]
        if across:
            faces[across] = np.array([0, 1, self.cells[across]])[places[1]]
        block = [self.partition.block[axis] for axis in self.order]
        start, stop = np.array([(along.start, along.stop) for along in block]).T[..., None]
        stop[across] += self.partition.reaches(self.order[across], upper=True)
        is_held = ((start <= faces) & (faces < stop)).all(axis=0)
        return tuple(places[:, is_held]), tuple((faces - start)[:, is_held])
