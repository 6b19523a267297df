"""Which cells the open faces connect, within a block and across the ranks.

SciPy could do the first, but is too slow to import for the checking of a case.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.fluid.grid import Mask
from cfddem.fluid.partition import Partition, layer

Numbers: TypeAlias = NDArray[np.signedinteger[Any]]


class Regions:
    """The connected pieces of this rank's block. A region may have pieces on several ranks."""

    def __init__(self, partition: Partition, is_open: Sequence[Mask]) -> None:
        """`is_open` holds, for each axis, each cell's lower face [nx, ny, nz]."""
        self._ranks = partition.ranks
        cell = np.arange(math.prod(partition.shape), dtype=np.int32).reshape(partition.shape)
        lowest: Numbers = cell.flatten()
        for axis, joined in enumerate(is_open):
            if not partition.wraps[axis]:
                joined = joined.copy()
                joined[layer(axis, slice(1))] = False
            lowest = _merged(lowest, np.roll(cell, 1, axis)[joined], cell[joined])
        numbers, self.count = _numbered(lowest)
        self.piece = numbers.reshape(partition.shape)
        """Of each cell. They are numbered in the order of their first cells."""
        self._join_across_cuts(partition, is_open)

    def total(self, values: Floats, pieces: Numbers | None = None) -> Floats:
        """Each piece's value summed over its region, by all ranks together.

        The values are of all pieces, or of these, which must rise and make up whole regions.
        """
        if not self._spanning_count:
            return values
        region = self._spanning if pieces is None else self._spanning[pieces]
        spans, sums = region >= 0, np.zeros(self._spanning_count)
        np.add.at(sums, region[spans], values[spans])
        return np.where(spans, self._ranks.sum(sums)[region], values)

    def spans(self, pieces: Numbers) -> Mask:
        """Whether each of these is joined to another rank's."""
        return self._spanning[pieces] >= 0

    def _join_across_cuts(self, partition: Partition, is_open: Sequence[Mask]) -> None:
        """Every rank merges the pieces that meet at any cut, which are few."""
        ranks, pairs = self._ranks, [np.zeros((0, 2), np.int64)]
        if partition.cut_axes and not partition.is_spare:
            names = np.pad(self.piece.astype(np.int64) * ranks.count + ranks.index, 1)
            partition.trade([names], partition.cut_axes)
            for axis in partition.cut_axes:
                if not partition.is_bounded(axis, upper=False):
                    across = np.moveaxis(names, axis, -1)[1:-1, 1:-1, :2]
                    pairs.append(np.unique(across[is_open[axis][layer(axis, 0)]], axis=0))
        met = np.concatenate(ranks.gather(np.concatenate(pairs)))
        names = np.unique(met)
        lowest = _merged(np.arange(len(names)), *names.searchsorted(met).T)
        region, self._spanning_count = _numbered(lowest)
        own = names % ranks.count == ranks.index
        self._spanning = np.full(self.count, -1, np.int32)  # each piece's number among such regions
        self._spanning[names[own] // ranks.count] = region[own]


def _merged(lowest: Numbers, first: Numbers, second: Numbers) -> Numbers:
    """The lowest member of each one's group, once these pairs are joined too."""
    while (apart := lowest[first] != lowest[second]).any():
        first, second = lowest[first[apart]], lowest[second[apart]]
        np.minimum.at(lowest, np.maximum(first, second), np.minimum(first, second))
        while ((lower := lowest[lowest]) != lowest).any():
            lowest = lower
    return lowest


def _numbered(lowest: Numbers) -> tuple[Numbers, int]:
    """Each member's group, counted from zero, and how many there are."""
    is_lowest = lowest == np.arange(len(lowest))
    return (np.cumsum(is_lowest, dtype=np.int32) - 1)[lowest], int(is_lowest.sum())
