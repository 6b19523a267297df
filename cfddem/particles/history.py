"""Carry what contacts remember from one pair list to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Indices, Wholes, signed
from cfddem.jit import kernel
from cfddem.particles.lane_memory import width_of, words_in_four
from cfddem.particles.layout import PairList
from cfddem.particles.shortlist import Shortlist
from cfddem.ranks import Table


class Contacts(NamedTuple):
    """The pairs that touch, apart from any list."""

    first: Wholes  # a particle
    second: Wholes  # a particle, or a wall: see `cfddem.particles.ghosts.wall_body`
    memory: NDArray[Any]  # [plane, contact, 4]
    facing: Floats  # the normal of each contact with a wall, in their order

    @classmethod
    def none(cls) -> Self:
        nobody = np.zeros(0, np.int64)
        return cls(nobody, nobody, np.zeros((1, 0, 4)), np.zeros((0, 3)))

    def stored_as(self, whole: Any, real: Any) -> Self:
        first, second = (np.ascontiguousarray(side, whole) for side in self[:2])
        return type(self)(first, second, np.ascontiguousarray(self.memory, real), self.facing)

    def renamed(self, name_of: Callable[[Wholes], Wholes]) -> Self:
        """A contact goes if one of its particles gets a negative name."""
        on_wall, first = self.second < 0, name_of(self.first)
        second = name_of(np.where(on_wall, self.first, self.second))
        kept = (first >= 0) & (second >= 0)
        second, facing = np.where(on_wall, self.second, second), self.facing[kept[on_wall]]
        return type(self)(first[kept], second[kept], self.memory.compress(kept, axis=1), facing)

    def joined(self, other: Self) -> Self:
        axes = zip(self, other, (0, 0, 1, 0), strict=True)
        return type(self)(*(np.concatenate([ours, theirs], axis) for ours, theirs, axis in axes))

    def table(self, rows: Wholes) -> Table:
        """These contacts, with a row for each in every column."""
        second, facing = self.second[rows], np.zeros((len(rows), 3))
        facing[second < 0] = self.facing[
            np.flatnonzero(self.second < 0).searchsorted(rows[second < 0])
        ]
        memory = self.memory[:, rows].swapaxes(0, 1)
        return {"first": self.first[rows], "second": second, "memory": memory, "facing": facing}

    @classmethod
    def from_table(cls, table: Table) -> Self:
        first, second, memory, facing = (table[name] for name in cls._fields)
        return cls(first, second, memory.swapaxes(0, 1), facing[second < 0])


class Touching(NamedTuple):
    """The pairs that touched when forces were last found."""

    first: Indices  # rows
    second: Indices
    place: Indices  # of its memory, which lies in the same segment as the pair


@kernel
def touching_pairs(
    shortlist: Shortlist, segments: NDArray[Any], width: int, words: int
) -> tuple[Indices, Indices, Indices]:
    """The fields of `Touching`. A row of positions takes `words` words."""
    room, count = shortlist.counts.sum() + 1, 0
    first, second = np.empty(room, np.uint32), np.empty(room, np.uint32)
    place = np.empty(room, np.uint32)
    for index, segment in enumerate(segments):
        skipped = segment.start - count
        for entry in range(segment.start, segment.start + shortlist.counts[index]):
            first[count] = shortlist.first[entry] // np.uint32(words)
            second[count] = shortlist.second[entry] // np.uint32(words)
            place[count] = skipped + count
            count += shortlist.touching[entry // width] >> entry % width & 1
    return first[:count], second[:count], place[:count]


@kernel
def recall(
    contacts: Contacts, pairs: PairList, body: Wholes, row_of: Indices, shortlist: Shortlist
) -> Wholes:
    """Make a shortlist of these contacts, to be sifted before use. Return each one's place in the
    pair list, or -1 if it has none.

    `body` names each row's particle or wall, as `contacts` does, and `row_of` is its inverse.
    """
    memory = shortlist.memory
    width, words = width_of(memory), words_in_four(memory)
    latest = np.full(len(body), -1, np.int32)  # a linked list for each row
    partners = np.zeros(len(body), np.int64)  # a bit for each partner's name, modulo 64
    earlier, places = np.empty(len(contacts.first), np.int32), np.full(len(contacts.first), -1)
    for contact in range(len(contacts.first)):
        first, second = contacts.first[contact], contacts.second[contact]
        lower, higher = min(first, second), max(first, second)
        row = row_of[np.uint64(higher)]
        earlier[contact], latest[row] = latest[row], contact
        partners[row] |= 1 << (lower & 63)
        if lower >= 0:
            partners[row_of[np.uint64(lower)]] |= 1 << (higher & 63)
    shortlist.chosen.fill(0)
    for index, segment in enumerate(pairs.segments):
        entry = segment.start
        for pair in range(np.uint64(segment.start), np.uint64(segment.start + segment.count)):
            row, other = pairs.first[pair], pairs.second[pair]
            if not partners[row] >> (body[other] & 63) & 1:
                continue
            first, second = body[row], body[other]
            contact = latest[row if first > second else other]
            while contact >= 0 and (
                contacts.first[contact] + contacts.second[contact] != first + second
            ):
                contact = earlier[contact]
            if contact >= 0:
                places[contact] = place = signed(pair)
                shortlist.chosen[place // width] |= 1 << place % width
                shortlist.first[entry], shortlist.second[entry] = words * row, words * other
                sign = 1.0 if contacts.first[contact] == first else -1.0
                for plane in range(len(memory) // 4):
                    for column in range(4):
                        known = plane < len(contacts.memory)
                        value = contacts.memory[plane, contact, column] if known else 0.0
                        memory[4 * plane + column, entry] = sign * value if column < 3 else value
                entry += 1
        shortlist.counts[index] = entry - segment.start
    shortlist.touching.fill(2**width - 1)
    return places
