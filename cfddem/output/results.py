"""An output directory, read back as NumPy arrays."""

import csv
import json
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import vtk_to_numpy

from cfddem.arithmetic import Floats
from cfddem.case.columns import Upright
from cfddem.case.load import CASE_FILE, load_case
from cfddem.case.schema import Case
from cfddem.case.text import read_text
from cfddem.case.vtk_file import arrays_of, damaged, read_dataset, read_grid
from cfddem.errors import InputError
from cfddem.output.datasets import BOND_ARRAYS, CONTACT_ARRAYS, GAS_ARRAYS, PARTICLE_ARRAYS
from cfddem.output.directory import CASE_HEADER, MONITORS_FILE, SUMMARY_FILE
from cfddem.output.surface import SURFACE_FIELDS, SurfaceView
from cfddem.output.views import GasView, ParticleView, view_particles
from cfddem.particles.spheres import BondForces, ContactForces
from cfddem.ranks import rows_of

_SERIES = ("particles", "contacts", "bonds", "gas", "walls")


class WallView(NamedTuple):
    points: Floats
    triangles: NDArray[np.int64]  # three rows of `points` each
    wall: NDArray[np.int64]  # for each triangle, a place in `names`
    names: list[str]


class Result:
    """The output of a run, as far as it had got when this was made. Frames are read on demand."""

    def __init__(self, output: Path) -> None:
        self.output = output
        # The summary comes first: if it says "finished", all that is read after it is complete.
        self.summary: dict[str, Any] = _read_summary(output / SUMMARY_FILE)
        self.monitors = _read_table(output / MONITORS_FILE)
        self.profiles = {
            path.stem: _read_table(path) for path in sorted(output.glob("profiles/*.csv"))
        }
        indexes = {name: output / f"{name}.pvd" for name in _SERIES}
        self._frames = {name: _read_index(path) for name, path in indexes.items() if path.exists()}
        in_every_series = min(self._frames.values(), key=len, default=[])
        self.times: Floats = np.array([time for time, _ in in_every_series])
        index = output / "surface.pvd"
        self._surfaces = _read_index(index) if index.exists() else []

    def __repr__(self) -> str:
        status = self.summary.get("status", "not ended")
        return f"<Result {str(self.output)!r}: {status}, {len(self.times)} frames>"

    @cached_property
    def case(self) -> Case:
        return load_case(self.output)

    @cached_property
    def averages(self) -> dict[str, dict[str, Any]]:
        """By name: each field as [nx, ny, nz, ...], and the bins' `edges`."""
        files = [*self.output.glob("averages/*.vtr"), *self.output.glob("averages/*.pvtr")]
        return {path.stem: read_grid(path) for path in sorted(files)}

    @cached_property
    def surface(self) -> SurfaceView | None:
        """Every sample of `output.surface`; None if there is none."""
        if not self._surfaces:
            return None
        case, up = self.case, Upright.of(self.case.domain)
        assert case.output.surface and case.drive_frequency
        grids = [read_grid(self.output / file) for _, file in self._surfaces]
        first, second = up.level_axes
        return SurfaceView(
            times=np.array([time for time, _ in self._surfaces]),
            frequency=case.drive_frequency,
            per_cycle=case.output.surface.per_cycle,
            edges=(grids[0]["edges"][first], grids[0]["edges"][second]),
            periodic=(case.domain.is_periodic[first], case.domain.is_periodic[second]),
            inside=grids[0]["inside"].squeeze(up.axis) > 0,
            **{
                name: np.array([grid[name].squeeze(up.axis) for grid in grids], float)
                for name in SURFACE_FIELDS
            },
        )

    def particles(self, frame: int = -1) -> ParticleView:
        if not self.case.particles:
            return view_particles(self.case, None, 0.0)
        data = read_dataset(self._file("particles", frame))
        arrays = arrays_of(data.GetPointData()) | {"position": _points(data)}
        arrays = rows_of(arrays, np.argsort(arrays["id"], kind="stable"))  # it may be in pieces
        density = np.array([material.density for material in self.case.materials.values()])
        mass = self.case.domain.form.mass(density[arrays["material"]], arrays["radius"])
        return ParticleView(
            mass=arrays.get("mass", mass),
            body=arrays.get("body"),
            position=arrays["position"],
            orientation=arrays.get("orientation"),
            **{name: arrays[name] for name in PARTICLE_ARRAYS},
        )

    def gas(self, frame: int = -1) -> GasView | None:
        if not self.case.gas:
            return None
        grid = read_grid(self._file("gas", frame))
        return GasView(**{name: grid[name] for name in ("edges", *GAS_ARRAYS)})

    def walls(self, frame: int = -1) -> WallView | None:
        if not (self.case.walls or self.case.domain.wall_faces):
            return None
        data = read_dataset(self._file("walls", frame))
        names = data.GetFieldData().GetAbstractArray("wall_names")
        return WallView(
            _points(data),
            np.array(vtk_to_numpy(data.GetPolys().GetConnectivityArray())).reshape(-1, 3),
            arrays_of(data.GetCellData()).get("wall", np.zeros(0, np.int64)),
            [names.GetValue(index) for index in range(names.GetNumberOfValues())],
        )

    def contacts(self, frame: int = -1) -> ContactForces | None:
        """In the laboratory frame; None unless the case has particles and `output.contacts`."""
        if not (self.case.particles and self.case.output.contacts):
            return None
        data = read_dataset(self._file("contacts", frame))
        if not data.GetNumberOfCells():  # VTK stores no arrays then
            whole, vector = np.zeros(0, np.int64), np.zeros((0, 3))
            return ContactForces(whole, whole, vector, vector, vector, np.zeros(0))
        return ContactForces(**_lines(data, CONTACT_ARRAYS))

    def bonds(self, frame: int = -1) -> BondForces | None:
        """In the laboratory frame; None unless the case has flexible rods."""
        if "bonds" not in self._frames:
            return None
        data = read_dataset(self._file("bonds", frame))
        if not data.GetNumberOfCells():
            whole, vector = np.zeros(0, np.int64), np.zeros((0, 3))
            return BondForces(whole, whole, vector, vector, vector, vector, np.zeros(0))
        bonds = _lines(data, BOND_ARRAYS)
        return BondForces(**rows_of(bonds, np.argsort(bonds["first"], kind="stable")))

    def _file(self, series: str, frame: int) -> Path:
        count = len(self.times) if series in self._frames else 0
        if not -count <= frame < count:
            raise IndexError(f"there is no frame {frame}: {self.output} has {count} of {series}")
        return self.output / self._frames[series][frame % count][1]


def open_output(path: str | PathLike[str]) -> Result:
    """Open the output directory of a run that has ended in any way, or is still going on."""
    directory = Path(path)
    if not _is_output(directory):
        problem = "is not the output directory of a run" if directory.exists() else "does not exist"
        nearby = [near for near in (directory / "output", directory.parent) if _is_output(near)]
        remedy = f"did you mean {nearby[0]}?" if nearby else "give one that `cfddem run` wrote"
        raise InputError(f"{directory} {problem}; {remedy}")
    return Result(directory)


def _is_output(directory: Path) -> bool:
    case = directory / CASE_FILE
    return case.is_file() and (
        (directory / MONITORS_FILE).is_file()
        or read_text(case, any_code_page=True).startswith(CASE_HEADER)
    )


def _read_summary(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError) as error:
        raise damaged(path, error) from None


def _read_table(path: Path) -> dict[str, Floats]:
    # What follows the last line end is a row that is still being written.
    lines = read_text(path).split("\n")[:-1] if path.exists() else []
    if not lines:
        return {}
    names, rows = next(csv.reader(lines)), lines[1:]
    try:
        table = np.loadtxt(rows, delimiter=",", ndmin=2) if rows else np.zeros((0, len(names)))
        return dict(zip(names, np.ascontiguousarray(table.T), strict=True))
    except ValueError:
        raise damaged(path, "each row must have a number for each name, between commas") from None


def _read_index(path: Path) -> list[tuple[float, str]]:
    try:
        entries = ElementTree.parse(path).iter("DataSet")
        return [(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in entries]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise damaged(path, error) from None


def _lines(data: Any, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    arrays, ends = arrays_of(data.GetCellData()), _points(data)
    geometry = {"position": ends[::2], "branch": ends[::2] - ends[1::2]}
    return geometry | {name: arrays[name] for name in names}


def _points(data: Any) -> Floats:
    if not data.GetNumberOfPoints():
        return np.zeros((0, 3))
    return np.array(vtk_to_numpy(data.GetPoints().GetData()))
