"""Rows of which a rank sends copies to the same other ranks, again and again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Wholes
from cfddem.ranks import Ranks, Transfer, runs_of


class Copies:
    """Those that come are in the order of their senders. All ranks build and use it together."""

    def __init__(self, ranks: Ranks, sent: Mapping[int, Wholes]) -> None:
        """`sent` holds this rank's rows, by the rank that needs them."""
        self._ranks = ranks
        going = {rank: len(rows) for rank, rows in sent.items() if len(rows)}
        coming = ranks.deal(going)
        self._going, self._coming = runs_of(going), runs_of(coming)
        self.count = sum(coming.values())
        self.sent: Wholes = np.concatenate([np.zeros(0, np.int64), *sent.values()])

    def transfers(
        self, parcel: NDArray[Any], room: NDArray[Any]
    ) -> tuple[list[Transfer], list[Transfer]]:
        """For `Ranks.swap`. The parcel has the rows `sent`, and the room gets those that come."""
        sends = [(rank, parcel[run]) for rank, run in self._going.items()]
        return sends, [(rank, room[run]) for rank, run in self._coming.items()]

    def refresh(self, values: NDArray[Any], sums: NDArray[Any] | None = None) -> None:
        """Fill the last rows, which follow this rank's own. Meanwhile add up `sums`, in place."""
        parcel, room = values.take(self.sent, axis=0), values[len(values) - self.count :]
        self._ranks.swap(*self.transfers(parcel, room), sums)

    def appended_to(self, own: NDArray[Any]) -> NDArray[Any]:
        """This rank's values, and then those that come. If none does, it is the same array."""
        room = np.empty((self.count, *own.shape[1:]), own.dtype)
        values = np.concatenate([own, room]) if self.count else own
        self.refresh(values)
        return values
