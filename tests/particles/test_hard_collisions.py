"""Single hard collisions, against closed forms and independent root finding."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from cfddem.analysis.impacts import encounters, rebounds
from cfddem.geometry.motion import acceleration_bound, container_motion

HARD = {"normal": "hard", "restitution": 0.8, "friction": 0.3, "tangential_restitution": 0.4}
SMOOTH = {"normal": "hard", "tangential": "none", "restitution": 0.8}
D, G = 2e-3, 9.81
DOWN = [0, 0, -G]
VECTORS = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array)


def ball(position, velocity=(0, 0, 0), **more):
    return {"position": position, "diameter": D, "velocity": velocity, **more}


def contact_velocity(particles, normal):
    arms = particles.radius[:, None] * [-normal, normal]
    points = particles.velocity + np.cross(particles.angular_velocity, arms)
    return points[0] - points[1]


def angular_momentum(particles):
    inertia = 0.4 * particles.mass * particles.radius**2
    orbit = np.cross(particles.position, particles.mass[:, None] * particles.velocity)
    return (orbit + inertia[:, None] * particles.angular_velocity).sum(axis=0)


@settings(max_examples=15)
@given(VECTORS, VECTORS, VECTORS, st.floats(0.05, 1), st.floats(0.3, 3))
def test_unlike_spinning_spheres_obey_waltons_rule(
    launch, glance, spin, other_spin, approach, size
):
    normal = np.array([2, -1, 2]) / 3
    velocity = np.cross(normal, glance) - approach * normal
    centre, flight = np.array([0, 0, 0.02]), 1e-5
    touching = centre + normal * D * (1 + size) / 2
    simulation = launch(
        HARD,
        ball(touching - flight * velocity, velocity, spin=500 * spin),
        ball(centre, spin=500 * other_spin) | {"diameter": size * D},
    )
    before = simulation.particles
    simulation.advance(2 * flight)
    after = simulation.particles

    slip = contact_velocity(before, normal) + approach * normal
    beta = min(0.4, -1 + 0.3 * 1.8 * 3.5 * approach / max(np.linalg.norm(slip), 1e-12))
    expected = 0.8 * approach * normal - beta * slip
    assert contact_velocity(after, normal) == pytest.approx(expected, abs=1e-9)
    assert after.mass @ after.velocity == pytest.approx(before.mass @ before.velocity, abs=1e-18)
    assert angular_momentum(after) == pytest.approx(angular_momentum(before), abs=1e-19)


LOSS = {"restitution_law": "power-loss", "impact_speed": 0.5, "restitution_exponent": 0.2}
POWER = LOSS | {"restitution_law": "power"}


@pytest.mark.parametrize(
    ("keys", "speed", "expected"),
    [
        (POWER, 2.0, 0.8 * 4**-0.2),
        (POWER, 0.01, 1.0),
        (LOSS, 2.0, 1 - 0.2 * 4**0.2),
        (LOSS | {"least_restitution": 0.8}, 2.0, 0.8),
        (LOSS | {"least_restitution": 0.8}, 0.1, 1 - 0.2 * 0.2**0.2),
        (POWER | {"least_restitution": 0.7}, 2.0, 0.7),
        ({"restitution_law": "exponential", "restitution_decay": 0.3}, 2.0, 0.8 * math.exp(-0.6)),
    ],
)
def test_restitution_follows_the_speed_for_a_pair_of_materials(launch, keys, speed, expected):
    simulation = launch(
        SMOOTH | {"pairs": [{"materials": ["glass", "ice"], **keys}]},
        ball([0, 0, D], [0, 0, -speed]),
        materials__ice={"density": 900},
        domain__material="ice",
    )
    simulation.advance(D / speed)
    assert simulation.particles.velocity[0, 2] == pytest.approx(expected * speed, rel=1e-12)


@pytest.mark.parametrize("angle_deg", [10, 40, 85])
def test_the_sticking_rule_and_the_impact_table(launch, angle_deg):
    angle = math.radians(angle_deg)
    contact = {"normal": "hard", "restitution": 0.7, "friction": 0.8, "sticking": "angle"}
    simulation = launch(contact, ball([0, 0, 0.51 * D], [math.sin(angle), 0, -math.cos(angle)]))
    simulation.advance(1e-3)
    speed, spin = simulation.particles.velocity[0, 0], simulation.particles.angular_velocity[0, 1]
    sticking = 1.7 * (0.12 * angle**2.98 + 0.92) - 1
    beta = min(sticking, 1, -1 + 0.8 * 1.7 * 3.5 / math.tan(angle))
    assert speed - spin * D / 2 == pytest.approx(-beta * math.sin(angle))

    table = rebounds(simulation.case, encounters(simulation.case)[-1], [1.0], [angle_deg])
    assert table.tangential_restitution == pytest.approx(beta)
    assert table.tangential_speed_ratio == pytest.approx(speed / math.sin(angle))
    assert table.spin == pytest.approx(spin)


def flown(position, velocity, time):
    return position + velocity * time + np.multiply(DOWN, time**2 / 2), velocity + np.multiply(
        DOWN, time
    )


def bounced(position, velocity, normal, wall_velocity=0.0):
    return position, velocity - 1.8 * ((velocity - wall_velocity) @ normal) * normal


@pytest.mark.parametrize("kind", ["fixed", "sphere", "cylinder", "bowl"])
@pytest.mark.parametrize("across", [0.1, 0.7, 1 - 1e-6])
def test_a_falling_sphere_meets_a_round_body_at_the_root_of_the_quartic(launch, kind, across):
    centre, radius = np.array([0, 0, 0.015]), 0.012 if kind == "bowl" else 0.003
    reach = radius + (-D if kind == "bowl" else D) / 2
    # Aimed at a point of the body, and traced back; the last aim only grazes an obstacle.
    normal = np.array([0.6, 0, 0.8])
    tangent, side = np.array([0.8, 0, -0.6]), -1 if kind == "bowl" else 1
    across = min(across, 0.9) if kind == "bowl" else across
    arrival = 0.5 * (across * tangent - side * math.sqrt(1 - across**2) * normal)
    start, velocity = flown(centre + reach * normal, arrival, -0.008)
    squares = (
        np.polynomial.Polynomial(row) ** 2
        for row in zip(start - centre, velocity, np.divide(DOWN, 2), strict=True)
    )
    roots = (sum(squares) - reach**2).roots()
    assert min(root.real for root in roots if not root.imag and root.real > 0) == pytest.approx(
        0.008
    )

    wall = {"shape": "sphere", "point": centre.tolist(), "radius": radius}
    wall |= {"side": "inside" if kind == "bowl" else "outside"}
    wall |= {"shape": "cylinder", "axis": [0, 1, 0]} if kind == "cylinder" else {}
    fixed = [ball(centre, fixed=True) | {"diameter": 2 * radius}] if kind == "fixed" else []
    walls = [] if fixed else [wall]
    contact = SMOOTH | {"least_rebound": 1e-6}
    simulation = launch(contact, ball(start, velocity), *fixed, walls=walls, domain__gravity=DOWN)
    simulation.advance(0.01)
    position, velocity = flown(*bounced(centre + reach * normal, arrival, normal), 0.002)
    assert simulation.particles.position[0] == pytest.approx(position, abs=1e-11)
    assert simulation.particles.velocity[0] == pytest.approx(velocity, abs=1e-9)


@pytest.mark.parametrize("on_fixed", [False, True])
def test_a_ball_on_a_shaken_floor_whose_gamma_is_ramped(launch, on_fixed):
    motion = {"type": "vibration", "frequency": 40, "gamma": [[0, 2], [0.05, 4], [0.05, 3]]}
    fixed = [ball([0, 0, D], fixed=True)] if on_fixed else []
    rest = 2 * D if on_fixed else D / 2
    simulation = launch(
        SMOOTH, ball([0, 0, rest + 0.002]), *fixed, domain__gravity=DOWN, domain__motion=motion
    )
    shaking, end = simulation.case.domain.motion, 0.15
    now, state = 0.0, (simulation.particles.position[0], simulation.particles.velocity[0])

    def gap(time):
        floor = container_motion(shaking, time).displacement[2]
        return flown(*state, time - now)[0][2] - floor - rest

    bounces, times = 0, np.linspace(0, end, 600)
    for earlier, later in itertools.pairwise(times):
        acceleration = container_motion(shaking, later).acceleration[2]
        assert abs(acceleration) <= abs(acceleration_bound(shaking)[2])
        if gap(later) < 0:
            hit = brentq(gap, earlier, later, xtol=1e-16)
            floor = container_motion(shaking, hit).velocity
            state = bounced(*flown(*state, hit - now), np.eye(3)[2], floor)
            now, bounces = hit, bounces + 1
    simulation.advance(end)
    assert simulation.monitors().sample(end)["collisions"] == bounces > 1
    assert simulation.particles.position[0] == pytest.approx(flown(*state, end - now)[0], abs=1e-11)


@pytest.mark.parametrize("restitution", [0.01, 0.8, 1.0])
def test_a_ball_comes_to_rest_and_the_floor_carries_it(launch, restitution):
    height = D / 2 if restitution == 1 else 0.02
    contact = SMOOTH | {"restitution": restitution}
    simulation = launch(contact, ball([0, 0, height]), domain__gravity=DOWN)
    monitors = simulation.monitors()
    simulation.advance(1.0)
    monitors.sample(1.0)
    simulation.advance(2.0)
    row = monitors.sample(3.0)
    assert 0 <= row["mean_z"] - D / 2 < D / 700
    assert row["z_min.force_z"] == pytest.approx(-simulation.particles.mass[0] * G, rel=2e-3)


def test_a_ball_rolls_down_a_slope_and_turns_as_far_as_it_goes(launch):
    simulation = launch(
        HARD | {"least_rebound": 1e-4},
        ball([-0.01, 0, D / 2]),
        domain__gravity=[1.0, 0, -G],
        output__orientation=True,
    )
    simulation.advance(0.2)
    particles = simulation.particles
    travel = particles.position[0, 0] + 0.01
    assert travel == pytest.approx(5 / 7 * 0.2**2 / 2, rel=1e-3)
    rolled = Rotation.from_rotvec([0, 2 * travel / D, 0])
    assert (Rotation.from_quat(particles.orientation[0]) * rolled.inv()).magnitude() < 0.01


def test_a_wall_takes_the_moment_of_a_blow_and_then_vanishes(launch):
    shelf = {"shape": "plane", "point": [0, 0, 0.01], "normal": [0, 0, 1], "vanishes_at": 0.02}
    simulation = launch(SMOOTH, ball([0.005, 0, 0.012], [0, 0, -2]), walls=[shelf])
    simulation.advance(0.01)
    row, blow = simulation.monitors().sample(0.01), 3.6 * simulation.particles.mass[0] / 0.01
    assert row["wall_0.force_z"] == pytest.approx(-blow)
    assert row["wall_0.torque_y"] == pytest.approx(0.005 * blow)
    simulation.advance(0.035)
    assert simulation.particles.position[0, 2] < 0.009
