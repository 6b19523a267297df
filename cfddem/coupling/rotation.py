"""The viscous torque, which brings a particle's spin towards the gas's own rotation."""

import math
from collections.abc import Mapping

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.coupling.averaging import Averaging
from cfddem.coupling.drag import spin_resistance
from cfddem.coupling.patches import SharedGrid
from cfddem.coupling.weighting import Weights, batches
from cfddem.fluid.gas import Gas
from cfddem.jit import kernel
from cfddem.particles.soft import SoftSpheres

_INTERVAL = 1e-3  # of the shortest time in which Stokes's torque slows a spin


class ViscousTorque:
    """Spins relax exponentially, so no step is too long. Far shorter steps are taken together."""

    def __init__(self, case: Case, gas: Gas, averaging: Averaging) -> None:
        self._gas, self._averaging = gas, averaging
        self._rotation = Rotation(averaging.grid)
        density = min(material.density for material in case.materials.values())
        response = density * particle_scales(case).smallest_diameter ** 2 / (60 * gas.viscosity)
        self._interval = _INTERVAL * response if case.coupling.viscous_torque else math.inf
        self._waited = 0.0

    def act(self, engine: SoftSpheres, weights: Weights, felt: Floats, duration: float) -> None:
        """Change the spins after a step, if it is time to."""
        self._waited += duration
        if self._waited < self._interval:
            return
        duration, self._waited, gas = self._waited, 0.0, self._gas
        rotation_at = self._averaging.sampler(weights, self._rotation.of(felt))
        for batch in batches(engine.count):
            spheres = engine.rows(batch)
            lag = rotation_at(batch) - spheres.angular_velocity
            speed = np.sqrt(np.einsum("ij,ij->i", lag, lag))
            resistance = spin_resistance(speed, spheres.radius, gas.density, gas.viscosity)
            share = -np.expm1(-duration * resistance / spheres.moment_of_inertia)
            engine.kick(np.zeros_like(lag), lag * share[:, None], batch)

    def state(self) -> dict[str, np.ndarray]:
        return {"time_without_torque": np.array(self._waited)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._waited = float(state.get("time_without_torque", 0.0))


class Rotation:
    """Half the vorticity: central differences between open cells, one-sided ones beside a wall."""

    def __init__(self, grid: SharedGrid) -> None:
        patch = grid.block_and_neighbours()
        self._window, self._block = patch.window, patch.part(grid.block)
        self._is_open = np.ascontiguousarray(patch.open_fraction > 0)
        self._gaps = []  # between the centres on either side of each face; 0 where the patch ends
        for widths, wraps in zip(patch.widths, patch.periodic, strict=True):
            ends = wraps * (widths[0] + widths[-1])
            self._gaps.append(np.concatenate([[ends], widths[1:] + widths[:-1], [ends]]) / 2)

    def of(self, fields: Floats) -> Floats:
        """The angular velocity [nx, ny, nz, 3] of the block's fields, velocity first."""
        shape, fields = self._is_open.shape, self._window.fetch(fields)
        rotation = np.zeros((*shape, 3))
        for axis, gaps in enumerate(self._gaps):
            lines = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
            velocity, is_open = fields.reshape(*lines, -1), self._is_open.reshape(lines)
            _add_shear(velocity, is_open, gaps, axis, rotation.reshape(*lines, 3))
        return rotation[self._block]


@kernel
def _add_shear(
    velocity: Floats, is_open: np.ndarray, gaps: Floats, axis: int, rotation: Floats
) -> None:
    """Add the derivatives along `axis`, which is the middle one of these arrays."""
    second, third, count = (axis + 1) % 3, (axis + 2) % 3, is_open.shape[1]
    for i in range(is_open.shape[0]):
        for j in range(count):
            below, above = j - 1 if j else count - 1, j + 1 if j + 1 < count else 0
            for k in range(is_open.shape[2]):
                down, up = gaps[j] * is_open[i, below, k], gaps[j + 1] * is_open[i, above, k]
                if is_open[i, j, k] and down + up > 0:
                    low, high, scale = below if down else j, above if up else j, 0.5 / (down + up)
                    rise = velocity[i, high, k, second] - velocity[i, low, k, second]
                    rotation[i, j, k, third] += scale * rise
                    rise = velocity[i, high, k, third] - velocity[i, low, k, third]
                    rotation[i, j, k, second] -= scale * rise
