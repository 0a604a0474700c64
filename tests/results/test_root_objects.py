"""A ROOT file holds what a ROOT user would draw."""

import json

import numpy as np
import pytest
import uproot

import ddhalo


def saved(result):
    result.save("x.root")
    return uproot.open("x.root")


def test_a_scan_of_two_parameters_is_a_histogram(silicon, here):
    scan = ddhalo.scan(silicon, mass=[20, 5, 10], fn_fp=[0, 1], interaction="O1")
    with saved(scan) as file:
        values, masses, ratios = file["q_bkg"].to_numpy()
        assert file["q_bkg"].member("fXaxis").member("fTitle") == "mass [GeV]"
        assert "O1" in file["q_bkg"].title
        assert json.loads(str(file["about"]))["interaction"] == "O1"
    assert np.array_equal(values, scan.q_bkg[[1, 2, 0]])
    assert masses == pytest.approx(5 * 2 ** np.arange(-0.5, 3))
    assert ratios.tolist() == [-0.5, 0.5, 1.5]


def test_a_limit_is_a_graph_with_bands_and_without_its_open_ends(silicon, here):
    limit = ddhalo.limit(silicon, mass=[1, 10, 20], expected=True)
    with saved(limit) as file:
        x, y = file["observed"].values()
        outline = file["expected_2_sigma"].values()[1]
    assert (x.tolist(), y.tolist()) == ([10, 20], limit.sigma_p_cm2[1:].tolist())
    assert (
        outline.tolist()
        == limit.expected_cm2[[0, 0, 4, 4, 0], [1, 2, 2, 1, 1]].tolist()
    )
