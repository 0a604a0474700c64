"""Runs that earlier releases wrote, whole and interrupted."""

import shutil

import numpy as np
import pytest
from builders import ROOT

import ddhalo

REGION = {"seed": 3, "mass": [5, 6, 8, 20], "max_toys": 40, "workers": 1}


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0"])
def folder(request):
    return ROOT / f"tests/stored/runs-{request.param}"


@pytest.fixture
def stored(folder):
    return lambda name: ddhalo.load_result(folder / f"{name}.json")


@pytest.fixture(scope="module")
def model(folder):
    return ddhalo.load(folder / "workspace.json").model()


def assert_same_toys(ours, theirs):
    assert ours.index.tolist() == theirs.index.tolist()
    assert ours.q_bkg == pytest.approx(theirs.q_bkg, abs=0.02)
    assert ours.q_pg == pytest.approx(theirs.q_pg, abs=0.02)


def test_the_fit_is_the_same(model, stored):
    ours, theirs = ddhalo.fit(model), stored("fit")
    assert ours.fingerprint == theirs.fingerprint
    assert (ours.q_bkg, ours.q_pg) == pytest.approx(
        (theirs.q_bkg, theirs.q_pg), abs=0.02
    )
    assert ours.nuisances == pytest.approx(theirs.nuisances, abs=0.02)


@pytest.mark.parametrize("hypothesis", ["background", "best-fit"])
def test_a_seed_gives_the_same_toys(model, folder, stored, hypothesis):
    truth = {"best": stored("fit"), "hypothesis": hypothesis, "seed": 7}
    ours = ddhalo.toy_workspace(model, index=3, **truth).to_dict()
    theirs = ddhalo.load(folder / f"toy-3-{hypothesis}.json").to_dict()
    for a, b in zip(ours["observations"], theirs["observations"], strict=True):
        key = "events" if "events" in a else "data"
        assert a[key] == pytest.approx(b[key], rel=1e-4)
    aux = [
        {p["name"]: p["auxdata"] for p in w["measurements"][0]["config"]["parameters"]}
        for w in (ours, theirs)
    ]
    assert aux[0] == {k: pytest.approx(v, abs=2e-3) for k, v in aux[1].items()}
    toys = ddhalo.toys(model, n=30, workers=1, **truth)
    assert_same_toys(toys, stored(f"toys-{hypothesis}"))


def test_unfinished_toys_resume_and_merge(model, folder, stored, here):
    arguments = {"hypothesis": "background", "seed": 7, "workers": 1}
    best, before = ddhalo.fit(model), stored("toys-unfinished")
    assert before.n_missing == 18
    shutil.copy(folder / "toys-unfinished.json", "toys.json")
    resumed = ddhalo.toys(model, best, n=30, output="toys.json", **arguments)
    assert np.array_equal(resumed.q_bkg[:12], before.q_bkg)
    assert_same_toys(resumed, stored("toys-background"))
    rest = ddhalo.toys(model, best, n=18, first=12, **arguments)
    assert_same_toys(ddhalo.merge(before, rest), resumed)


@pytest.mark.parametrize("folder", [ROOT / "tests/stored/runs-0.1.0"])
def test_an_unfinished_region_resumes_and_merges(paper, folder, stored, here):
    shutil.copy(folder / "region-unfinished.json", "region.json")
    assert np.isnan(stored("region-unfinished").p_value).sum() == 2
    rest = ddhalo.region(paper, points=range(2, 4), **REGION)
    merged = ddhalo.merge("region.json", rest)
    for ours in (merged, ddhalo.region(paper, output="region.json", **REGION)):
        assert ours.statistic == pytest.approx(stored("region").statistic, abs=0.02)
        assert ours.p_value == pytest.approx(stored("region").p_value, abs=1.1 / 40)
