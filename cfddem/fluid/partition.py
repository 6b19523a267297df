"""The cells as one block a rank, and what passes between the ranks that hold them."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Wholes
from cfddem.fluid.windows import Box, shape_of
from cfddem.ranks import ALONE, Ranks, runs_of

_THINNEST = 2  # cells of a block across a cut: an inlet's pressure reads two


class Partition:
    """Planes cut the cells into blocks. A rank that is left over is spare: its block is empty."""

    def __init__(
        self,
        whole_shape: Sequence[int],
        periodic: Sequence[bool],
        ranks: Ranks = ALONE,
        cuts: Sequence[Wholes] | None = None,
    ) -> None:
        """`cuts` holds, for each axis, the first cell of each block and then the count of all."""
        self.whole_shape, self.ranks = tuple(whole_shape), ranks
        self.periodic = tuple(bool(wraps) for wraps in periodic)
        self.cuts = cuts or _even_cuts(self.whole_shape, ranks.count)
        self._counts = [len(along) - 1 for along in self.cuts]
        self.cut_axes = [axis for axis in range(3) if self._counts[axis] > 1]
        self.block = self.blocks[ranks.index]
        self.shape = shape_of(self.block)
        self.is_spare = 0 in self.shape
        self.wraps = [
            self.periodic[axis] and self.shape[axis] == self.whole_shape[axis] for axis in range(3)
        ]
        """By axis: whether the block is its own neighbour."""
        self._neighbours = [self._neighbours_along(axis) for axis in range(3)]

    @cached_property
    def blocks(self) -> list[Box]:
        """Of every rank."""
        lines = ([slice(*ends) for ends in itertools.pairwise(at.tolist())] for at in self.cuts)
        blocks = list(itertools.product(*lines))
        return blocks + [(slice(0, 0),) * 3] * (self.ranks.count - len(blocks))

    def reaches(self, axis: int, upper: bool) -> bool:
        """Whether the block lies on this face of the whole."""
        along = self.block[axis]
        is_last = along.stop == self.whole_shape[axis]
        return not self.is_spare and (is_last if upper else along.start == 0)

    def is_bounded(self, axis: int, upper: bool) -> bool:
        """Whether nothing lies beyond this face of the block."""
        return not self.periodic[axis] and self.reaches(axis, upper)

    def others_along(self, axis: int) -> list[int]:
        """The ranks in line with this one: those above it, and then those from the start on."""
        if self.is_spare:
            return []
        count, stride = self._counts[axis], math.prod(self._counts[axis + 1 :])
        own = self.ranks.index // stride % count
        return [self.ranks.index + ((own + n) % count - own) * stride for n in range(1, count)]

    def owners(self, cells: Wholes) -> Wholes:
        """The rank of each cell, by its number in the raveled whole."""
        index = zip(self.cuts, np.unravel_index(cells, self.whole_shape), strict=True)
        blocks = [cuts.searchsorted(at, "right") - 1 for cuts, at in index]
        return np.ravel_multi_index(blocks, self._counts)

    def trade(self, boxes: Sequence[NDArray[Any]], axes: Sequence[int]) -> None:
        """Fill the first ghosts across these axes from the ranks beside, in one round of messages.

        The boxes [..., x, y, z] are alike, with one ghost before the block's cells. Layers go
        whole, so one axis after another fills the edges and corners too.
        """
        sends, receives, ghosts = [], [], []
        for axis in axes:
            for rank, real, _ in self._neighbours[axis]:
                sends.append((rank, np.array([box[real] for box in boxes], order="C")))
            # Reversed, as two blocks in a ring meet twice: what one sent down comes from above.
            for rank, _, ghost in reversed(self._neighbours[axis]):
                receives.append((rank, np.empty_like(sends[-1][1])))
                ghosts.append(ghost)
        if sends:
            self.ranks.swap(sends, receives)
        for ghost, (_, layers) in zip(ghosts, receives, strict=True):
            for box, values in zip(boxes, layers, strict=True):
                box[ghost] = values

    def _neighbours_along(self, axis: int) -> list[tuple[int, tuple[Any, ...], tuple[Any, ...]]]:
        """Below and then above: the rank, the layer that it needs, and the ghosts that it fills."""
        others, count = self.others_along(axis), self.shape[axis]
        return [
            (others[upper - 1], layer(axis, real), layer(axis, ghost))
            for upper, real, ghost in ((False, 1, 0), (True, count, count + 1))
            if others and not self.is_bounded(axis, upper)
        ]


class Enquiry:
    """Standing questions, each to the rank that can answer it. All ranks ask and reply together."""

    def __init__(self, ranks: Ranks, questions: dict[str, NDArray[Any]], to: Wholes) -> None:
        """`questions` has a row for each."""
        self._ranks, self._order = ranks, np.argsort(to, kind="stable")
        self.asked = ranks.send_rows(questions | {"by": np.full(len(to), ranks.index)}, to)
        """The rows that this rank is to answer."""
        self._askers, self._answerers = (
            runs_of(dict(enumerate(np.bincount(each).tolist()))) for each in (self.asked["by"], to)
        )

    def reply(self, answers: NDArray[Any]) -> NDArray[Any]:
        """Give an answer to each row of `asked`, and get one to each of this rank's questions."""
        if self._ranks.is_alone:
            return answers
        own, (come, result) = self._ranks.index, np.empty((2, len(self._order)), answers.dtype)
        if own in self._askers:
            come[self._answerers[own]] = answers[self._askers[own]]
        self._ranks.swap(
            [(rank, answers[rows]) for rank, rows in self._askers.items() if rank != own],
            [(rank, come[rows]) for rank, rows in self._answerers.items() if rank != own],
        )
        result[self._order] = come
        return result


def layer(axis: int, index: int | slice) -> tuple[Any, ...]:
    """Picks this along one of an array's last three axes."""
    return (..., index, *(slice(None),) * (2 - axis))


def _even_cuts(shape: Sequence[int], most_blocks: int) -> list[Wholes]:
    """Those that make the largest block, with its ghosts across the cuts, the smallest."""
    limits = [max(cells // _THINNEST, 1) for cells in shape]

    def cost(counts: tuple[int, ...]) -> tuple[int, ...]:
        sides = [-(-cells // count) for cells, count in zip(shape, counts, strict=True)]
        cells = math.prod(sides)
        ghosts = [2 * cells // side for side, count in zip(sides, counts, strict=True) if count > 1]
        # Rows along z are whole in memory, so that axis is the last to be cut.
        return cells + sum(ghosts), -math.prod(counts), len(ghosts), *counts[::-1]

    choices = (
        (x, y, z)
        for x in range(1, min(limits[0], most_blocks) + 1)
        for y in range(1, min(limits[1], most_blocks // x) + 1)
        for z in range(1, min(limits[2], most_blocks // (x * y)) + 1)
    )
    counts = zip(shape, min(choices, key=cost), strict=True)
    return [cells * np.arange(count + 1) // count for cells, count in counts]
