"""How particles and their pairs lie in memory between two rebuilds.

Particles are sorted in space and cut into an even number of slabs. A pair belongs to one slab and
reaches at most into the next, so slabs of one parity never touch the same row and can run at once.
The slabs follow from the positions alone, which makes the order of every sum independent of the
number of threads.

Rows:   each slab's particles, padded to whole lanes; then two spare rows a slab; then the halo,
        which no sweep moves; then a ghost for each listed wall contact (see
        `cfddem.particles.ghosts`).
Pairs:  in segments that share a slab, a pair of materials and a wall surface, if any. Each segment
        is padded to whole lanes with at least one pair of spare rows, which never touch.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from cfddem.arithmetic import Indices, Wholes, formula, signed
from cfddem.jit import kernel, subroutine, threaded
from cfddem.particles.neighbours import Neighbours
from cfddem.ranks import Table

SEGMENT = np.dtype(
    [
        ("start", "i8"),
        ("count", "i8"),  # without the padding
        ("stop", "i8"),
        ("law", "i8"),  # the row of constants
        ("surface", "i8"),  # -1 between particles
        ("across", "i8"),  # 1 if the second bodies are images below: see `cfddem.particles.shear`
        ("shared", "i8"),  # 1 if one of each pair is in the halo, so another rank lists it too
    ]
)
SLAB = np.dtype(
    [("first_row", "i8"), ("stop_row", "i8"), ("first_segment", "i8"), ("stop_segment", "i8")]
)

# Slabs are small enough to stay in the cache, and many enough to share among threads.
_SMALLEST_SLAB, _LARGEST_SLAB, _SLABS_WANTED = 200, 1000, 16

# A particle's kind is its material, with these two bits below. No pair is listed that shares one.
FIXED, IN_HALO, _FLAG_BITS = 1, 2, 2
_PAIRINGS = 4  # of two particles: across Lees-Edwards faces or not, and shared or not


class PairList(NamedTuple):
    first: Indices
    second: Indices
    segments: NDArray[Any]
    slabs: NDArray[Any]


class Layout(NamedTuple):
    pairs: PairList
    row: Indices  # of each particle, in the order that they were given
    first_spare: int
    first_halo: int
    first_ghost: int
    ghost_host: Indices  # the row of each ghost's particle


def kinds_of(constants: Table) -> NDArray[np.int32]:
    return (constants["material"] << _FLAG_BITS | constants["fixed"] * FIXED).astype(np.int32)


def lay_out(
    neighbours: Neighbours,
    wall_place: Indices,
    wall_surface: Wholes,
    kinds: NDArray[np.int32],
    material_count: int,
    wall_materials: Wholes,
    width: int,
    is_sheared: bool,
) -> Layout:
    """In a shear cell, the last batch of neighbours holds the pairs across its faces."""
    slab_of_layer, slab_count = _cut_into_slabs(neighbours.layer)
    slabs = np.zeros(slab_count, SLAB)
    row, places = _assign_rows(neighbours, kinds, slab_of_layer, slabs, width)
    first_spare = int(slabs["stop_row"][-1])
    first_halo, hosts = first_spare + 2 * slab_count, places[wall_place]
    first_ghost = first_halo + int(np.count_nonzero(kinds & IN_HALO))
    bucket_count = (_PAIRINGS * material_count + len(wall_materials)) * material_count
    wall_bucket = (_PAIRINGS * material_count + wall_surface) * material_count
    wall_bucket += hosts[:, _SLAB] * bucket_count + (hosts[:, _KIND] >> _FLAG_BITS)
    # A counting sort of the pairs by slab, by the other body (a pairing and a material, or a
    # wall's surface), and by material.
    cursors = np.zeros((len(neighbours.counts) + 1, slab_count * bucket_count), np.int64)
    cursors[-1] = np.bincount(wall_bucket, minlength=cursors.shape[1])
    first_bucket = np.zeros_like(neighbours.counts)
    first_bucket[-1] = is_sheared * material_count**2
    sorting = (
        neighbours.pairs,
        neighbours.counts,
        first_bucket,
        places,
        material_count,
        bucket_count,
        cursors,
    )
    nothing = np.zeros(0, np.uint32)
    _deal_all(*sorting, nothing, nothing)
    pairs = PairList(*_plan_segments(cursors, material_count, wall_materials, slabs, width), slabs)
    _deal_all(*sorting, pairs.first, pairs.second)
    _deal_ghosts(wall_bucket, hosts, first_ghost, cursors[-1], pairs)
    return Layout(pairs, row, first_spare, first_halo, first_ghost, hosts[:, _ROW].copy())


def _cut_into_slabs(layer: Indices) -> tuple[Wholes, int]:
    """Join whole layers of cells into an even number of slabs with similar numbers of particles."""
    counts = np.bincount(layer, minlength=1)
    size = min(max(len(layer) // _SLABS_WANTED, _SMALLEST_SLAB), _LARGEST_SLAB)
    wanted = max(len(layer) // (4 * size) * 4, 2)
    before = np.cumsum(counts) - counts
    slab = np.unique(before * wanted // max(len(layer), 1), return_inverse=True)[1]
    count = max((int(slab[-1]) + 1) // 2 * 2, 2)
    return np.minimum(slab, count - 1), count


_ROW, _SLAB, _SLAB_BEFORE, _KIND = range(4)  # the columns of `places`


@kernel
def _assign_rows(
    neighbours: Neighbours,
    kinds: NDArray[np.int32],
    slab_of_layer: Wholes,
    slabs: NDArray[Any],
    width: int,
) -> tuple[Indices, Indices]:
    """Each particle's row, and for each place in the sorted order all that pairing needs."""
    next_row = np.zeros(len(slabs), np.int64)
    for place, given in enumerate(neighbours.order):
        next_row[slab_of_layer[neighbours.layer[place]]] += kinds[given] & IN_HALO == 0
    start = own_count = 0
    for index, slab in enumerate(slabs):
        slab.first_row, slab.stop_row = start, start + _padded(next_row[index], width)
        own_count += next_row[index]
        next_row[index], start = start, slab.stop_row
    row, places = np.empty(len(kinds), np.uint32), np.empty((len(kinds), 4), np.uint32)
    for place, given in enumerate(neighbours.order):
        index = slab_of_layer[neighbours.layer[place]]
        is_own, in_halo = given < own_count, start + 2 * len(slabs) + given - own_count
        row[given] = places[place, _ROW] = next_row[index] if is_own else in_halo
        next_row[index] += is_own
        places[place, _SLAB] = index
        places[place, _SLAB_BEFORE] = index - 1 if index else len(slabs) - 1
        places[place, _KIND] = kinds[given]
    return row, places


@formula
def _padded(count: Any, width: int) -> Any:
    return (count + width - 1) // width * width


@threaded
def _deal_all(
    found: Indices,
    counts: Wholes,
    first_bucket: Wholes,
    places: Indices,
    material_count: int,
    bucket_count: int,
    cursors: Wholes,
    first: Indices,
    second: Indices,
) -> None:
    for batch in prange(len(counts)):
        index = signed(batch)
        _deal(
            found[index],
            counts[index],
            places,
            material_count,
            bucket_count,
            cursors[index, first_bucket[index] :],
            first,
            second,
        )


@subroutine
def _deal(
    found: Indices,
    count: int,
    places: Indices,
    material_count: int,
    bucket_count: int,
    cursor: Wholes,
    first: Indices,
    second: Indices,
) -> None:
    """Put a batch of pairs where their buckets' cursors point, or only count them."""
    current, pair = 0, cursor[0]  # long runs of pairs share a bucket
    for entry in range(np.uint64(count)):
        place, other = found[0, entry], found[1, entry]
        kind, other_kind = places[place, _KIND], places[other, _KIND]
        if kind & other_kind & (FIXED | IN_HALO):
            continue
        slab, before = places[place, _SLAB], places[place, _SLAB_BEFORE]
        owner = before if places[other, _SLAB] == before else slab
        partner = ((kind | other_kind) & IN_HALO) * material_count + (other_kind >> _FLAG_BITS)
        bucket = owner * bucket_count + partner * material_count + (kind >> _FLAG_BITS)
        if bucket != current:
            cursor[current] = pair
            current, pair = bucket, cursor[bucket]
        if len(first):
            first[np.uint64(pair)] = places[place, _ROW]
            second[np.uint64(pair)] = places[other, _ROW]
        pair += 1
    cursor[current] = pair


@kernel
def _deal_ghosts(
    buckets: Wholes, hosts: Indices, first_ghost: int, cursor: Wholes, pairs: PairList
) -> None:
    for ghost, bucket in enumerate(buckets):
        pair = cursor[bucket]
        pairs.first[pair], pairs.second[pair] = hosts[ghost, _ROW], first_ghost + ghost
        cursor[bucket] += 1
    for index, slab in enumerate(pairs.slabs):
        spare = pairs.slabs[-1].stop_row + 2 * index
        for segment in pairs.segments[slab.first_segment : slab.stop_segment]:
            for pair in range(segment.start + segment.count, segment.stop):
                pairs.first[pair], pairs.second[pair] = spare, spare + 1


def _plan_segments(
    cursors: Wholes, material_count: int, wall_materials: Wholes, slabs: NDArray[Any], width: int
) -> tuple[Indices, Indices, NDArray[Any]]:
    """Turn each batch's counts into starting points. Return an empty list and its segments."""
    sizes = cursors.sum(axis=0)
    buckets = np.flatnonzero(sizes)
    others = np.append(np.tile(np.arange(material_count), _PAIRINGS), wall_materials)
    slab, other, material = np.unravel_index(buckets, (len(slabs), len(others), material_count))
    segments, room = np.empty(len(buckets), SEGMENT), _padded(sizes[buckets] + 1, width)
    segments["count"], segments["stop"] = sizes[buckets], np.cumsum(room)
    segments["start"] = segments["stop"] - room
    segments["law"] = material * material_count + others[other]
    segments["surface"] = np.maximum(other - _PAIRINGS * material_count, -1)
    pairing = np.where(segments["surface"] < 0, other // material_count, 0)
    segments["shared"], segments["across"] = np.divmod(pairing, IN_HALO)
    bounds = np.searchsorted(slab, np.arange(len(slabs) + 1))
    slabs["first_segment"], slabs["stop_segment"] = bounds[:-1], bounds[1:]
    counts = cursors[:, buckets]
    cursors[:, buckets] = segments["start"] + np.cumsum(counts, axis=0) - counts
    return np.empty(room.sum(), np.uint32), np.empty(room.sum(), np.uint32), segments
