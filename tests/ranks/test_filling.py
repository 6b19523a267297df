"""Placing and feeding particles on several ranks gives those of a run alone, to the last bit."""

from unittest import mock

import numpy as np
import pytest

from cfddem.case.schema import Case
from cfddem.errors import InputError
from cfddem.geometry.walls import Walls
from cfddem.particles import packing
from cfddem.particles.placement import place_particles
from cfddem.particles.spheres import positions_in
from cfddem.particles.territory import mean_in_order
from cfddem.ranks import ALONE, Ranks, joined
from cfddem.simulation import Simulation
from cfddem.state import part_of

SPREAD = {"distribution": "uniform", "min": 0.7, "max": 1}
WIDE = {"distribution": "uniform", "min": 0.15, "max": 1}
FUNNEL = """v 3 3 1\nv 5 3 1\nv 5 5 1\nv 3 5 1\nv 0 0 7\nv 8 0 7\nv 8 8 7\nv 0 8 7
f 1 2 6 5\nf 2 3 7 6\nf 3 4 8 7\nf 4 1 5 8\n"""


def make_case(size, *groups, periodic="", walls=(), **domain):
    return Case.model_validate(
        {
            "time": {"end": 1, "precision": "double"},
            "domain": {"min": (0, 0, 0), "max": size, "periodic": list(periodic), **domain},
            "materials": {"glass": {"density": 2500}},
            "contact": {"stiffness": 6e7},
            "particles": groups,
            "walls": walls,
        }
    )


def box(low, high):
    return {"shape": "box", "min": low, "max": high}


def saved(folder, rows, header="x,y,z,diameter"):
    path = folder / f"{len(list(folder.iterdir()))}.csv"
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return {"file": path}


def lattice(*counts):
    """Touching spheres of unit diameter, in no order."""
    centres = np.random.default_rng(0).permutation(np.indices(counts).reshape(3, -1).T + 0.5)
    return np.column_stack([centres, np.ones(len(centres))])


def dense(_):
    return make_case((7, 8, 12), {"solid_fraction": 0.55, "diameter": SPREAD, "velocity_spread": 1})


def dilute_and_periodic(_):
    group = {"count": 9000, "diameter": SPREAD, "velocity_spread": 1}
    return make_case((24, 20, 60), group, periodic="xyz", shear_rate=2)


def wide_sizes_in_a_thin_period(_):
    return make_case((2.5, 4, 14), {"solid_fraction": 0.5, "diameter": WIDE}, periodic="xz")


def in_a_mesh(folder):
    (folder / "funnel.obj").write_text(FUNNEL)
    group = {"solid_fraction": 0.5, "diameter": SPREAD, "region": box((0, 0, 1), (8, 8, 7))}
    wall = {"shape": "mesh", "file": folder / "funnel.obj", "side": "both"}
    return make_case((8, 8, 8), group | {"connected_to": (4, 4, 5)}, walls=[wall])


def groups_among_obstacles(folder):
    bed = np.column_stack([lattice(9, 9, 2), np.arange(162)])
    return make_case(
        (9, 9, 12),
        {"count": 900, "diameter": 0.5, "fixed": True, "region": box((0, 0, 1), (9, 9, 9))},
        saved(folder, bed, "x,y,z,diameter,vx") | {"velocity_spread": 0.1},
        {"count": 12, "diameter": 2},
        {"count": 300, "diameter": SPREAD},
        saved(folder, [[4, 4, 7, 4], [0.1, 1, 10, 0.3]]),
        periodic="xz",
    )


def disks(folder):
    return make_case(
        (30, 20, 1),
        {"solid_fraction": 0.7, "diameter": SPREAD, "velocity_spread": 1},
        saved(folder, [[3, 4, 3], [20, 19.5, 2]], "x,y,diameter"),
        periodic="y",
        dimensions=2,
    )


def bodies(folder):
    rod = {"diameter": 1, "rod": {"spheres": 3, "rigid": True}}
    return make_case(
        (9, 9, 9),
        rod | {"count": 25, "velocity_spread": 1},
        {"count": 150, "diameter": SPREAD},
        rod | {"poses": [{"centre": (4, 4, 4)}, {"centre": (4, 4, 6)}]},
        saved(folder, lattice(9, 9, 1)),
        periodic="x",
    )


def fewer_than_ranks(folder):
    group = {"count": 2, "diameter": 1, "velocity_spread": 1}
    return make_case((2, 2, 2), group, saved(folder, [[0.5, 0.5, 0.5, 1]]))


def _placed(communicator, case):
    ranks = Ranks(communicator)
    try:
        with ranks.together():
            return place_particles(case, Walls(case), ranks).columns()
    except InputError as error:
        return str(error)


FILLS = [
    (dense, 2),
    (dilute_and_periodic, 4),
    (wide_sizes_in_a_thin_period, 3),
    (in_a_mesh, 3),
    (groups_among_obstacles, 4),
    (disks, 3),
    (bodies, 3),
    (fewer_than_ranks, 4),
]


@pytest.mark.parametrize(("make", "count"), FILLS)
def test_ranks_share_the_particles_of_a_run_alone(on_ranks, tmp_path, make, count):
    case = make(tmp_path)
    alone = place_particles(case, Walls(case)).columns()
    shares = on_ranks(count, _placed, case)
    assert all((np.diff(share["id"]) > 0).all() for share in shares)
    sizes = [len(share["id"]) for share in shares]
    assert max(sizes) - min(sizes) <= sum(group.spheres_each for group in case.particles)
    together = joined(shares)
    for name, column in together.items():
        slack = 1e-13 if name == "velocity" else 0
        np.testing.assert_allclose(column[together["id"].argsort()], alone[name], 0, slack)


def test_a_body_stays_on_one_rank(on_ranks, tmp_path):
    for share in on_ranks(4, _placed, bodies(tmp_path)):
        assert set(np.unique(share["id"][share["id"] < 75] // 3, return_counts=True)[1]) == {3}


def _placed_in_haste(communicator, case, shakes):
    """Giving up takes 20,000 steps otherwise, and each waits for the other ranks."""
    with mock.patch.multiple(packing, _ROUND=20, _SHAKE_STEPS=40, _MOST_SHAKES=shakes):
        return _placed(communicator, case)


def test_a_jam_is_shaken_loose_as_in_a_run_alone(on_ranks):
    case = make_case((4, 4, 5), {"count": 76, "diameter": 1})
    assert "too many" in _placed_in_haste(None, case, 0)
    alone = _placed_in_haste(None, case, 1)["position"]
    assert np.array_equal(joined(on_ranks(2, _placed_in_haste, case, 1))["position"], alone)


def test_a_jam_names_the_same_count_on_all_ranks(on_ranks):
    case = make_case((1.05, 1.05, 4.5), {"count": 5, "diameter": 1})
    assert "4 fit" in (alone := _placed_in_haste(None, case, 1))
    assert on_ranks(2, _placed_in_haste, case, 1) == [alone] * 2


def strays(folder):
    rows = lattice(4, 4, 4)
    rows[[40, 60], 2] = 9
    return make_case((4, 4, 4), saved(folder, rows)), "line 42.*outside the domain.*2 rows"


def overlaps(folder):
    rows = lattice(11, 11, 11)
    rows[rows[:, 0] == 5.5, 3] = 1.2
    rows[rows[:, 0] == 5.5, 1:3] = np.clip(rows[rows[:, 0] == 5.5, 1:3], 0.6, 10.4)
    return make_case((11, 11, 11), saved(folder, rows)), "overlaps that of.*462 pairs"


def no_room_beside_a_file(folder):
    groups = saved(folder, lattice(4, 4, 3)), {"count": 60, "diameter": 1}
    return make_case((4, 4, 4), *groups), "At most 44 fit"


@pytest.mark.parametrize("make", [strays, overlaps, no_room_beside_a_file])
def test_all_ranks_give_the_message_of_a_run_alone(on_ranks, tmp_path, make):
    case, pattern = make(tmp_path)
    with pytest.raises(InputError, match=pattern) as alone:
        place_particles(case, Walls(case))
    assert on_ranks(3, _placed, case) == [str(alone.value)] * 3


def _means(communicator, arrays):
    ranks = Ranks(communicator)
    places = [np.arange(ranks.index, len(values), ranks.count) for values in arrays]
    return [mean_in_order(v[own], own, ranks) for v, own in zip(arrays, places, strict=True)]


def test_a_mean_over_ranks_rounds_as_it_does_alone(on_ranks):
    random = np.random.default_rng(0)
    arrays = [random.standard_normal(count) for count in (1, 4096, 4097, 8207, 100_003)]
    assert on_ranks(3, _means, arrays)[2] == [mean_in_order(v, None, ALONE) for v in arrays]


def fed_and_drained():
    """Two feeds share a region with a cloud that drifts out through two faces."""
    region = box((0, 0, 0), (6, 6, 4))
    feed = {"diameter": SPREAD, "region": region, "velocity": (0, 0, -30), "velocity_spread": 3}
    return make_case(
        (6, 6, 8),
        feed | {"feed": {"count_rate": 90}},
        {"count": 40, "diameter": 1},
        feed | {"feed": {"mass_rate": 4e4}},
        periodic="y",
        open=["z_min", "x_max"],
    )


def _fed(communicator, case, state=None):
    simulation = Simulation(case, communicator=communicator, state=state)
    if not state:
        simulation.set_particle_velocity(simulation.particles.position * (3, 0, -3))
    simulation.advance(0.1)
    return {key: simulation.ranks.whole(value) for key, value in simulation.state().items()}


def test_the_same_particles_come_and_go_as_alone_and_after_a_restart(on_ranks):
    case, state = fed_and_drained(), None
    for count in (3, 2):
        alone = _fed(None, case, state)
        state, *others = on_ranks(count, _fed, case, state)
        for key in (key for key in alone if key.startswith("throughput/")):
            np.testing.assert_allclose(state[key], alone[key], rtol=1e-13, strict=True)
            assert all(np.array_equal(other[key], state[key]) for other in others)
        position, expected = (positions_in(part_of(each, "particles")) for each in (state, alone))
        np.testing.assert_allclose(position, expected, rtol=0, atol=1e-9)
    assert state["throughput/discharged_count"].min() > 0
    assert set(state["throughput/group"]) == {0, 1, 2}
