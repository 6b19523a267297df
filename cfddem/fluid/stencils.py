"""The pieces that every stencil is made of. They take the direction as an argument."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy import uint64

from cfddem.arithmetic import Floats
from cfddem.fluid.blocks import Blocks, blocks_over
from cfddem.fluid.boundaries import Boundaries
from cfddem.fluid.grid import CENTRE, Grid, Mask, inverse
from cfddem.jit import inlined

Node: TypeAlias = Any  # unsigned, as in `Blocks`

GAP, WIDTH = 0, 3  # the first row of each in `Mesh.inverse_length`
_LIGHTEST = 0.5  # a cut face or cell has at least this share of a whole one's inertia
_ROUND_OFF = 1e-12  # cell widths, being differences of edges, are equal only to about this


class Mesh(NamedTuple):
    """The cut grid as the kernels see it. They read its fields with `local`."""

    strides: np.ndarray  # by kind of node; zero for CENTRE
    counts: np.ndarray  # of the nodes that a sweep along each axis visits
    blocks: Blocks  # hold the open cells and their faces; no stencil from them leaves the arrays
    inverse_length: Floats
    area: Floats  # open
    inverse_volume: Floats  # by kind of node: of the gas whose inertia it carries
    lightness: Floats  # a face's open volume over that; zero where the velocity is prescribed
    linked: Mask  # by kind of node
    whole: Mask  # faces between two cells that no wall cuts


def is_uniform(boundaries: Boundaries) -> bool:
    """Whether every cell is like every other."""
    grid, widths = boundaries.grid, map(np.diff, boundaries.grid.edges)
    is_even = all(np.ptp(along) <= _ROUND_OFF * along[0] for along in widths)
    return is_even and all(grid.periodic) and not len(boundaries.cut.surfaces)


def uniform_mesh(grid: Grid) -> Mesh:
    """Of a grid for which `is_uniform` holds."""
    sides = np.array([np.ptp(edges) for edges in grid.edges]) / grid.whole_shape
    volume = sides.prod()
    rows = (
        np.tile(1 / sides, 2),
        volume / sides,
        [1 / volume] * 4,
        [1.0] * 3,
        [True] * 4,
        [True] * 3,
    )
    return Mesh(
        np.array([*grid.strides, 0], uint64),
        np.array(grid.shape),
        blocks_over(grid.owned[CENTRE]),
        *(uniform(values, grid.size) for values in rows),
    )


def cut_mesh(boundaries: Boundaries) -> Mesh:
    grid, cut, linked = boundaries.grid, boundaries.cut, boundaries.linked
    gaps, widths = [grid.gap(axis) for axis in range(3)], [grid.width(axis) for axis in range(3)]
    volumes = [*(grid.face_area(axis) * gaps[axis] for axis in range(3)), grid.volume()]
    inertia = np.maximum([*cut.aperture, cut.open_fraction], _LIGHTEST)
    uncut = linked[:3] & (cut.aperture == 1)
    whole_cell = np.all([uncut[axis] & grid.above(uncut[axis], axis) for axis in range(3)], axis=0)
    whole_cell = grid.fill_ghosts(whole_cell) & linked[CENTRE]
    is_open = cut.open_fraction > 0
    beside_gas = [grid.owned[axis] & (is_open | grid.below(is_open, axis)) for axis in range(3)]
    return Mesh(
        np.array([*grid.strides, 0], uint64),
        np.add(grid.shape, [grid.partition.is_bounded(axis, upper=True) for axis in range(3)]),
        blocks_over(np.any(beside_gas, axis=0)),
        inverse(np.array(gaps + widths)),
        boundaries.area,
        inverse(inertia * volumes),
        boundaries.free * cut.aperture / inertia[:3],
        linked,
        np.array([whole_cell & grid.below(whole_cell, axis) for axis in range(3)]),
    )


def uniform(values: Sequence[float] | Floats, size: int) -> np.ndarray:
    """A field with one value in each row. It takes no memory, and `local` reads it for nothing."""
    return np.broadcast_to(np.array(values)[:, None], (len(values), size))


@intrinsic
def varies(context: Any, field: Any) -> Any:
    """0 for a `uniform` field, the only kind that is read-only, and 1 otherwise; a constant."""

    def constant(target: Any, *_: Any) -> Any:
        return target.get_constant(types.uint64, int(field.mutable))

    return types.uint64(field), constant


@inlined
def local(field: np.ndarray, row: int, node: Node) -> Any:
    return field[row, node * varies(field)]


@inlined
def nodes_of(blocks: Blocks, block: int) -> range:
    return range(blocks[block, 0], blocks[block, 1])


class Link(NamedTuple):
    """What joins a node to its neighbour one step down an axis."""

    kind: int
    step: Node
    length_row: int  # of 1 / its length, which is found `back` before the node
    extent_row: int  # of 1 / the node's own extent along the axis
    back: Node
    along: Node  # the link lies between the cell `back` before the node and those these ...
    across: Node  # ... further steps down


@inlined
def link_of(strides: np.ndarray, kind: int, axis: int) -> Link:
    """A face's link along its own axis crosses a cell; any other crosses an edge or a face."""
    step, none = strides[axis], uint64(0)
    if kind == axis:
        return Link(kind, step, WIDTH + axis, GAP + axis, step, none, none)
    return Link(kind, step, GAP + axis, WIDTH + axis, none, step, strides[kind])


@inlined
def inverse_length(mesh: Mesh, link: Link, node: Node) -> float:
    return local(mesh.inverse_length, link.length_row, node - link.back)


@inlined
def is_intact(mesh: Mesh, link: Link, node: Node) -> float:
    """1, or 0 for a link that a wall cuts."""
    below = local(mesh.linked, link.kind, node - link.step)
    return 1.0 * (local(mesh.linked, link.kind, node) & below)


@inlined
def slope(mesh: Mesh, link: Link, values: Floats, node: Node) -> float:
    return (values[node] - values[node - link.step]) * inverse_length(mesh, link, node)


@inlined
def intact_slope(mesh: Mesh, link: Link, values: Floats, node: Node) -> float:
    return is_intact(mesh, link, node) * slope(mesh, link, values, node)


@inlined
def on_link(link: Link, cells: Floats, node: Node) -> float:
    """The mean of a cell field over the cells that touch the link."""
    near, far = node - link.back, node - link.back - link.along
    return 0.25 * (cells[near] + cells[near - link.across] + cells[far] + cells[far - link.across])
