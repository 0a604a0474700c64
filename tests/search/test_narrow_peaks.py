"""Peaks between the points of a search's grids. A held fit is the reference."""

import json

import pytest
from random_analyses import analysis
from random_analyses.generator import Dice
from random_analyses.restatements import split_in_energy

import ddhalo

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")


def fit(seed, file=None, **options):
    drawn = analysis(seed)
    model = drawn.model() if file is None else ddhalo.load(drawn.files[file]).model()
    return ddhalo.fit(model, **drawn.options | options, workers=1)


def test_a_lone_isotope_changes_its_shape_where_its_coupling_cancels():
    """The profile is level but for 0.002 of the ratio, where it gains 0.02."""
    assert fit(472078, 1).q_bkg > fit(472078, 1, fn_fp=-0.01667).q_bkg - 0.003


def test_a_lone_element_that_is_bounded_converges_beside_its_notch():
    assert fit(522284).converged


@pytest.mark.parametrize("low", [-100, -37])
def test_a_plateau_between_the_lines_of_two_nuclei_is_found(low):
    """It is 1.7 keV wide, and 0.09 above a level profile."""
    held = fit(483593, delta_keV=18)
    assert fit(483593, delta_keV=(low, 100)).q_bkg > held.q_bkg - 0.005


def test_an_experiments_own_fit_climbs_a_rival_as_the_joint_one_does():
    """Its search ranks two peaks wrongly, by 0.03."""
    best = fit(462209)
    alone = [fit(462209, i, mass=(1, 1000)).q_bkg for i in range(2)]
    assert best.q_bkg + best.q_pg == pytest.approx(sum(alone), abs=0.01)


def test_a_bell_is_climbed_though_its_chords_promise_less_than_a_rival():
    """It stands 0.75 above its best sample, and 0.1 above that rival."""
    drawn = analysis(592468)
    files = json.loads(json.dumps(drawn.files[1:]))
    split_in_energy(files, Dice(1, 0), None)  # below the last bin
    model = ddhalo.load(*files).model()
    options = drawn.options | {"mass": (1, 1000), "escape": False, "workers": 1}
    held = ddhalo.fit(model, **options | {"delta_keV": 13.9})
    assert ddhalo.fit(model, **options).q_bkg > held.q_bkg - 0.005
