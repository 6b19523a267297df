"""Likely mistakes, limits, and mistakes of different stages in one round."""

import math
import re
import shutil

import pytest

import cfddem
from cfddem.case import costs
from cfddem.case.machine import machine_memory
from cfddem.case.shipped import shipped_cases
from cfddem.cli.app import load
from cfddem.errors import InputError
from cfddem.plan import make_plan

BED = {
    "time": {"end": 0.1},
    "domain": {"min": [0, 0, 0], "max": [0.02, 0.02, 0.1], "gravity": [0, 0, -9.81]},
    "materials": {"glass": {"density": 2500, "young_modulus": 1e8}},
    "particles": [{"count": 4000, "diameter": 1e-3}],
    "gas": {"cells": [4, 4, 8]},
}
SHAKING = {"type": "vibration", "amplitude": [0, 0, 1e-3], "frequency": 25}
HARD = {"materials.glass.young_modulus": 6.3e10}


@pytest.fixture(autouse=True)
def machine(monkeypatch):
    monkeypatch.setattr(costs, "machine_memory", lambda: 8e9)
    monkeypatch.setattr(costs, "free_disk", lambda directory: 50e9)


@pytest.mark.parametrize("name", shipped_cases())
def test_no_shipped_case_gets_a_warning(name):
    warnings = make_plan(cfddem.load_case(shipped_cases()[name])).warnings
    explained = {"rotating_bucket": 2, "oscillon": 1, "oscillon_in_air": 1}  # in their READMEs
    assert len(warnings) == explained.get(name, 0)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"domain.max": [20, 20, 100], "particles.0.diameter": 1} | HARD, "diameter: .*metres"),
        ({"domain.max": [20, 20, 100]} | HARD, r"domain\.max.*metres"),
        ({"domain.motion": SHAKING | {"amplitude": [0, 0, 1]}}, "amplitude.*metres"),
        ({"materials.glass.density": 2.5}, "g/cm³, write 2500"),
        ({"materials.glass.young_modulus": 63}, "GPa, write 63e9"),
        ({"gas.density": 0.0012}, "g/cm³, write 1.2"),
        ({"gas.viscosity": 1.5e-5}, "kinematic.*write 1.8e-05"),
        ({"domain.gravity.2": -9810}, "gravity.*m/s²"),
        ({"domain.gravity": None, "domain.motion": SHAKING}, "weightless"),
        ({"materials.glass.young_modulus": 2e5}, "young_modulus.*too soft.*impact"),
        ({"time.end": 1e4}, "days on one core"),
        ({"output.frame_interval": 1e-6}, "100,000 frames.*50 GB free"),
    ],
)
def test_a_likely_mistake_gets_a_warning(make_case, overrides, expected):
    assert re.search(expected, "\n".join(make_plan(make_case(BED, overrides)).warnings))


def test_the_overlap_under_the_bed_is_its_weight_over_the_stiffness(make_case):
    (warning,) = make_plan(make_case(BED, {"contact.stiffness": 1})).warnings
    ten_beads = 10 * 2500 * math.pi / 6 * 1e-9 * 9.81
    assert f"weight of the bed would overlap them by {ten_beads / 1e-3:.0%}" in warning


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"domain.gravity": [0, 0, 0], "domain.motion": SHAKING},
        {"gas.density": 24, "gas.viscosity": 1.85e-5},
        {"gas.density": 0.09, "gas.viscosity": 8.9e-6},
        {"gas": None, "domain.gravity": None, "domain.max": [30, 30, 30]}
        | {"materials.glass.density": 1, "particles.0.diameter": 1},
    ],
)
def test_an_unusual_but_sound_case_gets_none(make_case, overrides):
    assert make_plan(make_case(BED, overrides)).warnings == []


def test_a_refusal_notes_the_units_that_explain_it(make_case):
    with pytest.raises(InputError) as caught:
        make_plan(make_case(BED, {"particles.0.diameter": 1}))
    assert "metres" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("particles.0.count", 10**12, r"count.*8 GB; the limit here is 7,599,827 particles"),
        ("gas.cells", [1000, 1000, 1000], r"gas\.cells.*limit here is 5,626,667 cells"),
        ("output.monitor_interval", 1e-12, "monitor_interval.*limit here is [0-9,]+ monitor rows"),
        ("output.frame_interval", 1e-9, "100,000,000 frames, and the limit is 100,000"),
        ("output.checkpoint_interval", 1e-300, "checkpoints, and the limit"),
        ("time.end", 1e300, r"time\.end.*steps"),
        ("particles.0.diameter", 1e-200, "too small"),
    ],
)
def test_input_past_a_limit_is_refused(make_case, key, value, expected):
    with pytest.raises(InputError, match=expected):
        make_plan(make_case(BED, {key: value}))


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/job/step", {"job/memory.max": 1000, "job/step/memory.max": "max"}),
        ("4:memory:/hidden\n1:cpu:/", {"memory/memory.limit_in_bytes": 1000}),
    ],
)
def test_a_control_group_limits_the_memory(tmp_path, membership, limits):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in {"proc/self/cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert machine_memory(tmp_path) == 1000
    shutil.rmtree(tmp_path / "sys")
    assert machine_memory(tmp_path) > 1e8


def keys_refused(directory, *settings):
    with pytest.raises(InputError) as caught:
        load(directory, list(settings))
    return {re.search(r"toml[^:]*: ([\w.]+)", mistake)[1] for mistake in caught.value.mistakes}


def test_mistakes_of_the_file_and_of_the_physics_come_together(write_case):
    settings = ["contact.frction=1", "gas.density=-1", "particles.0.count=900000"]
    settings += ["time.particle_step=0.01", "output.frame_interval=-1"]
    assert keys_refused(write_case(BED), *settings) == {s.partition("=")[0] for s in settings}


@pytest.mark.parametrize(
    "setting",
    ["materials.glass.young_modulus=-1", "contact.stiffness=no", "time.end=0", "domain.min=1"],
)
def test_a_mistake_brings_no_false_ones_after_it(write_case, setting):
    sound = ["time.particle_step=1e-7", "output.frame_interval=2e-6"]
    assert keys_refused(write_case(BED), *sound, setting) == {setting.partition("=")[0]}
