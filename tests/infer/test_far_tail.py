"""Weighted toys where the weights, or their squares, are below what a float holds."""

import sys

import numpy as np
import pytest
from builders import model, write
from scipy import special, stats

import ddhalo

WEIGHTED = {"hypothesis": "background", "importance": True, "seed": 1, "workers": 1}
LINE = "--mass 20 --hypothesis background --importance -n 2000 --seed 1 --workers 1"


def log_tail(seen):
    return special.logsumexp(stats.poisson.logpmf(seen + np.arange(50), 3))


def test_a_p_value_whose_square_underflows(run, fault):
    fault("far-tail")
    found = run(f"toys ws.json {LINE} --json")
    assert np.log(found["p_value"]) == pytest.approx(log_tail(200), abs=0.6)
    assert found["p_interval"][0] < found["p_value"] < found["p_interval"][1]
    assert not found["p_is_bound"]


def test_a_p_value_below_any_float_is_a_bound_with_its_significance(run, fault):
    fault("far-tail")
    printed = run(f"toys larger.json {LINE} -o toys.json").stdout
    found = ddhalo.load_result("toys.json")
    assert "below what a float holds" in printed
    assert (found.p_is_bound, found.p_value) == (True, sys.float_info.min)
    assert found.p_interval == (0, sys.float_info.min)
    exact = -special.ndtri_exp(log_tail(400))
    assert found.significance == pytest.approx(exact, abs=0.02)


@pytest.mark.filterwarnings("ignore:a few weights dominate")
def test_lost_weights_are_found_again_on_resuming_and_are_never_merged(here):
    counting = model(background=[3.0], data=[400])
    best = ddhalo.fit(counting, mass=20)
    whole, rest = (
        ddhalo.toys(counting, best, n=60, first=first, **WEIGHTED) for first in (0, 60)
    )
    write("toys.json", {k: v for k, v in whole.to_dict().items() if k != "log_weights"})
    with pytest.raises(ddhalo.InputError, match="underflowed"):
        ddhalo.merge("toys.json", rest)
    assert ddhalo.toys(counting, best, n=60, output="toys.json", **WEIGHTED) == whole
    assert ddhalo.merge("toys.json", rest).n_toys == 120
