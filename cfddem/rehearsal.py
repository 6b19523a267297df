"""Compile the gas's kernels on a second core while the first compiles the particles'.

Numba compiles one function at a time in a process. So a second process takes one step of the gas
alone, only to leave its kernels in the disk cache. If it fails, the run compiles them itself, and
reports whatever is wrong. Ranks start none, since not every MPI lets them fork.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryFile
from typing import Any

from numba.core import event

from cfddem import jit
from cfddem.case.schema import Case
from cfddem.geometry.walls import Walls
from cfddem.ranks import ALONE, Ranks


@contextmanager
def rehearsing_the_gas(case: Case, ranks: Ranks = ALONE) -> Iterator[None]:
    """Start once the block has to compile something, and wait for the end after the block."""
    if not (case.gas and case.particles) or jit.thread_count() < 2 or not ranks.is_alone:
        yield
        return
    with ExitStack() as cleanup:
        rehearsal = _Rehearsal(case, cleanup)
        with event.install_listener("numba:compile", rehearsal):
            yield
        if rehearsal.process:
            with event.trigger_event("numba:compiler_lock"):  # the wait counts as compilation
                rehearsal.process.wait()


class _Rehearsal(event.Listener):
    def __init__(self, case: Case, cleanup: ExitStack) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self._case, self._cleanup, self._was_tried = case, cleanup, False

    def on_start(self, _event: Any) -> None:
        if self._was_tried or not sys.executable:
            return
        self._was_tried = True
        with suppress(OSError), TemporaryFile() as file:
            pickle.dump(self._case, file)
            file.seek(0)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=file,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            )
            self.process = self._cleanup.enter_context(process)
            self._cleanup.callback(process.kill)

    def on_end(self, _event: Any) -> None:
        pass


def _rehearse(case: Case) -> None:
    from cfddem.fluid.gas import Gas

    jit.set_threads(1)
    gas = Gas(case, Walls(case))
    gas.advance(0.0, gas.step_limit())


if __name__ == "__main__":
    _rehearse(pickle.load(sys.stdin.buffer))
