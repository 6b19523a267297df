"""Random centres in the free space of a region. They avoid obstacles, but not one another."""

import math

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.geometry.box import Box
from cfddem.particles.draws import Draws
from cfddem.particles.region import Region
from cfddem.particles.territory import Placed, Territory
from cfddem.ranks import Ranks

_TRIES = 300  # random points a sphere, on average, before a region counts as full
_BATCH = 2**17


def scatter(
    region: Region,
    radius: Floats,
    margin: Floats,
    obstacles: Placed,
    random: np.random.Generator,
    ranks: Ranks,
) -> Floats | None:
    """Each centre is its `margin` clear of the boundaries. None if there is too little space."""
    box, (low, high) = region.box, region.bounds
    finder, reach = _ObstacleFinder(box, obstacles, ranks), ranks.max(margin.max(initial=0.0))
    position, waiting = np.empty((len(radius), 3)), np.arange(len(radius))
    left, tries = ranks.sum(len(waiting)), 1
    budget = _TRIES * left + _BATCH
    while left:
        if budget <= 0:
            return None
        trying = np.repeat(waiting, tries)
        draws = Draws(random, len(trying), ranks)
        points = box.in_plane(low + _even_points(draws, high - low, box.dimensions))
        free = np.flatnonzero(region.clearance(points, float(reach)) >= margin[trying])
        free = free[~finder.hits(points[free], radius[trying[free]])]
        seated, first = np.unique(trying[free], return_index=True)
        position[seated] = points[free[first]]
        waiting = np.setdiff1d(waiting, seated, assume_unique=True)
        left, budget = ranks.sum(len(waiting)), budget - draws.total
        tries = min(2 * tries, 1 + _BATCH // max(1, left))
    return position


def _even_points(draws: Draws, size: Floats, dimensions: int) -> Floats:
    """Random points in a box, dealt out to cells about eight at a time.

    Independent points leave long waves of density, which are the slowest thing to relax.
    """
    room = size[:dimensions].prod() / draws.total
    # NumPy's cbrt has another last bit with AVX-512, and 125 points in a cube are 2.5 cells across.
    width = 2 * math.cbrt(room) if dimensions == 3 else np.sqrt(8 * room)
    cells = np.clip(np.rint(size / width), 1, draws.total).astype(np.int64)
    cells[dimensions:] = 1
    cell = np.column_stack(np.unravel_index(draws.lots(int(cells.prod())), tuple(cells)))
    return (cell + draws.uniform(3)) * size / cells


class _ObstacleFinder:
    """Tells which trial spheres hit an obstacle. The packing mends the few that it misses.

    Only among like sizes is the nearest centre also the nearest surface, so it looks at the nearest
    in each octave of size.
    """

    def __init__(self, box: Box, obstacles: Placed, ranks: Ranks) -> None:
        self._box, self._ranks, self._trees = box, ranks, {}
        self._octaves = np.unique(np.concatenate(ranks.gather(np.unique(_octave(obstacles)))))
        if not len(self._octaves):
            return
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        self._territory = Territory(box, obstacles, ranks)
        own = self._territory.spheres
        for place, octave in enumerate(self._octaves):
            if len(alike := own[_octave(own) == octave]):
                position = np.clip(alike.position - box.low, 0, np.nextafter(box.size, 0))
                self._trees[place] = KDTree(position, boxsize=box.size * box.periodic), alike.radius

    def hits(self, position: Floats, radius: Floats) -> NDArray[np.bool_]:
        if not len(self._octaves):
            return np.zeros(len(radius), bool)
        # An obstacle that is hit is less than twice as large as any whose centre is nearer.
        near = self._territory.others_near(position, radius + 2 ** self._octaves[-1])
        asked = self._ranks.deal({rank: position[rows] for rank, rows in near.items()})
        told = self._ranks.deal({rank: self._nearest(points) for rank, points in asked.items()})
        found = self._nearest(position)
        for rank, theirs in told.items():
            known = found[..., near[rank]]
            found[..., near[rank]] = np.where(theirs[0] < known[0], theirs, known)
        return (found[0] < radius + found[1]).any(axis=0)

    def _nearest(self, position: Floats) -> Floats:
        """Among this rank's obstacles: [distance or radius, octave, point]."""
        found = np.full((2, len(self._octaves), len(position)), np.inf)
        for place, (tree, radius) in self._trees.items():
            distance, nearest = tree.query(position - self._box.low)
            found[:, place] = distance, radius[nearest]
        return found


def _octave(spheres: Placed) -> Floats:
    return np.floor(np.log2(spheres.radius))
