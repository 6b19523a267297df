"""Checks and pictures of a run whose recorded surface is replaced by squares of a known size."""

import io
import shutil

import numpy as np
import pytest
from PIL import Image

import cfddem
from cfddem.analysis.checks import evaluate_checks
from cfddem.analysis.report import write_report
from cfddem.output.datasets import grid_dataset
from cfddem.output.vtk_files import write_dataset

SHAKEN = {
    "time": {"end": 0.5, "precision": "double"},
    "domain": {
        "min": [0, 0, 0],
        "max": [1, 1, 0.2],
        "gravity": [0, 0, -10],
        "motion": {"type": "vibration", "gamma": 0.5, "frequency": 20},
    },
    "materials": {"rubber": {"density": 1000}},
    "contact": {"stiffness": 1e4},
    "particles": [{"count": 1, "diameter": 0.01}],
    "output": {"frame_cycles": 10, "surface": {"per_cycle": 1}},
}


@pytest.fixture(scope="module")
def squares(write_case):
    case = write_case(SHAKEN)
    cfddem.run(cfddem.load_case(case))
    shutil.copytree(case / "output", case / "one_ball")
    edges = np.linspace(0, 1, 41)
    wave = 0.02 * np.cos(2 * np.pi * (edges[1:] - 0.0125) / 0.25)
    shape = (wave[:, None] + wave)[..., None]
    for cycle, file in enumerate(sorted(case.glob("output/surface/*.vtr"))):
        fields = dict.fromkeys(("height", "base", "solid", "inside"), 0.1 + (-1) ** cycle * shape)
        write_dataset(file, grid_dataset([edges, edges, np.zeros(1)], fields))
    return case


def judge(case, check, output="output"):
    loaded = cfddem.load_case(case, {"checks": [{"source": "made so"} | check]})
    (verdict,) = evaluate_checks(cfddem.open_output(case / output), loaded)
    return verdict


@pytest.mark.parametrize(
    ("check", "status", "detail"),
    [
        ({"pattern": "squares"}, "passed", "4 squares"),
        ({"pattern": "stripes", "window": [0.45, 0.5]}, "failed", "cycles seen: 2 squares"),
        ({"pattern": "flat", "at": 0.5, "max": 0}, "passed", "1 squares"),
        ({"pattern": "squares", "window": [0, 0.2]}, "failed", "has 0"),
        ({"surface": "wavelength", "expected": 0.25, "tolerance": 0.002}, "passed", ""),
        ({"surface": "half_amplitude", "expected": 0.02, "tolerance": 1e-6}, "passed", ""),
        ({"surface": "period", "statistic": "max", "max": 1}, "failed", "2, must be"),
        ({"surface": "peak_alternations", "statistic": "final", "min": 9}, "passed", ""),
        ({"surface": "peak_contrast", "min": 5}, "failed", ""),
        ({"surface": "period", "window": [0, 1], "min": 2}, "not run", "needs t = 1"),
    ],
)
def test_checks_read_the_surface(squares, check, status, detail):
    verdict = judge(squares, check)
    assert verdict.status == status
    assert detail in verdict.detail


def test_a_check_on_a_surface_that_is_not_recorded_is_refused(write_case):
    case = write_case(SHAKEN | {"output": {}, "time": {"end": 0.01, "precision": "double"}})
    result = cfddem.run(cfddem.load_case(case))
    with pytest.raises(cfddem.InputError, match=r"no \[output.surface\]"):
        judge(case, {"pattern": "flat"})
    with pytest.raises(cfddem.InputError, match="holds no surface"):
        cfddem.surface_picture(result)


def test_crests_are_light_and_troughs_dark_where_they_lie(squares):
    result = cfddem.open_output(squares / "output")
    for sample, crest in ((0, True), (1, False)):
        grey = np.array(cfddem.surface_picture(result, sample, size=224).convert("L"), int)
        assert (grey[112, 112] > grey[137, 137] + 50) == crest  # the middle, and (λ/2, λ/2) off
    gif = Image.open(io.BytesIO(cfddem.surface_animation(result, size=200)))
    assert (gif.format, gif.n_frames) == ("GIF", 4)
    with pytest.raises(cfddem.InputError, match="no sample 11"):
        cfddem.surface_animation(result, [0, 11])


def test_a_gif_keeps_the_colours_of_its_pictures(squares):
    result = cfddem.open_output(squares / "output")
    gif = Image.open(io.BytesIO(cfddem.surface_animation(result, [0], "oblique", size=300)))
    picture = cfddem.surface_picture(result, 0, "oblique", size=300)
    assert np.abs(np.array(gif.convert("RGB"), int) - np.array(picture)).max() <= 12


def test_the_report_names_the_pattern(squares, tmp_path):
    page = write_report(cfddem.open_output(squares / "output"), pictures=tmp_path).read_text()
    assert "<td>squares</td>" in page
    assert "Over the far field" in page
    assert {"surface.webp", "surface_0.png", "surface_1.png"} < {f.name for f in tmp_path.iterdir()}


def test_a_floor_that_is_all_but_empty_is_flat(squares):
    assert judge(squares, {"pattern": "flat"}, "one_ball").status == "passed"
