"""Copies of the other ranks' particles that this rank's may touch while a pair list lasts.

Both ranks find the force of a contact between them, and both remember it. So a step needs one
exchange, of positions and motions, and no force is ever sent.
"""

import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Wholes
from cfddem.geometry.box import Box
from cfddem.jit import kernel
from cfddem.particles.copies import Copies
from cfddem.particles.lattice import Lattice
from cfddem.particles.rows import Rows
from cfddem.ranks import ALONE, Ranks


class Reach(NamedTuple):
    """A box around the centres of a rank's particles. It may lie across periodic faces."""

    centre: Floats
    half: Floats

    @classmethod
    def of(cls, spheres: Floats, near: Floats, box: Box) -> Self:
        """`spheres` are rows of x, y, z and radius. Their images that are nearest `near` count."""
        if not len(spheres):
            return cls(near, np.full(3, -np.inf))
        low, high = _bounds(spheres, near, box.size * box.periodic)
        half = (high - low) / 2
        if box.domain.shear_rate is not None:
            half[0] = np.inf  # the images slide along x
        return cls(near + (low + high) / 2, half)


class Halo:
    """Its particles follow this rank's own, wherever particles are numbered or listed."""

    def __init__(self, ranks: Ranks) -> None:
        """An empty one."""
        self.ranks, self.copies = ranks, Copies(ALONE, {})
        self._origin, self._unwraps = np.zeros(3), np.zeros(3, bool)

    def choose(self, spheres: Floats, reach: Reach, gap: float, box: Box) -> None:
        """Each rank gets the spheres whose surfaces come within `gap` of its reach."""
        period, margin = box.size * box.periodic, gap + spheres[:, 3].max(initial=0.0)
        centres, halves = np.swapaxes(self.ranks.gather(reach), 0, 1)
        with np.errstate(invalid="ignore"):
            is_near = np.abs(box.shortest(centres - reach.centre)) <= halves + reach.half + margin
        chosen = {
            rank: _within(spheres, centres[rank], halves[rank] + gap, period)
            for rank in np.flatnonzero(is_near.all(axis=1)).tolist()
            if rank != self.ranks.index
        }
        self.copies = Copies(self.ranks, chosen)
        if box.domain.shear_rate is None:
            self._unwraps = box.periodic & (reach.half + 2 * gap < box.size / 2)
            self._origin = np.where(self._unwraps, reach.centre, (box.low + box.high) / 2)

    def for_search(self, position: NDArray[Any], lattice: Lattice) -> tuple[NDArray[Any], Lattice]:
        """Where a rank has only a part of a periodic axis, cells need cover no more than that."""
        if not self._unwraps.any():
            return position, lattice
        local = copy.copy(lattice)
        local.periodic = lattice.periodic & ~self._unwraps
        return position - lattice.rows(self._origin[None], np.zeros(1)), local

    def attach(self, rows: Rows, own_rows: NDArray[Any], halo_rows: slice) -> None:
        """Give the rows of the spheres that `choose` had, and those of the halo."""
        self._sent_rows = own_rows.take(self.copies.sent).astype(np.int64)
        self._parcels = [(of, of[self._sent_rows]) for of in (rows.position, rows.motion)]
        both = [self.copies.transfers(parcel, of[halo_rows]) for of, parcel in self._parcels]
        self._sends, self._receives = (first + second for first, second in zip(*both, strict=True))

    def refresh(self, sums: Floats | None = None, maxima: Floats | None = None) -> None:
        """Bring its rows up to date. The arguments are as for `Ranks.swap`."""
        for source, parcel in self._parcels:
            source.take(self._sent_rows, axis=0, out=parcel, mode="clip")
        self.ranks.swap(self._sends, self._receives, sums, maxima)

    def appended_to(self, values: NDArray[Any], rows: Wholes) -> NDArray[Any]:
        """Something of the rank's own rows, which rise, and then of the halo."""
        room = np.empty((self.copies.count, *values.shape[1:]), values.dtype)
        parcel = values.take(rows.searchsorted(self._sent_rows), axis=0)
        self.ranks.swap(*self.copies.transfers(parcel, room))
        return np.concatenate([values, room])


@kernel
def _bounds(spheres: Floats, near: Floats, period: Floats) -> tuple[Floats, Floats]:
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for row in range(len(spheres)):
        for axis in range(3):
            offset = spheres[row, axis] - near[axis]
            if period[axis]:
                offset -= np.rint(offset / period[axis]) * period[axis]
            low[axis], high[axis] = min(low[axis], offset), max(high[axis], offset)
    return low, high


@kernel
def _within(spheres: Floats, centre: Floats, half: Floats, period: Floats) -> Wholes:
    """The rows that reach into a box, or into an image of it."""
    found, count = np.empty(len(spheres), np.int64), 0
    for row in range(len(spheres)):
        is_within = True
        for axis in range(3):
            apart = abs(spheres[row, axis] - centre[axis])
            if period[axis]:
                apart = min(apart, abs(period[axis] - apart))
            is_within &= apart <= half[axis] + spheres[row, 3]
        found[count] = row
        count += is_within
    return found[:count].copy()
