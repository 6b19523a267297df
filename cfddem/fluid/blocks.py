"""The work of a kernel as blocks of consecutive nodes, and their sharing among threads.

The grid alone fixes the blocks, and each writes only its own nodes, so the threads cannot change
a bit. They are Python's, since kernels release the interpreter's lock, and cost no compilation.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cfddem import jit
from cfddem.fluid.grid import Mask

# Rows of (start, stop). Unsigned: a signed index is checked for wrapping, which stops vectorising.
Blocks: TypeAlias = NDArray[np.uint64]

BLOCK = 512  # nodes that pass through every direction's loop while they are in the cache
_SHORTEST_GAP = 16  # fewer unwanted nodes are quicker to work through than to skip
_LEAST_SHARE = 48  # blocks, for which it pays to wake a thread


def blocks_over(wanted: Mask) -> Blocks:
    """Blocks that hold every wanted node, and few others."""
    starts, stops = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(-1, 2).T
    apart = starts[1:] - stops[:-1] >= _SHORTEST_GAP
    runs = zip([*starts[:1], *starts[1:][apart]], [*stops[:-1][apart], *stops[-1:]], strict=True)
    blocks = [
        (at, min(at + BLOCK, stop)) for start, stop in runs for at in range(start, stop, BLOCK)
    ]
    return np.array(blocks, np.uint64).reshape(-1, 2)


def share_out(
    work: Callable[..., None], items: Any, *arguments: Any, least: int = _LEAST_SHARE
) -> None:
    """Call `work(share, *arguments)` on slices of `items`, a thread each, of at least `least`."""
    count = len(items)
    threads = min(count // least, jit.thread_count()) if count >= 2 * least else 1
    if threads == 1:  # a small grid's step is mostly such calls
        work(items, *arguments)
        return
    own, *others = (
        items[count * n // threads : count * (n + 1) // threads] for n in range(threads)
    )
    running = [_pool().submit(work, share, *arguments) for share in others]
    work(own, *arguments)
    for each in running:
        each.result()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(jit.thread_limit())


if hasattr(os, "register_at_fork"):  # a child process inherits no threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
