"""Single impacts under a case's contact laws, many at once and without compiling anything.

The forces are the engine's own formulas, called on NumPy arrays. An impact lies in the x-z plane,
and z is the line of centres at the first touch.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfddem.arithmetic import Floats, Real, vector
from cfddem.case.form import SPHERE, Form
from cfddem.case.impact import Impact, longest_step
from cfddem.case.pairings import Pairing, pairings
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.particles.calibration import law_table
from cfddem.particles.contact import Pair, resolve_contact
from cfddem.particles.hard.laws import collision_laws, rebound

STEPS_A_CONTACT = 400
MOST_STEPS = 20_000


@dataclass(frozen=True)
class Encounter:
    """A sphere of one material strikes a sphere at rest, or a flat wall, of another."""

    materials: tuple[str, str]
    diameters: tuple[float, float]  # a wall's is infinite
    pairing: Pairing
    form: Form = SPHERE

    @property
    def target(self) -> str:
        return "wall" if np.isinf(self.diameters[1]) else self.form.name

    @property
    def inverse_masses(self) -> Floats:
        densities = [self.pairing.materials[name].density for name in self.materials]
        return 1 / self.form.mass(np.array(densities), np.divide(self.diameters, 2))

    @property
    def head_on(self) -> Impact:
        curvature = sum(2 / diameter for diameter in self.diameters)
        return Impact(
            self.pairing, 1 / self.inverse_masses.sum(), 1 / curvature, self.target == "wall"
        )

    def __str__(self) -> str:
        first, second = (
            f"{name} wall" if np.isinf(size) else f"{name} {self.form.name} of {1e3 * size:.3g} mm"
            for name, size in zip(self.materials, self.diameters, strict=True)
        )
        return f"{first} on {second}"


class Rebounds(NamedTuple):
    """Of each impact. All are nan if it crushes the sphere, or does not end within MOST_STEPS."""

    normal_restitution: Floats  # zero if the bodies stay together, and then the rest are nan
    tangential_speed_ratio: Floats  # of the centres: after over before
    tangential_restitution: Floats  # of the contact points: -1 for no friction, 1 for reversal
    spin: Floats  # of the sphere that strikes, rad/s; positive as it would roll
    rebound_angle_deg: Floats
    contact_time: Floats
    max_overlap: Floats  # over the smaller diameter


def encounters(case: Case, diameter: float | None = None) -> list[Encounter]:
    """Each kind of impact in a case, at this diameter or else each material's mean."""
    names, table = list(case.materials), pairings(case)
    diameters = {}
    for place in sorted({case.material_index(group.material) for group in case.particles}):
        groups = tuple(g for g in case.particles if case.material_index(g.material) == place)
        alone = case.model_copy(update={"particles": groups})
        diameters[place] = diameter or particle_scales(alone).mean_diameter
    walls = {case.material_index(wall.material or case.domain.material) for wall in case.walls}
    if case.domain.bounding_faces:
        walls.add(case.material_index(case.domain.material))
    targets = [*diameters.items(), *((place, np.inf) for place in sorted(walls))]
    return [
        Encounter(
            (names[first], names[second]),
            (size, other_size),
            table[min(first, second), max(first, second)],
            case.domain.form,
        )
        for (first, size), (second, other_size) in itertools.product(diameters.items(), targets)
        if first <= second or np.isinf(other_size)
    ]


def rebounds(case: Case, encounter: Encounter, speeds: Floats, angles_deg: Floats) -> Rebounds:
    """For every relative speed and every angle from the normal, as arrays [speed, angle]."""
    speed, angle = np.meshgrid(speeds, np.radians(angles_deg), indexing="ij")
    along, approach = (speed * np.sin(angle)).ravel(), (speed * np.cos(angle)).ravel()
    if case.contact.is_hard:
        figures = _collide(case, encounter, along, approach)
        return Rebounds(*figures.reshape(-1, *speed.shape) + 0.0)
    with np.errstate(all="ignore"):  # a head-on impact has no tangential ratios
        flight = _Flight(case, encounter, along, approach)
        flight.finish()
        after, leaving = flight.velocity[0], flight.velocity[2]
        slip = after - flight.surface_spins[:, 1].sum(axis=0)
        figures = np.array(
            [
                leaving / approach,
                np.where(along > 0, after / along, np.nan),
                np.where(along > 0, -slip / along, np.nan),
                flight.surface_spins[0, 1] / flight.radii[0],
                np.degrees(np.arctan2(after, leaving)),
                flight.time,
                flight.deepest / min(encounter.diameters),
            ]
        )
    figures[:, ~flight.parted] = np.nan
    figures[0, flight.stuck] = 0.0
    return Rebounds(*figures.reshape(-1, *speed.shape) + 0.0)


def _collide(case: Case, encounter: Encounter, along: Floats, approach: Floats) -> Floats:
    """The figures of hard bodies, which take no time and do not overlap."""
    first, second = map(case.material_index, encounter.materials)
    after = rebound(collision_laws(case)[first, second], approach, along)
    inertia_ratio, inverse_masses = encounter.form.inertia_ratio, encounter.inverse_masses
    lost = (1 + after.tangential_restitution) / (1 + 1 / inertia_ratio)
    surface_spin = lost * along * inverse_masses[0] / inverse_masses.sum() / inertia_ratio
    return np.array(
        [
            after.speed / approach,
            np.where(along > 0, 1 - lost, np.nan),
            np.where(along > 0, after.tangential_restitution, np.nan),
            2 * surface_spin / encounter.diameters[0],
            np.degrees(np.arctan2((1 - lost) * along, after.speed)),
            *np.zeros((2, len(along))),
        ]
    )


class _Flight:
    """The first body's motion relative to the second, by velocity Verlet. Impacts are columns."""

    def __init__(self, case: Case, encounter: Encounter, along: Floats, approach: Floats) -> None:
        first, second = map(case.material_index, encounter.materials)
        self._laws = law_table(case).row(first * len(case.materials) + second)
        self._impact, self._inverse_masses = encounter.head_on, encounter.inverse_masses
        self._is_wall, self._inertia = encounter.target == "wall", encounter.form.inertia_ratio
        # As in a run, a wall is a twin of the sphere that has no curvature and cannot be moved.
        self.radii = np.array(encounter.diameters)[[0, 0 if self._is_wall else 1]] / 2
        hardest = np.maximum(approach, self._impact.snap_speed)
        stable = [longest_step(self._impact, case, speed) / 4 for speed in hardest]
        self._step: Real = np.minimum(
            [self._impact.duration(s) / STEPS_A_CONTACT for s in hardest], stable
        )

        zero = np.zeros_like(along)
        self.velocity = np.array([along, zero, -approach])
        self.surface_spins = np.zeros((2, 3, len(along)))  # spin times radius
        self.time, self.deepest = zero.copy(), zero.copy()
        self.parted, self.stuck = zero > 0, zero > 0
        self._separation = np.array([zero, zero, zero + self.radii.sum()])
        self._memories: tuple[Any, Any] = (zero,) * 4, (zero,) * 4

    def finish(self) -> None:
        going = np.ones(len(self.time), bool)
        has_turned = ~going
        crushing = self.radii[0] if self._is_wall else 2 * self._impact.radius  # stops a run
        self._drift(self._step / 2)  # the first touch is midway between two steps
        for _ in range(MOST_STEPS):
            overlap, force = self._kick(self._step * going)
            receding = (self.velocity * self._separation).sum(axis=0) > 0
            self.deepest = np.where(going, np.maximum(self.deepest, overlap), self.deepest)
            self.parted |= going & receding & ((overlap == 0) | ~force.any(axis=0))
            # Only cohesion draws back two bodies that have begun to part.
            self.stuck |= going & has_turned & ~receding & ~self.parted & (self._laws[3] > 0)
            has_turned |= receding
            going &= ~self.parted & ~self.stuck & (overlap < crushing)
            if not going.any():
                return
            self.time += self._step * going
            self._drift(self._step * going)

    def _drift(self, step: Floats) -> None:
        self._separation += step * self.velocity
        if self._is_wall:
            self._separation[0] = 0.0

    def _kick(self, step: Floats) -> tuple[Floats, Floats]:
        """Returns the overlap and the force."""
        impact, spins = self._impact, self.surface_spins
        motion = (*self.velocity, 1 / impact.mass, *spins.sum(axis=0), 1 / impact.radius)
        first_motion = (*self.velocity, self._inverse_masses[0], *spins[0], 1 / self.radii[0])
        pair = Pair(vector(self._separation), self.radii.sum(), motion, first_motion)
        memory, more_memory = self._memories
        outcome = resolve_contact(pair, memory, more_memory, *self._laws, self._step)
        self._memories = outcome.memory, outcome.more_memory
        force, torques = np.array(outcome.force), [outcome.first_torque, outcome.second_torque]
        self.velocity += step / impact.mass * force
        spins += step / self._inertia * self._inverse_masses[:, None, None] * np.array(torques)
        return outcome.overlap, force
