"""Particles in storage order with their pair list, and the rebuilding of both."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Wholes
from cfddem.particles.bodies import Bodies
from cfddem.particles.contact import CURVATURE, INVERSE_MASS, LawTable
from cfddem.particles.facets import Facets
from cfddem.particles.forces import BLOCK, SCRATCH_COLUMNS, STAGE_COLUMNS, World
from cfddem.particles.ghosts import wall_body
from cfddem.particles.history import Contacts, Touching, recall, touching_pairs
from cfddem.particles.lanes import lane_count
from cfddem.particles.lattice import Lattice
from cfddem.particles.layout import FIXED, IN_HALO, lay_out
from cfddem.particles.neighbours import find_neighbours
from cfddem.particles.population import Population, Roster
from cfddem.particles.rows import TALLY, WATCH, Rows, Settings, aligned_zeros
from cfddem.particles.shear import (
    Shear,
    crossings,
    find_sheared_neighbours,
    shift_at,
    slide,
    thickest_skin,
)
from cfddem.particles.shortlist import Shortlist, columns
from cfddem.particles.travel import shortlist_gap
from cfddem.particles.wall_list import WallLister
from cfddem.ranks import rows_of

NOBODY = np.iinfo(np.int32).min // 2  # the body of a padding or spare row

# What a rebuild costs, in siftings of one listed pair.
_REBUILD_COST, _COST_A_PARTICLE, _COST_A_PAIR = 300_000, 120, 8
_THINNEST_SKIN, _FIRST_SKIN, _THICKEST_SKIN, _WALL_SKIN = 0.04, 0.2, 2.0, 0.25  # in diameters


class Setting(NamedTuple):
    """What all lists of a run share."""

    lattice: Lattice
    walls: WallLister
    laws: LawTable
    material_count: int
    diameter: float  # the mean
    shear: Shear | None
    bodies: Bodies | None


class Listing:
    """It is a function of its arguments alone, so a restart builds the same one again."""

    def __init__(
        self,
        roster: Roster,
        population: Population,
        setting: Setting,
        time: float,
        skin: float,
        expected_pairs: int = 0,
        watch: NDArray[Any] | None = None,
    ) -> None:
        if setting.shear:
            skin = min(skin, thickest_skin(setting.lattice))
        self.roster, self.setting, self.time, self.skin = roster, setting, time, skin
        self.wall_gap = skin + _WALL_SKIN * setting.diameter
        self.width = lane_count(8 * population.motion.itemsize)
        self.watch = np.zeros(1, WATCH)
        self.watch["room"] = skin
        if watch is not None:
            self.watch["mean_move"] = watch["mean_move"]
            self.watch["slack"] = shortlist_gap(watch["closing"].item(), skin)
        self._workspace: tuple[Any, ...] = (0,)  # for this many threads

        self._find_pairs(population, expected_pairs)
        self.pairs = self.layout.pairs
        self._fill_rows(population)
        self._bodies = setting.bodies.tables(self.rows, self.row_of) if setting.bodies else None
        halo_rows = slice(self.layout.first_halo, self.layout.first_ghost)
        roster.halo.attach(self.rows, self.layout.row, halo_rows)
        roster.halo.refresh()  # for the masses that bodies lend
        self.tallies = aligned_zeros(len(self.pairs.slabs), 1, TALLY)[:, 0]
        facets = self.near_walls.facets
        self.facets = facets and facets._replace(
            first_ghost=len(self.body) - len(facets.facing),
            scratch=np.empty((len(self.tallies), _most_candidates(facets), 5)),
        )
        planes, real = setting.laws.memory_planes, population.motion.dtype
        self.shortlist = Shortlist.empty(self.pairs, self.width, planes, real)
        self.recall(population.contacts)

    def _find_pairs(self, population: Population, expected_pairs: int) -> None:
        setting, roster = self.setting, self.roster
        lattice, walls = setting.lattice, setting.walls
        kinds, ids = roster.kinds.take(population.particle), roster.ids.take(population.particle)
        points, searched = roster.halo.for_search(population.position, lattice)
        search = points, ids, searched, self.skin, expected_pairs
        if setting.shear:
            found = find_sheared_neighbours(*search, shift_at(setting.shear, self.time))
        else:
            found = find_neighbours(*search)
        if setting.bodies:
            found = setting.bodies.without_joined(found, population.particle)
        is_free = kinds.take(found.order) & (FIXED | IN_HALO) == 0
        self.near_walls = near = walls.find(
            lattice.spheres(population.position.take(found.order, axis=0)),
            ids.take(found.order),
            is_free,
            population.passing,
            population.since,
            self.time,
            self.wall_gap,
        )
        materials = setting.material_count, walls.table.materials
        self.layout = lay_out(
            found, near.place, near.surface, kinds, *materials, self.width, bool(setting.shear)
        )

    def recall(self, contacts: Contacts) -> None:
        contacts = contacts.stored_as(self.body.dtype, self.rows.motion.dtype)
        places = recall(contacts, self.pairs, self.body, self._row_of_any, self.shortlist)
        self.watch["must_sift"] = True
        if self.facets:
            places = places[contacts.second < 0]
            ghosts = self.pairs.second[places[places >= 0]].astype(int) - self.facets.first_ghost
            self.facets.facing[ghosts[ghosts >= 0]] = contacts.facing[places >= 0][ghosts >= 0]

    def _fill_rows(self, population: Population) -> None:
        layout = self.layout
        count = layout.first_ghost + len(layout.ghost_host)

        def placed(values: NDArray[Any], optional: bool = False) -> NDArray[Any]:
            if optional and not len(values):
                return values
            rows = aligned_zeros(count, values.shape[1], values.dtype)
            put_rows(rows, layout.row[: len(values)], values)
            return rows

        position, motion = placed(population.position), placed(population.motion)
        spare = slice(layout.first_spare, layout.first_halo)
        far = np.iinfo(position.dtype).max // 4 + 1
        position[spare] = 0, 0, 0, far >> 10
        position[spare][::2, 1] = far  # not along x, which shear shifts
        motion[spare, INVERSE_MASS] = motion[spare, CURVATURE] = 1.0
        position[layout.first_ghost :, 3] = -position[layout.ghost_host, 3]
        load = aligned_zeros(count, 8, motion.dtype)
        extras = placed(population.fluid, True), placed(population.orientation, True)
        self.rows = Rows(position, position.copy(), motion, load, *extras)

        self.body: NDArray[Any] = np.full(count, NOBODY, np.int32)
        self.body[layout.row] = population.particle
        self.body[layout.first_ghost :] = wall_body(self.near_walls.surface, self.near_walls.slot)
        self.occupied = np.flatnonzero(self.body[: layout.first_spare] >= 0)  # by its own
        self.particle = self.body.take(self.occupied)
        self._row_of_any = np.empty(len(layout.row), np.uint32)
        self._row_of_any[population.particle] = layout.row
        self.row_of, self.luggage = self._row_of_any[: len(self.particle)], {}
        if population.luggage:
            given = np.empty(count, np.uint32)
            given[layout.row] = np.arange(len(layout.row))
            self.luggage = rows_of(population.luggage, given.take(self.occupied))

    def touching(self, once: bool = False) -> Touching:
        """If `once`, a pair that two ranks share is left to the one with the lower id."""
        words = self.rows.position.itemsize // 2
        touching = Touching(*touching_pairs(self.shortlist, self.pairs.segments, self.width, words))
        if not (once and self.roster.halo.copies.count):
            return touching
        first, second = (self.body.take(rows) for rows in touching[:2])
        is_first = (second < 0) | (self.roster.ids[first] < self.roster.ids[np.maximum(second, 0)])
        is_own = np.where(is_first, first, second) < len(self.particle)
        return Touching(*(column[is_own] for column in touching))

    def memory(self, touching: Touching) -> NDArray[Any]:
        """[plane, contact, 4]."""
        stored = self.shortlist.memory
        memory = np.empty((len(stored) // 4, len(touching.place), 4), stored.dtype)
        for column, values in enumerate(stored):
            memory[column // 4, :, column % 4] = values[touching.place]
        return memory

    def contacts(self, once: bool = False) -> Contacts:
        touching = self.touching(once)
        first, second, _ = touching
        ghosts = second[second >= self.layout.first_ghost].astype(int)
        facing = np.zeros((len(ghosts), 3))  # only a mesh needs to remember it
        if self.facets:
            ghosts -= self.facets.first_ghost
            facing[ghosts >= 0] = self.facets.facing[ghosts[ghosts >= 0]]
        return Contacts(
            self.body.take(first), self.body.take(second), self.memory(touching), facing
        )

    def in_the_box(self, rows: NDArray[Any], time: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """The positions and motions of these rows, or of their images where shear took them out."""
        position, motion = (
            self.rows.position.take(rows, axis=0),
            self.rows.motion.take(rows, axis=0),
        )
        if shear := self.setting.shear:
            images = -crossings(position, self.rows.listed_at.take(rows, axis=0))
            slide(position, motion, images, shift_at(shear, time), shear.speed)
        return position, motion

    def second_bodies(
        self, touching: Touching, time: float, motion: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """Where the first bodies meet them. Their `motion`, if given, becomes the images'."""
        position = self.rows.position.take(touching.second, axis=0)
        if shear := self.setting.shear:
            images = -self.segments_of(touching)["across"]
            slide(position, motion, images, shift_at(shear, time), shear.speed)
        return position

    def segments_of(self, touching: Touching) -> NDArray[Any]:
        segments = self.pairs.segments
        return segments[np.searchsorted(segments["stop"], touching.place, side="right")]

    def population(self, time: float) -> Population:
        """Its own particles, for the next listing."""
        contacts = self.contacts()  # first, since that takes the most memory
        position, motion = self.in_the_box(self.occupied, time)
        fluid, orientation = (
            values.take(self.occupied, axis=0) if len(values) else values
            for values in (self.rows.fluid, self.rows.orientation)
        )
        rows = self.particle, position, motion, fluid, orientation, self.luggage
        strangers = self.roster.ids[len(self.particle) :]
        return Population(*rows, contacts, strangers, self.near_walls.passing, self.time)

    def next_skin(self) -> float:
        """The skin at which the list costs least a step: from counts, not the clock.

        A list lasts in proportion to its skin, and its pairs grow as the cube of their reach.
        """
        ranks, diameter = self.roster.halo.ranks, self.setting.diameter
        count, pair_count = (
            ranks.sum(np.array([len(self.particle), len(self.pairs.first)])) / ranks.count
        )
        rebuild = _REBUILD_COST + _COST_A_PARTICLE * count + _COST_A_PAIR * pair_count
        growth = 3 * self.skin / (diameter + self.skin)
        extra = growth * max(pair_count, 1) * (_COST_A_PAIR + self.watch["sifts"].item())
        change = min(max((rebuild / extra) ** 0.25, 0.8), 1.25)
        return float(
            np.clip(self.skin * change, _THINNEST_SKIN * diameter, _THICKEST_SKIN * diameter)
        )

    def world(self, settings: Settings, threads: int) -> World:
        if self._workspace[0] != threads:
            shares, real = self._shares(threads), self.rows.motion.dtype
            room = self.pairs.segments["count"].max(initial=0) + 2 * self.width + BLOCK
            scratch, offsets = (
                columns(count * (len(shares) - 1), room, kind).reshape(len(shares) - 1, count, -1)
                for count, kind in ((SCRATCH_COLUMNS, real), (2, np.uint32))
            )
            stage = aligned_zeros(threads, STAGE_COLUMNS * BLOCK, real)
            self._workspace = threads, shares, scratch, offsets, stage
        parts = self.rows, self.pairs, self.shortlist, self.setting.laws, self.setting.walls.table
        return World(
            *parts, self.facets, self._bodies, settings, self.tallies, *self._workspace[1:]
        )

    def _shares(self, threads: int) -> Wholes:
        """Where each thread's slabs start and stop: always at even ones, with similar work."""
        slabs = self.pairs.slabs
        stops = np.append(0, self.pairs.segments["stop"])[slabs["stop_segment"]]
        work = np.append(0, (stops + 2 * slabs["stop_row"])[1::2])
        targets = np.linspace(0, work[-1], threads + 1)[1:-1]
        cuts = np.abs(work[:, None] - targets).argmin(axis=0)
        return 2 * np.unique([0, *cuts, len(work) - 1])


def _most_candidates(facets: Facets) -> int:
    return int((facets.visitors["stop"] - facets.visitors["first"]).max(initial=0))


def first_skin(diameter: float) -> float:
    return _FIRST_SKIN * diameter


def put_rows(target: NDArray[Any], places: NDArray[Any], values: NDArray[Any]) -> None:
    """target[places] = values, a row at a time, which is several times faster."""
    if not len(places):
        return
    row = np.dtype((np.void, target.shape[1] * target.itemsize))
    np.put(target.view(row), places, np.ascontiguousarray(values, target.dtype).view(row))
