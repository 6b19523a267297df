"""Gas and particles together, against conservation laws and closed forms."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from cfddem.coupling import fluidisation, weighting
from cfddem.errors import RunError

DENSITY, VISCOSITY, GLASS, GRAVITY = 1.2, 1.8e-5, 2500.0, 9.81
OUTLET = {"type": "outlet"}


def lattice(counts, spacing, diameter):
    centres = (np.indices(counts).reshape(3, -1).T + 0.5) * spacing
    return np.column_stack([centres, np.full(len(centres), diameter)])


def upflow(speed):
    return {"z_min": {"type": "inlet", "velocity": [0, 0, speed]}, "z_max": OUTLET}


def wen_yu_force(void_fraction, slip, diameter):
    """As the literature prints it, with a drag coefficient."""
    reynolds = void_fraction * diameter * slip * DENSITY / VISCOSITY
    coefficient = 24 / reynolds * (1 + 0.15 * reynolds**0.687)
    return math.pi / 8 * coefficient * DENSITY * diameter**2 * void_fraction**-1.65 * slip**2


def cell_volume(sim):
    return math.prod(edges[1] - edges[0] for edges in sim.flow.edges)


def momenta(sim):
    gas, spheres = sim.flow, sim.engine.spheres()
    of_gas = (
        DENSITY * cell_volume(sim) * (gas.void_fraction[..., None] * gas.velocity).sum((0, 1, 2))
    )
    return of_gas, spheres.mass @ spheres.velocity


SWARM = {
    "count": 150,
    "diameter": {"distribution": "uniform", "min": 2e-4, "max": 4e-4},
    "velocity": [0.1, -0.2, 0.05],
    "velocity_spread": 0.1,
}


@settings(max_examples=8)
@given(
    cells=st.tuples(*[st.integers(1, 9)] * 3),
    turbulence=st.sampled_from(["none", "smagorinsky", "k-sgs"]),
    viscosity=st.sampled_from([1.8e-5, 1e-3]),
    durations=st.lists(st.floats(1e-5, 2e-3), min_size=4, max_size=4),
)
def test_a_periodic_box_keeps_momentum_and_volume_to_round_off(
    simulate, cells, turbulence, viscosity, durations
):
    double = {"time.precision": "double"}
    sim = simulate(
        [3e-3] * 3, cells, SWARM, "xyz", double, turbulence=turbulence, viscosity=viscosity
    )
    total, volume = sum(momenta(sim)), sim.engine.spheres().volume.sum()
    for duration in durations:
        sim.advance(duration)
        np.testing.assert_allclose(sum(momenta(sim)), total, rtol=1e-12, atol=0)
        held = (1 - sim.flow.void_fraction).sum() * cell_volume(sim)
        assert held == pytest.approx(volume, rel=1e-12, abs=0)
    assert np.linalg.norm(momenta(sim)[0]) > 1e-6 * np.linalg.norm(total)


def test_each_cell_loses_the_gas_that_particles_displace(simulate):
    step = 1e-4
    sim = simulate(
        [3e-3] * 3, (1, 1, 8), SWARM, overrides={"time.gas_step": step}, boundary={"z_max": OUTLET}
    )
    voids = []
    for _ in range(5):
        sim.advance(step)
        voids.append(sim.flow.void_fraction[0, 0])
    filling = (1.5 * voids[-1] - 2 * voids[-2] + 0.5 * voids[-3]) / step * 3e-3 / 8
    through_middle = -(np.cumsum(filling) - filling / 2)
    flow = voids[-1] * sim.flow.velocity[0, 0, :, 2]
    np.testing.assert_allclose(flow, through_middle, rtol=0, atol=1e-9 * np.abs(flow).max())


def terminal_speed(diameter):
    weight = (GLASS - DENSITY) * GRAVITY * math.pi / 6 * diameter**3
    return brentq(lambda speed: wen_yu_force(1, speed, diameter) - weight, 1e-6, 100)


@pytest.mark.parametrize(
    ("diameter", "cell", "stretch"),
    [
        *[(8e-5, cell, {}) for cell in (4, 2, 1, 0.5)],  # Re = 2
        *[(5e-4, cell, {}) for cell in (4, 1)],  # Re = 120
        (8e-5, 2, {axis: {"towards": "both", "ratio": 6} for axis in "xyz"}),
    ],
)
def test_a_sphere_hovers_in_a_stream_at_its_terminal_speed(simulate, diameter, cell, stretch):
    speed, size = terminal_speed(diameter), np.array([16, 16, 16]) * diameter
    overrides = {"domain.gravity": [0, 0, -GRAVITY], "contact.stiffness": 1e-3 * diameter / 8e-5}
    cells = [round(length / diameter / cell) for length in size]
    sim = simulate(
        size,
        cells,
        [[*size * [0.52, 0.47, 0.5], diameter]],
        overrides=overrides,
        boundary=upflow(speed),
        stretch=stretch,
    )
    passage = size[2] / speed
    sim.advance(passage)
    before = sim.particles.velocity[0, 2]
    sim.advance(passage / 4)
    after = sim.particles.velocity[0, 2]
    # The slip that would carry the weight, given the drag that the sphere felt at this one.
    share = 1 + (after - before) / (passage / 4) / GRAVITY
    felt = wen_yu_force(1, speed - (after + before) / 2, diameter) / share
    found = brentq(lambda slip: wen_yu_force(1, slip, diameter) - felt, 1e-6, 100)
    assert found == pytest.approx(speed, rel=0.02)


def test_a_falling_sphere_follows_its_drag_law_to_the_terminal_speed(simulate):
    diameter = 2e-4
    overrides = {"domain.gravity": [0, 0, -GRAVITY], "contact.stiffness": 0.1}
    sim = simulate(
        [0.008, 0.008, 1.0], (2, 2, 250), [[0.004, 0.003, 0.99, diameter]], overrides=overrides
    )
    mass, times = sim.engine.spheres().mass[0], [0.05, 0.15, 0.7]
    law = solve_ivp(
        lambda _, v: GRAVITY - wen_yu_force(1, v, diameter) / mass,
        (0, 0.7),
        [1e-9],
        t_eval=times,
        rtol=1e-6,
    )
    for time, speed in zip(times, law.y[0], strict=True):
        sim.advance(time - sim.time)
        assert -sim.particles.velocity[0, 2] == pytest.approx(speed, rel=0.01)
    assert -sim.particles.velocity[0, 2] == pytest.approx(terminal_speed(diameter), rel=0.03)


def test_a_sphere_of_the_gass_own_density_floats(simulate):
    overrides = {
        "domain.gravity": [0, 0, -GRAVITY],
        "materials.glass.density": DENSITY,
        "contact.stiffness": 1e-3,
    }
    sim = simulate([0.01] * 3, (4, 4, 4), [[0.005, 0.005, 0.005, 1e-3]], overrides=overrides)
    sim.advance(0.01)
    assert "no added mass" in "".join(sim.plan.warnings)
    assert np.abs(sim.particles.velocity).max() < 1e-6 * GRAVITY * 0.01


def bed_gradient(void_fraction, speed, diameter):
    spheres = (1 - void_fraction) / (math.pi / 6 * diameter**3)
    return spheres * wen_yu_force(void_fraction, speed / void_fraction, diameter) / void_fraction


@pytest.mark.parametrize("speed", [0.01, 1.0])
def test_a_fixed_bed_loses_the_pressure_that_its_drag_law_implies(simulate, speed):
    bed, size = lattice((5, 5, 20), 1.02e-3, 1e-3), 1.02e-3 * np.array([5, 5, 20])
    sim = simulate(
        size, (3, 2, 9), bed, overrides={"particles.0.fixed": True}, boundary=upflow(speed)
    )
    sim.advance(0.01)
    expected = bed_gradient(1 - math.pi / 6 / 1.02**3, speed, 1e-3) * size[2]
    assert sim.flow.pressure_drop() == pytest.approx(expected, rel=0.02)


def test_the_gradient_inside_a_random_bed_does_not_depend_on_the_cells(simulate):
    diameter, speed, size, window = (
        1e-3,
        0.1,
        np.array([8e-3, 8e-3, 24e-3]),
        np.array([6e-3, 18e-3]),
    )
    bed, gradients = {"count": 1460, "diameter": diameter, "fixed": True}, []
    for cell in 4, 2, 1, 0.5:
        cells = [round(length / diameter / cell) for length in size]
        sim = simulate(size, cells, bed, boundary=upflow(speed), overrides={"time.gas_step": 5e-4})
        sim.advance(0.005)
        centres = (sim.flow.edges[2][1:] + sim.flow.edges[2][:-1]) / 2
        below, above = np.interp(window, centres, sim.flow.pressure.mean((0, 1)))
        gradients.append((below - above) / np.ptp(window))
    rise = np.clip((sim.particles.position[:, 2, None] - window) / (diameter / 2), -1, 1)
    spheres_inside = -np.diff(0.75 * rise - 0.25 * rise**3).sum()
    solids = spheres_inside * math.pi / 6 * diameter**3 / (size[0] * size[1] * np.ptp(window))
    np.testing.assert_allclose(
        gradients, bed_gradient(1 - solids, speed, diameter), rtol=0.02, atol=0
    )
    assert max(gradients) < 1.03 * min(gradients)


def bed_response_time(void_fraction, diameter):
    """Bulk density times permeability over viscosity."""
    return GLASS * (1 - void_fraction) * 1e-9 / bed_gradient(void_fraction, 1e-9, diameter)


def test_a_shaken_plug_follows_krolls_solution(simulate):
    diameter, layers, frequency, shaking = 1e-4, 120, 25, 3 * GRAVITY
    rate, height, solids = 2 * math.pi * frequency, layers * diameter, math.pi / 6
    motion = {"type": "vibration", "amplitude": [0, 0, shaking / rate**2], "frequency": frequency}
    overrides = {
        "domain.gravity": [0, 0, -GRAVITY],
        "domain.motion": motion,
        "contact.restitution": 0.2,
    }
    plug = lattice((3, 3, layers), diameter, diameter) * [1.001, 1.001, 1, 1]
    sim = simulate(
        [3.003 * diameter] * 2 + [1.5 * height],
        (1, 1, 90),
        plug,
        overrides=overrides,
        boundary={"z_max": OUTLET},
    )

    response = bed_response_time(1 - solids, diameter)
    take_off = math.asin(GRAVITY / shaking) / rate
    times = np.linspace(take_off, 0.022, 15)
    gap, opening = solve_ivp(
        lambda t, y: [y[1], shaking * math.sin(rate * t) - GRAVITY - y[1] / response],
        times[[0, -1]],
        [0, 0],
        t_eval=times,
        rtol=1e-8,
        atol=1e-12,
    ).y
    floor_pressure = -GLASS * solids * height * opening / response

    found = []
    for time in times:
        sim.advance(time - sim.time)
        found.append(
            [sim.engine.spheres().position[:, 2].mean() - height / 2, sim.flow.pressure[0, 0, 0]]
        )
    for ours, krolls in zip(np.transpose(found), (gap, floor_pressure), strict=True):
        np.testing.assert_allclose(ours, krolls, rtol=0, atol=0.15 * np.abs(krolls).max())


def test_fine_powder_fluidises_at_a_step_longer_than_its_response_time(simulate):
    diameter, step, size = 5e-5, 2e-3, [6e-4, 3e-4, 3e-3]
    assert step > 2 * bed_response_time(0.5, diameter)
    region = {"shape": "box", "min": [0, 0, 0], "max": [*size[:2], 1.5e-3]}
    powder = {"count": 2000, "diameter": diameter, "region": region}
    overrides = {
        "domain.gravity": [0, 0, -GRAVITY],
        "time.gas_step": step,
        "contact.stiffness": 0.05,
    }
    sim = simulate(size, (3, 1, 15), powder, overrides=overrides, boundary=upflow(0.01))
    sim.advance(30 * step)
    drops = []
    for _ in range(50):
        sim.advance(step)
        drops.append(sim.flow.pressure_drop())
    weight = sim.engine.spheres().mass.sum() * GRAVITY / (size[0] * size[1])
    assert np.mean(drops) == pytest.approx(weight, rel=0.02)
    assert np.std(drops) < 0.1 * weight
    assert np.abs(sim.particles.velocity).max() < 0.05


def test_a_settled_bed_of_fine_powder_comes_to_rest_at_a_long_step(simulate):
    size = [3e-4, 3e-4, 2e-3]
    region = {"shape": "box", "min": [0, 0, 0], "max": [*size[:2], 8e-4]}
    powder = {"count": 500, "diameter": 5e-5, "region": region}
    overrides = {
        "domain.gravity": [0, 0, -GRAVITY],
        "time.gas_step": 2e-3,
        "contact.stiffness": 0.05,
    }
    sim = simulate(size, (2, 1, 10), powder, overrides=overrides, boundary=upflow(0.001))
    sim.advance(0.16)
    assert np.sqrt(np.mean(sim.particles.velocity**2)) < 1e-4


def test_a_mixed_bed_under_beetstras_law_loses_what_one_of_its_sauter_mean_would(simulate):
    large = lattice((4, 4, 12), 1.02e-3, 1e-3)
    small = lattice((4, 4, 11), 1.02e-3, 4e-4) + np.array([5e-4, 5e-4, 5.1e-4, 0])
    bed, size = np.vstack([large, small]), 1.02e-3 * np.array([4, 4, 12])
    overrides = {"particles.0.fixed": True, "coupling.drag": "beetstra"}
    sim = simulate(size, (2, 2, 6), bed, overrides=overrides, boundary=upflow(0.01))
    sim.advance(0.01)
    cubes, squares = (bed[:, 3] ** 3).sum(), (bed[:, 3] ** 2).sum()
    void_fraction = 1 - math.pi / 6 * cubes / size.prod()
    uniform = fluidisation.bed_gradient(
        "beetstra", cubes / squares, DENSITY, VISCOSITY, 0.01, void_fraction
    )
    assert sim.flow.pressure_drop() == pytest.approx(uniform * size[2], rel=0.005)


def test_a_fixed_bed_on_a_stretched_grid_has_its_void_fraction_and_pressure_drop(simulate):
    bed, size = lattice((5, 5, 20), 1.02e-3, 1e-3), 1.02e-3 * np.array([5, 5, 20])
    stretch = {"x": {"towards": "both", "ratio": 3}, "z": {"towards": "min", "ratio": 8}}
    fixed = {"particles.0.fixed": True}
    sim = simulate(size, (5, 2, 12), bed, overrides=fixed, boundary=upflow(0.1), stretch=stretch)
    sim.advance(0.01)
    void_fraction = 1 - math.pi / 6 / 1.02**3
    np.testing.assert_allclose(sim.flow.void_fraction, void_fraction, rtol=0.015)
    expected = bed_gradient(void_fraction, 0.1, 1e-3) * size[2]
    assert sim.flow.pressure_drop() == pytest.approx(expected, rel=0.01)


@pytest.fixture
def shaken_prism(simulate):
    prism = {"shape": "prism", "vertices": [[0, 0, 0], [5e-3, 0, 0], [2.4e-3, 4.3e-3, 0]]}
    wave = {"type": "standing-wave", "amplitude": 5e-5, "wavenumbers": [300, 400], "frequency": 150}
    base = {"shape": "plane", "point": [0, 0, 0], "normal": [0, 0, 1], "motion": wave}
    overrides = {"walls": [prism, base], "domain.gravity": [0, 0, -GRAVITY]}
    return lambda threads=None: simulate(
        [5e-3] * 3,
        (12, 12, 12),
        SWARM | {"count": 600},
        "",
        overrides,
        threads,
        turbulence="k-sgs",
        boundary={"z_max": OUTLET},
    )


def assert_same_bits(first, second):
    np.testing.assert_array_equal(first.particles.position, second.particles.position)
    np.testing.assert_array_equal(first.particles.velocity, second.particles.velocity)
    for name, value in first.flow.state().items():
        np.testing.assert_array_equal(value, second.flow.state()[name], err_msg=name)


def test_a_restored_exchange_continues_bit_for_bit(shaken_prism):
    whole, resumed = shaken_prism(), shaken_prism()
    whole.advance(2e-3)
    resumed.restore(whole.state())
    for sim in whole, resumed:
        sim.advance(2e-3)
    assert_same_bits(whole, resumed)


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
def test_one_thread_and_two_give_the_same_bits(shaken_prism):
    runs = shaken_prism(1), shaken_prism(2)
    for sim in runs:
        sim.advance(3e-3)
    assert_same_bits(*runs)


def test_the_size_of_a_batch_changes_no_bit(shaken_prism, monkeypatch):
    whole = shaken_prism()
    whole.advance(2e-3)
    monkeypatch.setattr(weighting, "_BATCH", whole.engine.count // 3 + 2)
    batched = shaken_prism()
    batched.advance(2e-3)
    assert_same_bits(whole, batched)


def test_a_cell_full_of_particles_stops_the_run(shaken_prism):
    sim = shaken_prism()
    volume = np.zeros((12, 12, 12))
    volume[5, 3, 2] = cell_volume(sim)
    with pytest.raises(RunError, match=r"t = 0.5 s .* near \(0.002292, 0.001458, 0.001042\) m"):
        sim.flow.void_fraction_of(volume, 0.5)
