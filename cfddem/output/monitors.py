"""The totals of monitors.csv, and how each is measured."""

from typing import TYPE_CHECKING

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES
from cfddem.case.boundaries import Inlet
from cfddem.case.motions import Vibration
from cfddem.case.schema import Case
from cfddem.geometry.motion import container_motion, gamma_at
from cfddem.geometry.walls import Walls
from cfddem.output.bins import TENSOR_COLUMNS, TENSOR_ROWS
from cfddem.output.bodies import body_columns
from cfddem.output.probes import Columns, components, gas_probes, particle_probes
from cfddem.output.views import in_laboratory
from cfddem.particles.engine import Engine, stress_parts_of
from cfddem.particles.throughput import Throughput

if TYPE_CHECKING:
    from cfddem.fluid.gas import Gas

_STRESSES = "stress", "kinetic_stress", "collisional_stress"


class Monitors:
    """Samples the totals. Its only state is where the averages since the last row began."""

    def __init__(
        self,
        case: Case,
        walls: Walls,
        engine: Engine | None,
        gas: "Gas | None",
        throughput: Throughput | None = None,
    ) -> None:
        self._case, self._walls, self._engine, self._gas = case, walls, engine, gas
        self._throughput = throughput
        self._last_time = 0.0
        self._integrals = {"stress_parts": np.zeros((2, 3, 3))}
        if engine and engine.integrates_wall_loads:
            self._integrals["wall_load_integral"] = np.zeros((2, len(walls.names), 3))

    def sample(self, time: float) -> dict[str, float]:
        row = {"time": time, "particles": 0, "kinetic_energy": 0.0}
        row.update(self._gamma_columns(time))
        if self._engine:
            row.update(self._particle_columns(self._engine, time))
        if self._gas:
            row.update(self._gas_columns(self._gas, time))
        if self._engine and self._case.domain.is_fully_periodic:
            row.update(self._stress_columns(self._engine, time))
        self._last_time = time
        return row

    def state(self) -> dict[str, np.ndarray]:
        return {"time": np.array(self._last_time), **self._integrals}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._last_time = float(state["time"])
        if "stress_integral" in state:  # early checkpoints, like their tables, have only four sums
            state = state | {"stress_parts": stress_parts_of(state["stress_integral"])}
        self._integrals = {name: np.array(state[name]) for name in self._integrals}

    def _gamma_columns(self, time: float) -> Columns:
        walls = zip(self._walls.names, self._walls.definitions, strict=True)
        motions = {f"{name}.gamma": wall.motion for name, wall in walls}
        for column, motion in {"gamma": self._case.domain.motion, **motions}.items():
            if isinstance(motion, Vibration) and motion.varies:
                yield column, gamma_at(motion, time)

    def _particle_columns(self, engine: Engine, time: float) -> Columns:
        # No matrix products here: BLAS sums in an order that depends on its thread count.
        spheres = in_laboratory(self._case, engine.rows(), time)
        translation = np.einsum("i,ij,ij->", spheres.mass, spheres.velocity, spheres.velocity)
        spin = spheres.angular_velocity
        rotation = np.einsum("i,ij,ij->", spheres.moment_of_inertia, spin, spin)
        ranks = engine.ranks
        mass, energy = ranks.sum(np.array([spheres.mass.sum(), translation + rotation])).tolist()
        yield "particles", engine.total
        yield "kinetic_energy", energy / 2
        centre = ranks.sum(np.einsum("i,ij->j", spheres.mass / mass, spheres.position))
        yield from components("mean", centre if mass else np.full(3, np.nan))
        yield "max_overlap", float(engine.max_overlap())
        yield from engine.counts().items()
        if self._throughput and not self._throughput.is_closed:
            yield "mass", mass
            yield from self._throughput.columns()
        loads = np.array(engine.wall_loads())
        if engine.integrates_wall_loads:
            loads = self._mean("wall_load_integral", loads, time)
        for name, force, torque in zip(self._walls.names, *loads, strict=True):
            yield from components(f"{name}.force", force)
            yield from components(f"{name}.torque", torque)
        if bodies := engine.bodies:  # this also corrects the kinetic energy of overlapping spheres
            yield from body_columns(self._case, bodies, engine.spheres(), engine.shear_offset, time)
        yield from particle_probes(self._case, spheres, ranks)

    def _gas_columns(self, gas: "Gas", time: float) -> Columns:
        frame_velocity = container_motion(self._case.domain.motion, time).velocity
        yield "gas_kinetic_energy", float(gas.kinetic_energy(frame_velocity))
        faces = self._case.gas.boundary.values() if self._case.gas else ()
        if any(isinstance(face, Inlet) for face in faces):
            yield "pressure_drop", float(gas.pressure_drop())
        if any(isinstance(face, Inlet) and not face.is_plain for face in faces):
            yield "inflow_rate", gas.inflow_rate()
        if self._case.gas and self._case.gas.is_driven:
            yield from components("bulk_velocity", gas.bulk_velocity())
            yield from components("body_force", gas.body_force)
        yield from gas_probes(self._case, gas, time)

    def _stress_columns(self, engine: Engine, time: float) -> Columns:
        parts = self._mean("stress_parts", engine.stress_parts(), time)
        for name, tensor in zip(_STRESSES, (parts.sum(axis=0), *parts), strict=True):
            for row, column in zip(TENSOR_ROWS, TENSOR_COLUMNS, strict=True):
                yield f"{name}_{AXES[row]}{AXES[column]}", float(tensor[row, column])

    def _mean(self, name: str, integral: Floats, time: float) -> Floats:
        """Since the row before."""
        gained, elapsed = integral - self._integrals[name], time - self._last_time
        self._integrals[name] = integral
        return gained / elapsed if elapsed else np.zeros_like(gained)
