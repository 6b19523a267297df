"""The output directory: what a run may write there, and what it may remove."""

import io
import json
import re
import shutil
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Self

import tomli_w
from filelock import FileLock, Timeout

from cfddem.case.load import CASE_FILE, entries, load_case
from cfddem.case.mistakes import dotted
from cfddem.case.schema import Case
from cfddem.case.text import read_bytes
from cfddem.errors import InputError
from cfddem.output.atomic import PARTIAL, PARTIAL_SUFFIX, replacing, sync
from cfddem.output.checkpoints import CHECKPOINTS, Checkpoint, checkpoint_files
from cfddem.output.paraview import paraview_script
from cfddem.output.vtk_files import PIECE

MONITORS_FILE = "monitors.csv"
SUMMARY_FILE = "summary.json"
VIEW_FILE = "view.py"
LOCK_FILE = ".lock"
INPUTS = "inputs"
CASE_HEADER = "# The case as cfddem ran it, with every default and automatic choice filled in.\n"

_SERIES = ("particles", "contacts", "bonds", "gas", "walls", "surface")
_MEANS = ("averages", "profiles")
_SUBDIRECTORIES = (*_SERIES, *_MEANS, INPUTS, CHECKPOINTS)
# All that a run writes, and so all that --overwrite removes. It goes in this order, so that what
# is left at any moment claims nothing that is gone.
_WRITTEN = [
    re.escape(SUMMARY_FILE),
    rf"{CHECKPOINTS}/checkpoint_\d{{6,}}\.npz",
    *(rf"{name}\.pvd" for name in _SERIES),
    *(rf"{name}/{name}_\d{{6,}}(\.p?vt[pr]|/{PIECE})" for name in _SERIES),
    rf"averages/[^/.]+(\.p?vtr|/{PIECE})|profiles/[^/.]+\.csv",
    *map(re.escape, (MONITORS_FILE, VIEW_FILE, CASE_FILE)),
    rf"{INPUTS}/(start|gas\.initial|[a-z_]+\.\d+)(\.[^.]+)?",
]
_IS_WRITTEN = [re.compile(rf"({name})({PARTIAL})?") for name in _WRITTEN]
_MOST_BYTES_HELD = 1 << 26
_ELSEWHERE = "choose another directory with --output"


class OutputDirectory:
    """Entering only checks that the run may write there; `start` is the first to change it.

    Of several ranks, only the first does either.
    """

    def __init__(self, path: Path, case: Case, overwrite: bool, resume: bool = False) -> None:
        self.path, self._case = path, case
        self._overwrite, self._resume = overwrite, resume
        # The operating system's lock, which ends with the process however that ends.
        self._lock = FileLock(path / LOCK_FILE, timeout=0)

    def __enter__(self) -> Self:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, so it cannot hold the output; {_ELSEWHERE}")
        if self._holds_a_users_case():
            raise InputError(
                f"{self.path} holds a case, which the output would replace; {_ELSEWHERE}"
            )
        if _earlier_files(self.path):
            with self._refusing_failures():
                self._claim(self._overwrite or self._resume)
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def stored_case(self) -> Case | None:
        """The case of the run that wrote here, if one got as far as storing it."""
        if (self.path / CASE_FILE).is_file():
            return load_case(self.path)
        if checkpoint_files(self.path):
            raise InputError(
                f"cannot resume {self.path}: its {CASE_FILE} is gone; put it back, or go on in a "
                "new case with [start]"
            )
        return None

    def is_finished(self) -> bool:
        with suppress(OSError, ValueError, KeyError):
            return json.loads((self.path / SUMMARY_FILE).read_bytes())["status"] == "finished"
        return False

    def start(self, case: Case, resumed: Checkpoint | None = None) -> None:
        """Remove what does not lead to `resumed`, and store the case with the files it names."""
        keys = case.model_dump(mode="json", exclude_none=True)
        sources = {}
        for key, table in entries(keys, "file"):
            source = Path(table["file"])
            table["file"] = f"{INPUTS}/{dotted(key)}{source.suffix}"
            sources[self.path / table["file"]] = source
        texts = {CASE_FILE: f"{CASE_HEADER}\n{_toml_text(keys)}", VIEW_FILE: paraview_script(case)}
        with self._refusing_failures(), ExitStack() as held:
            self.path.mkdir(parents=True, exist_ok=True)
            # The inputs are read first, since they may be in the earlier output.
            files = {
                file: held.enter_context(self._copy_of(source)) for file, source in sources.items()
            }
            files |= {self.path / name: io.BytesIO(text.encode()) for name, text in texts.items()}
            if not self._lock.is_locked:  # it was empty, but another run may have come since
                self._claim(self._overwrite)
            if resumed:
                _remove(self.path, self._files_after(resumed))
            else:
                spared = files if self._resume else {}
                _remove(
                    self.path, [file for file in _earlier_files(self.path) if file not in spared]
                )
            for file, content in files.items():
                file.parent.mkdir(exist_ok=True)
                _write_for_good(file, content)

    def write_summary(self, summary: dict[str, Any]) -> None:
        sync(*_earlier_files(self.path, _MEANS))
        text = json.dumps(summary, indent=2) + "\n"
        _write_for_good(self.path / SUMMARY_FILE, io.BytesIO(text.encode()))

    @contextmanager
    def _copy_of(self, source: Path) -> Iterator[IO[bytes]]:
        """On the disk if it is large, as the checkpoint of a [start] may be."""
        with SpooledTemporaryFile(_MOST_BYTES_HELD, dir=str(self.path)) as copy:
            with source.open("rb") as file:
                shutil.copyfileobj(file, copy)
            copy.seek(0)
            yield copy

    def _claim(self, may_hold_output: bool) -> None:
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"another run is writing to {self.path}; wait for it, stop it, or {_ELSEWHERE}"
            ) from None
        if not may_hold_output and _earlier_files(self.path):
            self._lock.release()
            raise InputError(
                f"{self.path} holds the output of an earlier run; go on with --resume, replace it "
                f"with --overwrite, or {_ELSEWHERE}"
            )

    @contextmanager
    def _refusing_failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot write to {self.path}: {error.strerror}; {_ELSEWHERE}"
            ) from None

    def _holds_a_users_case(self) -> bool:
        present, running = self.path / CASE_FILE, self._case.file
        if not present.is_file():
            return False
        if running and running.resolve() == present.resolve() and not self._resume:
            return True
        return not read_bytes(present).startswith(CASE_HEADER.rstrip().encode())

    def _files_after(self, resumed: Checkpoint) -> list[Path]:
        """Those that no record cuts back by itself."""
        checkpoints = checkpoint_files(self.path)
        later = checkpoints[: checkpoints.index(resumed.path)]
        partial = [file for file in _earlier_files(self.path) if file.suffix == PARTIAL_SUFFIX]
        return [self.path / SUMMARY_FILE, *later, *_earlier_files(self.path, _MEANS), *partial]


def clear(path: Path) -> None:
    """Remove what a run wrote in a directory, and nothing else."""
    _remove(path, _earlier_files(path))


def _earlier_files(path: Path, folders: Iterable[str] = (".", *_SUBDIRECTORIES)) -> list[Path]:
    patterns = [f"{folder}/{end}" for folder in folders for end in ("*", "*/piece_*")]
    names = [file.relative_to(path).as_posix() for each in patterns for file in path.glob(each)]
    means = _stored_means(path)
    names = [name for name in names if not name.startswith(_MEANS) or name.startswith(means)]
    return [path / name for kind in _IS_WRITTEN for name in names if kind.fullmatch(name)]


def _stored_means(path: Path) -> tuple[str, ...]:
    """How their paths start. A user names them, so only the stored case tells them from others."""
    try:
        output = tomllib.loads((path / CASE_FILE).read_text(encoding="utf-8")).get("output", {})
    except (OSError, ValueError):
        return ()
    return tuple(
        f"{folder}/{table.get('name')}{end}"
        for folder in _MEANS
        for table in output.get(folder, ())
        for end in "./"
    )


def _remove(path: Path, files: list[Path]) -> None:
    for file in files:
        file.unlink(missing_ok=True)
    folders = {path / above for file in files for above in file.relative_to(path).parents}
    for folder in sorted(folders - {path}, reverse=True):
        with suppress(OSError):  # it holds more
            folder.rmdir()


def _write_for_good(path: Path, content: IO[bytes]) -> None:
    with replacing(path, durable=True) as partial, partial.open("wb") as file:
        shutil.copyfileobj(content, file)


def _toml_text(keys: dict[str, Any]) -> str:
    """Fit to edit: a vector on one line, and no `walls = []` to clash with a new [[walls]]."""
    text = re.sub(r"^\w+ = \[\]\n", "", tomli_w.dumps(keys), flags=re.M)
    flat_list = r"\[\n((?: +[^\[\]{}\n]+,\n)+) *\]"
    return re.sub(
        flat_list, lambda found: "[" + re.sub(r"\n +", " ", found[1]).strip()[:-1] + "]", text
    )
