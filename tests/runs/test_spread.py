"""Fits, scans and limits give the same on any number of workers."""

import numpy as np
import pytest
from builders import model, normsys

import ddhalo
from ddhalo.runs import parallel


@pytest.fixture
def eager(monkeypatch):
    """Even a moment's work goes to a pool."""
    monkeypatch.setattr(parallel, "_WORTH_A_POOL", 0.0)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (ddhalo.fit, {"mass": 20, "delta_keV": (-20, 20)}),
        (ddhalo.scan, {"mass": np.geomspace(5, 50, 40)}),
        (ddhalo.limit, {"mass": [8, 10, 20, 40], "toys": 100}),
    ],
)
def test_workers_change_nothing(eager, function, options):
    own = model(modifiers=[normsys()])
    assert function(own, workers=1, **options) == function(own, workers=2, **options)
