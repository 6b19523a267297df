"""A grid of bins shared among the ranks, so that none holds the sums of all."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cfddem.arithmetic import Floats, Wholes
from cfddem.ranks import Ranks

Region = tuple[slice, ...]  # of bins or cells, along x, y and z
Deposit = Callable[[Any, Region, Sequence[Floats]], None]


class Slabs:
    """A slab for each rank, across the axis with the most bins; or all on the first rank."""

    def __init__(self, shape: Sequence[int], ranks: Ranks, is_spread: bool = True) -> None:
        self.shape, self.ranks, self._axis = tuple(shape), ranks, int(np.argmax(shape))
        holders = ranks.count if is_spread else 1
        self._cuts = shape[self._axis] * np.minimum(np.arange(ranks.count + 1), holders) // holders
        self.own = self._clipped([0, 0, 0], shape, ranks.index)

    def zeros(self, *components: int) -> Floats:
        return np.zeros((*shape_of(self.own), *components))

    def add(self, sums: Sequence[Floats], first: Wholes, stop: Wholes, deposit: Deposit) -> None:
        """Add things to every rank's `sums`. Each reaches the bins from `first` to `stop`.

        `deposit(rows, region, arrays)` adds the things in these rows to arrays over that region.
        """
        deposit(slice(None), self.own, sums)
        parcels, cuts = {}, self._cuts
        low, high = first[:, self._axis], stop[:, self._axis]
        others = (cuts[:-1] < cuts[1:]) & (np.arange(self.ranks.count) != self.ranks.index)
        near = (cuts[:-1] < high.max(initial=0)) & (cuts[1:] > low.min(initial=cuts[-1]))
        for rank in np.flatnonzero(others & near).tolist():
            if len(rows := np.flatnonzero((low < cuts[rank + 1]) & (high > cuts[rank]))):
                region = self._clipped(first[rows].min(axis=0), stop[rows].max(axis=0), rank)
                parcels[rank] = region, [np.zeros(shape_of(region) + s.shape[3:]) for s in sums]
                deposit(rows, *parcels[rank])
        for region, arrays in self.ranks.deal(parcels).values():
            for total, array in zip(sums, arrays, strict=True):
                total[within(region, self.own)] += array

    def _clipped(self, first: Any, stop: Any, rank: int) -> Region:
        region = [slice(int(start), int(end)) for start, end in zip(first, stop, strict=True)]
        ends = np.clip([first[self._axis], stop[self._axis]], *self._cuts[rank : rank + 2])
        region[self._axis] = slice(*ends.tolist())
        return tuple(region)


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(along.stop - along.start for along in region)


def overlap(region: Region, other: Region) -> Region:
    starts = [max(one.start, two.start) for one, two in zip(region, other, strict=True)]
    stops = [min(one.stop, two.stop) for one, two in zip(region, other, strict=True)]
    return tuple(map(slice, starts, map(max, starts, stops)))


def within(region: Region, outer: Region) -> Region:
    """Counted from the corner of `outer`."""
    pairs = zip(region, outer, strict=True)
    return tuple(slice(own.start - of.start, own.stop - of.start) for own, of in pairs)


def edges_of(region: Region, edges: Sequence[Floats]) -> tuple[Floats, ...]:
    return tuple(line[own.start : own.stop + 1] for own, line in zip(region, edges, strict=True))


def as_part(values: Floats, region: Region, whole: Sequence[int], ranks: Ranks) -> Any:
    """For a `state()`, a copy of the values over this rank's region of a grid."""
    places = np.ravel_multi_index(np.ogrid[region], whole).ravel()
    rows = values.reshape(math.prod(values.shape[:3]), *values.shape[3:]).copy()
    return ranks.part(rows, places, (*whole, *values.shape[3:]))
