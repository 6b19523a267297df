"""Where an average is taken, and the names of what it holds."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES
from cfddem.case.container import Domain
from cfddem.case.output import Average, Profile
from cfddem.case.schema import Case

ROUND_OFF = 1e-9  # of the domain's size
# The components of a symmetric tensor, in VTK's order: xx, yy, zz, xy, yz, xz.
TENSOR_ROWS, TENSOR_COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]

# Each field, and its rank as a tensor.
PARTICLE_FIELDS = {
    "solid_fraction": 0,
    "velocity": 1,
    "granular_temperature": 0,
    "stress": 2,
    "kinetic_stress": 2,
}
GAS_FIELDS = {
    "gas_velocity": 1,
    "gas_pressure": 0,
    "void_fraction": 0,
    "eddy_viscosity": 0,
    "gas_covariance": 2,
}


class Cylinder(NamedTuple):
    """The frame of a radial profile: radial, tangential and axial."""

    axis: int
    point: Floats
    radii: Floats  # the edges of the rings

    @property
    def across(self) -> list[int]:
        """The other two axes, right-handed about this one."""
        return [(self.axis + 1) % 3, (self.axis + 2) % 3]

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """Each point as (radius, 0, height), and the frame's unit vectors there as rows."""
        first, second = self.across
        offset = points - self.point
        angle = np.arctan2(offset[:, second], offset[:, first])
        frames = np.zeros((len(points), 3, 3))
        frames[:, 0, first] = frames[:, 1, second] = np.cos(angle)
        frames[:, 0, second] = np.sin(angle)
        frames[:, 1, first] = -frames[:, 0, second]
        frames[:, 2, self.axis] = 1
        distance = np.hypot(offset[:, first], offset[:, second])
        return np.column_stack([distance, np.zeros_like(angle), points[:, self.axis]]), frames


class Bins(NamedTuple):
    """A grid in a box of the container, or rings about a cylinder's axis within that box."""

    edges: tuple[Floats, ...]  # along x, y and z; with rings, just the box
    cylinder: Cylinder | None

    @property
    def shape(self) -> tuple[int, ...]:
        if self.cylinder:
            return len(self.cylinder.radii) - 1, 1, 1
        return tuple(len(along) - 1 for along in self.edges)


def corners(request: Average | Profile, domain: Domain) -> tuple[Floats, Floats]:
    low, high = np.array(request.min or domain.min), np.array(request.max or domain.max)
    if domain.dimensions == 2:
        low[2], high[2] = domain.min[2], domain.max[2]
    return low, high


def cylinder_of(request: Average | Profile, domain: Domain) -> Cylinder | None:
    if not (isinstance(request, Profile) and request.along == "radius"):
        return None
    low, high = corners(request, domain)
    axis, point = AXES.index(request.axis or "z"), np.array(request.point or (low + high) / 2)
    room = np.delete(np.minimum(point - low, high - point), axis).min()
    return Cylinder(axis, point, np.linspace(0, request.radius or room, (request.bins or 1) + 1))


def bin_counts(request: Average | Profile) -> Sequence[int | None]:
    """Along x, y and z. None stands for the gas's cells."""
    if isinstance(request, Profile):
        return [request.bins if axis == request.along else 1 for axis in AXES]
    return request.bins or [None] * 3


def make_bins(request: Average | Profile, domain: Domain, cells: Sequence[Floats] = ()) -> Bins:
    """`cells` are the edges of the gas's cells."""
    low, high = corners(request, domain)
    edges = []
    for axis, count in enumerate(bin_counts(request)):
        if count:
            edges.append(np.linspace(low[axis], high[axis], count + 1))
        else:
            slack = ROUND_OFF * domain.size[axis]
            inside = (low[axis] + slack < cells[axis]) & (cells[axis] < high[axis] - slack)
            edges.append(np.hstack([low[axis], cells[axis][inside], high[axis]]))
    return Bins(tuple(edges), cylinder_of(request, domain))


def profile_columns(case: Case, profile: Profile) -> list[str]:
    """Those that follow `position`."""
    return [column for _, columns in columns_by_field(case, profile) for column in columns]


def columns_by_field(case: Case, profile: Profile) -> Iterator[tuple[str, list[str]]]:
    axes = "rta" if profile.along == "radius" else "xyz"
    pairs = zip(TENSOR_ROWS, TENSOR_COLUMNS, strict=True)
    endings = [[""], [f"_{axis}" for axis in axes], [f"_{axes[i]}{axes[j]}" for i, j in pairs]]
    fields = (PARTICLE_FIELDS if case.particles else {}) | (GAS_FIELDS if case.gas else {})
    for field, rank in fields.items():
        yield field, [field + ending for ending in endings[rank]]


def symmetric_product(first: Floats, second: Floats) -> Floats:
    """The six components of the symmetric part of an outer product, along the last axis."""
    product = first[..., TENSOR_ROWS] * second[..., TENSOR_COLUMNS]
    return (product + first[..., TENSOR_COLUMNS] * second[..., TENSOR_ROWS]) / 2


def ratio(amount: Floats, weight: Floats) -> Floats:
    """A weighted mean: not a number where nothing was weighed."""
    return amount / np.where(weight > 0, weight, np.nan)
