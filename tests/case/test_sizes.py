"""Size distributions against SciPy's and closed forms, and sieve tables as labs save them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats

from cfddem.case.particles import ParticleGroup
from cfddem.particles.draws import Draws

SHARES = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
SIEVES = {"openings": [2e-3, 1e-3, 5e-4, 2.5e-4], "passing": [100, 72.5, 20, 5]}


def curve(distribution, **keys):
    return ParticleGroup(count=1, diameter={"distribution": distribution, **keys}).sizes


def undersize(sizes, limits, power):
    """By number (power 0) or by mass (3), in a sample as a fill draws it."""
    diameter = sizes.quantile(Draws(np.random.default_rng(0), 200_000).strata())
    return [np.average(diameter < limit, weights=diameter**power) for limit in limits]


@pytest.mark.parametrize(("by", "power"), [("number", 0), ("mass", 3)])
def test_samples_have_the_stated_quantiles(by, power):
    laws = [
        (curve("uniform", min=1, max=3, by=by), stats.uniform(1, 2).ppf(SHARES)),
        (
            curve("normal", mean=2, standard_deviation=0.4, min=1.6, by=by),
            stats.truncnorm(-1, 3, 2, 0.4).ppf(SHARES),
        ),
        (
            curve("log-normal", median=2, geometric_standard_deviation=1.4, by=by),
            2 * 1.4 ** stats.truncnorm(-3, 3).ppf(SHARES),
        ),
    ]
    for sizes, quantiles in laws:
        np.testing.assert_allclose(undersize(sizes, quantiles, power), SHARES, atol=2e-4)


def test_a_wide_normal_distribution_keeps_away_from_zero():
    sizes, law = curve("normal", mean=1, standard_deviation=0.5), stats.truncnorm(-1.6, 3, 1, 0.5)
    assert (sizes.min, sizes.max) == (0.2, 2.5)
    assert sizes.mean == pytest.approx(law.mean(), rel=1e-6)
    assert sizes.mean_volume == pytest.approx(math.pi / 6 * law.moment(3), rel=1e-5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(1e-5, 1e-2), st.floats(1.05, 2))
def test_a_log_normal_by_mass_obeys_hatch_and_choate(median, ratio):
    bounds = {"min": median / ratio**9, "max": median * ratio**7}
    sizes = curve(
        "log-normal", median=median, geometric_standard_deviation=ratio, by="mass", **bounds
    )
    variance = math.log(ratio) ** 2
    assert sizes.quantile(0.5) == pytest.approx(median * math.exp(-3 * variance), rel=1e-4)
    volume = math.pi / 6 * median**3 * math.exp(-4.5 * variance)
    assert sizes.mean_volume == pytest.approx(volume, rel=1e-4)


@pytest.mark.parametrize(("keys", "power"), [({}, 3), ({"by": "number"}, 0)])
def test_sieving_a_sample_gives_the_table_back(keys, power):
    sizes = curve("sieve", **SIEVES, **keys)
    assert (sizes.min, sizes.max) == (1.25e-4, 2e-3)
    found = undersize(sizes, [*SIEVES["openings"], 1e-3 / math.sqrt(2)], power)
    np.testing.assert_allclose(found, [1, 0.725, 0.2, 0.05, 0.4625], atol=5e-3)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("opening,passing\n2e-3,1\n1e-3,0.725\n5e-4,0.2\n2.5e-4,0.05\n", "utf-8"),
        (
            "Sieve analysis;sand 7\r\n\r\nSieve No.;Aperture [µm];Mass retained (g)\r\n"
            "10;2000;0\r\n18;1000;27,5\r\n35;500;52,5\r\n60;250;15\r\nPan;;5\r\nTotal;;100\r\n",
            "cp1252",
        ),
        (
            "Size (mm)\tCumulative % retained\n0.25\t95%\n0.5\t80%\n1\t27.5%\n2\t0%\n\nsigned",
            "utf-16",
        ),
        (
            '"Sieve size, mm",Retained,% Finer\n4,0,100\n2,0,100\n1,55,72.5\n.5,105,20\n.25,30,5\n'
            "pan,10,\n",
            "utf-8-sig",
        ),
    ],
)
def test_saved_tables_read_like_lists(tmp_path, text, encoding):
    (tmp_path / "sand.csv").write_bytes(text.encode(encoding))
    found, wanted = curve("sieve", file=tmp_path / "sand.csv"), curve("sieve", **SIEVES)
    np.testing.assert_allclose(found.quantile(SHARES), wanted.quantile(SHARES), rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "has no header"),
        ("size,passing\n500,20\n1000,100\n", "give the unit in the heading"),
        ("size (mm),passing\n1,20\n2,n/a\n", "line 3: 'n/a' must be a number"),
        ("size (mm),passing\n1,60\n2,40\n", "less passes the sieve of 0.002 m"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, text, message):
    (tmp_path / "sand.csv").write_text(text)
    with pytest.raises(ValidationError, match=message):
        curve("sieve", file=tmp_path / "sand.csv")


def test_a_cut_that_leaves_nothing_is_refused():
    with pytest.raises(ValidationError, match="next to nothing"):
        curve("normal", mean=1, standard_deviation=0.01, min=2, max=3)
