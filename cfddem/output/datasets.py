"""NumPy arrays as VTK data sets, without a copy where the layout allows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData, vtkRectilinearGrid

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES
from cfddem.output.views import GasView, ParticleView
from cfddem.particles.spheres import BondForces, ContactForces

PARTICLE_ARRAYS = ("id", "radius", "velocity", "angular_velocity", "material")
CONTACT_ARRAYS = ("first", "second", "force", "overlap")
BOND_ARRAYS = ("first", "second", "force", "moment", "stress")
GAS_ARRAYS = ("velocity", "pressure", "void_fraction", "eddy_viscosity", "open_fraction")


def particle_dataset(particles: ParticleView) -> vtkPolyData:
    data = _points(particles.position)
    data.SetVerts(_cells(np.arange(len(particles))[:, None]))  # ParaView draws cells, not points
    add_arrays(data.GetPointData(), {name: getattr(particles, name) for name in PARTICLE_ARRAYS})
    if particles.orientation is not None:
        add_arrays(data.GetPointData(), {"orientation": particles.orientation})
    if particles.body is not None:
        add_arrays(data.GetPointData(), {"body": particles.body, "mass": particles.mass})
    return data


def gas_dataset(gas: GasView, block: Sequence[slice]) -> vtkRectilinearGrid:
    return grid_dataset(gas.edges, {name: getattr(gas, name) for name in GAS_ARRAYS}, block)


def grid_dataset(
    edges: Sequence[Floats], fields: Mapping[str, Floats], region: Sequence[slice] = ()
) -> vtkRectilinearGrid:
    """`region` gives its cells among those of a larger grid, if it is a piece of one."""
    data = vtkRectilinearGrid()
    data.SetDimensions(*map(len, edges))
    if region:
        data.SetExtent(*(end for along in region for end in (along.start, along.stop)))
    x, y, z = map(_named, AXES, edges)
    data.SetXCoordinates(x)
    data.SetYCoordinates(y)
    data.SetZCoordinates(z)
    add_arrays(data.GetCellData(), {name: _x_fastest(field) for name, field in fields.items()})
    return data


def contact_dataset(contacts: ContactForces | BondForces, displacement: Floats) -> vtkPolyData:
    """A line for each contact or bond, from `first`'s centre to the other centre or to the wall.

    `displacement` is that of the container. A contact across a periodic face ends at the image.
    """
    start = contacts.position + displacement
    data = _points(np.stack([start, start - contacts.branch], axis=1).reshape(-1, 3))
    data.SetLines(_cells(np.arange(2 * len(start)).reshape(-1, 2)))
    names = BOND_ARRAYS if isinstance(contacts, BondForces) else CONTACT_ARRAYS
    arrays = {name: getattr(contacts, name) for name in names}
    arrays["force_magnitude"] = np.linalg.norm(contacts.force, axis=1)
    add_arrays(data.GetCellData(), arrays)
    return data


def surface_dataset(points: Floats, triangles: NDArray[np.int64]) -> vtkPolyData:
    data = _points(points)
    data.SetPolys(_cells(triangles))
    return data


def add_arrays(attributes: Any, arrays: Mapping[str, np.ndarray]) -> None:
    for name, values in arrays.items():
        attributes.AddArray(_named(name, values))


def _named(name: str, values: np.ndarray) -> Any:
    """Without a name VTK writes the array's address, and equal runs would give unequal files."""
    array = numpy_to_vtk(values)
    array.SetName(name)
    return array


def _x_fastest(field: Floats) -> Floats:
    return field.swapaxes(0, 2).reshape(math.prod(field.shape[:3]), *field.shape[3:])


def _points(positions: Floats) -> vtkPolyData:
    points = vtkPoints()
    points.SetData(numpy_to_vtk(positions))
    data = vtkPolyData()
    data.SetPoints(points)
    return data


def _cells(corners: NDArray[np.int64]) -> vtkCellArray:
    """Cells that all have the same number of corners."""
    offsets = np.arange(len(corners) + 1) * corners.shape[1]
    cells = vtkCellArray()
    cells.SetData(*(numpy_to_vtkIdTypeArray(ids, deep=True) for ids in (offsets, corners.ravel())))
    return cells
