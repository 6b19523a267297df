"""Runs in single-threaded processes of their own, none of which outlives its parent.

A worker gets its case through a pipe, and stops with a checkpoint when that pipe closes. The
system closes it however the parent ends, even by SIGKILL.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import cfddem

if TYPE_CHECKING:
    from cfddem.case.schema import Case

POLL_SECONDS = 0.05
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "OPENBLAS", "MKL")}


class Job(NamedTuple):
    case: "Case"
    output: Path
    log: Path


def run_jobs(jobs: Iterable[Job], at_once: int) -> Generator[tuple[Job, str | None], None, None]:
    """Yield each job as it ends, with the reason if it failed. Closing this stops the workers."""
    waiting = deque(jobs)
    running: dict[subprocess.Popen[bytes], Job] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job = waiting.popleft()
                running[_start(job)] = job
            time.sleep(POLL_SECONDS)
            for worker in [worker for worker in running if worker.poll() is not None]:
                _hang_up(worker)
                job = running.pop(worker)
                yield job, _failure(worker.returncode, job.log)
    finally:
        try:
            for worker in running:
                _hang_up(worker)
            for worker in running:
                worker.wait()
        finally:  # a second Ctrl-C does not wait for the checkpoints
            for worker in running:
                worker.kill()
                worker.wait()


def _start(job: Job) -> subprocess.Popen[bytes]:
    with job.log.open("ab") as log:
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=os.environ | ONE_THREAD | {"PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"},
            start_new_session=True,  # or it would get Ctrl-C twice, and skip its checkpoint
        )
    assert worker.stdin
    with suppress(BrokenPipeError):  # it could not start, and its log says why
        pickle.dump((job.case, job.output), worker.stdin)
        worker.stdin.flush()
    return worker


def _hang_up(worker: subprocess.Popen[bytes]) -> None:
    assert worker.stdin
    with suppress(BrokenPipeError):
        worker.stdin.close()


def _failure(status: int, log: Path) -> str | None:
    if status < 0:
        return f"its process was ended by a signal: {signal.strsignal(-status)}"
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
    return (lines[-1] if lines else f"exit status {status}") if status else None


def _stop_when_hung_up() -> None:
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)


def _work() -> None:
    case, output = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_stop_when_hung_up, daemon=True).start()
    try:
        cfddem.run(case, output, resume=True, threads=1, progress=True)
    except (cfddem.InputError, cfddem.RunError) as error:
        sys.exit(" ".join(str(error).splitlines()))
    except KeyboardInterrupt:
        sys.exit("the run was interrupted")


if __name__ == "__main__":
    _work()
