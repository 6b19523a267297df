"""Push overlapping spheres apart until none touches another or a boundary.

Every overlap is a spring, and FIRE (Bitzek et al., Phys. Rev. Lett. 97, 170201, 2006), with
constant steering, runs downhill in their energy. The springs act on slightly swollen spheres, so
the true overlaps vanish long before the minimum, which is approached only asymptotically. The
descent amplifies rounding, so each sum that moves a sphere has one order on any number of ranks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Indices
from cfddem.particles.cells import Extents
from cfddem.particles.copies import Copies
from cfddem.particles.descent import accelerate, drift, prune, spring_forces
from cfddem.particles.draws import Draws
from cfddem.particles.lattice import Lattice
from cfddem.particles.neighbours import find_neighbours
from cfddem.particles.region import Planes
from cfddem.particles.territory import Territory, mean_in_order

_SWELLINGS = (0.008, 0.002)  # of the radius: much is quickest, little leaves most room
_SKIN = 0.6  # of the mean radius
_ROUND = 150  # steps between two tests for progress
_JAMMED = 0.85  # a round that keeps this share of the energy has stopped making progress
_FULL_SHELL = 12  # the springs that a unit mass bears
_LONGEST_STEP = 0.55  # stable for a full shell
_STEERING = 0.1  # FIRE's alpha
_SHAKE_SPEED = 0.05  # radii in unit time, falling to half during a shake
_SHAKE_STEPS = 1500
_MOST_SHAKES = 12
_SHAKE_BUDGET = 60_000_000  # spheres times steps


class _Pairs(NamedTuple):
    """The spheres of a rank and of its halo, and those that may touch before the next search."""

    position: Floats
    radius: Floats
    period: Floats  # infinite along an axis that is not periodic
    order: Indices  # which sphere has each place of the neighbour search
    first: Indices  # the places of each pair
    second: Indices


class Packing:
    """Moves a territory's spheres. Those that are not `movable` are obstacles, and may overlap.

    `find_planes(position, reach)` gives the boundaries that are within reach of each sphere.
    """

    def __init__(
        self,
        territory: Territory,
        movable: NDArray[np.bool_],
        find_planes: Callable[[Floats, Floats], Planes],
    ) -> None:
        self._territory, self._movable, self._find_planes = territory, movable, find_planes
        self._box, self._ranks = box, ranks = territory.box, territory.ranks
        self._position, self._radius = territory.spheres.position, territory.spheres.radius
        radius = self._radius[movable]
        places = ranks.before(len(radius)) + np.arange(len(radius))
        self._skin = _SKIN * mean_in_order(radius, places, ranks)
        largest = ranks.max(self._radius.max(initial=0.0))
        self._lattice = Lattice(box, largest * (1 + _SWELLINGS[0]), 32)
        self._velocity = np.zeros_like(self._position)
        self._step = _LONGEST_STEP

    def relax(self) -> bool:
        """Run downhill: True once nothing overlaps, False if the spheres jam first."""
        for swelling in _SWELLINGS:
            self._velocity.fill(0)
            energy_before, steps = math.inf, 0
            while True:
                taken, energy = self._move(swelling, downhill=True)
                if taken == 0:  # only a fresh search proves that nothing overlaps
                    return True
                steps += taken
                if steps >= _ROUND:
                    if not energy < _JAMMED * energy_before:
                        break
                    energy_before, steps = energy, 0
        return False

    def shake_loose(self, random: np.random.Generator) -> bool:
        """Melt a jam and relax again, a few times: True once nothing overlaps.

        Walls waste room, so a small box jams below a solid fraction of 0.6. Heat lets the spheres
        beside them find the layers that they also form in a tapped jar.
        """
        draws = Draws(random, len(self._radius), self._ranks)
        for _ in range(min(_MOST_SHAKES, _SHAKE_BUDGET // (_SHAKE_STEPS * draws.total))):
            steps = 0
            while steps < _SHAKE_STEPS:
                speed = _SHAKE_SPEED * (1 - steps / _SHAKE_STEPS / 2) * self._radius * self._movable
                self._velocity = speed[:, None] * draws.normal(3) * self._box.free_axes
                self._step = _LONGEST_STEP
                taken, _ = self._move(_SWELLINGS[0], downhill=False)
                if taken == 0:
                    return True
                steps += taken
            if self.relax():
                return True
        return False

    def _move(self, swelling: float, *, downhill: bool) -> tuple[int, float]:
        """Search, and step until no listed pair overlaps, the list is stale or the round ends.

        Returns the steps taken and the energy. Unless `downhill`, nothing is damped.
        """
        halo, pairs, planes, mobility = self._search()
        position, velocity, own = pairs.position, self._velocity, len(self._radius)
        start, force = self._position.copy(), np.empty_like(position)
        springs = *pairs, *planes, swelling, own, np.empty((len(position), 7)), force
        taken, strayed = 0, np.zeros(1, np.int64)
        # A few missed pairs are cheaper to mend later than a search is now.
        while taken < _ROUND and strayed[0] <= self._territory.total / 10:
            *sums, energy, overlapping = self._add_up(force, mobility, *spring_forces(*springs))
            if not overlapping:
                break
            keep, steer = self._steer(*sums) if downhill else (1.0, 0.0)
            moves = keep, self._step + steer, self._step, self._skin
            strayed[0] = drift(position, velocity, force, mobility, start, *moves)
            halo.refresh(position, sums=strayed)
            taken += 1
        self._position[:] = position[:own]
        if taken:
            self._bring_back(planes)
        return taken, energy

    def _add_up(
        self, force: Floats, mobility: Floats, energy: float, overlapping: bool
    ) -> list[float]:
        """FIRE's three sums, which each rank takes over from the one before, and then these two."""
        ranks, sums = self._ranks, np.zeros(5)
        if not ranks.is_first:
            ranks.swap([], [(ranks.index - 1, sums[:3])])
        accelerate(force, self._velocity, mobility, sums)
        if ranks.index + 1 < ranks.count:
            ranks.swap([(ranks.index + 1, sums[:3])], [])
            sums[:3] = 0.0
        sums[3], sums[4] = energy, overlapping
        return ranks.sum(sums).tolist()

    def _steer(
        self, power: float, speed_squared: float, force_squared: float
    ) -> tuple[float, float]:
        """Adapt the step. Return the share of the velocity to keep, and how far to turn it."""
        if power < 0:
            self._step *= 0.7
            return 0.0, 0.0
        if power > 0:
            self._step = min(1.1 * self._step, _LONGEST_STEP)
            return 1 - _STEERING, _STEERING * math.sqrt(speed_squared / force_squared)
        return 1.0, 0.0

    def _bring_back(self, planes: Planes) -> None:
        """A centre that has crossed a mesh would next be pushed out on its far side."""
        sphere, normal, offset = planes
        clearance = (normal * self._position[sphere]).sum(axis=1) - offset
        crossed = clearance < 0
        depth = self._radius[sphere[crossed]] / 2 - clearance[crossed]
        np.add.at(self._position, sphere[crossed], depth[:, None] * normal[crossed])

    def _search(self) -> tuple[Copies, _Pairs, Planes, Floats]:
        """The last is the inverse of each sphere's mass."""
        self._position[:] = self._box.wrap(self._position)
        own, lattice = len(self._radius), self._lattice
        halo = self._territory.halo(self._skin + 2 * _SWELLINGS[0] * lattice.largest_radius)
        position, radius = halo.appended_to(self._position), halo.appended_to(self._radius)
        swollen = radius * (1 + _SWELLINGS[0])
        order, (first, second) = self._listed(halo, lattice.rows(position, swollen))
        planes = self._find_planes(self._position, swollen[:own] + self._skin)
        period = np.where(self._box.periodic, self._box.size, np.inf)
        borne = np.bincount(planes.sphere, minlength=len(radius))
        movable = halo.appended_to(self._movable)
        kept = prune(position, swollen, period, order, first, second, self._skin, movable, borne)
        # A large sphere among small ones is made heavier, so that one step suits all.
        mobility = self._movable * _FULL_SHELL / np.maximum(borne[:own], _FULL_SHELL)
        pairs = _Pairs(position, radius, period, order, first[:kept], second[:kept])
        return halo, pairs, planes, mobility

    def _listed(self, halo: Copies, rows: NDArray[np.int32]) -> tuple[Indices, Indices]:
        """All ranks plan the same cells, so each has its pairs in the order of a run alone."""
        own, whole = len(self._radius), None
        if not self._ranks.is_alone:
            parts = self._ranks.gather(Extents.of(rows[:own]) if own else None)
            whole = Extents.joined([part for part in parts if part])
        places = halo.appended_to(self._territory.first + np.arange(own))
        found = find_neighbours(rows, places, self._lattice, self._skin, whole=whole)
        return found.order, found.places()
