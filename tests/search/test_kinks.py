"""Segments of a variation that are skipped hold no better fit."""

import numpy as np
import pytest
from builders import modifier, spec

import ddhalo

ANCHORS = [-3, -2, -1, 1, 2, 3]


def zigzag(rng):
    """A background whose shape turns at random at each anchor."""
    nominal = rng.uniform(20, 200, 4)
    shapes = nominal * rng.uniform(0.8, 1.2, (len(ANCHORS), 4))
    counts = rng.poisson(shapes[rng.integers(len(ANCHORS))])
    own = spec(background=nominal.tolist(), data=counts.tolist())
    sample = own["channels"][0]["samples"][0]
    sample["modifiers"] = [modifier("normsys", "rate", {"hi": 1.1, "lo": 0.9})]
    own["ddhalo"]["version"] = 3
    own["ddhalo"]["detectors"][0]["variations"] = [
        {"name": "shape", "at": ANCHORS, "samples": {sample["name"]: shapes.tolist()}}
    ]
    return ddhalo.load(own).model()


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
@pytest.mark.parametrize("seed", range(12))
def test_no_held_value_beats_the_background_fit(seed):
    model = zigzag(np.random.default_rng(seed))
    held = [
        ddhalo.fit_background(model, parameters={"shape": value}).twice_nll
        for value in np.linspace(-3, 3, 25).tolist()
    ]
    assert ddhalo.fit_background(model).twice_nll < min(held) + 1e-4
