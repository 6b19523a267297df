"""Any box of the gas's cells, whichever ranks hold them."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cfddem.ranks import Ranks

Box: TypeAlias = tuple[slice, ...]  # of cells, along each axis
_Pieces: TypeAlias = dict[int, list[Box]]  # by the other rank, in an order that both agree on


class Window:
    """Each rank's own choice of cells. All ranks must build it, and use it, together.

    Arrays are [nx, ny, nz, ...]. If a rank wants just its block, and no other wants any of that,
    it gets back the very array that it gave.
    """

    def __init__(
        self,
        ranks: Ranks,
        blocks: Sequence[Box],
        whole_shape: Sequence[int],
        periodic: Sequence[bool],
        wanted: Sequence[range | slice],
    ) -> None:
        """`wanted` counts cells of the whole. It wraps past a periodic face; past others are 0s."""
        self._ranks, block = ranks, blocks[ranks.index]
        own = tuple(slice(int(along.start), int(along.stop)) for along in wanted)
        self.shape, self._block_shape = shape_of(own), shape_of(block)
        self._in_window: _Pieces = {}
        self._in_block: _Pieces = {}
        for rank, (its_block, its_window) in enumerate(zip(blocks, ranks.gather(own), strict=True)):
            if pairs := _overlaps(own, its_block, whole_shape, periodic):
                self._in_window[rank] = [in_window for in_window, _ in pairs]
            if pairs := _overlaps(its_window, block, whole_shape, periodic):
                self._in_block[rank] = [in_block for _, in_block in pairs]
        self._is_block = own == tuple(block) and set(self._in_block) <= {ranks.index}

    def fetch(self, block_values: NDArray[Any]) -> NDArray[Any]:
        """The window's values."""
        return self._move(block_values, self._in_block, self.shape, self._in_window)

    def add_to_blocks(self, window_values: NDArray[Any]) -> NDArray[Any]:
        """For each cell of the block, the sum over all windows: the adjoint of `fetch`."""
        return self._move(window_values, self._in_window, self._block_shape, self._in_block)

    def _move(
        self, values: NDArray[Any], sources: _Pieces, shape: tuple[int, ...], targets: _Pieces
    ) -> NDArray[Any]:
        if self._is_block:
            return values
        own, result = self._ranks.index, np.zeros(shape + values.shape[3:], values.dtype)
        sends = [
            (rank, np.concatenate([values[box] for box in boxes], axis=None))
            for rank, boxes in sources.items()
            if rank != own
        ]
        come = {
            rank: np.empty(sum(result[box].size for box in boxes), values.dtype)
            for rank, boxes in targets.items()
            if rank != own
        }
        self._ranks.swap(sends, list(come.items()))
        for source, target in zip(sources.get(own, ()), targets.get(own, ()), strict=True):
            result[target] += values[source]
        for rank, packed in come.items():
            start = 0
            for piece in (result[box] for box in targets[rank]):
                piece += packed[start : start + piece.size].reshape(piece.shape)
                start += piece.size
        return result


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(max(along.stop - along.start, 0) for along in box)


def _overlaps(
    window: Box, block: Box, whole_shape: Sequence[int], periodic: Sequence[bool]
) -> list[tuple[Box, Box]]:
    """Where the block and its periodic images meet the window: in the one, and in the other."""
    by_axis = []
    for wanted, held, count, wraps in zip(window, block, whole_shape, periodic, strict=True):
        pairs = []
        for turn in range(wanted.start // count, math.ceil(wanted.stop / count)) if wraps else [0]:
            origin = held.start + turn * count
            low, high = max(wanted.start, origin), min(wanted.stop, held.stop + turn * count)
            if low < high:
                pairs.append([slice(low - start, high - start) for start in (wanted.start, origin)])
        if not pairs:
            return []
        by_axis.append(pairs)
    return [((x[0], y[0], z[0]), (x[1], y[1], z[1])) for x, y, z in itertools.product(*by_axis)]
