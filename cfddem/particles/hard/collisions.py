"""Carrying out a collision, and keeping the accounts of flights and impulses."""

import math
from typing import Any

from cfddem.arithmetic import (
    TINY,
    Vector,
    add_outer,
    cross,
    dot,
    length,
    plus,
    scaled,
    signed,
    vector,
)
from cfddem.geometry.shapes import nearest_on
from cfddem.jit import inlined
from cfddem.particles.hard.laws import rebound
from cfddem.particles.hard.world import (
    World,
    add,
    container_at,
    flight_of,
    position_at,
    put,
    relative_motion,
    velocity_at,
)

_GAUSS_NODE = 0.5 / math.sqrt(3)


@inlined
def collide_pair(world: World, first: int, second: int, now: float) -> None:
    ours, theirs = world.bodies[first], world.bodies[second]
    image, slide = vector(ours["image"]), ours["slide"]
    flights = flight_of(world.paths[first]), flight_of(world.paths[second])
    branch, velocity = relative_motion(flights[0], flights[1], image, slide, now)
    normal = scaled(branch, 1.0 / length(branch))
    spins = plus(vector(ours["surface_spin"]), vector(theirs["surface_spin"]), 1.0)
    law = world.laws[ours["material"], theirs["material"]]
    mass = 1.0 / (ours["inverse_mass"] + theirs["inverse_mass"])
    impulse = scaled(_change(world, law, normal, velocity, spins), mass)
    twist = scaled(cross(impulse, normal), 1.0 / law["inertia_ratio"])
    _push(world, first, impulse, twist, now)
    _push(world, second, scaled(impulse, -1.0), twist, now)
    _record(world, first, second, branch, impulse, now)


@inlined
def collide_with_surface(world: World, particle: int, index: int, now: float) -> None:
    """With a wall or a fixed particle."""
    path, body, surface = world.paths[particle], world.bodies[particle], world.surfaces[index]
    gravity, pose, owner = world.setting.gravity, container_at(world, now), surface["wall"]
    position = plus(position_at(path, gravity, now), vector(body["image"]), -1.0)
    nearest = nearest_on(surface, world.corners, pose, position)
    normal, is_wall = nearest.normal, index < world.wall_surfaces
    material = world.wall_materials[owner] if is_wall else signed(world.bodies[owner]["material"])
    law = world.laws[body["material"], material]
    velocity = plus(velocity_at(path, gravity, now), pose.velocity, -1.0)
    change = _change(world, law, normal, velocity, vector(body["surface_spin"]))
    impulse = scaled(change, 1.0 / body["inverse_mass"])
    _push(world, particle, impulse, scaled(cross(impulse, normal), 1.0 / law["inertia_ratio"]), now)
    branch = scaled(normal, nearest.distance + (0.0 if is_wall else surface["radius"]))
    _record(world, particle, -1 - owner if is_wall else owner, branch, impulse, now)
    if is_wall:
        arm = plus(plus(position, branch, -1.0), pose.shift, -1.0)
        add(world.wall_impulses[0, owner], impulse, -1.0)
        add(world.wall_impulses[1, owner], cross(arm, impulse), -1.0)


@inlined
def _change(world: World, law: Any, normal: Vector, velocity: Vector, spins: Vector) -> Vector:
    """Of the centres' relative velocity. The normal points to the first body."""
    approach = -dot(velocity, normal)
    slip = plus(plus(velocity, normal, approach), cross(normal, spins), 1.0)
    after = rebound(law, max(approach, 0.0), length(slip))
    world.tally[0]["lifted_collisions"] += after.added_speed > 0.0
    share = (1.0 + after.tangential_restitution) / (1.0 + 1.0 / law["inertia_ratio"])
    return plus(scaled(normal, approach + after.speed), slip, -share)


@inlined
def _push(world: World, particle: int, impulse: Vector, twist: Vector, now: float) -> None:
    settle(world, particle, now)
    path, body = world.paths[particle], world.bodies[particle]
    add(path["velocity"], impulse, body["inverse_mass"])
    add(path["origin"], impulse, -now * body["inverse_mass"])
    add(body["surface_spin"], twist, body["inverse_mass"])
    path["changes"] += 1


@inlined
def _record(
    world: World, first: int, second: int, branch: Vector, impulse: Vector, now: float
) -> None:
    tally = world.tally[0]
    if world.setting.measures_stress:
        add_outer(world.stress[1], impulse, branch, 1.0)
    if len(world.log):
        entry = world.log[tally["collisions"] % len(world.log)]
        entry["time"], entry["first"], entry["second"] = now, first, second
        position = position_at(world.paths[first], world.setting.gravity, now)
        put(entry["position"], plus(position, container_at(world, now).shift, -1.0))
        put(entry["branch"], branch)
        put(entry["impulse"], impulse)
    tally["collisions"] += 1


@inlined
def settle(world: World, particle: int, now: float) -> None:
    """Account for the flight since the last collision: its kinetic stress, and its turn."""
    setting, path, body = world.setting, world.paths[particle], world.bodies[particle]
    flight, body["settled_at"] = now - body["settled_at"], now
    if setting.measures_stress:
        middle = world.grid.low[1] + 0.5 * world.grid.period[1]
        for node in (0.5 - _GAUSS_NODE, 0.5 + _GAUSS_NODE):
            time = now - node * flight
            x, y, z = velocity_at(path, setting.gravity, time)
            x -= setting.shear_rate * (position_at(path, setting.gravity, time)[1] - middle)
            add_outer(world.stress[0], (x, y, z), (x, y, z), 0.5 * flight / body["inverse_mass"])
    if len(world.orientations):
        _turn(
            world.orientations[particle],
            scaled(vector(body["surface_spin"]), flight / path["radius"]),
        )


@inlined
def _turn(quaternion: Any, angle: Vector) -> None:
    size, part, scalar = length(angle), vector(quaternion), quaternion[3]
    axis, cosine = scaled(angle, math.sin(0.5 * size) / (size + TINY)), math.cos(0.5 * size)
    put(quaternion, plus(plus(scaled(part, cosine), axis, scalar), cross(axis, part), 1.0))
    quaternion[3] = cosine * scalar - dot(axis, part)
