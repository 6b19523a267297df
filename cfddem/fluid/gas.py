"""The gas as the rest of the program sees it: cell values, in the container's frame.

Cell arrays are those of this rank's block, and single numbers those of the whole. Properties,
`void_fraction_of`, `pressure_drop`, `step_limit` and `scheme` need no other rank; all else does.
"""

from collections.abc import Callable, Mapping

import numpy as np

from cfddem.arithmetic import Floats, Real, formula
from cfddem.case.gas_scales import gas_scales
from cfddem.case.schema import Case
from cfddem.errors import InputError, RunError
from cfddem.fluid.blocks import Blocks, share_out
from cfddem.fluid.boundaries import Boundaries
from cfddem.fluid.checks import boundary_mistakes
from cfddem.fluid.flow import Flow
from cfddem.fluid.grid import Indices, Mask
from cfddem.fluid.stencils import GAP, Mesh, nodes_of
from cfddem.fluid.suspension import Medium, Solids
from cfddem.fluid.time_scheme import TimeScheme
from cfddem.geometry.motion import container_motion
from cfddem.geometry.walls import Walls
from cfddem.jit import unaliased
from cfddem.phases import phase
from cfddem.ranks import ALONE, Ranks

_RUNAWAY_COURANT = 1e3
_RUNAWAY_SPEED = 1e4  # m/s
_LEAST_VOID_FRACTION = 0.02


class Gas:
    def __init__(self, case: Case, walls: Walls, alone: bool = False, ranks: Ranks = ALONE) -> None:
        """`alone` promises that there will be no solids, which makes a periodic box quicker."""
        assert case.gas is not None
        self.density, self.viscosity = case.gas.density, case.gas.viscosity
        self._motion, self._scales = case.domain.motion, gas_scales(case)
        self._boundaries = boundaries = Boundaries(case, walls, ranks)
        if mistakes := boundary_mistakes(boundaries):
            raise InputError(*mistakes)
        self._grid = grid = boundaries.grid
        self._flow = Flow(case.gas, boundaries, alone)
        self.ranks, self.whole_edges, self.whole_shape = ranks, grid.edges, grid.whole_shape
        self.blocks, self.block, self.steps = grid.partition.blocks, grid.partition.block, 0
        lines = zip(grid.edges, self.block, strict=True)
        self.edges = tuple(edges[along.start : along.stop + 1] for edges, along in lines)
        self.stored, self.taken = grid.stored, grid.taken
        """For the state of others: the block's cell values as part of the whole, and back."""
        self.open_fraction = grid.real(boundaries.cut.open_fraction).copy()
        self.solids_courant_rate = 0.0
        """The particles' Courant number over the step. The exchange keeps it up to date."""
        self._felt = np.zeros((6, grid.size))
        self._acceleration, self._pressure_drop = np.zeros(3), 0.0
        self.start(np.zeros_like)

    @property
    def velocity(self) -> Floats:
        """Interstitial. Void fraction times this is the mean flow through a cell's two faces."""
        flow = self._cell_means(self._flow.superficial)
        return flow * ((self.open_fraction > 0) / self.void_fraction)[..., None]

    @property
    def pressure(self) -> Floats:
        """Gauge, without the gas's own weight."""
        return self._grid.real(self._flow.pressure).copy()

    @property
    def void_fraction(self) -> Floats:
        """Of the part of each cell that the walls leave open."""
        return self._grid.real(self._flow.suspension.void_fraction).copy()

    @property
    def eddy_viscosity(self) -> Floats:
        """Kinematic, m²/s."""
        return self._grid.real(self._flow.closure.eddy_viscosity).copy()

    @property
    def body_force(self) -> Floats:
        """N/m³, in the latest step."""
        return self._flow.body_force.copy()

    def bulk_velocity(self) -> Floats:
        """The mean superficial velocity, over the volume that the walls leave open."""
        mean = self._flow.projection.bulk_velocity
        return np.array([mean(faces, axis) for axis, faces in enumerate(self._flow.superficial)])

    def kinetic_energy(self, frame_velocity: Floats) -> float:
        """Summed over the faces, as convection conserves it, in a container that moves so."""
        suspension = self._flow.suspension
        void_fraction = suspension.medium.void_fraction
        total = 0.0
        for axis, owned in enumerate(self._grid.owned[:3]):
            energy = self._flow.superficial[axis] / void_fraction[axis] + frame_velocity[axis]
            energy *= energy
            energy *= void_fraction[axis]
            energy *= suspension.face_volume[axis]
            total += float(energy.sum(where=owned))
        return 0.5 * self.density * self.ranks.sum(total)

    def pressure_drop(self) -> float:
        """The mean pressure on the inlets; that on the outlets is zero."""
        return self._pressure_drop

    def inflow_rate(self) -> float:
        """Through all inlets, m³/s."""
        flow, area, total = self._flow.superficial, self._boundaries.area, 0.0
        for side in (inlet.side for inlet in self._boundaries.inlets.values()):
            at = side.axis, side.faces
            total += side.inward * float((flow[at] * area[at]).sum())
        return self.ranks.sum(total)

    def step_limit(self) -> float:
        """The longest step that may be taken now."""
        step, courant = self._scales.step, self._scales.courant
        rate = max(self._courant_rate, self.solids_courant_rate)
        return courant / rate if courant and rate * step > courant else step

    def start(self, velocity: Callable[[Floats], Floats]) -> None:
        """Begin from the nearest flow to `velocity(points)` that the boundaries allow."""
        self._flow.start(velocity)
        self._courant_rate = self._fastest_crossing()

    def place_solids(self, volume: Floats) -> None:
        """Set the particles' volume in each cell between steps, without moving any gas."""
        self._flow.suspension.set_void_fraction(self.void_fraction_of(volume, 0.0))

    def void_fraction_of(self, volume: Floats, time: float) -> Floats:
        """What this volume of particles in each cell would leave."""
        void_fraction = self._flow.suspension.void_fraction_of(volume)
        if not void_fraction.min(initial=1) > _LEAST_VOID_FRACTION:
            _, place = self._peak(-void_fraction)
            raise RunError(
                f"at t = {time:.6g} s the particles leave no room for the gas near {place}: they "
                "overlap too far, or have followed a moving wall out of the gas's grid"
            )
        return void_fraction

    def scheme(self, duration: float) -> TimeScheme:
        """The weights that the next step will use, if it is this long."""
        return self._flow.scheme(duration)

    @phase("gas")
    def advance(self, start: float, duration: float, solids: Solids | None = None) -> None:
        """Take one step, at the end of which the particles are as `solids` says."""
        end = start + duration
        self._acceleration = container_motion(self._motion, end).acceleration
        try:
            self._flow.step(duration, end, self._acceleration, solids)
        except RunError as error:
            raise self._failure(str(error), end) from error
        self._courant_rate = rate = self._fastest_crossing()
        speed = rate * min(self._scales.cell_size)
        if not (rate * duration < _RUNAWAY_COURANT and speed < _RUNAWAY_SPEED):
            raise self._failure(f"its Courant number has reached {rate * duration:.3g}", end)
        self._pressure_drop = self._inlet_pressure()
        self.steps += 1

    def felt_by_particles(self) -> Floats:
        """Velocity and pressure gradient [nx, ny, nz, 6], just after a step.

        Plain means over each cell's faces: the adjoint of how the faces share a cell's solids.
        The body force counts as part of the gradient. Closed cells hold nothing of use.
        """
        flow, felt, inertial = self._flow, self._felt, self.density * self._acceleration
        fields = flow.suspension.medium, self._boundaries.free, flow.superficial, flow.pressure
        share_out(_feel, flow.mesh.blocks, flow.mesh, *fields, flow.body_force, inertial, felt)
        self._grid.fill_ghosts(felt[:3], felt[3:])
        return self._cell_means(felt)

    def state(self) -> dict[str, np.ndarray]:
        return self._flow.state() | {
            "steps": np.array(self.steps),
            "courant_rates": np.array([self._courant_rate, self.solids_courant_rate]),
            "pressure_drop": np.array(self._pressure_drop),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._flow.restore(state)
        self.steps, self._pressure_drop = int(state["steps"]), float(state["pressure_drop"])
        self._courant_rate, self.solids_courant_rate = state["courant_rates"].tolist()

    def _fastest_crossing(self) -> float:
        rates = self._grid.real(self._flow.projection.courant_rate)
        return self.ranks.max(float(rates.max(initial=0)))

    def _cell_means(self, faces: Floats) -> Floats:
        """[nx, ny, nz, rows] of one face field, or of several under each other."""
        means = np.empty((*self._grid.shape, len(faces)))
        _mean_of_faces(self._flow.mesh.strides, faces, means)
        return means

    def _holding_gradient(self, axis: int, faces: Indices) -> Floats:
        fields = *self._flow.suspension.medium, self._flow.superficial
        void_fraction, resistance, pull, superficial = (field[axis][faces] for field in fields)
        inertial = self.density * self._acceleration[axis]
        return _holding(void_fraction, resistance, pull, superficial / void_fraction, inertial)

    def _inlet_pressure(self) -> float:
        """From the first cells, with their own drag and the next faces' share of other forces."""
        grid, pressure, force, area = self._grid, self._flow.pressure, 0.0, 0.0
        for inlet in self._boundaries.inlets.values():
            side = inlet.side
            axis, stride = side.axis, grid.strides[side.axis]
            inverse_gap = self._flow.mesh.inverse_length[GAP + axis]
            inner = side.faces + side.inward * stride
            others = (pressure[inner] - pressure[inner - stride]) * inverse_gap[inner]
            others -= self._holding_gradient(axis, inner)
            others *= self._boundaries.free[axis, inner]
            gradient = self._holding_gradient(axis, side.faces) + others
            on_face = pressure[side.cells] - side.inward * gradient / inverse_gap[side.faces]
            force += float((on_face * inlet.blowing_area).sum())
            area += float(inlet.blowing_area.sum())
        if self._boundaries.inlets:
            force, area = self.ranks.sum(np.array([force, area])).tolist()
        return force / area if area else 0.0

    def _failure(self, reason: str, time: float) -> RunError:
        """Every rank meets a failure of the gas at the same point."""
        own = self._peak(self._grid.real(self._flow.projection.courant_rate))
        _, place = max(self.ranks.gather(own))
        return RunError(
            f"the gas became unstable at t = {time:.6g} s near {place}: {reason}; shorten "
            "time.gas_step or leave it out, or set gas.turbulence if the grid does not resolve "
            "the flow"
        )

    def _peak(self, values: Floats) -> tuple[float, str]:
        """The largest of the block's cell values, with NaN as infinite, and where it is."""
        if not values.size:
            return -np.inf, ""
        index = np.unravel_index(values.argmax(), values.shape)
        x, y, z = (edges[at : at + 2].mean() for edges, at in zip(self.edges, index, strict=True))
        return float(np.nan_to_num(values[index], nan=np.inf)), f"({x:.4g}, {y:.4g}, {z:.4g}) m"


@formula
def _holding(
    void_fraction: Real, resistance: Real, pull: Real, velocity: Real, inertial: Real
) -> Real:
    """The pressure gradient that balances the drag and the container's acceleration.

    It stands in on faces with a prescribed velocity, where no pressure lies beyond.
    """
    return (pull - resistance * velocity) / void_fraction - inertial


@unaliased
def _feel(
    blocks: Blocks,
    mesh: Mesh,
    medium: Medium,
    free: Mask,
    superficial: Floats,
    pressure: Floats,
    body_force: Floats,
    inertial: Floats,
    felt: Floats,
) -> None:
    """The velocity on the faces, in three rows, and then the pressure gradient."""
    for axis in range(3):
        for block in range(len(blocks)):
            for node in nodes_of(blocks, block):
                felt[axis, node] = superficial[axis, node] / medium.void_fraction[axis, node]
            for node in nodes_of(blocks, block):
                at = axis, node
                void_fraction, resistance = medium.void_fraction[at], medium.resistance[at]
                velocity = superficial[at] / void_fraction
                held = _holding(
                    void_fraction, resistance, medium.pull[at], velocity, inertial[axis]
                )
                rise = pressure[node] - pressure[node - mesh.strides[axis]]
                gradient = rise * mesh.inverse_length[GAP + axis, node] - body_force[axis]
                felt[3 + axis, node] = gradient if free[at] else held


@unaliased
def _mean_of_faces(strides: np.ndarray, faces: Floats, means: Floats) -> None:
    for i in range(means.shape[0]):
        for j in range(means.shape[1]):
            first = np.uint64(i + 1) * strides[0] + np.uint64(j + 1) * strides[1] + strides[2]
            for row in range(len(faces)):
                step = strides[row % 3]
                for k in range(np.uint64(means.shape[2])):
                    means[i, j, k, row] = 0.5 * (
                        faces[row, first + k] + faces[row, first + k + step]
                    )
