"""Responses that move with a nuisance, against workspaces that are blended by hand."""

import copy

import numpy as np
import pytest
from builders import ROOT, modifier, normsys, spec, write

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.options import checked_settings
from ddhalo.search.nuisances import Nuisances

EVENTS = [2.2, 2.6, 2.9, 3.3, 3.8, 4.9, 6.5, 9.0, 15.0]
ENERGY = np.array([0.0, 3, 6, 20])
#: What each variation adds to the efficiency at each of its anchors.
SHIFTS = {
    "yield": {-2: [0, -0.25, -0.1, 0], -1: [0, -0.2, 0, 0], 1.5: [0.2, 0.3, 0.1, 0]},
    "gain": {-1: [0, 0, -0.2, -0.1], 2: [0.1, 0, 0.1, 0.3]},
}


def response(shift=0.0):
    table = {"energy_keV": ENERGY, "value": np.add([0.1, 0.3, 0.6, 0.6], shift)}
    return {"type": "gaussian", "sigma_keV": 0.4, "efficiency": table}


def varied(**more):
    variations = [
        {"name": name, "at": list(own), "responses": list(map(response, own.values()))}
        for name, own in SHIFTS.items()
    ]
    content = spec(response=response(), variations=variations, **more)
    content["ddhalo"]["version"] = 2
    return content


def blended(values, **more):
    shift = np.zeros(4)
    for name, value in values.items():
        anchors, rows = zip(*sorted({0: [0] * 4, **SHIFTS[name]}.items()), strict=True)
        shift += [np.interp(value, anchors, column) for column in np.transpose(rows)]
    return spec(response=response(shift), **more)


SILICON = spec("si", target="Si", data=[3, 4, 2, 0])


@pytest.mark.parametrize("events", [None, EVENTS])
@pytest.mark.parametrize(
    "values", [{"yield": -1.4, "gain": 0.5}, {"yield": 1.5, "gain": -1}]
)
def test_a_held_variation_is_the_blended_response(values, events):
    ours = ddhalo.load(varied(events=events), SILICON).model()
    theirs = ddhalo.load(blended(values, events=events), SILICON).model()
    held = {"mass": 12, "parameters": values}
    for function, key, more in (
        (ddhalo.fit, "q_bkg", {}),
        (ddhalo.limit, "sigma_p_cm2", {}),
        (ddhalo.band, "upper_per_day", {"v": [500]}),
    ):
        found, expected = (
            function(ours, **held, **more),
            function(theirs, mass=12, **more),
        )
        assert getattr(found, key) == pytest.approx(getattr(expected, key), 1e-3, 0)
    signal = ddhalo.predict(ours, sigma_p=1e-41, **held).signal["ge"]
    assert signal == pytest.approx(
        ddhalo.predict(theirs, mass=12, sigma_p=1e-41).signal["ge"], 1e-3
    )
    assert ddhalo.export(ours, **held)["channels"]
    with pytest.raises(ddhalo.InputError, match="--set gain=0"):
        ddhalo.export(ours, mass=12)


@pytest.mark.parametrize("seed", range(4))
def test_no_point_of_a_scan_of_the_variations_beats_the_fit(seed):
    rng = np.random.default_rng(seed)
    own = varied(
        data=rng.poisson([25, 8, 2, 1]).tolist(),
        events=EVENTS * 3 if seed % 2 else None,
    )
    other = spec("si", target="Si", data=rng.poisson([9, 5, 2, 1]).tolist())
    model = ddhalo.load(own, other).model()
    best = ddhalo.fit(model, mass=12)
    grids = {"yield": np.linspace(-2, 1.5, 15), "gain": np.linspace(-1, 2, 13)}
    scan = ddhalo.scan(model, mass=12, parameters=grids)
    assert best.converged
    assert best.q_bkg - 0.1 < scan.q_bkg.max() < best.q_bkg + 0.005
    toys = ddhalo.toys(model, best, hypothesis="best-fit", n=20, seed=1, workers=1)
    assert toys.n_failed == 0
    assert toys.best_fits["yield"].std() > 0.2


def test_derivatives_with_a_shared_histosys_and_a_scaled_signal():
    shifts = {"hi_data": [2.5, 1.7, 1, 1], "lo_data": [1.6, 1.4, 1, 1.1]}
    content = varied(events=EVENTS, modifiers=[modifier("histosys", "yield", shifts)])
    content["ddhalo"]["detectors"][0]["modifiers"] = [normsys("gain"), normsys("rate")]
    core = core_of(ddhalo.load(content, SILICON).model())
    likelihood = Likelihood(core, checked_settings(core, {"mass": 12}))
    spectrum = core.spectrum(likelihood.corner, ddhalo.StepHalo([600], [1e-26]))

    def derivatives(theta):
        term = likelihood.given_halo(core.whole, spectrum)(None)
        objective = Nuisances(likelihood).objective([term])
        return objective(theta)[0], *objective.derivatives(theta)

    theta = np.array([-0.4, 0.7, 0.3])
    _, gradient, hessian = derivatives(theta)
    for i, step in enumerate(0.02 * np.eye(3)):
        above, below = derivatives(theta + step), derivatives(theta - step)
        assert (above[0] - below[0]) / 0.04 == pytest.approx(gradient[i], abs=2e-3)
        assert (above[1] - below[1]) / 0.04 == pytest.approx(hessian[i], abs=0.02)


def test_the_independently_computed_case():
    model = ddhalo.load(*sorted((ROOT / "tests/cases").glob("variation-*"))).model()
    best = ddhalo.fit(model, mass=8)
    assert (best.q_bkg, best.nuisances["yield"]) == pytest.approx(
        (52.087, -1.18), abs=0.03
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"at": [-2, 0, 1]}, "variations[0].at: must not hold 0"),
        ({"at": [1, -1, 2]}, "variations[0].at: must rise"),
        ({"at": [1, 2]}, "variations[0].responses: has length 3, not 2"),
        ({"name": "mass"}, "variations[0].name"),
        (
            {
                "at": [1],
                "responses": [
                    {"type": "tabulated", "energy_keV": [1, 2], "acceptance": [[1, 1]]}
                ],
            },
            "variations[0].responses[0].acceptance: has length 1, not 4",
        ),
    ],
)
def test_a_faulty_variation(change, words):
    content = varied()
    content["ddhalo"]["detectors"][0]["variations"][0] |= change
    with pytest.raises(ddhalo.InputError) as error:
        ddhalo.load(content)
    assert words in str(error.value)


def test_only_a_workspace_with_variations_is_written_as_format_2(run):
    plain, content = spec(), ddhalo.load(varied()).to_dict()
    newer = copy.deepcopy(plain)
    newer["ddhalo"]["version"] = 2
    assert ddhalo.load(newer).to_dict() == plain
    assert ddhalo.load(plain, SILICON).to_dict()["ddhalo"]["version"] == 1
    assert ddhalo.load(content, SILICON).to_dict()["ddhalo"]["version"] == 2
    assert (
        "within its anchors"
        in run("fit --set yield=2", write("ws.json", content), status=2).stderr
    )
    content["ddhalo"]["version"] = 1
    with pytest.raises(ddhalo.InputError, match="version to be 2"):
        ddhalo.load(content)


@pytest.mark.parametrize("x", [-1, -0.3, 1])
def test_an_unknown_background_is_free_wherever_a_variation_moves_it(x):
    """The anchor's data once became a floor under it."""
    own = spec(background=[5], data=[0], modifiers=[modifier("shapefactor")])
    plain = ddhalo.load(own).model()
    variation = {"name": "x", "at": [-1, 1], "samples": {"bkg": [[4.95], [5.05]]}}
    own["ddhalo"]["detectors"][0]["variations"] = [variation]
    own["ddhalo"]["version"] = 3
    found = ddhalo.fit_background(ddhalo.load(own).model(), parameters={"x": x})
    constraint = x**2 + np.log(2 * np.pi)
    assert found.twice_nll - constraint == pytest.approx(
        ddhalo.fit_background(plain).twice_nll, abs=1e-6
    )
