"""Conservative smoothing of cell totals, as sparse matrices built from swaps between neighbours.

Nothing crosses a wall, which makes a wall a mirror: a uniform concentration stays uniform.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfddem.coupling.patches import Patch

MIXING_REACH = 3  # cells, whose open fractions decide what a cell trades beside a wall


class Smoothing(NamedTuple):
    """Along each axis, and the same on every patch of a grid."""

    variances: Sequence[float]  # to add
    passes: Sequence[int]


def passes_needed(patch: Patch, variances: Sequence[float]) -> np.ndarray:
    """Along each axis. No cell then gives away more than half in one, so no wave changes sign."""
    volume = _cell_volumes(patch) * patch.open_fraction.ravel()
    leaving = (_share_leaving(*swaps, volume).max() for swaps in _swaps(patch, variances))
    return np.array([math.ceil(2 * share) for share in leaving])


def smoothing_passes(patch: Patch, smoothing: Smoothing) -> list[sparse.csr_array]:
    """Matrices that, applied in turn to flat cell totals, add the variances."""
    fraction = patch.open_fraction.ravel()
    volume = _cell_volumes(patch) * fraction
    schedule, neighbours = [], []
    axes = zip(_swaps(patch, smoothing.variances), smoothing.passes, strict=True)
    for (low, high, exchange), count in axes:
        neighbours.append((low, high))
        if count:
            matrix = _exchange_matrix(low, high, exchange / count, volume)
            schedule += [((turn + 0.5) / count, matrix) for turn in range(count)]

    # The axes take turns, or a slanted wall would trap what one of them had pushed against it.
    passes = [matrix for _, matrix in sorted(schedule, key=lambda entry: entry[0])]
    low, high = np.concatenate(neighbours, axis=1)
    mixing = _wall_mixing(low, high, fraction, volume)
    return [*passes[:-1], mixing @ passes[-1]] if passes else [mixing]


def _cell_volumes(patch: Patch) -> np.ndarray:
    x, y, z = np.ix_(*patch.widths)
    return (x * y * z).ravel()


def _swaps(
    patch: Patch, variances: Sequence[float]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each axis, the cells below and above each face, and the volume that they swap in all."""
    fraction, cell_volume = patch.open_fraction.ravel(), _cell_volumes(patch)
    cell = np.arange(fraction.size, dtype=np.int32).reshape(patch.open_fraction.shape)
    for axis, widths in enumerate(np.ix_(*patch.widths)):
        here, width = np.moveaxis(cell, axis, 0), np.broadcast_to(widths, cell.shape).ravel()
        faces = slice(0 if patch.periodic[axis] and len(here) > 1 else 1, None)
        low, high = np.roll(here, 1, axis=0)[faces].ravel(), here[faces].ravel()
        # The smaller open fraction stands for the face's, so a sliver is as stable as a whole cell.
        area = np.minimum(fraction[low], fraction[high]) * cell_volume[low] / width[low]
        yield low, high, variances[axis] * area / (width[low] + width[high])


def _wall_mixing(
    low: np.ndarray, high: np.ndarray, fraction: np.ndarray, volume: np.ndarray
) -> sparse.csr_array:
    """Each cut cell trades with its more open neighbours a share equal to its closed fraction.

    A sliver so takes on its neighbours' concentration, whatever was put into it.
    """
    cut = np.where(fraction[low] < fraction[high], low, high)
    other = low + high - cut
    trades = (fraction[cut] > 0) & (fraction[cut] < fraction[other])
    cut, other = cut[trades], other[trades]
    lead = fraction[other] - fraction[cut]
    exchange = volume[cut] * (1 - fraction[cut]) * lead / np.bincount(cut, lead)[cut]
    overdrawn = np.maximum(1, _share_leaving(cut, other, exchange, volume))
    return _exchange_matrix(
        cut, other, exchange / np.maximum(overdrawn[cut], overdrawn[other]), volume
    )


def _share_leaving(
    low: np.ndarray, high: np.ndarray, exchange: np.ndarray, volume: np.ndarray
) -> np.ndarray:
    """The share of each cell's content that these exchanged volumes carry away."""
    leaving = np.bincount(low, exchange, len(volume)) + np.bincount(high, exchange, len(volume))
    return leaving / np.where(volume > 0, volume, 1)


def _exchange_matrix(
    low: np.ndarray, high: np.ndarray, exchange: np.ndarray, volume: np.ndarray
) -> sparse.csr_array:
    """Pairs of cells swap equal volumes: totals are kept, and so is a uniform concentration."""
    staying = np.where(volume > 0, 1 - _share_leaving(low, high, exchange, volume), 0)
    low, high, exchange = (array[exchange > 0] for array in (low, high, exchange))
    giver, taker = np.concatenate([low, high]), np.concatenate([high, low])
    moved = sparse.csr_array(
        (np.tile(exchange, 2) / volume[giver], (taker, giver)), shape=(len(volume),) * 2
    )
    return moved + sparse.diags_array(np.maximum(staying, 0))
