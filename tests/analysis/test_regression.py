"""`cfddem test`: blind to rounding, alert to the physics, and never a pass by default."""

import os
import shutil
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cfddem
from cfddem.analysis.expected_file import read_expected
from cfddem.analysis.regression import rerun_case
from cfddem.analysis.verdict import Suite, Verdict, junit_xml
from cfddem.coupling import drag

# No [test] and no [[checks]]. It falls freely at first, and is chaotic long before the end.
BED = {
    "time": {"end": 0.12},
    "domain": {"min": [0, 0, 0], "max": [0.005, 0.005, 0.02], "gravity": [0, 0, -9.81]},
    "materials": {"glass": {"density": 2500}},
    "contact": {"stiffness": 200, "restitution": 0.9, "friction": 0.3},
    "particles": [
        {
            "count": 170,  # so dense that the filling has to be shaken
            "diameter": 1e-3,
            "region": {"shape": "box", "min": [0, 0, 0.004], "max": [0.005, 0.005, 0.0105]},
        }
    ],
}
AIR = {"density": 1.2, "viscosity": 1.8e-5, "cells": [3, 3, 8]}
BLOWN = {"z_min": {"type": "inlet", "velocity": [0, 0, 0.5]}, "z_max": {"type": "outlet"}}


def store(case, overrides=None):
    verdicts = list(rerun_case(case, overrides or {}, 1, update=True))
    assert verdicts[0].status == "stored", verdicts
    return verdicts


def command(*arguments, **environment):
    words = [sys.executable, "-m", "cfddem", "test", *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | environment)
    assert "Traceback" not in done.stderr
    return done


@pytest.fixture(scope="module")
def bed(write_case):
    case = write_case(BED)
    store(case)
    return case


@pytest.fixture
def copy(bed, tmp_path):
    return shutil.copytree(bed, tmp_path / "copy")


def test_an_unchanged_case_passes_and_nothing_else_is_written(bed):
    cfddem.regression_test(bed)
    assert {path.name for path in bed.rglob("*")} == {"case.toml", "expected", "case.npz"}
    expected = read_expected(bed / "expected/case.npz")
    horizon = expected.watch.times[expected.fields["particle velocity"].stops[-1]]
    assert (2 * 0.004 / 9.81) ** 0.5 < horizon < 0.06  # after the fall, and long before the end


def test_it_passes_on_another_processor(bed, tmp_path):
    done = command(bed, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("change", [{"contact.friction": 0.315}, {"contact.restitution": 0.88}])
def test_a_small_change_of_the_contacts_fails(bed, change):
    message = r"particle velocity: at t = \S+ s, .* off by \S+, where \S+ is allowed"
    with pytest.raises(AssertionError, match=message):
        cfddem.regression_test(bed, change)


def test_results_are_judged_and_not_inputs(bed):
    cfddem.regression_test(bed, {"title": "Renamed", "contact.friction": 0.3000001})


def test_a_change_after_the_horizon_shows_in_the_statistics(write_case):
    lid = {"shape": "plane", "point": [0, 0, 0.019], "normal": [0, 0, -1]}
    lid["motion"] = {"type": "translation", "velocity": [0, 0, -0.01]}
    case = write_case(BED | {"walls": [lid]})
    store(case)
    verdicts = list(rerun_case(case, {"walls.0.motion.velocity.2": -0.11}, 1))
    failed = [verdict for verdict in verdicts if verdict.fails]
    assert "z_min.force_z" in [verdict.name for verdict in failed]
    assert all("its mean from t = " in verdict.detail for verdict in failed)


def test_a_tiny_quantity_has_no_slack(write_case):
    """Here energies are about 1e-21 J, and still a twentieth more mass shows."""
    dust = {"count": 3, "diameter": 1e-6, "velocity": [1e-3, 0, 0]}
    box = {"min": [0, 0, 0], "max": [1e-4] * 3, "periodic": ["x"]}
    case = write_case(
        BED
        | {
            "time": {"end": 1e-5},
            "domain": box,
            "contact": {"stiffness": 1e-3},
            "particles": [dust],
        }
    )
    assert store(case)[1].status == "warning"  # nothing ever touches
    with pytest.raises(AssertionError, match="kinetic_energy"):
        cfddem.regression_test(case, {"materials.glass.density": 2625})


def test_a_small_change_of_the_drag_law_fails(write_case, monkeypatch):
    case = write_case(BED | {"gas": AIR | {"boundary": BLOWN}, "test": {"end": 0.004}})
    store(case)
    cfddem.regression_test(case)
    monkeypatch.setitem(drag.LAWS, "gidaspow", lambda *state: 1.05 * drag.gidaspow(*state))
    with pytest.raises(AssertionError, match="gas pressure"):
        cfddem.regression_test(case)


def test_gas_alone(write_case):
    duct = {"time": {"end": 0.01}, "domain": BED["domain"], "gas": AIR | {"boundary": BLOWN}}
    case = write_case(duct)
    store(case)
    cfddem.regression_test(case)
    with pytest.raises(AssertionError, match="pressure_drop"):
        cfddem.regression_test(case, {"gas.viscosity": 1.89e-5})


def test_missing_particles_fail(bed):
    with pytest.raises(AssertionError, match=r"particle \d+ is not in the run"):
        cfddem.regression_test(bed, {"particles.0.count": 20})


def test_the_short_form_and_what_its_checks_can_cover(write_case):
    count = {"monitor": "particles", "expected": 20, "absolute_tolerance": 0.5, "source": "input"}
    checks = [count | {"window": [0, 0.01]}, count | {"window": [0, 0.02]}, count]
    short = {"end": 0.01, "set": {"particles": {"0": {"count": 20}}}}
    case = write_case(BED | {"test": short, "checks": checks})
    assert [each.status for each in store(case)[-3:]] == ["passed", "not run", "not run"]
    with pytest.raises(AssertionError, match=r"end at t = 0\.01 s, and the test at 0\.005 s"):
        cfddem.regression_test(case, {"test.end": 0.005})
    done = command(case, "--full", "--set", "time.end=0.015", "--set", "particles.0.count=20")
    assert done.returncode == 1
    assert "2 passed, 1 failed" in done.stdout


def test_missing_and_newer_results_fail(copy):
    stored = copy / "expected/case.npz"
    np.savez(stored, format=2)
    with pytest.raises(AssertionError, match="upgrade cfddem"):
        cfddem.regression_test(copy)
    stored.unlink()
    with pytest.raises(AssertionError, match=r"no expected results .* --update"):
        cfddem.regression_test(copy)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(share=st.floats(0, 0.999), cut=st.booleans())
def test_damage_never_changes_what_is_expected(bed, tmp_path, share, cut):
    whole, damaged = bed / "expected/case.npz", tmp_path / "case.npz"
    data = bytearray(whole.read_bytes())
    place = int(share * len(data))
    data[place] ^= 0xFF
    damaged.write_bytes(data[:place] if cut else data)
    try:
        found = read_expected(damaged)
    except cfddem.RunError as error:
        assert "damaged" in str(error)
    else:  # the byte was in a header that nothing reads
        np.testing.assert_equal(found.fields, read_expected(whole).fields)
        np.testing.assert_equal(found.monitors, read_expected(whole).monitors)


def test_damage_to_an_array_header_is_named(bed, tmp_path):
    damaged = tmp_path / "case.npz"
    with zipfile.ZipFile(bed / "expected/case.npz") as whole, zipfile.ZipFile(damaged, "w") as copy:
        for name in whole.namelist():
            copy.writestr(name, whole.read(name).replace(b"}", b"(", 1))
    with pytest.raises(cfddem.RunError, match="damaged"):
        read_expected(damaged)


def test_a_failed_update_keeps_the_earlier_results(copy, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    before = (copy / "expected/case.npz").read_bytes()
    monkeypatch.setattr(np, "savez_compressed", fill_the_disk)
    (verdict,) = rerun_case(copy, {"time.end": 0.001}, 1, update=True)
    assert verdict.fails and "No space" in verdict.detail
    assert [file.read_bytes() for file in (copy / "expected").iterdir()] == [before]


def test_the_command_goes_on_after_a_bad_case_and_writes_junit(bed, copy, tmp_path):
    shutil.rmtree(copy / "expected")
    report = tmp_path / "reports/junit.xml"
    done = command(tmp_path / "absent", copy, bed, "--junit", report, "--threads", 1)
    assert done.returncode == 2 and "absent does not exist" in done.stderr
    suites = ElementTree.parse(report).getroot()
    counts = [(suite.get("errors"), suite.get("failures")) for suite in suites]
    assert counts == [("1", "0"), ("0", "1"), ("0", "0")]


@given(st.text(st.characters()))
def test_any_text_stays_text_in_junit(text):
    text += '"><failure/>&]]>\x00\ud800'
    xml = junit_xml([Suite(text, [Verdict(text, "passed", text)], 0.0)])
    root = ElementTree.fromstring(xml.encode())
    assert [each.tag for each in root.iter()] == [
        "testsuites",
        "testsuite",
        "testcase",
        "system-out",
    ]
    assert '"><failure/>&]]>' in root[0][0].get("name")
