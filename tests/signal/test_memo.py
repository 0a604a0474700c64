"""Columns from the memo are the very same as new ones."""

import numpy as np
import pytest
from random_analyses import analysis

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.options import prepare

POINTS = [
    {"mass": 30.0},
    {"mass": 31.0},
    {"mass": 30.0, "fn_fp": 0.5},
    {"mass": 30.0, "delta_keV": 20.0},
    {"mass": 30.0, "mediator_MeV": 10.0},
]


def xenon():
    return ddhalo.load("lz-2026", "lux-2013", "cdms-si").model()


def signals(model, point, speeds):
    core, settings = prepare(model, point.copy(), point["mass"])
    likelihood = Likelihood(core, settings)
    return likelihood.columns(likelihood.corner).signals(speeds)[0]


def test_no_point_gets_the_columns_of_another():
    used, speeds = xenon(), np.linspace(50, 900, 30)
    for point in POINTS * 2:
        assert np.array_equal(
            signals(used, point, speeds), signals(xenon(), point, speeds)
        )


def test_old_columns_give_way():
    model, speeds = xenon(), np.linspace(50, 900, 250_000)  # more than it holds
    first = signals(model, POINTS[0], speeds)
    assert np.array_equal(signals(model, POINTS[0], speeds[::-1].copy())[::-1], first)


@pytest.mark.parametrize("seed", [5003, 6027])
def test_a_toy_does_not_depend_on_earlier_ones(seed):
    drawn = analysis(seed)
    options = drawn.options | {"mass": float(np.mean(drawn.options["mass"]))}
    best = ddhalo.fit(used := drawn.model(), **options)
    run = {"hypothesis": "best-fit", "seed": 1, "workers": 1}
    late = ddhalo.toys(used, best, n=6, **run).q_bkg[-1]
    assert late == ddhalo.toys(drawn.model(), best, n=1, first=5, **run).q_bkg[0]


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_electronic_columns_are_kept_apart_by_particle_and_by_data():
    drawn, speeds = analysis(400415), np.geomspace(300, 3000, 30)
    used = drawn.model()

    def likelihood(model, shift):
        core, settings = prepare(model, {"electron_ratio": (0.1, 2)}, (0.3, 0.6))
        events = {name: own + shift for name, own in core.data.events.items()}
        return Likelihood(core, settings, core.data._replace(events=events))

    for shift in (0.0, 1e-4):
        own = likelihood(used, shift)
        for moved in ({}, {"mass": 0.4}, {"electron_ratio": 0.5}, {}):
            kept, new = (
                one.columns(one.corner | moved).signals(speeds)[0]
                for one in (own, likelihood(drawn.model(), shift))
            )
            assert kept.any()
            assert np.array_equal(kept, new)
