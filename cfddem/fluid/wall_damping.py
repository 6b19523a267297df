"""Van Driest's damping of the sub-grid length beside walls."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.boundaries import Inlet, WallFace
from cfddem.fluid.boundaries import Boundaries, Side
from cfddem.fluid.cut_cells import at_rest
from cfddem.fluid.grid import CENTRE, Indices, Mask
from cfddem.fluid.partition import Enquiry
from cfddem.ranks import Table

VAN_DRIEST = 26.0  # wall units


class _Gauges(NamedTuple):
    """Cells beside one wall, whose speed over their height gives its shear."""

    cells: Indices
    height: Floats
    normal: Floats
    velocity: Floats  # of the wall; for a surface that moves, it is read at `points`
    points: Floats
    moving_surface: Any


class WallDamping:
    """Every open cell goes by the nearest wall, and by the shear at the nearest point of it.

    A rank keeps the gauges in its own block, and tells their shear to those whose cells go by them.
    """

    def __init__(self, boundaries: Boundaries, kinematic_viscosity: float) -> None:
        self._boundaries, self._viscosity = boundaries, kinematic_viscosity
        self._grid = grid = boundaries.grid
        cells = np.flatnonzero(grid.owned[CENTRE] & boundaries.linked[CENTRE])
        points = grid.points(CENTRE, cells)
        distance, nearest = np.full(len(points), np.inf), np.zeros(len(points), int)
        normal, walls = np.zeros_like(points), []
        for number, (wall, its_distance, its_normal) in enumerate(self._walls_from(points)):
            closer = its_distance < distance
            distance[closer], nearest[closer] = its_distance[closer], number
            normal[closer] = its_normal[closer]
            walls.append(wall)
        self._acts = bool(walls and kinematic_viscosity)
        if not self._acts:
            return
        self._distance = np.zeros(grid.size)
        self._distance[cells] = np.maximum(distance, 0)

        is_face = np.array([isinstance(wall, Side) for wall in walls])[nearest]
        feet, numbers = points - distance[:, None] * normal, grid.numbers(cells)
        beside, depth = self._cells_beside(feet, normal, is_face)
        beside = np.where(self._is_linked(beside), beside, numbers)
        gauge = nearest * math.prod(grid.whole_shape) + beside
        gauges, first, rows = np.unique(gauge, return_index=True, return_inverse=True)
        self._gauge_of = np.zeros(grid.size, int)  # zero stands for none
        self._gauge_of[cells] = 1 + rows
        questions = {"gauge": gauges, "user": numbers[first], "depth": depth[first]}
        self._enquiry = Enquiry(grid.ranks, questions, grid.partition.owners(beside[first]))
        self._keep_gauges(walls, self._enquiry.asked)

    def factor(self, velocity: Floats, strain_squared: Floats, time: float) -> Floats | float:
        """1 - exp(-y⁺ / 26) in each cell, for the interstitial velocity on the faces.

        The cell's own strain stands in for a wall shear that is smaller, as beside a jet in still
        gas or where the flow separates: the whole interior would otherwise be damped.
        """
        if not self._acts:
            return 1.0
        kept = np.hstack([0.0, *(self._shear(each, velocity, time) for each in self._gauges)])
        wall_shear = np.hstack([0.0, self._enquiry.reply(kept[self._gauge_asked])])
        shear = np.maximum(wall_shear.take(self._gauge_of), np.sqrt(strain_squared))
        wall_units = self._distance * np.sqrt(shear / self._viscosity)
        return 1 - np.exp(wall_units / -VAN_DRIEST)

    def _shear(self, gauges: _Gauges, velocity: Floats, time: float) -> Floats:
        cells, wall = gauges.cells, gauges.velocity
        if gauges.moving_surface is not None:
            wall = self._boundaries.walls.measure(gauges.moving_surface, gauges.points, time)[2]
        faces = zip(velocity, self._grid.strides, strict=True)
        slip = np.stack([along[cells] + along[cells + step] for along, step in faces], 1) / 2 - wall
        slip -= gauges.normal * np.einsum("ij,ij->i", slip, gauges.normal)[:, None]
        return np.sqrt(np.einsum("ij,ij->i", slip, slip)) / gauges.height

    def _walls_from(self, points: Floats) -> Iterator[tuple[Any, Floats, Floats]]:
        """Each face of the domain that is a wall, and each surface, with distances and normals."""
        for side in self._boundaries.sides:
            face = side.boundary
            if isinstance(face, Inlet) and not face.has_velocity:  # jets in a wall
                face = WallFace(type="wall")
            if isinstance(face, WallFace) and side.is_open:
                plane = self._grid.edges[side.axis][0 if side.inward > 0 else -1]
                normal = np.broadcast_to(side.inward * np.eye(3)[side.axis], points.shape)
                yield (
                    side._replace(boundary=face),
                    side.inward * (points[:, side.axis] - plane),
                    normal,
                )
        walls = at_rest(self._boundaries.walls)
        for surface in self._boundaries.cut.surfaces:
            yield surface, *walls.measure(surface, points, 0.0)[:2]

    def _cells_beside(self, feet: Floats, normal: Floats, is_face: Mask) -> tuple[Indices, Floats]:
        """The numbers of the cells at these points of the walls, and their depths across them."""
        grid = self._grid
        beside = grid.cells_at(feet)
        index = zip(grid.edges, np.unravel_index(beside, grid.whole_shape), strict=True)
        sides = np.stack([np.diff(edges)[at] for edges, at in index], axis=-1)
        depth = np.einsum("ij,ij->i", np.abs(normal), sides)
        # A cut cell's centre may lie anywhere about the wall: take the next.
        return np.where(is_face, beside, grid.cells_at(feet + depth[:, None] * normal)), depth

    def _is_linked(self, numbers: Indices) -> Mask:
        grid, (cells, rows) = self._grid, np.unique(numbers, return_inverse=True)
        enquiry = Enquiry(grid.ranks, {"cell": cells}, grid.partition.owners(cells))
        linked = self._boundaries.linked[CENTRE, grid.nodes(enquiry.asked["cell"])]
        return enquiry.reply(linked)[rows]

    def _keep_gauges(self, walls: list[Any], asked: Table) -> None:
        """Those that any rank asks for. Each takes its depth from the first cell that uses it."""
        order = np.lexsort((asked["user"], asked["gauge"]))
        gauges, first = np.unique(asked["gauge"][order], return_index=True)
        self._gauge_asked = 1 + gauges.searchsorted(asked["gauge"])
        wall, numbers = np.divmod(gauges, math.prod(self._grid.whole_shape))
        cells, least = self._grid.nodes(numbers), asked["depth"][order[first]] / 2
        self._gauges = [
            self._gauges_on(walls[number], cells[wall == number], least[wall == number])
            for number in np.unique(wall)
        ]

    def _gauges_on(self, wall: Any, cells: Indices, least: Floats) -> _Gauges:
        points, walls = self._grid.points(CENTRE, cells), self._boundaries.walls
        if isinstance(wall, Side):
            assert isinstance(wall.boundary, WallFace)
            normal = np.tile(wall.inward * np.eye(3)[wall.axis], (len(cells), 1))
            return _Gauges(cells, least, normal, np.array(wall.boundary.velocity), points, None)
        height, normal, still = at_rest(walls).measure(wall, points, 0.0)
        moving = wall if walls.definitions[wall["wall"]].motion else None
        return _Gauges(cells, np.maximum(height, least), normal, still, points, moving)
