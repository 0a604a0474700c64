"""The fit of the nuisances, against MIGRAD and on the traps that it must avoid."""

import numpy as np
import pytest
from builders import model, modifier, normsys, random_histfactory, random_specs, spec
from iminuit import Minuit

import ddhalo
from ddhalo.search.nuisances import Nuisances


@pytest.mark.parametrize("seed", range(4))
def test_migrad_finds_nothing_better(seed):
    ours = ddhalo.load(
        random_histfactory(np.random.default_rng(seed), unbinned=seed % 2)
    )
    best = ddhalo.fit(ours.model(), mass=15)
    cost = ddhalo.Cost(ours.model(), mass=15)
    minuit = Minuit(cost, **{name: best.nuisances[name] for name in cost.start})
    assert best.converged
    assert cost(*minuit.values) == pytest.approx(best.twice_nll, abs=1e-3)
    minuit.strategy = 0
    assert minuit.migrad(2000).fval > best.twice_nll - 5e-3


@pytest.mark.parametrize("seed", range(6))
def test_no_point_of_a_scan_beats_a_fit_with_nuisances(seed):
    specs = random_specs(np.random.default_rng(200 + seed))
    for i, content in enumerate(specs):
        content["ddhalo"]["detectors"][0]["modifiers"] = [normsys(f"signal{i}", 0.3)]
        sample = content["channels"][0]["samples"][0]
        sample["modifiers"] = sample["modifiers"] or [normsys("shared", 0.5)]
    combined = ddhalo.load(*specs).model()
    best = ddhalo.fit(combined)
    scan = ddhalo.scan(combined, mass=np.geomspace(1, 1000, 200))
    assert best.converged
    assert scan.q_bkg.max() < best.q_bkg + 0.005


@pytest.mark.parametrize("up, down", [(1.3, 1.3), (1.1, 1.4), (1.4, 1.1), (1.02, 1.5)])  # noqa: PT006
@pytest.mark.parametrize("kind", ["normsys", "histosys"])
def test_a_one_sided_systematic_ends_in_its_better_basin(kind, up, down):
    data = {"hi": up, "lo": down}
    if kind == "histosys":
        data = {"hi_data": [40 * up], "lo_data": [40 * down]}
    counting = model(background=[40], data=[70], modifiers=[modifier(kind, "a", data)])
    held = [
        ddhalo.fit_background(counting, parameters={"a": a}).twice_nll
        for a in np.linspace(-3, 3, 301)
    ]
    assert ddhalo.fit_background(counting).twice_nll == pytest.approx(
        min(held), abs=2e-3
    )


@pytest.mark.parametrize("start", [0.0, 1e-12, 1.0, 1e12])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_normfactor_is_found_from_anywhere(unit, start):
    entry = {"name": "k", "inits": [start], "bounds": [[0, 1e15]]}
    content = spec(
        background=np.array([1e-4, 3e-4]) / unit,
        data=[30, 50],
        modifiers=[modifier("normfactor", "k")],
        parameters=[
            entry | {"inits": [min(start, 1e3 * unit)], "bounds": [[0, 1e7 * unit]]}
        ],
    )
    fit = ddhalo.fit_background(ddhalo.load(content).model())
    assert fit.nuisances["k"] == pytest.approx(2e5 * unit, rel=1e-3)
    assert (fit.converged, fit.at_limit) == (True, ())


def test_migrad_takes_over_at_a_kink(monkeypatch):
    """The first bin's background reaches zero at −1, where the minimum then sits."""
    shifts = {"hi_data": [10.0, 5.0], "lo_data": [0.0, 5.0]}
    kinked = model(
        background=[5, 5], data=[0, 5], modifiers=[modifier("histosys", "a", shifts)]
    )
    calls, migrad = [], Nuisances._migrad
    monkeypatch.setattr(Nuisances, "_migrad", lambda *a: calls.append(1) or migrad(*a))
    with pytest.warns(ddhalo.DDHaloWarning, match="reached zero in ge"):
        fit = ddhalo.fit_background(kinked)
    assert calls
    assert fit.converged
    assert fit.nuisances["a"] == pytest.approx(-1, abs=2e-3)
