"""Grids of two variations whose points vary irregularly, against a dense profile."""

import numpy as np
import pytest
from builders import spec
from scipy.interpolate import RegularGridInterpolator
from scipy.special import kl_div

import ddhalo

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
POINT, LEVEL = {"mass": 30}, 2.7055
#: Every pair of values of the two nuisances, as [pair, nuisance].
DENSE = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 81)] * 2), (2, -1)).T


def flat(efficiency):
    return {"type": "gaussian", "sigma_keV": 0.3, "efficiency": efficiency}


class OneBin:
    """A halo can change only its signal, in events at the nominal efficiency."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        nominal = rng.choice([3.0, 20.0, 100.0])
        self.seen = int(rng.poisson(nominal * rng.choice([0.6, 1, 1.5, 2.5])))
        factors = rng.uniform(0.4, 1.7, (2, 9))
        factors[:, 4] = 1.0
        self.scale, self.background = (
            RegularGridInterpolator([[-1, 0, 1]] * 2, own.reshape(3, 3))(DENSE)
            for own in (factors[0], nominal * factors[1])
        )
        scales, backgrounds = np.delete(factors, 4, axis=1)
        grid = {
            "name": ["a", "b"],
            "at": [[-1, 1]] * 2,
            "responses": [flat(x / 2) for x in scales],
            "samples": {"bkg": (nominal * backgrounds[:, None]).tolist()},
        }
        plain = {"background": [nominal], "data": [self.seen], "response": flat(0.5)}
        varied = spec(**plain, variations=[grid])
        varied["ddhalo"]["version"] = 3
        self.plain, self.model = (
            ddhalo.load(x).model() for x in (spec(**plain), varied)
        )

    def profile(self, signals, seen, measured=(0, 0)):
        means = self.background + np.multiply.outer(signals, self.scale)
        pulls = np.square(DENSE - measured).sum(axis=1)
        return np.min(2 * kl_div(seen, means) + pulls, axis=1)


SIGNALS = np.r_[0, np.geomspace(0.02, 1500, 500)]


@pytest.mark.parametrize("seed", range(10))
def test_a_forecast_and_a_limit_span_every_cell(seed):
    case = OneBin(seed)
    rises = (values := case.profile(SIGNALS, case.seen)) - values.min()
    ends = SIGNALS[rises < LEVEL][[0, -1]]
    ahead = ddhalo.forecast(case.model, case.plain, **POINT, escape=False)
    limit = ddhalo.limit(case.model, **POINT)
    per_cm2 = ddhalo.predict(case.plain, **POINT, sigma_p=1e-42).signal["ge"] / 1e-42
    assert limit.q_bkg[0] == pytest.approx(rises[0], abs=0.03)
    for found in (
        [ahead.signal_lower["ge"], ahead.signal_upper["ge"]],
        np.r_[limit.sigma_p_lower_cm2, limit.sigma_p_cm2] * per_cm2,
    ):
        assert found == pytest.approx(ends, rel=0.04, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_toys_search_every_cell(seed):
    case, run = OneBin(seed), {"hypothesis": "background", "seed": 1}
    best = ddhalo.fit(case.model, **POINT, escape=False)
    found = ddhalo.toys(case.model, best, **run, n=12, workers=1).q_bkg
    for index, q_bkg in enumerate(found):
        toy = ddhalo.toy_workspace(case.model, best, **run, index=index).to_dict()
        settings = toy["measurements"][0]["config"]["parameters"]
        measured = {own["name"]: own["auxdata"][0] for own in settings}
        seen = toy["observations"][0]["data"][0]
        values = case.profile(SIGNALS[::3], seen, [measured[x] for x in "ab"])
        assert q_bkg == pytest.approx(values[0] - values.min(), abs=0.06)
