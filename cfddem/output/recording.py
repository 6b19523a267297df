"""Everything that a run records as it goes, behind one shape."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from cfddem.case.schema import Case
from cfddem.geometry.walls import Walls
from cfddem.output.atomic import sync
from cfddem.output.averages import Averages
from cfddem.output.directory import MONITORS_FILE
from cfddem.output.frames import frame_series, surface_series
from cfddem.output.monitors import Monitors
from cfddem.output.schedule import FRAME, ROW, SURFACE
from cfddem.output.table import MonitorTable
from cfddem.particles.engine import Engine
from cfddem.phases import phase
from cfddem.ranks import Ranks
from cfddem.state import State, Stateful, restore_each, state_of

if TYPE_CHECKING:
    from cfddem.fluid.gas import Gas


class Record(Stateful, Protocol):
    """Files that grow with a run. `restore` cuts them back to what they were at `state`."""

    def write(self, time: float) -> None: ...

    def fresh_files(self) -> list[Path]:
        """Those that may have changed since the last call, of this rank's own."""


class Recording:
    def __init__(
        self,
        directory: Path,
        case: Case,
        walls: Walls,
        engine: Engine | None,
        gas: "Gas | None",
        monitors: Monitors,
        ranks: Ranks,
    ) -> None:
        self._ranks = ranks
        table = MonitorTable(directory / MONITORS_FILE, monitors, ranks)
        series = frame_series(directory, case, walls, engine, gas, ranks)
        self._records: dict[str, Mapping[str, Record]] = {ROW: {"monitors": table}, FRAME: series}
        self._directory, self._averages = directory, Averages(case, engine, gas, ranks)
        self._parts: dict[str, Stateful] = {"monitors": table, "averages": self._averages}
        self._parts |= {f"frames/{name}": each for name, each in series.items()}
        if engine and case.output.surface:
            self._parts["surface"] = surface = surface_series(directory, case, walls, engine)
            self._records[SURFACE] = {"surface": surface}
        self._written_at = dict.fromkeys(self._records, -np.inf)

    def write(self, time: float, due: Collection[str]) -> None:
        """What the schedule asks for."""
        if ROW in due:
            with phase("averages"):
                self._averages.sample(time)
        self._write(time, due)

    def close(self, time: float) -> list[str]:
        """Write the last state, unless the schedule just did, and say what that took."""
        missing = [kind for kind in (ROW, FRAME) if self._written_at[kind] != time]
        self._write(time, missing)
        if FRAME not in missing:  # after a resume the files may be those of a later time
            self._averages.write(self._directory)
        return missing

    def sync(self) -> None:
        """Wait until the disk holds what every rank has written."""
        records = [record for kind in self._records.values() for record in kind.values()]
        sync(*(file for record in records for file in record.fresh_files() if file.exists()))
        self._ranks.gather(None)

    def state(self) -> State:
        times = {f"last_{kind}_time": np.array(time) for kind, time in self._written_at.items()}
        return state_of(self._parts) | times

    def restore(self, state: State) -> None:
        restore_each(self._parts, state)
        self._ranks.gather(None)  # or the first might remove a new piece with the old ones
        self._written_at = {kind: float(state[f"last_{kind}_time"]) for kind in self._records}

    def _write(self, time: float, kinds: Collection[str]) -> None:
        for kind in kinds:
            with phase("monitors" if kind == ROW else "frames"):
                for record in self._records[kind].values():
                    record.write(time)
            self._written_at[kind] = time
        if FRAME in kinds:
            with phase("averages"):
                self._averages.write(self._directory)
