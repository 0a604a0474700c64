"""Bounds on the halo against cvxpy, and results that must not depend on units."""

import cvxpy
import numpy as np
import pytest
from builders import model, modifier, spec
from twin import Twin

import ddhalo
from ddhalo.physics.halos import least_cross_section

MASS = 12.0


def excess(seed):
    rng = np.random.default_rng(seed)
    background = rng.uniform(1, 4, 4)
    events = np.append(
        rng.uniform(2, 18, rng.poisson(background.sum())), 2 + rng.exponential(2.5, 18)
    )
    events = events[events < 18]
    counts = np.histogram(events, np.linspace(2, 18, 5))[0].tolist()
    return spec(background=background, data=counts, events=events if seed % 2 else None)


class Convex:
    """The twin's likelihood on 60 steps, for cvxpy."""

    def __init__(self, content, speeds):
        self.twin = twin = Twin(
            [content], np.union1d(np.linspace(280, 1000, 60), speeds), MASS
        )
        self.x = cvxpy.Variable(twin.speeds.size, nonneg=True)
        mean = twin.background + twin.columns @ self.x
        self.nll = 2 * (cvxpy.sum(self.x) - twin.counts @ cvxpy.log(mean))

    def solve(self, goal, *constraints):
        problem = cvxpy.Problem(goal, constraints)
        problem.solve(solver="CLARABEL")
        assert problem.status.startswith("optimal")
        return problem.value

    def extreme(self, sense, lever, most):
        row = lever / self.twin.events
        unit = np.median(row[row > 0])
        return unit * self.solve(sense(row / unit @ self.x), self.nll <= most)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(6))
def test_bounds_are_those_of_cvxpy(seed):
    content, options = excess(seed), {"mass": MASS, "escape": False}
    ours = ddhalo.load(content).model()
    best = ddhalo.fit(ours, **options)
    convex = Convex(content, [*best.halo.v_km_s, 399.99, 400])
    speeds, background = convex.twin.speeds, convex.twin.nll(np.zeros(convex.x.size))[0]
    most = background - best.q_bkg + 2.7055

    least = least_cross_section(convex.extreme(cvxpy.Minimize, speeds, most), MASS)
    bound = ddhalo.cross_section_bound(ours, **options)
    assert bound.sigma_p_lower_cm2 == pytest.approx(least, rel=0.015, abs=0)
    assert least < bound.sigma_p_min_cm2 == pytest.approx(best.sigma_p_min_cm2, 0.01, 0)

    band = ddhalo.band(ours, v=[200, 300, 400, 500], **options)
    ends = [
        convex.extreme(sense, speeds >= 400, most)
        for sense in (cvxpy.Minimize, cvxpy.Maximize)
    ]
    assert [band.lower_per_day[2], band.upper_per_day[2]] == pytest.approx(
        ends, rel=0.02, abs=2e-3 * ends[1]
    )
    assert band.lower_per_day[0] >= band.lower_per_day[1] > 0

    # At that least cross-section, the best halo is just at the threshold.
    capped = ddhalo.fit(ours, sigma_max=bound.sigma_p_lower_cm2, **options)
    assert capped.q_bkg == pytest.approx(best.q_bkg - 2.7055, abs=0.01)
    toys = ddhalo.toys(ours, capped, hypothesis="best-fit", n=5, seed=1, workers=1)
    assert (toys.n_failed, toys.settings.sigma_max) == (0, bound.sigma_p_lower_cm2)


def answers(unit, exposure, size):
    """Pulls from Asimov data with a 4σ excess, which for large sizes tend to limits."""
    background = size * np.array([0.3, 0.25, 0.25, 0.2])
    data = background + np.sqrt(size) * np.array([2.4, 0.5, 0, 0])
    setting = {"name": "k", "inits": [0.7 * unit], "bounds": [[0, 10 * unit]]}
    ours = model(
        background=background / unit,
        data=data.tolist(),
        modifiers=[modifier("normfactor", "k")],
        parameters=[setting],
        exposure_kg_day=exposure,
    )
    best, signal = ddhalo.fit(ours, mass=MASS), exposure / np.sqrt(size)
    interval = ddhalo.interval(ours, best, "k")
    band, limit = ddhalo.band(ours, mass=MASS, v=[450]), ddhalo.limit(ours, mass=MASS)
    assert best.converged
    assert not best.at_limit
    return [
        best.q_bkg,
        (interval.upper - interval.lower) / unit * np.sqrt(size),
        band.upper_per_day[0] * signal,
        limit.sigma_p_cm2[0] * signal,
        limit.sigma_p_lower_cm2[0] * signal,
        ddhalo.cross_section_bound(ours, mass=MASS).sigma_p_lower_cm2 * signal,
    ]


@pytest.mark.parametrize("seed", range(8))
def test_no_result_depends_on_units_or_the_size_of_the_counts(seed):
    rng = np.random.default_rng(seed)
    unit = [1e-12, 1e12][seed] if seed < 2 else 10 ** rng.uniform(-12, 12)
    size = 0.99e9 if seed < 3 else 10 ** rng.uniform(6, 9)
    found = answers(unit, 10 ** rng.uniform(-6, 12), size)
    assert found == pytest.approx(answers(1.0, 100.0, 1e7), rel=0.01, abs=0)


def test_a_flat_profile_is_flagged(best, silicon):
    alone = ddhalo.fit(silicon, fn_fp=(-0.5, 1))
    assert alone.flat == ("mass", "fn_fp")
    assert "The profile is flat" in repr(alone)
    assert best.flat == ()


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
def test_the_band_of_a_large_signal_in_one_bin_is_its_limit(size):
    ours = model(background=[size / 2], data=[size], edges_keV=[2, 4])
    band = ddhalo.band(ours, mass=MASS, v=[900], escape=False).upper_per_day[0]
    limit = ddhalo.vmin_limit(ours, mass=MASS, v=[900]).upper_per_day[0]
    assert band == pytest.approx(limit, rel=0.05 / np.sqrt(size), abs=0)


@pytest.mark.parametrize("heaviest", [4, 10, 1000])
def test_the_greatest_cross_section_allows_most_at_the_lightest_mass(heaviest):
    """At 4 GeV iodine sees nothing of this speed. The best mass once set the end."""
    quiet, v = model(background=[5, 5], data=[5, 5], target="I"), 450
    mass = (4, heaviest) if heaviest > 4 else 4
    found = ddhalo.band(quiet, mass=mass, v=[v], sigma_max=1e-39, workers=1)
    needed = least_cross_section(v * found.upper_per_day[0], 4)
    assert needed == pytest.approx(1e-39, rel=2e-3, abs=0)
