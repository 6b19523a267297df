"""The gas's velocity and pressure, and the step that advances them."""

from collections.abc import Callable, Mapping

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES, ZERO
from cfddem.case.boundaries import Inlet, Outlet
from cfddem.case.gas import GasTable
from cfddem.fluid.blocks import blocks_over, share_out
from cfddem.fluid.boundaries import Boundaries
from cfddem.fluid.closures import CLOSURES, measure_strain
from cfddem.fluid.diffusion import diffuse
from cfddem.fluid.momentum import Estimate, Forcing, add_friction, extrapolate, predict
from cfddem.fluid.power_law import add_upwinding
from cfddem.fluid.pressure import combine
from cfddem.fluid.projection import Projection
from cfddem.fluid.stencils import cut_mesh, is_uniform, uniform_mesh
from cfddem.fluid.suspension import Solids, Suspension
from cfddem.fluid.time_scheme import TimeScheme
from cfddem.fluid.wall_damping import WallDamping

_EXPLICIT_DIFFUSION = 0.04  # viscosity * step / width² up to which an axis needs no sweep


class Flow:
    """Fields are flat and padded, as `Grid` lays them out."""

    def __init__(self, gas: GasTable, boundaries: Boundaries, alone: bool) -> None:
        self._density, self._viscosity = gas.density, gas.viscosity
        self._boundaries = boundaries
        self._grid = grid = boundaries.grid
        self._homogeneous = homogeneous = alone and is_uniform(boundaries)
        self.mesh = uniform_mesh(grid) if homogeneous else cut_mesh(boundaries)
        self.suspension = Suspension(grid, self.mesh, boundaries.cut.open_fraction, homogeneous)
        self.closure = CLOSURES[gas.turbulence](grid, self.mesh, gas.density)
        self.projection = Projection(
            boundaries, self.mesh, gas.pressure_tolerance, gas.bulk_velocity, homogeneous
        )
        self.body_force = np.array(gas.body_force or ZERO)
        """N/m³: as given, or as it takes to hold the flow."""
        self._upwinds = gas.convection == "power-law"
        damped = gas.wall_damping and gas.turbulence != "none"
        self._damping = WallDamping(boundaries, gas.viscosity / gas.density) if damped else None

        self._explicit_limits = [
            (axis, _EXPLICIT_DIFFUSION * np.diff(grid.edges[axis]).min() ** 2) for axis in grid.axes
        ]

        def faces() -> Floats:
            return np.zeros((3, grid.size))

        self.pressure, self._strain_squared, viscosity, expansion = np.zeros((4, grid.size))
        self._levels, self._earlier_steps = (faces(), faces(), faces()), (0.0, 0.0)
        carried = faces()
        superficial = carried if homogeneous else faces()
        self._estimate = Estimate(faces(), superficial, carried, viscosity, expansion)
        self._mobility = faces()
        in_blocks = np.zeros((3, grid.size), bool)
        for start, stop in self.mesh.blocks:
            in_blocks[:, start:stop] = True
        self._blocks_and_ghosts = blocks_over(grid.fill_ghosts(in_blocks).max(axis=0))

    @property
    def superficial(self) -> Floats:
        """Void fraction times velocity, on the faces."""
        return self._levels[0]

    def scheme(self, step: float) -> TimeScheme:
        return TimeScheme.after(self._earlier_steps, step)

    def start(self, velocity: Callable[[Floats], Floats]) -> None:
        """Begin from the nearest flow to `velocity(points)` that the boundaries allow."""
        medium, flow = self.suspension.medium, self.superficial
        for axis, free in enumerate(self._boundaries.free):
            flow[axis, free] = velocity(self._grid.points(axis, np.flatnonzero(free)))[:, axis]
        self._boundaries.prescribe(flow, medium.void_fraction, 0.0)
        flow *= medium.void_fraction
        self.projection.yield_to_drag(medium, 0.0)
        self.projection.require_a_passage()
        self.projection.apply(flow, medium, None, 0.0)
        self.projection.potential.fill(0)
        self._earlier_steps = 0.0, 0.0
        self._extrapolate(self.scheme(1.0), 0.0)
        self._measure_strain(0.0)
        self.closure.start(self._strain_squared)

    def step(self, step: float, end: float, acceleration: Floats, solids: Solids | None) -> None:
        """Advance to the time `end`, when the container has this acceleration."""
        scheme, displaced = self.scheme(step), None
        if solids is not None:
            displaced = self.suspension.move_to(solids, scheme)
            self.projection.yield_to_drag(self.suspension.medium, scheme.weight / self._density)
        self._extrapolate(scheme, end)
        self._update_viscosity(step, end)
        newest, older, oldest = self._levels
        if not scheme.memory:
            # With no past to extrapolate from, a trial step stands in for it.
            self._solve(scheme, end, acceleration, displaced, oldest)
            older[...] = oldest
            self._extrapolate(
                scheme._replace(linear=(0.0, 1.0, 0.0), quadratic=(0.5, 0.5, 0.0)), end
            )
        self._solve(scheme, end, acceleration, displaced, oldest)
        self._levels = oldest, newest, older
        self._earlier_steps = step, self._earlier_steps[0] if scheme.memory else 0.0

    def state(self) -> dict[str, np.ndarray]:
        grid = self._grid
        velocities = {
            f"superficial_velocity_{name}": grid.stored(
                np.array([grid.held(level[axis], axis) for level in self._levels]), axis
            )
            for axis, name in enumerate(AXES)
        }
        return {
            **velocities,
            "pressure": grid.stored(grid.held(self.pressure)),
            "potential": grid.stored(grid.held(self.projection.potential)),
            "body_force": self.body_force.copy(),
            "earlier_steps": np.array(self._earlier_steps),
            **self.suspension.state(),
            **self.closure.state(),
            **{f"solver_{name}": value for name, value in self.projection.solver.state().items()},
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        grid = self._grid
        for axis, name in enumerate(AXES):
            stored = grid.taken(state[f"superficial_velocity_{name}"], axis)
            for level, values in zip(self._levels, stored, strict=True):
                grid.held(level[axis], axis)[...] = values
        grid.fill_ghosts(*self._levels)
        grid.held(self.pressure)[...] = grid.taken(state["pressure"])
        grid.wrap(self.pressure)
        potential = grid.taken(state["potential"]) if "potential" in state else 0.0
        grid.held(self.projection.potential)[...] = potential
        self.body_force = np.array(state.get("body_force", self.body_force))
        previous, before = state["earlier_steps"].tolist()
        self._earlier_steps = previous, before
        self.suspension.restore(state)
        self.closure.restore(state)
        self.projection.solver.restore(
            {
                name.removeprefix("solver_"): state[name]
                for name in state
                if name.startswith("solver_")
            }
        )

    def _extrapolate(self, scheme: TimeScheme, end: float) -> None:
        medium, velocity = self.suspension.medium, self._estimate.velocity
        fields = self._levels, medium.void_fraction, self._estimate
        share_out(extrapolate, self._blocks_and_ghosts, scheme, *fields)
        if self._boundaries.prescribe(velocity, medium.void_fraction, end):
            self._grid.fill_ghosts(velocity)

    def _measure_strain(self, time: float) -> None:
        mesh, velocity, expansion = self.mesh, self._estimate.velocity, self._estimate.expansion
        share_out(measure_strain, mesh.blocks, mesh, velocity, self._strain_squared, expansion)
        if damping := self._damping:
            self.closure.damp(damping.factor(velocity, self._strain_squared, time))

    def _update_viscosity(self, step: float, end: float) -> None:
        closure, estimate = self.closure, self._estimate
        void_fraction = self.suspension.void_fraction
        self._measure_strain(end)
        self._grid.fill_ghosts(estimate.expansion)
        closure.advance(step, self._strain_squared)
        viscosity = np.multiply(closure.eddy_viscosity, self._density, out=estimate.viscosity)
        viscosity += self._viscosity
        spread = self._grid.ranks.max(float(viscosity.max())) / self._density * step
        if not self._homogeneous:
            viscosity *= void_fraction
        self._stiff_axes = [axis for axis, limit in self._explicit_limits if spread > limit]
        closure.transport(step, estimate, void_fraction, self._stiff_axes)

    def _solve(
        self,
        scheme: TimeScheme,
        end: float,
        acceleration: Floats,
        displaced: Floats | None,
        result: Floats,
    ) -> None:
        """Balance momentum under the last pressure, then mass by a change of pressure."""
        mesh, medium, estimate = self.mesh, self.suspension.medium, self._estimate
        forcing = Forcing(
            self._density, acceleration - self.body_force / self._density, self.pressure
        )
        is_complete = self._homogeneous and not (self._upwinds or self._stiff_axes)
        mobility = self._mobility[:0] if is_complete else self._mobility
        fields = self._levels[:2], medium, estimate, forcing, result, mobility
        share_out(predict, mesh.blocks, mesh, scheme, *fields)
        if not is_complete:
            self._complete(result, end)
        if not self._homogeneous:
            result *= medium.void_fraction

        projection, scale = self.projection, self._density / scheme.weight
        projection.apply(result, medium, displaced, end)
        share_out(combine, self._blocks_and_ghosts, 1.0, self.pressure, scale, projection.potential)
        self.body_force += projection.mean_fall * scale

    def _complete(self, velocity: Floats, end: float) -> None:
        """Add to a prediction the upwinding, the boundaries' friction and the implicit stress."""
        mesh, boundaries = self.mesh, self._boundaries
        estimate, mobility = self._estimate, self._mobility
        if self._upwinds:
            share_out(add_upwinding, mesh.blocks, mesh, estimate, self._density, mobility, velocity)

        void_fraction, flow = self.suspension.medium.void_fraction, estimate.superficial
        if not self._homogeneous:
            frictions = [boundaries.wall_friction(self._viscosity, void_fraction, end)]
            for side in boundaries.sides_of(Inlet, Outlet):
                frictions.append(boundaries.inflow_friction(self._density, flow, side, end))
            for friction in frictions:
                add_friction(friction, velocity.ravel(), mobility.ravel())

        if self._stiff_axes:
            velocity -= estimate.velocity
            fields = estimate.viscosity, mobility, velocity
            diffuse(self._grid, mesh, range(3), self._stiff_axes, *fields)
            velocity += estimate.velocity
