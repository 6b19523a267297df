"""A time series of VTK data sets: one file a frame, and a .pvd index that ParaView opens."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cfddem.output.atomic import write_at, write_text
from cfddem.output.vtk_files import DataSet, joining_file, remove_dataset, write_shared
from cfddem.ranks import ALONE, Ranks
from cfddem.state import State

# The index keeps blank lines for the frames to come, and doubles when they run out. So listing a
# frame is one small write, which neither grows the file nor crosses a sector of the disk.
LINE = 128  # bytes
FEWEST_LINES = 16
_HEAD = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>'
_FOOT = "</Collection>\n</VTKFile>\n"


class Series:
    """Writes `NAME/NAME_000000.vtp` and so on, and lists a frame in `NAME.pvd` once it is whole.

    Each rank's `dataset` is its piece, unless it `is_whole`: then only the first rank's is written.
    A frame whose `version` equals that of the frame before is listed with that frame's file.
    """

    def __init__(
        self,
        directory: Path,
        name: str,
        suffix: str,
        dataset: Callable[[float], DataSet],
        ranks: Ranks = ALONE,
        *,
        is_whole: bool = False,
        version: Callable[[float], object] | None = None,
    ) -> None:
        self._directory, self._name, self._suffix, self._dataset = directory, name, suffix, dataset
        self._index = directory / f"{name}.pvd"
        self._is_first, self._is_whole, self._version = ranks.is_first, is_whole, version
        self._writers = ALONE if is_whole else ranks
        self._times: list[float] = []
        self._numbers: list[int] = []  # of each frame's file
        self._in_pieces: list[bool] = []  # a run may have been resumed on other ranks
        self._fresh: list[Path] = []
        self._lines = 0

    def write(self, time: float) -> None:
        frame = len(self._times)
        if not self._repeats(time):
            data = self._dataset(time)
            if self._is_first or not self._is_whole:
                self._fresh += write_shared(
                    self._directory / self._file(frame), data, self._writers
                )
        self._add(time, not self._writers.is_alone)
        if not self._is_first:
            return
        if frame < self._lines:
            write_at(self._index, LINE * (1 + frame), self._entry(frame).encode())
        else:
            self._write_index()

    def fresh_files(self) -> list[Path]:
        fresh, self._fresh = self._fresh, []
        return [*fresh, self._index] if self._is_first else fresh

    def state(self) -> State:
        pieces = {"in_pieces": np.array(self._in_pieces)} if any(self._in_pieces) else {}
        return {"times": np.array(self._times), **pieces}

    def restore(self, state: State) -> None:
        self._times, self._numbers, self._in_pieces, self._fresh = [], [], [], []
        in_pieces = state.get("in_pieces", np.zeros(len(state["times"]), bool))
        for time, is_in_pieces in zip(state["times"].tolist(), in_pieces.tolist(), strict=True):
            self._add(time, is_in_pieces)
        if self._is_first:
            self._write_index()
            self._remove_later_frames()

    def _remove_later_frames(self) -> None:
        stems = {path.stem for path in self._directory.glob(f"{self._name}/*")}
        for found in filter(None, map(re.compile(rf"{self._name}_(\d+)").fullmatch, stems)):
            if int(found[1]) >= len(self._times):
                remove_dataset(self._directory / self._file(int(found[1])))

    def _repeats(self, time: float) -> bool:
        if not (self._version and self._times):
            return False
        return self._version(time) == self._version(self._times[-1])

    def _add(self, time: float, is_in_pieces: bool) -> None:
        self._numbers.append(self._numbers[-1] if self._repeats(time) else len(self._times))
        self._times.append(time)
        self._in_pieces.append(is_in_pieces)

    def _file(self, number: int) -> Path:
        return Path(self._name, f"{self._name}_{number:06d}.{self._suffix}")

    def _entry(self, frame: int) -> str:
        file = self._file(self._numbers[frame])
        file = joining_file(file) if self._in_pieces[frame] else file
        return _line(f'<DataSet timestep="{self._times[frame]!r}" file="{file.as_posix()}"/>')

    def _write_index(self) -> None:
        count = len(self._times)
        self._lines = max(FEWEST_LINES, 1 << (count - 1).bit_length())
        entries = "".join(map(self._entry, range(count))) + _line("") * (self._lines - count)
        write_text(self._index, _line(_HEAD) + entries + _FOOT)


def _line(text: str) -> str:
    assert len(text) < LINE
    return text.ljust(LINE - 1) + "\n"
