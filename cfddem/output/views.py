"""Particles and gas as the laboratory sees them: the solvers work in the container's frame."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.case.schema import Case
from cfddem.geometry.motion import container_motion
from cfddem.particles.engine import Engine
from cfddem.particles.spheres import Spheres

if TYPE_CHECKING:
    from cfddem.fluid.gas import Gas


@dataclass(frozen=True)
class ParticleView:
    """One row a particle, in id order."""

    id: NDArray[np.int64]
    material: NDArray[np.int64]  # the place in the case's materials
    radius: Floats
    mass: Floats
    position: Floats
    velocity: Floats
    angular_velocity: Floats
    orientation: Floats | None = None  # quaternions x, y, z, w, if the case asks for them
    body: NDArray[np.int64] | None = None  # alike in one rod or clump, if the case has any

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True)
class GasView:
    """Cell values, [nx, ny, nz] or [nx, ny, nz, 3]."""

    edges: tuple[Floats, ...]  # of the cells, along x, y and z
    velocity: Floats
    pressure: Floats
    void_fraction: Floats
    eddy_viscosity: Floats
    open_fraction: Floats


def in_laboratory(case: Case, spheres: Spheres, time: float) -> Spheres:
    """Changes `spheres` in place, since a copy would be the largest thing in a run."""
    container = container_motion(case.domain.motion, time)
    spheres.position += container.displacement
    spheres.velocity += container.velocity
    return spheres


def view_particles(case: Case, engine: Engine | None, time: float) -> ParticleView:
    if engine is None:
        whole, scalar, vector = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 3))
        return ParticleView(whole, whole, scalar, scalar, vector, vector, vector)
    spheres = in_laboratory(case, engine.spheres(), time)
    return ParticleView(
        spheres.id,
        spheres.material,
        spheres.radius,
        spheres.mass,
        spheres.position,
        spheres.velocity,
        spheres.angular_velocity,
        engine.orientations(),
        engine.bodies.numbers() if engine.bodies else None,
    )


def view_gas(case: Case, gas: "Gas", time: float) -> GasView:
    container = container_motion(case.domain.motion, time)
    return GasView(
        tuple(
            edges + shift for edges, shift in zip(gas.edges, container.displacement, strict=True)
        ),
        gas.velocity + container.velocity,
        np.array(gas.pressure),
        np.array(gas.void_fraction),
        np.array(gas.eddy_viscosity),
        np.array(gas.open_fraction),
    )
