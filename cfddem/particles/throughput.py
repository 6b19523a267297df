"""The particles that come and go between steps, and the accounts of both."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from cfddem.arithmetic import Wholes
from cfddem.case.base import FACES
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.particles.engine import Engine
from cfddem.particles.feeding import Fed, feeders_of
from cfddem.particles.spheres import Spheres
from cfddem.ranks import ALONE, Ranks, joined

# In largest diameters, at the highest speed to be expected. Positions reach 8 beyond a face.
_TRAVEL_A_STEP = 2.0
_CHUNK = 2**16  # of a checkpoint's rows
_FEW_RUNS = 1000


class Census:
    """The [[particles]] group of every id, as runs of ids that share one."""

    def __init__(self, firsts: Wholes, groups: Wholes, next_id: int) -> None:
        self._firsts, self._groups, self.next_id = firsts, groups, next_id
        self._runs_in_use = len(firsts)

    @classmethod
    def of_counts(cls, counts: Sequence[int]) -> Self:
        return cls(np.cumsum([0, *counts[:-1]]), np.arange(len(counts)), sum(counts))

    @classmethod
    def of(cls, ids: Wholes, groups: Wholes, next_id: int) -> Self:
        """The ids rise. The arrays may be memory maps."""
        starts = [np.arange(min(len(ids), 1))]
        for start in range(0, len(ids), _CHUNK):
            starts.append(start + 1 + np.flatnonzero(np.diff(groups[start : start + _CHUNK + 1])))
        rows = np.concatenate(starts)
        return cls(np.array(ids[rows]), np.array(groups[rows]), next_id)

    def groups_of(self, ids: Wholes) -> Wholes:
        return self._groups[self._runs_of(ids)]

    def add(self, group: int, count: int) -> None:
        if not len(self._groups) or self._groups[-1] != group:
            self._firsts = np.append(self._firsts, self.next_id)
            self._groups = np.append(self._groups, group)
        self.next_id += count

    def tidy(self, present: Wholes, ranks: Ranks) -> None:
        """Feeds that take turns start ever new runs, so forget now and then those that are gone."""
        if len(self._firsts) > 2 * self._runs_in_use + _FEW_RUNS:
            used = ranks.sum(np.bincount(self._runs_of(present), minlength=len(self._firsts))) > 0
            self._firsts, self._groups = self._firsts[used], self._groups[used]
            self._runs_in_use = len(self._firsts)

    def _runs_of(self, ids: Wholes) -> Wholes:
        return self._firsts.searchsorted(ids, "right") - 1


class Throughput:
    """The accounts are the whole run's, and the same on all ranks."""

    def __init__(self, case: Case, engine: Engine, census: Census, ranks: Ranks = ALONE) -> None:
        self._domain, self._feeders = case.domain, feeders_of(case)
        self._faces = [face for face in FACES if face in case.domain.open]
        self._engine, self._census, self._ranks = engine, census, ranks
        self._fed = [Fed() for _ in self._feeders]
        self._discharged_count = np.zeros(len(self._faces), np.int64)
        self._discharged_mass = np.zeros(len(self._faces))
        self._scales = particle_scales(case)

    @property
    def is_closed(self) -> bool:
        """Whether no particle ever comes or goes."""
        return not (self._faces or self._feeders)

    def step_limit(self, time: float) -> float:
        """Short enough for the feeds to seem steady, and for nothing to stray far past a face."""
        feeds = zip(self._feeders, self._fed, strict=True)
        limit = min((feeder.step_limit(time, fed) for feeder, fed in feeds), default=math.inf)
        if not self._faces:
            return limit
        fastest = float(np.abs(self._engine.rows().velocity).max(initial=0.0))
        speed = max(self._scales.impact_speed, self._ranks.max(fastest))
        travel = _TRAVEL_A_STEP * self._scales.largest_diameter
        final_speed = math.sqrt(speed**2 + 2 * math.hypot(*self._domain.gravity) * travel)
        return min(limit, 2 * travel / (speed + final_speed))

    def turn_over(self, time: float, exchange: Callable[[Wholes, Spheres], None]) -> None:
        """If any particle leaves or arrives, hand `exchange` this rank's share of both."""
        ranks, spheres = self._ranks, self._engine.rows()
        rows, faces = self._leaving(spheres)
        arrivals = self._arrivals(time, spheres)
        leaving = spheres[rows]
        own = [np.bincount(faces, weights, len(self._faces)) for weights in (None, leaving.mass)]
        counts, masses = ranks.sum(np.array(own, float))
        if not (counts.any() or arrivals):
            return
        shares = [spheres[:0], *(new[ranks.share(len(new))] for new in arrivals.values())]
        exchange(leaving.id, Spheres(**joined([s.columns() for s in shares]), form=spheres.form))

        self._discharged_count += counts.astype(np.int64)
        self._discharged_mass += masses
        self._census.tidy(spheres.id, ranks)
        for place, new in arrivals.items():
            count, mass = self._fed[place]
            self._fed[place] = Fed(count + len(new), mass + float(new.mass.sum()))
            self._census.add(self._feeders[place].index, len(new))

    def columns(self) -> Iterator[tuple[str, float]]:
        """Totals since the start."""
        if self._fed:
            yield "fed_count", sum(fed.number for fed in self._fed)
            yield "fed_mass", sum(fed.mass for fed in self._fed)
        if len(self._fed) > 1:
            for feeder, fed in zip(self._feeders, self._fed, strict=True):
                yield f"particles_{feeder.index}.fed_count", fed.number
                yield f"particles_{feeder.index}.fed_mass", fed.mass
        for place, face in enumerate(self._faces):
            yield f"{face}.discharged_count", int(self._discharged_count[place])
            yield f"{face}.discharged_mass", float(self._discharged_mass[place])

    def state(self) -> dict[str, np.ndarray]:
        ranks, ids = self._ranks, np.sort(self._engine.ids())
        places, shape = ranks.places(ids), (ranks.sum(len(ids)),)
        return {
            "id": ranks.part(ids, places, shape),
            "group": ranks.part(self._census.groups_of(ids), places, shape),
            "next_id": np.array(self._census.next_id),
            "fed_count": np.array([fed.number for fed in self._fed], np.int64),
            "fed_mass": np.array([fed.mass for fed in self._fed]),
            "discharged_count": self._discharged_count.copy(),
            "discharged_mass": self._discharged_mass.copy(),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._census = Census.of(state["id"], state["group"], int(state["next_id"]))
        self._fed = list(map(Fed, state["fed_count"].tolist(), state["fed_mass"].tolist()))
        self._discharged_count = np.array(state["discharged_count"])
        self._discharged_mass = np.array(state["discharged_mass"])

    def _leaving(self, spheres: Spheres) -> tuple[Wholes, Wholes]:
        """The rows that are beyond an open face, and the face that each crossed first."""
        if not self._faces:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        axis, upper = np.divmod([FACES.index(face) for face in self._faces], 2)
        outward, level = 2 * upper - 1, np.array([self._domain.min, self._domain.max])[upper, axis]
        beyond = (spheres.position[:, axis] - level) * outward
        rows = np.flatnonzero((beyond > 0).any(axis=1) & ~spheres.fixed)
        speed = np.maximum(spheres.velocity[rows][:, axis] * outward, 1e-100)
        return rows, (beyond[rows] / speed).argmax(axis=1)

    def _arrivals(self, time: float, spheres: Spheres) -> dict[int, Spheres]:
        """All of them, by the place of their feed. Each feed keeps clear of those before it."""
        arrivals: dict[int, Spheres] = {}
        for place, (feeder, fed) in enumerate(zip(self._feeders, self._fed, strict=True)):
            present = [spheres, *(new[self._ranks.share(len(new))] for new in arrivals.values())]
            first_id = self._census.next_id + sum(map(len, arrivals.values()))
            if new := feeder.arrivals(time, fed, first_id, present, self._ranks):
                arrivals[place] = new
        return arrivals
