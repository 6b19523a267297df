"""Probes, averages and profiles of the gas, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest

import cfddem
from cfddem.output.bins import make_bins
from cfddem.output.gas_means import GasMeans
from cfddem.output.gas_nodes import cell_values
from cfddem.output.probes import gas_probes
from cfddem.output.slabs import Slabs
from cfddem.ranks import ALONE

CHANNEL = {
    "time": {"end": 1.0},
    "domain": {"min": [0, 0, 0], "max": [1, 1, 1], "periodic": ["x", "y"]},
    "gas": {"cells": [8, 8, 12]},
}
STRETCHED = np.linspace(0, 1, 9), np.linspace(0, 1, 9), (1 - np.cos(np.linspace(0, np.pi, 13))) / 2


def gas_with(velocity, pressure=lambda x, y, z: 0 * x, open_fraction=lambda x, y, z: 1.0):
    centres = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in STRETCHED), indexing="ij")
    zero = 0 * centres[0]
    block = tuple(slice(0, count) for count in zero.shape)
    return SimpleNamespace(
        ranks=ALONE,
        whole_edges=STRETCHED,
        whole_shape=zero.shape,
        block=block,
        blocks=[block],
        velocity=np.stack([zero + part for part in velocity(*centres)], axis=-1),
        pressure=pressure(*centres),
        void_fraction=zero + 1,
        eddy_viscosity=zero,
        open_fraction=zero + open_fraction(*centres),
    )


def profile_of(make_case, keys, *samples):
    case = make_case(CHANNEL | {"output": {"profiles": [{"name": "p", **keys}]}})
    bins = make_bins(case.output.profiles[0], case.domain, STRETCHED)
    means = GasMeans(bins, Slabs(bins.shape, ALONE), case, samples[0])
    for gas in samples:
        means.add(cell_values(gas))
    return {name: field.squeeze() for name, field in means.fields(len(samples)).items()}


def probe(make_case, gas, point, overrides=None):
    case = make_case(CHANNEL | {"output": {"probes": [{"name": "p", "point": point}]}}, overrides)
    return dict(gas_probes(case, gas, 0.0))


@pytest.mark.parametrize("height", [0, 0.001, 0.37, 0.999, 1])
def test_a_probe_is_exact_in_a_linear_field_up_to_the_walls(make_case, height):
    couette = gas_with(lambda x, y, z: (2 * z, 0, 0), lambda x, y, z: 5 - 3 * z)
    lid = {"gas.boundary": {"z_max": {"type": "wall", "velocity": [2, 0, 0]}}}
    found = probe(make_case, couette, [0.3, 0.99, height], lid)
    assert found["p.velocity_x"] == pytest.approx(2 * height)
    assert found["p.pressure"] == pytest.approx(5 - 3 * height)


@pytest.mark.parametrize(
    ("face", "expected"),
    [
        ({"type": "slip"}, [1, 0, 7]),
        ({"type": "outlet"}, [1, 3, 0]),
        ({"type": "inlet", "velocity": [0, 0, 4]}, [0, 4, 7]),
    ],
)
def test_a_probe_on_a_face_reads_its_condition(make_case, face, expected):
    gas = gas_with(lambda x, y, z: (1, 2, 3), lambda x, y, z: 7 + 0 * x)
    faces = {"gas.boundary": {"z_min": face, "z_max": {"type": "outlet"}}}
    found = probe(make_case, gas, [0.5, 0.5, 0], faces)
    assert [found[f"p.{name}"] for name in ("velocity_x", "velocity_z", "pressure")] == expected


def test_a_probe_reads_across_a_periodic_face_but_not_behind_a_wall(make_case):
    gas = gas_with(
        lambda x, y, z: (0, x, 0), lambda x, y, z: 9.0 * (y < 0.5), lambda x, y, z: y < 0.5
    )
    found = probe(make_case, gas, [0, 0.49, 0.5])
    assert found["p.velocity_y"] == pytest.approx(0.5)  # between 1/16 and 15/16
    assert found["p.pressure"] == pytest.approx(9)


def test_covariance_is_about_the_local_mean(make_case):
    samples = [gas_with(lambda x, y, z, s=s: (100 * z + 2 * s, 0, -s)) for s in (1, -1)]
    found = profile_of(make_case, {"along": "z", "bins": 2}, *samples)
    assert found["gas_covariance"] == pytest.approx(np.tile([4, 0, 1, 0, 0, -2], (2, 1)), abs=1e-9)
    assert found["gas_velocity"][:, 0] == pytest.approx([25, 75])


def test_a_streak_that_outlasts_the_window_is_a_fluctuation_of_the_plane(make_case):
    streak = gas_with(lambda x, y, z: (z + np.sin(2 * np.pi * y), 0, 0))
    assert profile_of(make_case, {"along": "z"}, streak)["gas_covariance"][:, 0] == pytest.approx(
        0.5
    )


def test_a_line_is_interpolated_between_cells(make_case):
    line = {"along": "z", "min": [0.3, 0.5, 0], "max": [0.3, 0.5, 1]}
    found = profile_of(make_case, line, gas_with(lambda x, y, z: (x + y * z, 0, 0)))
    centres = (STRETCHED[2][1:] + STRETCHED[2][:-1]) / 2
    assert found["gas_velocity"][:, 0] == pytest.approx(0.3 + 0.5 * centres)


def test_rings_see_a_pulsing_swirl_as_tangential(make_case):
    swirls = [gas_with(lambda x, y, z, s=s: (s * (0.5 - z), 1, s * (x - 0.5))) for s in (-1, -3)]
    rings = {"along": "radius", "axis": "y", "bins": 2, "radius": 0.4}
    found = profile_of(make_case, rings, *swirls)
    centroid = np.array([2 / 3, 14 / 9]) * 0.2
    assert found["gas_velocity"][:, 1] == pytest.approx(2 * centroid, rel=0.01)
    assert found["gas_velocity"][:, [0, 2]] == pytest.approx(np.tile([0, 1], (2, 1)), abs=1e-12)
    assert found["gas_covariance"][1, 1] == pytest.approx(0.1, rel=0.05)  # the mean of r²
    assert found["gas_covariance"][1, 0] < 0.005


def test_poiseuille_flow(make_case, tmp_path):
    across = {"name": "across", "along": "z", "start": 1.5, "min": [3, 0, 0], "max": [3, 1, 1]}
    faces = {"x_min": {"type": "inlet", "velocity": [1, 0, 0]}, "x_max": {"type": "outlet"}}
    case = {
        "time": {"end": 2.0},
        "domain": {"min": [0, 0, 0], "max": [5, 1, 1], "periodic": ["y"]},
        "gas": {"cells": [20, 1, 20], "density": 1.0, "viscosity": 1.0, "boundary": faces},
        "output": {
            "probes": [{"name": "low", "point": [3.1, 0, 0.3]}],
            "profiles": [across],
            "averages": [{"name": "mean", "start": 1.5}],
        },
    }
    result = cfddem.run(make_case(case), tmp_path)
    profile, height = result.profiles["across"], result.profiles["across"]["position"]
    assert profile["gas_velocity_x"] == pytest.approx(6 * height * (1 - height), abs=0.005)
    assert profile["gas_pressure"] == pytest.approx(12 * 2, rel=0.01)
    assert abs(profile["gas_covariance_xx"]).max() < 1e-8
    assert result.monitors["low.velocity_x"][-1] == pytest.approx(6 * 0.3 * 0.7, rel=0.01)
    assert result.monitors["low.pressure"][-1] == pytest.approx(12 * 1.9, rel=0.01)
    assert result.averages["mean"]["gas_velocity"] == pytest.approx(result.gas().velocity, abs=1e-4)
    assert len(result.particles()) == 0 and result.contacts() is None
