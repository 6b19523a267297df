"""The viscous torque against closed forms."""

import math

import numpy as np
import pytest

from cfddem.coupling.patches import SharedGrid
from cfddem.coupling.rotation import Rotation

DENSITY, VISCOSITY, GLASS = 1.2, 1.8e-5, 2500.0
AXIS = np.array([2, -1, 2]) / 3


def stokes_time(diameter):
    return GLASS * diameter**2 / (60 * VISCOSITY)


@pytest.fixture
def spinning(simulate):
    def build(diameter, spin, step, **overrides):
        overrides |= {"time.gas_step": step, "contact.stiffness": 1e3 * diameter**3}
        sim = simulate([8 * diameter] * 3, (2, 2, 2), [[diameter] * 4], "xyz", overrides)
        sim.engine.kick(np.zeros((1, 3)), spin * AXIS[None])
        return sim

    return build


@pytest.mark.parametrize("steps", [1, 20])
def test_a_slow_spin_dies_exponentially_at_any_step(spinning, steps):
    duration = 3 * stokes_time(1e-4)
    sim = spinning(1e-4, 100, duration / steps)
    sim.advance(duration)
    np.testing.assert_allclose(sim.particles.angular_velocity[0], 100 / math.e**3 * AXIS, rtol=1e-5)


def test_a_fast_spin_dies_as_denniss_torque_implies(spinning):
    """With x = 1 / sqrt(Re), that torque gives 32 pi tau x' = 32.1 x + 6.45."""
    diameter, duration = 1e-3, 0.5 * stokes_time(1e-3)
    spin_a_reynolds = VISCOSITY / DENSITY / (diameter / 2) ** 2
    sim = spinning(diameter, 100 * spin_a_reynolds, duration / 100)
    sim.advance(duration)
    x = (0.1 + 6.45 / 32.1) * math.exp(0.5 * 32.1 / (32 * math.pi)) - 6.45 / 32.1
    np.testing.assert_allclose(
        sim.particles.angular_velocity[0], spin_a_reynolds / x**2 * AXIS, 2e-3
    )


def test_the_torque_can_be_switched_off(spinning):
    sim = spinning(1e-4, 100, 0.01, **{"coupling.viscous_torque": False})
    sim.advance(0.02)
    np.testing.assert_allclose(sim.particles.angular_velocity[0], 100 * AXIS, rtol=1e-6)


def test_a_sphere_in_couette_flow_turns_at_half_the_shear_rate(simulate):
    walls = {
        "z_min": {"type": "wall", "velocity": [-0.01, 0, 0]},
        "z_max": {"type": "wall", "velocity": [0.01, 0, 0]},
    }
    overrides = {"time.gas_step": 5e-3, "contact.stiffness": 1e-4}
    sphere = [[5e-4, 5e-4, 5e-4, 5e-5]]
    size = [5e-3, 5e-3, 1e-3]  # wide, or the sphere's drag would lessen the shear
    sim = simulate(size, (1, 1, 8), sphere, overrides=overrides, boundary=walls)
    sim.advance(0.1)
    np.testing.assert_allclose(sim.particles.angular_velocity[0], [0, 10, 0], rtol=0, atol=0.02)


def test_a_rigid_rotation_is_found_on_a_stretched_grid_and_beside_closed_cells():
    random = np.random.default_rng(0)
    edges = [np.cumsum(random.uniform(0.2, 2, count + 1)) for count in (5, 6, 7)]
    centres = np.meshgrid(*((along[1:] + along[:-1]) / 2 for along in edges), indexing="ij")
    velocity, is_open = np.cross(AXIS, np.stack(centres, axis=-1)), np.ones((5, 6, 7), bool)
    is_open[:2, 2:4, 3:] = False
    velocity[~is_open] = np.nan
    found = Rotation(SharedGrid(edges, [False] * 3, is_open)).of(velocity)
    np.testing.assert_allclose(found, is_open[..., None] * AXIS, rtol=1e-12)


def test_the_rotation_of_a_wave_is_continuous_through_periodic_faces():
    edges, phase = np.linspace(0, 2 * np.pi, 33), (np.arange(32) + 0.5) * np.pi / 16
    velocity = np.outer(np.sin(phase), [0, 1, 0]).reshape(32, 1, 1, 3)
    found = Rotation(SharedGrid([edges, edges[:2], edges[:2]], [True] * 3, np.ones((32, 1, 1)))).of(
        velocity
    )
    np.testing.assert_allclose(found[:, 0, 0], np.outer(np.cos(phase) / 2, [0, 0, 1]), rtol=0.01)
