"""Makes a velocity field keep the gas's mass, and any flow rate that is held."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES, Axis
from cfddem.errors import InputError
from cfddem.fluid.blocks import Blocks, share_out
from cfddem.fluid.boundaries import Boundaries
from cfddem.fluid.momentum import face_flux
from cfddem.fluid.pressure import PressureSolver
from cfddem.fluid.stencils import GAP, WIDTH, Mesh, local, nodes_of
from cfddem.fluid.suspension import Medium
from cfddem.jit import unaliased
from cfddem.phases import phase

_BLOCKED = 1e-7  # share of a push that gets past the walls; the solver's error leaves less


class Projection:
    """Along an axis whose bulk velocity is held, the potential also has a mean slope."""

    def __init__(
        self,
        boundaries: Boundaries,
        mesh: Mesh,
        tolerance: float,
        held: Mapping[Axis, float],
        homogeneous: bool,
    ) -> None:
        self._boundaries, self._mesh, self._homogeneous = boundaries, mesh, homogeneous
        self._grid = grid = boundaries.grid
        spacing = [np.ptp(edges) / (len(edges) - 1) for edges in grid.edges]
        self.solver = PressureSolver(
            grid.whole_shape, grid.periodic, tolerance, spacing, grid.ranks
        )
        self._inflow, self.potential, self.courant_rate = np.zeros((3, grid.size))
        # A unit gradient of the potential lowers each face's superficial velocity by this much.
        self._response = mesh.lightness if homogeneous else np.zeros((3, grid.size))
        self._conductance = np.zeros((3, grid.size))
        self._sum = grid.ranks.sum
        self._open_volume = self._sum(grid.real(boundaries.cut.open_fraction * grid.volume()).sum())
        self._held = [axis for axis, name in enumerate(AXES) if name in held]
        self._held_velocity = np.array([held[AXES[axis]] for axis in self._held])
        self.mean_fall = np.zeros(3)
        """Of the latest potential, per metre along each axis."""

    def bulk_velocity(self, superficial: Floats, axis: int) -> float:
        """The mean of one component over the volume that the walls leave open."""
        return self._sum(float(np.einsum("i,i->", self._bulk_weights[axis], superficial)))

    def yield_to_drag(self, medium: Medium, impulse: float) -> None:
        """Let the drag resist the correction. `impulse` is the scheme's weight over the density."""
        grid, mesh, conductance = self._grid, self._mesh, self._conductance
        if self._homogeneous:
            conductance = mesh.area * mesh.inverse_length[GAP : GAP + 3]
        else:
            share_out(_respond, mesh.blocks, mesh, medium, impulse, self._response, conductance)
        grid.fill_ghosts(conductance)
        faces = [
            grid.real(conductance[axis], axis)
            if axis in grid.axes
            else np.zeros(tuple(grid.shape + more))
            for axis, more in enumerate(np.eye(3, dtype=int))
        ]
        with phase("pressure"):
            self.solver.set_conductance(faces)
        if self._held:
            self._try_unit_falls()

    def apply(
        self, superficial: Floats, medium: Medium, displaced: Floats | None, time: float
    ) -> None:
        """Correct `superficial` in place, by the gradient of `potential`.

        Each cell's outflow becomes what the particles displace (m³/s) and the walls push in.
        """
        grid, mesh, potential = self._grid, self._mesh, self.potential
        inflow = self._net_inflow(superficial)
        if displaced is not None:
            inflow += displaced
        for _, cells, pushed in self._boundaries.pushes(time):
            inflow[cells] += pushed
        self._solve(grid.real(inflow), grid.real(potential))
        if self._held:
            self._hold(superficial, grid.real(potential))
        grid.wrap(potential)  # it stays zero on an outlet
        fields = medium.void_fraction, self._response, potential, superficial, self.courant_rate
        share_out(_correct, mesh.blocks, mesh, *fields)
        grid.fill_ghosts(superficial)

    def require_a_passage(self) -> None:
        """Raises InputError if the walls leave no way for a flow that is to be held."""
        unhindered = [self.bulk_velocity(self._response[axis], axis) for axis in self._held]
        if self._held and not np.linalg.eigvalsh(self._yield)[0] > _BLOCKED * max(unhindered):
            along = " and ".join(AXES[axis] for axis in self._held)
            raise InputError(
                f"gas.bulk_velocity: the walls leave no free passage along {along}; open one that "
                "is at least a cell wide, or hold the flow along another axis"
            )

    @cached_property
    def _bulk_weights(self) -> Floats:
        gaps = [self._grid.gap(axis) for axis in range(3)]
        return self._mesh.area * gaps * self._grid.owned[:3] / self._open_volume

    def _net_inflow(self, superficial: Floats) -> Floats:
        mesh, faces = self._mesh, self._grid.fill_ghosts(superficial)
        share_out(_sum_inflow, mesh.blocks, mesh.strides, mesh.area, faces, self._inflow)
        return self._inflow

    @phase("pressure")
    def _solve(self, inflow: Floats, potential: Floats) -> None:
        self.solver.solve(inflow, potential)

    def _try_unit_falls(self) -> None:
        """Find what a unit fall along each held axis does, once the flow keeps its mass."""
        inflows, self._unit_potentials = np.zeros((2, len(self._held), *self._grid.shape))
        for axis, inflow, potential in zip(self._held, inflows, self._unit_potentials, strict=True):
            pushed = np.zeros((3, self._grid.size))
            pushed[axis] = self._response[axis]
            inflow[...] = self._grid.real(self._net_inflow(pushed))
            self._solve(inflow, potential)
        # Summed by parts, a potential lowers the bulk velocity by its product with these.
        self._bulk_losses = inflows / self._open_volume
        self._yield = np.diag(
            [self.bulk_velocity(self._response[axis], axis) for axis in self._held]
        )
        self._yield -= self._sum(
            np.einsum("axyz,bxyz->ab", self._bulk_losses, self._unit_potentials)
        )

    def _hold(self, superficial: Floats, potential: Floats) -> None:
        """Add the mean fall that gives the held velocities, and the potential that goes with it."""
        bulk = np.array([self.bulk_velocity(superficial[axis], axis) for axis in self._held])
        bulk -= self._sum(np.einsum("axyz,xyz->a", self._bulk_losses, potential))
        self.mean_fall[self._held] = np.linalg.solve(self._yield, self._held_velocity - bulk)
        for axis, unit in zip(self._held, self._unit_potentials, strict=True):
            superficial[axis] += self.mean_fall[axis] * self._response[axis]
            potential += self.mean_fall[axis] * unit


@unaliased
def _respond(
    blocks: Blocks,
    mesh: Mesh,
    medium: Medium,
    impulse: float,
    response: Floats,
    conductance: Floats,
) -> None:
    for axis in range(3):
        for block in range(len(blocks)):
            for node in nodes_of(blocks, block):
                at = axis, node
                lightness, void_fraction = mesh.lightness[at], medium.void_fraction[at]
                inertia = void_fraction + impulse * lightness * medium.resistance[at]
                response[at] = void_fraction * void_fraction * lightness / inertia
                conductance[at] = (
                    response[at] * mesh.area[at] * mesh.inverse_length[GAP + axis, node]
                )


@unaliased
def _sum_inflow(
    blocks: Blocks, strides: np.ndarray, area: Floats, superficial: Floats, inflow: Floats
) -> None:
    """m³/s into each cell through its faces."""
    for block in range(len(blocks)):
        for node in nodes_of(blocks, block):
            total = 0.0
            for axis in range(3):
                leaving = face_flux(area, superficial, axis, node + strides[axis])
                total += (strides[axis] > 0) * (face_flux(area, superficial, axis, node) - leaving)
            inflow[node] = total


@unaliased
def _correct(
    blocks: Blocks,
    mesh: Mesh,
    void_fraction: Floats,
    response: Floats,
    potential: Floats,
    superficial: Floats,
    rate: Floats,
) -> None:
    """Subtract response * the potential's gradient. `rate` gets the Courant number a second."""
    for block in range(len(blocks)):
        for node in nodes_of(blocks, block):
            rate[node] = 0.0
        for axis in range(3):
            step = mesh.strides[axis]
            for node in nodes_of(blocks, block):
                give = local(response, axis, node) * local(mesh.inverse_length, GAP + axis, node)
                superficial[axis, node] -= give * (potential[node] - potential[node - step])
                crossing = local(mesh.lightness, axis, node) / local(void_fraction, axis, node)
                crossing *= (step > 0) * local(mesh.inverse_length, WIDTH + axis, node)
                rate[node] += abs(superficial[axis, node]) * crossing
