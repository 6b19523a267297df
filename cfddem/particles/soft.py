"""The soft-sphere engine: particles overlap slightly, and contact laws give the forces."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Wholes, vector
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.errors import RunError
from cfddem.geometry.box import Box
from cfddem.geometry.motion import motion_record
from cfddem.geometry.walls import Walls
from cfddem.jit import thread_count
from cfddem.particles.bodies import Bodies
from cfddem.particles.calibration import law_table
from cfddem.particles.conference import Conference
from cfddem.particles.contact import VELOCITY
from cfddem.particles.engine import FOUR_STRESSES, stress_parts_of
from cfddem.particles.history import Contacts
from cfddem.particles.impulses import add_impulses
from cfddem.particles.inspection import contact_forces, diagnosis, has_failed, overlaps, wall_loads
from cfddem.particles.lattice import Lattice
from cfddem.particles.listing import Listing, Setting, first_skin, put_rows
from cfddem.particles.migration import Migration
from cfddem.particles.population import Population
from cfddem.particles.portions import as_parts, portion_of
from cfddem.particles.rows import Settings, aligned_zeros
from cfddem.particles.saving import as_listed, catch_up, state_of
from cfddem.particles.shear import Shear, offset_at
from cfddem.particles.spheres import ContactForces, Spheres
from cfddem.particles.stepping import LIST_EXPIRED, Batch, take_steps
from cfddem.particles.stored import (
    CONSTANTS,
    State,
    as_spheres,
    constants_of,
    contacts_of,
    spheres_of,
)
from cfddem.particles.wall_list import WallLister
from cfddem.phases import phase
from cfddem.ranks import ALONE, Ranks, Table, joined, rows_of

_ALL = slice(None)
_BATCH_WORK, _LONGEST_BATCH = 10_000_000, 100_000  # particles times steps, and steps


class SoftSpheres:
    """Between calls, positions, velocities and contact forces are all of one instant.

    The ranks may start with any shares of the spheres. See `Engine` for what each then reports.
    """

    integrates_wall_loads = False
    _listing: Listing

    def __init__(
        self,
        case: Case,
        walls: Walls,
        spheres: Spheres,
        contacts: Contacts | None = None,
        shear_offset: float = 0.0,
        earlier: State | None = None,
        ranks: Ranks = ALONE,
    ) -> None:
        assert case.time.particle_step is not None, "the case's automatic choices come first"
        self.particle_steps, self.ranks = 0, ranks
        self._case, self._box, self._walls = case, Box(case.domain), WallLister(case, walls)
        self._migration = Migration(self._box, ranks)
        self._longest_step = case.time.particle_step
        self._real = np.dtype(np.float32 if case.time.precision == "mixed" else np.float64)
        self._laws = law_table(case)
        self.bodies = Bodies(case, walls, spheres, earlier, ranks) if case.has_bodies else None
        spheres = self.bodies.fitted(spheres) if self.bodies else spheres
        # A bed that turns with its walls comes no nearer to them or to itself, and keeps its list.
        turning = None if self._box.periodic.any() else walls.common_rotation()
        self._frames = np.array([motion_record(case.domain.motion), motion_record(turning)])
        self._wall_speed = 0.0 if turning else walls.top_speed()
        self._stress, self._time = np.zeros((2, 3, 3)), 0.0
        scales = particle_scales(case)
        self._diameter = scales.mean_diameter
        largest_radius = max(scales.largest_diameter / 2, spheres.radius.max(initial=0.0))
        self._lay_lattice(ranks.max(float(largest_radius)), shear_offset)
        population = self._population_of(spheres)._replace(contacts=contacts or Contacts.none())
        if earlier:
            population = population._replace(strangers=earlier["strangers"])
        self._populate(constants_of(spheres), population, 0.0, first_skin(self._diameter))
        self._find_forces()

    @classmethod
    def from_state(
        cls, case: Case, walls: Walls, state: State, keep_memory: bool = True, ranks: Ranks = ALONE
    ) -> Self:
        """Start at time zero from another run's particles, in any precision, box or step.

        Walls are told apart by their place in the case, so the memory suits the same walls only.
        """
        state = portion_of(state, ranks)
        contacts = contacts_of(state) if keep_memory else None
        spheres, offset = spheres_of(state, case.domain.form), float(state.get("shear_offset", 0.0))
        return cls(case, walls, spheres, contacts, offset, state, ranks)

    @property
    def count(self) -> int:
        return len(self._listing.particle)

    @property
    def total(self) -> int:
        return self._total

    @property
    def luggage(self) -> Table:
        """Arrays in the order of `rows()` that stay with their particles. Newcomers get zeros."""
        return self._listing.luggage

    @property
    def shear_offset(self) -> float:
        """How far the image above the box has slid along x."""
        return float(offset_at(self._settings.shearing, self._time))

    def spheres(self) -> Spheres:
        """The particles in the order of their ids."""
        return self._describe(self._listing.row_of)

    def rows(self, part: slice = _ALL) -> Spheres:
        """The particles as they are stored: sorted in space, anew at each rebuild."""
        return self._describe(self._listing.occupied[part])

    def ids(self) -> NDArray[np.int64]:
        """Those of `rows()`, for less work. So are the next three."""
        return self._listing.roster.ids.take(self._listing.particle)

    def places(self) -> NDArray[Any]:
        """In `spheres()`."""
        return self._listing.particle

    def positions(self, part: slice = _ALL) -> Floats:
        listing = self._listing
        return self._lattice.positions(listing.rows.position.take(listing.occupied[part], axis=0))

    def velocities(self, part: slice = _ALL) -> NDArray[Any]:
        return self._listing.rows.motion.take(self._listing.occupied[part], axis=0)[:, VELOCITY]

    def orientations(self) -> Floats | None:
        """Quaternions x, y, z, w in the order of ids, if the case asks for them."""
        if not self._case.output.orientation:
            return None
        return self._listing.rows.orientation.take(self._listing.row_of, axis=0).astype(float)

    def longest_advance(self) -> float:
        return min(math.ceil(_BATCH_WORK / max(self.total, 1)), _LONGEST_BATCH) * self._longest_step

    @phase("particles")
    def advance(self, start: float, duration: float) -> None:
        """Take equal steps over `duration`."""
        steps = max(math.ceil(duration / self._longest_step * (1 - 1e-9)), 1)
        self._run(start, duration / steps, steps)

    def immerse(self, fluid: Floats, part: slice) -> None:
        """Give these of `rows()` a force and a resistance: each feels force - resistance * v."""
        listing = self._listing
        if not len(listing.rows.fluid):
            room = aligned_zeros(len(listing.body), 4, self._real)
            listing.rows = listing.rows._replace(fluid=room)
        put_rows(listing.rows.fluid, listing.occupied[part], fluid)

    def travel(self, start: float, duration: float) -> Floats:
        """Advance, and return the displacements in the order that `rows()` then has.

        The fluid's impulse was force * duration - resistance * displacement.
        """
        self.luggage["origin"] = self._listing.rows.position.take(self._listing.occupied, axis=0)
        self.advance(start, duration)
        reached = self._listing.rows.position.take(self._listing.occupied, axis=0)
        return self._lattice.separations(reached, self.luggage.pop("origin"))

    def kick(self, impulse: Floats, spin_change: Floats | None = None, part: slice = _ALL) -> None:
        """Add to the free particles' momentum and angular velocity, in the order of `rows()`."""
        spin_change = np.zeros((0, 3)) if spin_change is None else spin_change
        listing = self._listing
        rows = listing.occupied[part]
        if self.bodies:
            struck = listing.particle[part]
            struck, impulse, spin_change = self.bodies.share_kick(struck, impulse, spin_change)
            rows = listing.row_of[struck].astype(rows.dtype)
        changes = (np.ascontiguousarray(change, float) for change in (impulse, spin_change))
        add_impulses(listing.rows.motion, rows, *changes)

    def exchange(self, leaving: NDArray[np.int64], arriving: Spheres) -> None:
        """Remove the particles with these ids, and add others, whose ids must be the highest."""
        constants = self._listing.roster.constants
        kept = ~np.isin(constants["id"], leaving)
        population = self._listing.population(self._time)
        population = population.exchanged(kept, self._population_of(arriving))
        constants = joined([rows_of(constants, np.flatnonzero(kept)), constants_of(arriving)])
        self._populate(constants, population, self._time, self._listing.skin)
        self._find_forces()

    def contacts(self, once: bool = True) -> ContactForces:
        self._listing.roster.halo.refresh()  # a kick may have come since the last step
        return contact_forces(self._listing, self._time, once)

    def touching(self) -> tuple[Wholes, Wholes]:
        """The two bodies of each contact and joint, as places in `with_halo`. A wall's is -1."""
        listing = self._listing
        contacts, place = listing.contacts(), np.append(np.arange(len(listing.roster.ids)), -1)
        place[listing.particle] = np.arange(self.count)
        first, second = contacts.first, np.maximum(contacts.second, -1)
        if self.bodies:
            joints = self.bodies.joints()
            first, second = np.append(first, joints), np.append(second, joints + 1)
        return place.take(first), place.take(second)

    def with_halo(self, values: NDArray[Any]) -> NDArray[Any]:
        """Something of `rows()`, followed by that of the other ranks' particles near them."""
        return self._listing.roster.halo.appended_to(values, self._listing.occupied)

    def max_overlap(self) -> float:
        """Over the smaller diameter of the pair."""
        return self.ranks.max(float(overlaps(self._listing, self._time)[1].max(initial=0.0)))

    def wall_loads(self) -> tuple[Floats, Floats]:
        """The particles' force on each wall, and their torque about its `torque_centre`."""
        force, torque = self.ranks.sum(np.array(wall_loads(self._listing, self._time)))
        return force, torque

    def stress_integral(self) -> Floats:
        """xx, yy, zz and xy in a fully periodic box, integrated over the time since the start."""
        return self.stress_parts().sum(axis=0)[FOUR_STRESSES]

    def stress_parts(self) -> Floats:
        """The kinetic and the collisional tensor, likewise: momentum along i, carried along j."""
        return self.ranks.sum(self._stress) / self._box.volume

    def counts(self) -> dict[str, int]:
        return {}

    def state(self) -> State:
        ranks, state = self.ranks, state_of(self._listing, self._time)
        if not ranks.is_alone:
            places = ranks.places(state["id"])
            in_halo = self.with_halo(places.take(self.places()))[self.count :]
            state = as_parts(state, np.append(places, in_halo), ranks)
        stress = ranks.sum(self._stress).copy()
        return state | {"stress_parts": stress, "particle_steps": np.array(self.particle_steps)}

    def restore(self, state: State) -> None:
        state, self._time = portion_of(state, self.ranks), float(state["time"])
        if self.bodies:
            spheres = spheres_of(state, self._box.form)
            self.bodies = Bodies(self._case, self._walls.walls, spheres, state, self.ranks)
            self.bodies.restore(state)
        self._lay_lattice(float(state["largest_radius"]), float(state.get("first_offset", 0.0)))
        constants, listed = {key: state[key] for key in CONSTANTS}, as_listed(state)
        listed = self._populate(constants, listed, listed.since, float(state["skin"]))
        catch_up(self._listing, listed, state, self._find_forces)
        stress = stress_parts_of(state["stress"]) if "stress" in state else state["stress_parts"]
        self._stress = np.array(stress) * self.ranks.is_first
        self.particle_steps = int(state["particle_steps"])

    def _lay_lattice(self, largest_radius: float, shear_offset: float) -> None:
        self._lattice = lattice = Lattice(self._box, largest_radius, 8 * self._real.itemsize)
        rate, wall_axes = (
            self._case.domain.shear_rate,
            self._walls.walls.facing_axes().astype(float),
        )
        if rate is not None:
            wall_axes[1] = 1.0  # so that nothing goes half way round the box on one list
        self._settings = Settings(
            step=tuple(lattice.step),
            steps_a_metre=tuple(1 / lattice.step),
            unit=tuple(lattice.unit),
            centre=tuple(lattice.centre),
            unused_bits=lattice.unused_bits,
            inertia_ratio=self._box.form.inertia_ratio,
            measures_stress=self._case.domain.is_fully_periodic,
            wall_axes=vector(wall_axes),
            shearing=Shear.on(lattice, rate or 0.0, shear_offset),
        )
        shear = None if rate is None else self._settings.shearing
        materials, diameter = len(self._case.materials), self._diameter
        self._setting = Setting(
            lattice, self._walls, self._laws, materials, diameter, shear, self.bodies
        )

    def _population_of(self, spheres: Spheres) -> Population:
        turns = self._case.output.orientation
        return Population.of(spheres, self._lattice, self._real, turns, self._time)

    def _populate(
        self, constants: State, population: Population, time: float, skin: float, *hints: Any
    ) -> Population:
        """Build a listing, and return the population that this rank then has."""
        self._total = self.ranks.sum(len(constants["id"]))
        settled = self._migration.settle(constants, population, self.bodies, self._lattice, skin)
        self._listing = Listing(*settled, self._setting, time, skin, *hints)
        return settled[1]

    @phase("lists")
    def _renew_lists(self) -> None:
        old = self._listing
        given = old.roster.constants, old.population(self._time), self._time, old.next_skin()
        hints = len(old.pairs.first), old.watch
        del old, self._listing  # its memory can go first
        self._populate(*given, *hints)

    def _find_forces(self) -> None:
        self._run(self._time, 0.0, 0)

    def _run(self, start: float, step: float, steps: int) -> None:
        sweep = 0
        while sweep <= steps:
            sweep, outcome = self._run_on_one_list(start, step, steps, sweep)
            if outcome == LIST_EXPIRED:
                self._renew_lists()

    def _run_on_one_list(
        self, start: float, step: float, steps: int, sweep: int
    ) -> tuple[int, int]:
        """Return the number of the next sweep, and why it was not taken."""
        listing, walls, shearing = self._listing, self._walls.walls, self._settings.shearing
        world, age = listing.world(self._settings, thread_count()), start - listing.time
        with Conference(listing.roster.halo) as line:
            batch = Batch(
                start,
                step,
                steps,
                gravity=self._case.domain.gravity,
                particle_count=max(self.total, 1),
                skin=listing.skin,
                wall_gap=listing.wall_gap - self._wall_speed * age,
                wall_speed=self._wall_speed,
                straining=abs(shearing.rate) * 2 * (self._lattice.largest_radius + listing.skin),
                deadline=walls.next_change(listing.time),
                list_age=age,
                line=line,
            )
            reached, outcome = take_steps(world, batch, sweep, self._frames, listing.watch)
        self.particle_steps += (min(reached, steps) - sweep) * self.total
        self._stress += listing.tallies["stress"].sum(axis=0)
        listing.tallies["stress"] = 0.0
        self._time = start + min(reached, steps) * step
        if self.ranks.any(failed := has_failed(listing)):
            cause = diagnosis(listing, self.rows(), walls, self._time, step) if failed else None
            raise RunError(next(filter(None, self.ranks.gather(cause))))
        return reached, outcome

    def _describe(self, rows: NDArray[Any]) -> Spheres:
        listing = self._listing
        position, motion = listing.in_the_box(rows, self._time)
        constants = rows_of(listing.roster.constants, listing.body[rows])
        return as_spheres(constants, self._lattice.positions(position), motion, self._box.form)
