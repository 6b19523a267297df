"""Many particles: lists, history, threads, restarts and precision."""

import math

import numpy as np
import pytest

import cfddem
from cfddem import jit
from cfddem.case.particle_scales import particle_scales
from cfddem.errors import InputError

BED = {
    "time": {"end": 1},
    "domain": {
        "min": [0, 0, 0],
        "max": [0.02, 0.008, 0.03],
        "periodic": ["x"],
        "gravity": [0, 0, -9.81],
        "motion": {"type": "vibration", "amplitude": [0, 0, 3e-4], "frequency": 50},
    },
    "materials": {"glass": {"density": 2500}, "steel": {"density": 7800}},
    "contact": {"normal": "linear", "stiffness": 200, "restitution": 0.7, "friction": 0.4},
    "particles": [
        {
            "material": material,
            "count": count,
            "diameter": {"distribution": "uniform", "min": smallest, "max": 1.05e-3},
            "region": {"shape": "box", "min": [0, 0, 0], "max": [0.02, 0.008, 0.01]},
        }
        for material, count, smallest in (("glass", 1500, 5e-4), ("steel", 500, 9e-4))
    ],
}
GRANULAR_GAS = {
    "time": {"end": 1, "precision": "double"},
    "domain": {"min": [0, 0, 0], "max": [0.015] * 3, "periodic": ["x", "y", "z"]},
    "materials": {"glass": {"density": 2500}},
    "contact": {"normal": "linear", "stiffness": 1000, "restitution": 1, "friction": 0},
    "particles": [{"count": 2000, "diameter": 1e-3, "velocity_spread": 0.05}],
}


def assert_same_bits(first, second):
    assert first.keys() == second.keys()
    for name in first:
        assert np.array_equal(first[name], second[name]), name


@pytest.mark.parametrize("precision", ["mixed", "double"])
def test_one_thread_and_two_give_the_same_bits(make_case, precision):
    if jit.thread_limit() < 2:
        pytest.skip("needs two threads")
    case = make_case(BED, {"time.precision": precision})
    states = []
    for threads in (1, 2):
        simulation = cfddem.Simulation(case, threads=threads)
        simulation.advance(0.025)
        states.append(simulation.engine.state())
    assert len(simulation.engine._listing.world(None, 2).shares) == 3
    assert len(states[0]["contact_first"]) > 100
    assert_same_bits(*states)


def test_a_restored_engine_goes_on_with_the_same_bits(make_case):
    unbroken, resumed = (cfddem.Simulation(make_case(BED), threads=1) for _ in range(2))
    unbroken.advance(0.025)
    resumed.engine.restore(unbroken.engine.state())
    resumed.time = unbroken.time
    assert_same_bits(unbroken.engine.state(), resumed.engine.state())
    for simulation in (unbroken, resumed):
        simulation.advance(0.005)
    assert_same_bits(unbroken.engine.state(), resumed.engine.state())


def test_friction_history_survives_a_rebuild_and_a_new_order(make_case):
    """A list with another skin has other cells, so rows move and pairs change sides."""
    kept, rebuilt = (cfddem.Simulation(make_case(BED, {"time.precision": "double"})) for _ in "ab")
    kept.advance(0.025)
    state = kept.engine.state()
    relisted = {"listed_position": state["lattice_position"], "skin": 3 * state["skin"]}
    rebuilt.engine.restore(state | relisted | {"listed_time": state["time"]})
    rebuilt.time = kept.time
    assert np.mean(kept.engine.rows().id != rebuilt.engine.rows().id) > 0.9
    assert np.count_nonzero(state["contact_memory"][0, :, :3].any(axis=1)) > 500
    for simulation in (kept, rebuilt):
        simulation.advance(3e-4)
    assert np.abs(kept.particles.velocity - rebuilt.particles.velocity).max() < 1e-9


def test_the_list_never_misses_a_contact(make_case):
    simulation = cfddem.Simulation(make_case(BED, {"time.precision": "double"}), threads=1)
    for _ in range(8):
        simulation.advance(0.004)
        spheres, state = simulation.engine.spheres(), simulation.engine.state()
        separation = spheres.position[:, None] - spheres.position[None]
        separation[..., 0] -= 0.02 * np.rint(separation[..., 0] / 0.02)
        reach = spheres.radius[:, None] + spheres.radius[None]
        touching = np.triu((separation**2).sum(axis=-1) < reach**2, k=1).sum()
        on_walls = sum(
            (simulation.walls.measure(surface, spheres.position, 0)[0] < spheres.radius).sum()
            for surface in simulation.walls.surfaces
        )
        assert (state["contact_second"] >= 0).sum() == touching
        assert (state["contact_second"] < 0).sum() == on_walls


def test_an_elastic_gas_keeps_its_energy_and_has_carnahan_starling_pressure(make_case):
    simulation = cfddem.Simulation(make_case(GRANULAR_GAS))
    start = simulation.engine.spheres()
    simulation.advance(0.02)
    before = simulation.engine.stress_integral()
    simulation.advance(0.08)
    stress = (simulation.engine.stress_integral() - before) / 0.08
    end = simulation.engine.spheres()

    momentum = end.mass @ end.velocity - start.mass @ start.velocity
    assert np.abs(momentum).max() < 1e-12 * start.mass.sum() * 0.05
    twice_kinetic = end.mass @ (end.velocity**2).sum(axis=1)
    assert twice_kinetic == pytest.approx(start.mass @ (start.velocity**2).sum(axis=1), rel=0.02)
    fraction = 2000 * math.pi / 6 / 15**3
    factor = (1 + fraction + fraction**2 - fraction**3) / (1 - fraction) ** 3
    assert stress[:3].mean() == pytest.approx(factor * twice_kinetic / 3 / 0.015**3, rel=0.02)


def test_mixed_and_double_precision_agree_on_a_shaken_bed(make_case):
    def height_and_energy(precision, seed):
        simulation = cfddem.Simulation(make_case(BED, {"time.precision": precision, "seed": seed}))
        simulation.advance(0.06)
        samples = []
        for _ in range(40):
            simulation.advance(0.002)
            spheres = simulation.engine.spheres()
            energy = spheres.mass @ (spheres.velocity**2).sum(axis=1)
            samples.append([spheres.mass @ spheres.position[:, 2], energy])
        return np.mean(samples, axis=0)

    # The bed is chaotic: one pair of runs differs by chance, by 0.7% and 2.4% (rms).
    mixed, double = (
        np.mean([height_and_energy(precision, seed) for seed in range(6)], axis=0)
        for precision in ("mixed", "double")
    )
    assert mixed[0] == pytest.approx(double[0], rel=0.01)
    assert mixed[1] == pytest.approx(double[1], rel=0.05)


@pytest.mark.parametrize(
    ("overrides", "precision"),
    [
        ({}, "mixed"),
        ({"contact.stiffness": 1e5}, "double"),
        ({"domain.max": [0.02, 0.008, 30.0]}, "double"),
    ],
    ids=["softened", "stiff", "vast box"],
)
def test_auto_takes_mixed_precision_only_where_it_is_safe(make_case, overrides, precision):
    assert particle_scales(make_case(BED, overrides)).precision == precision


def test_auto_avoids_a_resting_force_that_mixed_precision_gets_wrong(launch):
    weight, errors = 2500 * math.pi / 6 * 1e-9 * 9.81, {}
    for precision in ("mixed", "auto"):
        simulation = launch(
            {"normal": "linear", "stiffness": 1e6, "restitution": 0.3},
            {"position": (0, 0, 5e-4), "diameter": 1e-3},
            domain__gravity=[0, 0, -9.81],
            time__precision=precision,
        )
        simulation.advance(1e-3)
        errors[precision] = abs(simulation.engine.wall_loads()[0][4, 2] / weight + 1)
    assert errors["auto"] < 1e-5 < 0.1 < errors["mixed"]


def test_a_long_step_is_warned_of_and_then_refused(make_case):
    contact_time = particle_scales(make_case(BED)).contact_time
    warned = particle_scales(make_case(BED, {"time.particle_step": contact_time / 10}))
    assert "only 10 steps" in warned.warnings[0]
    with pytest.raises(InputError, match="only 7 steps"):
        particle_scales(make_case(BED, {"time.particle_step": contact_time / 7}))


def test_contact_forces_balance_the_weight_of_a_bed_at_rest(make_case):
    at_rest = {"domain.motion": None, "contact.restitution": 0.2, "time.precision": "double"}
    simulation = cfddem.Simulation(make_case(BED, at_rest))
    simulation.advance(0.1)
    contacts, spheres = simulation.engine.contacts(), simulation.engine.spheres()
    net, on_wall = np.outer(spheres.mass, [0, 0, -9.81]), contacts.second < 0
    np.add.at(net, contacts.first, contacts.force)
    np.add.at(net, contacts.second[~on_wall], -contacts.force[~on_wall])
    assert np.median(np.linalg.norm(net, axis=1) / (9.81 * spheres.mass)) < 0.05
    on_floor = contacts.second == -1 - simulation.walls.names.index("z_min")
    assert contacts.branch[on_floor, 2] == pytest.approx(contacts.position[on_floor, 2], rel=0.01)
