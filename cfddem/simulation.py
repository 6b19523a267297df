"""The time loop."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from cfddem import jit
from cfddem.case.schema import Case
from cfddem.errors import InputError
from cfddem.geometry.motion import container_motion
from cfddem.geometry.walls import Walls
from cfddem.output.monitors import Monitors
from cfddem.output.schedule import as_written
from cfddem.output.start import Source, source_of
from cfddem.output.views import GasView, ParticleView, view_gas, view_particles
from cfddem.particles.engine import Engine
from cfddem.particles.kicks import Kicks
from cfddem.particles.placement import place_particles, starting_counts
from cfddem.particles.throughput import Census, Throughput
from cfddem.phases import phase
from cfddem.plan import naming_the_file, shared_plan, threads_of_a_rank
from cfddem.ranks import ALONE, Ranks
from cfddem.rehearsal import rehearsing_the_gas
from cfddem.state import State, Stateful, part_of, restore_each, state_of

if TYPE_CHECKING:
    from cfddem.coupling.exchange import Exchange
    from cfddem.fluid.gas import Gas
    from cfddem.particles.hard.engine import HardSpheres
    from cfddem.particles.soft import SoftSpheres


class Simulation:
    """A case in motion. It writes nothing; `case` is the one given, with its defaults filled in.

    The ranks of an mpi4py `communicator` share it. Each must then make the same calls, and sees
    its own particles and cells.
    """

    def __init__(
        self,
        case: Case,
        *,
        threads: int | None = None,
        communicator: Any = None,
        state: State | None = None,
        ranks: Ranks = ALONE,
    ) -> None:
        self.ranks = ranks = ranks if communicator is None else Ranks(communicator)
        state = state and _whole(state, ranks)
        self.plan = shared_plan(case, ranks)
        self.case = self.plan.case
        self.time = 0.0
        self.walls = Walls(self.case)
        self.threads = threads_of_a_rank(ranks) if threads is None else threads
        with ranks.together(), naming_the_file(case), using_threads(self.threads):
            source = source_of(self.case, ranks) if case.start and not state else None
            if source:
                self.case = source.case
            with rehearsing_the_gas(self.case, ranks):
                self.engine = (
                    _engine(self.case, self.walls, source, state, self.ranks)
                    if case.particles
                    else None
                )
            self._throughput = _throughput(self.case, self.walls, source, self.engine, ranks)
            self.flow = _gas(self.case, self.walls, source, state, ranks) if case.gas else None
            self._exchange = _exchange(self.case, self.engine, self.flow)
            self._particle_step = self.plan.particles.step if self.plan.particles else 0.0
            self._kicks = Kicks(self.case, self._particle_step) if case.kicks else None
            if state:
                self.restore(state)

    @property
    def particles(self) -> ParticleView:
        """A copy of the particles' state, in id order and in the laboratory frame."""
        return view_particles(self.case, self.engine, self.time)

    @property
    def gas(self) -> GasView | None:
        """A copy of the gas's cell values in the laboratory frame; None in a dry case."""
        return view_gas(self.case, self.flow, self.time) if self.flow else None

    def monitors(self) -> Monitors:
        """A new sampler of the columns of monitors.csv: `monitors().sample(time)` is a row."""
        return Monitors(self.case, self.walls, self.engine, self.flow, self._throughput)

    def set_particle_velocity(self, velocity: ArrayLike) -> None:
        """In the laboratory frame: one vector for all, or a row for each of `particles`.

        Fixed particles stay at rest in the container.
        """
        if not self.engine:
            raise ValueError("this case has no particles")
        with self.ranks.together():
            wanted, shape = np.asarray(velocity, float), (self.engine.count, 3)
            if wanted.shape not in (shape, (3,)):
                raise ValueError(
                    f"the velocity must have shape {shape} or (3,), not {wanted.shape}"
                )
            if not np.isfinite(wanted).all():
                raise ValueError("the velocity must be finite")
        wanted = wanted - container_motion(self.case.domain.motion, self.time).velocity
        rows = self.engine.rows()
        wanted = np.broadcast_to(wanted, shape)[np.searchsorted(np.sort(rows.id), rows.id)]
        (self._exchange or self.engine).kick(rows.mass[:, None] * (wanted - rows.velocity))

    def state(self) -> State:
        state = {"time": np.array(self.time)}
        if self.engine:  # for checking a [start] without the engine
            state["max_overlap"] = np.array(self.engine.max_overlap())
        return state | state_of(self._parts())

    def restore(self, state: State) -> None:
        restore_each(self._parts(), _whole(state, self.ranks))
        self.time = float(state["time"])

    def advance(self, duration: float) -> None:
        """Go on by exactly `duration` seconds, past `time.end` if asked."""
        if not 0 <= duration < math.inf:
            raise ValueError(f"the duration must be finite and not negative, but is {duration}")
        target = float(as_written(self.time) + as_written(duration))
        with self.ranks.together():
            while self.time < target:
                self.step(target)

    def step(self, target: float) -> None:
        """Take the first of the equal steps that reach the time `target`, or a kick before it.

        The step follows from the state and the target alone, so a run may stop after any step.
        """
        if self._kicks and self.engine:
            for kick in self._kicks.take_due(self.time):
                (self._exchange or self.engine).kick(self._kicks.impulse(kick, self.engine.rows()))
            target = self._kicks.next_stop(target)
        steps = math.ceil((target - self.time) / self._step_limit() * (1 - 1e-9))
        reached = self.time + (target - self.time) / steps if steps > 1 else target
        stepper = self._exchange or self.flow or self.engine
        assert stepper
        with using_threads(self.threads):
            stepper.advance(self.time, reached - self.time)
            self.time = reached
            if self.engine and self._throughput and not self._throughput.is_closed:
                exchange = (self._exchange or self.engine).exchange
                with phase("feeding"):
                    self._throughput.turn_over(reached, exchange)

    def _step_limit(self) -> float:
        limit, step = math.inf, self._particle_step
        if self._throughput and not self._throughput.is_closed:
            limit = max(self._throughput.step_limit(self.time), step)
        if self.flow:
            return min(self.flow.step_limit(), limit)
        assert self.engine
        return min(self.engine.longest_advance(), limit)

    def _parts(self) -> dict[str, Stateful]:
        parts: dict[str, Stateful | None]
        parts = {"particles": self.engine, "gas": self.flow, "exchange": self._exchange}
        parts |= {"throughput": self._throughput, "kicks": self._kicks}
        return {name: part for name, part in parts.items() if part}


def _whole(state: State, ranks: Ranks) -> State:
    """A state that comes straight from several ranks, and not from a checkpoint, is in parts."""
    return {key: ranks.whole(value) for key, value in state.items()}


# Each solver is imported only if the case needs it.


def _engine(
    case: Case, walls: Walls, source: Source | None, state: State | None, ranks: Ranks
) -> Engine:
    kind = _engine_type(case.contact.is_hard)
    if state:
        return kind.from_state(case, walls, part_of(state, "particles"), ranks=ranks)
    if source and source.has_particles:
        return kind.from_state(case, walls, source.particles(), source.keeps_contact_memory, ranks)
    return kind(case, walls, place_particles(case, walls, ranks), ranks=ranks)


def _engine_type(is_hard: bool) -> "type[HardSpheres] | type[SoftSpheres]":
    if is_hard:
        from cfddem.particles.hard.engine import HardSpheres

        return HardSpheres
    from cfddem.particles.soft import SoftSpheres

    return SoftSpheres


def _throughput(
    case: Case, walls: Walls, source: Source | None, engine: Engine | None, ranks: Ranks
) -> Throughput | None:
    if not engine:
        return None
    if source and source.has_particles:
        return Throughput(case, engine, source.census, ranks)
    return Throughput(case, engine, Census.of_counts(starting_counts(case, walls)), ranks)


def _gas(
    case: Case, walls: Walls, source: Source | None, state: State | None, ranks: Ranks
) -> "Gas":
    from cfddem.fluid.gas import Gas

    gas = Gas(case, walls, alone=not case.particles, ranks=ranks)
    if source and source.gas:
        # The flow is fitted to the new boundaries, and the time scheme forgets its past.
        gas.start(partial(source.superficial_velocity, gas.whole_edges))
        gas.restore(gas.state() | source.gas_cell_values())
    elif case.gas and case.gas.initial and not state:
        from cfddem.fluid.initial import start_gas

        start_gas(gas, case)
    return gas


def _exchange(case: Case, engine: Engine | None, gas: "Gas | None") -> "Exchange | None":
    if not (engine and gas):
        return None
    from cfddem.coupling.exchange import Exchange

    return Exchange(case, gas, cast("SoftSpheres", engine))  # the plan refuses any other


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    if count is not None and count < 1:
        raise InputError(f"threads = {count}: must be at least 1")
    before = jit.thread_count()
    jit.set_threads(count or before)
    try:
        yield
    finally:
        jit.set_threads(before)
