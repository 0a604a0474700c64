"""Several large one-sided systematics, against a dense grid of both."""

import itertools

import numpy as np
import pytest
from builders import model, modifier, normsys

import ddhalo

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")


def wild(seed):
    """Two of them, each with its own shape, on a background that is off by up to 3."""
    rng = np.random.default_rng(seed)
    background = rng.uniform(5, 50, 3)
    shifts = background * np.exp(rng.uniform(-1.5, 1.5, (2, 2, 3)))
    modifiers = [
        modifier("histosys", name, {"lo_data": low.tolist(), "hi_data": high.tolist()})
        for name, (low, high) in zip("ab", shifts, strict=True)
    ]
    seen = rng.poisson(background * np.exp(rng.uniform(-1, 1, 3)))
    return model(
        background=background.tolist(), data=seen.tolist(), modifiers=modifiers
    )


@pytest.mark.parametrize("seed", [0, 26, 94, 174])
def test_no_point_of_a_dense_grid_beats_the_fit(seed):
    own = wild(seed)
    cost, best = ddhalo.Cost(own, mass=20), ddhalo.fit(own, mass=20)
    grid = itertools.product(np.linspace(-3, 3, 41), repeat=2)
    assert best.twice_nll < min(itertools.starmap(cost, grid)) + 0.02


def test_they_are_named_unless_all_but_one_are_held():
    assert "hold some: a, b" in str(ddhalo.fit(wild(0), mass=20).warnings)
    assert "minima" not in str(
        ddhalo.fit(wild(0), mass=20, parameters={"a": 0}).warnings
    )


def test_large_systematics_that_go_both_ways_are_no_cause_for_a_warning():
    doubling = modifier("normsys", "b", {"lo": 0.5, "hi": 2.0})
    own = model(modifiers=[normsys("a", 0.6), doubling])
    assert "minima" not in str(ddhalo.fit(own, mass=20).warnings)
