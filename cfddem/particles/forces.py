"""The contact forces of one slab: the kernel in which a run spends most of its time."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload_method
from numpy.typing import NDArray

from cfddem.arithmetic import Indices, Wholes, add_outer, dot, vector
from cfddem.geometry.motion import pose_at
from cfddem.geometry.shapes import MESH
from cfddem.jit import INLINE_OPTIONS, inlined
from cfddem.particles.body_steps import BodyTables
from cfddem.particles.contact import CURVATURE, LawTable, Pair, has_more_memory, resolve_contact
from cfddem.particles.facets import Facets, place_mesh_ghosts
from cfddem.particles.ghosts import WallTable, place_ghost
from cfddem.particles.lane_columns import (
    columns_at,
    count_bits,
    keep,
    keep_names,
    lanes_at,
    put_columns,
    put_lanes,
    spread,
)
from cfddem.particles.lane_memory import (
    add,
    add_reaction,
    prefetch,
    read,
    relative,
    rows_located,
    width_of,
    words_in_four,
)
from cfddem.particles.lanes import bits_of, greatest
from cfddem.particles.layout import PairList
from cfddem.particles.rows import COLLISIONAL, Rows, Settings
from cfddem.particles.shear import shift_at
from cfddem.particles.shortlist import Shortlist, separation_of, sift

DEEPEST_OVERLAP = 2.0  # in reduced radii: half the diameter of equal spheres

# The columns of a thread's scratch: separation and radii, then the memory's two planes.
_MEMORY, _MORE_MEMORY, SCRATCH_COLUMNS = 4, 8, 12
BLOCK, STAGE_COLUMNS = 64, 16  # so many contacts pass through the stages together


class World(NamedTuple):
    """All that a sweep reads and writes."""

    rows: Rows
    pairs: PairList
    shortlist: Shortlist
    laws: LawTable
    walls: WallTable
    facets: Facets | None
    bodies: BodyTables | None
    settings: Settings
    tallies: NDArray[Any]
    shares: Wholes  # thread t starts on the slabs from shares[t] to before shares[t + 1]
    # [thread, column, contact], for the pairs of a segment that touch:
    scratch: NDArray[Any]
    offsets: Indices  # of the two bodies' rows of eight, in words
    stage: NDArray[Any]  # [thread, number]: a block's motions, and then its loads


@inlined
def add_contact_forces(
    world: World, slab: int, worker: int, time: float, step: float, gap: float
) -> None:
    """With a positive `gap`, the shortlist is sifted first."""
    bounds, table, scratch = world.pairs.slabs[slab], world.laws, world.scratch[worker]
    for index in range(bounds.first_segment, bounds.stop_segment):
        segment = world.pairs.segments[index]
        shift = shift_at(world.settings.shearing, time) if segment.across else 0
        on_mesh = segment.surface >= 0 and world.walls.surfaces[segment.surface]["kind"] == MESH
        if segment.surface >= 0 and not on_mesh:
            _place_ghosts(world, index, slab, time, step, gap)
        if gap > 0.0:
            reach = np.inf if on_mesh else gap  # a mesh keeps track of its own distances
            position = world.rows.position
            sift(
                world.shortlist, world.pairs, index, position, world.settings, shift, reach, scratch
            )
        if on_mesh:
            _place_mesh_ghosts(world, world.facets, segment, slab, time, step)
        laws = (
            _with_constants(table.normal, table.normal_constants[segment.law]),
            _with_constants(table.tangential, table.tangential_constants[segment.law]),
            _with_constants(table.rolling, table.rolling_constants[segment.law]),
            table.surface_energy[segment.law],
        )
        count = _keep_touching(world, index, shift, scratch, world.offsets[worker])
        _collide(world, world.tallies[slab], worker, segment, count, laws, step)


@inlined
def _place_ghosts(
    world: World, index: int, slab: int, time: float, step: float, gap: float
) -> None:
    """Those of the shortlist, or all that are listed if it is about to be sifted."""
    listed = gap > 0.0
    walls, rows, segment = world.walls, world.rows, world.pairs.segments[index]
    pose = pose_at(walls.motions[segment.surface], walls.timetables, time)
    surface, tally = walls.surfaces[segment.surface], world.tallies[slab]
    for entry in range(segment.count if listed else world.shortlist.counts[index]):
        pair, words = np.uint64(segment.start + entry), np.uint32(words_in_four(rows.position))
        host = world.pairs.first[pair] if listed else world.shortlist.first[pair] // words
        ghost = world.pairs.second[pair] if listed else world.shortlist.second[pair] // words
        place_ghost(
            host, ghost, tally, rows, surface, walls.corners, pose, world.settings, step, gap
        )


@inlined
def _place_mesh_ghosts(
    world: World, facets: Facets | None, segment: Any, slab: int, time: float, step: float
) -> None:
    if facets is not None:  # without a mesh, this is not even compiled
        rows, tally, settings = world.rows, world.tallies[slab], world.settings
        pose = pose_at(world.walls.motions[segment.surface], world.walls.timetables, time)
        listed = slice(segment.start, segment.start + segment.count)
        hosts, ghosts = world.pairs.first[listed], world.pairs.second[listed]
        before = world.shortlist.touching, segment.start, width_of(rows.motion)
        found = facets.scratch[slab]
        place_mesh_ghosts(hosts, ghosts, before, tally, rows, facets, found, pose, settings, step)


@inlined
def _keep_touching(
    world: World, index: int, shift: int, scratch: NDArray[Any], offsets: Indices
) -> int:
    """A cheap pass over positions alone: line up the pairs that touch, each with its memory."""
    position, shortlist, segment = world.rows.position, world.shortlist, world.pairs.segments[index]
    width, remembered, count = width_of(position), segment.start, 0
    memory, more_memory = scratch[_MEMORY:], scratch[_MORE_MEMORY:]
    second_plane = shortlist.memory[4:]
    for start in range(segment.start, segment.start + shortlist.counts[index], width):
        first = rows_located(position, 4, shortlist.first, start)
        second = rows_located(position, 4, shortlist.second, start)
        separation, radii = separation_of(first, second, world.settings, shift)
        group = np.uint64(start) // np.uint64(width)
        bits = bits_of(dot(separation, separation) < radii * radii)
        before, shortlist.touching[group] = shortlist.touching[group], bits
        keep(bits, (*separation, radii), scratch, count)
        keep(bits, spread(before, shortlist.memory, 4, remembered), memory, count)
        if _has_more_memory(world.laws.tangential, world.laws.rolling):
            keep(bits, spread(before, second_plane, 4, remembered), more_memory, count)
        keep_names(position, bits, shortlist.first, start, 2, offsets[0], count)
        keep_names(position, bits, shortlist.second, start, 2, offsets[1], count)
        remembered += count_bits(before)
        count += count_bits(bits)
    # The last lanes are filled with spare rows that are far apart.
    put_columns(scratch, count, (1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    spare, words = segment.stop - 1, 2 * words_in_four(position)
    for entry in range(np.uint64(count), np.uint64(count + width)):
        offsets[0, entry] = words * world.pairs.first[spare]
        offsets[1, entry] = words * world.pairs.second[spare]
    return count


@inlined
def _collide(
    world: World, tally: Any, worker: int, segment: Any, count: int, laws: Any, step: float
) -> None:
    """Gather, apply the laws, and scatter: a processor overlaps the turns of short loops best.

    What the chosen laws do not use of the pair, or of its memory, is never read.
    """
    rows, stage, width = world.rows, world.stage[worker], width_of(world.rows.motion)
    first, second = world.offsets[worker, 0], world.offsets[worker, 1]
    scratch, memory = world.scratch[worker], world.shortlist.memory
    second_plane, origin = memory[4:], segment.start
    sliding = segment.across * world.settings.shearing.speed
    own_step = step / (1 + segment.shared)  # the other rank counts the other half of the stress
    normal, tangential, rolling, energy = laws
    has_more = _has_more_memory(tangential, rolling)
    for block in range(0, count, BLOCK):
        starts = range(block, min(block + BLOCK, count), width)
        for group, start in enumerate(starts):
            ours, theirs = (
                rows_located(rows.motion, 8, first, start),
                rows_located(rows.motion, 8, second, start),
            )
            put_lanes(stage, STAGE_COLUMNS * group, relative(ours, theirs, sliding))
            if has_more:
                put_lanes(stage, STAGE_COLUMNS * group + 8, read(ours))

        for group, start in enumerate(starts):
            for offsets in (first, second):  # rows arrive while the laws keep the processor busy
                for lane in range(0, width, 2):
                    prefetch(rows.load, offsets[np.uint64(start + lane)])
                    prefetch(rows.motion, offsets[np.uint64(start + lane + BLOCK)])
            known, motions = (
                columns_at(scratch, 12, start),
                lanes_at(stage, 16, STAGE_COLUMNS * group),
            )
            pair = Pair(vector(known), known[3], motions[:8], motions[8:])
            more = known[8:] if has_more else known[4:8]
            outcome = resolve_contact(
                pair, known[4:8], more, normal, tangential, rolling, energy, step
            )
            put_columns(memory, origin + start, outcome.memory)
            put_lanes(stage, STAGE_COLUMNS * group, (*outcome.force, *outcome.first_torque))
            if has_more:
                put_columns(second_plane, origin + start, outcome.more_memory)
                put_lanes(stage, STAGE_COLUMNS * group + 6, outcome.second_torque)
            crush = outcome.overlap * pair.motion[CURVATURE]
            if bits_of(crush > DEEPEST_OVERLAP):
                tally.crush = max(tally.crush, greatest(crush) / DEEPEST_OVERLAP)
            if world.settings.measures_stress:
                add_outer(tally.stress[COLLISIONAL], outcome.force, pair.separation, own_step)

        for group, start in enumerate(starts):
            loads = lanes_at(stage, 9, STAGE_COLUMNS * group)
            force, torque = loads[:3], loads[6:] if has_more else loads[3:6]
            add(rows_located(rows.load, 8, first, start), (*force, 0.0, *loads[3:6], 0.0))
            add_reaction(rows_located(rows.load, 8, second, start), (*force, 0.0, *torque, 0.0))


@intrinsic
def _has_more_memory(_: Any, tangential: Any, rolling: Any) -> Any:
    """The answer is a constant of the compiled kernel."""
    answer = has_more_memory(tangential.instance_class, rolling != types.none)
    return types.boolean(tangential, rolling), lambda *_: cgutils.bool_t(answer)


@intrinsic
def _with_constants(_: Any, sample: Any, constants: Any) -> Any:
    """A law of the class of `sample`, with a row of the table for its constants."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if sample == types.none:
            return values[0]
        data = context.make_array(constants)(context, builder, values[1]).data
        places = (context.get_constant(types.intp, field) for field in range(len(sample)))
        fields = [builder.load(builder.gep(data, [place])) for place in places]
        return context.make_tuple(builder, sample, fields)

    return sample(sample, constants), emit


# Compiled code calls a law's own method, so the law's class is part of the kernel's type.


@overload_method(types.BaseNamedTuple, "press", jit_options=INLINE_OPTIONS, strict=False)
def _press(self: Any, touch: Any) -> Any:
    return self.instance_class.press


@overload_method(types.BaseNamedTuple, "shear", jit_options=INLINE_OPTIONS, strict=False)
def _shear(self: Any, touch: Any, pressing: Any, grip: Any) -> Any:
    return self.instance_class.shear
