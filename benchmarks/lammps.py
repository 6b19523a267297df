"""Run a dry case of cfddem in LAMMPS, and find the settings at which LAMMPS is fastest."""

import math
import os
import re
import shutil
import subprocess
import sysconfig
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import cfddem
from benchmarks.comparison import PeerError, PeerMissing, progress
from benchmarks.lammps_physics import physics
from cfddem.particles.spheres import Spheres


@dataclass(frozen=True)
class Tuning:
    """The settings that decide the speed of LAMMPS."""

    style: str = "classic"  # gran/hooke/history or gran/hertz/history; else "granular"
    suffix: str = "omp"  # other code for the same styles; it gets one thread too
    skin: float = 0.15  # in mean diameters
    check_every: int = 30
    newton: str = "off"
    sort_every: int = 300
    wide_bins: bool = False  # as wide as the cutoff, instead of half of it
    size_classes: int = 1  # more than one selects `neighbor multi`
    grid: str = "1 1 1"  # of MPI ranks

    @property
    def ranks(self) -> int:
        return math.prod(map(int, self.grid.split()))


# The values that a scan may try for some settings, in their natural order.
Ladders = dict[str, tuple[Any, ...]]
ONE_RANK: Ladders = {
    "style": ("classic", "granular"),
    "suffix": ("none", "omp"),
    "skin": (0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 0.9),
    "check_every": (1, 3, 10, 30, 100),
    "newton": ("off", "on"),
    "sort_every": (100, 300, 1000, 3000),
}
ONE_SIZE: Ladders = {**ONE_RANK, "wide_bins": (False, True)}
MANY_SIZES: Ladders = {**ONE_RANK, "size_classes": (2, 3, 4, 5)}
TWO_RANKS: Ladders = {"grid": ("1 1 2", "2 1 1", "1 2 1"), "newton": ("off", "on")}


class Run(NamedTuple):
    seconds: float  # of the loop, without set-up and output
    busy_seconds: float  # the part of them in which a rank had its processor
    builds: int
    is_safe: bool  # whether the list was checked often enough to be sure of every contact


@dataclass(frozen=True)
class Job:
    """Some steps of a case whose box starts at the origin, is periodic in x and y, and has a floor.

    `start` is in the container's frame.
    """

    directory: Path
    case: cfddem.Case
    start: Spheres
    steps: int

    def __post_init__(self) -> None:
        self.directory.mkdir(exist_ok=True)
        start, count = self.start, len(self.start)
        ids, density = np.arange(1, count + 1), start.mass / start.volume
        with (self.directory / "start.data").open("w") as file:
            file.write(f"Spheres\n\n{count} atoms\n1 atom types\n")
            for axis, length in zip("xyz", self.case.domain.max, strict=True):
                file.write(f"0 {length!r} {axis}lo {axis}hi\n")
            for title, columns in (
                ("Atoms # sphere", [np.ones(count), 2 * start.radius, density, start.position]),
                ("Velocities", [start.velocity, start.angular_velocity]),
            ):
                file.write(f"\n{title}\n\n")
                np.savetxt(file, np.column_stack([ids, *columns]), "%.17g")

    def run(self, tuning: Tuning) -> Run:
        (self.directory / "in.lammps").write_text(self._script(tuning))
        log = _execute(self.directory, tuning.ranks)

        def last(pattern: str) -> float:
            return float(re.findall(pattern, log)[-1])

        seconds = last(r"Loop time of (\S+)")
        busy_seconds = seconds * last(r"(\S+)% CPU use") / 100
        builds, dangerous = last(r"list builds = (\d+)"), last(r"Dangerous builds = (\d+)")
        return Run(seconds, busy_seconds, int(builds), not dangerous)

    def run_safely(self, tuning: Tuning) -> tuple[Tuning, Run]:
        """Check the list more often than `tuning` says, if that proves necessary."""
        for interval in reversed(ONE_RANK["check_every"]):
            if interval <= tuning.check_every:
                tuning = replace(tuning, check_every=interval)
                if (run := self.run(tuning)).is_safe:
                    return tuning, run
        raise PeerError(f"LAMMPS rebuilds its list at every step with {tuning}.")

    def end(self) -> Spheres:
        """Where the last run ended."""
        rows = np.loadtxt(self.directory / "end.dump", skiprows=9, ndmin=2)
        position, velocity, spin = np.hsplit(rows, 3)
        return replace(self.start, position=position, velocity=velocity, angular_velocity=spin)

    def scan(self, guess: Tuning, ladders: Ladders) -> Tuning:
        """Move one setting at a time along its ladder, for as long as that is faster.

        The machine's speed drifts, so a change must beat a run before it and a run after it.
        """
        best, run = self.run_safely(guess)
        record = self._score(best, run)
        for setting, values in ladders.items():
            place = values.index(getattr(best, setting))
            for onward in (values[place + 1 :], values[:place][::-1]):
                before = best
                for value in onward:
                    trial = replace(best, **{setting: value})
                    seconds = self._score(trial, self.run(trial))
                    if seconds < record:
                        record = self._score(best, self.run(best))
                    if seconds >= record:
                        break
                    best, record = trial, seconds
                if best != before:
                    break
        return best

    def _score(self, tuning: Tuning, run: Run) -> float:
        outcome = f"{1e3 * run.busy_seconds / self.steps:.3g} ms a step, {run.builds} builds"
        progress(f"  {tuning}: {outcome if run.is_safe else 'dangerous builds'}")
        return run.busy_seconds if run.is_safe else math.inf

    def _script(self, tuning: Tuning) -> str:
        diameter = 2 * self.start.radius
        skin = tuning.skin * diameter.mean()
        if tuning.size_classes > 1:
            limits = np.geomspace(diameter.min(), 1.001 * diameter.max(), tuning.size_classes + 1)
            neighbours = (
                f"neighbor {skin} multi\n"
                f"neigh_modify collection/interval {tuning.size_classes} "
                f"{' '.join(map(str, limits[1:]))}\n"
                f"comm_modify mode multi {'reduce/multi' if tuning.newton == 'on' else ''}"
            )
        else:
            width = 1.001 * (diameter.max() + skin) if tuning.wide_bins else 0
            neighbours = f"neighbor {skin} bin\nneigh_modify binsize {width}"
        suffix = "package omp 1\nsuffix omp" if tuning.suffix == "omp" else ""
        return f"""{suffix}
units si
atom_style sphere
atom_modify sort {tuning.sort_every} 0
boundary p p fm
newton {tuning.newton}
processors {tuning.grid}
comm_modify vel yes
read_data start.data
{neighbours}
neigh_modify delay 0 every {tuning.check_every} check yes
fix move all nve/sphere
{physics(self.case, self.start, tuning.style)}
{"balance 1.0 shift xyz 20 1.0" if tuning.ranks > 1 else ""}
timestep {self.case.time.particle_step!r}
# A gravity that varies would otherwise have the virial summed at every step.
thermo_style custom step atoms
uncompute thermo_press
uncompute thermo_pe
run {self.steps}
write_dump all custom end.dump x y z vx vy vz omegax omegay omegaz &
    modify sort id format float %.17g
"""


def program(name: str) -> str:
    path = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    if path is None:
        raise PeerMissing(f"`{name}` is missing. Install it with `pip install lammps mpich`.")
    return path


def launcher(ranks: int) -> list[str]:
    return [program("mpiexec"), "-n", str(ranks)] if ranks > 1 else []


def _execute(directory: Path, ranks: int) -> str:
    result = subprocess.run(
        [*launcher(ranks), program("lmp"), "-in", "in.lammps"],
        cwd=directory,
        env={**os.environ, "OMP_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    if result.returncode:
        raise PeerError(f"LAMMPS failed in {directory}:\n{(result.stdout + result.stderr)[-1000:]}")
    return result.stdout
