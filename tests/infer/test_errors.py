"""Uncertainties and yields, and MIGRAD as the optimiser."""

import numpy as np
import pyhf
import pytest
from builders import ROOT, model, modifier, normsys, random_histfactory, spec

import ddhalo
from ddhalo.search import minuit


def by_pyhf(content):
    workspace = pyhf.Workspace(content)
    theirs = workspace.model(poi_name=None)
    optimizer = pyhf.optimize.minuit_optimizer(tolerance=1e-3, strategy=2)
    config, data = theirs.config, workspace.data(theirs)
    fitted, correlation = optimizer.minimize(
        pyhf.infer.mle.twice_nll,
        data,
        theirs,
        config.suggested_init(),
        config.suggested_bounds(),
        return_uncertainties=True,
        return_correlations=True,
    )
    return config.par_names, fitted[:, 1], correlation


def test_errors_and_correlations_are_those_of_pyhf():
    shape = {"hi_data": [420.0, 300, 190, 95], "lo_data": [380.0, 300, 210, 105]}
    modifiers = [
        normsys(size=0.1),
        modifier("histosys", "tilt", shape),
        modifier("staterror", "stat", [9.0, 8, 7, 6]),
        modifier("normfactor", "k"),
    ]
    content = spec(
        background=[400.0, 300, 200, 100], data=(430, 300, 215, 90), modifiers=modifiers
    )
    ours = ddhalo.fit_background(ddhalo.load(content).model(), errors=True)
    del content["ddhalo"]
    names, errors, correlation = by_pyhf(content)
    order = [list(ours.nuisances).index(name) for name in names]
    assert [ours.uncertainties[name] for name in names] == pytest.approx(errors, 0.02)
    assert ours.correlation[np.ix_(order, order)] == pytest.approx(
        correlation, abs=0.02
    )
    # A free factor makes the yield the count.
    own = ours.yields["ge"]["bkg"]
    assert (own.events, own.error) == pytest.approx((1035, 1035**0.5), 0.03)
    assert not ours.profiled


def test_the_signal_of_one_bin_has_the_errors_of_count_and_background():
    scale = normsys("efficiency", 0.2)
    content = spec(background=[400.0], data=[900], modifiers=[normsys(size=0.05)])
    content["ddhalo"]["detectors"][0]["modifiers"] = [scale]
    best = ddhalo.fit(ddhalo.load(content).model(), mass=20, errors=True)
    signal, background = best.yields["ge"]["signal"], best.yields["ge"]["bkg"]
    assert (signal.events, signal.error) == pytest.approx((500, np.hypot(30, 20)), 0.01)
    assert (background.events, background.error) == pytest.approx((400, 20), 0.01)
    assert list(best.uncertainties.values()) == pytest.approx([1, 1], 0.01)
    assert ddhalo.load_result(best.to_dict()) == best


def test_at_a_bound_the_error_is_the_profiles():
    own = model(data=(0, 0, 0, 0), modifiers=[modifier("normfactor", "k")])
    best = ddhalo.fit(own, mass=20, errors=True)
    assert best.profiled["k"] == pytest.approx((0, 1 / 11), abs=1e-3)  # t = 2 × 5.5 k
    assert best.uncertainties["k"] == pytest.approx(1 / 11, 0.01)
    assert "from the profile" in repr(best)


def test_at_a_kink_with_the_mass_free_the_errors_are_those_of_interval():
    own = ddhalo.load(*sorted(ROOT.glob("tests/cases/variation-*"))).model()
    best = ddhalo.fit(own, mass=(5, 30), errors=True)
    for name, error in best.uncertainties.items():
        ends = ddhalo.interval(own, best, name)
        assert error == pytest.approx((ends.upper - ends.lower) / 2, 0.08)


@pytest.mark.parametrize("unbinned", [False, True])
def test_migrad_agrees_with_the_default(unbinned):
    own = ddhalo.load(
        random_histfactory(np.random.default_rng(1), unbinned=unbinned)
    ).model()
    ours, theirs = (
        ddhalo.fit(own, mass=12, optimizer=name) for name in minuit.OPTIMIZERS
    )
    assert (theirs.q_bkg, theirs.q_pg) == pytest.approx(
        (ours.q_bkg, ours.q_pg), abs=0.02
    )
    assert theirs.converged
    assert theirs.minuit["joint"].calls > 50


def test_migrad_fits_the_mass_and_v_max(paper):
    best, theirs = (
        ddhalo.fit(paper, mass=(3, 5), optimizer=name) for name in minuit.OPTIMIZERS
    )
    assert best.escape_term > 0.1
    assert theirs.q_bkg == pytest.approx(best.q_bkg, abs=0.005)
    assert theirs.minuit["joint"].valid


def test_a_migrad_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr("iminuit.Minuit.migrad", lambda self, **_: self.simplex(1))
    monkeypatch.setattr(minuit, "_CLOSE", np.inf)
    own = model(data=(9, 8, 7, 8), modifiers=[normsys()])
    with pytest.warns(ddhalo.DDHaloWarning, match="MIGRAD has failed"):
        assert not ddhalo.fit(own, mass=6, optimizer="minuit").converged


def test_a_one_sided_systematic_gives_its_yield_an_error():
    shift = modifier("histosys", "h", {"hi_data": [130.0], "lo_data": [130.0]})
    own = model(background=[100.0], data=[400], modifiers=[shift])
    assert ddhalo.fit(own, mass=20, errors=True).yields["ge"][
        "bkg"
    ].error == pytest.approx(30, 0.02)


def within_bounds(kind, size):
    """From half of 10 events in each bin to one and a half, and starting at 12."""
    setting = {"name": "k", "bounds": [[0.5, 1.5]] * size, "inits": [1.2] * size}
    own = spec(
        background=[10, 10],
        data=[40, 8],
        modifiers=[modifier(kind, "k")],
        parameters=[setting],
    )
    return ddhalo.load(own).model()


@pytest.mark.filterwarnings("ignore:.*estimates fit no")
def test_an_unknown_background_with_bounds_starts_as_a_factor_does():
    """It once counted as its lower bound."""
    unknown, factor = within_bounds("shapefactor", 2), within_bounds("normfactor", 1)
    ours, theirs = (ddhalo.halo_estimates(own, mass=30) for own in (unknown, factor))
    assert ours.g_per_day == pytest.approx(theirs.g_per_day, rel=1e-9, abs=0)
    assert "stays at its starting value" in str(ours.warnings)
    assert ddhalo.forecast(unknown, unknown, mass=30).background["ge"] == 24


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_bin_at_its_bound_adds_no_error_to_an_unknown_background():
    unknown = within_bounds("shapefactor", 2)
    found = ddhalo.fit_background(unknown, errors=True).yields["ge"]["bkg"]
    assert (found.events, found.error) == pytest.approx((15 + 8, 8**0.5))
    assert ddhalo.fit(unknown, mass=30, errors=True).yields["ge"]["bkg"].error <= 10
