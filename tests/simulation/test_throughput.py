"""Feeds and open faces."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import cfddem
from cfddem.errors import InputError, RunError
from cfddem.particles.throughput import Census
from cfddem.plan import make_plan
from cfddem.ranks import ALONE

CASE = """
seed = 3
[time]
end = 0.1
precision = "mixed"
[domain]
min = [0, 0, 0]
max = [0.02, 0.02, 0.03]
gravity = [0, 0, -9.81]
open = ["z_min"]
[materials.glass]
density = 2500
[contact]
normal = "linear"
stiffness = 500
restitution = 0.6
friction = 0.4
[[particles]]
diameter = { distribution = "uniform", min = 1e-3, max = 2e-3 }
region = { shape = "cylinder", point = [0.01, 0.01, 0.02], length = 0.008, radius = 0.008 }
velocity = [0, 0, -0.3]
velocity_spread = 0.05
feed = { count_rate = 3000 }
[output]
frame_interval = 0.02
monitor_interval = 0.005
"""
FEED, GROUP = "particles.0.feed", "particles.0"
AIR = {"gas": {"density": 1.2, "viscosity": 1.8e-5, "cells": [5, 5, 8]}}
VENTED = AIR | {"gas.boundary": {"z_max": {"type": "outlet"}}}
LARGEST = 2500 * np.pi / 6 * 2e-3**3
FALLING = {"count": 40, "diameter": 2e-3}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    directory = tmp_path_factory.mktemp("fed")
    (directory / "case.toml").write_text(CASE)
    return lambda *changes: cfddem.load_case(
        directory, {key: value for each in changes for key, value in each.items()}
    )


def row_of(simulation):
    return simulation.monitors().sample(simulation.time)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.floats(1e-5, 0.02), min_size=3, max_size=6), st.booleans())
def test_a_feed_is_exact_to_half_a_particle_at_any_time(load, durations, by_mass):
    rate = {"mass_rate": 0.013} if by_mass else {"count_rate": 2345.6}
    simulation = cfddem.Simulation(load({FEED: rate | {"start": 0.004, "stop": 0.05}}))
    for duration in durations:
        simulation.advance(duration)
        row, running = row_of(simulation), np.clip(simulation.time, 0.004, 0.05) - 0.004
        if by_mass:
            assert abs(row["fed_mass"] - 0.013 * running) <= LARGEST / 2
        else:
            assert abs(row["fed_count"] - 2345.6 * running) <= 0.5 + 1e-9


def test_what_is_fed_is_inside_or_discharged(load, tmp_path):
    probe = {"output.probes": [{"name": "first", "particle": 0}]}
    profile = {"output.profiles": [{"name": "fall", "along": "z", "bins": 3}]}
    result = cfddem.run(load(probe, profile, {"output.contacts": True}), tmp_path / "out")
    table = result.monitors
    assert table["particles"][0] == 0
    assert table["z_min.discharged_count"][-1] > 100
    np.testing.assert_array_equal(table["fed_count"], np.rint(3000 * table["time"]))
    np.testing.assert_array_equal(
        table["fed_count"], table["particles"] + table["z_min.discharged_count"]
    )
    np.testing.assert_allclose(
        table["fed_mass"], table["mass"] + table["z_min.discharged_mass"], rtol=1e-12
    )
    assert np.isfinite(table["first.position_z"][[0, 1, -1]]).tolist() == [False, True, False]
    assert len(result.particles(0)) == 0
    assert result.particles(-1).position[:, 2].min() >= 0
    assert result.particles(-1).id.max() == 299


def test_newcomers_overlap_nothing_and_take_the_next_ids(load):
    """A still feed across periodic faces, between fixed spheres and around a moving ball."""
    ball = {"shape": "sphere", "point": [0.01, 0.01, 0.01], "radius": 0.005, "side": "outside"}
    ball["motion"] = {"type": "translation", "velocity": [0, 0, 2]}
    feed = {"diameter": 2e-3, "feed": {"count_rate": 1e12, "start": 0.004 - 2e-10}}
    domain = {"domain.periodic": ["x", "y"], "domain.gravity": [0, 0, 0], "walls": [ball]}
    groups = [feed | {"count": 150}, FALLING | {"fixed": True}, feed | {"count": 200}]
    groups[0]["feed"] = {"count_rate": 1e12, "start": 0.004 - 1.5e-10}
    simulation = cfddem.Simulation(load(domain, {"particles": groups}))
    simulation.advance(0.004)
    particles, row = simulation.particles, row_of(simulation)
    assert (row["particles_0.fed_count"], row["particles_2.fed_count"]) == (150, 200)
    np.testing.assert_array_equal(particles.id, np.arange(390))
    position = particles.position
    images = np.vstack([position + np.array([x, y, 0]) for x in (0, 0.02) for y in (0, 0.02)])
    assert pdist(images).min() > 2e-3 * (1 - 1e-6)
    assert np.linalg.norm(position[40:] - [0.01, 0.01, 0.018], axis=1).min() > 0.006 * (1 - 1e-6)


def test_sizes_do_not_follow_the_steps(load):
    whole, parts = (cfddem.Simulation(load({f"{GROUP}.mass": 2e-4})) for _ in range(2))
    whole.advance(0.02)
    for _ in range(16):
        parts.advance(0.00125)
    np.testing.assert_array_equal(whole.particles.radius, parts.particles.radius)
    assert abs(whole.particles.mass.sum() - 2e-4) <= LARGEST / 2


def test_a_choked_feed_is_foreseen_and_stops_the_run(load):
    case = load(
        {"domain.gravity": [0, 0, 0], f"{GROUP}.velocity": [0, 0, 0]}, {FEED: {"count_rate": 1e5}}
    )
    assert any("may choke" in warning for warning in make_plan(case).warnings)
    assert not any("choke" in warning for warning in make_plan(load()).warnings)
    with pytest.raises(RunError, match=r"feed of particles\.0 is choked at t = "):
        cfddem.Simulation(case).advance(0.1)


def test_each_face_counts_the_centres_that_cross_it(load, tmp_path):
    """The last is beyond two faces by the end of a step, and crossed x_max first."""
    rows = ["0.005,0.005,0.01,0,-1", "0.005,0.015,0.02,0,1", "0.0199,0.01,0.0002,1,-1"]
    (tmp_path / "p.csv").write_text("x,y,z,vx,vz,d\n" + "".join(f"{r},1e-3\n" for r in rows))
    changes = {"particles": [{"file": str(tmp_path / "p.csv")}], "domain.gravity": [0, 0, 0]}
    simulation = cfddem.Simulation(load(changes, {"domain.open": ["z_min", "z_max", "x_max"]}))
    for duration, left in ((0.00999, [1, 0, 0]), (2e-5, [1, 1, 1]), (1.0, [1, 1, 1])):
        simulation.advance(duration)
        row = row_of(simulation)
        assert [row[f"{face}.discharged_count"] for face in ("x_max", "z_min", "z_max")] == left
    assert row["z_min.discharged_mass"] == pytest.approx(LARGEST / 8)


@pytest.mark.parametrize("gas", [{}, AIR, VENTED], ids=["dry", "sealed", "vented"])
def test_a_run_goes_on_when_all_have_left(load, tmp_path, gas):
    table = cfddem.run(load(gas, {"particles": [FALLING]}), tmp_path / "out").monitors
    assert table["time"][-1] == 0.1
    assert (table["particles"][-2], table["z_min.discharged_count"][-1]) == (0, 40)
    assert table["z_min.discharged_mass"][-1] == pytest.approx(40 * LARGEST)


@pytest.mark.parametrize("gas", [{}, VENTED], ids=["dry", "gas"])
def test_an_extended_run_has_the_same_bits_on_other_threads(load, tmp_path, gas):
    cfddem.run(load(gas, {"time.end": 0.08}), tmp_path / "whole", threads=1)
    cfddem.run(load(gas, {"time.end": 0.0613}), tmp_path / "parts", threads=2)
    cfddem.run(load(gas, {"time.end": 0.08}), tmp_path / "parts", resume=True)
    whole, parts = ((tmp_path / name / "monitors.csv").read_text() for name in ("whole", "parts"))
    assert whole == parts


def test_start_takes_fed_particles_and_goes_on_with_their_ids(load, tmp_path):
    first = cfddem.run(load({"time.end": 0.06}), tmp_path / "first").particles(-1)
    start = {"start.output": str(tmp_path / "first"), "materials.glass.density": 5000}
    simulation = cfddem.Simulation(load(start))
    np.testing.assert_array_equal(simulation.particles.id, first.id)
    np.testing.assert_allclose(simulation.particles.mass, 2 * first.mass)
    simulation.advance(0.01)
    assert (row_of(simulation)["fed_count"], simulation.particles.id.max()) == (30, 209)
    with pytest.raises(InputError, match="its diameters are"):
        cfddem.Simulation(load(start, {f"{GROUP}.diameter": 1e-3}))


def gas_history(case, end):
    """The gas that has left through the top, and the largest pressure."""
    simulation, vented, peak = cfddem.Simulation(case), 0.0, 0.0
    while (before := simulation.time) < end:
        simulation.step(end)
        top = simulation.flow.state()["superficial_velocity_z"][0][:, :, -1]
        vented += top.mean() * 0.02**2 * (simulation.time - before)
        peak = max(peak, abs(simulation.gas.pressure).max())
    return simulation, vented, peak


@pytest.mark.parametrize("coming", [True, False])
def test_gas_makes_way_for_particles_without_a_spike(load, coming):
    changes = {"domain.open": [], f"{GROUP}.count": 60} if coming else {"particles": [FALLING]}
    simulation, vented, _ = gas_history(load(VENTED, changes), 0.3)
    row = row_of(simulation)
    gained = (row.get("fed_mass", 0) - row.get("z_min.discharged_mass", 0)) / 2500
    assert vented == pytest.approx(gained, rel=0.01)
    solids = (1 - simulation.gas.void_fraction).mean() * 0.02**2 * 0.03
    assert solids == pytest.approx(row["mass"] / 2500, abs=1e-15)
    # Moving a particle's volume of gas in one step would take 16 times the pressure here. They
    # arrive at rest, since a sudden velocity is an impulse on the gas, as in any collision.
    changes |= {f"{GROUP}.velocity": [0, 0, 0], f"{GROUP}.velocity_spread": 0}
    coarse, fine = (
        gas_history(load(VENTED, changes, {"time.gas_step": step}), 0.02)[2]
        for step in (2e-4, 5e-5)
    )
    assert fine < 1.3 * coarse


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({FEED: {"count_rate": 1, "mass_rate": 1}}, "either `count_rate` or `mass_rate`"),
        ({FEED: {"count_rate": 1, "start": 2, "stop": 1}}, "later than start"),
        ({f"{GROUP}.solid_fraction": 0.1}, "a feed cannot have solid_fraction"),
        ({f"{GROUP}.region.length": 1e-3}, "does not fit"),
        ({f"{GROUP}.region.point": [1, 1, 1]}, "no part of its region"),
        ({FEED: {"mass_rate": 1e3}, f"{GROUP}.diameter": 1e-6}, "particles: feed: with .* memory"),
    ],
)
def test_a_wrong_feed_is_refused(load, changes, message):
    with pytest.raises(InputError, match=message):
        make_plan(load(changes))


def test_each_id_keeps_its_group_while_feeds_take_turns_and_particles_leave():
    census, groups = Census.of_counts([0, 70_000, 0, 3]), [1] * 70_000 + [3] * 3
    for batch in range(1500):
        census.tidy(np.arange(0, census.next_id, 7), ALONE)
        census.add(2 * (batch % 2), 2)
        groups += [2 * (batch % 2)] * 2
    ids, groups = np.arange(len(groups)), np.array(groups)
    assert census.groups_of(ids[::7]).tolist() == groups[::7].tolist()
    assert Census.of(ids, groups, len(ids)).groups_of(ids).tolist() == groups.tolist()
