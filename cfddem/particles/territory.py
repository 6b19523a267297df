"""Spheres that are being placed, sorted in space, with a stretch of that order on each rank.

The order does not depend on the number of ranks. So a sum along it can be the same to the last bit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, Self

import numpy as np

from cfddem.arithmetic import Floats, Wholes
from cfddem.geometry.box import Box
from cfddem.particles.copies import Copies
from cfddem.ranks import Ranks, Table, joined, rows_of

_CELL = 4  # mean radii
_SAMPLES = 256  # a rank, by which the order is cut into even stretches
_LEAF = 4096  # terms of a sum that one rank adds up
_SLACK = 1e-9  # of the box, for rounding


@dataclass(frozen=True)
class Placed:
    """Where some spheres are."""

    position: Floats
    radius: Floats
    number: Wholes  # orders them among those of all ranks

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        none = cls(np.zeros((0, 3)), np.zeros(0), np.zeros(0, np.int64))
        return cls(**joined([part.columns() for part in (none, *parts)]))

    def __len__(self) -> int:
        return len(self.radius)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.position[rows], self.radius[rows], self.number[rows])

    def columns(self) -> Table:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class Territory:
    """`spheres` are this rank's stretch: by cells with z slowest, and in a cell by their numbers.

    The numbers must rise on each rank, and some rank must give a sphere.
    """

    def __init__(self, box: Box, given: Placed, ranks: Ranks) -> None:
        self.box, self.ranks, self.total = box, ranks, ranks.sum(len(given))
        self._width = _CELL * mean_in_order(given.radius, ranks.places(given.number), ranks)
        table = given.columns()
        table["home"] = np.full(len(given), ranks.index, np.int32)
        if not ranks.is_alone:
            table = ranks.send_rows(table, self._owners(self._cells(given.position)))
        cells = self._cells(table["position"])
        order = np.lexsort((table["number"], *cells))
        table = rows_of(table, order)
        self._home = table.pop("home")
        self.spheres, self.first = Placed(**table), ranks.before(len(order))
        # A stretch is the end of a layer of cells, whole layers, and the start of another.
        layer = cells[2, order]
        cuts = [0, np.sum(layer == layer[:1]), np.sum(layer != layer[-1:]), len(layer)]
        pieces = [slice(*ends) for ends in pairwise(np.unique(cuts))]
        self._pieces = [(rows, _middle(self.spheres.position[rows])) for rows in pieces]

    def sent_home(self) -> Placed:
        """Those that this rank gave, where they are now, in the order of their numbers."""
        spheres = Placed(**self.ranks.send_rows(self.spheres.columns(), self._home))
        return spheres[np.argsort(spheres.number)]

    def halo(self, gap: float) -> Copies:
        """The spheres of other ranks whose surfaces may be within `gap` of this rank's own."""
        spheres = self.spheres
        return Copies(self.ranks, self.others_near(spheres.position, spheres.radius + gap))

    def others_near(self, position: Floats, reach: Floats) -> dict[int, Wholes]:
        """For other ranks, those of these points that may be within reach of their spheres."""
        if self.ranks.is_alone:
            return {}
        box, spheres, found = self.box, self.spheres, {}
        own = [
            _outline(box, spheres.position[rows], spheres.radius[rows], middle)
            for rows, middle in self._pieces
        ]
        outlines = self.ranks.gather(own)
        if not len(reach):
            return {}
        reach = reach + _SLACK * box.size.max()
        middle, half = _outline(box, position, reach, position[0])
        for rank, boxes in enumerate(outlines):
            met = [each for each in boxes if _meet(box, middle, half, *each)]
            if met and rank != self.ranks.index:
                near = np.any([_meet(box, position, reach[:, None], *each) for each in met], axis=0)
                found[rank] = np.flatnonzero(near)
        return {rank: rows for rank, rows in found.items() if len(rows)}

    def _cells(self, position: Floats) -> Floats:
        return np.floor(position / self._width).T

    def _owners(self, cells: Floats) -> Wholes:
        stride = 1 + self.total // (_SAMPLES * self.ranks.count)
        samples = np.hstack(self.ranks.gather(cells[:, ::stride].copy()))
        quantiles = np.arange(1, self.ranks.count) * samples.shape[1] // self.ranks.count
        cuts = samples[:, np.lexsort(samples)[quantiles]]
        order = np.lexsort(np.hstack([cuts, cells]))  # a cut comes before all of its cell
        owners = np.empty_like(order)
        owners[order] = np.cumsum(order < len(quantiles))
        return owners[len(quantiles) :]


def own_numbers(count: int, ranks: Ranks) -> Wholes:
    """This rank's even share of the numbers below `count`."""
    share = ranks.share(count)
    return np.arange(share.start, share.stop)


def mean_in_order(values: Floats, places: Wholes, ranks: Ranks) -> float:
    """NumPy's mean, to the last bit, of an array of which each rank has the values at some places.

    NumPy adds up halves, and halves of those. So the last halves are each brought to one rank.
    """
    if ranks.is_alone:
        return float(values.mean())
    total = ranks.sum(len(values))
    ends = np.cumsum([0, *_by_halves(total, lambda count: [count])])
    clerks = ends[:-1] * ranks.count // total
    leaf = np.searchsorted(ends, places, "right") - 1
    come = ranks.send_rows({"value": values, "place": places}, clerks[leaf])
    own, sums = np.flatnonzero(clerks == ranks.index), np.zeros(len(clerks))
    leaves = np.split(come["value"][np.argsort(come["place"])], np.cumsum(np.diff(ends)[own]))
    sums[own] = [terms.sum() for terms in leaves[:-1]]
    in_turn = iter(ranks.sum(sums).tolist())
    return _by_halves(total, lambda _: next(in_turn)) / total


def _by_halves(count: int, leaf: Callable[[int], Any]) -> Any:
    if count <= _LEAF:
        return leaf(count)
    half = count // 16 * 8
    return _by_halves(half, leaf) + _by_halves(count - half, leaf)


def _middle(position: Floats) -> Floats:
    return (position.min(axis=0) + position.max(axis=0)) / 2


def _outline(box: Box, position: Floats, radius: Floats, anchor: Floats) -> tuple[Floats, Floats]:
    """The middle and half the size of a box around the images that are nearest to the anchor."""
    offset = box.shortest(position - anchor)
    low, high = (offset - radius[:, None]).min(axis=0), (offset + radius[:, None]).max(axis=0)
    return anchor + (low + high) / 2, (high - low) / 2


def _meet(box: Box, middle: Floats, half: Floats, other: Floats, other_half: Floats) -> Any:
    return (abs(box.shortest(middle - other)) <= half + other_half).all(axis=-1)
