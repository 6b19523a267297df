"""Files that are either whole or absent, whenever the run is stopped."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_SUFFIX = ".partial"
PARTIAL = r"(\.\d+)?\.partial"  # a pattern for what a scratch file adds to its name


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Give a scratch path to write to, which takes the place of `path` in one step on success.

    A `durable` file is whole or absent after a power cut too. Processes that write the same file,
    as any command but `run` does under mpiexec, each have their own scratch path.
    """
    partial = path.with_name(f"{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        yield partial
        if durable:
            sync(partial)
        partial.replace(path)
        if durable:
            sync(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_bytes(text.encode())


def sync(*paths: Path) -> None:
    """Wait until these files, and their names in their directories, would outlast a power cut."""
    is_posix = os.name == "posix"  # elsewhere a directory cannot be opened
    directories = {path.parent for path in paths} if is_posix else ()
    for path in (*paths, *directories):
        descriptor = os.open(path, os.O_RDONLY if is_posix else os.O_RDWR)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # the file system has nothing to wait for
                raise
        finally:
            os.close(descriptor)


def write_at(path: Path, offset: int, content: bytes) -> None:
    """Write into an existing file in one system call, so that a kill does not split it."""
    with path.open("r+b", buffering=0) as file:
        file.seek(offset)
        if file.write(content) != len(content):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
