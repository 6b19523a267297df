"""Many hard particles: conservation, kinetic theory, piles, restart, and what is refused."""

import itertools
import math

import numpy as np
import pytest
from scipy.spatial import KDTree

import cfddem
from cfddem.particles.hard.lookahead import FEWEST_TO_FETCH
from cfddem.plan import make_plan

D, G = 1e-3, 9.81
ELASTIC = {"normal": "hard", "tangential": "none", "restitution": 1}
ROUGH = {"normal": "hard", "restitution": 0.6, "friction": 0.4}


def box(size, count, contact, periodic="", **domain):
    return {
        "time": {"end": 0.1},
        "domain": {"min": [0, 0, 0], "max": [D * side for side in size], "periodic": list(periodic)}
        | domain,
        "materials": {"glass": {"density": 2500}},
        "contact": contact,
        "particles": [{"count": count, "diameter": D, "velocity_spread": 0.1}],
    }


def least_gap(simulation):
    """Over every pair and image, and every wall, in diameters."""
    spheres, domain = simulation.engine.spheres(), simulation.case.domain
    apart = spheres.position[:, None] - spheres.position
    reach = np.where(np.eye(len(spheres)), -np.inf, spheres.radius[:, None] + spheres.radius)
    least = (simulation.walls.clearance(spheres.position) - spheres.radius).min()
    for laps in itertools.product(*([-1, 0, 1] if wraps else [0] for wraps in domain.is_periodic)):
        image = laps * domain.size + [laps[1] * simulation.engine.shear_offset, 0, 0]
        least = min(least, (np.linalg.norm(apart - image, axis=2) - reach).min())
    return least / D


def test_energy_is_kept_among_walls_of_every_shape_and_mixed_sizes(make_case):
    case = box([12, 12, 14], 150, ELASTIC, gravity=[0.5, 0, -G])
    case["particles"][0]["diameter"] = {"distribution": "uniform", "min": 0.5 * D, "max": 1.5 * D}
    case["particles"].append({"count": 5, "diameter": 2 * D, "fixed": True})
    corners = [[0.007, 0, 0.008], [0.009, 0, 0.008], [0.008, 0, 0.01]]
    case["walls"] = [
        {"shape": "cylinder", "point": [0.006, 0.006, 0], "axis": [0, 0, 1], "radius": 0.0058},
        {"shape": "sphere", "point": [0.004, 0.005, 0.004], "radius": 0.002, "side": "outside"},
        {"shape": "prism", "vertices": corners, "axis": [0, 1, 0], "side": "outside"},
        {"shape": "plane", "point": [0, 0, 0.002], "normal": [0.2, 0.1, 1]},
    ]
    simulation, energies = cfddem.Simulation(make_case(case)), []
    for _ in range(20):
        particles = simulation.particles
        speeds = (particles.velocity**2).sum(axis=1)
        energies.append(particles.mass @ (speeds / 2 - particles.position @ [0.5, 0, -G]))
        simulation.advance(0.02)
        assert least_gap(simulation) > -1e-9
    assert np.ptp(energies) < 1e-11 * energies[0]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_pressure_is_that_of_the_equation_of_state(make_case, dimensions):
    size, count = ([9, 9, 9], 400) if dimensions == 3 else ([30, 30, 1], 400)
    case = box(size, count, ELASTIC, "xyz"[:dimensions], dimensions=dimensions)
    simulation = cfddem.Simulation(make_case(case))
    monitors = simulation.monitors()
    simulation.advance(0.05)
    monitors.sample(0.05)
    simulation.advance(0.5)
    row, volume = monitors.sample(0.55), math.prod(size) * D**3
    fraction = simulation.particles.mass.sum() / 2500 / volume
    carnahan_starling = (1 + fraction + fraction**2 - fraction**3) / (1 - fraction) ** 3
    henderson = (1 + fraction**2 / 8) / (1 - fraction) ** 2
    found = (row["stress_xx"] + row["stress_yy"] + row["stress_zz"]) * volume
    expected = henderson if dimensions == 2 else carnahan_starling
    assert found / (2 * row["kinetic_energy"]) == pytest.approx(expected, rel=0.015)


def test_a_period_of_two_diameters_is_enough(make_case):
    simulation = cfddem.Simulation(make_case(box([2, 2, 12], 25, ELASTIC, "xyz")))
    for _ in range(50):
        simulation.advance(0.003)
        assert least_gap(simulation) > -1e-9


@pytest.mark.parametrize(("size", "count"), [([6, 6, 6], 150), ([2, 3, 4], 12)])
def test_shear_heats_elastic_spheres_by_the_work_of_the_stress(make_case, size, count):
    simulation = cfddem.Simulation(make_case(box(size, count, ELASTIC, "xyz", shear_rate=60)))

    def heat():
        particles = simulation.particles
        stream = np.outer(60 * (particles.position[:, 1] - size[1] * D / 2), [1, 0, 0])
        return particles.mass @ ((particles.velocity - stream) ** 2).sum(axis=1) / 2

    before = heat()
    for _ in range(25):  # the offset wraps several times
        simulation.advance(0.004)
        assert least_gap(simulation) > -1e-7
    work = -60 * simulation.engine.stress_parts()[:, 0, 1].sum() * math.prod(size) * D**3
    assert heat() - before == pytest.approx(work, rel=1e-7)
    assert work > before / 2


def test_a_pile_comes_to_rest_and_its_stress_carries_its_weight(make_case, tmp_path):
    case = box([4, 4, 10], 80, ROUGH, "xy", gravity=[0, 0, -G])
    case["time"]["end"] = 0.3
    profile = {"name": "depth", "along": "z", "bins": 40, "start": 0.2}
    case["output"] = {"monitor_interval": 0.005, "frame_interval": 0.3, "profiles": [profile]}
    gaps = []
    result = cfddem.run(make_case(case), tmp_path, callback=lambda run: gaps.append(least_gap(run)))
    weight, late = 80 * 2500 * math.pi / 6 * D**3 * G, result.monitors["time"] > 0.2
    assert min(gaps) > -1e-9
    assert result.monitors["z_min.force_z"][late].mean() == pytest.approx(-weight, rel=0.01)
    assert result.monitors["kinetic_energy"][-1] < 0.01 * weight * D
    table = np.genfromtxt(tmp_path / "profiles" / "depth.csv", delimiter=",", names=True)
    assert table["stress_zz"][0] == pytest.approx(weight / (4 * D) ** 2, rel=0.02)


@pytest.mark.parametrize("gamma", [0.8, 3])
def test_a_dead_bed_on_a_shaken_floor_never_overlaps(make_case, gamma):
    motion = {"type": "vibration", "gamma": gamma, "frequency": 40, "direction": [0.3, 0, 1]}
    contact = ROUGH | {"restitution": 0.05}
    case = box([4, 4, 12], 50, contact, "x", gravity=[0, 0, -G], motion=motion)
    case["particles"].append({"count": 2, "diameter": D, "fixed": True})
    simulation = cfddem.Simulation(make_case(case))
    for _ in range(30):
        simulation.advance(0.007)
        assert least_gap(simulation) > -1e-9


def test_a_layer_that_outgrows_the_cache_lands_without_overlap(make_case):
    motion = {"type": "vibration", "gamma": 3, "frequency": 40}
    case = box([50, 50, 8], FEWEST_TO_FETCH, ROUGH, gravity=[0, 0, -G], motion=motion)
    simulation = cfddem.Simulation(make_case(case))
    simulation.advance(0.04)
    position = simulation.engine.spheres().position
    assert simulation.engine.counts()["collisions"] > 5 * len(position)
    assert KDTree(position).query(position, 2)[0][:, 1].min() > (1 - 1e-9) * D
    assert simulation.walls.clearance(position).min() > (0.5 - 1e-9) * D


def test_grains_that_crowd_a_cell_all_meet(make_case):
    case = box([4, 4, 4], 300, ELASTIC, "xy")
    case["particles"][0]["diameter"] = 0.4 * D
    case["particles"].insert(0, {"count": 1, "diameter": 1.9 * D})
    simulation = cfddem.Simulation(make_case(case))
    for _ in range(3):
        simulation.advance(0.003)
        assert least_gap(simulation) > -1e-9


def test_a_fed_stream_resumes_with_the_same_bits(make_case, tmp_path):
    case = box([6, 6, 15], 20, ROUGH, gravity=[0, 0, -G], open=["z_min"])
    region = {"shape": "box", "min": [0, 0, 0.01], "max": [0.006, 0.006, 0.015]}
    feed = {"diameter": D, "region": region, "velocity": [0, 0, -0.2], "feed": {"count_rate": 3000}}
    case["particles"].append(feed | {"velocity_spread": 0.1})
    case["kicks"] = [{"time": 0.07, "point": [0.003] * 3, "width": 0.002, "radial_velocity": 0.1}]
    case["output"] = {"frame_interval": 0.05, "monitor_interval": 0.005, "orientation": True}
    whole = cfddem.run(make_case(case), tmp_path / "whole")
    cfddem.run(make_case(case), tmp_path / "split", callback=lambda run: run.time > 0.042)
    split = cfddem.run(make_case(case), tmp_path / "split", resume=True)
    for name, column in whole.monitors.items():
        assert np.array_equal(column, split.monitors[name]), name
    last = {name: column[-1] for name, column in whole.monitors.items()}
    assert last["particles"] == 20 + last["fed_count"] - last["z_min.discharged_count"]
    assert last["z_min.discharged_count"] > 100 and last["collisions"] > 100


def test_a_soft_case_runs_hard_and_each_starts_from_the_other(make_case, tmp_path):
    soft = {"normal": "linear", "tangential": "spring", "stiffness": 50, "restitution": 0.5}
    case = box([4, 4, 8], 60, soft, "xy", gravity=[0, 0, -G])
    case["time"] |= {"end": 0.2, "precision": "double", "particle_step": 1e-5}
    settled = cfddem.run(make_case(case), tmp_path / "soft").monitors
    hard = make_case(case, {"contact.normal": "hard", "start.output": str(tmp_path / "soft")})
    ignored = {warning.split(":")[0] for warning in make_plan(hard).warnings}
    assert ignored == {"contact.stiffness", "contact.tangential", "time.particle_step"}

    hard = hard.model_copy(update={"time": hard.time.model_copy(update={"end": 0.05})})
    rested = cfddem.run(hard, tmp_path / "hard").monitors
    assert rested["max_overlap"][0] == pytest.approx(settled["max_overlap"][-1], rel=1e-6)
    assert rested["max_overlap"][-1] < 1e-9
    assert rested["mean_z"][-1] == pytest.approx(settled["mean_z"][-1], rel=0.03)
    again = cfddem.Simulation(make_case(case, {"start.output": str(tmp_path / "hard")}))
    assert again.monitors().sample(0.0)["mean_z"] == pytest.approx(rested["mean_z"][-1])


def test_a_sphere_with_no_room_stops_the_run_and_says_why(make_case):
    files = {"one.csv": "x,y,z,diameter,vx,vy,vz\n0.002,0.002,0.0005,0.00101,0,0,0.1"}
    case = box([4, 4, 1], 1, ROUGH) | {"particles": [{"file": "one.csv"}]}
    with pytest.raises(cfddem.RunError, match=r"jammed at t = 0 s: particle 0"):
        cfddem.Simulation(make_case(case, files=files)).advance(0.1)


PLANE = {"shape": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]}
BELT = {"type": "conveyor", "velocity": [1, 0, 0]}


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"gas": {"density": 1.2, "viscosity": 2e-5, "cells": [2, 2, 2]}}, "gas: .*a gas"),
        ({"contact.surface_energy": 0.1}, "surface_energy = 0.1.*cohesion"),
        ({"contact.rolling_friction": 0.1}, "rolling_friction = 0.1"),
        ({"walls": [PLANE | {"motion": BELT}]}, 'walls.0.motion.type = "conveyor"'),
        ({"walls": [PLANE | {"appears_at": 1}]}, "walls.0.appears_at"),
        ({"walls": [{"shape": "mesh", "file": "a.stl"}]}, "a mesh"),
        ({"contact.restitution_law": "power"}, "restitution_exponent: missing"),
        ({"contact.normal": "hertz", "contact.tangential": "hard"}, 'needs normal = "hard"'),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(make_case, overrides, named):
    with pytest.raises(cfddem.InputError, match=named):
        make_plan(make_case(box([8, 8, 8], 10, ROUGH), overrides, {"a.stl": ""}))


def test_a_case_with_a_viscous_constant_runs_hard_too(make_case, tmp_path):
    case = make_case(box([8, 8, 8], 10, {"normal": "hard", "viscous_constant": 30}))
    cfddem.run(case, tmp_path)
    (warning,) = make_plan(cfddem.load_case(tmp_path)).warnings
    assert warning.startswith("contact.viscous_constant: has no effect")
