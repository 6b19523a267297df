"""Which particles rest on something that cannot give way."""

from collections.abc import Callable

import numpy as np

from cfddem.jit import inlined, kernel
from cfddem.ranks import ALONE, Ranks


def is_supported(
    fixed: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    with_halo: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ranks: Ranks = ALONE,
) -> np.ndarray:
    """Whether a chain of contacts joins each sphere to a fixed one, or to a wall, which is -1.

    The contacts are all those of this rank's spheres. Support passes from one rank to the next in
    each round, until it reaches no new cluster.
    """
    # Node 0 is the ground, and stands for every wall.
    grounded = with_halo(fixed)
    parent = np.append(0, np.where(grounded, 0, np.arange(1, len(grounded) + 1)))
    _join(parent, first, second)
    cluster, is_held = parent[1:], np.arange(len(parent)) == 0
    while True:
        supported = is_held[cluster[: len(fixed)]]
        reached = cluster[len(fixed) :][with_halo(supported)[len(fixed) :]]
        if not ranks.any(not is_held[reached].all()):
            return supported
        is_held[reached] = True


@kernel
def _join(parent: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Union and find. Afterwards each node's parent is the lowest node of its cluster."""
    for contact in range(len(first)):
        one, other = _root(parent, first[contact] + 1), _root(parent, second[contact] + 1)
        parent[max(one, other)] = min(one, other)
    for node in range(len(parent)):
        parent[node] = parent[parent[node]]


@inlined
def _root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
