"""Which rank a place belongs to: recursive bisection by load (Berger and Bokhari, 1987).

The ranks from `low` to before `high` share a box. One plane parts it between those before
`middle = (low + high) // 2` and the rest, so `middle` names that plane.
"""

from typing import NamedTuple, Self

import numpy as np

from cfddem.arithmetic import Floats, Wholes
from cfddem.geometry.box import Box
from cfddem.jit import kernel
from cfddem.ranks import Ranks

_BINS, _REFINEMENTS = 64, 3  # a plane is placed to within 1 / 64³ of the box


class Bisection(NamedTuple):
    """By the name of each plane. Entry 0 is unused."""

    axis: Wholes
    level: Floats

    @classmethod
    def balancing(cls, points: Floats, load: Floats, box: Box, ranks: Ranks) -> Self:
        """Each plane cuts the axis along which its load is spread most widely."""
        planes = cls(np.zeros(ranks.count, np.int64), np.zeros(ranks.count))
        # Between Lees-Edwards faces, a particle's neighbours may be anywhere along x.
        may_cut = box.free_axes & [box.domain.shear_rate is None, True, True]
        groups, depth = [(0, ranks.count)], 0
        while groups := [(low, high) for low, high in groups if high - low > 1]:
            low, high = np.transpose(groups)
            middle, first_rank = (
                (low + high) // 2,
                _descend(points, planes.axis, planes.level, depth),
            )
            group = np.searchsorted(low, first_rank, side="right") - 1
            is_cut = (group >= 0) & (first_rank < high[group])
            group, places, weights = group[is_cut], points[is_cut, :3], load[is_cut]
            spread = _variances(places - box.low, weights, group, len(groups), ranks)
            planes.axis[middle] = axis = np.where(may_cut, spread, -1.0).argmax(axis=1)
            along = np.take_along_axis(places, axis[group, None], axis=1)[:, 0]
            bounds, share = (box.low[axis], box.size[axis]), (middle - low) / (high - low)
            planes.level[middle] = _quantiles(along, weights, group, share, *bounds, ranks)
            groups = sorted([*zip(low, middle, strict=True), *zip(middle, high, strict=True)])
            depth += 1
        return planes

    def owners(self, points: Floats) -> Wholes:
        return _descend(points, self.axis, self.level, len(self.axis))

    def centre(self, rank: int, box: Box) -> Floats:
        """Of that rank's part of the box."""
        corners, low, high = np.array([box.low, box.high]), 0, len(self.axis)
        while high - low > 1:
            middle = (low + high) // 2
            corners[int(rank < middle), self.axis[middle]] = self.level[middle]
            low, high = (low, middle) if rank < middle else (middle, high)
        return corners.mean(axis=0)


def _variances(places: Floats, load: Floats, group: Wholes, count: int, ranks: Ranks) -> Floats:
    """[group, axis], each times a factor of its group's."""
    moments = [[np.bincount(group, load * x**n, count) for x in places.T] for n in range(3)]
    total, first, second = ranks.sum(np.array(moments, float))
    return np.maximum(second * total - first**2, 0.0).T


def _quantiles(
    along: Floats,
    load: Floats,
    group: Wholes,
    share: Floats,
    start: Floats,
    width: Floats,
    ranks: Ranks,
) -> Floats:
    """For each group, the level with that share of its load below, from ever finer histograms."""
    for _ in range(_REFINEMENTS):
        width = width / _BINS
        bins = np.clip((along - start[group]) / width[group], 0, _BINS - 1).astype(np.int64)
        loads = np.bincount(group * _BINS + bins, load, len(share) * _BINS).astype(float)
        below = ranks.sum(loads).reshape(-1, _BINS).cumsum(axis=1)
        start = start + width * (below < share[:, None] * below[:, -1:]).sum(axis=1)
    return start + width


@kernel
def _descend(points: Floats, axis: Wholes, level: Floats, depth: int) -> Wholes:
    """The first of the ranks that each point may belong to, after so many planes."""
    first = np.empty(len(points), np.int64)
    for row in range(len(points)):
        low, high = 0, len(axis)
        for _ in range(depth):
            if high - low == 1:
                break
            middle = (low + high) // 2
            is_below = points[row, axis[middle]] < level[middle]
            low, high = (low, middle) if is_below else (middle, high)
        first[row] = low
    return first
