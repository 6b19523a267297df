"""What a run will take in memory, disk and time, and the limits past which it is refused."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cfddem.case.columns import column_counts
from cfddem.case.gas_scales import GasScales
from cfddem.case.machine import free_disk, machine_memory
from cfddem.case.particle_scales import ParticleScales
from cfddem.case.schema import Case

# Peak resident memory of coupled runs, with compilation, filling and output.
BYTES_AT_REST = 400e6
BYTES_A_PARTICLE = 1000
BYTES_A_CELL = 1350
# Allowances for a frame's entries in the indexes, and for a monitor row read back from text.
BYTES_A_FRAME = 2000
BYTES_A_ROW = 4000

MOST_FRAMES = 100_000  # every frame rewrites the index of all
MOST_STEPS = 1e15  # a smaller share of the time is lost in its rounding

# The arrays of a frame, before any compression.
DISK_A_PARTICLE = 110
DISK_A_CONTACT = 130
DISK_A_CELL = 56
DISK_A_FRAME = 12_000
DISK_A_ROW = 500
DISK_A_SURFACE, DISK_A_COLUMN = 2000, 13
CONTACTS_A_PARTICLE = 3

# A second of one core.
PARTICLE_STEPS = {"mixed": 4e7, "double": 2e7}
CELL_STEPS = 2e6
# A step's fixed cost, as so many more particles or cells.
IDLE_PARTICLES, IDLE_CELLS = 10, 2000
DAY = 86400.0


@dataclass(frozen=True)
class Costs:
    """Rough figures. An interval that is left to its default counts as nothing."""

    case: Case
    particles: ParticleScales | None
    gas: GasScales | None
    machines: float = 1.0  # like this one, that share the particles and cells

    @property
    def count(self) -> int:
        stated = sum(group.count or 0 for group in self.case.particles if not group.feed)
        return self.particles.count if self.particles else stated

    @property
    def cells(self) -> int:
        return math.prod(self.case.gas.cells) if self.case.gas else 0

    @property
    def frames(self) -> float:
        if self.case.output.frame_cycles:
            return self._cycles / self.case.output.frame_cycles
        return self._times(self.case.output.frame_interval)

    @property
    def surfaces(self) -> float:
        return self._cycles * self.case.output.surface.per_cycle if self.case.output.surface else 0

    @property
    def rows(self) -> float:
        return self._times(self.case.output.monitor_interval)

    @property
    def memory(self) -> float:
        return BYTES_AT_REST + sum(number * size for _, _, number, size in self._holdings())

    @property
    def fits_in_memory(self) -> bool:
        """Whether the particles and the cells do, so that it is safe to look at them."""
        needed = BYTES_A_PARTICLE * self.count + BYTES_A_CELL * self.cells
        return needed / self.machines < machine_memory()

    @property
    def disk(self) -> float:
        contacts = CONTACTS_A_PARTICLE * DISK_A_CONTACT * self.case.output.contacts
        frame = DISK_A_FRAME + (DISK_A_PARTICLE + contacts) * self.count + DISK_A_CELL * self.cells
        surface = DISK_A_SURFACE + DISK_A_COLUMN * self._columns
        return self.frames * frame + self.rows * DISK_A_ROW + self.surfaces * surface

    @property
    def core_seconds(self) -> float:
        seconds = 0.0
        if self.particles:
            work = (self.count + IDLE_PARTICLES) * self._times(self.particles.step)
            seconds += work / PARTICLE_STEPS[self.particles.precision]
        if self.gas:
            seconds += (self.cells + IDLE_CELLS) * self._times(self.gas.step) / CELL_STEPS
        return seconds

    def mistakes(self) -> Iterator[str]:
        """The limits that the case is past."""
        available, holdings = machine_memory(), self._holdings()
        if self.memory > available:
            key, things, number, size = max(holdings, key=lambda held: held[2] * held[3])
            room = max(available - (self.memory - number * size), 0) / size
            yield (
                f"{key}: with {_counted(number)} {things} the run would need about "
                f"{in_bytes(self.memory)} of memory, and this machine has {in_bytes(available)}; "
                f"the limit here is {_counted(room)} {things}"
            )
        for name in ("frame", "checkpoint"):
            interval = getattr(self.case.output, f"{name}_interval")
            if self._times(interval) > MOST_FRAMES * (1 + 1e-9):
                yield (
                    f"output.{name}_interval = {interval:g}: gives "
                    f"{_counted(self._times(interval))} {name}s, and the limit is {MOST_FRAMES:,}; "
                    f"use at least {self.case.time.end / MOST_FRAMES:g}"
                )
        if self.case.output.frame_cycles and self.frames > MOST_FRAMES:
            yield (
                f"{self._frame_key()}: gives {_counted(self.frames)} frames, and the limit is "
                f"{MOST_FRAMES:,}; use at least {math.ceil(self._cycles / MOST_FRAMES)}"
            )
        if self.surfaces > MOST_FRAMES:
            yield (
                f"output.surface.per_cycle: gives {_counted(self.surfaces)} samples, and the limit "
                f"is {MOST_FRAMES:,}; take fewer a cycle, or shorten the run"
            )
        steps = [scales.step for scales in (self.particles, self.gas) if scales]
        if steps and self._times(min(steps)) > MOST_STEPS:
            yield (
                f"time.end = {self.case.time.end:g}: takes over {MOST_STEPS:g} steps of "
                f"{min(steps):.3g} s; shorten the run, and check that every value is in SI units"
            )

    def warnings(self) -> Iterator[str]:
        if self.core_seconds > DAY:
            yield (
                f"time.end = {self.case.time.end:g}: the run will take about "
                f"{in_time(self.core_seconds)} on one core; a shorter run, softer contacts, or "
                "fewer particles or cells would be quicker"
            )
        directory = self.case.file.parent if self.case.file else Path()
        if self.disk > (free := free_disk(directory)) / 2:
            yield (
                f"{self._frame_key()}: {_counted(self.frames)} frames and the monitors take about "
                f"{in_bytes(self.disk)}, and the disk of the case has {in_bytes(free)} free; write "
                "less often, or to another disk with --output"
            )

    @property
    def _cycles(self) -> float:
        return self.case.time.end * (self.case.drive_frequency or 0.0)

    @property
    def _columns(self) -> float:
        surface, domain = self.case.output.surface, self.case.domain
        if not (surface and surface.column_width):
            return 0.0
        return math.prod(column_counts(domain, surface.column_width))

    def _frame_key(self) -> str:
        key = "frame_cycles" if self.case.output.frame_cycles else "frame_interval"
        return f"output.{key} = {getattr(self.case.output, key) or 0:g}"

    def _times(self, interval: float | None) -> float:
        return self.case.time.end / interval if interval else 0.0

    def _amount_key(self) -> str:
        keys = "feed", "solid_fraction", "mass"
        given = (key for key in keys for group in self.case.particles if getattr(group, key))
        return next(given, "count")

    def _holdings(self) -> list[tuple[str, str, float, float]]:
        """What fills the memory: the key that sets it, its name, its number and its bytes."""
        output, cells = self.case.output, list(self.case.gas.cells) if self.case.gas else None
        frames = min(self.frames, MOST_FRAMES)  # more are refused anyway
        a_particle, a_cell = BYTES_A_PARTICLE / self.machines, BYTES_A_CELL / self.machines
        return [
            (f"particles: {self._amount_key()}", "particles", self.count, a_particle),
            (f"gas.cells = {cells}", "cells", self.cells, a_cell),
            (self._frame_key(), "frames", frames, BYTES_A_FRAME),
            (
                f"output.monitor_interval = {output.monitor_interval}",
                "monitor rows",
                self.rows,
                BYTES_A_ROW,
            ),
        ]


def in_bytes(size: float) -> str:
    return _in_units(size, {"TB": 1e12, "GB": 1e9, "MB": 1e6})


def in_time(seconds: float) -> str:
    units = {"years": 365 * DAY, "days": DAY, "hours": 3600, "minutes": 60, "s": 1}
    return _in_units(max(seconds, 1), units)


def _in_units(value: float, units: dict[str, float]) -> str:
    """To two digits, in the largest unit of which there are at least two."""
    name = next((name for name, size in units.items() if value >= 2 * size), list(units)[-1])
    return f"{float(f'{value / units[name]:.2g}'):g} {name}"


def _counted(number: float) -> str:
    return f"{number:,.0f}" if number < 1e15 else f"{number:.3g}"
