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
from cfddem.particles.lattice import Lattice
from cfddem.particles.rows import Rows
from cfddem.ranks import Ranks, Table, Transfer, joined, rows_of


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
        self.ranks, self.ids = ranks, np.zeros(0, np.int64)
        self._sent = np.zeros(0, np.int64)  # which of the own particles, rank after rank
        self._going: dict[int, slice] = {}  # of those
        self._coming: dict[int, slice] = {}  # of the halo
        self._origin, self._unwraps = np.zeros(3), np.zeros(3, bool)

    def choose(self, own: Table, spheres: Floats, reach: Reach, gap: float, box: Box) -> Table:
        """Fill it, and return its rows of the table.

        Each rank gets the spheres whose surfaces come within `gap` of its reach.
        """
        period, margin = box.size * box.periodic, gap + spheres[:, 3].max(initial=0.0)
        centres, halves = np.swapaxes(self.ranks.gather(reach), 0, 1)
        with np.errstate(invalid="ignore"):
            is_near = np.abs(box.shortest(centres - reach.centre)) <= halves + reach.half + margin
        chosen = {
            rank: _within(spheres, centres[rank], halves[rank] + gap, period)
            for rank in np.flatnonzero(is_near.all(axis=1)).tolist()
            if rank != self.ranks.index
        }
        chosen = {rank: rows for rank, rows in chosen.items() if len(rows)}
        come = self.ranks.deal({rank: rows_of(own, rows) for rank, rows in chosen.items()})
        self._sent = np.concatenate([self._sent, *chosen.values()])
        self._going = _runs({rank: len(rows) for rank, rows in chosen.items()})
        self._coming = _runs({rank: len(table["id"]) for rank, table in come.items()})
        if box.domain.shear_rate is None:
            self._unwraps = box.periodic & (reach.half + 2 * gap < box.size / 2)
            self._origin = np.where(self._unwraps, reach.centre, (box.low + box.high) / 2)
        table = joined([rows_of(own, self._sent[:0]), *come.values()])
        self.ids = table["id"]
        return table

    def for_search(self, position: NDArray[Any], lattice: Lattice) -> tuple[NDArray[Any], Lattice]:
        """Where a rank has only a part of a periodic axis, cells need cover no more than that."""
        if not self._unwraps.any():
            return position, lattice
        local = copy.copy(lattice)
        local.periodic = lattice.periodic & ~self._unwraps
        return position - lattice.rows(self._origin[None], np.zeros(1)), local

    def attach(self, rows: Rows, own_rows: NDArray[Any], own_halo: slice) -> None:
        """Give the rows of the particles that `choose` had, and those of the halo."""
        self.sent_rows = own_rows.take(self._sent).astype(np.int64)
        self._sources = rows.position, rows.motion
        self._parcels = [source.take(self.sent_rows, axis=0) for source in self._sources]
        self._sends = _transfers(self._going, *self._parcels)
        self._receives = _transfers(self._coming, *(source[own_halo] for source in self._sources))

    def refresh(self, sums: Floats | None = None, maxima: Floats | None = None) -> None:
        """Bring its rows up to date. The arguments are as for `Ranks.swap`."""
        for source, parcel in zip(self._sources, self._parcels, strict=True):
            source.take(self.sent_rows, axis=0, out=parcel, mode="clip")
        self.ranks.swap(self._sends, self._receives, sums, maxima)

    def values(self, sent: NDArray[Any]) -> NDArray[Any]:
        """The halo's values of something, given those of `sent_rows`."""
        come = np.empty((len(self.ids), *sent.shape[1:]), sent.dtype)
        self.ranks.swap(_transfers(self._going, sent), _transfers(self._coming, come))
        return come


def _runs(counts: dict[int, int]) -> dict[int, slice]:
    stops = np.cumsum([*counts.values()], dtype=int).tolist()
    return {r: slice(stop - n, stop) for (r, n), stop in zip(counts.items(), stops, strict=True)}


def _transfers(runs: dict[int, slice], *arrays: NDArray[Any]) -> list[Transfer]:
    return [(rank, array[run]) for rank, run in runs.items() for array in arrays]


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
