"""A feed: which particles are due by a time, and where there is room for them.

A particle's size and velocity follow from the seed and its number in the feed alone.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.container import Wall
from cfddem.case.schema import Case
from cfddem.errors import RunError
from cfddem.geometry.box import Box
from cfddem.geometry.shapes import MESH
from cfddem.geometry.walls import Walls
from cfddem.particles.draws import Draws
from cfddem.particles.region import Region
from cfddem.particles.spheres import Spheres
from cfddem.ranks import Ranks

_BLOCK = 1024  # particles that share a random stream, and together cover all sizes evenly
_BLOCKS, _TRIALS = 2, 3  # random streams, after those of a fill
_FEWEST_TRIALS, _MOST_TRIALS = 32, 2**16
_PATIENCE = 20_000  # trials for one particle
_BATCH_FRACTION = 0.03  # of the region's volume, that may arrive at once
_BATCH_RESIDENCE = 0.25  # of the time that a particle stays in the region
# Solid fractions, by dimensions. Equal disks added at random jam at 0.55, and spheres at 0.38.
_CROWDED = {2: 0.35, 3: 0.25}


class Fed(NamedTuple):
    number: int = 0
    mass: float = 0.0


class Feeder:
    """It keeps no state: the caller says what has been fed so far."""

    def __init__(self, case: Case, index: int) -> None:
        self.index, self._case, self._group = index, case, case.particles[index]
        assert self._group.feed
        self._feed, self._box = self._group.feed, Box(case.domain)
        self._material = case.material_index(self._group.material)
        self._density = case.density_of(self._group)
        self._form = case.domain.form
        self.sizes = self._group.sizes.as_form(self._form)
        self._rate = self._feed.particles_a_second(self._density * self.sizes.mean_volume)
        still = [wall for wall in case.walls if _is_still(wall)]
        self._changing = _walls_among(case, [wall for wall in case.walls if wall not in still])
        self.region = Region(
            self._group.region, self._box, _walls_among(case, still), self._group.connected_to
        )
        self._block = lru_cache(maxsize=2)(self._draw_block)

    def warnings(self) -> Iterator[str]:
        key, feed = f"particles.{self.index}.feed", self._feed
        if feed.start >= self._case.time.end:
            yield f"{key}.start = {feed.start:g} is not before time.end, so nothing will be fed"
        if self._group.connected_to and (self._changing.surfaces["kind"] == MESH).any():
            yield (
                f"particles.{self.index}.connected_to: a feed takes no account of a mesh that "
                "moves, appears or vanishes; keep the region on one side of it"
            )
        held = self._rate * min(self._residence_time, feed.duration(self._case.time.end))
        held = min(held, self._group.stated_count(self._density, 0.0, self._form) or math.inf)
        fraction = held * self.sizes.mean_volume / self.region.volume
        crowded = _CROWDED[self._form.dimensions]
        if held > 1 and fraction > crowded:
            yield (
                f"{key}: would crowd its region to a solid fraction of about {fraction:.2g}, and "
                f"above {crowded} it may choke; enlarge the region, or raise the velocity"
            )

    def step_limit(self, time: float, fed: Fed) -> float:
        """So short that the stream has no gaps, and one step's particles are few for the region."""
        if time >= (self._feed.stop or math.inf) or not len(self._due(math.inf, fed, 1)[0]):
            return math.inf
        batch = _BATCH_FRACTION * self.region.volume / self.sizes.mean_volume
        steady = min(batch / self._rate, _BATCH_RESIDENCE * self._residence_time)
        return max(steady, 1 / self._rate, self._feed.start - time)

    def arrivals(
        self, time: float, fed: Fed, first_id: int, present: Sequence[Spheres], ranks: Ranks
    ) -> Spheres | None:
        """All that are due by `time`, clear of those `present` on any rank."""
        room = math.ceil(self.region.volume / self.sizes.mean_volume) + _BLOCK
        radius, mass, velocity = self._due(time, fed, room)  # so many choke it in any case
        if not (count := len(radius)):
            return None
        near = np.vstack([self._near(spheres, radius.max()) for spheres in present])
        near = ranks.send_rows({"near": near}, np.zeros(len(near), int))["near"]
        position = ranks.first_does(lambda: self._places(time, fed, radius, near))
        spin = np.zeros((count, 3))
        if rotation := self._group.rotation:
            velocity, spin = velocity + rotation.velocity_at(position), spin + rotation.spin
        return Spheres(
            id=first_id + np.arange(count),
            material=np.full(count, self._material),
            radius=radius,
            mass=mass,
            fixed=np.zeros(count, bool),
            position=position,
            velocity=velocity,
            angular_velocity=spin,
            form=self._form,
        )

    def _due(self, time: float, fed: Fed, most: int) -> tuple[Floats, Floats, Floats]:
        """Radii, masses and velocities. A particle is due once half of it is."""
        feed, group, duration = self._feed, self._group, self._feed.duration(time)
        count = feed.count_rate * duration + 0.5 if feed.count_rate else math.inf
        stop = int(min(count, group.count or math.inf, fed.number + most))
        mass = min(
            feed.mass_rate * duration if feed.mass_rate else math.inf, group.mass or math.inf
        )
        parts, (number, total) = [np.zeros((0, 5))], fed
        while number < stop:
            rows = self._block(number // _BLOCK)[number % _BLOCK :][: stop - number]
            totals = total + np.cumsum(rows[:, 1])
            parts.append(rows[totals - rows[:, 1] / 2 <= mass])
            if len(parts[-1]) < len(rows):
                break
            number, total = number + len(rows), totals[-1]
        due = np.concatenate(parts)
        return due[:, 0], due[:, 1], due[:, 2:]

    def _draw_block(self, block: int) -> Floats:
        random = self._random(_BLOCKS, block)
        radius = self.sizes.quantile(Draws(random, _BLOCK).strata()) / 2
        spread = self._group.velocity_spread * random.standard_normal((_BLOCK, 3))
        spread *= self._box.free_axes
        mass = self._form.mass(self._density, radius)
        return np.column_stack([radius, mass, self._group.velocity + spread])

    def _near(self, spheres: Spheres, reach: float) -> Floats:
        """Rows of x, y, z and radius."""
        near = self.region.is_near(spheres.position, spheres.radius + reach)
        return np.column_stack([spheres.position[near], spheres.radius[near]])

    def _places(self, time: float, fed: Fed, radius: Floats, present: Floats) -> Floats:
        from cfddem.particles.seating import seat  # imports Numba, which `check` must not

        region, random = self.region, self._random(_TRIALS, fed.number)
        order = np.argsort(-radius, kind="stable")  # the small still fit between the large
        spheres = np.vstack([present, np.column_stack([np.zeros((len(order), 3)), radius[order]])])
        low, high = region.bounds
        seated, in_vain, trials = len(present), 0, 2 * len(radius) + _FEWEST_TRIALS
        while seated < len(spheres):
            if in_vain > _PATIENCE:
                raise RunError(self._choke_message(time, fed, spheres[:seated], len(spheres)))
            margin = spheres[-1, 3] * ~region.wraps
            points = low + margin + random.random((trials, 3)) * (high - low - 2 * margin)
            points = self._box.in_plane(points)
            clearance = region.clearance(points, float(radius.max()))
            clearance = np.minimum(clearance, self._changing.clearance(points, time))
            before, seated = seated, seat(self._box, spheres, seated, points, clearance)
            in_vain = in_vain + trials if seated == before else 0
            trials = min(2 * trials, _MOST_TRIALS)
        return spheres[len(present) :, :3][np.argsort(order)]

    def _choke_message(self, time: float, fed: Fed, there: Floats, wanted: int) -> str:
        inside = self.region.clearance(there[:, :3], 0.0) > 0
        fraction = self._form.volume(there[inside, 3]).sum() / self.region.volume
        return (
            f"The feed of particles.{self.index} is choked at t = {time:.6g} s, after "
            f"{fed.number} particles: its region, at a solid fraction of {fraction:.2g}, has no "
            f"room for {wanted - len(there)} that are due. Lower the rate, raise the velocity, "
            "enlarge the region or move it clear of the heap and the walls, or give feed.stop."
        )

    @cached_property
    def _residence_time(self) -> float:
        """How long a particle from the middle of the region takes to leave it, in free flight."""
        low, high = self.region.bounds
        half, gravity = (high - low) / 2, np.abs(self._case.domain.gravity)
        speed = np.abs(self._group.velocity) + self._group.velocity_spread
        rates = (speed + np.sqrt(speed**2 + 2 * gravity * half)) / (2 * half)
        rate = rates[~self.region.wraps].max(initial=0.0)
        return 1 / rate if rate else math.inf

    def _random(self, *key: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self._case.seed, spawn_key=(self.index, *key))
        return np.random.default_rng(seed)


def feeders_of(case: Case) -> list[Feeder]:
    return [Feeder(case, index) for index, group in enumerate(case.particles) if group.feed]


def _is_still(wall: Wall) -> bool:
    return wall.motion is None and wall.appears_at is None and wall.vanishes_at is None


def _walls_among(case: Case, walls: list[Wall]) -> Walls:
    return Walls(case.model_copy(update={"walls": tuple(walls)})).inner()
