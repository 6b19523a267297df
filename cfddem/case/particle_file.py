"""The particles of a file. A long one is never held whole, but read again a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np

from cfddem.case.table_file import Layout, read_pieces
from cfddem.case.text import digest
from cfddem.errors import InputError
from cfddem.ranks import joined

_LAYOUTS = {
    2: Layout("particle", "x,y,diameter", (("x",), ("y",), ("diameter", "radius"))),
    3: Layout("particle", "x,y,z,diameter", (("x",), ("y",), ("z",), ("diameter", "radius"))),
}
_ALL = slice(None)


@dataclass(frozen=True)
class ParticleTable:
    """Some rows of a file, in SI units. The arrays may be shared, and so are read-only."""

    position: np.ndarray
    diameter: np.ndarray
    velocity: np.ndarray
    angular_velocity: np.ndarray
    line: np.ndarray  # where each particle stands in the file, counting from 1

    def __post_init__(self) -> None:
        for column in self.columns().values():
            column.flags.writeable = False

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    def columns(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class ParticleFile:
    """What a plan needs to know of the particles, and the way to the rows themselves."""

    def __init__(self, path: Path, dimensions: int) -> None:
        self.path, self._dimensions = path, dimensions
        self.count, self.smallest, self.largest, self.fastest = 0, np.inf, 0.0, 0.0
        self.low, self.high = np.full(3, np.inf), np.full(3, -np.inf)  # of the centres
        self._sums, medians = np.zeros(3), []
        for table in self._read():
            diameter, position = table.diameter, table.position
            if diameter.max() > self.largest:
                self.largest = float(diameter.max())
                self.line_of_largest = int(table.line[diameter.argmax()])
            self.smallest = min(self.smallest, float(diameter.min()))
            self.fastest = max(self.fastest, float(np.linalg.norm(table.velocity, axis=1).max()))
            self.low = np.minimum(self.low, position.min(axis=0))
            self.high = np.maximum(self.high, position.max(axis=0))
            self.count, self.last_line = self.count + len(diameter), int(table.line[-1])
            with np.errstate(over="ignore"):  # the plan refuses such sizes
                self._sums += [(diameter**power).sum() for power in (1, 2, 3)]
            medians.append(np.median(diameter))
        self.typical_diameter = float(np.median(medians))
        self._whole = table if len(medians) == 1 else None

    def mean(self, power: int = 1) -> float:
        """Of the diameter, its square or its cube."""
        return float(self._sums[power - 1] / self.count)

    def pieces(self, rows: slice = _ALL) -> Iterator[ParticleTable]:
        """There is at least one, and they may be empty."""
        start, stop, _ = rows.indices(self.count)
        for table in [self._whole] if self._whole else self._read():
            count = len(table.line)
            if start < count or stop <= count:
                yield table[max(start, 0) : stop]
            start, stop = start - count, stop - count
            if stop <= 0:
                return

    def rows(self, rows: slice = _ALL) -> ParticleTable:
        return ParticleTable(**joined([table.columns() for table in self.pieces(rows)]))

    def _read(self) -> Iterator[ParticleTable]:
        plane: dict[str, float] = {}
        for line, values, ignored in read_pieces(self.path, _LAYOUTS[self._dimensions]):
            self.ignored_columns = ignored
            if self._dimensions == 2:
                plane = plane or _plane_of(values)
                _require_plane(self.path, line, values, plane)
            position, velocity, spin = (
                np.column_stack([values.get(prefix + axis, np.zeros(len(line))) for axis in "xyz"])
                for prefix in ("", "v", "w")
            )
            yield ParticleTable(position, _diameter(self.path, line, values), velocity, spin, line)


def read_particle_file(path: Path, dimensions: int = 3) -> ParticleFile:
    """Read x, y, z, diameter (or radius) and the optional vx ... wz, once for each content."""
    return _remembered(path, dimensions, digest(path))


@lru_cache(maxsize=16)
def _remembered(path: Path, dimensions: int, _version: bytes) -> ParticleFile:
    return ParticleFile(path, dimensions)


def _diameter(path: Path, line: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
    given = "diameter" if "diameter" in values else "radius"
    if (wrong := np.flatnonzero(values[given] <= 0)).size:
        raise InputError(
            f"{path}, line {line[wrong[0]]}: the {given} is {values[given][wrong[0]]:g} m. "
            "Give a positive size."
        )
    diameter = values["diameter"] if given == "diameter" else 2 * values["radius"]
    radius = values.get("radius", diameter / 2)
    # Both may have been rounded for printing.
    if (wrong := np.flatnonzero(abs(2 * radius - diameter) > 0.01 * diameter)).size:
        raise InputError(
            f"{path}, line {line[wrong[0]]}: the radius {radius[wrong[0]]:g} m is not half the "
            f"diameter {diameter[wrong[0]]:g} m. Remove or rename one of the two columns."
        )
    return diameter


def _plane_of(values: dict[str, np.ndarray]) -> dict[str, float]:
    """What disks must have in those columns that lead out of their plane."""
    given = [name for name in ("z", "vz", "wx", "wy") if name in values]
    return {name: values[name][0] if name == "z" else 0.0 for name in given}


def _require_plane(
    path: Path, line: np.ndarray, values: dict[str, np.ndarray], plane: dict[str, float]
) -> None:
    for name, allowed in plane.items():
        if (wrong := np.flatnonzero(values[name] != allowed)).size:
            raise InputError(
                f"{path}, line {line[wrong[0]]}: {name} is {values[name][wrong[0]]:g}, but with "
                f"domain.dimensions = 2 the disks keep to the x-y plane. Make it {allowed:g} in "
                "every row, or remove the column."
            )
