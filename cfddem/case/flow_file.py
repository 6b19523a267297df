"""Read a velocity field from a gas frame, a NumPy array or a text table."""

import io
import math
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES
from cfddem.case.container import Domain
from cfddem.case.table_file import Layout, read_columns
from cfddem.case.text import digest, read_bytes
from cfddem.errors import InputError

_TABLE = Layout(row="point", example="x,y,z,vx,vy,vz", needed=())
_SAME_PLACE = 1e-6  # of the points' extent: coordinates are rounded for printing


class SampledFlow(NamedTuple):
    lines: tuple[Floats, ...]  # rising coordinates along x, y and z
    velocity: Floats  # [nx, ny, nz, 3]


def read_flow_file(path: Path, domain: Domain) -> SampledFlow:
    """Once for each content. Raises InputError unless the points cover the domain."""
    flow = _parse(path, digest(path), domain.min, domain.max)
    for axis, line, low, high in zip(AXES, flow.lines, domain.min, domain.max, strict=True):
        if len(line) == 1:
            continue
        reach = 1.001 * np.diff(line)[[0, -1]]  # a periodic table leaves out its last point
        if line[0] - reach[0] > low or line[-1] + reach[1] < high:
            raise InputError(
                f"{path} has {axis} from {line[0]:g} to {line[-1]:g} m, but the domain reaches "
                f"from {low:g} to {high:g} m. Give points over all of it, in metres."
            )
        if not np.any((low <= line) & (line <= high)):
            raise InputError(
                f"{path} has no point with {axis} between {low:g} and {high:g} m, where the "
                "domain is. Give the coordinates in metres."
            )
    return flow


@lru_cache(maxsize=2)
def _parse(
    path: Path, _version: bytes, low: tuple[float, ...], high: tuple[float, ...]
) -> SampledFlow:
    match path.suffix.lower():
        case ".vtr":
            flow = _frame(path)
        case ".npy":
            flow = _array(path, low, high)
        case ".pvtr":
            raise InputError(
                f"{path} only lists the pieces of a frame. Go on from that run with [start], or "
                "save the velocity of cfddem.open_output(...).gas() as a .npy array."
            )
        case ".pvd" | ".vtp" | ".npz":
            raise InputError(
                f"{path} is not one velocity field. Name a frame such as gas/gas_000010.vtr, a "
                ".npy array or a table. To go on from a checkpoint, use [start]."
            )
        case _:
            flow = _table(path)
    if (wrong := np.argwhere(~np.isfinite(flow.velocity))).size:
        raise InputError(
            f"{path}: the velocity at {wrong[0].tolist()} is not a finite number. Use 0 where "
            "there is no gas."
        )
    return flow


def _frame(path: Path) -> SampledFlow:
    from cfddem.case.vtk_file import read_grid

    grid = read_grid(path)
    if not grid.keys() >= {"velocity", "void_fraction"} or grid["velocity"].shape[3:] != (3,):
        raise InputError(
            f"{path} lacks the cell arrays velocity and void_fraction. Name a frame from the "
            "gas directory of a run's output."
        )
    centres = tuple((edges[1:] + edges[:-1]) / 2 for edges in grid["edges"])
    return SampledFlow(centres, grid["velocity"] * grid["void_fraction"][..., None])


def _array(path: Path, low: tuple[float, ...], high: tuple[float, ...]) -> SampledFlow:
    try:
        array = np.lib.format.read_array(io.BytesIO(read_bytes(path)), allow_pickle=False)
    except (ValueError, MemoryError) as error:
        raise InputError(f"{path} cannot be read ({error}). Write it with numpy.save.") from None
    if array.dtype.kind in "fiu" and array.size:
        if array.shape[3:] == (3,):
            sides = zip(low, high, array.shape[:3], strict=True)
            centres = tuple(np.linspace(a, b, 2 * count + 1)[1::2] for a, b, count in sides)
            return SampledFlow(centres, array.astype(float))
        if array.shape[1:] == (6,) and np.isfinite(array[:, :3]).all():
            return _on_a_grid(path, array[:, :3].astype(float), array[:, 3:])
    raise InputError(
        f"{path} holds {array.dtype} in the shape {array.shape}. Give finite real numbers, as cell "
        "values (nx, ny, nz, 3) or as rows (n, 6) of x, y, z, vx, vy, vz."
    )


def _table(path: Path) -> SampledFlow:
    line, values, ignored = read_columns(path, _TABLE)
    # Here w is likelier to mean a velocity than a spin, so a column that is not read is a fault.
    unread = [name for name in ignored if name.casefold()[:2].strip(" _:([") in ("u", "v", "w")]
    if unread or not values.keys() & {"vx", "vy", "vz"}:
        raise InputError(
            f"{path} has the columns {', '.join([*values, *ignored])[:200]}. Name those of the "
            "velocity vx, vy and vz; one that is left out is zero."
        )
    points, velocity = (
        np.column_stack([values.get(prefix + axis, np.zeros(len(line))) for axis in AXES])
        for prefix in ("", "v")
    )
    return _on_a_grid(path, points, velocity)


def _on_a_grid(path: Path, points: Floats, velocity: Floats) -> SampledFlow:
    """Rows in any order, which must hold each combination of their coordinates once."""
    lines, indices = [], []
    for coordinates in points.T:
        values = np.unique(coordinates)
        lines.append(values[np.diff(values, prepend=-np.inf) > _SAME_PLACE * np.ptp(values)])
        indices.append(np.searchsorted(lines[-1], coordinates, side="right") - 1)
    shape = tuple(len(line) for line in lines)
    if math.prod(shape) > len(points):
        raise InputError(
            f"{path}: its {len(points)} points do not fill the grid of their {shape[0]} x, "
            f"{shape[1]} y and {shape[2]} z values. Give a row for each combination."
        )
    place = np.ravel_multi_index(indices, shape)
    if (repeats := np.bincount(place)[place] > 1).any():
        x, y, z = points[repeats.argmax()]
        raise InputError(
            f"{path} gives the point ({x:g}, {y:g}, {z:g}) more than once. Remove the repeat, or "
            "add the column x, y or z that tells them apart."
        )
    return SampledFlow(tuple(lines), velocity[place.argsort()].reshape(*shape, 3).astype(float))
