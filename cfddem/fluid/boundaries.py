"""How the faces of the domain and the walls act on the gas.

They act in three ways. They prescribe the velocity on faces that the gas is not free to cross. They
pull on the nodes beside them, through viscosity and through the gas that enters. And a wall that
moves along its normal pushes gas into the cells that it cuts. Face nodes are numbered as in a
raveled face field.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import FACES, Face
from cfddem.case.boundaries import Boundary, Inlet, Outlet, WallFace
from cfddem.case.gas_grid import cell_edges
from cfddem.case.inflow import Inflow
from cfddem.case.schema import Case
from cfddem.fluid.cut_cells import Cut, at_rest
from cfddem.fluid.grid import CENTRE, Grid, Indices, Mask
from cfddem.geometry.walls import Walls
from cfddem.ranks import ALONE, Ranks

_NEAREST_WALL = 0.01  # of the way to the next node; bounds the friction
_FACE = -2  # a link that ends on face n of the domain has met the surface _FACE - n
_FILM_FRICTION = 3.0  # over its thickness squared, for a film with one free side


class Side(NamedTuple):
    """The open part of one face of the domain, as far as this rank's block lies on it."""

    name: Face
    boundary: Boundary
    axis: int
    inward: int  # the sense of the axis that leads into the domain
    faces: Indices  # indices into the field of that axis
    cells: Indices  # just inside them
    is_open: bool  # anywhere, on any rank


class InletSide:
    """An inlet's velocity at the nodes on and beside its face."""

    def __init__(self, side: Side, grid: Grid, aperture: Floats) -> None:
        assert isinstance(side.boundary, Inlet)
        self.side, self._strides = side, grid.strides
        faces = grid.boundary_faces(side.axis, side.inward < 0)
        cells = faces - (side.inward < 0) * grid.strides[side.axis]
        # A jet's flow is spread over all of it that is open, so every rank knows the whole face.
        sheet = [1 if axis == side.axis else count for axis, count in enumerate(grid.whole_shape)]
        index = np.unravel_index(grid.numbers(cells), grid.whole_shape)
        rows, open_share = np.ravel_multi_index(index, sheet, "clip"), np.zeros(math.prod(sheet))
        open_share[rows] = aperture[side.axis, faces]
        self.inflow = Inflow(side.name, side.boundary, grid.edges, grid.ranks.sum(open_share))
        # For the layer of cells along the face, ghosts included: their rows of the inflow.
        self._row = np.zeros(grid.size, int)
        self._row[cells] = rows
        grid.fill_ghosts(self._row)
        self.blowing_area = self.inflow.blowing_area[self._row[side.cells]]
        """Of each of the side's faces."""

    def velocity(self, component: int, cells: Indices, time: float) -> Floats:
        """For these cells' nodes of a component. One along the face lies between two cells."""
        velocity = self.inflow.velocity(time)[:, component]
        beside = cells - (component != self.side.axis) * self._strides[component]
        return (velocity[self._row[cells]] + velocity[self._row[beside]]) / 2


class Friction(NamedTuple):
    """A force density of coefficient * (target - velocity) on each node. Nodes may repeat."""

    nodes: Indices
    coefficient: Floats
    target: Floats


class _Probes(NamedTuple):
    """Where a moving surface's velocity is wanted, and the weights that make a number of each."""

    surface: int
    rows: Indices
    points: slice  # of all that are watched on the surface
    weights: Floats


class Boundaries:
    def __init__(self, case: Case, walls: Walls, ranks: Ranks = ALONE) -> None:
        assert case.gas is not None
        domain = case.domain
        self.grid = grid = Grid(cell_edges(domain, case.gas), domain.is_periodic, ranks)
        conditions = {
            face: case.gas.boundary.get(face, WallFace(type="wall"))
            for face in domain.bounding_faces
        }
        # As a plane on a face leaves the gas to that face, so does the lid of a mesh.
        yields = {face: not isinstance(conditions.get(face), WallFace) for face in FACES}
        self.walls = walls = walls.inner().lasting().solid().through(yields)
        surfaces = [s for s in walls.surfaces if not self._yields_to_face(s, conditions)]
        self.cut = cut = Cut(grid, walls, surfaces)
        self.sides = [self._side(face, boundary) for face, boundary in conditions.items()]
        self.inlets = {s.name: InletSide(s, grid, cut.aperture) for s in self.sides_of(Inlet)}
        self.area = cut.aperture * [grid.face_area(axis) for axis in range(3)]
        """The open area of each face."""

        self.free: Mask = grid.owned[:3] & (cut.aperture > 0)
        """The faces whose velocity the momentum equation decides."""
        for side in self.sides:
            self.free[side.axis, side.faces] = isinstance(side.boundary, Outlet)
        self.linked: Mask = np.vstack(
            [
                grid.fill_ghosts(cut.inside[:3].copy()) & (self.area > 0),
                cut.open_fraction * grid.volume() > 0,
            ]
        )
        """By kind of node: diffusion joins two neighbours if both are linked."""

        self._moving = [n for n, surface in enumerate(surfaces) if self._moves(surface)]
        self._watched = {number: np.zeros((0, 3)) for number in self._moving}
        self._readings: dict[int, tuple[float, Floats]] = {}  # the latest time, and the velocities
        self._find_wall_links()
        self._find_moving_faces()
        self._find_pushed_cells()
        self._prescribes = ranks.any(bool(self._closed_faces or self.inlets))

    def sides_of(self, *kinds: type) -> list[Side]:
        return [side for side in self.sides if isinstance(side.boundary, kinds)]

    def prescribe(self, velocity: Floats, void_fraction: Floats, time: float) -> bool:
        """Set the interstitial velocity on inlets and on faces that moving walls close, if any."""
        for side in self.sides_of(Inlet):
            at, inlet = (side.axis, side.faces), self.inlets[side.name]
            velocity[at] = inlet.velocity(side.axis, side.cells, time) / void_fraction[at]
        for probes in self._closed_faces:
            velocity.reshape(-1)[probes.rows] = self._read(probes, time)
        return self._prescribes

    def wall_friction(self, viscosity: float, void_fraction: Floats, time: float) -> Friction:
        """No slip, at the true distance of the wall. The sub-grid stress vanishes there."""
        nodes, rate, target = self._wall_links
        for probes in self._link_ends:
            target[probes.rows] = self._read(probes, time)
        for inlet, component, rows in self._inlet_links:
            target[rows] = inlet.velocity(component, nodes[rows] % self.grid.size, time)
        return Friction(nodes, viscosity * void_fraction.take(nodes) * rate, target)

    def inflow_friction(self, density: float, flow: Floats, side: Side, time: float) -> Friction:
        """Gas that enters brings an inlet's velocity, or none through an outlet.

        Convection takes it to bring the velocity of the node inside; this is the difference.
        """
        grid, axis = self.grid, side.axis
        cell_size = np.diff(grid.edges[axis])[0 if side.inward > 0 else -1]
        brought = np.zeros((3, len(side.faces)))
        nodes, inflow = [], []
        for component, stride in enumerate(grid.strides):
            if inlet := self.inlets.get(side.name):
                brought[component] = inlet.velocity(component, side.cells, time)
            beside = side.faces if component == axis else side.faces - stride
            own, other = self.area[axis][side.faces], self.area[axis][beside]
            both = own * flow[axis][side.faces] + other * flow[axis][beside]
            inflow.append(both / (own + other))
            nodes.append(component * grid.size + (side.faces if component == axis else side.cells))
        coefficient = density / cell_size * np.maximum(side.inward * np.concatenate(inflow), 0)
        return Friction(np.concatenate(nodes), coefficient, brought.ravel())

    def pushes(self, time: float) -> list[tuple[int, Indices, Floats]]:
        """For each moving surface: its wall, the cells that it cuts, and their inflow in m³/s."""
        surfaces = self.cut.surfaces
        return [
            (surfaces[p.surface]["wall"], p.rows, self._read(p, time)) for p in self._pushed_cells
        ]

    def _probes(self, surface: int, rows: Indices, points: Floats, weights: Floats) -> _Probes:
        first = len(self._watched[surface])
        self._watched[surface] = np.vstack([self._watched[surface], points])
        return _Probes(surface, rows, slice(first, first + len(points)), weights)

    def _read(self, probes: _Probes, time: float) -> Floats:
        """A surface is measured once for each time, at all its probes together."""
        number = probes.surface
        if number not in self._readings or self._readings[number][0] != time:
            velocity = self.walls.measure(self.cut.surfaces[number], self._watched[number], time)[2]
            self._readings[number] = time, velocity
        return np.einsum("ij,ij->i", self._readings[number][1][probes.points], probes.weights)

    def _moves(self, surface: Any) -> bool:
        return self.walls.definitions[surface["wall"]].motion is not None

    def _yields_to_face(self, surface: Any, conditions: dict[Face, Boundary]) -> bool:
        """A wall on a face of the domain leaves the gas to that face, unless it moves the gas."""
        grid = self.grid
        for face, boundary in conditions.items():
            if not self._moves(surface) or isinstance(boundary, Inlet | Outlet):
                axis, upper = divmod(FACES.index(face), 2)
                points = grid.points(axis, grid.boundary_faces(axis, bool(upper)))
                distance, normal, _ = at_rest(self.walls).measure(surface, points, 0.0)
                touches = np.abs(distance) < 1e-9 * np.ptp(grid.edges[axis])
                covers = touches & (normal[:, axis] * (1 - 2 * upper) > 1 - 1e-12)
                if not grid.ranks.any(not covers.all()):
                    return True
        return False

    def _side(self, face: Face, boundary: Boundary) -> Side:
        axis, upper = divmod(FACES.index(face), 2)
        faces = self.grid.boundary_faces(axis, bool(upper))
        faces = faces[self.cut.aperture[axis, faces] > 0]
        cells = faces - upper * self.grid.strides[axis]
        return Side(
            face, boundary, axis, 1 - 2 * upper, faces, cells, self.grid.ranks.any(len(faces))
        )

    def _find_wall_links(self) -> None:
        """Tie to the wall every free node that lacks a neighbour."""
        found = [self._slivers(component) for component in range(3)]
        for axis in self.grid.axes:
            found += [self._cut_links(c, axis, sense) for c in range(3) for sense in (-1, 1)]
        nodes, rate, target, met, points = map(np.concatenate, zip(*found, strict=True))
        self._wall_links = nodes, rate, target
        self._inlet_links = [
            (
                inlet,
                component,
                np.flatnonzero(
                    (met == _FACE - FACES.index(face)) & (nodes // self.grid.size == component)
                ),
            )
            for face, inlet in self.inlets.items()
            for component in range(3)
            if component != inlet.side.axis
        ]
        self._link_ends = []
        for number in self._moving:
            rows = np.flatnonzero(met == number)
            component = np.eye(3)[nodes[rows] // self.grid.size]
            self._link_ends.append(self._probes(number, rows, points[rows], component))

    def _cut_links(self, component: int, axis: int, sense: int) -> tuple[np.ndarray, ...]:
        """The nodes, 1 / (distance * extent), wall velocities, surfaces and points of contact."""
        grid, linked = self.grid, self.linked[component]
        has_neighbour = (grid.above if sense > 0 else grid.below)(linked, axis)
        nodes = np.flatnonzero(self.free[component] & linked & ~has_neighbour)
        upper = (sense > 0) * grid.strides[axis]
        if component == axis:
            length = grid.width(axis)[nodes + upper - grid.strides[axis]]
            extent = grid.gap(axis)[nodes]
        else:
            length, extent = grid.gap(axis)[nodes + upper], grid.width(axis)[nodes]
        starts = grid.points(component, nodes)
        reach = np.outer(sense * length, np.eye(3)[axis])
        share, met = self.cut.crossing(starts, starts + reach)

        target, holds = np.zeros(len(nodes)), length > 0
        for side in self.sides:
            if (side.axis, side.inward) == (axis, -sense) and component != axis:
                at_face = (grid.width(axis)[nodes + sense * grid.strides[axis]] == 0) & (met < 0)
                met[at_face] = _FACE - FACES.index(side.name)
                if isinstance(side.boundary, WallFace):
                    target[at_face] = side.boundary.velocity[component]
                elif not isinstance(side.boundary, Inlet):
                    holds &= ~at_face
        rate = 1 / (np.maximum(share, _NEAREST_WALL) * length * extent)[holds]
        points = starts + share[:, None] * reach
        return component * grid.size + nodes[holds], rate, target[holds], met[holds], points[holds]

    def _slivers(self, component: int) -> tuple[np.ndarray, ...]:
        """The same for open faces whose centre is behind a wall: they feel nothing but the wall."""
        grid = self.grid
        nodes = np.flatnonzero(self.free[component] & ~self.linked[component])
        points = grid.points(component, nodes)
        met, sides = self.cut.deepest(points), grid.extents(component, nodes)
        sides[:, component] = grid.gap(component)[nodes]
        depth = sides.min(axis=1)  # of the cell, across the wall
        for number in np.unique(met):
            own = met == number
            normal = at_rest(self.walls).measure(self.cut.surfaces[number], points[own], 0.0)[1]
            depth[own] = np.maximum(depth[own], np.linalg.norm(normal * sides[own], axis=1))
        rate = _FILM_FRICTION / (self.cut.aperture[component, nodes] * depth) ** 2
        return component * grid.size + nodes, rate, np.zeros(len(nodes)), met, points

    def _find_moving_faces(self) -> None:
        """The closed faces of open cells, by the moving surface that closes them."""
        grid, is_open = self.grid, self.cut.open_fraction > 0
        self._closed_faces = []
        for axis in range(3) if self._moving else ():
            beside_gas = grid.owned[axis] & (is_open | grid.below(is_open, axis))
            faces = np.flatnonzero(beside_gas & (self.cut.aperture[axis] == 0))
            points = grid.points(axis, faces)
            met = self.cut.deepest(points)
            for number in np.intersect1d(self._moving, met):
                rows, own = axis * grid.size + faces[met == number], points[met == number]
                component = np.tile(np.eye(3)[axis], (len(rows), 1))
                self._closed_faces.append(self._probes(number, rows, own, component))

    def _find_pushed_cells(self) -> None:
        """The area of each moving surface in each cell, less what other walls hide."""
        grid, open_fraction = self.grid, self.cut.open_fraction
        self._pushed_cells = []
        for number in self._moving:
            surface = self.cut.surfaces[number]
            alone = Cut(grid, self.walls, [surface])
            cells = np.flatnonzero(grid.owned[CENTRE] & (open_fraction > 0))
            cells = cells[alone.wall_area(cells).any(axis=1)]
            points = grid.points(CENTRE, cells)
            normal = at_rest(self.walls).measure(surface, points, 0.0)[1]
            area = np.einsum("ij,ij->i", alone.wall_area(cells), normal)
            area *= open_fraction[cells] / alone.open_fraction[cells]
            self._pushed_cells.append(self._probes(number, cells, points, area[:, None] * normal))
