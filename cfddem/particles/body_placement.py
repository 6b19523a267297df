"""Place rods and clumps: one by one, or thrown into a region at random and then pushed apart."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cfddem.arithmetic import Floats, vector
from cfddem.case.bodies import Pose, Template
from cfddem.case.particles import ParticleGroup
from cfddem.errors import InputError
from cfddem.geometry.box import Box
from cfddem.geometry.quaternions import normalised, rotated, turned_by
from cfddem.geometry.walls import Walls
from cfddem.particles.filling import DENSEST, unusable
from cfddem.particles.region import Planes, Region
from cfddem.particles.territory import Placed
from cfddem.ranks import Ranks

_SWELLING = 1.02  # the true overlaps vanish long before those of spheres this much larger
_STEPS_A_SEARCH, _SEARCHES_A_ROUND, _MOST_STALLS = 15, 8, 6
_KEPT_SPEED, _STEP = 0.8, 0.5  # of the descent, which is a heavy ball's
_LONGEST_MOVE = 0.1  # of a step, in radii: little must come near that the last search did not see
_WHOLE_THROWS, _MOST_THROWS = 10, 3000  # after the first few, only a body's centre must be free


@dataclass
class Poses:
    """Where the bodies of one group are. A centre may lie beyond a periodic face."""

    template: Template
    centre: Floats
    orientation: Floats
    first: int = 0  # of these, among the bodies of the group

    @classmethod
    def given(cls, template: Template, poses: Sequence[Pose]) -> Self:
        orientation = np.array([_orientation_of(pose) for pose in poses])
        return cls(template, np.array([pose.centre for pose in poses]), orientation)

    @property
    def arms(self) -> Floats:
        """From the centres of mass: [body, sphere, 3]."""
        orientation = self.orientation.T[:, :, None]
        return np.stack(rotated(orientation, vector(self.template.offset.T), 1.0), axis=-1)

    def __getitem__(self, bodies: slice) -> Self:
        centre, orientation = self.centre[bodies], self.orientation[bodies]
        return type(self)(self.template, centre, orientation, self.first + bodies.start)

    def spheres(self, box: Box, number: int = 0) -> Placed:
        """The group's first sphere has that `number`."""
        position = (self.centre[:, None] + self.arms).reshape(-1, 3)
        numbers = number + self.first * len(self.template) + np.arange(len(position))
        return Placed(box.wrap(position), np.tile(self.template.radius, len(self.centre)), numbers)

    @property
    def owners(self) -> np.ndarray:
        """The body of each sphere."""
        return np.repeat(np.arange(len(self.centre)), len(self.template))

    def stray(self, key: str, box: Box, walls: Walls, allowed: float) -> str | None:
        """The first body that is outside the domain, or in a wall by more than its `allowed` share
        of a diameter."""
        spheres = self.spheres(box)
        wrong = walls.clearance(spheres.position) < spheres.radius * (1 - 2 * allowed)
        outside = ((self.centre < box.low) | (self.centre > box.high)).any(axis=1)
        if outside.any():
            return f"{key}.poses.{outside.argmax()}.centre: is outside the domain; move it inside"
        if not wrong.any():
            return None
        wall = walls.nearest_name(spheres.position[wrong.argmax()])
        return (
            f"{key}.poses.{self.owners[wrong.argmax()]}: reaches into the wall {wall!r}; move or "
            "turn it. Its `centre` is that of its mass."
        )

    def motion(self, box: Box, group: ParticleGroup, spread: Floats) -> tuple[Floats, Floats]:
        """The spheres' velocities and spins, with each body moving as one."""
        arms, rate = self.arms, 0.0 if group.fixed else box.shear_rate
        velocity = np.zeros_like(arms) + (spread + group.velocity)[:, None]
        spin = np.zeros_like(arms)
        if group.rotation:
            velocity += group.rotation.velocity_at(self.centre[:, None] + arms)
            spin += group.rotation.spin
        # A sphere that has wrapped through a Lees-Edwards face moves with its body's image.
        height = self.spheres(box).position[:, 1].reshape(arms.shape[:2]) - arms[..., 1]
        velocity[..., 0] += rate * (height - (box.low[1] + box.high[1]) / 2)
        return velocity.reshape(-1, 3), spin.reshape(-1, 3)


def _orientation_of(pose: Pose) -> tuple[float, ...]:
    """A roll about x, and then the shortest turn from x to the direction."""
    x, y, z = np.divide(pose.direction, math.hypot(*pose.direction)).tolist()
    _, j, k, w = normalised((0.0, -z, y), 1 + x) if x > -1 + 1e-12 else (0.0, 0.0, 1.0, 0.0)
    sine, cosine = (part(math.radians(pose.roll_deg) / 2) for part in (math.sin, math.cos))
    return w * sine, j * cosine + k * sine, k * cosine - j * sine, w * cosine


@dataclass(frozen=True, eq=False)
class BodyFill:
    """One group's request."""

    key: str  # as messages name it
    count: int  # of bodies
    template: Template
    region: Region
    seed: np.random.SeedSequence
    amount: str  # the key that gave the count

    def lack_of_room(self) -> str | None:
        """Why it cannot be met, if sizes and volumes alone show that."""
        region, template = self.region, self.template
        if mistake := unusable(self.key, region, 2 * template.radius.max()):
            return mistake
        if template.length > (reach := math.dist(*region.bounds)):
            return (
                f"{self.key}: a body of {template.length:g} m does not fit in a region whose "
                f"diagonal is {reach:.4g} m. Enlarge the region, or check that sizes are in metres."
            )
        return self.too_many() if self.solid_fraction > DENSEST[3] else None

    @property
    def solid_fraction(self) -> float:
        return self.count * self.template.volume.sum() / self.region.volume

    def too_many(self) -> str:
        return (
            f"{self.key}.{self.amount}: {self.count} bodies, a solid fraction of "
            f"{self.solid_fraction:.3g}, cannot be placed without overlap. Lower the "
            f"{self.amount}, or fill a larger region and let them settle."
        )


def fill_with_bodies(fills: Sequence[BodyFill], obstacles: Placed, ranks: Ranks) -> list[Poses]:
    """This rank's share of each group. The first rank places them all, among all the obstacles."""
    if not fills:
        return []
    obstacles = Placed(**ranks.send_rows(obstacles.columns(), np.zeros(len(obstacles), int)))
    obstacles, shares = obstacles[np.argsort(obstacles.number)], []
    whole = _relaxed(fills, fills[0].region.box, obstacles) if ranks.is_first else []
    for place, fill in enumerate(fills):
        owns = enumerate(ranks.gather(ranks.share(fill.count)))
        shares.append(ranks.deal({rank: whole[place][own] for rank, own in owns if whole})[0])
    return shares


def _relaxed(fills: Sequence[BodyFill], box: Box, obstacles: Placed) -> list[Poses]:
    """All groups make room for one another. Bodies that stay stuck are thrown in again."""
    heaps, fewest, stalls = [_Heap(fill) for fill in fills], math.inf, 0
    while stalls <= _MOST_STALLS:
        for _ in range(_SEARCHES_A_ROUND):
            springs = _Springs(heaps, box, obstacles)
            depths = springs.depths()
            if not any(depth.any() for depth in depths):
                return [heap.poses for heap in heaps]
            for _ in range(_STEPS_A_SEARCH):
                springs.push()
        total = sum(depth.sum() for depth in depths)
        if total > 0.8 * fewest:
            stalls += 1
            for heap, depth in zip(heaps, depths, strict=True):
                stuck = np.count_nonzero(depth)
                heap.throw(np.argsort(-depth, kind="stable")[: min(stuck, 1 + len(depth) // 100)])
        fewest = min(total, fewest)
    raise InputError(*(f.too_many() for f, d in zip(fills, depths, strict=True) if d.any()))


class _Heap:
    """The bodies of one group, on their way downhill."""

    def __init__(self, fill: BodyFill) -> None:
        self.fill, self._random = fill, np.random.default_rng(fill.seed)
        self.poses = Poses(fill.template, np.empty((fill.count, 3)), np.empty((fill.count, 4)))
        self._move, self._turn = np.zeros((2, fill.count, 3))
        self._gyration = ((fill.template.offset**2).sum(axis=1) + fill.template.radius**2).max() / 2
        self.throw(np.arange(fill.count))

    def throw(self, waiting: np.ndarray) -> None:
        """Give these bodies random places in the free space, and random orientations."""
        region, template = self.fill.region, self.fill.template
        (low, high), reach = region.bounds, float(template.radius.max())
        for attempt in range(_MOST_THROWS):
            if not len(waiting):
                return
            centre = low + (high - low) * self._random.random((len(waiting), 3))
            *part, scalar = self._random.standard_normal((4, len(waiting)))
            trial = Poses(template, centre, np.column_stack(normalised(vector(part), scalar)))
            points = centre[:, None] + trial.arms * (attempt < _WHOLE_THROWS)
            clear = region.clearance(points.reshape(-1, 3), reach).reshape(len(waiting), -1)
            self.poses.centre[waiting], self.poses.orientation[waiting] = centre, trial.orientation
            waiting = waiting[(clear < 0.5 * template.radius).any(axis=1)]
        raise InputError(self.fill.too_many())

    def push(self, arms: Floats, force: Floats, springs: Floats) -> None:
        """By the forces on the spheres, and the number of springs that each bears."""
        force = force.reshape(arms.shape)
        mobility = _STEP / (1 + springs.reshape(len(arms), -1).sum(axis=1, keepdims=True))
        torque = np.cross(arms, force).sum(axis=1)
        self._move = _KEPT_SPEED * self._move + mobility * force.sum(axis=1)
        self._turn = _KEPT_SPEED * self._turn + mobility * torque / self._gyration
        speed = np.sqrt((self._move**2 + self._gyration * self._turn**2).sum(axis=1, keepdims=True))
        limit = _LONGEST_MOVE * self.fill.template.radius.max()
        self._move, self._turn = np.array([self._move, self._turn]) * (
            limit / np.maximum(speed, limit)
        )
        turned = turned_by(self.poses.orientation.T, vector(self._turn.T))
        self.poses.centre += self._move
        self.poses.orientation = np.column_stack(turned)


class _Springs:
    """The pairs of spheres and the boundaries that may touch soon. Each overlap is a spring."""

    def __init__(self, heaps: list[_Heap], box: Box, obstacles: Placed) -> None:
        from cfddem.particles.neighbours import close_pairs  # imports Numba

        self._heaps, self._box, self._obstacles = heaps, box, obstacles.position
        placed = [heap.poses.spheres(box) for heap in heaps]
        spheres = Placed.joined([*placed, obstacles])
        self._start, self._radius = spheres.position, spheres.radius
        self._cuts = np.cumsum([len(part.radius) for part in placed])
        sizes = [len(heap.fill.template) for heap in heaps for _ in range(heap.fill.count)]
        body = np.repeat(np.arange(len(sizes) + 1), [*sizes, len(obstacles.radius)])
        skin = float(self._radius[: self._cuts[-1]].mean())
        first, second = close_pairs(box, self._start, self._radius, skin)
        apart = body[first] != body[second]
        self._first, self._second = first[apart], second[apart]
        self._rows = np.split(np.arange(len(body)), self._cuts)[:-1]
        reach = self._radius + skin
        self._planes = Planes.joined(
            planes
            for heap, rows in zip(heaps, self._rows, strict=True)
            for planes in heap.fill.region.planes(rows, self._start, reach, reach[rows].max())
        )

    def depths(self) -> list[Floats]:
        """For each heap, the sum of each body's overlaps when the search was made."""
        total = np.zeros(len(self._radius))
        for sphere, depth, _ in self._overlaps(self._start, 1.0):
            total += np.bincount(sphere, depth, len(total))
        for heap, rows in zip(self._heaps, self._rows, strict=True):
            if compartment := heap.fill.region.compartment:
                total[rows] += compartment.excludes(self._start[rows]) * self._radius[rows]
        parts = zip(self._heaps, self._rows, strict=True)
        return [total[rows].reshape(heap.fill.count, -1).sum(axis=1) for heap, rows in parts]

    def push(self) -> None:
        arms = [heap.poses.arms for heap in self._heaps]
        parts = zip(self._heaps, arms, strict=True)
        now = [(heap.poses.centre[:, None] + arm).reshape(-1, 3) for heap, arm in parts]
        travel = self._box.shortest(np.vstack([*now, self._obstacles]) - self._start)
        force, springs = np.zeros_like(travel), np.zeros(len(travel))
        for sphere, depth, normal in self._overlaps(self._start + travel, _SWELLING):
            springs += np.bincount(sphere, minlength=len(springs))
            for axis in range(3):
                force[:, axis] += np.bincount(sphere, depth * normal[:, axis], len(springs))
        for heap, arm, rows in zip(self._heaps, arms, self._rows, strict=True):
            heap.push(arm, force[rows], springs[rows])

    def _overlaps(
        self, position: Floats, swelling: float
    ) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
        """Spheres, how deeply each is pressed, and which way: by others, and by the boundaries."""
        first, second, radius = self._first, self._second, self._radius * swelling
        separation = self._box.shortest(position.take(first, 0) - position.take(second, 0))
        distance = np.sqrt((separation * separation).sum(axis=1))
        depth = radius[first] + radius[second] - distance
        touch = depth > 0
        normal = separation[touch] / distance[touch, None]
        yield first[touch], depth[touch], normal
        yield second[touch], depth[touch], -normal
        sphere, normal, offset = self._planes
        depth = radius[sphere] + offset - (normal * position[sphere]).sum(axis=1)
        yield sphere[depth > 0], depth[depth > 0], normal[depth > 0]
