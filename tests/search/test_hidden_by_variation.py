"""Where a variation can hide a step altogether, nothing bounds that step's height."""

import math

import numpy as np
import pytest
from builders import modifier, spec, version_2
from scipy import optimize, special

import ddhalo

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
#: At 10 GeV, recoils of germanium end at 2.7 keV for the one, and 4 keV for the other.
MASS, SLOW, FAST = 10, 330, 400


def beginning_at(threshold):
    efficiency = {
        "energy_keV": [threshold, threshold + 0.5, 30],
        "value": [0, 0.8, 0.8],
    }
    return {"type": "gaussian", "sigma_keV": 0.1, "efficiency": efficiency}


def model(thresholds, at=(-2, 2), data=(2, 2, 1, 1)):
    low, nominal, high = map(beginning_at, thresholds)
    variation = {"name": "x", "at": list(at), "responses": [low, high]}
    content = spec(response=nominal, variations=[variation], data=data)
    return ddhalo.load(version_2(content)).model()


def upper(own, speed, **options):
    return ddhalo.band(own, mass=MASS, v=[speed], workers=1, **options).upper_per_day[0]


@pytest.mark.parametrize("data", [(2, 2, 1, 1), (7, 4, 1, 1)])
@pytest.mark.parametrize("thresholds", [(2.2, 3, 4), (2.2, 3, 2.4)])
def test_a_step_that_only_anchors_see_has_an_open_end(thresholds, data):
    """It once ended where the solver failed, at 3e-7 per day."""
    own = model(thresholds, data=data)
    assert upper(own, SLOW) == math.inf
    assert upper(own, FAST) < 1e-24


def test_the_end_is_open_once_the_level_pays_for_the_blind_anchor():
    """Its constraint costs 4, and the data need no signal."""
    own = model((2.2, 3, 4.5), data=(2, 1, 1, 1))
    assert upper(own, FAST, cl=0.95) < 1e-23
    assert upper(own, FAST, cl=0.96) == math.inf


def test_a_greatest_cross_section_closes_it():
    heights = [upper(model((2.2, 3, 4)), SLOW, sigma_max=x) for x in (1e-38, 1e-36)]
    assert np.divide(*heights) == pytest.approx(0.01, rel=1e-3)


def test_a_forecast_is_open_if_today_may_be_blind_to_what_it_sees():
    planned = ddhalo.load(spec("next", response=beginning_at(3.2))).model()
    today = model((2.2, 3, 4.5), at=(-1, 1))
    assert ddhalo.forecast(today, planned, mass=MASS).signal_upper["next"] == math.inf


def test_an_interval_holds_the_anchor_at_which_a_veto_is_blind():
    """Only there can the excess of the small detector be a signal."""
    responses = [beginning_at(x) for x in (2, 17, 2)]
    variation = {"name": "x", "at": [-2, -1.1, 2], "responses": responses}
    veto = spec(
        "veto",
        data=(2, 1, 1, 1),
        exposure_kg_day=1e4,
        response=beginning_at(2),
        variations=[variation],
    )
    small = spec(data=(3, 2, 1, 1), response=beginning_at(2))
    both = ddhalo.load(small, version_2(veto)).model()
    gain = ddhalo.fit(ddhalo.load(small).model(), mass=MASS).q_bkg
    assert 1.1**2 - 1 < gain < 1.1**2
    found = ddhalo.interval(both, ddhalo.fit(both, mass=MASS), "x")
    (low, high), around_zero = found.pieces
    assert low < -1.1 < high < -1.05
    assert around_zero == pytest.approx((-1, 1), abs=0.01)


@pytest.mark.parametrize("exposure", [1e4, 1e6, 1e8])
def test_a_limit_that_can_do_without_a_veto_is_that_of_the_rest(exposure):
    """It was open, once the rest saw under a thousandth of the signal."""
    responses = [beginning_at(x) for x in (2, 17, 2)]
    variation = {"name": "x", "at": [-2, -1.5, 2], "responses": responses}
    quiet = {"data": (2, 1, 1, 1), "response": beginning_at(2)}
    veto = spec("veto", exposure_kg_day=exposure, variations=[variation], **quiet)
    both = ddhalo.load(spec(**quiet), version_2(veto)).model()
    found = ddhalo.limit(both, mass=MASS)
    left = math.erf(math.sqrt((found.threshold - 1.5**2) / 2))
    alone = ddhalo.limit(ddhalo.load(spec(**quiet)).model(), mass=MASS, cl=left)
    assert found.sigma_p_cm2 == pytest.approx(alone.sigma_p_cm2, rel=0.01, abs=0)


def test_a_free_factor_on_one_signal_leaves_the_limit_of_the_rest():
    quiet = {"data": (2, 1, 1, 1), "response": beginning_at(2)}
    large = spec("large", exposure_kg_day=1e7, **quiet)
    large["ddhalo"]["detectors"][0]["modifiers"] = [modifier("normfactor", "k")]
    both, alone = (
        ddhalo.limit(ddhalo.load(spec(**quiet), *more).model(), mass=MASS).sigma_p_cm2
        for more in ([large], [])
    )
    assert both == pytest.approx(alone, rel=0.01, abs=0)


def counting(efficiencies, *, seen, at=(-2, 2)):
    """One bin with 10 events of background, and the efficiency at each anchor and 0."""
    low, nominal, high = (
        {"type": "gaussian", "sigma_keV": 0.1, "efficiency": x} for x in efficiencies
    )
    variation = {"name": "x", "at": list(at), "responses": [low, high]}
    own = spec(background=[10], data=[seen], response=nominal, variations=[variation])
    return ddhalo.load(version_2(own)).model()


@pytest.mark.parametrize("seen", [12, 17, 20, 25, 30])
@pytest.mark.parametrize("at", [(-2, 2), (-1, 2), (-1.8, 1)])
@pytest.mark.parametrize("efficiencies", [(0, 0.8, 0.4), (0.4, 0.8, 0), (0, 0.8, 0.9)])
def test_a_fit_comes_back_from_an_anchor_without_signal(efficiencies, at, seen):
    """It once stayed there, since a signal of zero was taken to have no slope."""
    own = counting(efficiencies, seen=seen, at=at)
    unit = ddhalo.predict(own, mass=20, sigma_p=1e-42).signal["ge"].sum() / 0.8
    near = np.geomspace(1e-9, 0.1, 2000)
    x = np.r_[np.linspace(*at, 4001), 0, at[0] + near, at[1] - near]
    shares = unit * np.interp(x, [at[0], 0, at[1]], efficiencies)

    def excess(log_strength):
        mean = 10 + math.exp(log_strength) * shares
        return np.min(2 * special.kl_div(seen, mean) + x**2) - 2.7055

    fitted = math.log((seen - 10) / (0.8 * unit))
    exact = math.inf
    if excess(fitted + 12) > 0:
        exact = 1e-42 * math.exp(optimize.brentq(excess, fitted, fitted + 12))
    found = ddhalo.limit(own, mass=20).sigma_p_cm2[0]
    assert found == pytest.approx(exact, rel=2e-3, abs=0)


def test_an_error_holds_a_piece_beyond_an_anchor():
    """The excess is best fitted where the veto is blind, but 0 costs only 0.1 more."""
    responses = [beginning_at(x) for x in (2, 17, 2)]
    variation = {"name": "x", "at": [-2, -0.7, 2], "responses": responses}
    quiet = {"data": (2, 1, 1, 1), "response": beginning_at(2)}
    veto = spec("veto", exposure_kg_day=1e4, variations=[variation], **quiet)
    small = spec(data=(3, 2, 1, 1), response=beginning_at(2))
    both = ddhalo.load(small, version_2(veto)).model()
    best = ddhalo.fit(both, mass=MASS, errors=True)
    found, impacts = ddhalo.interval(both, best, "x"), ddhalo.impacts(both, mass=MASS)
    assert best.nuisances["x"] == pytest.approx(-0.7, abs=0.01)
    assert found.upper > 0.9
    for ends in (best.profiled["x"], (*impacts.lower, *impacts.upper)):
        assert ends == pytest.approx((found.lower, found.upper), abs=0.01)
