"""Before a list is built, each particle goes to the rank of its place, with all that it has."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Wholes
from cfddem.geometry.box import Box
from cfddem.particles.bisection import Bisection
from cfddem.particles.bodies import Bodies
from cfddem.particles.halo import Halo, Reach
from cfddem.particles.history import Contacts
from cfddem.particles.lattice import Lattice
from cfddem.particles.layout import IN_HALO, kinds_of
from cfddem.particles.population import Population, Roster
from cfddem.ranks import Ranks, Table, rows_of
from cfddem.state import part_of, whole_of

_IMBALANCE = 1.03  # the greatest load over the mean, above which the box is parted anew
_ROWS = "position", "motion", "fluid", "orientation"


class Migration:
    """It keeps the planes between the ranks for as long as they share the load evenly."""

    def __init__(self, box: Box, ranks: Ranks) -> None:
        self._box, self._ranks = box, ranks
        self._planes: Bisection | None = None

    def settle(
        self,
        constants: Table,
        population: Population,
        bodies: Bodies | None,
        lattice: Lattice,
        skin: float,
    ) -> tuple[Roster, Population]:
        """Each rank gives any particles, and gets those of its part of the box, then its halo."""
        ranks, halo = self._ranks, Halo(self._ranks)
        if ranks.is_alone:
            return Roster(constants, constants["id"], kinds_of(constants), halo), population

        named = np.append(constants["id"], population.strangers)
        to = self._destinations(population, bodies, lattice)
        contacts, passing = _send_memories(population, named, to, ranks)
        constants, population = _send_particles(constants, population, bodies, to, ranks)

        spheres, own = lattice.spheres(population.position), population.particle
        assert self._planes
        reach = Reach.of(spheres, self._planes.centre(ranks.index, self._box), self._box)
        halo.choose(spheres, reach, lattice.largest_radius + skin, self._box)
        with_halo, kinds = halo.copies.appended_to, kinds_of(constants)
        strangers = with_halo(constants["id"].take(own))[len(own) :]
        kinds = np.append(kinds, with_halo(kinds.take(own))[len(own) :] | IN_HALO)
        ids = np.append(constants["id"], strangers)

        name_of = _finder(ids)
        stayed = population.contacts.renamed(name_of(named).take)
        return Roster(constants, ids, kinds, halo), population._replace(
            particle=np.append(own, np.arange(len(own), len(ids))),
            position=with_halo(population.position),
            motion=with_halo(population.motion),
            contacts=stayed.joined(contacts.renamed(name_of)),
            passing=passing,
            strangers=strangers,
        )

    def _destinations(
        self, population: Population, bodies: Bodies | None, lattice: Lattice
    ) -> Wholes:
        """In the order of ids. A body goes where its first sphere is."""
        ranks, points = self._ranks, np.empty((len(population.particle), 3))
        points[population.particle] = lattice.positions(population.position)
        points = points.take(bodies.leaders(), axis=0) if bodies else points
        load = _loads(population.contacts, len(points))
        if self._planes:
            to = self._planes.owners(points)
            loads = ranks.sum(np.bincount(to, load, ranks.count).astype(float))
            if loads.max() <= _IMBALANCE * loads.mean():
                return to
        self._planes = Bisection.balancing(points, load, self._box, ranks)
        return self._planes.owners(points)


def _loads(contacts: Contacts, count: int) -> Floats:
    """A particle's half of a contact costs a step about as much as its own move."""
    ends = np.append(contacts.first, contacts.second[contacts.second >= 0])
    return np.bincount(ends, minlength=count)[:count].astype(float) + 1


def _send_memories(
    population: Population, named: Wholes, to: Wholes, ranks: Ranks
) -> tuple[Contacts, Wholes]:
    """The contacts that arrive, which name particles by id, and this rank's rows of `passing`."""
    contacts, passing = population.contacts, population.passing
    to_any = np.append(to, np.full(len(population.strangers) + 1, ranks.index))  # the last: walls
    ends = to_any.take(np.maximum([contacts.first, contacts.second], -1))
    side, going = np.nonzero(ends != ranks.index)
    sent = (
        Contacts.from_table(contacts.table(going)).renamed(named.take).table(np.arange(len(going)))
    )
    come = Contacts.from_table(ranks.send_rows(sent, ends[side, going]))
    passer = _finder(named[: len(to)])(passing[:, 0])
    return come, ranks.send_rows({"rows": passing[passer >= 0]}, to[passer[passer >= 0]])["rows"]


def _send_particles(
    constants: Table, population: Population, bodies: Bodies | None, to: Wholes, ranks: Ranks
) -> tuple[Table, Population]:
    """The population's contacts are left as they are."""
    rows = {name: getattr(population, name) for name in _ROWS}
    is_used = ranks.sum(np.array([len(column) for column in rows.values()])) > 0
    table = {name: rows[name] for name, used in zip(_ROWS, is_used, strict=True) if used}
    by_id = whole_of({"constant": constants, "body": bodies.columns() if bodies else {}})
    table |= rows_of(by_id, population.particle) | whole_of({"luggage": population.luggage})
    table = ranks.send_rows(table, to.take(population.particle))

    order = np.argsort(table["constant/id"])
    particle = np.empty_like(order)
    particle[order] = np.arange(len(order))
    if bodies:
        bodies.take_over(rows_of(part_of(table, "body"), order))
    rows |= {name: table[name] for name in _ROWS if name in table}
    population = population._replace(particle=particle, luggage=part_of(table, "luggage"), **rows)
    return rows_of(part_of(table, "constant"), order), population


def _finder(ids: Wholes) -> Callable[[NDArray[Any]], Wholes]:
    """What gives the place of any id among these, or -1."""
    order = np.append(np.argsort(ids, kind="stable"), -1)
    known = np.append(ids.take(order[:-1]), -1)

    def find(wanted: NDArray[Any]) -> Wholes:
        place = known[:-1].searchsorted(wanted)
        return np.where(known.take(place) == wanted, order.take(place), -1)

    return find
