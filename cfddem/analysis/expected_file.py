"""Expected results on disk: one compressed NumPy archive, without pickle."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cfddem import __version__
from cfddem.analysis.expected import WINDOWS, Expected, Snapshots
from cfddem.analysis.recording import Watch
from cfddem.errors import RunError
from cfddem.output.atomic import replacing

FORMAT = 1


def expected_path(case_file: Path) -> Path:
    return case_file.parent / "expected" / f"{case_file.stem}.npz"


def write_expected(path: Path, expected: Expected) -> None:
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "version": __version__,
        **{f"watch/{name}": array for name, array in vars(expected.watch).items()},
        "monitor_names": list(expected.monitors),
        "monitors": list(expected.monitors.values()),
        "field_names": list(expected.fields),
    }
    for name, snapshots in expected.fields.items():
        arrays |= {f"{name}/{part}": array for part, array in snapshots._asdict().items()}
    try:
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez_compressed(file, **arrays)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error


def read_expected(path: Path) -> Expected:
    """Raises RunError if there is nothing to compare with: that must never count as a pass."""
    remedy = "store them with `cfddem test --update`, once you trust the case's results"
    if not path.exists():
        raise RunError(f"there are no expected results in {path}; {remedy}")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            found = int(archive["format"])
            if found <= FORMAT:
                return _expected(archive)
    except Exception as error:  # zipfile and NumPy raise a dozen kinds, by which byte is wrong
        raise RunError(f"{path} is damaged; restore the expected results, or {remedy}") from error
    raise RunError(f"{path} has format {found}, and this cfddem reads {FORMAT}; upgrade cfddem")


def _expected(archive: Mapping[str, np.ndarray]) -> Expected:
    watch = Watch(*(archive[f"watch/{name}"] for name in ("times", "particles", "cells")))
    fields = {
        name: Snapshots(*(archive[f"{name}/{part}"] for part in Snapshots._fields))
        for name in archive["field_names"].tolist()
    }
    bands = archive["monitors"]
    if bands.shape[1:] != (2, WINDOWS) or not len(bands) or len(watch.times) < 2:
        raise ValueError("there is nothing to compare")
    monitors = dict(zip(archive["monitor_names"].tolist(), bands, strict=True))
    return Expected(watch, fields, monitors)
