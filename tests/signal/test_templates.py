"""Channels in several observables, and variations on a grid."""

import copy
import itertools
import json

import numpy as np
import pyhf
import pytest
from builders import ROOT, modifier, normsys, plane, spec
from scipy.interpolate import RegularGridInterpolator

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.options import checked_settings
from ddhalo.search.nuisances import Nuisances

CASES = json.loads((ROOT / "tests/cases/templates.json").read_text())
ANCHORS = [-1, 0, 1.2], [-2, 0, 0.5, 1.5]
pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")


def detector_of(content):
    return content["ddhalo"]["detectors"][0]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_independent_answers(case, run):
    files = [ROOT / "tests/cases" / name for name in case["workspaces"]]
    result = run(f"{case['command']} --json", *case["options"], *files)
    if case["command"] == "limit":
        assert result["sigma_p_cm2"][0] / case["sigma_p_cm2"] == pytest.approx(1, 0.005)
    else:
        assert result["q_bkg"] == pytest.approx(case["q_bkg_no_escape"], abs=0.02)
        assert result["nuisances"] == pytest.approx(case["nuisances"], abs=0.03)
    left_out = f"{case['events_left_out']} of" in str(result["warnings"])
    assert left_out == bool(case["events_left_out"])


def flattened(content):
    """With a row of acceptance for each cell, as in format 1."""
    content = copy.deepcopy(content)
    response = detector_of(content)["response"]
    response["acceptance"] = np.reshape(response.pop("templates"), (4, -1)).T.tolist()
    del detector_of(content)["axes"]
    return content


@pytest.mark.parametrize("shape", [(5,), (9, 8), (12, 10, 9)])
@pytest.mark.parametrize("options", [{}, {"interaction": "O5", "delta_keV": -5}])
def test_packed_cells_give_what_plain_bins_do(shape, options):
    """The histosys takes many empty cells below zero, where each must stop."""
    content = plane(shape, modifiers=[normsys()], target="Ge-73")
    sample = content["channels"][0]["samples"][0]
    up = (
        np.random.default_rng(1).uniform(-0.2, 1.5, len(sample["data"]))
        * sample["data"]
    )
    ends = {
        "hi_data": (sample["data"] + up).tolist(),
        "lo_data": (sample["data"] - up).tolist(),
    }
    sample["modifiers"].append(modifier("histosys", "band", ends))
    models = [
        ddhalo.load(own, spec("b", target="Na")).model()
        for own in (content, flattened(content))
    ]
    for band in ((-5, 5), -1.45):
        own = {"mass": 20, "parameters": {"band": band}, **options}
        ours, plain = (ddhalo.fit(model, **own) for model in models)
        assert (ours.q_bkg, ours.q_pg) == pytest.approx(
            (plain.q_bkg, plain.q_pg), abs=0.02
        )
    ours, plain = (ddhalo.limit(m, mass=20, expected=True, **options) for m in models)
    assert ours.sigma_p_cm2 / plain.sigma_p_cm2 == pytest.approx(1, 2e-3)
    assert ours.expected_cm2 / plain.expected_cm2 == pytest.approx(1, 2e-3)


def on_a_grid(shape=(3, 4)):
    """The workspace, and its templates and background as functions of the nuisances."""
    errors = [0.2] * int(np.prod(shape))
    more = [modifier("staterror", data=errors)] * (len(errors) < 20)
    content = plane(shape, modifiers=[normsys("light", 0.1), normsys(), *more])
    response, sample = (
        detector_of(content)["response"],
        content["channels"][0]["samples"][0],
    )
    rng = np.random.default_rng(2)
    grids = []
    for nominal in map(np.array, (response["templates"], sample["data"])):
        grids.append(nominal * rng.uniform(0.5, 1.3, (3, 4, *nominal.shape)))
        grids[-1][1, 1] = nominal
    points = [p for p in itertools.product(range(3), range(4)) if p != (1, 1)]
    detector_of(content)["variations"] = [
        {
            "name": ["light", "charge"],
            "at": [[x for x in own if x] for own in ANCHORS],
            "responses": [response | {"templates": grids[0][p]} for p in points],
            "samples": {"bkg": [grids[1][p] for p in points]},
        }
    ]
    return content, *(RegularGridInterpolator(ANCHORS, own) for own in grids)


@pytest.mark.parametrize("shape", [(3, 4), (40, 30)])
@pytest.mark.parametrize("at", [(-0.4, 1.1), (1.2, -0.3), (0.01, 0.5)])
def test_a_held_grid_is_the_workspace_that_scipy_blends(shape, at):
    content, templates, background = on_a_grid(shape)
    other = copy.deepcopy(content)
    del detector_of(other)["variations"]
    detector_of(other)["response"]["templates"] = templates(at)
    sample = other["channels"][0]["samples"][0]
    for own in sample["modifiers"][2:]:  # a staterror stays relative
        own["data"] = own["data"] * background(at) / sample["data"]
    sample["data"] = background(at)
    held = dict(zip(("light", "charge"), at, strict=True))
    ours, blended = (ddhalo.load(own).model() for own in (content, other))
    for function, key in ((ddhalo.fit, "q_bkg"), (ddhalo.limit, "sigma_p_cm2")):
        a = getattr(function(ours, mass=20, parameters=held), key)
        b = getattr(function(blended, mass=20, parameters={"light": at[0]}), key)
        assert a / b == pytest.approx(1, 1e-3)


def test_pyhf_agrees_on_the_export_of_a_held_grid():
    model, held = ddhalo.load(on_a_grid()[0]).model(), {"light": 0.7, "charge": -1}
    workspace = pyhf.Workspace(ddhalo.export(model, mass=20, parameters=held))
    pdf = workspace.model()
    fits = [
        pyhf.infer.mle.fixed_poi_fit(
            mu, workspace.data(pdf), pdf, return_fitted_val=True
        )[1]
        for mu in (0, 1)
    ]
    ours = ddhalo.fit(model, mass=20, escape=False, parameters=held)
    assert fits[0] - fits[1] == pytest.approx(ours.q_bkg, abs=0.02)


@pytest.mark.parametrize("shape", [(3, 4), (40, 30)])
def test_derivatives_on_a_grid_are_those_of_differences(shape):
    core = core_of(ddhalo.load(on_a_grid(shape)[0]).model())
    likelihood = Likelihood(core, checked_settings(core, {"mass": 20}))
    spectrum = core.spectrum(likelihood.corner, lambda v: 1e-26 * np.exp(-v / 200))
    term = likelihood.given_halo(core.whole, spectrum)(1.5)
    objective = Nuisances(likelihood).objective([term])
    theta = core.modifiers.start + np.linspace(0.1, 0.3, core.modifiers.start.size)
    gradient, hessian = objective.derivatives(theta)
    for i, step in enumerate(1e-3 * np.eye(theta.size)):
        up, down = (objective(theta + x)[0] for x in (step, -step))
        assert gradient[i] == pytest.approx((up - down) / 2e-3, rel=1e-3, abs=1e-3)
        up, down = (objective.derivatives(theta + x)[0] for x in (step, -step))
        assert hessian[i] == pytest.approx((up - down) / 2e-3, rel=0.02, abs=0.1)


def test_no_point_of_a_grid_beats_the_fit():
    model = ddhalo.load(on_a_grid()[0]).model()
    grid = {
        n: np.linspace(x[0], x[-1], 12)
        for n, x in zip(("light", "charge"), ANCHORS, strict=True)
    }
    scan = ddhalo.scan(model, mass=20, parameters=grid, workers=1)
    assert scan.q_bkg.max() <= ddhalo.fit(model, mass=20).q_bkg + 0.01


def test_a_prefix_keeps_the_luminosity_on_a_moving_sample():
    content = on_a_grid()[0]
    content["channels"][0]["samples"][0]["modifiers"].append(modifier("lumi"))
    lumi = {"auxdata": [1], "sigmas": [0.2], "inits": [1], "bounds": [[0.5, 1.5]]}
    content["measurements"][0]["config"]["parameters"] = [{"name": "lumi", **lumi}]
    alone = ddhalo.load(content).model()
    both = ddhalo.load(content, spec("b"), prefix="all").model()
    a = ddhalo.predict(alone, mass=20, sigma_p=0, parameters={"lumi": 1.2, "charge": 1})
    b = ddhalo.predict(
        both, mass=20, sigma_p=0, parameters={"ge_lumi": 1, "ge_charge": 1}
    )
    assert b.background["ge_ge"] == pytest.approx(a.background["ge"])


def test_results_keep_the_cells(run, here):
    import uproot

    content = plane((3, 4, 2))
    content["observations"][0] = {
        "name": "ge",
        "events": [[2.5, 10.1, 21.5], [3, 11, 21]],
    }
    ddhalo.load(content).save("w.json")
    run("predict w.json --mass 20 --sigma-p 1e-42 -o p.json --plot p.png")
    result = ddhalo.load_result("p.json")
    assert result.events["ge"].tolist() == [[2.5, 10.1, 21.5]]
    assert result.histogram("ge", "observed")[2, 0, 1] == 1
    table = result.table()
    assert [table[f"s{i}_low"][table["observed"] > 0] for i in (1, 2, 3)] == [2, 10, 21]
    result.save("p.root")
    assert uproot.open("p.root")["ge_observed"].values()[2, 0, 1] == 1
    run("toy w.json --mass 20 --hypothesis background --index 0 -o toy.json")
    assert sum(ddhalo.load("toy.json").to_dict()["observations"][0]["data"]) > 10


def test_large_templates_stay_out_of_the_json(run, here):
    workspace = ddhalo.load(plane((200, 150)))
    workspace.save("w.json")
    (file,) = here.glob("templates-*.npz")
    assert f'"file": "{file.name}"' in (here / "w.json").read_text()
    assert ddhalo.load("w.json") == workspace == ddhalo.load(workspace.to_dict())
    run("limit w.json --mass 20 -o limit.json")
    run("hepdata limit.json --workspace w.json -o record")
    assert ddhalo.load(next(here.glob("record/*.workspace.json"))) == workspace
    assert (
        "20,000 bins for such toys"
        in run("limit w.json --mass 20 --toys 100", status=2).stderr
    )


def _as_one_axis(content):
    """The same cells as plain bins, which are never pooled."""
    flat = copy.deepcopy(content)
    detector = flat["ddhalo"]["detectors"][0]
    del detector["axes"]
    varied = [r for v in detector.get("variations", []) for r in v["responses"]]
    for response in (detector["response"], *varied):
        rows = np.reshape(response.pop("templates"), (4, -1)).T
        response["acceptance"] = rows.tolist()
    detector["edges_keV"] = list(range(len(rows) + 1))
    return flat


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
@pytest.mark.parametrize("cause", ["a negative sample", "two variations"])
def test_empty_cells_stop_at_zero_one_by_one(cause):
    content, rng = plane((35, 30), events=60), np.random.default_rng(1)
    samples, own = content["channels"][0]["samples"], content["ddhalo"]["detectors"][0]
    is_empty = np.array(content["observations"][0]["data"]) == 0
    held = {"a": 1.0, "b": 1.0}
    if cause == "a negative sample":
        less = -rng.random(is_empty.size) * is_empty * samples[0]["data"]
        modifiers = [normsys(name, 0.9) for name in held]
        samples.append({"name": "less", "data": less.tolist(), "modifiers": modifiers})
    else:
        rows = np.array(own["response"]["templates"])
        moved = [rows * rng.random((35, 30)) for _ in held]
        own["variations"] = [
            {"name": n, "at": [1], "responses": [own["response"] | {"templates": x}]}
            for n, x in zip(held, moved, strict=True)
        ]
    ours, plain = (
        ddhalo.fit(ddhalo.load(x).model(), mass=20, parameters=held)
        for x in (content, _as_one_axis(content))
    )
    assert ours.q_bkg == pytest.approx(plain.q_bkg, abs=0.02)
    assert ours.twice_nll == pytest.approx(plain.twice_nll, abs=0.05)


def test_expected_limits_need_no_row_for_each_cell():
    model = ddhalo.load(plane((160, 150), events=300)).model()
    found = ddhalo.limit(model, mass=20, cls=True, expected=True)
    assert np.all(np.diff(np.ravel(found.expected_cm2)) > 0)
