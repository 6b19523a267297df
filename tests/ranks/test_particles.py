"""Dry runs on several ranks, against the same run on one and against what must be conserved."""

import numpy as np
import pytest

import cfddem
from cfddem.errors import RunError
from cfddem.geometry.box import Box
from cfddem.particles.bisection import Bisection
from cfddem.ranks import ALONE, Ranks

D, SIZE = 1e-3, 0.012
BASE = {
    "time": {"end": 1, "precision": "double"},
    "domain": {"min": [0, 0, 0], "max": [SIZE] * 3},
    "materials": {"glass": {"density": 2500, "young_modulus": 1e8}},
    "contact": {"normal": "linear", "stiffness": 1000, "restitution": 0.8, "friction": 0.4},
    "output": {"orientation": True},
}
GRAINS = {"diameter": {"distribution": "uniform", "min": 0.7 * D, "max": 1.3 * D}}
MOVING = {"velocity_spread": 0.3, "velocity": [0.3, -0.2, -0.4]}
WRAPPED = {"domain.periodic": ["x", "y", "z"]}
FUNNEL = "v 0 0 .004\nv .012 0 .004\nv .012 .012 .004\nv 0 .012 .004\nv .006 .006 .001\n"
FUNNEL += "f 1 2 5\nf 2 3 5\nf 3 4 5\nf 4 1 5\n"
ABOVE = {"shape": "box", "min": [0, 0, 0.004], "max": [SIZE, SIZE, 0.009]}
GATE = {"shape": "plane", "point": [0, 0, 0.008], "normal": [0, 0, -1], "appears_at": 1e-3}
MIXTURE = [
    {"diameter": D, "rod": {"spheres": 5, "breaking_stress": 2e5}, "count": 40} | MOVING,
    {"clump": {"offsets": [[0, 0, 0], [0.7 * D, 0, 0]], "diameters": [D, D]}, "count": 50} | MOVING,
    {"diameter": D, "count": 700} | MOVING,
]
SHEARED = WRAPPED | {"domain.shear_rate": 100}
CASES = {
    "mesh": {
        "particles": [GRAINS | MOVING | {"count": 500, "region": ABOVE}],
        "domain.gravity": [0, 0, -9.81],
        "walls": [{"shape": "mesh", "file": "funnel.obj"}, GATE],
    },
    "periodic": WRAPPED
    | {"particles": [GRAINS | MOVING | {"count": 1200}, GRAINS | {"count": 60, "fixed": True}]},
    "sheared": SHEARED | {"particles": [GRAINS | {"count": 1200, "velocity_spread": 0.2}]},
    "bodies": SHEARED | {"particles": MIXTURE, "contact": {}},
    "two": {"particles": [{"diameter": 4 * D, "count": 2} | MOVING]},
}
HORIZON = 2.5e-3
BODIES_HORIZON = 1e-3  # later, a last bit grows to 1e-9 of a force on one rank too
SOFT = {"contact.stiffness": 90, "time.particle_step": 1e-5}


@pytest.fixture(scope="module")
def alone(make_case):
    """alone(name) gives a case, what one rank finds at the horizon, and its state half way."""
    known = {}

    def find(name):
        if name not in known:
            case = make_case(BASE, CASES[name], {"funnel.obj": FUNNEL})
            known[name] = case, *_run(None, case)
        return known[name]

    return find


def _run(communicator, case, state=None):
    ranks = Ranks(communicator) if communicator else ALONE
    simulation = cfddem.Simulation(case, ranks=ranks, state=state, threads=1 + ranks.index % 2)
    engine = simulation.engine
    first_ids, horizon = engine.ids(), BODIES_HORIZON if engine.bodies else HORIZON
    if state is None:
        simulation.advance(horizon / 2)
        state = {key: ranks.whole(value) for key, value in simulation.state().items()}
    simulation.advance(horizon / 2)
    contacts, spheres = engine.contacts(), engine.spheres()
    sign = np.where((contacts.second < 0) | (contacts.first < contacts.second), 1, -1)
    pairs = np.sort([contacts.first, contacts.second], axis=0)
    own = spheres.columns() | {"orientation": engine.orientations()}
    totals = {
        "wall loads": np.array(engine.wall_loads()),
        "stress": engine.stress_parts(),
        "overlap": engine.max_overlap(),
        "steps": engine.particle_steps,
    }
    if bodies := engine.bodies:
        energies = bodies.energies(spheres, engine.shear_offset)
        own["body"] = bodies.numbers()
        totals |= {"broken": bodies.broken_bonds, "bodies": bodies.count}
        totals["energies"] = [energies.translation, energies.relative, *energies.strain]
    forces = {"id": pairs[0] * 10**6 + pairs[1], "force": sign[:, None] * contacts.force}
    arrived = len(np.setdiff1d(spheres.id, first_ids))
    return {"own": own, "forces": forces, "totals": totals, "arrived": arrived}, state


def assert_close(found, expected, name):
    scale = np.abs(np.asarray(expected, float)).max(initial=0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * scale, err_msg=name)


def assert_same(by_rank, expected):
    for table in ("own", "forces"):
        parts = [found[table] for found in by_rank]
        order = np.argsort(np.concatenate([part["id"] for part in parts]), kind="stable")
        wanted = np.argsort(expected[table]["id"], kind="stable")
        for name, values in expected[table].items():
            assert_close(np.concatenate([p[name] for p in parts])[order], values[wanted], name)
    for found in by_rank:
        for name, value in expected["totals"].items():
            assert_close(found["totals"][name], value, name)


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("name", CASES)
def test_ranks_match_one_rank(on_ranks, alone, name, count):
    case, expected, _ = alone(name)
    by_rank = [found for found, _ in on_ranks(count, _run, case)]
    assert_same(by_rank, expected)
    if name != "two":
        assert sum(found["arrived"] for found in by_rank) > 0, "the case must make some migrate"
        assert len(expected["forces"]["id"]) > 10


@pytest.mark.parametrize("name", CASES)
def test_a_state_goes_on_on_any_number_of_ranks(on_ranks, alone, name):
    case, expected, state_of_one = alone(name)
    state_of_three = on_ranks(3, _run, case)[0][1]
    assert state_of_three.keys() == state_of_one.keys()
    for count, state in ((4, state_of_one), (2, state_of_three)):
        assert_same([found for found, _ in on_ranks(count, _run, case, state)], expected)
    assert_same([_run(None, case, state_of_three)[0]], expected)


def _momentum(communicator, case):
    simulation = cfddem.Simulation(case, ranks=Ranks(communicator))
    found = []
    for duration in (0.0, 0.01):
        simulation.advance(duration)
        spheres = simulation.engine.spheres()
        found.append((spheres.id, spheres.mass @ spheres.velocity))
    return found


@pytest.mark.parametrize("count", [2, 3, 4])
def test_particles_and_momentum_are_kept_while_all_cross_the_box(on_ranks, make_case, alone, count):
    alone("periodic")  # compiles
    stream = {"count": 800, "velocity_spread": 0.1, "velocity": [2.5, -2.5, -2.5]}
    case = make_case(BASE, WRAPPED | SOFT | {"particles": [GRAINS | stream]})
    before, after = zip(*on_ranks(count, _momentum, case), strict=True)
    assert sorted(np.concatenate([ids for ids, _ in after])) == list(range(800))
    assert sum(own for _, own in after) == pytest.approx(sum(own for _, own in before), rel=1e-12)


def _falls(communicator, case):
    simulation = cfddem.Simulation(case, ranks=Ranks(communicator))
    simulation.advance(0.01)
    spheres, contacts = simulation.engine.spheres(), simulation.engine.contacts(once=False)
    ends = np.isin([contacts.first, contacts.second], spheres.id).sum()
    return spheres.position[:, 2].max(), len(spheres) + ends


def test_the_ranks_follow_a_column_that_falls_to_the_floor(on_ranks, make_case, alone):
    alone("periodic")
    column = {"domain.max": [6 * D, 6 * D, 40 * D], "domain.gravity": [0, 0, -200]}
    grains = GRAINS | {"count": 400, "velocity": [0, 0, -0.5]}
    case = make_case(BASE, column | SOFT | {"particles": [grains]})
    heights, loads = np.transpose(on_ranks(4, _falls, case))
    assert heights.max() < 30 * D  # where the highest rank's part began
    assert loads == pytest.approx(loads.mean(), rel=0.25)


def _cut(communicator, domain, points, load):
    ranks = Ranks(communicator)
    own = ranks.share(len(load))
    return Bisection.balancing(points[own], load[own], Box(domain), ranks).owners(points)


@pytest.mark.parametrize(("count", "seed"), [(2, 0), (3, 1), (4, 2)])
def test_each_rank_gets_the_same_load(on_ranks, alone, count, seed):
    random = np.random.default_rng(seed)
    points = SIZE * random.random((5000, 3)) ** random.uniform(1, 5, 3)
    load = random.integers(1, 9, 5000).astype(float)
    first, *others = on_ranks(count, _cut, alone("two")[0].domain, points, load)
    assert all(np.array_equal(first, other) for other in others)
    assert np.bincount(first, load) == pytest.approx(load.sum() / count, rel=0.01)


def _thrown(communicator, case):
    simulation = cfddem.Simulation(case, ranks=Ranks(communicator))
    spheres = simulation.engine.rows()
    simulation.engine.kick(np.outer(spheres.mass * (spheres.id == 7), [1e4, 0, 0]))
    with pytest.raises(RunError) as failure:
        simulation.advance(HORIZON)
    return str(failure.value)


def test_one_unstable_particle_stops_all_ranks_with_its_name(on_ranks, alone):
    (message,) = set(on_ranks(3, _thrown, alone("periodic")[0]))
    assert "particle 7 at" in message
