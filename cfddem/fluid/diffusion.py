"""Implicit diffusion by approximate factorisation: one tridiagonal sweep along each axis.

Along an axis that is cut among ranks, each solves its own stretch of a line in terms of the two
values just beyond it. The stretches' ends then settle those, so the result is that of one sweep.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy import uint64

from cfddem.arithmetic import Floats
from cfddem.fluid.blocks import share_out
from cfddem.fluid.grid import Grid
from cfddem.fluid.partition import layer
from cfddem.fluid.stencils import Link, Mesh, Node, inverse_length, is_intact, link_of, on_link
from cfddem.jit import inlined, kernel

# The sweeps only stabilise an explicit estimate, so their weight does not affect the order. Twice
# the viscosity covers the normal stress, and an eddy viscosity that grows with the strain.
_WEIGHT = 2.0
_FEW_NODES = 10_000  # too few to give each field's sweep a thread


def diffuse(
    grid: Grid,
    mesh: Mesh,
    kinds: Sequence[int],
    axes: Sequence[int],
    viscosity: Floats,
    mobility: Floats,
    change: Floats,
) -> None:
    """Sweep along each axis. `mobility` and `change` have a row for each of these kinds of node."""

    def sweep_rows(rows: range, axis: int, reach: Floats) -> None:
        for row in rows:
            _sweep(mesh, kinds[row], axis, viscosity, mobility[row], change[row], reach[row])

    count = len(kinds)
    for axis in axes:
        is_cut = bool(grid.partition.others_along(axis))
        reach = np.zeros((count, 2, grid.size * is_cut))
        share_out(sweep_rows, range(count), axis, reach, least=1 if grid.size > _FEW_NODES else 3)
        if is_cut:
            terms = [grid.box(term) for term in (change, reach[:, 0], reach[:, 1])]
            ends = [layer(axis, slice(at, at + 1)) for at in (1, mesh.counts[axis])]
            beyond = _beyond(grid, axis, np.array([[term[at] for term in terms] for at in ends]))
            terms[0] += terms[1] * beyond[0] + terms[2] * beyond[1]


def _beyond(grid: Grid, axis: int, own: Floats) -> Floats:
    """The values before and after this rank's stretches.

    A stretch is [first or last value, 3, ...]: a constant, and the weights of the values before
    and after it. The other ranks' make one stretch, which closes a ring with this rank's. Where the
    line is not periodic, the ring has a link of no weight.
    """
    others = [(rank, np.empty_like(own)) for rank in grid.partition.others_along(axis)]
    grid.ranks.swap([(rank, own) for rank, _ in others], others)
    rest = functools.reduce(_joined, (stretch for _, stretch in others))
    # The rest's last value is the one before this stretch, and its first the one after.
    before, after = (_with(end, own[1], own[0]) for end in rest[::-1])
    determinant = (1 - before[1]) * (1 - after[2]) - before[2] * after[1]
    first = before[0] * (1 - after[2]) + before[2] * after[0]
    return np.array([first, after[0] * (1 - before[1]) + after[1] * before[0]]) / determinant


def _joined(lower: Floats, upper: Floats) -> Floats:
    """Two stretches as one."""
    zero, one = np.zeros_like(lower[0, 0]), np.ones_like(lower[0, 0])
    before, after = np.array([zero, one, zero]), np.array([zero, zero, one])
    lower_last = _with(lower[1], before, upper[0] * np.array([one, zero, one]))
    lower_last /= 1 - lower[1, 2] * upper[0, 1]
    upper_first = _with(upper[0], lower_last, after)
    return np.array([_with(lower[0], before, upper_first), _with(upper[1], lower_last, after)])


def _with(end: Floats, before: Floats, after: Floats) -> Floats:
    """An end's three terms, when the values before and after it are themselves three terms."""
    terms = end[1] * before + end[2] * after
    terms[0] += end[0]
    return terms


@inlined
def _conductance(mesh: Mesh, link: Link, viscosity: Floats, node: Node) -> float:
    intact = is_intact(mesh, link, node)
    return _WEIGHT * intact * on_link(link, viscosity, node) * inverse_length(mesh, link, node)


@kernel
def _sweep(
    mesh: Mesh,
    kind: int,
    axis: int,
    viscosity: Floats,
    mobility: Floats,
    change: Floats,
    reach: Floats,
) -> None:
    """Replace `change` by the x that solves x - mobility d/ds(viscosity dx/ds) = change.

    Thomas's algorithm with each line's last unknown carried as a parameter, so that it serves
    periodic lines too. The lines of a plane advance together, which hides the divisions' latency.

    Unless `reach` is empty the lines go on in other blocks. Then x is `change`, plus `reach[0]`
    times the value before the line, plus `reach[1]` times that after it.
    """
    link = link_of(mesh.strides, kind, axis)
    slow, fast = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
    last, lines = mesh.counts[axis] - 1, mesh.counts[fast]
    step, line_step = np.int64(link.step), np.int64(mesh.strides[fast])
    # Row m + 1 holds x[m] = known + of_next * x[m + 1] + of_last * x[last]; row 0 is x[last].
    known, of_next = np.zeros((last + 2, lines)), np.zeros((last + 2, lines))
    of_last, lower = np.zeros((last + 2, lines)), np.zeros(lines)
    for plane in range(mesh.counts[slow]):
        origin = step + line_step + (plane + 1) * np.int64(mesh.strides[slow])
        for line in range(lines):
            of_last[0, line] = 1.0
            lower[line] = _conductance(mesh, link, viscosity, uint64(origin + line * line_step))
        for m in range(last + 1):
            for line in range(lines):
                node = uint64(origin + m * step + line * line_step)
                scale = mobility[node] * mesh.inverse_length[link.extent_row, node]
                upper = _conductance(mesh, link, viscosity, node + link.step)
                down, up = scale * lower[line], scale * upper
                pivot = 1.0 / (1.0 + down + up - down * of_next[m, line])
                known[m + 1, line] = (change[node] + down * known[m, line]) * pivot
                of_next[m + 1, line] = up * pivot
                of_last[m + 1, line] = down * of_last[m, line] * pivot
                lower[line] = upper
        if reach.size:  # row 0 is the value before the line
            for m in range(last, -1, -1):
                for line in range(lines):
                    node = uint64(origin + m * step + line * line_step)
                    weight, is_last = of_next[m + 1, line], m == last
                    after = node + link.step
                    change[node] = known[m + 1, line] + weight * (0.0 if is_last else change[after])
                    reach[0, node] = of_last[m + 1, line] + weight * reach[0, after]
                    reach[1, node] = weight * (1.0 if is_last else reach[1, after])
            continue
        # Back-substitution leaves every x[m] before the last as known + of_last * x[last].
        for line in range(lines):
            of_last[last, line] += of_next[last, line]
        for m in range(last - 1, 0, -1):
            for line in range(lines):
                known[m, line] += of_next[m, line] * known[m + 1, line]
                of_last[m, line] += of_next[m, line] * of_last[m + 1, line]
        for line in range(lines):
            wrap = of_next[last + 1, line]  # the last node's next is the first
            remainder = 1.0 - of_last[last + 1, line] - wrap * of_last[1, line]
            lower[line] = (known[last + 1, line] + wrap * known[1, line]) / remainder
            known[last + 1, line], of_last[last + 1, line] = 0.0, 1.0
        for m in range(last + 1):
            for line in range(lines):
                node = uint64(origin + m * step + line * line_step)
                change[node] = known[m + 1, line] + of_last[m + 1, line] * lower[line]
