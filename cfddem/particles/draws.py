"""Random numbers for things in a row, of which each rank holds a stretch.

A stream cannot be entered in the middle, so the first rank draws for all, a rank at a time. Each
thing then gets the number that it gets in a run alone. A shuffle is held whole, in 4 bytes an item.
"""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.ranks import ALONE, Ranks


class Draws:
    """For `count` things on this rank, and `total` on all. Each method gives a row a thing."""

    def __init__(self, random: np.random.Generator, count: int, ranks: Ranks = ALONE) -> None:
        self._random, self._count, self._ranks = random, count, ranks
        self._ends = [0, *accumulate(ranks.gather(count))]
        self.total = self._ends[-1]

    def uniform(self, *shape: int) -> Floats:
        return self._dealt(lambda start, stop: self._random.random((stop - start, *shape)), shape)

    def normal(self, *shape: int) -> Floats:
        draw = self._random.standard_normal
        return self._dealt(lambda start, stop: draw((stop - start, *shape)), shape)

    def strata(self) -> Floats:
        """One number from each of `total` equal parts of the way from 0 to 1, in any order."""
        return (self._shuffled(lambda: _counting(self.total)) + self.uniform()) / self.total

    def lots(self, kinds: int) -> NDArray[np.int64]:
        """Whole numbers below `kinds`, each as often as the others or once more."""

        def rounds() -> NDArray[Any]:
            self._random.shuffle(lots := _counting(kinds))
            return np.resize(lots, self.total)

        return self._shuffled(rounds)

    def _shuffled(self, make: Callable[[], NDArray[Any]]) -> NDArray[np.int64]:
        if self._ranks.is_first:
            self._random.shuffle(whole := make())
        return self._dealt(lambda start, stop: whole[start:stop].astype(np.int64), (), np.int64)

    def _dealt(
        self, draw: Callable[[int, int], NDArray[Any]], shape: tuple[int, ...], kind: type = float
    ) -> NDArray[Any]:
        if not self._ranks.is_first:
            own: NDArray[Any] = np.empty((self._count, *shape), kind)
            self._ranks.swap([], [(0, own)])
            return own
        own = draw(0, self._count)
        for rank, stretch in enumerate(pairwise(self._ends[1:]), start=1):
            self._ranks.swap([(rank, draw(*stretch))], [])
        return own


def _counting(count: int) -> NDArray[Any]:
    return np.arange(count, dtype=np.min_scalar_type(count))
