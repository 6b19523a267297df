"""Whole runs as a user starts them, each in a fresh process on two threads."""

import importlib
import json
import math
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cfddem
from benchmarks.comparison import Figure, progress
from benchmarks.lammps import launcher

ROOT = Path(__file__).parents[1]
CASES, BED = ROOT / "benchmarks" / "cases", ROOT / "cases" / "vibrated_bed"
THREADS = 2
AREA_A_PARTICLE = 0.062**2 / 100_000  # m², as in the case
Settings = dict[str, Any]


@dataclass(frozen=True)
class Cost:
    seconds: float  # of the whole process
    phases: dict[str, float]
    peak_bytes: int  # of the rank that held most

    @property
    def work(self) -> float:
        """Without starting Python and loading the kernels, which would flatter a large run."""
        return sum(self.phases.values()) - self.phases["compilation"]


def scaling(directory: Path, small: bool) -> Iterator[Figure]:
    few, many = (5_000, 50_000) if small else (100_000, 1_000_000)
    # The first run compiles, and the second shows what the process holds without particles.
    _, tiny, lesser, greater = (
        _run(CASES / "settling_layer", directory, _layer_of(count))
        for count in (1_000, 1_000, few, many)
    )
    job = f"Time a particle, {few:,} to {many:,}"
    yield _growth(job, lesser, greater, many / few)
    held = (greater.peak_bytes - tiny.peak_bytes) / many
    yield Figure(f"Peak memory a particle, of {many:,}", held, "bytes", 500)

    coarse, fine = (16, 32) if small else (64, 128)
    _, lesser, greater = (
        _run(CASES / "stirred_box", directory, {"gas.cells": [cells] * 3})
        for cells in (8, coarse, fine)
    )
    yield _growth(f"Time a cell, {coarse}³ to {fine}³", lesser, greater, (fine / coarse) ** 3)


def rank_memory(directory: Path, small: bool) -> Iterator[Figure]:
    count, held = 20_000 if small else 400_000, []
    brief = {"time.end": 0.002, "output.checkpoint_interval": 0.001}
    _run(CASES / "settling_layer", directory, _layer_of(1_000) | brief)  # compiles
    for ranks in (1, 2, 4):
        tiny, whole = (
            _run(CASES / "settling_layer", directory, _layer_of(size) | brief, ranks=ranks)
            for size in (1_000, count)
        )
        held.append((whole.peak_bytes - tiny.peak_bytes) / 1e6)
        job = (
            f"Peak memory a rank, {count:,} spheres on {ranks}; {tiny.peak_bytes / 1e6:.0f} MB more"
        )
        yield Figure(f"{job} for Python and the kernels", held[-1], "MB")
    yield Figure("That on 4 ranks, over that on 1", held[-1] / held[0], "times", 1)


def vibrated_bed(directory: Path, small: bool) -> Iterator[Figure]:
    cache = directory / "kernels"
    shutil.rmtree(cache, ignore_errors=True)
    cold = {"NUMBA_CACHE_DIR": str(cache.absolute())}
    first = _run(BED, directory, {"time.end": 0.005} if small else {}, cold)
    yield Figure("Vibrated bed, a first run", first.seconds, "s", 120)
    yield Figure("Its compilation", first.phases["compilation"], "s", 40)
    yield Figure("The rest of it", first.seconds - first.phases["compilation"], "s", 120)
    yield Figure("Its frames, of the rest", 100 * first.phases["frames"] / first.work, "%", 5)


def real_glass(directory: Path, small: bool) -> Iterator[Figure]:
    settings = {"materials.glass.young_modulus": 6.3e10} | ({"time.end": 1e-4} if small else {})
    yield Figure(
        "Vibrated bed of real glass", _run(BED, directory, settings).seconds / 60, "min", 60
    )


def _layer_of(count: int) -> Settings:
    side = math.sqrt(count * AREA_A_PARTICLE)
    return {
        "particles.0.count": count,
        "particles.0.region.max": [side, side, 0.025],
        "domain.max": [side, side, 0.03],
    }


def _growth(job: str, lesser: Cost, greater: Cost, sizes: float) -> Figure:
    times = f"{lesser.work:.3g} and {greater.work:.3g} s"
    return Figure(f"{job}; {times}", greater.work / lesser.work / sizes, "times", 1.3)


def _run(
    case: Path,
    directory: Path,
    settings: Settings,
    variables: dict[str, str] | None = None,
    ranks: int = 1,
) -> Cost:
    progress(f"Running {case.name} with {settings}")
    output = directory.absolute() / "output"
    command = [*launcher(ranks), sys.executable, "-m", __name__]
    command += [str(case), str(output), json.dumps(settings), str(ranks)]
    environment = (
        os.environ | {"NUMBA_NUM_THREADS": str(max(THREADS // ranks, 1))} | (variables or {})
    )
    start = time.perf_counter()
    done = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True)
    seconds = time.perf_counter() - start
    shutil.rmtree(output)
    return Cost(seconds, *json.loads(done.stdout))


def _run_here(case: str, output: str, settings: str, ranks: str) -> None:
    world = importlib.import_module("mpi4py.MPI").COMM_WORLD if int(ranks) > 1 else None
    loaded = cfddem.load_case(case, json.loads(settings))
    result = cfddem.run(loaded, output, overwrite=True, communicator=world)
    # Linux's own count. That of `resource` would start from the size of the parent process.
    (peak,) = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    if peaks := world.gather(int(peak)) if world else [int(peak)]:
        print(json.dumps([result.summary["phase_seconds"], 1024 * max(peaks)]))


if __name__ == "__main__":
    _run_here(*sys.argv[1:])
