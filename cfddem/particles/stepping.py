"""Velocity Verlet, with every step between two rebuilds inside compiled code.

The closing half kick of one step and the opening half kick of the next are one, so a sweep finds a
slab's forces and moves its particles while they are still in the cache. A batch of n steps is n + 1
sweeps: the first uses the forces left by the batch before, and the last only finishes the kick.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from cfddem.arithmetic import (
    Vector,
    add_outer,
    dot,
    larger,
    length,
    plus,
    scaled,
    select,
    signed,
    stretched,
    vector,
)
from cfddem.geometry.motion import Pose, pose_at
from cfddem.geometry.quaternions import turned_by
from cfddem.jit import inlined, subroutine, threaded
from cfddem.particles.body_steps import (
    BodyTables,
    advance_bodies,
    has_broken,
    lend_masses,
    phase_count,
)
from cfddem.particles.contact import CURVATURE, INVERSE_MASS
from cfddem.particles.forces import World, add_contact_forces
from cfddem.particles.lane_memory import (
    displace,
    read,
    relative,
    rows_at,
    width_of,
    write,
    zero_lanes,
)
from cfddem.particles.lanes import greatest
from cfddem.particles.rows import KINETIC, Rows, Settings
from cfddem.particles.sharing import Line, address_of, confer, count_up, value_at
from cfddem.particles.travel import (
    Travels,
    less_shear,
    report_travels,
    shortlist_gap,
    survey,
    with_travel,
)

GOING, LIST_EXPIRED, UNSTABLE = range(3)
_SAFETY = 1e-3  # of the skin: it covers the rounding of distances


class Batch(NamedTuple):
    start: float
    step: float
    steps: int
    gravity: Vector
    particle_count: int  # on all ranks
    skin: float  # the gap within which pairs were listed
    wall_gap: float  # what is left at `start` of the gap within which wall contacts were listed
    wall_speed: float
    straining: float  # the speed at which the mean shear alone can close a listed pair's gap
    deadline: float  # when a wall next appears or vanishes
    list_age: float  # at `start`
    line: Line


class _Sweep(NamedTuple):
    number: int
    time: float
    before: float  # the parts of a step over which the kick acts, before `time` and after
    after: float
    finds_forces: bool
    sifting_gap: float  # zero if the shortlist stays as it is
    acceleration: Vector
    mean_move: Vector
    turn: Pose  # of the frame in which travel counts, in one step


@threaded
def take_steps(
    world: World, batch: Batch, first_sweep: int, frames: NDArray[Any], watches: NDArray[Any]
) -> tuple[int, int]:
    """Sweep until the batch ends or cannot go on; return the next sweep's number, and why.

    A batch of no steps finds the forces of the present state. `frames` holds two motions: that of
    the container, and the turning of the frame in which travel counts.
    """
    workers, world_address = len(world.shares) - 1, address_of(world)
    timetables, watch = world.walls.timetables, watches[0]
    turn = pose_at(frames[1], timetables, batch.step)
    for number in range(first_sweep, batch.steps + 1):
        time = batch.start + number * batch.step
        finds_forces = number > 0 or batch.steps == 0
        sweep = _Sweep(
            number,
            time,
            batch.step / 2 * (number > 0),
            batch.step / 2 * (number < batch.steps),
            finds_forces,
            (watch.slack + _SAFETY * batch.skin) * watch.must_sift,
            plus(batch.gravity, pose_at(frames[0], timetables, time).acceleration, -1.0),
            vector(watch.mean_move),
            turn,
        )
        watch.must_sift *= not finds_forces
        sweep_address = address_of(sweep)
        for phase in range(phase_count(world.bodies)):
            if workers == 1:  # spares a small case the cost of waking threads
                _sweep_share(world_address, sweep_address, phase, signed(0))
                continue
            for worker in prange(workers):
                _sweep_share(world_address, sweep_address, phase, signed(worker))
        outcome = _review(world_address, batch, sweep, frames[1], watch)
        if outcome != GOING:
            return number + 1, outcome
    return batch.steps + 1, GOING


@subroutine
def _sweep_share(world_address: Any, sweep_address: Any, phase: int, worker: int) -> None:
    """Take the even slabs of this thread's share, then what is left at the end of the one before.

    An odd slab follows both of its even neighbours, on the thread that finishes the later one.
    That completes its own forces and those of the next slab, so both can move.
    """
    world, sweep = value_at(world_address), value_at(sweep_address)
    if phase:
        _follow_forces(world.bodies, world, sweep, phase, worker)
        return
    count, first = len(world.pairs.slabs), world.shares[worker]
    for stride in (2, -2):
        stop = world.shares[worker + 1] if stride > 0 else first - count
        for unwrapped in range(first + min(stride, 0), stop, stride):
            if count_up(world.tallies[unwrapped % count].visits):
                break
            for side in (0, -1, 1):
                index = (unwrapped + side) % count
                if side == 0 or count_up(world.tallies[index].visits):
                    _sweep_slab(world, sweep, index, worker)


@inlined
def _sweep_slab(world: World, sweep: _Sweep, index: int, worker: int) -> None:
    if sweep.finds_forces:
        add_contact_forces(world, index, worker, sweep.time, 2 * sweep.before, sweep.sifting_gap)
    if phase_count(world.bodies) > 1:
        return
    for unwrapped in range(index, index + 2 * (index & 1)):
        slab = unwrapped % len(world.tallies)
        _move(world.pairs.slabs[slab], world.tallies[slab], world.rows, world.settings, sweep)


@inlined
def _follow_forces(
    bodies: BodyTables | None, world: World, sweep: _Sweep, phase: int, worker: int
) -> None:
    """A rod or a clump may lie in any slabs, so it waits for all forces, and all moves for it."""
    if bodies is not None:  # without any, this is not even compiled
        for slab in range(world.shares[worker], world.shares[worker + 1]):
            if phase == 1:
                advance_bodies(bodies, slab, world.tallies, world.rows, world.settings, sweep)
                continue
            _move(world.pairs.slabs[slab], world.tallies[slab], world.rows, world.settings, sweep)
            lend_masses(bodies, world.pairs.slabs[slab], world.rows)


@inlined
def _move(slab: Any, tally: Any, rows: Rows, settings: Settings, sweep: _Sweep) -> None:
    """Kick and drift a slab's particles, and measure how far they move."""
    kick, drift = sweep.before + sweep.after, 2 * sweep.after
    zero = zero_lanes(rows.motion)
    travels, leap = Travels((zero, zero, zero), zero, zero), zero
    for start in range(slab.first_row, slab.stop_row, width_of(rows.motion)):
        motion, load = read(rows_at(rows.motion, 8, start)), read(rows_at(rows.load, 8, start))
        velocity, inverse_mass, curvature = vector(motion), motion[INVERSE_MASS], motion[CURVATURE]
        free = inverse_mass > 0.0
        change = scaled(sweep.acceleration, select(free, kick, 0.0))
        change = plus(change, vector(load), inverse_mass * kick)
        if len(rows.fluid):
            # Resistance acts on the velocity of each half step: implicit, and exact in its impulse.
            fluid = read(rows_at(rows.fluid, 4, start))
            drag = plus(vector(fluid), velocity, -fluid[3])
            change = plus(change, drag, inverse_mass * kick)
            change = scaled(change, 1.0 / (1.0 + fluid[3] * inverse_mass * sweep.after))
        velocity = plus(velocity, change, 1.0)
        torque = load[4], load[5], load[6]
        spin = plus(
            (motion[4], motion[5], motion[6]),
            torque,
            inverse_mass * (kick / settings.inertia_ratio),
        )
        write(rows_at(rows.motion, 8, start), (*velocity, inverse_mass, *spin, curvature))
        if drift == 0.0:
            continue

        write(rows_at(rows.load, 8, start), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
        position, peculiar = rows_at(rows.position, 4, start), velocity
        if settings.shearing.rate != 0.0:
            listed_at = rows_at(rows.listed_at, 4, start)
            height = (read(listed_at)[1] + relative(position, listed_at, 0)[1]) * settings.step[1]
            peculiar = less_shear(velocity, settings.shearing.rate, height)
        move, mean = scaled(peculiar, drift), sweep.mean_move
        travels = with_travel(travels, move, position, curvature, sweep.turn, mean, settings)
        steps_a_speed = scaled(vector(settings.steps_a_metre), drift)
        displace(position, (*stretched(velocity, steps_a_speed), 0.0))
        leap = larger(leap, dot(velocity, velocity) * curvature * curvature)
        if len(rows.orientation):
            orientation = rows_at(rows.orientation, 4, start)
            write(orientation, turned_by(read(orientation), scaled(spin, curvature * drift)))
        if settings.measures_stress:
            momentum = scaled(peculiar, select(free, 1.0 / inverse_mass, 0.0))
            add_outer(tally.stress[KINETIC], momentum, peculiar, drift)
    report_travels(tally, travels)
    tally.leap = greatest(leap) * drift * drift


@subroutine
def _review(world_address: Any, batch: Batch, sweep: _Sweep, turning: Any, watch: Any) -> int:
    """Whether the lists of all ranks still hold, and the run is still sound.

    Any common travel may be taken off before asking how far pairs can have closed in, so the mean
    of the step before serves. A shaken bed flies as a block, and keeps its lists.
    """
    world = value_at(world_address)
    move, stray, wallward, danger = (0.0, 0.0, 0.0), 0.0, 0.0, 0.0
    for index in range(len(world.tallies)):
        tally = world.tallies[index]
        tally.visits[0] = 0
        move = plus(move, vector(tally.travel), 1.0 / batch.particle_count)
        stray, wallward = max(stray, tally.stray), max(wallward, tally.wallward)
        danger = max(danger, tally.leap, tally.crush)
    sums, maxima = batch.line.sums, batch.line.maxima
    sums[0], sums[1], sums[2] = move
    maxima[0], maxima[1], maxima[2], maxima[3] = stray, wallward, danger, has_broken(world.bodies)
    confer(batch.line, 1)
    stray, wallward, danger, broken = maxima[0], maxima[1], maxima[2], maxima[3]
    if danger > 1.0 or batch.line.is_broken[0]:
        return UNSTABLE
    if sweep.after == 0.0:
        return GOING
    for axis in range(3):
        watch.mean_move[axis] = sums[axis]
        watch.mean_travel[axis] += sums[axis]
    watch.closing = max(2 * np.sqrt(stray), np.sqrt(wallward) + batch.wall_speed * batch.step)
    watch.closing += batch.straining * batch.step
    watch.closing += length(vector(world.settings.step))  # moves are rounded to the lattice
    watch.slack -= watch.closing
    watch.room -= watch.closing
    elapsed = (sweep.number + 1) * batch.step
    if batch.start + elapsed >= batch.deadline or broken:
        return LIST_EXPIRED
    if watch.slack >= 0.0:
        return GOING

    wanted = shortlist_gap(watch.closing, batch.skin)
    if watch.room < wanted:  # the sum of the steps' worst cases is far worse than the truth
        age = batch.list_age + elapsed
        turn = pose_at(turning, world.walls.timetables, age)
        maxima[0], maxima[1] = survey(world, turn, age, vector(watch.mean_travel))
        confer(batch.line, 0)
        stray, wallward = maxima[0], maxima[1]
        wall_room = batch.wall_gap - batch.wall_speed * elapsed - wallward
        watch.room = min(batch.skin - 2 * stray - batch.straining * age, wall_room)
    watch.slack, watch.must_sift = min(wanted, watch.room), 1
    watch.sifts += 1
    return GOING if watch.room > wanted / 2 else LIST_EXPIRED
