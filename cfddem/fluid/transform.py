"""The direct pressure solve for conductances that vary along one axis at most.

Sine, cosine or Fourier transforms diagonalise the other two axes, and leave one tridiagonal
system across the layers for each pair of wavenumbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from cfddem.errors import RunError
from cfddem.fluid.blocks import share_out
from cfddem.fluid.layering import Layering
from cfddem.jit import kernel

# By whether the (low, high) end is an outlet: the transform, its inverse, their type, and the
# lowest mode's number of half waves.
_REAL_TRANSFORMS = {
    (False, False): (fft.dct, fft.idct, 2, 0.0),
    (False, True): (fft.dct, fft.idct, 4, 0.5),
    (True, False): (fft.dst, fft.idst, 4, 0.5),
    (True, True): (fft.dst, fft.idst, 2, 1.0),
}
_SLAB = 16_384  # cells that are transformed together, while they are in the cache
_ROUND_OFF = 1e-12  # cell widths, being differences of edges, are equal only to about this


@dataclass(frozen=True)
class _UniformAxis:
    """An axis along which the conductance is constant within each layer."""

    cells: int
    periodic: bool
    outlets: tuple[bool, bool]

    def face_factors(self) -> np.ndarray:
        """Each face's conductance over an inner face's. An outlet is half a cell away."""
        factors = np.ones(self.cells + 1)
        if not self.periodic:
            factors[[0, -1]] = 2.0 * np.array(self.outlets)
        return factors

    def eigenvalues(self) -> np.ndarray:
        """Of the second difference, in the order of the transform's modes."""
        mode = np.arange(self.cells)
        half_waves = 2 * mode if self.periodic else mode + _REAL_TRANSFORMS[self.outlets][3]
        return (2 * np.sin(0.5 * np.pi * half_waves / self.cells)) ** 2


class Transform:
    """The exact inverse of a layered operator, modelled on one column of the given conductances.

    `contrast` is the largest ratio of given to modelled conductance over the smallest, which
    bounds the condition number when this preconditions the given operator. It is infinite past
    `contrast_limit`, and where the two differ in which faces are closed.
    """

    def __init__(
        self, conductance: Sequence[np.ndarray], layering: Layering, contrast_limit: float
    ) -> None:
        self._layering, self._wraps = layering, layering.periodic[0]
        across, *within = layering.sample(conductance)
        self._links = across[:, 0].copy()
        self._axes: list[_UniformAxis] = []
        self._profiles: list[np.ndarray] = []
        for n, faces in enumerate(within, start=1):
            self._add_uniform_axis(faces[:-1], layering.cells[n], layering.periodic[n])
        self.contrast = self._measure_contrast(conductance, contrast_limit)

    @property
    def exact(self) -> bool:
        """Whether the given conductances are layered, to round-off."""
        return self.contrast <= 1 + _ROUND_OFF

    def solve(self, source: np.ndarray, pressure: np.ndarray) -> None:
        """Write the pressure for a source. In a sealed box, the means of both are taken off."""
        with self._layering.in_slabs(source, pressure) as (source, pressure):
            layers = max(1, _SLAB // source[0].size)
            slabs = [slice(first, first + layers) for first in range(0, len(source), layers)]
            share_out(self._to_modes, slabs, source, self._modes, least=2)
            with self._layering.in_bundles(self._modes.view(np.float64)) as modes:
                self._solve_bundle(modes)
            share_out(self._from_modes, slabs, pressure, least=2)

    def _solve_bundle(self, modes: np.ndarray) -> None:
        ranks, sealed = self._layering.partition.ranks, self._sealed()
        lowest = modes[:, 0, 0]  # in a sealed box and on the first rank, each layer's sum
        if ranks.any(not np.isfinite(lowest).all()):
            raise RunError("the pressure equation's source is not finite")
        lowest -= (sealed and ranks.is_first) * lowest.mean()
        system = self._links, self._wraps, tuple(self._profiles), self._eigenvalues, sealed
        rows = np.arange(modes.shape[1])
        share_out(_solve_layers, rows, modes, *system, least=1 + 2 * _SLAB // modes[:, 0].size)
        lowest -= (sealed and ranks.is_first) * lowest.mean()

    @cached_property
    def _modes(self) -> np.ndarray:
        return np.empty(self._layering.slab_modes, complex if self._wrapped else float)

    @cached_property
    def _eigenvalues(self) -> tuple[np.ndarray, np.ndarray]:
        """Of this rank's bundle."""
        first, second = (axis.eigenvalues() for axis in self._axes)
        _, rows, columns = self._layering.bundle
        return first[rows], np.repeat(second, 2 if self._wrapped else 1)[columns]

    @property
    def _wrapped(self) -> list[int]:
        return self._layering.wrapped

    @property
    def _bounded(self) -> list[tuple[int, tuple[Any, ...]]]:
        numbered = enumerate(self._axes, start=1)
        return [(n, _REAL_TRANSFORMS[axis.outlets]) for n, axis in numbered if not axis.periodic]

    def _to_modes(self, slabs: list[slice], source: np.ndarray, modes: np.ndarray) -> None:
        for slab in slabs:
            field = source[slab]
            for n, (forward, _, kind, _) in self._bounded:
                field = forward(field, kind, axis=n)
            modes[slab] = fft.rfftn(field, axes=self._wrapped) if self._wrapped else field

    def _from_modes(self, slabs: list[slice], pressure: np.ndarray) -> None:
        lengths = [pressure.shape[n] for n in self._wrapped]
        for slab in slabs:
            field = self._modes[slab]
            if lengths:
                field = fft.irfftn(field, lengths, axes=self._wrapped, overwrite_x=True)
            for n, (_, inverse, kind, _) in self._bounded:
                field = inverse(field, kind, axis=n, overwrite_x=True)
            pressure[slab] = field

    def _add_uniform_axis(self, faces: np.ndarray, cells: int, periodic: bool) -> None:
        """Model an axis on its first, second and last face in each layer."""
        outlets = (bool(faces[0, 0] > 0) and not periodic, bool(faces[0, -1] > 0) and not periodic)
        axis = _UniformAxis(cells, periodic, outlets)
        factors = axis.face_factors()
        face = int(factors.argmax())
        self._axes.append(axis)
        self._profiles.append(faces[:, min(face, 2)] / max(factors[face], 1.0))

    def _sealed(self) -> bool:
        open_ended = not self._wraps and self._links[[0, -1]].any()
        return not (open_ended or any(any(axis.outlets) for axis in self._axes))

    def _measure_contrast(self, conductance: Sequence[np.ndarray], limit: float) -> float:
        first, second = (np.ones(axis.cells) for axis in self._axes)
        models = (
            (self._links, first, second),
            (self._profiles[0], self._axes[0].face_factors(), second),
            (self._profiles[1], first, self._axes[1].face_factors()),
        )
        # A closed face inside the model would split the box into regions.
        inner = [self._links[1:-1]] + [
            profile
            for profile, axis in zip(self._profiles, self._axes, strict=True)
            if axis.cells > 1 or any(axis.outlets)
        ]
        if not all((faces > 0).all() for faces in inner):
            return np.inf
        order, partition = self._layering.order, self._layering.partition
        lowest = highest = 1.0
        for axis, model in zip(order, models, strict=True):
            factors = tuple(model[order.index(n)][partition.block[n].start :] for n in range(3))
            lowest, highest = _widen_ratios(conductance[axis], factors, lowest, highest, limit)
        lowest, highest = np.abs(partition.ranks.max(np.array([-lowest, highest]))).tolist()
        return highest / lowest if highest <= limit * lowest else np.inf


def closest_transform(
    conductance: Sequence[np.ndarray], layerings: Sequence[Layering], contrast_limit: float
) -> Transform | None:
    """The best for these layerings, or None if all are past the limit."""
    best = None
    inner = (np.moveaxis(faces, axis, 0)[1:-1] for axis, faces in enumerate(conductance))
    if not layerings or layerings[0].partition.ranks.any(not all(faces.all() for faces in inner)):
        return None  # a closed face inside the box
    conductance = [np.ascontiguousarray(faces) for faces in conductance]
    for layering in layerings:
        candidate = Transform(conductance, layering, contrast_limit)
        if candidate.exact:
            return candidate
        if candidate.contrast < contrast_limit:
            best, contrast_limit = candidate, candidate.contrast
    return best


@kernel
def _widen_ratios(
    faces: np.ndarray, factors: tuple[np.ndarray, ...], lowest: float, highest: float, limit: float
) -> tuple[float, float]:
    """Widen [lowest, highest] to hold faces / (outer product of factors); stop past the limit."""
    along_x, along_y, along_z = factors
    for i in range(faces.shape[0]):
        for j in range(faces.shape[1]):
            if not highest <= limit * lowest:
                return lowest, highest
            scale = along_x[i] * along_y[j]
            for k in range(faces.shape[2]):
                given, model = faces[i, j, k], scale * along_z[k]
                if not lowest * model <= given <= highest * model:
                    if not (given > 0 and model > 0):
                        return lowest, np.inf
                    lowest, highest = min(lowest, given / model), max(highest, given / model)
    return lowest, highest


@kernel
def _solve_layers(
    rows: np.ndarray,
    modes: np.ndarray,
    links: np.ndarray,
    wraps: bool,
    profiles: tuple[np.ndarray, ...],
    eigenvalues: tuple[np.ndarray, ...],
    sealed: bool,
) -> None:
    """Solve each mode's tridiagonal system along the first axis, cyclic if `wraps`, in place.

    Every layer is first written as `offset + share * (the last layer's value)`, by Thomas's
    algorithm; the last layer's own equation then gives that value. Scratch row n + 1 holds
    layer n, and row 0 what lies before the first layer.
    """
    layers, _, columns = modes.shape
    last, wrap = layers - 1, 1.0 if wraps else 0.0
    offset = np.zeros((layers + 1, columns))
    share = np.zeros((layers + 1, columns))
    upper = np.zeros((layers + 1, columns))
    second = eigenvalues[1]
    for m in range(columns):
        share[0, m], share[layers, m] = wrap, 1.0
    for row in rows:
        for n in range(last):
            below, above, profile = links[n], links[n + 1], profiles[1][n]
            diagonal = below + above + profiles[0][n] * eigenvalues[0][row]
            for m in range(columns):
                inverse = 1.0 / (diagonal + profile * second[m] - below * upper[n, m])
                upper[n + 1, m] = above * inverse
                share[n + 1, m] = below * share[n, m] * inverse
                offset[n + 1, m] = (modes[n, row, m] + below * offset[n, m]) * inverse
        for n in range(last, 0, -1):
            for m in range(columns):
                offset[n, m] += upper[n, m] * offset[n + 1, m]
                share[n, m] += upper[n, m] * share[n + 1, m]
        for m in range(columns):
            within = profiles[0][last] * eigenvalues[0][row] + profiles[1][last] * second[m]
            below, above = links[last], links[layers]
            pivot = within + below * (1 - share[last, m]) + above * (1 - wrap * share[1, m])
            total = modes[last, row, m] + below * offset[last, m] + wrap * above * offset[1, m]
            modes[last, row, m] = 0.0 if sealed and within == 0 else total / pivot
        for n in range(last):
            for m in range(columns):
                modes[n, row, m] = offset[n + 1, m] + share[n + 1, m] * modes[last, row, m]
