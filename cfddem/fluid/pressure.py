"""The pressure equation: the choice of method, and conjugate gradients around it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.errors import RunError
from cfddem.fluid.aggregation import Aggregation, Level
from cfddem.fluid.blocks import BLOCK, Blocks, share_out
from cfddem.fluid.layering import Layering
from cfddem.fluid.multigrid import Multigrid, Network
from cfddem.fluid.partition import Partition
from cfddem.fluid.stencils import nodes_of
from cfddem.fluid.transform import Transform, closest_transform
from cfddem.jit import unaliased
from cfddem.ranks import ALONE, Ranks

_TRANSFORM_CONTRAST = 2.0  # up to here the transform is the cheaper preconditioner
_PATIENCE = 8  # iterations for a decade of residual, past which algebraic multigrid is cheaper
_SET_UP_COST = 60  # of an algebraic hierarchy, in its own iterations
_ITERATION_LIMIT = 500
_ROUND_OFF = float(np.finfo(np.float64).eps)
_CONDUCTANCE_NAMES = ("conductance_x", "conductance_y", "conductance_z")

Preconditioner = Callable[[Floats], Floats]


class PressureSolver:
    """Solves `sum over a cell's faces of conductance * (p_cell - p_beyond) = source`.

    On a periodic axis the first and last faces are the same link; on any other, a boundary face
    that conducts leads to p = 0. A connected region without such an outlet has its mean source
    removed and a mean pressure of zero, and a cell with no link gets zero.

    Arrays are those of this rank's block. All ranks solve together, and fail together.
    """

    def __init__(
        self,
        shape: Sequence[int],
        periodic: Sequence[bool],
        tolerance: float,
        spacing: Sequence[float] = (1.0, 1.0, 1.0),
        ranks: Ranks = ALONE,
    ) -> None:
        """`shape` is the whole's. `spacing`, the cells' mean sides, only guides the coarsening."""
        self.partition, self._ranks = Partition(shape, periodic, ranks), ranks
        self.shape = self.partition.shape
        layerings = (Layering(self.partition, axis) for axis in range(3))
        self._layerings = [layering for layering in layerings if layering.suits_the_ranks]
        self.tolerance, self._spacing = tolerance, spacing
        self.iterations = 0  # of the latest solve; none for a direct one
        self._transform: Transform | None = None
        self._open_faces: np.ndarray | None = None
        self._multigrid: Multigrid | None = None
        self._fresh_rate = 0.0  # iterations for a decade of residual when the hierarchy was new
        self._wasted_iterations = 0.0  # beyond that rate, since then

    def set_conductance(self, conductance: Sequence[Floats]) -> None:
        """Three face arrays, each one longer along its own axis, for the solves that follow."""
        self._transform = closest_transform(conductance, self._layerings, _TRANSFORM_CONTRAST)
        if self._transform and self._transform.exact:
            return
        level = self._level
        for axis, faces in enumerate(conductance):
            if not level.wraps_on_itself(axis):
                level.faces(axis)[...] = faces
        if self._ranks.any(not 0 <= level.conductance.min() <= level.conductance.max() < math.inf):
            raise RunError("the pressure equation has a negative or non-finite conductance")
        open_faces = level.conductance > 0
        if self._open_faces is None or self._ranks.any((open_faces != self._open_faces).any()):
            self._open_faces, self._network = open_faces, self._network_of(self._faces())
            level.open(self._network.is_linked)
            self._aggregation = Aggregation(level, self._spacing)
            self._fields = np.zeros((4, level.size))
        if not self._transform:
            self._aggregation.follow()

    def solve(self, source: Floats, pressure: Floats) -> None:
        """Replace the guess in `pressure`, leaving at most `tolerance` of the source's norm."""
        self.iterations = 0
        if self._transform and self._transform.exact:
            self._transform.solve(source, pressure)
            return
        level, iterate = self._level, self._fields[0]
        np.multiply(pressure, self._network.is_linked, out=level.real(iterate))
        if self._transform:
            self._converge(source, self._by_transform)
        else:
            self._solve_by_multigrid(source)
        self._network.remove_sealed_means(iterate)
        pressure[...] = level.real(iterate)

    def state(self) -> dict[str, np.ndarray]:
        """The conductances that the hierarchy was built from, and the counts that renew it.

        A hierarchy suits only its own block, so several ranks neither store nor restore one.
        """
        if self._multigrid is None or not self._ranks.is_alone:
            return {}
        return {
            **dict(zip(_CONDUCTANCE_NAMES, self._multigrid.network.conductance, strict=True)),
            "fresh_rate": np.array(self._fresh_rate),
            "wasted_iterations": np.array(self._wasted_iterations),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue, bit for bit, from what `state` returned."""
        self._multigrid, self._fresh_rate, self._wasted_iterations = None, 0.0, 0.0
        if "fresh_rate" in state and self._ranks.is_alone:
            self._multigrid = Multigrid(self._network_of([state[n] for n in _CONDUCTANCE_NAMES]))
            self._fresh_rate = float(state["fresh_rate"])
            self._wasted_iterations = float(state["wasted_iterations"])

    @cached_property
    def _level(self) -> Level:
        return Level(self.partition)

    def _faces(self) -> list[Floats]:
        return [self._level.faces(axis) for axis in range(3)]

    def _network_of(self, conductance: Sequence[Floats]) -> Network:
        return Network(conductance, self.partition, self._level.real(np.arange(self._level.size)))

    def _by_transform(self, residual: Floats) -> Floats:
        assert self._transform
        level = self._level
        self._transform.solve(level.real(residual), level.real(level.value))
        return level.value

    def _by_hierarchy(self, multigrid: Multigrid, residual: Floats) -> Floats:
        """A block's hierarchy sees nothing past the cuts, so a geometric cycle goes between two."""
        correction = multigrid.apply(residual)
        if not self._ranks.is_alone:
            left = np.zeros_like(residual)
            for stage in self._aggregation.apply, multigrid.apply:
                self._level.outflow(correction, left)
                correction += stage(np.subtract(residual, left, out=left))
        return correction

    def _solve_by_multigrid(self, source: Floats) -> None:
        """Geometric if that is quick; else algebraic, kept until its age has cost a new set-up."""
        kept, self._multigrid = self._multigrid, None
        if kept and self._wasted_iterations < _SET_UP_COST and kept.network.is_like(self._network):
            decades, converged = self._iterate(
                source, partial(self._by_hierarchy, kept), _SET_UP_COST
            )
            if converged:
                excess = self.iterations - self._fresh_rate * decades
                self._wasted_iterations = max(0.0, self._wasted_iterations + excess)
                self._multigrid = kept
                return

        patience = math.ceil(_PATIENCE * max(1.0, -math.log10(self.tolerance)))
        if self._iterate(source, self._aggregation.apply, min(patience, _ITERATION_LIMIT))[1]:
            return
        self._multigrid, spent = Multigrid(self._network_of(self._faces())), self.iterations
        decades = self._converge(source, partial(self._by_hierarchy, self._multigrid))
        self._fresh_rate = (self.iterations - spent) / decades if decades > 0 else 0.0
        self._wasted_iterations = 0.0

    def _converge(self, source: Floats, precondition: Preconditioner) -> float:
        """Iterate to the tolerance or fail; returns the decades by which the residual fell."""
        decades, converged = self._iterate(source, precondition, _ITERATION_LIMIT)
        if not converged:
            raise RunError(
                f"the pressure did not converge to {self.tolerance:g} of its source "
                f"in {self.iterations} iterations"
            )
        return decades

    def _iterate(
        self, source: Floats, precondition: Preconditioner, limit: int
    ) -> tuple[float, bool]:
        """Improve the iterate by at most `limit` steps of conjugate gradients.

        Returns the decades by which the residual fell, and whether it met the tolerance.
        """
        level, (pressure, residual, direction, outflow) = self._level, self._fields
        blocks, columns = level.blocks, np.empty(BLOCK)

        def dot(first: Floats, second: Floats) -> float:
            return self._ranks.sum(_dot(blocks, first, second, columns))

        def update(keep: float, field: Floats, add: float, other: Floats) -> None:
            share_out(combine, blocks, keep, field, add, other)

        np.multiply(source, self._network.is_linked, out=level.real(residual))
        if not math.isfinite(whole_square := dot(residual, residual)):
            raise RunError("the pressure equation's source is not finite")
        for _ in range(2):  # the second pass takes off the round-off of a large mean
            self._network.remove_sealed_means(residual)
        target = max(self.tolerance**2 * dot(residual, residual), _ROUND_OFF**2 * whole_square)

        # Start from the best multiple of the guess, which is never worse than starting from zero.
        level.outflow(pressure, outflow)
        energy = dot(pressure, outflow)
        scale = dot(pressure, residual) / energy if energy > 0 else 0.0
        pressure *= scale
        update(1.0, residual, -scale, outflow)
        first_square = square = dot(residual, residual)

        alignment = math.inf  # so that the first direction keeps nothing of an earlier one
        for _ in range(limit):
            if not square > target:
                break
            correction = precondition(residual)
            previous, alignment = alignment, dot(residual, correction)
            update(alignment / previous, direction, 1.0, correction)
            level.outflow(direction, outflow)
            energy = dot(direction, outflow)
            if not (energy > 0 and alignment > 0):
                break
            update(1.0, pressure, alignment / energy, direction)
            update(1.0, residual, -alignment / energy, outflow)
            square = dot(residual, residual)
            self.iterations += 1
        decades = 0.5 * math.log10(first_square / square) if square > 0 else 0.0
        return decades, square <= target


@unaliased
def _dot(blocks: Blocks, first: Floats, second: Floats, columns: Floats) -> float:
    """Summed in a fixed order, which a threaded BLAS does not promise; by columns, to vectorise."""
    for column in range(BLOCK):
        columns[column] = 0.0
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            columns[cell - blocks[block, 0]] += first[cell] * second[cell]
    total = 0.0
    for column in range(BLOCK):
        total += columns[column]
    return total


@unaliased
def combine(blocks: Blocks, keep: float, field: Floats, add: float, other: Floats) -> None:
    """field = keep * field + add * other, in one pass."""
    for block in range(len(blocks)):
        for cell in nodes_of(blocks, block):
            field[cell] = keep * field[cell] + add * other[cell]
