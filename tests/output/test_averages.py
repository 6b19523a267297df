"""Averages and profiles of the particles, against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import cfddem
from cfddem.case.container import Domain
from cfddem.case.output import Average, Profile
from cfddem.geometry.box import Box
from cfddem.output.averages import Averages
from cfddem.output.bins import make_bins, profile_columns
from cfddem.output.particle_means import ParticleMeans
from cfddem.output.slabs import Slabs
from cfddem.particles.spheres import ContactForces, Spheres
from cfddem.ranks import ALONE

CUBE = Domain(min=(0, 0, 0), max=(8, 8, 8), periodic=("x", "y", "z"))
RINGS = Profile(name="rings", along="radius", bins=4, axis="y")
LATTICE = np.indices((8, 8, 8)).reshape(3, -1).T.astype(float)


def spheres(position, velocity=0.0, radius=0.5, mass=1.0):
    count = len(position)
    whole, each = np.arange(count), np.ones(count)
    velocity = np.zeros((count, 3)) + velocity
    return Spheres(
        whole, 0 * whole, radius * each, mass * each, whole < 0, position, velocity, 0 * velocity
    )


def contacts(position, branch, force):
    whole = np.arange(len(position))
    return ContactForces(whole, whole, position, branch, force, 0.0 * whole)


def fields(request, *samples, touching=None):
    bins = make_bins(request, CUBE)
    means = ParticleMeans(bins, Slabs(bins.shape, ALONE), Box(CUBE), 1.0)
    for sample in samples:
        means.add(sample, touching or contacts(*np.zeros((3, 0, 3))))
    return {name: field.squeeze() for name, field in means.fields(len(samples)).items()}


def test_a_lattice_has_the_solid_fraction_of_its_slices():
    found = fields(Profile(name="p", along="z", bins=32), spheres(LATTICE))["solid_fraction"]
    cap = np.pi * 0.25**2 * (3 * 0.5 - 0.25) / 3
    belt = np.pi / 12 - cap
    assert found == pytest.approx(np.tile([belt, cap, cap, belt], 8) / 0.25, rel=1e-12)


@given(st.tuples(*[st.floats(0, 8)] * 3), st.tuples(*[st.integers(1, 20)] * 3))
def test_bins_hold_all_of_a_sphere_wherever_it_is(place, bins):
    found = fields(Average(name="a", bins=bins), spheres(np.array([place])))
    assert found["solid_fraction"].mean() * 8**3 == pytest.approx(np.pi / 6, rel=1e-12)


def test_a_line_counts_particles_within_a_diameter_even_on_a_periodic_face():
    line = Profile(name="p", along="x", bins=8, min=(0, 0, 3.3), max=(8, 0, 3.3))
    assert fields(line, spheres(LATTICE))["solid_fraction"] == pytest.approx(np.pi / 6)


@pytest.mark.parametrize("distance", [0, 0.05, 0.2, 0.5, 0.77, 2.9])
def test_rings_hold_the_volume_that_lies_in_them(distance):
    rings = RINGS.model_copy(update={"bins": 20})
    found = fields(rings, spheres(np.array([[4 + distance, 4, 4]])))["solid_fraction"]
    edges = np.linspace(0, 4, 21)

    def area_cut(radius):
        """From the sphere, by a cylinder of this radius."""
        angle = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
        off_centre = radius**2 + distance**2 - 2 * radius * distance * np.cos(angle)
        return 2 * np.pi * radius * np.mean(2 * np.sqrt(np.maximum(0.25 - off_centre, 0)))

    exact = [quad(area_cut, *ring, epsabs=1e-5)[0] for ring in pairwise(edges)]
    assert found * np.pi * np.diff(edges**2) * 8 == pytest.approx(exact, abs=1e-4 * np.pi / 6)


def test_velocity_is_weighted_by_mass_over_time_and_not_by_frame():
    place = np.array([[2.0, 2, 2], [4, 4, 2], [6, 6, 2]])
    crowd, loner = spheres(place, [1, 0, 0]), spheres(place[:1], [6, 0, 0], mass=2)
    found = fields(Profile(name="p", along="z", bins=2), crowd, loner)
    assert found["velocity"][0, 0] == pytest.approx((3 * 1 + 2 * 6) / 5)
    assert np.isnan(found["velocity"][1]).all() and np.isnan(found["granular_temperature"][1])
    assert found["solid_fraction"][1] == 0 and not found["stress"][1].any()


def test_shear_across_a_bin_is_not_temperature():
    random = np.random.default_rng(1)
    place = random.uniform([0, 0, 0.5], [8, 8, 7.5], (100_000, 3))
    covariance = np.array([[2, 0, -0.5], [0, 1, 0], [-0.5, 0, 3]])
    velocity = random.multivariate_normal([0, 0, 0], covariance, len(place))
    velocity[:, 0] += 50 * place[:, 2]  # its variance across a bin is 400 times the temperature
    inner = Profile(name="p", along="z", bins=3, min=(0, 0, 1), max=(8, 8, 7))
    found = fields(inner, spheres(place, velocity))
    assert found["granular_temperature"] == pytest.approx(2, rel=0.02)
    assert found["velocity"][:, 0] == pytest.approx([100, 200, 300], rel=0.01)
    density = len(place) / (8 * 8 * 7)
    assert found["stress"][1] / density == pytest.approx([2, 1, 3, 0, 0, -0.5], abs=0.06)


def test_rigid_rotation_is_tangential_and_cold():
    place = np.random.default_rng(2).uniform(0.01, 7.99, (50_000, 3))  # none has an image
    found = fields(
        RINGS, spheres(place, np.cross([0, 3, 0], place - 4) + np.eye(3)[1], radius=0.01)
    )
    inner, outer = np.arange(4), np.arange(1, 5)
    centroid = 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2)
    assert found["velocity"][:, 1] == pytest.approx(3 * centroid, rel=0.02)
    assert found["velocity"][:, [0, 2]] == pytest.approx(np.tile([0, 1], (4, 1)), abs=1e-12)
    assert found["granular_temperature"].max() < 1e-6


def test_chains_of_force_along_the_edges_of_bins_count_once():
    branch = np.repeat(np.eye(3), len(LATTICE), axis=0)
    chains = contacts(np.tile(LATTICE, (3, 1)), branch, branch * [1, 2, 3])
    found = fields(Average(name="a", bins=(4, 8, 2)), spheres(LATTICE), touching=chains)
    assert found["stress"] == pytest.approx(np.broadcast_to([1, 2, 3, 0, 0, 0], (4, 8, 2, 6)))


def test_a_uniform_stress_is_turned_into_the_frame_of_the_rings():
    place = np.random.default_rng(3).uniform(0, 8, (200_000, 3))
    branch = np.tile([1.0, 0, 0], (len(place), 1))
    pushes = contacts(place, branch, branch * 8**3 / len(place))
    stress = fields(RINGS, spheres(LATTICE), touching=pushes)["stress"]
    assert stress == pytest.approx(np.tile([0.5, 0.5, 0, 0, 0, 0], (4, 1)), abs=0.02)


# Four columns of six spheres, which settle under their own weight.
STACK = "x,y,z,diameter\n" + "".join(
    f"{0.01 + 0.02 * i},{0.01 + 0.02 * j},{0.005 + 0.01 * k},0.01\n"
    for i, j, k in np.ndindex(2, 2, 6)
)
BED = {
    "time": {"end": 0.3, "precision": "double"},
    "domain": {
        "min": [0, 0, 0],
        "max": [0.04, 0.04, 0.08],
        "periodic": ["x", "y"],
        "gravity": [0, 0, -10],
    },
    "materials": {"glass": {"density": 2500}},
    "contact": {"stiffness": 2e4, "restitution": 0.1},
    "particles": [{"file": "stack.csv"}],
    "output": {
        "profiles": [{"name": "height", "along": "z", "bins": 16, "start": 0.25}],
        "averages": [{"name": "bed", "bins": [2, 1, 16], "start": 0.25}],
    },
}


@pytest.fixture(scope="module")
def bed(make_case):
    return make_case(BED, files={"stack.csv": STACK})


def test_a_settled_bed_carries_the_weight_above_each_height(bed, tmp_path):
    result = cfddem.run(bed, tmp_path)
    profile, average = result.profiles["height"], result.averages["bed"]
    layer = 4 * 2500 * np.pi / 6 * 0.01**3 * 10 / 0.04**2
    above = (np.arange(0.005, 0.06, 0.01) > profile["position"][:, None]).sum(axis=1)
    assert profile["stress_zz"] == pytest.approx(layer * above, abs=0.01 * layer)
    assert list(profile) == ["position", *profile_columns(bed, bed.output.profiles[0])]
    assert average["stress"][..., 2].mean(axis=(0, 1)) == pytest.approx(profile["stress_zz"])
    assert average["edges"][0].tolist() == [0, 0.02, 0.04]


def test_only_the_window_counts_and_a_restored_average_goes_on_bit_for_bit(bed, tmp_path):
    simulation = cfddem.Simulation(bed)
    whole, resumed = (Averages(simulation.case, simulation.engine, None) for _ in range(2))
    whole.sample(0.2)
    whole.write(tmp_path)
    assert not list(tmp_path.iterdir())
    whole.sample(0.25)
    halfway = whole.state()
    simulation.advance(0.002)
    whole.sample(0.26)
    resumed.restore(halfway)
    resumed.sample(0.26)
    assert whole.state()["profiles/height/samples"] == 2
    assert all(np.array_equal(resumed.state()[key], sums) for key, sums in whole.state().items())
