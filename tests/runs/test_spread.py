"""Fits, scans and limits give the same on any number of workers."""

import importlib
import time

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


class Unloadable:
    """Like an object of a module that only this process can import."""

    def __init__(self, warnings):
        self.warnings = warnings

    def __call__(self, task):
        time.sleep(0 if self.warnings else 0.05)  # until the worker has tried
        return task

    def __reduce__(self):
        return importlib.import_module, ("only_in_the_parent",)


def test_work_that_a_worker_cannot_load_is_done_here(eager):
    with pytest.warns(ddhalo.DDHaloWarning, match="could not start") as warnings:
        done = parallel.Resources(workers=2).each(Unloadable(warnings), 2000)
    assert done == list(range(2000))
