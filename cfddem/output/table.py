"""monitors.csv: a table that grows by whole rows, and can be cut back to a checkpoint."""

import csv
import io
import os
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cfddem.errors import InputError
from cfddem.output.atomic import write_at, write_text
from cfddem.output.monitors import Monitors
from cfddem.ranks import ALONE, Ranks
from cfddem.state import State


class MonitorTable:
    """Numbers read back to the same bits. Every rank samples, and the first writes."""

    def __init__(self, path: Path, monitors: Monitors, ranks: Ranks = ALONE) -> None:
        self._path, self._monitors, self._is_first = path, monitors, ranks.is_first
        self._length = self._checksum = 0
        self._columns: list[str] = []

    def write(self, time: float) -> None:
        row = self._monitors.sample(time)
        if not self._is_first:
            return
        self._columns = self._columns or list(row)
        text = _line(row[column] for column in self._columns)
        text = text if self._length else _line(self._columns) + text
        content = text.encode()
        if not self._length:
            write_text(self._path, text)
        else:
            try:
                write_at(self._path, self._length, content)
            except OSError:
                os.truncate(self._path, self._length)  # a full disk may have taken half of the row
                raise
        self._length += len(content)
        self._checksum = zlib.crc32(content, self._checksum)

    def fresh_files(self) -> list[Path]:
        return [self._path] if self._is_first else []

    def state(self) -> State:
        written = {"table_bytes": np.array(self._length), "table_crc32": np.array(self._checksum)}
        return self._monitors.state() | written

    def restore(self, state: State) -> None:
        self._monitors.restore(state)
        if not self._is_first:
            return
        self._length, self._checksum = int(state["table_bytes"]), int(state["table_crc32"])
        os.truncate(self._path, self._length)
        # A table keeps its columns, though a later release may measure more.
        with self._path.open(encoding="utf-8", newline="") as file:
            self._columns = next(csv.reader(file), [])


def check_table(path: Path, state: State) -> None:
    """Refuse to go on with a table that no longer starts with the rows of this state."""
    kept = path.read_bytes()[: int(state["table_bytes"])] if path.is_file() else b""
    if zlib.crc32(kept) != state["table_crc32"]:
        raise InputError(
            f"{path} was changed or removed after the run wrote it, so the run cannot add to it; "
            "put the original back, or go on in a new case with [start]"
        )


def _line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
