"""The event queue: a knockout tournament of the particles, which the earliest event wins.

Node n has the children 2n and 2n + 1, the root is node 1, and the particles are the leaves. A new
time replays only the matches on the way up, so it costs O(log n), with no branch to mispredict.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import signed, smaller
from cfddem.jit import inlined
from cfddem.particles.hard.world import aligned_records, unsigned
from cfddem.particles.lane_memory import prefetch

Calendar = NDArray[Any]
_NODE = np.dtype([("time", "f8"), ("winner", "i8")], align=True)
_GROUPS = 32  # at least
_CACHED_NODES = 2048  # the top of the tree is always in use


def empty_calendar(count: int) -> Calendar:
    calendar = aligned_records(2 * max(count, 1), _NODE)
    calendar["time"] = np.inf
    return calendar


@inlined
def enter(calendar: Calendar, particle: int, time: float) -> None:
    """Replace the particle's entry."""
    node = len(calendar) // 2 + particle
    calendar[unsigned(node)]["time"], calendar[unsigned(node)]["winner"] = time, particle
    while node > 1:
        rival = calendar[unsigned(node ^ 1)]["time"]
        winner = calendar[unsigned(node ^ (rival < time))]["winner"]
        node, time = node >> 1, smaller(rival, time)
        calendar[unsigned(node)]["time"], calendar[unsigned(node)]["winner"] = time, winner


@inlined
def earliest(calendar: Calendar) -> tuple[int, float]:
    return signed(calendar[1]["winner"]), calendar[1]["time"]


@inlined
def earliest_in_group(calendar: Calendar, particle: int) -> int:
    """The groups are branches of the tree. Each has its turn about once in so many events."""
    node = len(calendar) // 2 + particle
    while node >= 2 * _GROUPS:
        node >>= 1
    return signed(calendar[unsigned(node)]["winner"])


@inlined
def fetch_matches(calendar: Calendar, particle: int) -> None:
    node = len(calendar) // 2 + particle
    while node > _CACHED_NODES:
        prefetch(calendar, 2 * node)
        node >>= 1
