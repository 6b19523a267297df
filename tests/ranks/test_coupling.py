"""The exchange between gas and particles on several ranks, against one and against conservation."""

import numpy as np
import pytest

from cfddem import Simulation
from cfddem.coupling.accounts import HISTORY
from cfddem.coupling.averaging import Averaging
from cfddem.coupling.patches import SharedGrid
from cfddem.coupling.rotation import Rotation
from cfddem.coupling.support import is_supported
from cfddem.ranks import ALONE, Ranks


def _random_grid(random):
    """Long along one axis, so that a patch is only a part of it, and closed in a slab and spots."""
    shape = random.permutation([60, *random.integers(1, 8, 2)])
    edges = [np.cumsum(random.uniform(random.choice([0.6, 1]), 1, n + 1)) - 3 for n in shape]
    open_fraction = np.ones(shape)
    if random.random() < 0.7:
        open_fraction = random.random(shape) * (random.random(shape) > 0.3)
        start = random.integers(1, 50)
        np.moveaxis(open_fraction, shape.argmax(), 0)[start : start + random.integers(30)] = 0
        open_fraction.flat[0] = 1
    return edges, random.random(3) < 0.5, open_fraction


def _random_blocks(random, shape, count):
    """Halves of halves, cut anywhere. A half may be empty."""
    blocks = [tuple(slice(0, n) for n in shape)]
    while len(blocks) < count:
        block, axis = blocks.pop(0), random.integers(3)
        start, stop = block[axis].start, block[axis].stop
        middle = random.integers(start, stop + 1)
        for half in slice(start, middle), slice(middle, stop):
            blocks.append((*block[:axis], half, *block[axis + 1 :]))
    return blocks


def _transfers(ranks, seed, count):
    """Clouds drift through the grid and its faces, one on each rank but the last."""
    random = np.random.default_rng(seed)
    edges, periodic, open_fraction = _random_grid(random)
    blocks, diameter = _random_blocks(random, open_fraction.shape, count), random.uniform(0.2, 1.2)
    block, holder = blocks[ranks.index], np.arange(60) % (count - 1)
    own = holder == ranks.index
    if ranks.is_alone:
        blocks, block, own = (), ..., ...
    averaging = Averaging(edges, periodic, open_fraction[block], diameter, blocks, ranks)
    lengths = np.array([np.ptp(along) for along in edges])
    position = (random.random((count, 3)) * lengths)[holder] + random.normal(size=(60, 3))
    drift, found = random.normal(size=(count, 3))[holder], []
    for time in 0, 1, 2, 3, 5, 30:
        weights = averaging.weigh((position + time * drift)[own])
        values, fields = random.normal(size=(60, 5)), random.normal(size=(*open_fraction.shape, 6))
        spread = averaging.spread(weights, values[own]).copy()
        found.append((spread, averaging.gather(weights, fields[block])))
    grid = SharedGrid(edges, periodic, open_fraction[block], blocks, ranks)
    return block, own, found, Rotation(grid).of(fields[block])


def _transfers_of(communicator, seeds):
    ranks = Ranks(communicator)
    return [_transfers(ranks, seed, ranks.count) for seed in seeds]


@pytest.mark.parametrize("count", [2, 3, 4])
def test_averaging_and_rotation_are_those_of_one_rank_on_any_grid(on_ranks, count):
    seeds = range(100 * count, 100 * count + 5)
    alone = [_transfers(ALONE, seed, count)[2:] for seed in seeds]
    for of_rank in on_ranks(count, _transfers_of, seeds):
        for (block, own, found, rotation), (expected, whole) in zip(of_rank, alone, strict=True):
            np.testing.assert_allclose(rotation, whole[block], rtol=0, atol=1e-12)
            for (spread, gathered), (totals, means) in zip(found, expected, strict=True):
                np.testing.assert_allclose(spread, totals[block], rtol=0, atol=1e-12)
                np.testing.assert_allclose(gathered, means[own], rtol=0, atol=1e-12)


def _bytes_sent(communicator, cells):
    """By a cloud that lies across the periodic faces of a column."""
    ranks = Ranks(communicator)
    edges = [np.arange(n + 1.0) for n in (2, 2, cells)]
    blocks = [np.s_[0:2, 0:2, 0 : cells // 2], np.s_[0:2, 0:2, cells // 2 : cells]]
    averaging = Averaging(edges, [True] * 3, np.ones((2, 2, cells // 2)), 1.0, blocks, ranks)
    position = np.array([[1, 1, 1.5], [1, 1, cells - 1.5]])[: 2 * ranks.is_first]
    weights, before = averaging.weigh(position), ranks.traffic.bytes
    averaging.spread(weights, position)
    return ranks.traffic.bytes - before


def test_a_rank_sends_only_the_cells_around_its_particles(on_ranks):
    short, long = (on_ranks(2, _bytes_sent, cells) for cells in (100, 1000))
    assert short == long
    assert min(short) > 0


def _supported(communicator, fixed, pairs, holder):
    ranks = Ranks(communicator)
    own = np.flatnonzero(holder == ranks.index)
    pairs = pairs[:, np.isin(pairs, own).any(axis=0)]
    halo = np.setdiff1d(pairs[pairs >= 0], own)
    place = np.full(len(fixed) + 1, -1)
    place[np.append(own, halo)] = np.arange(len(own) + len(halo))

    def with_halo(values):
        whole = np.zeros(len(fixed), int)
        whole[own] = values
        return np.append(values, ranks.sum(whole)[halo] > 0)

    return is_supported(fixed[own], *place.take(pairs), with_halo, ranks)


def test_support_follows_a_chain_back_and_forth_between_ranks(on_ranks):
    """Three chains of twenty: on a wall, on nothing, and on a fixed sphere."""
    spheres = np.arange(60)
    holder = np.random.default_rng(0).integers(0, 3, 60)
    pairs = np.array([spheres, spheres - 1])[:, ~np.isin(spheres, [20, 40])]
    for rank, found in enumerate(on_ranks(4, _supported, spheres == 55, pairs, holder)):
        assert found.tolist() == (spheres // 20 != 1)[holder == rank].tolist()


GRAINS = {"diameter": 4e-4, "velocity_spread": 0.1}
BOX = {
    "time": {"end": 1, "precision": "double", "gas_step": 2e-4},
    "domain": {"min": [0, 0, 0], "max": [0.016, 0.002, 0.004], "periodic": ["x", "y", "z"]},
    "materials": {"glass": {"density": 2500.0}},
    "contact": {"stiffness": 20, "restitution": 0.8, "friction": 0.3},
    "particles": [GRAINS | {"count": 300, "velocity": [1.0, 0.1, -0.2]}],
    "gas": {"cells": [24, 2, 6], "density": 1.2, "viscosity": 1.8e-5, "pressure_tolerance": 1e-13},
}
BED = {
    "domain.periodic": ["x", "y"],
    "domain.gravity": [0, 0, -9.81],
    "gas.boundary": {
        "z_min": {"type": "inlet", "velocity": [0, 0, 0.5]},
        "z_max": {"type": "outlet"},
    },
}
VARIANTS = {
    "mixed bed over a pipe": BED
    | {
        "particles.0.diameter": {"distribution": "uniform", "min": 3e-4, "max": 4e-4},
        "coupling.drag": "beetstra",
        "gas.stretch": {"z": {"towards": "min", "ratio": 2}},
        "walls": [
            {
                "shape": "cylinder",
                "point": [0.007, 0, 0.002],
                "axis": [0, 1, 0],
                "radius": 1e-3,
                "side": "outside",
            }
        ],
    },
    "fed and drained": BED
    | {
        "domain.open": ["z_min"],
        "particles": [
            GRAINS | {"count": 200, "velocity": [1.0, 0, -0.5]},
            GRAINS | {"feed": {"count_rate": 2e4}},
        ],
    },
}


def _run(communicator, case, duration, state=None):
    """The state after so long, and how many of the rank's first particles it has lost."""
    simulation = Simulation(case, ranks=Ranks(communicator), state=state, threads=1)
    first = simulation.engine.ids()
    simulation.advance(duration)
    state = {name: simulation.ranks.whole(value) for name, value in simulation.state().items()}
    return state, len(np.setdiff1d(first, simulation.engine.ids()))


def _assert_alike(found, expected):
    names = [name for name in expected if name.startswith("exchange/")]
    names += ["particles/motion", "gas/pressure", "gas/void_fraction", "gas/superficial_velocity_z"]
    for name in names:
        scale = np.abs(expected[name]).max(initial=0)
        np.testing.assert_allclose(found[name], expected[name], 0, 1e-9 * scale, err_msg=name)


@pytest.mark.parametrize(
    ("variant", "counts"), [("mixed bed over a pipe", (2, 3)), ("fed and drained", (3, 4))]
)
def test_a_coupled_run_matches_one_rank_and_goes_on_with_another_count(
    on_ranks, make_case, variant, counts
):
    case, state, expected = make_case(BOX, VARIANTS[variant]), None, None
    for count in counts:
        expected, _ = _run(None, case, 1e-3, expected)
        states, lost = zip(*on_ranks(count, _run, case, 1e-3, state), strict=True)
        _assert_alike(state := states[0], expected)
        assert sum(lost) > 0


def test_a_column_of_fine_powder_rests_on_the_floor_through_every_rank(on_ranks, make_case):
    """The step is so long that a grain which is known to be supported gets no kick."""
    rows = "".join(f"1e-4,1e-4,{(n + 0.5) * 4.99e-5},5e-5\n" for n in range(40))
    column = {
        "domain.max": [2e-4, 2e-4, 3e-3],
        "time.gas_step": 1e-3,
        "contact.stiffness": 0.01,
        "particles": [{"file": "column.csv"}],
        "gas.cells": [1, 1, 15],
        "gas.boundary.z_min.velocity": [0, 0, 1e-3],
    }
    case = make_case(BOX, BED | column, {"column.csv": "x,y,z,diameter\n" + rows})
    expected, _ = _run(None, case, 2e-3)
    _assert_alike(on_ranks(3, _run, case, 2e-3)[0][0], expected)


def test_stored_accounts_may_be_in_any_order(on_ranks, make_case):
    case = make_case(BOX)
    state, _ = _run(None, case, 4e-4)
    expected, _ = _run(None, case, 4e-4, state)
    order = np.random.default_rng(0).permutation(300)
    for name in "id", *HISTORY:
        state[f"exchange/{name}"] = state[f"exchange/{name}"][order]
    states, _ = zip(*on_ranks(3, _run, case, 4e-4, state), strict=True)
    _assert_alike(states[0], expected)


def _totals(communicator, case, durations):
    """Rows of this rank's count and its momentum, and then that of its gas."""
    simulation = Simulation(case, ranks=Ranks(communicator), threads=1)
    gas, rows = simulation.flow, []
    mass = gas.density * np.prod([edges[1] - edges[0] for edges in gas.whole_edges])
    for duration in durations:
        simulation.advance(duration)
        spheres = simulation.engine.spheres()
        of_gas = mass * (gas.void_fraction[..., None] * gas.velocity).sum(axis=(0, 1, 2))
        rows.append([len(spheres), *spheres.mass @ spheres.velocity, *of_gas])
    return rows


def test_a_periodic_box_keeps_its_particles_and_the_momentum_of_both_phases(on_ranks, make_case):
    """The particles go round the box, and so each through every rank."""
    case = make_case(BOX, {"gas.pressure_tolerance": 1e-5})
    _totals(None, case, [4e-4])  # compiles
    before, after = np.sum(on_ranks(4, _totals, case, [0, 0.02]), axis=0)
    assert before[0] == after[0] == 300
    np.testing.assert_allclose(after[1:4] + after[4:], before[1:4] + before[4:], rtol=1e-11)
    assert after[4] > 1e-4 * after[1]
