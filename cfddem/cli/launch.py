"""Whether mpiexec or srun started this process, and joining the others that it started."""

import os
import signal
import socket
import sys
import time
import warnings
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, NamedTuple

from cfddem.errors import InputError

# The variables for a process's rank and for the number of ranks. Slurm comes last, since an mpiexec
# starts its own agents with srun. A batch script is no step, so it has no such number.
_LAUNCHERS = (
    ("PMI_RANK", "PMI_SIZE"),  # Hydra, of MPICH and Intel MPI
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_MEETING_SECONDS = 2.0


class Launch(NamedTuple):
    rank: int
    size: int | None  # PMIx does not tell


def find_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """None unless there may be other ranks to join."""
    numbers = {name: int(value) for name, value in environment.items() if value.isdecimal()}
    if "PMI_FD" in numbers and not _is_connected(numbers["PMI_FD"]):
        return None
    for rank, size in _LAUNCHERS:
        if rank in numbers and size in numbers:
            return Launch(numbers[rank], numbers[size]) if numbers[size] > 1 else None
    return Launch(numbers["PMIX_RANK"], None) if "PMIX_RANK" in numbers else None


def join_ranks(output: Path) -> Any:
    """The communicator of the ranks that write this output, or None for a run alone.

    From here on, only the first of them prints.
    """
    if not (launch := find_launch()):
        return None
    # Until the run takes it over, Ctrl-C must end a rank outright, so that the launcher ends all.
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or each rank starts one for every core
    communicator, output = None, output.resolve()
    if obstacle := _obstacle(launch):
        _refuse_if_shared(output, launch, obstacle)
    else:
        from mpi4py.MPI import COMM_WORLD

        outputs = COMM_WORLD.allgather(output)
        communicator = COMM_WORLD.Split(outputs.index(output), COMM_WORLD.rank)
    if not communicator or communicator.size == 1:
        signal.signal(signal.SIGINT, before)
        return None
    if communicator.rank:
        _fall_silent()
    return communicator


def _obstacle(launch: Launch) -> str | None:
    """Why the ranks cannot talk to each other, and the remedy."""
    try:
        with warnings.catch_warnings(action="ignore"):  # each rank would warn of a foreign launcher
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the second: it finds no MPI library
        return (
            f"mpi4py cannot be loaded ({str(error).splitlines()[0]}); install it with "
            "`pip install mpi4py`, and make the launcher's MPI library available"
        )
    if MPI.COMM_WORLD.size > 1:
        return None
    return (
        f"mpi4py sees only one, so its {MPI.get_vendor()[0]} does not belong to this launcher; use "
        "the mpiexec of that library, give srun its --mpi option, or build mpi4py for this MPI "
        "with `pip install --force-reinstall --no-binary mpi4py mpi4py`"
    )


def _refuse_if_shared(output: Path, launch: Launch, obstacle: str) -> None:
    """A process with an output of its own needs no MPI, so each leaves a card and looks for others.

    One that comes too late to be seen is kept out by the output's lock.
    """
    folder = next(parent for parent in output.parents if parent.is_dir())
    name = f".cfddem-{zlib.crc32(bytes(output)):08x}"
    problem = f"started as one of {launch.size or 'several'} MPI ranks, but {obstacle}"
    with suppress(OSError), NamedTemporaryFile(prefix=f"{name}.{launch.rank}.", dir=folder) as own:
        time.sleep(_MEETING_SECONDS)
        since = Path(own.name).stat().st_mtime - 2 * _MEETING_SECONDS  # a kill may leave a card
        cards = [card for card in folder.glob(f"{name}.*") if card.stat().st_mtime > since]
        if len(cards) > 1:
            if launch.rank > min(int(card.name.split(".")[2]) for card in cards):
                _fall_silent()
            time.sleep(_MEETING_SECONDS)  # for the others to see this card
            raise InputError(problem)
    print(f"Warning: {problem}. This process runs on its own", file=sys.stderr)


def _fall_silent() -> None:
    sys.stdout = sys.stderr = Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115


def _is_connected(descriptor: int) -> bool:
    """Hydra's line is not handed down to a rank's own children, and serves only one program."""
    try:
        with socket.fromfd(descriptor, socket.AF_UNIX, socket.SOCK_STREAM) as line:
            return bool(line.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT))
    except BlockingIOError:
        return True
    except OSError:
        return False
