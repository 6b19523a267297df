"""Checkpoints: named arrays in a NumPy archive, with a version and a checksum for each."""

import json
import logging
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cfddem.case.schema import Case
from cfddem.errors import InputError
from cfddem.output.archive import map_archive, send_parts, verify_archive, write_archive
from cfddem.output.atomic import replacing
from cfddem.output.schedule import Stop
from cfddem.ranks import Ranks
from cfddem.state import State

CHECKPOINTS = "checkpoints"
FORMAT = 1
KEPT = 2


class DamagedError(InputError):
    """A file is not a whole checkpoint."""


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    case: dict[str, Any]  # as it ran; plain data, which a later schema need not accept
    heading: Stop  # what its latest step was aimed at
    state: State

    @property
    def time(self) -> float:
        return float(self.state["simulation/time"])


class Checkpoints:
    """Writes a run's checkpoints. It keeps the newest two, and one that can be extended."""

    def __init__(
        self, output: Path, case: Case, release: str, resumed: Checkpoint | None, ranks: Ranks
    ) -> None:
        self._output, self._release, self._ranks = output, release, ranks
        self._case = case.model_dump(mode="json", exclude_none=True)
        self._number = _number(resumed.path) + 1 if resumed else 0
        self._on_schedule = resumed.path if resumed and resumed.heading.due else None
        if resumed and not self._on_schedule and ranks.is_first:
            self._on_schedule = checkpoint_files(output)[-1]  # it was spared, so it is the oldest

    def write(self, state: State, heading: Stop) -> None:
        if not self._ranks.is_first:
            send_parts(state.values(), self._ranks)
            return
        header = {"cfddem": self._release, "arrays": len(state), "heading": heading}
        arrays: dict[str, Any] = state | {
            "format": np.array(FORMAT),
            "header": np.array(json.dumps(header | {"case": self._case})),
        }
        path = self._output / CHECKPOINTS / f"checkpoint_{self._number:06d}.npz"
        path.parent.mkdir(exist_ok=True)
        with replacing(path, durable=True) as partial, partial.open("wb") as file:
            write_archive(file, arrays, self._ranks)
        self._number += 1
        if heading.due:
            self._on_schedule = path
        for old in checkpoint_files(self._output)[KEPT:]:
            if old != self._on_schedule:
                old.unlink()


def checkpoint_files(output: Path) -> list[Path]:
    """Newest first."""
    files = output.glob(f"{CHECKPOINTS}/*")
    ours = [file for file in files if re.fullmatch(r"checkpoint_\d{6,}\.npz", file.name)]
    return sorted(ours, key=_number, reverse=True)


def whole_checkpoints(output: Path) -> Iterator[Checkpoint]:
    """Newest first. A damaged one is passed over with a warning."""
    for path in checkpoint_files(output):
        try:
            yield read_checkpoint(path)
        except DamagedError as error:
            logging.getLogger("cfddem").warning("Warning: %s, and is passed over", error)


def to_restore(find: Callable[[], Checkpoint | None], ranks: Ranks) -> Checkpoint | None:
    """What the first rank finds, and so verifies. A run alone gets arrays that it may keep."""
    found = find() if ranks.is_first else None
    if not (path := ranks.from_first(found and found.path)):
        return None
    checkpoint = found or read_checkpoint(path, is_verified=True)
    if not ranks.is_alone:
        return checkpoint
    with np.load(path) as arrays:  # copying the map would take twice the memory
        return replace(checkpoint, state={name: arrays[name] for name in checkpoint.state})


def read_checkpoint(path: Path, is_verified: bool = False) -> Checkpoint:
    """Its arrays are a read-only memory map."""
    try:
        if not is_verified:
            verify_archive(path)
        state = map_archive(path)
        _refuse_newer(path, int(state.pop("format")))
        header = json.loads(str(state.pop("header")))
        if len(state) != header["arrays"]:
            raise zipfile.BadZipFile("arrays are missing")
        time, due = header["heading"]
        return Checkpoint(path, header["case"], Stop(time, tuple(due)), state)
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds, by which byte is wrong
        raise DamagedError(f"{path} is not a whole checkpoint ({error})") from None


def _refuse_newer(path: Path, version: int) -> None:
    if version > FORMAT:
        raise InputError(
            f"{path} has checkpoint format {version}: a newer cfddem wrote it, and this one reads "
            f"format {FORMAT}; upgrade cfddem"
        )


def _number(path: Path) -> int:
    return int(path.stem.rpartition("_")[2])
