"""Run under mpiexec by conftest.py. It takes jobs from a folder, so tests share one start-up."""

import functools
import pickle
import runpy
import sys
import time
import traceback
from itertools import count
from pathlib import Path

from mpi4py import MPI

folder, world = Path(sys.argv[1]), MPI.COMM_WORLD
names_in = functools.cache(runpy.run_path)

for number in count():
    job = folder / f"{number}.job"
    while not job.exists():
        if (folder / "done").exists():
            sys.exit()
        time.sleep(0.02)
    size, file, name, arguments = pickle.loads(job.read_bytes())
    communicator = world.Create_group(world.group.Incl(range(size))) if world.rank < size else None
    if communicator:
        try:
            answer = names_in(file)[name](communicator, *arguments), None
        except BaseException:
            answer = None, traceback.format_exc()
        partial = folder / f"{number}.{world.rank}.partial"
        partial.write_bytes(pickle.dumps(answer))
        partial.rename(partial.with_suffix(".answer"))
