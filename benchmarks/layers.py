"""Layers of frictional spheres against LAMMPS. docs/performance.md gives the method."""

import hashlib
import itertools
import json
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import cfddem
from benchmarks import lammps
from benchmarks.comparison import Comparison, Row, Skipped, Timing, describe_machine, progress
from cfddem import jit
from cfddem.particles.spheres import Spheres

CASES = Path(__file__).parent / "cases"
Tiles = tuple[int, int]  # along x and along y
QUARTER, WHOLE = (1, 1), (2, 2)  # a case holds a quarter of the layer
TWO_THREAD_TARGET, DOUBLE_TARGET = 6, 2.5
FIGURES = "kinetic energy, J", "spin energy, J", "mean height, m"
LEVEL = {"domain.gravity": [0, 0, -9.81]}


@dataclass(frozen=True)
class Layer:
    """A case, how to reach the state in which the timing starts, and what to expect of it."""

    name: str
    title: str
    preparation: tuple[dict[str, Any], ...]  # overrides for each stage
    # Trajectories part within a few collisions, so only sums over the layer can agree.
    tolerance: tuple[float, float, float]  # for each of FIGURES
    guess: lammps.Tuning  # where the scan of LAMMPS's settings starts
    target: float = 7
    double_target: float | None = DOUBLE_TARGET
    on_two_threads: bool = True

    @property
    def path(self) -> Path:
        return CASES / self.name

    def case(self, directory: Path, tiles: Tiles, **overrides: Any) -> cfddem.Case:
        """The prepared layer, repeated so many times along x and y."""
        width, depth, height = cfddem.load_case(self.path).domain.max
        path = self.kept(directory, f"start-{tiles[0]}x{tiles[1]}.csv")
        if not path.exists():
            tile = np.loadtxt(self._prepared(directory), delimiter=",")
            shifts = itertools.product(width * np.arange(tiles[0]), depth * np.arange(tiles[1]))
            _save(path, np.vstack([tile + np.pad(shift, (0, 8)) for shift in shifts]))
        size = {"domain.max": [tiles[0] * width, tiles[1] * depth, height]}
        return cfddem.load_case(self.path, {**size, **_from(path), **overrides})

    def kept(self, directory: Path, name: str, *more: object) -> Path:
        """The path of a file that serves until the case or its preparation changes."""
        recipe = f"{(self.path / 'case.toml').read_text()}{self.preparation}{more}"
        return directory / f"{hashlib.sha256(recipe.encode()).hexdigest()[:8]}-{name}"

    def _prepared(self, directory: Path) -> Path:
        source: dict[str, Any] = {}
        for number, stage in enumerate(self.preparation, 1):
            path = self.kept(directory, f"stage-{number}.csv")
            if not path.exists():
                progress(f"{self.title}: preparing, stage {number}")
                case = cfddem.load_case(self.path, {**source, **stage})
                simulation = cfddem.Simulation(case)
                simulation.advance(case.time.end)
                end = _spheres(simulation)
                columns = end.position, 2 * end.radius, end.velocity, end.angular_velocity
                _save(path, np.column_stack(columns))
            source = _from(path)
        return path

    def measure(self, directory: Path, small: bool) -> Iterator[Row]:
        lammps.program("lmp")  # before the long preparation
        case = self.case(directory, QUARTER if small else WHOLE)
        steps = _steps(case) // (5 if small else 1)
        job = lammps_job(directory / "timed", case, steps)
        title = f"{self.title}, {len(job.start):,} spheres, {steps:,} steps"

        tuning = self.guess if small else self.fastest_on_one_rank(directory)
        yield self._compare(f"{title}, one core", job, tuning, self.target)
        if not self.on_two_threads:
            return
        if jit.thread_limit() < 2:
            yield Skipped(f"{title}, two cores", "Only one thread is available.")
            return
        tuning = replace(tuning, grid="2 1 1") if small else self.fastest_on_two_ranks(directory)
        yield self._compare(f"{title}, two cores", job, tuning, TWO_THREAD_TARGET)

    def fastest_on_one_rank(self, directory: Path) -> lammps.Tuning:
        """Found on one tile, over enough steps to include several rebuilds."""
        steps = _steps(self.case(directory, QUARTER)) // 2
        ladders = lammps.MANY_SIZES if self.guess.size_classes > 1 else lammps.ONE_SIZE
        return self._scanned(directory, QUARTER, steps, self.guess, ladders)

    def fastest_on_two_ranks(self, directory: Path) -> lammps.Tuning:
        guess = replace(self.fastest_on_one_rank(directory), grid="2 1 1")
        steps = _steps(self.case(directory, QUARTER)) // 8
        return self._scanned(directory, WHOLE, steps, guess, lammps.TWO_RANKS)

    def _scanned(
        self,
        directory: Path,
        tiles: Tiles,
        steps: int,
        guess: lammps.Tuning,
        ladders: lammps.Ladders,
    ) -> lammps.Tuning:
        path = self.kept(directory, f"ranks-{guess.ranks}.json", describe_machine(), ladders)
        if not path.exists():
            progress(f"{self.title}: looking for the fastest settings of LAMMPS")
            job = lammps_job(directory / "scan", self.case(directory, tiles), steps)
            path.write_text(json.dumps(asdict(job.scan(guess, ladders))))
        return lammps.Tuning(**json.loads(path.read_text()))

    def _compare(self, title: str, job: lammps.Job, tuning: lammps.Tuning, target: float) -> Row:
        """cfddem runs before and after LAMMPS, so that its mean time cancels a steady drift."""
        progress(f"{title}: timing")
        default = cfddem.Simulation(job.case).case.time.precision
        cases = {precision: _in_precision(job.case, precision) for precision in (default, "double")}
        for case in cases.values():
            _run(case, 1, tuning.ranks)  # compiles
        before = {key: _run(case, job.steps, tuning.ranks) for key, case in cases.items()}
        tuning, run = job.run_safely(tuning)
        progress(f"  {tuning}: {run.builds} builds")
        ours = {}
        for precision, case in cases.items():
            after = _run(case, job.steps, tuning.ranks)
            seconds = before[precision].seconds, after.seconds
            progress(f"  cfddem, {precision}: {seconds[0]:.3g} s before, {seconds[1]:.3g} s after")
            ours[precision] = Timing(sum(seconds) / 2, after.state)
        return Comparison(
            job=title,
            peer_name=_peer_name(job.case, tuning),
            peer=Timing(run.seconds, _figures(job.end())),
            ours=ours,
            tolerance=dict(zip(FIGURES, self.tolerance, strict=True)),
            target=target,
            double_target=self.double_target,
        )


# A dense layer comes to rest on a level floor, and then starts to slide down the tilted one. Its
# spin comes from friction alone, and is carried by the few spheres that roll on the floor.
_SETTLING = {**LEVEL, "time.end": 0.12}, {"time.end": 0.03}
_SLIDING_TOLERANCE = 1e-2, 1e-1, 1e-3

DENSE_LAYER = Layer(
    "dense_layer", "Dense layer, linear law", _SETTLING, _SLIDING_TOLERANCE, lammps.Tuning()
)
HERTZ_LAYER = Layer(
    "hertz_layer", "Dense layer, Hertz–Mindlin", _SETTLING, _SLIDING_TOLERANCE, lammps.Tuning()
)
SHAKEN_LAYER = Layer(
    "shaken_layer",
    "Shaken layer",
    preparation=({"time.end": 0.8},),  # whole cycles, so the drive goes on in phase
    tolerance=(3e-2, 5e-2, 1e-2),
    guess=lammps.Tuning(suffix="none", skin=0.4, check_every=10, newton="on"),
)
WIDE_SIZES = Layer(
    "wide_sizes",
    "Sizes from 1 to 10",
    ({**LEVEL, "time.end": 0.07}, {"time.end": 0.03}),
    _SLIDING_TOLERANCE,
    lammps.Tuning(newton="on", size_classes=3),
    target=4,
    double_target=None,
    on_two_threads=False,
)
dense_layer, hertz_layer = DENSE_LAYER.measure, HERTZ_LAYER.measure
shaken_layer, wide_sizes = SHAKEN_LAYER.measure, WIDE_SIZES.measure


def _from(path: Path) -> dict[str, Any]:
    return {"particles": [{"file": str(path.absolute())}]}


def _save(path: Path, rows: np.ndarray) -> None:
    partial = path.with_suffix(".partial")
    np.savetxt(partial, rows, "%.17g", ",", header="x,y,z,diameter,vx,vy,vz,wx,wy,wz")
    partial.replace(path)


def _step(case: cfddem.Case) -> float:
    assert case.time.particle_step, "the case fixes the step, so that both codes take the same"
    return case.time.particle_step


def _steps(case: cfddem.Case) -> int:
    return round(case.time.end / _step(case))


def _in_precision(case: cfddem.Case, precision: str) -> cfddem.Case:
    return case.model_copy(update={"time": case.time.model_copy(update={"precision": precision})})


def _spheres(simulation: cfddem.Simulation) -> Spheres:
    """In the container's frame, as a particle file has them."""
    assert simulation.engine
    return simulation.engine.spheres()


def lammps_job(directory: Path, case: cfddem.Case, steps: int) -> lammps.Job:
    start = _spheres(cfddem.Simulation(_in_precision(case, "double")))
    return lammps.Job(directory, case, start, steps)


def clock() -> float:
    """Wall time less compilation: some kernels are first needed at the first rebuild."""
    return time.perf_counter() - jit.compile_seconds()


def _run(case: cfddem.Case, steps: int, threads: int) -> Timing:
    simulation = cfddem.Simulation(case, threads=threads)
    start = clock()
    simulation.advance(steps * _step(case))
    return Timing(clock() - start, _figures(_spheres(simulation)))


def _peer_name(case: cfddem.Case, tuning: lammps.Tuning) -> str:
    law = "hooke" if case.contact.normal == "linear" else "hertz"
    style = f"gran/{law}/history" if tuning.style == "classic" else tuning.style
    multi = ", `neighbor multi`" if tuning.size_classes > 1 else ""
    return f"LAMMPS `{style}`{multi}" + (f", {tuning.ranks} ranks" if tuning.ranks > 1 else "")


def _figures(spheres: Spheres) -> dict[str, float]:
    values = (
        spheres.mass @ (spheres.velocity**2).sum(axis=1) / 2,
        spheres.moment_of_inertia @ (spheres.angular_velocity**2).sum(axis=1) / 2,
        np.average(spheres.position[:, 2], weights=spheres.mass),
    )
    return dict(zip(FIGURES, map(float, values), strict=True))
