"""The gas on several ranks against the gas on one, and its pressure solver's iterations."""

import math
from unittest import mock

import numpy as np
import pytest

import cfddem
from cfddem.errors import InputError, RunError
from cfddem.fluid.checks import check_gas
from cfddem.fluid.gas import Gas
from cfddem.fluid.partition import Partition
from cfddem.fluid.pressure import PressureSolver
from cfddem.fluid.suspension import Solids
from cfddem.fluid.windows import Window
from cfddem.geometry.walls import Walls
from cfddem.ranks import Part, Ranks

STEP = 0.01
OUTLET, SLIP = {"type": "outlet"}, {"type": "slip"}
THROUGH = {"z_min": {"type": "inlet", "velocity": [0.1, 0, 1]}, "z_max": OUTLET}
JET = {"shape": "circle", "point": [1, 0.45, 0.5], "radius": 0.3, "times": [0, 1]}
JETTING = {"type": "inlet", "jets": [JET | {"velocities": [[-1, 0.2, 0], [-9, 0, 1]]}]}
SPIN = {"type": "rotation", "point": [0.5, 0.5, 0], "axis": [0, 0, 1], "angular_velocity": 2}
PIPE = {"shape": "cylinder", "point": [0.5, 0.5, 0], "axis": [0, 0, 1], "radius": 0.44}
SHAKE = {"type": "vibration", "amplitude": [0, 0, 0.01], "frequency": 3}
PISTON = {"shape": "plane", "point": [0, 0, 0.2], "normal": [0, 0, 1], "motion": SHAKE}
BAFFLE = {
    "shape": "prism",
    "side": "outside",
    "axis": [1, 0, 0],
    "vertices": [[0, -1, 0.3], [0, 2, 0.3], [0, 2, 0.55], [0, -1, 0.55]],
}
TETRAHEDRON = """v 0.1 0.15 0.2\nv 0.9 0.2 0.25\nv 0.4 0.9 0.2\nv 0.5 0.45 0.9
f 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4"""
EDDIES = {"type": "spectrum-table", "wavenumbers": [1, 1000], "energies": [1, 1e-6]}
DAMPED = {"wall_damping": True, "turbulence": "smagorinsky"}
CASES = {
    "duct": {"cells": [4, 5, 13], "boundary": THROUGH, "convection": "power-law"},
    "jet": {"cells": [6, 9, 8], "boundary": {"x_max": JETTING, "x_min": OUTLET, "y_min": SLIP}}
    | DAMPED,
    "eddies": {
        "cells": [9, 8, 8],
        "periodic": "xyz",
        "turbulence": "k-sgs",
        "viscosity": 0.2,
        "initial": EDDIES | {"develop": 0.02},
    },
    "channel": {
        "cells": [6, 4, 17],
        "periodic": "xy",
        "stretch": {"z": {"ratio": 4}},
        "bulk_velocity": {"x": 2},
        "viscosity": 0.1,
        "initial": {"type": "channel", "velocity": [2, 0, 0], "across": "z"},
        "wall_damping": True,
        "turbulence": "k-sgs",
    },
    "cavity": {
        "cells": [12, 1, 11],
        "periodic": "y",
        "stretch": {"x": {"ratio": 2}, "z": {"ratio": 3}},
        "viscosity": 0.3,
        "boundary": {"z_max": {"type": "wall", "velocity": [1, 0.5, 0]}},
    },
    "drum": {
        "cells": [12, 11, 3],
        "periodic": "z",
        "walls": [PIPE | {"motion": SPIN}],
        "body_force": [0, 0, 1],
        "viscosity": 0.1,
    }
    | DAMPED,
    "piston": {"cells": [5, 6, 12], "walls": [PIPE, PISTON], "boundary": {"z_max": OUTLET}},
    "mesh": {
        "cells": [8, 8, 8],
        "periodic": "xy",
        "walls": [{"shape": "mesh", "file": "wall.obj", "side": "outside"}],
        "bulk_velocity": {"x": 1, "y": 0.5},
    }
    | DAMPED,
    "two sealed rooms": {
        "cells": [12, 3, 8],
        "periodic": "x",
        "walls": [BAFFLE],
        "viscosity": 0.1,
        "boundary": {"y_max": {"type": "wall", "velocity": [1, 0, 1]}},
    },
    "too small for all": {"cells": [1, 1, 5], "periodic": "xy", "boundary": THROUGH} | DAMPED,
    "too small to cut": {
        "cells": [3, 3, 3],
        "walls": [PIPE],
        "boundary": THROUGH,
        "turbulence": "k-sgs",
    },
}


@pytest.fixture(scope="module")
def gas_case(make_case):
    def build(periodic="", walls=(), **gas):
        tables = {
            "time": {"end": 1, "gas_step": STEP},
            "domain": {"min": [0, 0, 0], "max": [1, 1, 1], "periodic": list(periodic)},
            "walls": list(walls),
            "gas": {"density": 1, "viscosity": 0.01, "pressure_tolerance": 1e-13} | gas,
        }
        return make_case(tables, files={"wall.obj": TETRAHEDRON})

    return build


def whole(pieces):
    """Of each rank's `Part`, or of each rank's copy."""
    if not isinstance(pieces[0], Part):
        assert all(np.array_equal(piece, pieces[0]) for piece in pieces)
        return pieces[0]
    places, values = (np.concatenate([part[n] for part in pieces]) for n in (1, 0))
    assert all((np.diff(part.places) > 0).all() for part in pieces)
    assert np.array_equal(np.sort(places), np.arange(math.prod(pieces[0].shape)))
    return values[np.argsort(places)].reshape(pieces[0].shape)


def joined(results):
    return {name: whole([result[name] for result in results]) for name in results[0]}


def assert_same(found, expected):
    for name, values in expected.items():
        if "solver_" not in name:
            scale = np.abs(values).max() + 1e-3
            np.testing.assert_allclose(found[name], values, 0, 1e-9 * scale, err_msg=name)


def _readings(gas):
    cells = np.arange(math.prod(gas.whole_shape)).reshape(gas.whole_shape)[gas.block].ravel()
    felt = gas.felt_by_particles() * (gas.open_fraction > 0)[..., None]
    fields = {"velocity": gas.velocity, "felt": felt, "open": gas.open_fraction[..., None]}
    numbers = {
        "energy": gas.kinetic_energy(np.ones(3)),
        "bulk": gas.bulk_velocity(),
        "inflow": gas.inflow_rate(),
    }
    return numbers | {
        name: gas.ranks.part(
            values.ravel(),
            np.add.outer(cells * values.shape[3], range(values.shape[3])).ravel(),
            (*gas.whole_shape, values.shape[3]),
        )
        for name, values in fields.items()
    }


def _run(communicator, case, steps, state=None):
    with mock.patch("cfddem.fluid.aggregation._FEW_CELLS", 10):  # so that coarse levels are shared
        simulation = cfddem.Simulation(case, state=state, ranks=Ranks(communicator))
    simulation.advance(steps * STEP)
    return simulation.state() | _readings(simulation.flow)


@pytest.mark.parametrize("name", CASES)
def test_any_count_of_ranks_gives_the_flow_of_one(on_ranks, gas_case, name):
    case = gas_case(**CASES[name])
    expected = _run(None, case, 3)
    assert np.abs(expected["velocity"]).max() > 0.01
    for count in (2 if any(case.domain.is_periodic) else 3), 4:  # a ring of two is special
        assert_same(joined(on_ranks(count, _run, case, 3)), expected)


@pytest.mark.parametrize("name", ["channel", "drum", "too small for all"])
def test_a_state_goes_on_with_another_count_of_ranks(on_ranks, gas_case, name):
    case = gas_case(**CASES[name])
    state = joined(on_ranks(3, _run, case, 1))
    state = joined(on_ranks(4, _run, case, 2, state))
    assert_same(_run(None, case, 1, state), _run(None, case, 4))


def _run_with_solids(communicator, case, density):
    gas = Gas(case, Walls(case), ranks=Ranks(communicator))
    random, cell = np.random.default_rng(0), 1 / math.prod(gas.whole_shape)
    for step in range(3):
        noise = density * random.random((*gas.whole_shape, 5))[gas.block]
        totals = noise * cell * gas.open_fraction[..., None]
        solids = Solids(0.3 * totals[..., 0], 1e3 * totals[..., 1], totals[..., 2:])
        with np.errstate(divide="raise", invalid="raise"):
            gas.advance(step * STEP, STEP, solids)
    return gas.state() | _readings(gas)


@pytest.mark.parametrize(
    ("name", "density"), [("duct", 0.01), ("jet", 1), ("mesh", 1), ("too small to cut", 1)]
)
def test_solids_act_across_the_cuts(on_ranks, gas_case, name, density):
    case = gas_case(**CASES[name])
    expected = _run_with_solids(None, case, density)
    assert_same(joined(on_ranks(4, _run_with_solids, case, density)), expected)


def _complaints(communicator, case):
    ranks, walls = Ranks(communicator), Walls(case)
    try:
        Gas(case, walls, ranks=ranks).advance(0, 1e4)
    except (InputError, RunError) as error:
        return str(error), check_gas(case, walls, ranks=ranks)
    return None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"walls": [BAFFLE], "boundary": THROUGH}, "cut it off from every outlet"),
        ({"walls": [PISTON, BAFFLE], "boundary": {"z_max": OUTLET}}, "sealed gas"),
        ({"walls": [PISTON], "boundary": THROUGH}, "a wall covers all of it"),
        ({"walls": [BAFFLE], "periodic": "z", "bulk_velocity": {"z": 1}}, "no free passage"),
        (
            {
                "walls": [PISTON | {"motion": SHAKE | {"amplitude": [0, 0, 0.15]}}],
                "boundary": {"x_max": JETTING, "z_max": OUTLET},
            },
            "unstable at t = 10000 s near",
        ),
    ],
)
def test_every_rank_makes_the_complaint_of_one(on_ranks, gas_case, keys, message):
    case = gas_case(cells=[4, 4, 20], **keys)
    expected = _complaints(None, case)
    assert message in expected[0]
    assert on_ranks(4, _complaints, case) == [expected] * 4


def conductances(kind, shape):
    """Of a box with an outlet on top, or with none if it is "empty"."""
    faces = []
    for axis, longer in enumerate(np.eye(3, dtype=int)):
        x, y, z = (np.indices(shape + longer).T + 0.5 * (1 - longer)).T / np.reshape(
            shape, (3, 1, 1, 1)
        )
        along = np.ones_like(x)
        if kind in ("bed", "cut"):
            in_bed = 0.5 - 0.5 * np.tanh((z - 0.4 - 0.05 * np.sin(9 * x + 5 * y)) * shape[2] / 1.5)
            along /= 1 + 300 * in_bed**2
        if kind == "cut":
            along *= np.clip((1 - 2 * abs(x - 0.5) - y) * shape[1] / 2 + 0.501, 0, 1) ** 2
        if kind == "stretched":
            widths = [30 ** -abs(2 * at - 1) for at in (x, y, z)]
            along *= math.prod(widths) / widths[axis] ** 2
        ends = np.moveaxis(along, axis, 0)
        ends[0], ends[-1] = 0, ends[-1] * 2 * (axis == 2 and kind != "empty")
        faces.append(along)
    return faces


def _solve(communicator, conductance, periodic=(False,) * 3, patience=8):
    """The iterations of a second solve, by which the solver has chosen its method."""
    shape = conductance[0][1:].shape
    solver = PressureSolver(shape, periodic, 1e-8, ranks=Ranks(communicator))
    block, pressure = solver.partition.block, np.zeros(solver.shape)
    faces = [
        along[tuple(slice(at.start, at.stop + (n == axis)) for n, at in enumerate(block))]
        for axis, along in enumerate(conductance)
    ]
    with mock.patch("cfddem.fluid.aggregation._FEW_CELLS", 10):
        solver.set_conductance(faces)
    with mock.patch("cfddem.fluid.pressure._PATIENCE", patience):
        for source in np.random.default_rng(0).normal(size=(2, *shape)):
            solver.solve(source[block], pressure)
    return solver.iterations, block, pressure


@pytest.mark.parametrize(
    ("kind", "growth"), [("empty", 1), ("bed", 1), ("cut", 1), ("stretched", 1.5)]
)
def test_the_iterations_hardly_grow_with_the_ranks(on_ranks, kind, growth):
    conductance = conductances(kind, (13, 14, 19))
    alone, _, expected = _solve(None, conductance)
    for count in 2, 3, 4:
        for iterations, block, pressure in on_ranks(count, _solve, conductance):
            assert iterations <= growth * alone
            np.testing.assert_allclose(pressure, expected[block], 0, 1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("patience", [8, 0], ids=["geometric", "algebraic"])
def test_sealed_pockets_span_the_cuts_and_a_block_may_be_shut(on_ranks, patience):
    random, shape = np.random.default_rng(1), (9, 7, 3)
    conductance = []
    for axis, longer in enumerate(np.eye(3, dtype=int)):
        faces = random.uniform(0.1, 1, shape + longer) * (random.random(shape + longer) < 0.4)
        faces[2:5] = 0  # all of the second rank's
        ends = np.moveaxis(faces, axis, 0)
        ends[-1] = ends[0]
        conductance.append(faces)
    *_, expected = _solve(None, conductance, [True] * 3)
    for _, block, pressure in on_ranks(4, _solve, conductance, [True] * 3, patience):
        np.testing.assert_allclose(pressure, expected[block], 0, 1e-6 * np.abs(expected).max())


def _through_a_window(communicator, values, wanted):
    ranks, shape, periodic = Ranks(communicator), values.shape[:3], (True, False, True)
    partition = Partition(shape, periodic, ranks)
    window = Window(ranks, partition.blocks, shape, periodic, wanted[ranks.index])
    fetched = window.fetch(values[partition.block])
    return fetched, partition.block, window.add_to_blocks(fetched)


def test_a_window_wraps_and_gives_back_to_each_cell(on_ranks):
    values = np.random.default_rng(0).random((8, 8, 3, 2))
    wanted = [
        (range(-3, 10), range(2, 7), range(-1, 1)),
        (range(0), range(0), range(0)),
        (range(7, 9), range(8), range(3)),
        (range(1, 2), range(1, 2), range(5, 6)),
    ]
    cells = [
        np.ix_(*(np.array(at, int) % n for at, n in zip(box, (8, 8, 3), strict=True)))
        for box in wanted
    ]
    returned = np.zeros_like(values)
    for index in cells:
        np.add.at(returned, index, values[index])
    results = on_ranks(4, _through_a_window, values, wanted)
    for index, (fetched, block, added) in zip(cells, results, strict=True):
        np.testing.assert_array_equal(fetched, values[index])
        np.testing.assert_allclose(added, returned[block], 1e-14)


@pytest.mark.parametrize(
    ("shape", "count", "blocks"),
    [
        ((100, 100, 100), 1000, [10, 10, 10]),
        ((20, 20, 400), 8, [1, 1, 8]),
        ((240, 240, 240), 97, [6, 4, 4]),
        ((1, 1, 5), 4, [1, 1, 2]),
    ],
)
def test_blocks_are_stout_even_if_that_leaves_a_rank_spare(shape, count, blocks):
    partition = Partition(shape, [False] * 3, mock.Mock(count=count, index=count - 1))
    assert [len(cuts) - 1 for cuts in partition.cuts] == blocks
    assert partition.is_spare == (math.prod(blocks) < count)
