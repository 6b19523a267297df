"""Tests on several ranks, with the MPI of the `mpich` wheel."""

import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import pytest

MOST_RANKS = 4
PATIENCE = 400  # seconds, for a job that compiles its kernels on shared cores


@pytest.fixture(scope="session")
def mpiexec():
    """mpiexec(3) starts a command line."""
    return lambda count: [str(Path(sys.executable).with_name("mpiexec")), "-n", str(count)]


class Pool:
    def __init__(self, folder, launcher):
        self._folder, self._jobs = folder, 0
        command = [*launcher, sys.executable, str(Path(__file__).with_name("pool.py")), str(folder)]
        environment = os.environ | {"NUMBA_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"}
        self.process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)

    def run(self, count, function, arguments):
        job, partial = self._folder / f"{self._jobs}.job", self._folder / "partial"
        task = count, function.__code__.co_filename, function.__name__, arguments
        partial.write_bytes(pickle.dumps(task))
        partial.rename(job)
        self._jobs += 1
        files = [job.with_suffix(f".{rank}.answer") for rank in range(count)]
        deadline = time.monotonic() + PATIENCE
        while True:
            answers = [pickle.loads(file.read_bytes()) for file in files if file.exists()]
            failures = [failure for _, failure in answers if failure]
            if len(answers) == count and not failures:
                return [value for value, _ in answers]
            if failures or time.monotonic() > deadline or self.process.poll() is not None:
                self.process.terminate()
                self.process.wait()
                pytest.fail(failures[0] if failures else "the ranks hang, or have died", False)
            time.sleep(0.02)

    def close(self):
        (self._folder / "done").touch()
        self.process.wait()


@pytest.fixture(scope="session")
def on_ranks(tmp_path_factory, mpiexec):
    """on_ranks(3, f, *arguments) gives each rank's f(communicator, *arguments).

    `f` must be a function at the top of a test file.
    """
    pools = []

    def run(count, function, *arguments):
        if not pools or pools[-1].process.poll() is not None:
            pools.append(Pool(tmp_path_factory.mktemp("pool"), mpiexec(MOST_RANKS)))
        return pools[-1].run(count, function, arguments)

    yield run
    for pool in pools:
        pool.close()
