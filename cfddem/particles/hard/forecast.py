"""Finding a particle's next event.

Bodies that overlap, by rounding or from the start, collide as soon as they close in further, so an
overlap never grows (Bannerman et al., Comp. Part. Mech. 1, 191, 2014, call this stable).
"""

import math
from typing import Any

from cfddem.arithmetic import (
    TINY,
    Real,
    Vector,
    dot,
    larger,
    length,
    plus,
    scaled,
    select,
    signed,
    smaller,
    sqrt,
    vector,
)
from cfddem.geometry.motion import Pose
from cfddem.geometry.shapes import ROUND, nearest_on
from cfddem.jit import inlined
from cfddem.particles.hard.cells import LANES, MARGIN, list_neighbours, number_of
from cfddem.particles.hard.world import (
    CROSSING,
    PAIR,
    REVIEW,
    SURFACE_HIT,
    Flight,
    Grid,
    World,
    container_at,
    end_of_list,
    flight_of,
    position_at,
    put,
    relative_motion,
    unsigned,
    velocity_at,
)
from cfddem.particles.lane_memory import read, rows_at, rows_named, zero_lanes
from cfddem.particles.lanes import greatest

_CONVERGED = 1e-9  # of the passing time; the error that is left is of the order of its square
_MOST_STRIDES = 32  # then the search is put off until the time that it has reached


@inlined
def time_to_close(gap: float, rate: float, acceleration: float) -> float:
    """When gap + rate t + acceleration t² / 2 is first both falling and not positive."""
    discriminant = rate * rate - 2.0 * acceleration * gap
    if rate < 0.0:
        if discriminant < 0.0 and gap > 0.0:
            return math.inf
        return 2.0 * gap / (math.sqrt(discriminant) - rate) if gap > 0.0 else 0.0
    if acceleration < 0.0:
        return (rate + math.sqrt(max(discriminant, 0.0))) / -acceleration
    return math.inf


@inlined
def foresee(world: World, particle: int, now: float) -> float:
    """Note the particle's next event in its body, and return the time of it."""
    body = world.bodies[particle]
    body["due"] = world.setting.duration
    _foresee_neighbours(world, particle, now)
    _foresee_crossing(world, particle, now)
    if len(world.fixed_heads):
        _foresee_fixed(world, particle, now)
    if world.wall_surfaces:
        _foresee_walls(world, particle, now)
    return body["due"]


@inlined
def _foresee_crossing(world: World, particle: int, now: float) -> None:
    grid, gravity = world.grid, world.setting.gravity
    path, body = world.paths[particle], world.bodies[particle]
    position, velocity = position_at(path, gravity, now), velocity_at(path, gravity, now)
    for axis in range(3):
        cell, width = body["cell"][axis], grid.width[axis]
        from_middle = position[axis] - grid.low[axis] - (cell + 0.5) * width
        span = body["due"] - now
        furthest = larger(abs(from_middle), abs(from_middle + span * velocity[axis]))
        if furthest + 0.5 * abs(gravity[axis]) * span * span < 0.5 * width:
            continue
        outward = math.copysign(1.0, velocity[axis])
        for _ in range(2):  # the face ahead, and if it never gets there, the one behind
            upper, due = outward > 0.0, math.inf
            if grid.period[axis] or cell != upper * (grid.counts[axis] - 1):
                gap = (0.5 + MARGIN) * width - outward * from_middle
                due = now + time_to_close(gap, -outward * velocity[axis], -outward * gravity[axis])
            if due < body["due"]:
                body["due"], body["kind"], body["target"] = due, CROSSING, 2 * axis + upper
            if due < math.inf:
                break
            outward = -outward


@inlined
def _foresee_neighbours(world: World, particle: int, now: float) -> None:
    """Several at a time, in lanes, and without a branch that depends on their motion."""
    stencil, ours = world.stencil, flight_of(world.paths[particle])
    count = list_neighbours(world, particle)
    is_periodic = dot(world.grid.period, world.grid.period) > 0.0
    lane = read(rows_at(stencil.lanes, 4, signed(0)))[0]
    soonest, place = zero_lanes(stencil.lanes) + math.inf, zero_lanes(stencil.lanes)
    for start in range(0, count, LANES):
        row = read(rows_named(world.path_rows, 8, world.neighbours, start))
        x = y = z = slides = zero_lanes(stencil.lanes)
        if is_periodic:
            x, y, z, slides = read(rows_named(stencil.images, 4, world.seen_in, start))
        theirs = Flight((row[0], row[1], row[2]), (row[3], row[4], row[5]), row[6])
        wait, excess = _meeting(ours, theirs, (x, y, z), 0.0, now)
        if not world.setting.duration:  # such a step only measures the overlaps
            _note_overlaps(world, ours, theirs, select(slides > 0.0, 0.0, excess))
        wait = select(slides > 0.0, math.inf, wait)
        place, soonest = select(wait < soonest, lane + start, place), smaller(wait, soonest)
    wait_for_first = -greatest(-soonest)
    first = unsigned(greatest(select(soonest > wait_for_first, 0.0, place)))
    image = vector(stencil.images[unsigned(world.seen_in[first])])
    _note_pair(world, particle, signed(world.neighbours[first]), image, 0.0, now + wait_for_first)
    if world.setting.is_sheared:
        for entry in range(count):
            other, seen_in = signed(world.neighbours[entry]), world.seen_in[entry]
            if stencil.images[seen_in, 3] and other != end_of_list(world):
                _foresee_passing(world, particle, ours, other, vector(stencil.images[seen_in]), now)


@inlined
def _meeting(
    ours: Flight, theirs: Flight, image: Vector, slide: float, now: float
) -> tuple[Real, Real]:
    """The time until they meet, and their squared distance less its value at contact.

    A particle never meets or overlaps itself, nor the end of a list, whose place is not a number.
    """
    apart, velocity = relative_motion(ours, theirs, image, slide, now)
    squared, reach = dot(apart, apart), ours.radius + theirs.radius
    excess, closing = select(squared > 0.0, squared - reach * reach, 0.0), -dot(apart, velocity)
    gap = larger(excess, 0.0)
    discriminant = closing * closing - dot(velocity, velocity) * gap
    wait = gap / (closing + sqrt(discriminant))
    return select(smaller(closing, discriminant) > 0.0, wait, math.inf), excess


@inlined
def _note_pair(
    world: World, particle: int, other: int, image: Vector, slide: float, due: float
) -> None:
    body = world.bodies[particle]
    if due < body["due"]:
        body["due"], body["kind"], body["target"] = due, PAIR, other
        body["target_changes"], body["slide"] = world.paths[unsigned(other)]["changes"], slide
        put(body["image"], image)


@inlined
def _foresee_passing(
    world: World, particle: int, ours: Flight, other: int, image: Vector, now: float
) -> None:
    """Across a Lees-Edwards face: the nearest of the other's images along x, and the next one."""
    period, body = world.grid.period[0], world.bodies[particle]
    theirs, slide = flight_of(world.paths[other]), image[1] * world.setting.shear_rate
    shift = math.copysign(1.0, image[1]) * world.setting.shear_offset
    apart, velocity = relative_motion(ours, theirs, (shift, image[1], image[2]), slide, now)
    shift += math.floor(apart[0] / period + 0.5) * period
    for _ in range(2):
        wait, excess = _meeting(ours, theirs, (shift, image[1], image[2]), slide, now)
        if excess < 0.0:
            _note_overlaps(world, ours, theirs, zero_lanes(world.path_rows) + excess)
        _note_pair(world, particle, other, (shift, image[1], image[2]), slide, now + wait)
        shift += math.copysign(period, velocity[0])
    third_in_reach = now + period / abs(velocity[0])
    if third_in_reach < body["due"]:
        body["due"], body["kind"] = third_in_reach, REVIEW


@inlined
def _foresee_fixed(world: World, particle: int, now: float) -> None:
    """They keep their cells while the container moves, so the search may have to reach further."""
    grid, cell, pose = world.grid, world.bodies[particle]["cell"], container_at(world, now)
    along_x, along_y = _in_reach(grid, cell, signed(0)), _in_reach(grid, cell, signed(1))
    for k in _in_reach(grid, cell, signed(2)):
        z, z_shift = _wrapped(grid, k, signed(2))
        for j in along_y:
            y, y_shift = _wrapped(grid, j, signed(1))
            for i in along_x:
                x, x_shift = _wrapped(grid, i, signed(0))
                image = x_shift, y_shift, z_shift
                other = signed(world.fixed_heads[unsigned(number_of(grid, (x, y, z)))])
                while other != end_of_list(world):
                    surface = signed(world.bodies[other]["surface"])
                    _foresee_surface(world, particle, surface, image, pose, now)
                    other = signed(world.paths[other]["next"])


@inlined
def _in_reach(grid: Grid, cell: Any, axis: int) -> range:
    first, stop = cell[axis] - grid.reach[axis], cell[axis] + grid.reach[axis] + 1
    if not grid.period[axis]:
        first, stop = max(first, 0), min(stop, grid.counts[axis])
    return range(first, stop)


@inlined
def _wrapped(grid: Grid, cell: int, axis: int) -> tuple[int, float]:
    """The cell within the grid, and the shift of the image in which it is seen."""
    laps = 0 if 0 <= cell < grid.counts[axis] else cell // grid.counts[axis]
    return cell - laps * grid.counts[axis], laps * grid.period[axis]


@inlined
def _foresee_walls(world: World, particle: int, now: float) -> None:
    """Only once the particle may have used up the clearance that it had when it last looked."""
    setting, body, span = world.setting, world.bodies[particle], world.bodies[particle]["due"] - now
    velocity = velocity_at(world.paths[particle], setting.gravity, now)
    shaking, gravity = length(setting.shaking), length(setting.gravity)
    speed = length(plus(velocity, setting.container_velocity, -1.0)) + shaking * now
    travel = span * (speed + 0.5 * (gravity + shaking) * span)
    if not travel < body["clearance"]:
        pose, clearance = container_at(world, now), math.inf
        for surface in range(world.wall_surfaces):
            gap = _foresee_surface(world, particle, surface, (0.0, 0.0, 0.0), pose, now)
            clearance = smaller(gap, clearance)
        body["clearance"] = clearance
    body["clearance"] -= travel


@inlined
def _foresee_surface(
    world: World, particle: int, index: int, image: Vector, pose: Pose, now: float
) -> float:
    """Stride to the root of a parabola that stays below the gap, and again from there.

    The gap is a quartic under gravity, and transcendental in a shaken container. No stride can
    pass a root, however grazing, and they converge on a plain one as fast as Newton's method.
    Returns the gap as it is now.
    """
    setting, surface = world.setting, world.surfaces[index]
    path, body, time = world.paths[particle], world.bodies[particle], now
    kind, gap_now = REVIEW, 0.0
    for stride in range(_MOST_STRIDES):
        position = plus(position_at(path, setting.gravity, time), image, -1.0)
        nearest = nearest_on(surface, world.corners, pose, position)
        velocity = plus(velocity_at(path, setting.gravity, time), pose.velocity, -1.0)
        gap, rate = nearest.distance - path["radius"], dot(nearest.normal, velocity)
        if stride == 0:
            gap_now = gap
        if gap < 0.0 and stride == 0:
            fixed_radius = surface["radius"] if index >= world.wall_surfaces else math.inf
            _note_overlap(world, -gap, min(path["radius"], fixed_radius))
        # A plane or a convex body lies behind its tangent plane.
        fall = dot(nearest.normal, setting.gravity) - abs(dot(nearest.normal, setting.shaking))
        if surface["kind"] == ROUND and surface["side"] < 0.0:
            # Inside, use (room² - distance from the axis²) / (2 room), which is below the gap.
            room, axis = surface["radius"] - path["radius"] + TINY, vector(surface["axis"])
            pull = _across(setting.gravity, axis) + _across(setting.shaking, axis)
            speed = _across(velocity, axis) + 0.5 * pull * (body["due"] - time)
            share = 1.0 - gap / room
            gap, rate = 0.5 * gap * (1.0 + share), share * rate
            fall = share * fall - speed * speed / room
        span = body["due"] - time
        if smaller(gap, gap + span * (rate + 0.5 * smaller(fall, 0.0) * span)) > 0.0:
            return gap_now  # as most do, without a root
        safe = time_to_close(gap, rate, fall)
        time += safe
        if not time < body["due"]:
            return gap_now
        if safe < _CONVERGED * setting.passing_time:
            kind = SURFACE_HIT
            break
        pose = container_at(world, time)
    body["due"], body["kind"], body["target"] = time, kind, index
    put(body["image"], image)
    return gap_now


@inlined
def _across(value: Vector, axis: Vector) -> float:
    return length(plus(value, scaled(axis, dot(value, axis)), -1.0))


@inlined
def _note_overlaps(world: World, ours: Flight, theirs: Flight, excess: Real) -> None:
    reach = ours.radius + theirs.radius
    depth = select(excess < 0.0, reach - sqrt(larger(reach * reach + excess, 0.0)), 0.0)
    _note_overlap(world, greatest(depth / (smaller(ours.radius, theirs.radius) + TINY)), 1.0)


@inlined
def _note_overlap(world: World, depth: float, radius: float) -> None:
    tally = world.tally[0]
    tally["deepest"] = max(tally["deepest"], 0.5 * depth / radius)
