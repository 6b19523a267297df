"""A rank's particles apart from any list: who they are, and how they move."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Wholes
from cfddem.particles.halo import Halo
from cfddem.particles.history import Contacts
from cfddem.particles.lattice import Lattice
from cfddem.particles.spheres import Spheres
from cfddem.particles.stored import motion_rows
from cfddem.ranks import Table, rows_of


class Roster(NamedTuple):
    """A particle's place here is its name: the rank's own in the order of ids, then its halo."""

    constants: Table  # of its own
    ids: Wholes
    kinds: NDArray[np.int32]  # see `cfddem.particles.layout.kinds_of`
    halo: Halo


class Population(NamedTuple):
    """What a list is built from. A rank's own particles may come in any order, before any halo."""

    particle: Wholes  # the name of each
    position: NDArray[Any]
    motion: NDArray[Any]
    fluid: NDArray[Any]  # these three are of its own alone; the first two may have no rows
    orientation: NDArray[Any]
    luggage: Table
    contacts: Contacts
    strangers: Wholes  # the ids of the other ranks' particles, whose names follow its own
    passing: Wholes  # as in WallList
    since: float  # when that was found

    @classmethod
    def of(cls, spheres: Spheres, lattice: Lattice, real: Any, turns: bool, time: float) -> Self:
        """New ones, which touch nothing. If `turns`, they have orientations."""
        orientation = np.zeros((len(spheres) * turns, 4), real)
        orientation[:, 3] = 1.0
        return cls(
            particle=np.arange(len(spheres)),
            position=lattice.rows(spheres.position, spheres.radius),
            motion=motion_rows(spheres, real),
            fluid=np.zeros((0, 4), real),
            orientation=orientation,
            luggage={},
            contacts=Contacts.none(),
            strangers=np.zeros(0, np.int64),
            passing=np.zeros((0, 2), np.int64),
            since=time,
        )

    def exchanged(self, kept: NDArray[np.bool_], new: Self) -> Self:
        """With only the names that are `kept`, and then new particles, whose luggage is zero."""
        rows, count = np.flatnonzero(kept.take(self.particle)), int(kept.sum())
        later = count + len(new.particle) + np.arange(len(self.strangers))
        name = np.append(np.where(kept, np.cumsum(kept) - 1, -1), later)
        orientation = self.orientation[rows] if len(self.orientation) else self.orientation
        luggage = {
            key: np.concatenate([old, np.zeros((len(new.particle), *old.shape[1:]), old.dtype)])
            for key, old in rows_of(self.luggage, rows).items()
        }
        return self._replace(
            particle=np.append(name.take(self.particle.take(rows)), count + new.particle),
            position=np.vstack([self.position.take(rows, axis=0), new.position]),
            motion=np.vstack([self.motion.take(rows, axis=0), new.motion]),
            fluid=new.fluid,
            orientation=np.vstack([orientation, new.orientation]),
            luggage=luggage,
            contacts=self.contacts.renamed(name.take),
        )
