"""A workspace from one call, and from `ddhalo new`."""

import json

import hist
import numpy as np
import pyhf
import pytest
from builders import normsys, spec

import ddhalo

GE = {"target": "Ge", "exposure_kg_day": 100, "sigma_keV": 0.4, "efficiency": 0.8}
EDGES = [2, 6, 10, 14, 18]


def test_it_is_the_workspace_that_one_would_write():
    counts = hist.Hist(hist.axis.Variable(EDGES), data=np.array([7.0, 4, 1, 1]))
    ours = ddhalo.experiment(
        "ge",
        **GE,
        edges_keV=counts,
        counts=counts,
        background=np.array([2, 1.5, 1, 1]),
        background_error=0.3,
    )
    theirs = spec(modifiers=[normsys("ge_background")])
    theirs["channels"][0]["samples"][0]["name"] = "background"
    assert ours.model().fingerprint == ddhalo.load(theirs).model().fingerprint


def test_one_number_is_spread_over_energy():
    own = ddhalo.experiment("ge", **GE, edges_keV=[2, 3, 6], events=[2.5], background=8)
    assert own.to_dict()["channels"][0]["samples"][0]["data"] == [2, 6]


def test_an_unknown_background_explains_any_counts():
    own = ddhalo.experiment(
        "ge", **GE, edges_keV=EDGES, counts=[90, 9, 0, 3], background="unknown"
    )
    assert ddhalo.fit(own.model(), mass=20).q_bkg == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"counts": None}, "either counts or events"),
        ({"counts": [1, 2]}, "one for each bin"),
        ({"background": -1}, "negative"),
        ({"background": "flat"}, "only word"),
        ({"edges_keV": [5, 2, 8, 9, 10]}, "edges_keV"),
        ({"efficiency": 80}, "efficiency"),
        ({"background_error": 20}, "like 0.2"),
    ],
)
def test_bad_input(change, words):
    given = GE | {"edges_keV": EDGES, "counts": [1, 2, 3, 4], "background": 2.0}
    with pytest.raises(ddhalo.InputError, match=words):
        ddhalo.experiment("ge", **given | change)


def test_a_new_workspace_runs_and_is_never_overwritten(run, here):
    run("new -o mine.json")
    run("new --events -o events.json")
    assert run("fit mine.json events.json --mass 20 --json")["q_bkg"] > 10
    assert "exists already" in run("new -o mine.json", status=2).stderr
    content = json.loads((here / "mine.json").read_text())
    del content["ddhalo"]
    assert pyhf.Workspace(content).model(poi_name=None).config.npars == 1
