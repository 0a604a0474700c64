"""Expected limits, CLs and power constraints, and the impacts of nuisances."""

import numpy as np
import pyhf
import pytest
from builders import model, modifier, normsys
from scipy import optimize, stats

import ddhalo

ERRORS = [normsys("rate", 0.1), modifier("staterror", "stat", [3.0, 2.0, 2.0, 2.0])]


def search(data=(66, 43, 28, 31), **more):
    return model(background=[60, 40, 30, 30], data=data, modifiers=ERRORS, **more)


def close(values, rel):
    return pytest.approx(np.asarray(values), rel=rel, abs=0)


@pytest.mark.parametrize("data", [(66, 43, 28, 31), (45, 35, 33, 31), (90, 43, 28, 31)])
def test_cls_is_that_of_pyhf(data):
    ours = ddhalo.limit(search(data), mass=20, cls=True, expected=True, cl=0.95)
    assert (ours.convention, ours.threshold, ours.few_events) == ("CLs", None, False)
    unit = ours.expected_cm2[2, 0]
    theirs, observations = ddhalo.pyhf_model(search(data), mass=20, sigma_p=unit)
    for i, limit in enumerate([*ours.expected_cm2[:, 0], ours.sigma_p_cm2[0]]):
        values = [
            pyhf.infer.hypotest(
                k * limit / unit, observations, theirs, return_expected_set=True
            )
            for k in (0.99, 1.01)
        ]
        below, above = ([*band, seen][i] for seen, band in values)
        assert below > 0.05 > above


@pytest.mark.slow
def test_toys_agree_with_the_asymptotic_cls_bands_for_many_events():
    options = {"mass": 20, "expected": True, "cls": True}
    formula, toys = (
        ddhalo.limit(search(), toys=n, workers=1, **options) for n in (None, 3000)
    )
    assert toys.expected_cm2 == close(formula.expected_cm2, 0.1)
    assert toys.sigma_p_cm2 == close(formula.sigma_p_cm2, 0.08)


def test_two_sided_bands_from_toys_are_those_of_feldman_and_cousins():
    counting = model(background=[1e4], data=[10_000])
    per_cm2 = ddhalo.predict(counting, mass=20, sigma_p=1e-42).signal["ge"][0] / 1e-42
    ours = ddhalo.limit(counting, mass=20, expected=True, toys=5000, workers=1)
    table_x = [0.40, 0.81, 1.64, 2.64, 3.64]  # arXiv:physics/9711021, in units of σ
    assert ours.expected_cm2[:, 0] * per_cm2 / 100 == close(table_x, 0.1)


def test_cls_from_toys_in_one_bin_is_the_ratio_of_poisson_tails():
    counting = model(background=[3.0], data=[2])
    per_cm2 = ddhalo.predict(counting, mass=20, sigma_p=1e-42).signal["ge"][0] / 1e-42
    ours = ddhalo.limit(
        counting, mass=20, cls=True, expected=True, toys=4000, workers=1
    )

    def exact(n):
        tail = stats.poisson.cdf
        return optimize.brentq(lambda s: tail(n, 3 + s) / tail(n, 3) - 0.1, 0, 30)

    assert ours.sigma_p_cm2 * per_cm2 == close([exact(2)], 0.08)
    assert ours.expected_cm2[2] * per_cm2 == close([exact(3)], 0.08)


def test_unbinned_bands_are_those_of_fine_bins():
    events = np.random.default_rng(1).uniform(2, 18, 160)
    edges = np.linspace(2, 18, 161)
    binned = model(background=[1.0] * 160, data=np.histogram(events, edges)[0].tolist())
    unbinned = model(background=[40.0] * 4, events=events)
    fine, own = (
        ddhalo.vmin_limit(m, mass=20, v=[250, 400], expected=True)
        for m in (binned, unbinned)
    )
    assert own.expected_per_day.shape == (5, 2)
    assert own.expected_per_day == close(fine.expected_per_day, 0.01)


def test_a_power_constraint_raises_only_a_lucky_limit():
    for data, is_raised in (((35, 30, 33, 31), True), ((66, 43, 28, 31), False)):
        plain = ddhalo.limit(search(data), mass=20, expected=True)
        held = ddhalo.limit(search(data), mass=20, power_constraint=True)
        expected = plain.expected_cm2[1] if is_raised else plain.sigma_p_cm2
        assert held.sigma_p_cm2 == close(expected, 0.01)
        assert (plain.sigma_p_cm2[0] < plain.expected_cm2[1, 0]) == is_raised
        assert "power-constrained at 0.16" in repr(held)


def test_a_limit_gives_the_local_significance_over_mass_and_splitting(run):
    counting = model(background=[4.0], data=[14])
    with pytest.warns(ddhalo.DDHaloWarning, match="too few"):
        assert ddhalo.limit(model(background=[1.0], data=[0]), mass=20).few_events
    limit = ddhalo.limit(counting, mass=[20, 30, 40], delta_keV=[0, 9], halo="baxter")
    assert limit.q_bkg == close(np.full((3, 2), 2 * (14 * np.log(3.5) - 10)), 1e-4)
    assert limit.significance == close(np.sqrt(limit.q_bkg), 1e-9)
    assert len(ddhalo.plot.cross_section(limit, ax=blank()).lines) == 4  # both ends
    line = "limit lz-2026 --mass 50 --halo baxter --power-constraint --expected --json"
    assert run(line)["standard_halo"] == {
        "rho": 0.3,
        "v0": 238,
        "v_earth": 252.1,
        "v_esc": 544,
    }


def blank():
    from matplotlib.figure import Figure

    return Figure().add_subplot()


@pytest.mark.parametrize(
    ("on", "function", "key"),
    [("q_bkg", ddhalo.fit, "q_bkg"), ("limit", ddhalo.limit, "sigma_p_cm2")],
)
def test_an_impact_is_the_result_with_the_nuisance_held(on, function, key):
    ours = search((90, 43, 28, 31))
    impacts = ddhalo.impacts(ours, on=on, mass=20)
    held = function(ours, mass=20, parameters={impacts.names[0]: impacts.upper[0]})
    assert np.ravel(getattr(held, key)) == close([impacts.value + impacts.up[0]], 2e-3)
    assert ddhalo.load_result(impacts.to_dict()) == impacts
    assert len(ddhalo.plot.impacts(impacts, ax=blank()).patches) == 10
    assert (
        ddhalo.plot.pulls(impacts, ax=blank()).get_yticklabels()[0].get_text()
        == impacts.names[0]
    )
    if on == "q_bkg":
        interval = ddhalo.interval(ours, ddhalo.fit(ours, mass=20), "rate")
        i = impacts.names.index("rate")
        assert [impacts.lower[i], impacts.upper[i]] == pytest.approx(
            [interval.lower, interval.upper], abs=0.01
        )
