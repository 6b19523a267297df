"""Carries particle quantities to the gas cells, and gas fields back, through one smooth kernel.

The kernel is separable, with a standard deviation of one diameter along each axis. It is applied
in two stages, so that a particle costs the same on any grid: a triangle at most two cells wide is
integrated over the cells, and diffusion between cells adds the variance that is still missing.
Both stages conserve the total and keep a uniform bed uniform at walls.

Each rank applies both on a patch that holds all that its own particles reach, so a transfer takes
one round of messages, between the patches and the gas's blocks.
"""

import math
from collections.abc import Sequence

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.coupling.patches import NearestOpenCells, SharedGrid
from cfddem.coupling.smoothing import MIXING_REACH, Smoothing, passes_needed
from cfddem.coupling.weighting import Sampler, Weighting, Weights
from cfddem.fluid.windows import Box
from cfddem.ranks import ALONE, Ranks

KERNEL_WIDTH = 1.0  # standard deviation, in diameters
# How far a rank's particles may move out before the patches are laid anew:
_SLACK_IN_DIAMETERS, _SLACK_IN_EXTENTS = 3, 0.1


class Averaging:
    """The kernel on a tensor grid, for particles no larger than `diameter`.

    The edges are the whole grid's, and all cell values those of this rank's block. Every rank must
    make each call. Weights hold until the next are taken.
    """

    def __init__(
        self,
        edges: Sequence[Floats],
        periodic: Sequence[bool],
        open_fraction: Floats,
        diameter: float,
        blocks: Sequence[Box] = (),
        ranks: Ranks = ALONE,
    ) -> None:
        self.grid = grid = SharedGrid(edges, periodic, open_fraction, blocks, ranks)
        self._diameter, variance = diameter, (KERNEL_WIDTH * diameter) ** 2
        # A hair under one cell, so that round-off never makes a triangle reach a fourth.
        self._half_widths = [
            min(math.sqrt(6 * variance), (1 - 1e-9) * axis.widths.max()) for axis in grid.axes
        ]
        missing = [max(0.0, variance - half_width**2 / 6) for half_width in self._half_widths]
        passes = ranks.max(passes_needed(grid.block_and_neighbours(), missing))
        self._smoothing = Smoothing(missing, passes.tolist())
        self._has_walls = ranks.any((grid.open_fraction < 1).any())
        self._nearest_open = NearestOpenCells(grid)
        self._lay_patch(np.empty((0, 3)))

    def weigh(self, position: Floats) -> Weights:
        """The weights of particles at (n, 3) positions.

        One that reaches no open cell counts as lying at the centre of the nearest.
        """
        self._cover(position)
        triangles = self._weighting.triangles(self._unwrapped(position))
        buried = triangles.scale == 0
        if self._has_walls and self.grid.ranks.any(buried.any()):
            moved = self._nearest_open.centres(position[buried])
            if self._cover(np.vstack([position, moved])):
                triangles = self._weighting.triangles(self._unwrapped(position))
            of_moved = self._weighting.triangles(self._unwrapped(moved))
            for values, replacement in zip(triangles, of_moved, strict=True):
                values[buried] = replacement
        return self._weighting.weights(triangles)

    def spread(self, weights: Weights, values: Floats) -> Floats:
        """Cell totals [nx, ny, nz, k] of particle values (n, k). Closed cells get nothing."""
        return self._window.add_to_blocks(self._weighting.spread(weights, values))

    def gather(self, weights: Weights, fields: Floats) -> Floats:
        """Means (n, k) of cell fields [nx, ny, nz, k] at the particles: the adjoint of `spread`."""
        return self.sampler(weights, fields)(slice(None))

    def sampler(self, weights: Weights, fields: Floats) -> Sampler:
        """`gather`, for a batch of particles at a time, until the next transfer either way."""
        return self._weighting.sampler(weights, self._window.fetch(fields))

    def _cover(self, position: Floats) -> bool:
        """Lay the patches anew, and say so, if any rank has a particle outside its bounds.

        All ranks do, since they would only wait for that one, and so all have their slack again.
        """
        inside, is_outside = self._unwrapped(position), False
        for n, (low, high) in self._bounds.items():
            along = inside[:, n]
            is_outside |= along.min(initial=high) < low or along.max(initial=low) > high
        if must_lay := self.grid.ranks.any(is_outside):
            self._lay_patch(position)
        return must_lay

    def _lay_patch(self, position: Floats) -> None:
        self._bounds: dict[int, tuple[float, float]] = {}  # along each axis that it holds in part
        cells = []
        for n, (axis, held) in enumerate(
            zip(self.grid.axes, self.grid.span(position), strict=True)
        ):
            low, high = axis.edge_below(held.start), axis.edge_below(held.stop)
            slack = _SLACK_IN_DIAMETERS * self._diameter + _SLACK_IN_EXTENTS * (high - low)
            core = axis.widened(held, 0, slack)
            beyond = self._smoothing.passes[n] + MIXING_REACH * self._has_walls
            cells.append(reached := axis.widened(core, beyond, self._half_widths[n]))
            if reached != axis.cells:
                low, high = axis.edge_below(core.start), axis.edge_below(core.stop)
                if not axis.periodic:  # nothing lies beyond the grid's own faces
                    low = low if reached.start else -math.inf
                    high = high if reached.stop < len(axis.cells) else math.inf
                self._bounds[n] = low, high
        patch = self.grid.patch(cells)
        self._window = patch.window
        self._weighting = Weighting(patch, self._half_widths, self._smoothing)

    def _unwrapped(self, position: Floats) -> Floats:
        """The periodic images that lie nearest to the patch."""
        cut = [n for n in self._bounds if self.grid.axes[n].periodic]
        position = position.copy() if cut else position
        for n in cut:
            period, middle = self.grid.axes[n].length, sum(self._bounds[n]) / 2
            position[:, n] -= period * np.rint((position[:, n] - middle) / period)
        return position
