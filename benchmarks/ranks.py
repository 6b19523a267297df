"""The dense layer on two MPI ranks against one, and a model of where scaling ends.

docs/performance.md gives the method, and docs/mpi.md the model.
"""

import json
import math
import pickle
import statistics
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

import cfddem
from benchmarks import lammps
from benchmarks.comparison import Figure, Row, progress
from benchmarks.layers import DENSE_LAYER, clock, lammps_job

TILES, STEPS, REPEATS, TARGET = (5, 4), 1000, 3, 1.6
PARTICLES = 10**8
# Assumed of a cluster. 125 ranks share a link of 25 GB/s, which a fifth of their faces cross.
LATENCY, BANDWIDTH = 2e-6, 1e9  # s, and bytes a second for each rank
NEIGHBOURS = 26  # of a cube; fewer have a whole face in common, but each costs its messages


@dataclass(frozen=True)
class Step:
    """The mean step of the first rank, rebuilds included."""

    seconds: float
    particles: int  # its own, at the end
    halo: int
    messages: float
    bytes: float
    collectives: float


@dataclass(frozen=True)
class Model:
    """A dense bed cut into cubes. A halo particle is counted as dear as one of the rank's own."""

    particle_seconds: float  # a step
    halo_depth: float  # in mean spacings of the particles
    halo_bytes: float  # a particle and step
    call_seconds: float  # to make one message or reduction

    def efficiency(self, ranks: float) -> float:
        own = PARTICLES / ranks
        halo = (own ** (1 / 3) + 2 * self.halo_depth) ** 3 - own
        calls = 2 * NEIGHBOURS + 2 * math.log2(ranks)  # two arrays each; two reductions, as trees
        talking = calls * (self.call_seconds + LATENCY) + halo * self.halo_bytes / BANDWIDTH
        return own * self.particle_seconds / ((own + halo) * self.particle_seconds + talking)

    def ranks_at(self, efficiency: float) -> float:
        counts = np.geomspace(2, PARTICLES, 2000)
        return next(float(count) for count in counts if self.efficiency(count) < efficiency)


def measure(directory: Path, small: bool) -> Iterator[Row]:
    lammps.program("lmp")  # before the long preparation
    kept = directory.with_name("dense-layer")  # its start state and LAMMPS's settings serve here
    kept.mkdir(exist_ok=True)
    case, steps = DENSE_LAYER.case(kept, (2, 1) if small else TILES), STEPS // (10 if small else 1)
    job = lammps_job(directory / "timed", case, steps)
    title = f"{len(job.start):,} spheres, {steps:,} steps"

    _timed(directory, case, 50, 2)  # compiles
    runs = [[_timed(directory, case, steps, ranks) for ranks in (1, 2)] for _ in range(REPEATS)]
    one, two = (
        replace(alike[0], seconds=statistics.median(run.seconds for run in alike))
        for alike in zip(*runs, strict=True)
    )
    times = f"{one.seconds * steps:.3g} and {two.seconds * steps:.3g} s"
    gain = one.seconds / two.seconds
    yield Figure(f"Two ranks over one, {title}; {times}", gain, "times", TARGET, at_least=True)

    tunings = DENSE_LAYER.guess, replace(DENSE_LAYER.guess, grid="2 1 1")
    if not small:
        tunings = DENSE_LAYER.fastest_on_one_rank(kept), DENSE_LAYER.fastest_on_two_ranks(kept)
    alone, shared = (job.run_safely(tuning)[1].seconds for tuning in tunings)
    yield Figure(f"The same for LAMMPS; {alone:.3g} and {shared:.3g} s", alone / shared, "times")
    yield from _model(directory, case, job.start.position[:, 2], one, two)


def _model(
    directory: Path, case: cfddem.Case, heights: np.ndarray, one: Step, two: Step
) -> Iterator[Figure]:
    length, width, _ = case.domain.size
    spacing = (length * width * 2 * heights.mean() / one.particles) ** (1 / 3)
    few = cfddem.load_case(DENSE_LAYER.path, {"particles.0.count": 200})
    idle = _timed(directory, few, 2 * STEPS, 2)
    model = Model(
        particle_seconds=one.seconds / one.particles,
        halo_depth=two.halo / one.particles * length / 2 / spacing,  # at two periodic cuts
        halo_bytes=two.bytes / two.halo,
        call_seconds=idle.seconds / (idle.messages + idle.collectives),
    )
    yield Figure("A particle's step", 1e9 * model.particle_seconds, "ns")
    yield Figure(f"The halo of {two.particles:,} particles: {two.halo:,}", model.halo_depth, "deep")
    yield Figure("Sent a step for each of the halo", model.halo_bytes, "bytes")
    yield Figure("Messages a step, to one neighbour", two.messages, "")
    yield Figure("Reductions a step", two.collectives, "")
    yield Figure("A message or a reduction, within one machine", 1e6 * model.call_seconds, "µs")
    for efficiency in (0.8, 0.5):
        job = f"Model: {PARTICLES:,} particles fall to an efficiency of {efficiency:.0%} at"
        yield Figure(job, model.ranks_at(efficiency), "ranks")


def _timed(directory: Path, case: cfddem.Case, steps: int, ranks: int) -> Step:
    stored = directory / "case.pickle"
    stored.write_bytes(pickle.dumps(case))
    command = [*lammps.launcher(ranks), sys.executable, "-m", __name__, str(stored), str(steps)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=True)
    step = Step(**json.loads(done.stdout))
    progress(f"  on {ranks}: {step}")
    return step


def _time_here(stored: str, steps: int) -> None:
    from mpi4py import MPI

    case = pickle.loads(Path(stored).read_bytes())
    simulation = cfddem.Simulation(case, threads=1, communicator=MPI.COMM_WORLD)
    engine, traffic = simulation.engine, simulation.ranks.traffic
    before, start = replace(traffic), clock()
    simulation.advance(steps * case.time.particle_step)
    seconds = clock() - start
    names = "messages", "bytes", "collectives"
    sent = ((getattr(traffic, name) - getattr(before, name)) / steps for name in names)
    halo = len(engine.with_halo(engine.ids())) - engine.count
    if simulation.ranks.is_first:
        print(json.dumps(asdict(Step(seconds / steps, engine.count, halo, *sent))))


if __name__ == "__main__":
    _time_here(sys.argv[1], int(sys.argv[2]))
