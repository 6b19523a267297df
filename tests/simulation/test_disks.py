"""Disks in two dimensions, against closed forms and brute force."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import cfddem
from cfddem.case.form import Form
from cfddem.case.output import Profile
from cfddem.case.sizes import UniformSizes
from cfddem.geometry.box import Box
from cfddem.geometry.walls import Walls
from cfddem.output.bins import make_bins
from cfddem.output.particle_means import ParticleMeans
from cfddem.output.slabs import Slabs
from cfddem.particles.placement import place_particles
from cfddem.particles.spheres import ContactForces
from cfddem.plan import make_plan
from cfddem.ranks import ALONE

DIAMETER, THICKNESS, DENSITY, MIDDLE = 0.01, 0.3, 2000, 0.25
AREA = math.pi / 4 * DIAMETER**2
MASS = DENSITY * AREA * THICKNESS
CASE = {
    "time": {"end": 0.1, "precision": "double"},
    "domain": {"dimensions": 2, "min": [0, 0, 0.1], "max": [0.2, 0.2, 0.4]},
    "materials": {"plastic": {"density": DENSITY}},
    "contact": {"stiffness": 1e6},
    "particles": [{"count": 100, "diameter": DIAMETER}],
}
POST = {"shape": "cylinder", "point": [0.1, 0.1, 0], "axis": [0, 0, 1], "radius": 0.03}
WEDGE = {"shape": "prism", "vertices": [[0, 0, 0.7], [0.07, 0, 0.7], [0, 0.05, 0.7]]}
TURNING = {"point": [0.1, 0.1, 1], "axis": [0, 0, 1], "angular_velocity": 9}
FROM_FILE = {"particles": [{"file": "disks.csv"}]}


def placed(case):
    return place_particles(case, Walls(case))


@pytest.mark.parametrize("periodic", [["x", "y"], []])
def test_disks_fill_their_area_fraction_without_overlap(make_case, periodic):
    group = {"solid_fraction": 0.8, "diameter": DIAMETER}
    walls = [] if periodic else [POST | {"side": "outside"}]
    changes = {"domain.periodic": periodic, "particles": [group], "walls": walls}
    disks = placed(make_case(CASE, changes))
    room = 0.2**2 - len(walls) * math.pi * 0.03**2
    assert len(disks) == pytest.approx(0.8 * room / AREA, abs=1)
    assert disks.mass == pytest.approx(MASS)
    assert (disks.position[:, 2] == MIDDLE).all()
    apart = np.array([pdist(disks.position[:, [axis]]) for axis in range(2)])
    apart = np.minimum(apart, 0.2 - apart) if periodic else apart
    assert np.hypot(*apart).min() >= DIAMETER
    if walls:
        assert abs(disks.position[:, :2] - 0.1).max() <= 0.095 + 1e-9
        assert np.hypot(*(disks.position[:, :2] - 0.1).T).min() >= 0.035 - 1e-9


def test_a_compartment_of_the_plane_is_filled_alone(make_case):
    corners = [[0.05, -1, 0], [0.06, -1, 0], [0.06, 1, 0], [0.05, 1, 0]]
    divider = {"shape": "prism", "side": "outside", "vertices": corners}
    group = {"solid_fraction": 0.5, "diameter": DIAMETER, "connected_to": [0.02, 0.1, 0]}
    disks = placed(make_case(CASE, {"walls": [divider], "particles": [group]}))
    assert len(disks) == pytest.approx(0.5 * 0.05 * 0.2 / AREA, abs=1)
    assert disks.position[:, 0].max() < 0.05


def test_sizes_by_mass_weigh_disks_by_their_area():
    stated = UniformSizes(distribution="uniform", min=1, max=3, by="mass").curve()
    sizes = stated.as_form(Form(thickness=2))
    # The number density goes as 1 / d², which gives a median of 3/2 and a mean square of 3.
    assert sizes.quantile(0.5) == pytest.approx(1.5, rel=1e-5)
    assert sizes.mean_volume == pytest.approx(2 * math.pi / 4 * 3, rel=1e-5)


def test_a_disk_rolls_down_a_slope_at_two_thirds_of_free_sliding(make_case):
    along, across = 9.81 * math.sin(0.2), 9.81 * math.cos(0.2)
    height = DIAMETER / 2 - MASS * across / 1e6
    files = {"disks.csv": f"x,y,diameter\n0.02,{height},{DIAMETER}"}
    changes = FROM_FILE | {"domain.gravity": [along, -across, 0]}
    simulation = cfddem.Simulation(make_case(CASE, changes, files))
    simulation.advance(0.3)
    disk = simulation.engine.spheres()
    assert disk.velocity[0, 0] == pytest.approx(2 / 3 * along * 0.3, rel=2e-3)
    assert -disk.angular_velocity[0, 2] * DIAMETER / 2 == pytest.approx(disk.velocity[0, 0], 5e-3)
    assert disk.moment_of_inertia == pytest.approx(MASS * DIAMETER**2 / 8)


def test_elastic_disks_have_hendersons_pressure(make_case, tmp_path):
    changes = {
        "time.end": 3,
        "domain.periodic": ["x", "y"],
        "contact": {"stiffness": 1e7, "restitution": 1, "friction": 0},
        "particles.0": {"count": 204, "diameter": DIAMETER, "velocity_spread": 0.3},
    }
    monitors = cfddem.run(make_case(CASE, changes), tmp_path / "output").monitors
    fraction = 204 * AREA / 0.2**2
    pressure = (monitors["stress_xx"] + monitors["stress_yy"])[1:].mean() / 2
    ideal = monitors["kinetic_energy"].mean() / (0.2**2 * THICKNESS)
    assert pressure / ideal == pytest.approx((1 + fraction**2 / 8) / (1 - fraction) ** 2, rel=0.02)
    kinetic = (monitors["kinetic_stress_xx"] + monitors["kinetic_stress_yy"])[1:].mean() / 2
    assert kinetic == pytest.approx(ideal, rel=2e-3)
    parts = monitors["kinetic_stress_xy"] + monitors["collisional_stress_xy"]
    assert parts == pytest.approx(monitors["stress_xy"])
    assert not (monitors["stress_zz"].any() or monitors["stress_xz"].any())


def test_disks_keep_exactly_to_their_plane(make_case, tmp_path):
    sizes = {"distribution": "uniform", "min": 0.007, "max": 0.012}
    band = {"shape": "box", "min": [0, 0.15, 0], "max": [0.2, 0.2, 1e-3]}
    moving = {"diameter": sizes, "velocity_spread": 0.2, "rotation": TURNING}
    post = POST | {"side": "outside", "motion": TURNING | {"type": "rotation"}}
    changes = {
        "domain.gravity": [0, -9.81, 0],
        "domain.open": ["y_min"],
        "domain.motion": {"type": "vibration", "gamma": 2, "frequency": 30},
        "walls": [post, WEDGE | {"side": "outside"}],
        "particles": [moving | {"count": 80}, moving | {"region": band, "feed": {"mass_rate": 5}}],
        "kicks": [{"time": 0.05, "point": [0.1, 0.1, 0.1], "width": 0.05, "radial_velocity": 1}],
        "output.surface": {},
    }
    result = cfddem.run(make_case(CASE, changes), tmp_path / "output")
    disks = result.particles(-1)
    assert (disks.position[:, 2] == MIDDLE).all()
    assert not disks.velocity[:, 2].any() and not disks.angular_velocity[:, :2].any()
    assert result.monitors["fed_mass"][-1] == pytest.approx(0.5, abs=MASS)
    assert disks.mass.sum() == pytest.approx(result.monitors["mass"][-1])
    assert result.surface.height.shape[2] == 1
    with pytest.raises(cfddem.InputError, match=r"span z = 0\.1 to 0\.4"):
        start = {"start.output": str(result.output), "domain.max": [0.2, 0.2, 0.5]}
        make_plan(make_case(CASE, changes | start))


def test_sheared_disks_gain_the_work_of_their_shear_stress(make_case):
    changes = {
        "domain.periodic": ["x", "y"],
        "domain.shear_rate": 10,
        "contact": {"stiffness": 1e7, "restitution": 1, "friction": 0},
    }
    simulation = cfddem.Simulation(make_case(CASE, changes))
    simulation.engine.kick(MASS * np.outer(np.arange(100) % 3 - 1, [0, 0.3, 0]))

    def heat():
        disks = simulation.engine.spheres()
        disks.velocity[:, 0] -= 10 * (disks.position[:, 1] - 0.1)
        return MASS * (disks.velocity**2).sum() / 2

    before = heat()
    simulation.advance(0.5)
    work = -10 * simulation.engine.stress_parts()[:, 0, 1].sum() * 0.2**2 * THICKNESS
    assert heat() - before == pytest.approx(work, rel=0.02)
    assert (simulation.engine.spheres().position[:, 2] == MIDDLE).all()


@pytest.mark.parametrize("along", ["y", "radius"])
def test_profiles_share_a_disk_by_area(make_case, along):
    rows = "x,y,d,vx,vy\n0.104,0.128,0.01,1,2\n"
    case = make_case(CASE, FROM_FILE, {"disks.csv": rows})
    bins = make_bins(Profile(name="p", along=along, bins=40), case.domain)
    means = ParticleMeans(bins, Slabs(bins.shape, ALONE), Box(case.domain), DIAMETER)
    nothing = np.zeros((0, 3))
    for sign in (1, -1):
        disk = placed(case)
        disk.velocity *= sign
        means.add(disk, ContactForces([], [], nothing, nothing, nothing, []))
    fields = means.fields(2)

    x, y = np.meshgrid(*2 * [np.linspace(-DIAMETER / 2, DIAMETER / 2, 1000)])
    x, y = (part[np.hypot(x, y) < DIAMETER / 2] for part in (x, y))
    if along == "y":
        counts, edges = np.histogram(y + 0.128, 40, (0, 0.2))
        areas = 0.2 * np.diff(edges)
    else:
        counts, edges = np.histogram(np.hypot(x + 0.004, y + 0.028), 40, (0, 0.1))
        areas = math.pi * np.diff(edges**2)
    shares = fields["solid_fraction"].ravel() * areas / AREA
    assert shares == pytest.approx(counts / len(x), abs=1e-3)
    assert np.nanmax(fields["granular_temperature"]) == pytest.approx((1 + 4) / 2)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"gas": {"density": 1.2, "viscosity": 2e-5, "cells": [4, 4, 1]}}, "gas"),
        ({"domain.gravity": [0, 0, -9.81]}, "domain.gravity"),
        ({"domain.periodic": ["z"]}, "domain.periodic"),
        ({"domain.motion": {"type": "vibration", "amplitude": [0, 0, 1], "frequency": 1}}, "ampl"),
        ({"walls": [POST | {"axis": [0, 1, 1]}]}, "walls.0.axis"),
        ({"walls": [{"shape": "sphere", "point": [0, 0, 0], "radius": 1}]}, "walls.0.shape"),
        ({"walls": [{"shape": "plane", "point": [0, 0, 0], "normal": [0, 1, 1]}]}, "0.normal"),
        ({"particles.0.velocity": [0, 0, 1]}, "particles.0.velocity"),
        ({"particles.0.rotation": TURNING | {"axis": [1, 0, 0]}}, "rotation.axis"),
        ({"output.averages": [{"name": "a", "bins": [2, 2, 2]}]}, "averages.0.bins"),
        ({"output.profiles": [{"name": "a", "along": "z", "bins": 2}]}, "profiles.0.along"),
        (FROM_FILE, "line 3: z is 0.3"),
    ],
)
def test_what_would_leave_the_plane_is_refused_by_name(make_case, changes, named):
    files = {"disks.csv": "x,y,z,d\n0.1,0.1,0.2,0.01\n0.1,0.15,0.3,0.01"}
    with pytest.raises(cfddem.InputError, match=f"{named}.*dimensions = 2"):
        make_plan(make_case(CASE, changes, files))
