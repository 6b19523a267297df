"""Whole runs on several ranks: their output, their checkpoints, and how they end."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import cfddem
from cfddem.cli.launch import Launch, find_launch
from cfddem.output import archive
from cfddem.ranks import Ranks

BOX = {"min": [0, 0, 0], "max": [0.008, 0.006, 0.012], "gravity": [0, 0, -9.81]}
BEADS = {"count": 150, "diameter": 1e-3, "velocity": [0, 0, -0.2], "velocity_spread": 0.2}
MEANS = {
    "profiles": [
        {"name": "height", "along": "z", "bins": 5},
        {"name": "rings", "along": "radius", "bins": 3},
        {"name": "line", "along": "z", "bins": 4, "min": [0.004, 0, 0], "max": [0.004, 0, 0.012]},
    ],
    "averages": [{"name": "coarse", "bins": [3, 1, 2]}],
}
DRY = {
    "time": {"end": 0.004, "precision": "double"},
    "domain": BOX | {"motion": {"type": "vibration", "amplitude": [0, 0, 1e-5], "frequency": 500}},
    "materials": {"glass": {"density": 2500}},
    "contact": {"stiffness": 100},
    "particles": [
        BEADS | {"region": {"shape": "box", "min": [0, 0, 0], "max": [0.008, 0.006, 0.006]}}
    ],
    "output": {
        "frame_interval": 0.001,
        "monitor_interval": 0.0005,
        "contacts": True,
        "surface": {"per_cycle": 2},
        "probes": [{"name": "bead", "particle": 77}],
        **MEANS,
    },
}
COUPLED = DRY | {
    "domain": BOX | {"periodic": ["x", "y"]},
    "gas": {
        "cells": [4, 4, 4],
        "pressure_tolerance": 1e-12,
        "boundary": {
            "z_min": {"type": "inlet", "velocity": [0, 0, 0.5]},
            "z_max": {"type": "outlet"},
        },
    },
    "output": {
        "frame_interval": 0.002,
        "monitor_interval": 0.001,
        "probes": [
            {"name": "corner", "point": [0, 0.006, 0]},
            {"name": "middle", "point": [0.0041, 0.0031, 0.0059]},
        ],
        "profiles": MEANS["profiles"],
        "averages": [*MEANS["averages"], {"name": "cells"}],
    },
}
PAIR = {"offsets": [[0, 0, 0], [6e-4, 0, 0]], "diameters": [1e-3, 8e-4]}
BODIES = DRY | {
    "time": {"end": 0.002, "precision": "double"},
    "particles": [
        {"count": 30, "clump": PAIR, "velocity_spread": 0.5},
        BEADS | {"count": 20, "rod": {"spheres": 3, "bond_modulus": 1e6}},
    ],
}
FEED = {"diameter": 1e-3, "velocity": [0, 0, -0.1], "feed": {"count_rate": 1000, "start": 0.0011}}
# It starts empty, and some ranks stay so.
FED = DRY | {"particles": [FEED | {"region": DRY["particles"][0]["region"]}]}
CASES = {"dry": DRY, "fed": FED, "coupled": COUPLED, "bodies": BODIES}


@pytest.fixture(scope="module")
def alone(make_case):
    """alone(name) gives the case, and its result on one rank."""
    done = {}

    def get(name):
        if name not in done:
            case = make_case(CASES[name])
            done[name] = case, cfddem.run(case)
        return done[name]

    return get


def everything_in(result):
    """Each table of arrays that an output holds."""
    tables = {"monitors": result.monitors, "times": {"times": result.times}}
    tables |= result.profiles | result.averages
    views = {"surface": result.surface}
    for frame in range(len(result.times)):
        for kind in ("particles", "gas", "bonds", "contacts"):
            views[kind, frame] = getattr(result, kind)(frame)
        tables["walls", frame] = {"points": walls.points} if (walls := result.walls(frame)) else {}
    for key, view in views.items():
        if view is not None:
            tables[key] = {field.name: getattr(view, field.name) for field in fields(view)}
        if view is not None and key[0] == "contacts":  # in any order, and from either side
            pairs = np.sort([view.first, view.second], axis=0)
            order = np.lexsort(pairs)
            tables[key] = {"pairs": pairs[:, order], "force": abs(view.force[order])}
    return tables


def assert_alike(result, expected):
    found, wanted = everything_in(result), everything_in(expected)
    assert found.keys() == wanted.keys()
    for key, table in wanted.items():
        assert found[key].keys() == table.keys()
        for name, values in table.items():
            if values is None:
                continue
            join = np.hstack if name == "edges" else np.asarray
            values = join(values).astype(float)
            share = 1e-6 if key == "surface" else 1e-7  # the surface has single precision
            slack = share * np.nanmax(abs(values), initial=0) + 1e-14
            np.testing.assert_allclose(join(found[key][name]), values, 0, slack, True, (key, name))


def _run(communicator, case, output, options):
    archive.CHUNK_BYTES = 2000
    return cfddem.run(case, output, communicator=communicator, **options).summary


@pytest.mark.parametrize(("name", "count"), [("dry", 2), ("bodies", 3), ("coupled", 4), ("fed", 4)])
def test_the_output_reads_like_that_of_one_rank(alone, on_ranks, tmp_path, name, count):
    case, expected = alone(name)
    summaries = on_ranks(count, _run, case, tmp_path, {})
    result = cfddem.open_output(tmp_path)
    assert summaries == [result.summary] * count
    assert (result.summary["ranks"], result.summary["status"]) == (count, "finished")
    assert result.summary["particle_steps"] == expected.summary["particle_steps"]
    assert result.summary["traffic"]["collectives"] > 0
    pieces = list(tmp_path.glob("particles/particles_000001/piece_*.vtp"))
    assert len(pieces) == (1 if name == "fed" else count)
    assert_alike(result, expected)


def _run_to(communicator, case, output, end):
    def has_got_there(simulation):
        return simulation.time >= end and (not communicator or communicator.rank == 1)

    _run(communicator, case, output, {"resume": True, "callback": has_got_there})


@pytest.mark.parametrize(("name", "counts"), [("dry", (3, 2, 1)), ("coupled", (1, 4, 1))])
def test_a_checkpoint_resumes_on_any_number_of_ranks(alone, on_ranks, tmp_path, name, counts):
    case, expected = alone(name)
    for count, end in zip(counts, (0.001, 0.0025, 1), strict=True):
        if count == 1:
            cfddem.run(case, tmp_path, resume=True, callback=lambda at, end=end: at.time >= end)
        else:
            on_ranks(count, _run_to, case, tmp_path, end)
        assert (cfddem.open_output(tmp_path).summary["status"] == "finished") == (end == 1)
    assert_alike(cfddem.open_output(tmp_path), expected)
    frames = sorted(path.name for path in tmp_path.glob("particles/*.*"))
    assert len(frames) == len(expected.times)
    assert {Path(frame).suffix for frame in frames} == {".vtp", ".pvtp"}
    assert len(list(tmp_path.glob("particles/*/"))) == sum(".pvtp" in frame for frame in frames)
    assert not list(tmp_path.glob("averages/*/"))


def test_ranks_start_from_another_run_and_replace_an_output(alone, make_case, on_ranks, tmp_path):
    start = {"output": str(alone("coupled")[1].output)}
    case = make_case(COUPLED, {"start": start, "materials.glass.density": 900, "time.end": 0.002})
    expected = cfddem.run(case)
    on_ranks(3, _run, case, tmp_path, {})
    assert_alike(cfddem.open_output(tmp_path), expected)
    (tmp_path / "gas/gas_000001/piece_0000.vtr").write_bytes(b"<VTKFile>")
    with pytest.raises(cfddem.InputError, match=r"piece_0000\.vtr is not as the run wrote it"):
        cfddem.open_output(tmp_path).gas(1)
    cfddem.run(case, tmp_path, overwrite=True)
    names = [{f.relative_to(at) for f in at.rglob("*")} for at in (tmp_path, expected.output)]
    assert names[0] == names[1]


def _sparse_archive(communicator, path):
    """The first rank has no row, and each chunk has rows of both others."""
    ranks, whole = Ranks(communicator), np.arange(3000.0).reshape(2, 500, 3)
    archive.CHUNK_BYTES = 1000
    places = np.flatnonzero(1 + np.arange(1000) % 2 == ranks.index)
    arrays = {"whole": ranks.part(whole.reshape(-1, 3)[places], places, whole.shape), "one": 1}
    if ranks.is_first:
        with path.open("wb") as file:
            archive.write_archive(file, arrays, ranks)
    else:
        archive.send_parts(arrays.values(), ranks)


def test_parts_make_an_ordinary_archive_that_maps_aligned(on_ranks, tmp_path):
    on_ranks(3, _sparse_archive, tmp_path / "parts.npz")
    with np.load(tmp_path / "parts.npz") as loaded:
        assert np.array_equal(loaded["whole"], np.arange(3000.0).reshape(2, 500, 3))
        np.savez_compressed(tmp_path / "packed.npz", **loaded)
    mapped, packed = (archive.map_archive(tmp_path / f"{name}.npz") for name in ("parts", "packed"))
    assert np.array_equal(mapped["whole"], packed["whole"])
    assert mapped["whole"].flags.aligned and not mapped["whole"].flags.writeable


def _ending(communicator, case, output, trouble):
    def make_trouble(simulation):
        if simulation.time == 0.001 and communicator.rank == 2:
            if trouble == "signals":
                signal.raise_signal(signal.SIGTERM)
                signal.raise_signal(signal.SIGTERM)
            elif trouble == "disk":
                (output / "particles/particles_000002/piece_0002.vtp").mkdir(parents=True)

    if trouble == "other case" and communicator.rank == 1:
        case = case.model_copy(update={"seed": 99})
    try:
        cfddem.run(case, output, communicator=communicator, callback=make_trouble)
    except (cfddem.InputError, cfddem.RunError, KeyboardInterrupt) as error:
        return type(error), str(error)


def test_one_ranks_full_disk_ends_all_with_its_message(alone, on_ranks, tmp_path):
    ((kind, message),) = set(on_ranks(3, _ending, alone("dry")[0], tmp_path, "disk"))
    assert kind is cfddem.RunError and "t = 0.002 s, cannot write" in message
    result = cfddem.open_output(tmp_path)
    assert (result.summary["status"], result.summary["message"]) == ("failed", message)
    assert result.times.tolist() == [0, 0.001]


def test_signals_to_one_rank_stop_all_with_a_checkpoint(alone, on_ranks, tmp_path):
    assert (
        on_ranks(3, _ending, alone("dry")[0], tmp_path, "signals") == [(KeyboardInterrupt, "")] * 3
    )
    assert cfddem.open_output(tmp_path).summary["status"] == "interrupted"
    with np.load(max(tmp_path.glob("checkpoints/*.npz"))) as checkpoint:
        assert checkpoint["simulation/time"] == 0.001


@pytest.mark.parametrize(
    ("trouble", "overrides", "cause"),
    [
        ("", {"contact": {"normal": "hard"}, "time.precision": None}, "event-driven engine"),
        ("other case", {}, "ranks 0 and 1 share a run, but were given different cases"),
    ],
)
def test_what_cannot_be_shared_is_refused_before_anything_is_written(
    make_case, on_ranks, tmp_path, trouble, overrides, cause
):
    output = tmp_path / "output"
    ((kind, message),) = set(on_ranks(2, _ending, make_case(DRY, overrides), output, trouble))
    assert kind is cfddem.InputError and cause in message
    assert not output.exists()


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        ("PMI_RANK=2 PMI_SIZE=4", Launch(2, 4)),
        ("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=3 PMIX_RANK=1", Launch(1, 3)),
        ("PMIX_RANK=5", Launch(5, None)),
        ("SLURM_PROCID=7 SLURM_NTASKS=8 SLURM_STEP_NUM_TASKS=8", Launch(7, 8)),
        ("SLURM_PROCID=0 SLURM_NTASKS=8", None),  # a batch script
        ("PMI_RANK=0 PMI_SIZE=1 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=2", None),
        ("PMI_RANK=2 PMI_SIZE=4 PMI_FD=999", None),  # the child of a rank
    ],
)
def test_a_launcher_is_known_by_its_variables(variables, launch):
    assert find_launch(dict(each.split("=") for each in variables.split())) == launch


COMMAND = [sys.executable, "-m", "cfddem", "run"]
PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def test_mpiexec_prints_once_and_stops_at_a_time_limit(alone, mpiexec, tmp_path):
    endless = ["--set", "time.end=50", "--output", tmp_path]
    words = [*mpiexec(2), *COMMAND, alone("dry")[0].file, *endless]
    with subprocess.Popen(words, text=True, **PIPES) as launcher:
        while launcher.poll() is None and not (tmp_path / "monitors.csv").exists():
            time.sleep(0.05)
        launcher.terminate()
        printed, errors = launcher.communicate(timeout=100)
    assert (launcher.returncode, errors.count("Error: the run was interrupted")) == (1, 1), errors
    assert printed.count("  Ranks  ") == 1
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["ranks"]) == ("interrupted", 2)


def test_without_mpi4py_only_ranks_that_share_an_output_are_refused(write_case, mpiexec):
    case = write_case(DRY, {"mpi4py.py": "raise ImportError('not here')"})
    paths = os.pathsep.join([str(case), *filter(None, [os.environ.get("PYTHONPATH")])])
    own = [*COMMAND, case, "--output", case / "own", "--set", "time.end=1e-4"]
    words = [*mpiexec(2), *COMMAND, case, ":", "-n", "1", *own]
    done = subprocess.run(words, env=os.environ | {"PYTHONPATH": paths}, text=True, **PIPES)
    assert (done.returncode, done.stderr.count("Error: ")) == (2, 1), done.stderr
    assert "Error: started as one of 3 MPI ranks, but mpi4py cannot be loaded" in done.stderr
    assert "pip install mpi4py" in done.stderr
    assert cfddem.open_output(case / "own").summary["status"] == "finished"
    assert not (case / "output").exists() and not list(case.glob(".cfddem*"))
