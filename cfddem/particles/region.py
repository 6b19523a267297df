"""The space that a group may fill: its region, inside the domain and the walls."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from cfddem.arithmetic import TINY, Floats
from cfddem.case.base import Point
from cfddem.case.regions import BoxRegion, CylinderRegion, Shape, SphereRegion, corners_within
from cfddem.geometry.box import Box
from cfddem.geometry.shapes import MESH
from cfddem.geometry.walls import Walls
from cfddem.particles.compartment import Compartment

_SURVEY_CELLS = 16  # along each axis
_PIECE = 2**14  # points of a query at a time, which keeps its temporaries in the cache
_SAME_FACET = 0.97  # the cosine of normals that give one plane


class Planes(NamedTuple):
    """Tangent planes of boundaries: a sphere's centre is `normal . position - offset` clear."""

    sphere: np.ndarray
    normal: Floats
    offset: Floats

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        none = np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0)
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


class Region:
    """A shape cut by the domain and the walls. It has no faces along a periodic axis it spans,
    nor along z for disks.

    A query has a `reach`: a mesh that is further away is reported at some distance beyond that.
    """

    def __init__(
        self, shape: Shape | None, box: Box, walls: Walls, connected_to: Point | None = None
    ) -> None:
        self._shape, self.box, self._walls = shape, box, walls.inner().at(0.0)
        self.form, self.connected_to = box.form, connected_to
        self.low, self.high = corners_within(shape, box.domain)
        self.size = self.high - self.low
        self.wraps = (box.periodic & (self.size >= box.size * (1 - 1e-9))) | ~box.free_axes
        meshes = self._walls.surfaces[self._walls.surfaces["kind"] == MESH]
        self.has_mesh, self.has_two_sided_mesh = bool(len(meshes)), not meshes["side"].all()
        self._surveys: dict[int, Floats] = {}

    def meets(self, other: Self) -> bool:
        return bool((np.minimum(self.high, other.high) > np.maximum(self.low, other.low)).all())

    def encloses(self, other: Self) -> bool:
        """False where that is not certain."""
        if not (self.low <= other.low).all() or not (other.high <= self.high).all():
            return False
        is_box = self._shape is None or isinstance(self._shape, BoxRegion)
        is_whole = self.connected_to in (None, other.connected_to)
        return is_whole and (is_box or self._shape == other._shape)

    def from_centre(self, points: Floats) -> Floats:
        return self.box.shortest(points - (self.low + self.high) / 2)

    def is_near(self, points: Floats, reach: Floats) -> np.ndarray:
        """Whether each is within its reach of the box around the region."""
        return (abs(self.from_centre(points)) - self.size / 2).max(axis=1) < reach

    def clearance(self, points: Floats, reach: float = np.inf) -> Floats:
        """The signed distance to the nearest boundary."""
        least = np.concatenate([self._nearest(piece, reach)[0] for piece in _pieces(points)])
        if self.compartment:
            free = np.flatnonzero(least > 0)
            least[free[~self.compartment.holds(points[free])]] *= -1
        return least

    def planes(
        self, spheres: np.ndarray, position: Floats, reach: Floats, longest: float
    ) -> Iterator[Planes]:
        """Each boundary, for those of `spheres` whose centres are within their reach of it.

        The `longest` reach is that of the whole group, of which these may be one rank's share.
        """
        for piece in _pieces(spheres):
            centres, its_reach = position.take(piece, axis=0), reach[piece]
            for distance, normals, mesh in self._boundaries(centres, longest):
                near = np.flatnonzero(distance < its_reach)
                normal = np.broadcast_to(normals, centres.shape)[near]
                offset = (normal * centres[near]).sum(axis=1) - distance[near]
                yield (nearest := Planes(piece[near], normal, offset))
                if mesh is not None:
                    yield from self._corner_planes(mesh, nearest, centres[near], its_reach[near])

    @cached_property
    def compartment(self) -> Compartment | None:
        if self.connected_to is None:
            return None
        box = self.box
        # For disks, a slice so thin that the search spends its cells on the plane.
        half = ~box.free_axes * np.sqrt(self.size[:2].prod()) / 128
        low, high = box.in_plane(self.low) - half, box.in_plane(self.high) + half
        point = box.in_plane(np.array(self.connected_to))
        return Compartment(self._nearest, low, high, self.wraps, point)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """A box around all the free space, which narrow walls make far smaller than the region."""
        low, high, cells = self.low, self.high, _SURVEY_CELLS
        for _ in range(4):
            cell = (high - low) / cells
            centres = low + (_cell_indices(cells) + 0.5) * cell
            reach = np.linalg.norm(cell * self.box.free_axes) / 2
            may_be_free = centres[self._signed_clearance(centres) > -reach]
            if 0 < len(may_be_free) < len(centres):
                low, high = may_be_free.min(axis=0) - cell / 2, may_be_free.max(axis=0) + cell / 2
        return low, high

    @cached_property
    def volume(self) -> float:
        """Exact for a box that no wall cuts, and otherwise good to about 0.1%."""
        if (self.size <= 0).any():
            return 0.0
        low, high = self.bounds
        # One point in each cell, off the lattice so that no wall lines up with them. The volume
        # belongs to the geometry, and so must not follow the case's seed.
        cells = 48
        shares = (_cell_indices(cells) + np.random.default_rng(0).random((cells**3, 3))) / cells
        points = low + shares * (high - low)
        free = np.concatenate([self._signed_clearance(piece) > 0 for piece in _pieces(points)])
        if self.compartment:
            free[free] = self.compartment.holds(self.box.in_plane(points[free]))
        return float(free.mean() * (high - low).prod())

    def _signed_clearance(self, points: Floats) -> Floats:
        """From the boundaries that have a wrong side, which an open mesh has not."""
        least = np.full(len(points), np.inf)
        for distance, _ in self._round_boundaries(points):
            least = np.minimum(least, distance)
        for surface in self._walls.surfaces:
            if surface["kind"] != MESH or surface["side"]:
                least = np.minimum(least, self._measure(surface, points, 0.0)[0])
        return least

    def _nearest(self, points: Floats, reach: float) -> tuple[Floats, Floats]:
        least, normal = np.full(len(points), np.inf), np.zeros_like(points)
        for distance, normals, _ in self._boundaries(points, reach):
            np.copyto(normal, normals, where=(distance < least)[:, None])
            least = np.minimum(least, distance)
        return least, normal

    def _boundaries(self, points: Floats, reach: float) -> Iterator[tuple[Floats, Floats, Any]]:
        """The distance to each face and wall surface, its normal, and the surface if a mesh."""
        offset = self.from_centre(points)
        for axis in np.flatnonzero(~self.wraps):
            for sense in (1.0, -1.0):
                yield self.size[axis] / 2 + sense * offset[:, axis], sense * np.eye(3)[axis], None
        for distance, normal in self._round_boundaries(offset + (self.low + self.high) / 2):
            yield distance, normal, None
        for surface in self._walls.surfaces:
            mesh = surface if surface["kind"] == MESH else None
            yield *self._measure(surface, points, reach), mesh

    def _round_boundaries(self, points: Floats) -> Iterator[tuple[Floats, Floats]]:
        shape = self._shape
        if not isinstance(shape, CylinderRegion | SphereRegion):
            return
        inward = shape.point - points
        if isinstance(shape, CylinderRegion):
            direction = shape.direction
            along = -(inward * direction).sum(axis=1)
            inward += np.outer(along, direction)
            if shape.length and np.count_nonzero(direction) > 1:  # or else the box has its ends
                yield along, direction
                yield shape.length - along, -direction
        distance = np.linalg.norm(inward, axis=1)
        yield shape.radius - distance, inward / (distance[:, None] + TINY)

    def _measure(self, surface: Any, points: Floats, reach: float) -> tuple[Floats, Floats]:
        """Far from a fine mesh a query is slow, so there a survey's bound stands in for it."""
        if not len(points):
            return np.zeros(0), points
        if surface["kind"] != MESH:
            return self._walls.measure(surface, points, 0.0)[:2]
        cells, mesh = _SURVEY_CELLS, int(surface["mesh"])
        size = self.size / cells
        if mesh not in self._surveys:
            centres = self.low + (_cell_indices(cells) + 0.5) * size
            self._surveys[mesh] = self._walls.measure(surface, centres, 0.0)[0]
        cell = np.clip((points - self.low) // size, 0, cells - 1).astype(int)
        at_centre = self._surveys[mesh].reshape((cells,) * 3)[*cell.T]
        bound = abs(at_centre) - np.linalg.norm(points - self.low - (cell + 0.5) * size, axis=1)
        distance, normal, near = (
            np.copysign(bound, at_centre),
            np.zeros_like(points),
            bound <= reach,
        )
        distance[near], normal[near], _ = self._walls.measure(surface, points[near], 0.0)
        return distance, normal

    def _corner_planes(
        self, mesh: Any, nearest: Planes, position: Floats, reach: Floats
    ) -> Iterator[Planes]:
        """The other sides of a hollow corner, which show on stepping back from the nearest."""
        sphere, normals = nearest.sphere, nearest.normal[None]
        least = (nearest.normal * position).sum(axis=1) - nearest.offset
        for _ in range(2):
            probe = position + normals.sum(axis=0) * (reach - least)[:, None]
            distance, normal, _ = self._walls.measure(mesh, probe, 0.0)
            offset = (normal * probe).sum(axis=1) - distance
            clearance = (normal * position).sum(axis=1) - offset
            new = ((normals * normal).sum(axis=2) < _SAME_FACET).all(axis=0)
            new &= (least <= clearance) & (clearance < reach)
            sphere, position, reach, least = sphere[new], position[new], reach[new], least[new]
            normals = np.vstack([normals, normal[None]])[:, new]
            yield Planes(sphere, normal[new], offset[new])


def _pieces(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, 1 + len(rows) // _PIECE)


def _cell_indices(cells: int) -> np.ndarray:
    return np.indices((cells,) * 3).reshape(3, -1).T
