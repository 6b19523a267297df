"""The hard-sphere engine: the particles between steps, and the world that each step is given."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Wholes, vector
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.errors import RunError
from cfddem.geometry.box import Box
from cfddem.geometry.motion import acceleration_bound, container_motion, motion_record
from cfddem.geometry.shapes import ROUND, SURFACE
from cfddem.geometry.walls import Walls
from cfddem.particles.hard.calendar import empty_calendar
from cfddem.particles.hard.cells import MARGIN, cells_of, lay_grid, lay_stencil, longest_search
from cfddem.particles.hard.events import MOST_COLLISIONS, run_events
from cfddem.particles.hard.laws import collision_laws
from cfddem.particles.hard.world import (
    BODY,
    COLLISION,
    NOBODY,
    PATH,
    TALLY,
    Setting,
    World,
    aligned_records,
)
from cfddem.particles.spheres import ContactForces, Spheres
from cfddem.phases import phase
from cfddem.ranks import ALONE, Ranks

State = dict[str, NDArray[Any]]

# A step starts by looking ahead for every particle, which this many events repay.
_EVENTS_A_PARTICLE, _FEWEST_EVENTS = 40, 200_000
_LONGEST_STEP = 100  # passing times; paths traced further back would lose digits
_LOGGED_A_PARTICLE, _FEWEST_LOGGED = 4, 20_000
_COUNTS = "collisions", "lifted_collisions"


class HardSpheres:
    """Each step starts afresh from the positions and velocities, so they are all its state."""

    integrates_wall_loads = True

    def __init__(
        self,
        case: Case,
        walls: Walls,
        spheres: Spheres,
        shear_offset: float = 0.0,
        ranks: Ranks = ALONE,
    ) -> None:
        assert ranks.is_alone, "events have one order, so the plan refuses more ranks"
        self.ranks = ranks
        self._case, self._walls, self._box = case, walls, Box(case.domain)
        self._laws = collision_laws(case)
        scales = particle_scales(case)
        self._passing_time = scales.smallest_diameter / scales.impact_speed
        free = ~spheres.fixed[:, None]
        self._spheres = replace(
            spheres,
            position=self._box.wrap(spheres.position),
            velocity=spheres.velocity * free,
            angular_velocity=spheres.angular_velocity * free,
        )
        self._orientations = self._unturned(len(spheres))
        self.particle_steps, self.shear_offset, self.bodies = 0, shear_offset, None
        self._time, self._pace = 0.0, self._passing_time
        self._counts = dict.fromkeys(_COUNTS, 0)
        self._stress, self._wall_impulses = np.zeros((2, 3, 3)), np.zeros((2, len(walls.names), 3))
        self._contacts = _contacts(np.zeros(0, COLLISION), spheres.id, 1.0, self._box)
        self.max_overlap()  # compiles before the run starts

    @classmethod
    def from_state(
        cls, case: Case, walls: Walls, state: State, keep_memory: bool = True, ranks: Ranks = ALONE
    ) -> Self:
        """Start at time zero from the particles of a run of either engine. They have no memory."""
        from cfddem.particles.stored import spheres_of  # a run of hard particles alone does without

        spheres = spheres_of(state, case.domain.form)
        return cls(case, walls, spheres, float(state.get("shear_offset", 0.0)), ranks)

    @property
    def count(self) -> int:
        return len(self._spheres)

    @property
    def total(self) -> int:
        return self.count

    def spheres(self) -> Spheres:
        return self._spheres[np.arange(self.count)]

    rows = spheres

    def ids(self) -> NDArray[np.int64]:
        return self._spheres.id

    def orientations(self) -> Floats | None:
        return self._orientations.copy() if self._case.output.orientation else None

    def longest_advance(self) -> float:
        return self._pace

    @phase("particles")
    def advance(self, start: float, duration: float) -> None:
        self._time, events = start, 0
        while (change := self._walls.next_change(self._time)) < start + duration:
            events += self._step(change - self._time)
            self._time = change
        events += self._step(duration - (self._time - start))
        self._time = start + duration
        self.particle_steps += events
        wanted = max(_EVENTS_A_PARTICLE * self.count, _FEWEST_EVENTS)
        pace = duration * wanted / events if events else math.inf
        self._pace = min(pace, 4 * self._pace, _LONGEST_STEP * self._passing_time)

    def kick(self, impulse: Floats) -> None:
        spheres, axes = self._spheres, slice(self._box.dimensions)
        spheres.velocity[:, axes] += impulse[:, axes] * (~spheres.fixed / spheres.mass)[:, None]

    def exchange(self, leaving: Wholes, arriving: Spheres) -> None:
        kept, added = ~np.isin(self._spheres.id, leaving), arriving.columns()
        columns = self._spheres[kept].columns().items()
        joined = {name: np.concatenate([column, added[name]]) for name, column in columns}
        self._spheres = Spheres.from_columns(joined, self._box.form)
        if self._case.output.orientation:
            self._orientations = np.vstack(
                [self._orientations[kept], self._unturned(len(arriving))]
            )

    def contacts(self, once: bool = True) -> ContactForces:
        """The latest collisions of the last step, each with its impulse over the time they span."""
        return self._contacts

    def max_overlap(self) -> float:
        world, _ = self._world(0.0)
        run_events(world, empty_calendar(self.count))
        return float(world.tally["deepest"][0])

    def wall_loads(self) -> tuple[Floats, Floats]:
        impulse, moment = self._wall_impulses
        centres = [self._walls.torque_centre(wall, 0.0) for wall in range(len(impulse))]
        return impulse.copy(), moment - np.cross(np.reshape(centres, (-1, 3)), impulse)

    def stress_parts(self) -> Floats:
        return self._stress / self._box.volume

    def counts(self) -> dict[str, int]:
        return dict(self._counts)

    def state(self) -> State:
        numbers = {
            "time": self._time,
            "next_step": self._pace,
            "shear_offset": self.shear_offset,
            "particle_steps": self.particle_steps,
        }
        arrays = {
            "orientation": self._orientations,
            "stress_parts": self._stress,
            "wall_impulses": self._wall_impulses,
        }
        whole = self._spheres.columns() | numbers | self._counts | arrays
        return {name: np.array(value) for name, value in whole.items()}

    def restore(self, state: State) -> None:
        self._spheres = Spheres.from_columns(state, self._box.form)
        self._time, self._pace = float(state["time"]), float(state["next_step"])
        self.shear_offset = float(state["shear_offset"])
        self.particle_steps = int(state["particle_steps"])
        self._counts = {name: int(state[name]) for name in _COUNTS}
        self._orientations = state["orientation"].copy()
        self._stress = state["stress_parts"].copy()
        self._wall_impulses = state["wall_impulses"].copy()

    def _unturned(self, count: int) -> Floats:
        return np.tile([0.0, 0.0, 0.0, 1.0], (count * self._case.output.orientation, 1))

    def _step(self, duration: float) -> int:
        """Returns the number of events."""
        world, order = self._world(duration)
        jammed = run_events(world, empty_calendar(self.count))
        if jammed != NOBODY:
            raise RunError(self._jam_message(order[jammed], world.bodies["due"][jammed]))
        self._take_motion(world, order)
        slid = self._box.shear_rate * self._box.size[1] * duration
        self.shear_offset = math.remainder(self.shear_offset + slid, self._box.size[0])
        tally = world.tally[0]
        self._counts = {name: count + int(tally[name]) for name, count in self._counts.items()}
        self._stress += world.stress
        self._wall_impulses += world.wall_impulses
        if len(log := world.log):
            since, log = 0.0, log[: tally["collisions"]]
            if tally["collisions"] >= len(world.log):  # the oldest entry only marks the start
                oldest = tally["collisions"] % len(log)
                since, log = log["time"][oldest], np.delete(log, oldest)
            self._contacts = _contacts(log, self._spheres.id[order], duration - since, self._box)
        return int(tally["events"])

    def _world(self, duration: float) -> tuple[World, Wholes]:
        """With the particles sorted by cell, and which of them is in each row."""
        case, domain, count = self._case, self._case.domain, self.count
        container, spheres = container_motion(domain.motion, self._time), self._spheres
        stroke = np.abs(domain.motion.largest_amplitude) if domain.motion else np.zeros(3)
        diameter = 2 * spheres.radius.max() if count else self._box.size.max()
        grid = lay_grid(self._box, diameter, count, stroke, bool(spheres.fixed.any()))
        free = ~spheres.fixed[:, None]
        position = self._box.wrap(spheres.position + free * container.displacement)
        cells = cells_of(grid, position)
        order = np.argsort(np.ravel_multi_index(cells.T, grid.counts), kind="stable")

        listed, bodies = aligned_records(count + 1, PATH), aligned_records(count, BODY)
        paths, listed["origin"][count], listed["next"][count] = listed[:count], np.nan, count
        paths["origin"], paths["radius"] = position.take(order, axis=0), spheres.radius[order]
        paths["velocity"] = spheres.velocity.take(order, axis=0) + container.velocity
        spin = spheres.angular_velocity * spheres.radius[:, None]
        bodies["surface_spin"], bodies["cell"] = spin.take(order, axis=0), cells.take(order, axis=0)
        bodies["inverse_mass"], bodies["material"] = (
            1 / spheres.mass[order],
            spheres.material[order],
        )

        walls, fixed = self._walls.at(self._time), np.flatnonzero(spheres.fixed[order])
        surfaces = np.zeros(len(walls.surfaces) + len(fixed), SURFACE)
        surfaces[: len(walls.surfaces)], balls = walls.surfaces, surfaces[len(walls.surfaces) :]
        balls["kind"], balls["side"], balls["wall"] = ROUND, 1.0, fixed
        balls["point"], balls["radius"] = paths["origin"][fixed], paths["radius"][fixed]
        bodies["surface"] = NOBODY
        bodies["surface"][fixed] = np.arange(len(walls.surfaces), len(surfaces))

        is_logged = case.output.contacts or case.output.averages or case.output.profiles
        logged = max(_LOGGED_A_PARTICLE * count, _FEWEST_LOGGED) if is_logged and duration else 0
        setting = Setting(
            start=float(self._time),
            duration=float(duration),
            gravity=domain.gravity,
            container_velocity=vector(container.velocity.tolist()),
            shaking=vector(acceleration_bound(domain.motion).tolist()),
            is_sheared=domain.shear_rate is not None,
            shear_rate=self._box.shear_rate,
            shear_offset=float(self.shear_offset),
            passing_time=self._passing_time,
            measures_stress=domain.is_fully_periodic,
        )
        world = World(
            setting,
            grid,
            lay_stencil(grid, setting.is_sheared),
            listed,
            listed.view(np.float64).reshape(count + 1, -1),
            bodies,
            heads=np.full(math.prod(grid.counts), count, np.int32),
            fixed_heads=np.full(math.prod(grid.counts) if len(fixed) else 0, count, np.int32),
            neighbours=np.empty(longest_search(grid, count), np.int32),
            seen_in=np.empty(longest_search(grid, count), np.int32),
            laws=self._laws,
            surfaces=surfaces,
            wall_surfaces=len(walls.surfaces),
            wall_materials=np.array(list(map(case.material_index, walls.materials)), np.int64),
            corners=walls.corners,
            container=np.array([motion_record(domain.motion)]),
            timetables=np.ascontiguousarray(walls.timetables),
            orientations=self._orientations[order[: len(self._orientations)]],
            wall_impulses=np.zeros_like(self._wall_impulses),
            stress=np.zeros_like(self._stress),
            log=np.empty(logged, COLLISION),
            tally=np.zeros(1, TALLY),
        )
        return world, order

    def _take_motion(self, world: World, order: Wholes) -> None:
        """From the end of a step, back into the container's frame."""
        spheres, paths, duration = self._spheres, world.paths[:-1], world.setting.duration
        container = container_motion(self._case.domain.motion, self._time + duration)
        gained = np.multiply(world.setting.gravity, duration)
        position = paths["origin"] + (paths["velocity"] + gained / 2) * duration
        position -= container.displacement
        velocity = paths["velocity"] + (gained - container.velocity)
        if world.setting.is_sheared:  # a particle in a cell's margin has not crossed the face yet
            high = self._box.high[1] - MARGIN * world.grid.width[1]
            position[:, 1] = position[:, 1].clip(self._box.low[1], high)
        spin = world.bodies["surface_spin"] / paths["radius"][:, None]
        free = np.flatnonzero(world.bodies["surface"] == NOBODY)
        rows = order[free]
        spheres.position[rows] = self._box.wrap(position.take(free, axis=0))
        spheres.velocity[rows] = velocity.take(free, axis=0)
        spheres.angular_velocity[rows] = spin.take(free, axis=0)
        self._orientations[order[: len(self._orientations)]] = world.orientations

    def _jam_message(self, row: int, elapsed: float) -> str:
        place = ", ".join(f"{coordinate:.4g}" for coordinate in self._spheres.position[row])
        return (
            f"The hard particles jammed at t = {self._time + elapsed:.6g} s: particle "
            f"{self._spheres.id[row]}, last seen at ({place}) m, collided over {MOST_COLLISIONS:,} "
            f"times in {self._passing_time:.2g} s. Hard bodies need room: leave a gap where they "
            "just fit between walls, start them without overlap, raise contact.least_rebound, or "
            "use a soft contact.normal."
        )


def _contacts(log: NDArray[Any], ids: Wholes, span: float, box: Box) -> ContactForces:
    second = log["second"].copy()
    second[second >= 0] = ids[second[second >= 0]]
    position, branch = box.wrap(log["position"]), log["branch"].copy()
    force = log["impulse"] / (span or math.inf)
    return ContactForces(ids[log["first"]], second, position, branch, force, np.zeros(len(log)))
