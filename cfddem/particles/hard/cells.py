"""The cell lists, and a particle's passage from one cell to the next and across periodic faces."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, formula, signed, vector
from cfddem.geometry.box import Box
from cfddem.jit import inlined
from cfddem.particles.hard.world import (
    NEAR_CELL,
    NOBODY,
    Grid,
    Stencil,
    World,
    end_of_list,
    position_at,
    unsigned,
)
from cfddem.particles.lanes import lane_count

# A particle leaves its cell only this share of a width beyond it, or rounding could pass it to and
# fro for ever.
MARGIN = 1e-9
LANES = lane_count(64)
_LAPS = list(itertools.product((-1, 0, 1), repeat=3))  # the images of the box
_OWN_IMAGE = _LAPS.index((0, 0, 0))
_CELLS_A_PARTICLE, _FEWEST_CELLS = 32, 4096  # at most: every step clears them all


def lay_grid(box: Box, diameter: float, count: int, stroke: Floats, has_fixed: bool) -> Grid:
    """`stroke` is how far the container moves either way. A fixed particle stays in one cell."""
    room = stroke * ~box.periodic
    low, size = box.low - room, box.size + 2 * room
    needed = width = diameter * (1 + 8 * MARGIN)
    while True:
        counts = np.maximum(size // width, 1)
        counts[box.dimensions :] = 1
        if counts.prod() <= max(_CELLS_A_PARTICLE * count, _FEWEST_CELLS):
            break
        width *= 1.1
    reach = np.ceil((needed + stroke * has_fixed) / (size / counts)).astype(int)
    parts = low, size / counts, size * box.periodic, counts.astype(int), reach
    return Grid(*(vector(part.tolist()) for part in parts))


def cells_of(grid: Grid, position: Floats) -> NDArray[np.int32]:
    cells = np.floor((position - grid.low) / grid.width)
    return cells.clip(0, np.subtract(grid.counts, 1)).astype(np.int32)


@functools.lru_cache(maxsize=1)
def lay_stencil(grid: Grid, is_sheared: bool) -> Stencil:
    """A pattern for the first, the inner and the last cells of each axis; under shear, each x."""
    patterns, samples = np.zeros((3, max(grid.counts)), np.int32), []
    for axis, count in enumerate(grid.counts):
        cell = np.arange(count)
        kind = cell if is_sheared and axis == 0 else (cell > 0) * 1 + (cell == count - 1)
        _, first, pattern = np.unique(kind, return_index=True, return_inverse=True)
        patterns *= len(first)
        patterns[axis, :count] = pattern
        samples.append(first.tolist())
    around = [list(_around(grid, cell, is_sheared)) for cell in itertools.product(*samples)]
    starts = np.cumsum([0, *map(len, around)], dtype=np.int32)
    laps = np.array(_LAPS)
    images = np.column_stack([laps * grid.period, is_sheared & (laps[:, 1] != 0)])
    cells = np.array(list(itertools.chain(*around)), NEAR_CELL)
    return Stencil(patterns, starts, cells, images, np.indices((LANES, 4), float)[0])


def _around(grid: Grid, middle: tuple[int, ...], is_sheared: bool) -> Iterator[tuple[int, int]]:
    along_x, along_y, along_z = (
        [divmod(near, count) for near in range(cell - 1, cell + 2) if period or 0 <= near < count]
        for cell, count, period in zip(middle, grid.counts, grid.period, strict=True)
    )
    whole_row = [(0, x) for x in range(grid.counts[0])]  # which slides by, beyond a sheared face
    for (z_laps, z), (y_laps, y) in itertools.product(along_z, along_y):
        for x_laps, x in whole_row if is_sheared and y_laps else along_x:
            offset = number_of(grid, (x, y, z)) - number_of(grid, middle)
            yield offset, _LAPS.index((x_laps, y_laps, z_laps))


def longest_search(grid: Grid, count: int) -> int:
    """In a short period a particle is near another several times over."""
    repeats = np.where(grid.period, -(-3 // np.array(grid.counts)), 1)
    return int(repeats.prod() * count + 9 * max(grid.counts[0], 3) + LANES)


@formula
def number_of(grid: Grid, cell: Any) -> int:
    return (cell[2] * grid.counts[1] + cell[1]) * grid.counts[0] + cell[0]


@inlined
def cells_around(world: World, particle: int) -> tuple[int, Any]:
    """The number of its own cell, and the pattern of the stencil about that."""
    body, starts = world.bodies[unsigned(particle)], world.stencil.starts
    first, stop = starts[unsigned(body["pattern"])], starts[unsigned(body["pattern"] + 1)]
    return signed(body["cell_number"]), world.stencil.cells[unsigned(first) : unsigned(stop)]


@inlined
def list_neighbours(world: World, particle: int) -> int:
    """The first of each cell around, be it empty or not; then the second of those with one, etc.

    Whether a cell holds another is a matter of chance, so neither a branch nor the address of a
    store depends on it: the processor would wait for each in turn.
    """
    neighbours, seen_in, end = world.neighbours, world.seen_in, end_of_list(world)
    middle, cells = cells_around(world, particle)
    for entry, near in enumerate(cells):
        neighbours[unsigned(entry)] = world.heads[unsigned(middle + near["offset"])]
        seen_in[unsigned(entry)] = near["image"]
    done, count = signed(0), len(cells)
    while done < count:
        stop, followed = min(count, done + 63), signed(0)  # a bit for each entry
        for entry in range(stop - 1, done - 1, -1):
            path = world.paths[unsigned(neighbours[unsigned(entry)])]
            followed = 2 * followed + (path["next"] != end)
        while followed:
            leader = unsigned(done + trailing_zeros(followed))
            neighbours[unsigned(count)] = world.paths[unsigned(neighbours[leader])]["next"]
            seen_in[unsigned(count)] = seen_in[leader]
            followed, count = followed & (followed - 1), count + 1
        done = stop
    for spare in range(LANES):
        neighbours[unsigned(count + spare)], seen_in[unsigned(count + spare)] = end, _OWN_IMAGE
    return count


@inlined
def link(world: World, particle: int) -> None:
    body, patterns = world.bodies[particle], world.stencil.patterns
    x, y, z = vector(body["cell"])
    cell = body["cell_number"] = number_of(world.grid, (x, y, z))
    body["pattern"] = patterns[0, x] + patterns[1, y] + patterns[2, z]
    heads = world.heads if body["surface"] == NOBODY else world.fixed_heads
    world.paths[particle]["next"], heads[cell] = heads[cell], particle


@inlined
def _unlink(world: World, particle: int) -> None:
    cell, paths = world.bodies[particle]["cell_number"], world.paths
    before = world.heads[cell]
    if before == particle:
        world.heads[cell] = paths[particle]["next"]
        return
    while paths[before]["next"] != particle:
        before = paths[before]["next"]
    paths[before]["next"] = paths[particle]["next"]


@inlined
def cross_face(world: World, particle: int, face: int, now: float) -> None:
    """Move a particle through a face of its cell, numbered like those of the domain."""
    grid, setting = world.grid, world.setting
    path, body, axis = world.paths[particle], world.bodies[particle], face // 2
    _unlink(world, particle)
    cell = body["cell"][axis] + 2 * (face % 2) - 1
    laps = cell // grid.counts[axis]
    body["cell"][axis] = cell - laps * grid.counts[axis]
    if laps:
        path["origin"][axis] -= laps * grid.period[axis]
        path["changes"] += 1  # others expect to meet another image of it
        body["clearance"] = 0.0  # the walls have no images
    if laps and axis == 1 and setting.is_sheared:
        path["origin"][0] -= laps * setting.shear_offset
        path["velocity"][0] -= laps * setting.shear_rate * grid.period[1]
        along = position_at(path, setting.gravity, now)[0] - grid.low[0]
        behind = math.floor(along / grid.period[0]) * grid.period[0]
        path["origin"][0] -= behind
        body["cell"][0] = min(int((along - behind) / grid.width[0]), grid.counts[0] - 1)
    link(world, particle)
