"""Steps whose gain has a peak that the gains of their neighbours do not show."""

import pytest
from random_analyses import analysis, breaches, checks

import ddhalo
from ddhalo.likelihood.likelihood import COARSE, Likelihood
from ddhalo.likelihood.options import prepare

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")


@pytest.mark.parametrize(
    ("seed", "point"),
    [
        pytest.param(102210, {"mass": 70.7277}, id="between two thresholds"),
        pytest.param(102308, {"mass": 405.062}, id="beside a convex stretch"),
        pytest.param(
            101623, {"mass": 0.5955113, "fn_fp": 0.974435}, id="before a leap"
        ),
    ],
)
def test_no_fixed_grid_does_better(seed, point):
    drawn = analysis(seed)
    model, options = drawn.model(), drawn.options | point | {"escape": False}
    free, fixed = (ddhalo.Cost(model, **options, steps=n) for n in (None, 2000))
    values = free.start.values()
    assert free(*values) < fixed(*values) + 0.003


def test_a_step_just_below_the_threshold_of_a_faint_anchor_is_found():
    assert breaches(130312, [checks.migrad_does_not_beat_the_fit]) == []


def test_a_step_that_gains_little_may_take_over_an_unknown_background():
    drawn = analysis(100884)
    core, settings = prepare(drawn.model(), {"mediator_MeV": 38.476567}, 24.61026)
    likelihood, theta = Likelihood(core, settings), core.modifiers.ranges({})[2]
    theta[core.modifiers.names.index("e1_q")] = -2.334235
    terms = (
        likelihood.free_halo(core.whole, likelihood.corner, escape=False, tolerance=own)
        for own in (COARSE, 1e-5)
    )
    rough, fine = (term(core.modifiers.at(theta)).nll for term in terms)
    assert rough < fine + 2 * COARSE
