"""Bands, cross-sections and weighted toys of modulation data."""

import cvxpy as cp
import numpy as np
import pytest
from builders import modulated, spec
from scipy import stats

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.options import checked_settings
from ddhalo.physics.halos import least_cross_section

pytestmark = pytest.mark.filterwarnings("ignore:.*hangs on a threshold")
MASS, LEVEL = 15, 2.7055
SPEEDS = np.linspace(0.5, 840, 1680)


def model_of(partner):
    """Near the standard halo's signal, with counts so many that they are Gaussian."""
    own = modulated(
        amplitude=(0.62, 0.51, 0.02),
        background=[4e4] * 4,
        data=(48_500, 41_400, 40_300, 39_900),
    )
    silicon = spec("si", target="Si", background=(3e4, 3e4), data=(32_000, 30_100))
    return ddhalo.load(own, *[silicon] * partner).model()


def lab_speeds():
    """Of a grid of bound streams on 24 days, with the wave on those days."""
    days = 365.25 * (np.arange(24) + 0.5) / 24
    angle = 2 * np.pi * (days[:, None] - 80) / 365.25
    plane = np.array([[0.9941, 0.1088, 0.0042], [-0.0504, 0.4946, -0.8677]])
    earth = 29.8 * (np.cos(angle) * plane[0] + np.sin(angle) * plane[1])
    axes = np.vstack([plane, np.cross(*plane)])
    peak = 2 * np.pi * (152.5 - 80) / 365.25
    speed, latitude, longitude = np.meshgrid(
        np.arange(20, 800, 4.0),
        np.radians([0, 30, 45, 60, 75, 90, -60, -90]),
        peak + np.radians([0, 180, 160, 200]),
    )
    relative = speed.reshape(-1, 1) * (
        np.stack(
            [
                np.cos(latitude) * np.cos(longitude),
                np.cos(latitude) * np.sin(longitude),
                np.sin(latitude),
            ],
            axis=-1,
        ).reshape(-1, 3)
        @ axes
    )
    bound = np.linalg.norm(relative + np.array([11.1, 250.2, 7.3]), axis=1) <= 544
    w = np.linalg.norm(relative[bound, None] - earth, axis=2)
    return w, 2 * np.cos(2 * np.pi * (days - 152.5) / 365.25)


class Convex:
    """The likelihood of a fixed set of streams, each of which has g = ⟨Θ(w − v)/w⟩."""

    def __init__(self, model):
        core = core_of(model)
        likelihood = Likelihood(core, checked_settings(core, {"mass": MASS}))
        steps = likelihood.columns(likelihood.corner).signals(SPEEDS)[0]
        self.w, wave = lab_speeds()
        daily = np.array([np.interp(self.w, SPEEDS, k / SPEEDS) for k in steps.T])
        counting, data = core.counting, core.data.counts
        signal = np.where(counting[:, None], daily.mean(axis=2), daily @ wave / 24)
        error = np.sqrt(np.where(counting, data, 1.0))
        norm = np.linalg.norm(signal / error[:, None], axis=0)
        seen = norm > 1e-3 * norm.max()
        # The solver wants numbers near one: each stream in units of its own signal.
        self.w, self.unit = self.w[seen], 1 / norm[seen]
        self.x = cp.Variable(len(self.w), nonneg=True)
        excess = (data - core.modifiers.nominal.background) / error
        columns = signal[:, seen] * self.unit / error[:, None]
        self.nll = cp.sum_squares(columns @ self.x - excess)
        self.best = cp.Problem(cp.Minimize(self.nll)).solve(solver="CLARABEL")

    def least(self, weights, level=LEVEL):
        allowed = [self.nll <= self.best + level]
        weights = weights * self.unit
        scale = np.median(abs(weights[weights != 0])) * 30
        problem = cp.Problem(cp.Minimize(weights / scale @ self.x), allowed)
        return problem.solve(solver="CLARABEL") * scale

    def heights(self, speed):
        weights = speed * np.mean((self.w >= speed) / self.w, axis=1)
        return self.least(weights) / speed, -self.least(-weights) / speed


@pytest.mark.parametrize("partner", [False, True], ids=["alone", "with-silicon"])
def test_against_cvxpy(partner):
    model = model_of(partner)
    convex = Convex(model)
    band = ddhalo.band(model, mass=MASS, v=[250, 350])
    lower, upper = np.transpose([convex.heights(v) for v in (250, 350)])
    assert band.lower_per_day == pytest.approx(lower, rel=0.02, abs=0)
    # A grid has fewer streams, and the highest halos end right at these speeds.
    assert band.upper_per_day / upper == pytest.approx([1.04, 1.04], abs=0.045)
    bound = ddhalo.cross_section_bound(model, mass=MASS)
    ones = np.ones(len(convex.w))
    expected = [
        least_cross_section(MASS * convex.least(ones, level), 1.0)
        for level in (LEVEL, 0.05)
    ]
    assert [bound.sigma_p_lower_cm2, bound.sigma_p_min_cm2] == pytest.approx(
        expected, rel=0.03, abs=0
    )
    assert ddhalo.fit(model, mass=MASS).sigma_p_min_cm2 == pytest.approx(
        bound.sigma_p_min_cm2, rel=0.01, abs=0
    )


@pytest.mark.parametrize("partner", [False, True], ids=["alone", "with-silicon"])
@pytest.mark.slow
def test_weighted_toys_agree_with_plain_ones(partner):
    own = modulated(amplitude=(0.2, 0.1, 0.0), data=(2560, 2540, 2500, 2500))
    silicon = spec("si", target="Si", background=(4, 3), data=(6, 3))
    model = ddhalo.load(own, *[silicon] * partner).model()
    best = ddhalo.fit(model, mass=MASS, isotropic=True)
    options = {"hypothesis": "background", "n": 300, "seed": 1, "workers": 1}
    plain, weighted = (
        ddhalo.toys(model, best, importance=importance, **options)
        for importance in (False, True)
    )
    error = np.hypot(np.ptp(weighted.p_interval), np.ptp(plain.p_interval)) / 4
    assert 0.005 < plain.p_value < 0.2
    assert weighted.p_value == pytest.approx(plain.p_value, abs=3 * error)
    assert np.ptp(weighted.p_interval) < np.ptp(plain.p_interval)


def test_weighted_toys_reach_a_known_far_tail():
    """Under a huge unknown rate, streams fit any four amplitudes: q_bkg is their χ²."""
    errors = [0.005, 0.004, 0.003, 0.002]
    measured = {"amplitude": [0.025, -0.02, 0.012, 0.004], "error": errors}
    content = modulated(
        target="Na",
        exposure_kg_day=1e5,
        edges_keV=[2, 3, 4, 5, 6],
        response={"type": "gaussian", "sigma_keV": 0.4, "quenching": 0.3},
        background=[1.0] * 4,
        data=[9e6] * 4,
        modifiers=[{"name": "unknown", "type": "shapefactor", "data": None}],
        modulation={"edges_keV": [2, 3, 4, 5, 6], **measured},
    )
    model = ddhalo.load(content).model()
    best = ddhalo.fit(model, mass=10)
    assert best.q_bkg == pytest.approx(70, abs=0.05)
    toys = ddhalo.toys(
        model, best, hypothesis="background", n=600, seed=1, workers=1, importance=True
    )
    error = np.ptp(toys.p_interval) / 4
    assert toys.p_value == pytest.approx(stats.chi2.sf(70, 4), abs=3 * error)
    assert error < 0.3 * toys.p_value
