"""A whole run: step to each output time, write, and say how it ended."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cfddem import __version__, jit
from cfddem.case.schema import Case
from cfddem.console import Show, print_plan, show_progress
from cfddem.errors import InputError, RunError
from cfddem.output.checkpoints import Checkpoint, Checkpoints, to_restore
from cfddem.output.directory import OutputDirectory
from cfddem.output.recording import Recording
from cfddem.output.results import Result, open_output
from cfddem.output.resume import checkpoint_to_resume, continued_case
from cfddem.output.schedule import ROW, Schedule, multiples_in
from cfddem.phases import PHASES, Stopwatch, phase
from cfddem.plan import check_same_on_all
from cfddem.ranks import Ranks
from cfddem.signals import StopRequests
from cfddem.simulation import Simulation, using_threads
from cfddem.state import Stateful, part_of, state_of

Callback = Callable[[Simulation], object]


def run(
    case: Case,
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    communicator: Any = None,
) -> Result:
    """Run a case to `time.end`, and write `output`: by default, "output" in the case's directory.

    `resume` goes on from the newest whole checkpoint there, or starts over if there is none.
    `callback(simulation)` is called after each monitor row, and stops the run by returning True.
    The ranks of an mpi4py `communicator` share the run: each calls this, and all end alike.

    Raises InputError before anything is written or removed. Raises RunError if the run cannot go
    on, and KeyboardInterrupt after Ctrl-C or SIGTERM; what was written until then is kept.
    """
    if resume and overwrite:
        raise InputError("--resume keeps an earlier output and --overwrite replaces it; give one")
    path = Path(
        (case.file.parent if case.file else Path()) / "output" if output is None else output
    )
    ranks, stopwatch = Ranks(communicator), Stopwatch()
    directory, stop = OutputDirectory(path, case, overwrite, resume), StopRequests(ranks)
    with (
        nullcontext() if ranks.is_alone else stop.put_off(),
        ranks.together(),
        directory if ranks.is_first else nullcontext(),
        stopwatch.running(),
    ):
        options = case.model_dump_json(), path.resolve(), overwrite, resume
        check_same_on_all(ranks, "cases or options", options)
        stored, checkpoint = ranks.first_does(directory.stored_case) if resume else None, None
        if stored:
            case = ranks.first_does(partial(continued_case, case, stored, path))
            if case.time.end == stored.time.end and ranks.first_does(directory.is_finished):
                return ranks.first_does(partial(open_output, path))
            checkpoint = to_restore(partial(checkpoint_to_resume, case, path), ranks)
        with phase("set_up"):
            state = part_of(checkpoint.state, "simulation") if checkpoint else None
            simulation = Simulation(case, threads=threads, state=state, ranks=ranks)
            del state
            if stop.is_requested():
                raise KeyboardInterrupt
            ranks.first_does(partial(directory.start, simulation.case, checkpoint))
        is_shown = progress and ranks.is_first
        display = show_progress(case.time.end) if is_shown else nullcontext(None)
        with using_threads(simulation.threads):
            if is_shown:
                print_plan(simulation.plan, *_rank_figures(ranks))
                if stored:
                    print(f"Resuming from t = {simulation.time:.6g} s", flush=True)
            with display as show:
                _Run(simulation, directory, checkpoint, callback, stopwatch).to_the_end(show, stop)
        return ranks.first_does(partial(open_output, path))


def _rank_figures(ranks: Ranks) -> Iterator[tuple[str, str]]:
    if not ranks.is_alone:
        threads = jit.thread_count()
        yield "Ranks", f"{ranks.count}, with {threads} thread{'s' * (threads > 1)} each"


class _Run:
    """A checkpoint holds only what a longer run would have written too: closing comes after it."""

    def __init__(
        self,
        simulation: Simulation,
        directory: OutputDirectory,
        resumed: Checkpoint | None,
        callback: Callback | None,
        stopwatch: Stopwatch,
    ) -> None:
        self._simulation, self._directory = simulation, directory
        self._resumed, self._callback, self._stopwatch = resumed, callback, stopwatch
        case, path, self._ranks = simulation.case, directory.path, simulation.ranks
        self._schedule = Schedule.of(case)
        solvers = simulation.engine, simulation.flow
        with phase("set_up"):
            self._recording = Recording(
                path, case, simulation.walls, *solvers, simulation.monitors(), self._ranks
            )
        self._checkpoints = Checkpoints(path, case, __version__, resumed, self._ranks)
        self._heading = resumed.heading if resumed else self._schedule.first
        self._saved_at = resumed.time if resumed else None
        self._dismissed = False  # by the callback

    def to_the_end(self, show: Show | None, stop: StopRequests) -> None:
        try:
            with self._ranks.together():
                with stop.put_off():
                    self._begin()
                    while not (self._is_at_end() or self._dismissed or stop.is_requested()):
                        self._step()
                        if show:
                            show(self._simulation.time)
                    self._close()
                if self._is_at_end():
                    self._write_summary("finished")
                elif stop.is_requested():
                    raise KeyboardInterrupt
                else:
                    self._write_summary("interrupted", message="the callback stopped the run")
        except (KeyboardInterrupt, BrokenPipeError):  # the second: nobody reads the progress
            self._note_failure("interrupted")
            raise
        except Exception as error:
            self._note_failure("failed", message=str(error) or type(error).__name__)
            raise

    def _note_failure(self, status: str, **details: str) -> None:
        with suppress(RunError):
            self._write_summary(status, **details)
        self._ranks.gather(None)  # a launcher may end all ranks as soon as one has left

    def _begin(self) -> None:
        if self._resumed:
            with self._writing():
                self._stopwatch.restore(part_of(self._resumed.state, "stopwatch"))
                self._recording.restore(part_of(self._resumed.state, "output"))
            self._resumed.state.clear()  # it is as large as the run
        else:
            self._record()

    def _step(self) -> None:
        simulation, before = self._simulation, self._simulation.time
        stop = self._schedule.next_stop(before)
        if self._heading.due and not stop.due:
            self._save()  # from here on, a longer run would take other steps
        with phase("loop"):
            simulation.step(stop.time)
        self._heading = stop
        if simulation.time == stop.time:
            self._record()
        interval = simulation.case.output.checkpoint_interval
        assert interval
        if multiples_in(simulation.time, interval) > multiples_in(before, interval):
            self._save()

    def _record(self) -> None:
        with self._writing():
            self._recording.write(self._simulation.time, self._heading.due)
        if ROW in self._heading.due:
            self._call_back()

    def _close(self) -> None:
        self._save()
        with self._writing():
            written = self._recording.close(self._simulation.time)
            self._recording.sync()
        if ROW in written and self._is_at_end():
            self._call_back()

    def _call_back(self) -> None:
        if self._callback:
            time = self._simulation.time
            with phase("callback"):
                answer = self._callback(self._simulation)
            if self._simulation.time != time:
                raise RunError("the callback advanced the simulation, which only the run may do")
            self._dismissed = self._ranks.any(answer is True or answer is np.True_)

    def _save(self) -> None:
        if self._saved_at != self._simulation.time:
            parts: dict[str, Stateful] = {
                "simulation": self._simulation,
                "output": self._recording,
                "stopwatch": self._stopwatch,
            }
            with self._writing(), phase("checkpoints"):
                self._recording.sync()
                self._checkpoints.write(state_of(parts), self._heading)
            self._saved_at = self._simulation.time

    def _is_at_end(self) -> bool:
        return self._simulation.time >= self._schedule.end

    def _write_summary(self, status: str, **details: str) -> None:
        if not self._ranks.is_first:
            return
        engine, flow = self._simulation.engine, self._simulation.flow
        seconds = self._stopwatch.seconds
        summary = {
            "status": status,
            **details,
            "version": __version__,
            "time": self._simulation.time,
            "particle_steps": int(engine.particle_steps) if engine else 0,
            "gas_steps": int(flow.steps) if flow else 0,
            "loop_seconds": seconds["loop"],
            "output_seconds": seconds["output"],
            "phase_seconds": {name: seconds[name] for name in PHASES},
            "threads": jit.thread_count(),
            "ranks": self._ranks.count,
            **({} if self._ranks.is_alone else {"traffic": asdict(self._ranks.traffic)}),
        }
        with self._writing():
            self._directory.write_summary(summary)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with phase("output"):
                yield
        except OSError as error:
            raise RunError(
                f"at t = {self._simulation.time:.6g} s, cannot write "
                f"{error.filename or self._directory.path}: {error.strerror}. "
                "If the disk is full, make room and go on with --resume."
            ) from error
