"""The strain rate, and the sub-grid closures that make an eddy viscosity of it."""

import math
from collections.abc import Mapping

import numpy as np

from cfddem.arithmetic import TINY, Floats
from cfddem.fluid.blocks import Blocks, share_out
from cfddem.fluid.diffusion import diffuse
from cfddem.fluid.grid import CENTRE, Grid
from cfddem.fluid.momentum import Estimate, face_flux
from cfddem.fluid.stencils import Link, Mesh, Node, intact_slope, link_of, local, nodes_of, on_link
from cfddem.jit import inlined, unaliased

SMAGORINSKY = 0.17  # Lilly's value for the inertial range
K_VISCOSITY, K_DISSIPATION = 0.094, 1.048  # in equilibrium, a Smagorinsky constant of 0.168


@inlined
def _shear_squared(mesh: Mesh, velocity: Floats, link: Link, transposed: Link, edge: Node) -> float:
    shear = intact_slope(mesh, link, velocity[link.kind], edge)
    shear += intact_slope(mesh, transposed, velocity[transposed.kind], edge)
    return shear * shear


@unaliased
def measure_strain(
    blocks: Blocks, mesh: Mesh, velocity: Floats, strain_squared: Floats, expansion: Floats
) -> None:
    """2 S:S and the divergence in each cell, without the shear against a wall."""
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            strain_squared[cell] = expansion[cell] = 0.0
        for axis in range(3):
            # Each axis brings its own stretching, and the shear on four of the cell's edges.
            own, other = link_of(mesh.strides, axis, axis), (axis + 1) % 3
            link, transposed = (
                link_of(mesh.strides, other, axis),
                link_of(mesh.strides, axis, other),
            )
            for cell in nodes_of(blocks, block):
                stretch, edges = intact_slope(mesh, own, velocity[axis], cell + own.step), 0.0
                for edge in cell, cell + link.step:
                    edges += _shear_squared(mesh, velocity, link, transposed, edge)
                    edges += _shear_squared(
                        mesh, velocity, link, transposed, edge + transposed.step
                    )
                strain_squared[cell] += 2.0 * stretch * stretch + 0.25 * edges
                expansion[cell] += stretch


@unaliased
def _transport_rate(
    blocks: Blocks, mesh: Mesh, estimate: Estimate, density: float, values: Floats, rate: Floats
) -> None:
    """Add void fraction * d values / dt in each cell, by upwind convection and by diffusion."""
    flow, viscosity = estimate.superficial, estimate.viscosity
    for block in range(len(blocks)):
        for axis in range(3):
            link = link_of(mesh.strides, CENTRE, axis)
            for cell in nodes_of(blocks, block):
                below, above = cell - link.step, cell + link.step
                rising = max(face_flux(mesh.area, flow, axis, cell), 0.0)
                falling = max(-face_flux(mesh.area, flow, axis, above), 0.0)
                brought = rising * (values[below] - values[cell])
                brought += falling * (values[above] - values[cell])
                upper = on_link(link, viscosity, above) * intact_slope(mesh, link, values, above)
                lower = on_link(link, viscosity, cell) * intact_slope(mesh, link, values, cell)
                diffused = (upper - lower) * local(mesh.inverse_length, link.extent_row, cell)
                rate[cell] += (
                    brought * local(mesh.inverse_volume, CENTRE, cell) + diffused / density
                )


@unaliased
def _mix(blocks: Blocks, length: Floats, strain_squared: Floats, viscosity: Floats) -> None:
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            mixing = SMAGORINSKY * length[cell]
            viscosity[cell] = mixing * mixing * math.sqrt(strain_squared[cell])


class Closure:
    """No sub-grid stress; and what every closure has."""

    def __init__(self, grid: Grid, mesh: Mesh, density: float) -> None:
        self._grid, self._mesh, self._density = grid, mesh, density
        axes = grid.axes or [0]
        mean_width = np.prod([grid.width(axis) for axis in axes], axis=0) ** (1 / len(axes))
        self._length = self._filter_width = mean_width * mesh.linked[CENTRE]
        self.eddy_viscosity = np.zeros(grid.size)
        """Kinematic, in the cells."""

    def damp(self, factor: Floats | float) -> None:
        """From now on, work with a length that is this share of the cell's."""
        self._length = factor * self._filter_width

    def start(self, strain_squared: Floats) -> None:
        """Come into equilibrium with this strain."""

    def transport(
        self, step: float, estimate: Estimate, void_fraction: Floats, stiff_axes: list[int]
    ) -> None:
        """Move with the gas whatever the closure remembers."""

    def advance(self, step: float, strain_squared: Floats) -> None:
        """Bring the eddy viscosity to the end of a step, where the strain is this."""

    def state(self) -> dict[str, np.ndarray]:
        return {"eddy_viscosity": self._grid.stored(self._grid.held(self.eddy_viscosity))}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.eddy_viscosity = self._grid.padded(self._grid.taken(state["eddy_viscosity"]))


class Smagorinsky(Closure):
    """(C Δ)² |S|."""

    def start(self, strain_squared: Floats) -> None:
        share_out(_mix, self._mesh.blocks, self._length, strain_squared, self.eddy_viscosity)
        self._grid.fill_ghosts(self.eddy_viscosity)

    def advance(self, step: float, strain_squared: Floats) -> None:
        self.start(strain_squared)


class SubgridEnergy(Closure):
    """C Δ √k, with a transport equation for the sub-grid energy k."""

    def __init__(self, grid: Grid, mesh: Mesh, density: float) -> None:
        super().__init__(grid, mesh, density)
        self._energy = np.zeros(grid.size)

    def start(self, strain_squared: Floats) -> None:
        self._set(self._length * np.sqrt(K_VISCOSITY / K_DISSIPATION * strain_squared))

    def transport(
        self, step: float, estimate: Estimate, void_fraction: Floats, stiff_axes: list[int]
    ) -> None:
        if self._grid.partition.is_spare:  # it has no void fraction to divide by, nor neighbours
            return
        mesh, change = self._mesh, np.zeros(self._grid.size)
        share_out(_transport_rate, mesh.blocks, mesh, estimate, self._density, self._energy, change)
        give = step * self._mesh.linked[CENTRE] / void_fraction
        change *= give
        if stiff_axes:
            fields = estimate.viscosity, give[None] / self._density, change[None]
            diffuse(self._grid, mesh, [CENTRE], stiff_axes, *fields)
        self._energy = self._grid.fill_ghosts(np.maximum(self._energy + change, 0))

    def advance(self, step: float, strain_squared: Floats) -> None:
        """Production and dissipation act on √k, which unlike k can grow from nothing."""
        speed, width = np.sqrt(self._energy), self._length
        produced = width * (speed + 0.5 * step * K_VISCOSITY * width * strain_squared)
        self._set(produced / (width + 0.5 * step * K_DISSIPATION * speed + TINY))

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | {
            "subgrid_energy": self._grid.stored(self._grid.held(self._energy))
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        super().restore(state)
        self._energy = self._grid.padded(self._grid.taken(state["subgrid_energy"]))

    def _set(self, speed: Floats) -> None:
        self._energy, self.eddy_viscosity = speed * speed, K_VISCOSITY * self._length * speed
        self._grid.fill_ghosts(self._energy, self.eddy_viscosity)


CLOSURES = {"none": Closure, "smagorinsky": Smagorinsky, "k-sgs": SubgridEnergy}
