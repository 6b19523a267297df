"""What this machine offers a run."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def machine_memory(root: Path = Path("/")) -> float:
    """In bytes, within a container's or a batch job's limit; infinite where nothing tells."""
    try:
        physical: float = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        physical = math.inf
    return min([physical, *_control_group_limits(root)])


def usable_cores() -> set[int]:
    """Those that this process may use, which a batch system or a launcher limits."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))


def free_disk(directory: Path) -> float:
    """In bytes; infinite where the system does not tell."""
    try:
        return shutil.disk_usage(directory).free
    except OSError:
        return math.inf


def _control_group_limits(root: Path) -> Iterator[int]:
    """Of this process's groups and those above them, in either version of Linux's cgroups."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        group = Path(path.lstrip("/"))
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # absent, or "max"
                yield int((root / "sys/fs/cgroup" / controllers / level / name).read_text())
