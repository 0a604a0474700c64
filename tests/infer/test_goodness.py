"""The deviance, and toys of a given signal."""

import numpy as np
import pyhf
import pytest
from builders import model, modifier, modulated, normsys, random_histfactory, spec
from scipy.special import kl_div
from scipy.stats import kstest

import ddhalo


def test_counts_follow_poissons_formula():
    own = model(data=(1, 9, 0, 6), modifiers=[normsys()])
    best = ddhalo.fit(own, mass=6)
    seen = ddhalo.predict(own, best)
    bins = 2 * kl_div(seen.observed["ge"], seen.signal["ge"] + seen.background["ge"])
    assert best.experiments["ge"].deviance == pytest.approx(bins.sum())
    rest = best.nuisances["rate"] ** 2 + best.escape_term
    assert best.deviance == pytest.approx(bins.sum() + rest)


def test_the_constraints_are_those_of_pyhf():
    content = random_histfactory(np.random.default_rng(2))
    ours = ddhalo.fit_background(ddhalo.load(content).model())
    for detector in content.pop("ddhalo")["detectors"]:  # their own are not pulled
        assert ours.nuisances[detector["modifiers"][1]["name"]] == pytest.approx(0)
    workspace = pyhf.Workspace(content)
    theirs = workspace.model(poi_name=None)
    config, counts = theirs.config, np.array(workspace.data(theirs, False))
    fitted = np.array([ours.nuisances[name] for name in config.par_names])
    saturated = pyhf.probability.Poisson(counts).log_prob(counts).sum()
    saturated += theirs.constraint_logpdf(
        np.array(config.auxdata), np.array(config.suggested_init())
    )
    best = theirs.logpdf(fitted, workspace.data(theirs))[0]
    assert ours.deviance == pytest.approx(2 * (saturated - best), abs=1e-6)


def test_events_go_into_cells_of_equal_probability():
    events = np.random.default_rng(1).uniform(2, 12, 40)
    content = spec(background=[30.0, 10.0], events=events.tolist())
    edges = np.interp(np.arange(9) * 5, [0, 30, 40], [2, 10, 18])
    expected = 2 * kl_div(np.histogram(events, edges)[0], 5.0).sum()
    found = ddhalo.fit_background(ddhalo.load(content).model())
    assert found.deviance == pytest.approx(expected)


def test_amplitudes_add_their_chi_square_and_unknown_backgrounds_nothing():
    content = modulated(modifiers=[modifier("shapefactor")])
    found = ddhalo.fit_background(ddhalo.load(content).model())
    assert found.deviance == pytest.approx(9**2 + 3**2 + 1**2)


def test_a_toys_deviance_is_that_of_its_fit():
    own = model(events=np.linspace(2.1, 6, 25) ** 1.5, modifiers=[normsys()])
    best, truth = ddhalo.fit(own, mass=20), {"hypothesis": "best-fit", "seed": 1}
    run = ddhalo.toys(own, best, statistic="deviance", n=3, seed=1, workers=1)
    toy = ddhalo.toy_workspace(own, best, index=2, **truth).model()
    assert run.q_observed == best.deviance
    assert run.deviance[2] == pytest.approx(ddhalo.fit(toy, mass=20).deviance, abs=0.05)


def test_many_counts_below_the_threshold_give_a_chi_square():
    own = model(background=[500.0] * 4, data=[500] * 4)
    run = ddhalo.toys(
        own, ddhalo.fit(own, mass=1), statistic="deviance", n=300, seed=1, workers=1
    )
    assert kstest(run.deviance, "chi2", (4,)).pvalue > 0.01


def test_the_median_is_that_of_the_asimov_data_at_large_counts():
    own = model(background=[4000.0] * 4, data=[0] * 4, modifiers=[normsys(size=0.01)])
    best, signal = ddhalo.fit(own, mass=20), {"hypothesis": "signal", "sigma_p": 4e-41}
    asimov = ddhalo.asimov_workspace(own, best, **signal)
    seen = ddhalo.predict(own, mass=20, sigma_p=4e-41)
    counts = asimov.to_dict()["observations"][0]["data"]
    assert counts == pytest.approx(seen.signal["ge"] + 4000)
    q = ddhalo.fit(asimov.model(), mass=20).q_bkg
    run = ddhalo.toys(own, best, n=300, seed=1, workers=1, **signal)
    # Noise gives each free height about one unit.
    assert q > 50
    assert run.median_q_bkg == pytest.approx(q + 2, abs=3 * run.median_q_bkg_error + 2)
    assert ddhalo.load_result(run.to_dict()) == run


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--hypothesis signal --mass 9", "needs a cross-section"),
        ("--hypothesis signal --sigma-p 1e-41", "needs one value"),
        ("--hypothesis background --sigma-p 1e-41", "need the hypothesis signal"),
        ("--hypothesis background --statistic deviance", "test q_bkg"),
        ("", "--hypothesis"),
    ],
)
def test_options_that_do_not_fit_together(run, line, words):
    assert words in run(f"toys cdms-si {line}", status=2).stderr
