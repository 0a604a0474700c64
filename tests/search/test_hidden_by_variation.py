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
BACKGROUND = (1.0, 4.0)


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


def with_a_blind_anchor(seed):
    """Two bins with an excess: the model, the counts, and the signal along x."""
    rng = np.random.default_rng(seed)
    chances, at = rng.uniform(0.05, 0.5, (3, 2)), [-rng.uniform(0.8, 2.2), 0, 2]
    chances[0, : rng.integers(1, 3)] = 0.0
    seen = rng.poisson(BACKGROUND + rng.uniform(5, 20) * chances[1])
    low, nominal, high = (
        {"type": "tabulated", "energy_keV": [2, 18], "acceptance": np.c_[x, x].tolist()}
        for x in chances
    )
    variation = {"name": "x", "at": at[::2], "responses": [low, high]}
    own = spec(
        background=BACKGROUND,
        data=seen.tolist(),
        response=nominal,
        variations=[variation],
    )
    near = at[0] + np.geomspace(1e-9, 0.1, 1000)
    x = np.r_[np.linspace(at[0], 2, 2001), 0, near]
    shares = np.transpose([np.interp(x, at, column) for column in chances.T])
    return ddhalo.load(version_2(own)).model(), seen, x, shares / chances[1].sum()


@pytest.mark.parametrize("seed", [*range(1, 11), 56, 151, 168, 353])
def test_a_limit_beside_a_blind_anchor_is_that_of_a_dense_grid(seed):
    """Fits once stuck to it, and the last of these limits was 3 times too strong."""
    own, seen, x, shares = with_a_blind_anchor(seed)

    def profile(log_events):
        mean = BACKGROUND + math.exp(log_events) * shares
        return np.min(2 * special.kl_div(seen, mean).sum(axis=1) + x**2)

    logs = np.linspace(-4, 14, 181)
    values = np.array(list(map(profile, logs)))
    around = logs[values.argmin()] + np.linspace(-0.1, 0.1, 41)
    level, exact = min(map(profile, around)) + 2.7055, math.inf
    if values[-1] > level:
        i = np.flatnonzero(values < level)[-1]
        exact = math.exp(
            optimize.brentq(lambda u: profile(u) - level, *logs[i : i + 2])
        )
    per_cm2 = ddhalo.predict(own, mass=20, sigma_p=1e-42).signal["ge"].sum() / 1e-42
    found = ddhalo.limit(own, mass=20).sigma_p_cm2[0] * per_cm2
    assert found == pytest.approx(exact, rel=0.02)


def test_a_limit_is_open_if_an_excess_fits_ever_closer_to_a_blind_anchor():
    """That costs 1 for any strength. It once ended where a fit keeps 10⁻⁹ from it."""
    low, nominal, high = (
        {"type": "gaussian", "sigma_keV": 0.1, "efficiency": x} for x in (0.4, 0.8, 0)
    )
    variation = {"name": "x", "at": [-1.8, 1], "responses": [low, high]}
    own = spec(background=[10], data=[17], response=nominal, variations=[variation])
    found = ddhalo.limit(ddhalo.load(version_2(own)).model(), mass=20)
    assert found.sigma_p_cm2[0] == math.inf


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
