"""A systematic that raises a control region both ways has two basins.

It also scales the signal, so each basin allows its own stretch of cross-sections.
"""

import numpy as np
import pyhf
import pytest
from builders import modifier, spec
from scipy import stats

import ddhalo

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
COUNTS, LEVEL = np.array([300, 60, 6]), stats.chi2.ppf(0.9, 1)
PULLS = np.linspace(-3, 3, 1201)


def normsys(low, high):
    return modifier("normsys", "s", {"lo": low, "hi": high})


def factor(low, high):
    """At each of the pulls, by pyhf's interpolation."""
    code = pyhf.interpolators.code4([[[[low], [1.0], [high]]]])
    return np.ravel(code(PULLS[None]))


@pytest.fixture(scope="module")
def model():
    own = spec(background=[5, 5, 5], data=COUNTS.tolist(), edges_keV=[2, 5, 10, 20])
    own["ddhalo"]["detectors"][0]["modifiers"] = [normsys(0.5, 2)]
    sample = {"name": "bkg", "data": [100], "modifiers": [normsys(1.2, 1.21)]}
    own["channels"].append({"name": "control", "samples": [sample]})
    own["observations"].append({"name": "control", "data": [130]})
    return ddhalo.load(own).model()


def control():
    return PULLS**2 - 2 * stats.poisson.logpmf(130, 100 * factor(1.2, 1.21))


def test_a_limit_holds_both_basins(model):
    unit = ddhalo.predict(model, mass=10, sigma_p=1e-40).signal["ge"]
    strengths = np.geomspace(0.03, 3, 800)
    means = 5 + np.multiply.outer(np.outer(strengths, factor(0.5, 2)), unit)
    nll = (control() - 2 * stats.poisson.logpmf(COUNTS, means).sum(axis=2)).min(axis=1)
    allowed = 1e-40 * strengths[nll < nll.min() + LEVEL]
    found = ddhalo.limit(model, mass=10, workers=1)
    ends = found.sigma_p_lower_cm2[0], found.sigma_p_cm2[0]
    assert ends == pytest.approx(allowed[[0, -1]], rel=0.01, abs=0)
    assert "in pieces" in str(found.warnings)


@pytest.mark.parametrize("options", [{"cls": True}, {"toys": 200}])
def test_other_limits_reach_the_far_basin(model, options):
    found, far = (
        ddhalo.limit(model, mass=10, workers=1, parameters=own, **options).sigma_p_cm2
        for own in ({}, {"s": (-5, 0)})
    )
    assert found == pytest.approx(far, rel=0.15, abs=0)


def test_an_interval_has_a_piece_in_each_basin(model):
    """The free halo takes up the signal's scale, so the control region decides."""
    inside = control() < control().min() + 1
    ends = PULLS[1:][inside[1:] != inside[:-1]]
    found = ddhalo.interval(model, ddhalo.fit(model, mass=10, workers=1), "s")
    assert np.ravel(found.pieces) == pytest.approx(ends, abs=0.01)


@pytest.mark.parametrize("mass", [10, 12, 15])
def test_a_forecast_spans_both_basins(model, mass):
    """On either side alone, the threshold counts from a minimum up to 0.12 higher."""
    planned = spec("new", edges_keV=[3, 6, 9, 12, 15])
    both, low, high = (
        ddhalo.forecast(model, planned, mass=mass, parameters=own)
        for own in ({}, {"s": (0, 5)}, {"s": (-5, 0)})
    )
    assert both.signal_lower["new"] == pytest.approx(low.signal_lower["new"], rel=0.02)
    assert both.signal_upper["new"] == pytest.approx(high.signal_upper["new"], rel=0.02)
