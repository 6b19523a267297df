"""A parameter study: which runs are still to do, and doing them."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from cfddem.analysis.sweep_table import Row, read_row, write_plot, write_table
from cfddem.analysis.variants import Variant
from cfddem.analysis.workers import Job, run_jobs
from cfddem.case.costs import Costs
from cfddem.case.machine import machine_memory, usable_cores
from cfddem.errors import InputError, RunError
from cfddem.output.atomic import write_text
from cfddem.output.directory import LOCK_FILE, clear

INDEX_FILE, TABLE_FILE, PLOT_FILE = "sweep.json", "sweep.csv", "sweep.png"
RUN_NAME = re.compile(r"run_\d{3,}")
STOPPING_SECONDS = 60  # for the runs of a killed sweep to write their checkpoints

# Each run's directory name, with its variant's `values` and `fingerprint`.
Index = dict[str, dict[str, str]]


class Sweep:
    def __init__(self, variants: Sequence[Variant], directory: Path | None) -> None:
        case_file = variants[0].case.file
        self._variants = variants
        self._directory = directory or (case_file.parent if case_file else Path()) / "sweep"

    def run(self, jobs: int | None, plot: Sequence[str], *, resume: bool, overwrite: bool) -> int:
        """Run what is left, and return how many runs failed. The table is kept up to date."""
        if resume and overwrite:
            raise InputError("--resume keeps a sweep and --overwrite replaces it; give only one")
        with self._claimed():
            runs = self._name_runs(self._kept_index(resume, overwrite))
            rows = {name: read_row(self._directory / name, runs[name]) for name in runs}
            try:
                self._finish(runs, rows, jobs or self._jobs_that_fit())
            finally:
                write_table(self._directory / TABLE_FILE, list(rows.values()))
                print(f"Table: {self._directory / TABLE_FILE}", flush=True)
            keys = list(self._variants[0].values)
            write_plot(self._directory / PLOT_FILE, list(rows.values()), keys, plot)
            print(f"Plot: {self._directory / PLOT_FILE}")
        return sum(row["status"] != "finished" for row in rows.values())

    def _finish(self, runs: dict[str, Variant], rows: dict[str, Row], at_once: int) -> None:
        left = [name for name, row in rows.items() if row["status"] != "finished"]
        done = len(runs) - len(left)
        print(f"{len(runs)} variants, {len(left)} to run, up to {at_once} at once", flush=True)
        write_table(self._directory / TABLE_FILE, list(rows.values()))
        (self._directory / PLOT_FILE).unlink(missing_ok=True)
        jobs = (
            Job(runs[name].case, self._directory / name, self._directory / f"{name}.log")
            for name in left
        )
        try:
            with closing(run_jobs(jobs, at_once)) as endings:
                for job, failure in endings:
                    name, done = job.output.name, done + 1
                    left.remove(name)
                    rows[name] = read_row(job.output, runs[name], failure)
                    write_table(self._directory / TABLE_FILE, list(rows.values()))
                    outcome = f"failed: {failure}" if failure else "finished"
                    print(f"[{done}/{len(runs)}] {name} ({runs[name].label}) {outcome}", flush=True)
        finally:
            rows |= {name: read_row(self._directory / name, runs[name]) for name in left}

    def _jobs_that_fit(self) -> int:
        plans = (variant.plan for variant in self._variants)
        largest = max(Costs(plan.case, plan.particles, plan.gas).memory for plan in plans)
        return max(int(min(len(usable_cores()), machine_memory() / largest)), 1)

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        directory, elsewhere = self._directory, "choose another directory with --output"
        try:
            directory.mkdir(parents=True, exist_ok=True)
            lock = FileLock(directory / f".sweep{LOCK_FILE}").acquire(timeout=0)
        except Timeout:
            raise InputError(f"another sweep is running in {directory}; {elsewhere}") from None
        except OSError as error:
            raise InputError(
                f"cannot write to {directory}: {error.strerror}; {elsewhere}"
            ) from None
        with lock:
            try:
                yield
            except OSError as error:
                raise RunError(
                    f"cannot write {error.filename or directory}: {error.strerror}; when that is "
                    "mended, add --resume"
                ) from None

    def _kept_index(self, resume: bool, overwrite: bool) -> Index:
        """The runs of an earlier sweep that still count. None of them is being written."""
        directory, index_file = self._directory, self._directory / INDEX_FILE
        runs = [path for path in directory.glob("*/") if RUN_NAME.fullmatch(path.name)]
        if not index_file.exists():
            ours = [*runs, directory / TABLE_FILE, directory / PLOT_FILE]
            if taken := [path for path in ours if path.exists()]:
                raise InputError(
                    f"{taken[0]} is not from a sweep, which would replace it; choose another "
                    "directory with --output"
                )
            return {}
        if not (resume or overwrite):
            raise InputError(
                f"{directory} holds an earlier sweep; go on with --resume, replace it with "
                "--overwrite, or choose another directory with --output"
            )
        for run in runs:
            try:
                with FileLock(run / LOCK_FILE, timeout=STOPPING_SECONDS):
                    pass
            except Timeout:
                raise InputError(f"a run is still writing to {run}; stop it, or wait") from None
        if resume:
            return _read_index(index_file)
        self._remove(runs)
        return {}

    def _remove(self, runs: Sequence[Path]) -> None:
        doomed = {run.resolve() for run in runs}
        for file in {file for variant in self._variants for file in variant.files()}:
            if doomed.intersection(file.resolve().parents):
                raise InputError(
                    f"the case needs {file}, which --overwrite would remove; choose another "
                    "directory with --output"
                )
        for run in runs:
            clear(run)
        for log in self._directory.glob("run_*.log"):
            if RUN_NAME.fullmatch(log.stem):
                log.unlink()

    def _name_runs(self, index: Index) -> dict[str, Variant]:
        """A variant keeps its name in a resumed sweep, even if values were added before it."""
        names = {entry["values"]: name for name, entry in index.items()}
        runs = {}
        for variant in self._variants:
            values = json.dumps(variant.values, sort_keys=True, default=str)
            entry = {"values": values, "fingerprint": variant.fingerprint()}
            name = names.get(values, f"run_{len(index):03d}")
            if index.setdefault(name, entry) != entry:
                raise InputError(
                    f"{self._directory / name} ({variant.label}) was run with another case, input "
                    "file or --set, and only time.end may change on a resume; undo the change, or "
                    "start again with --overwrite"
                )
            runs[name] = variant
        write_text(self._directory / INDEX_FILE, json.dumps(index, indent=2) + "\n")
        return runs


def _read_index(file: Path) -> Index:
    try:
        stored = json.loads(file.read_bytes()).items()
        return {name: {key: run[key] for key in ("values", "fingerprint")} for name, run in stored}
    except (ValueError, AttributeError, KeyError, TypeError):
        raise InputError(f"{file} is damaged; start again with --overwrite") from None
