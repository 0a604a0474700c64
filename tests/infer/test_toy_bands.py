"""Bands and bounds whose thresholds come from toys, and how such runs resume."""

import math

import pytest
from builders import model, spec, write
from scipy.optimize import brentq
from scipy.stats import poisson

import ddhalo
from ddhalo.runs import journal

ONE = {"mass": 20, "workers": 1}


def test_one_empty_bin_gives_poissons_answer():
    empty = model(background=[0.0], data=[0])
    rough = ddhalo.band(empty, v=[400], **ONE).upper_per_day[0] / 1.3528  # one event
    band = ddhalo.band(empty, v=[400], toys=4000, **ONE)
    error = band.upper_error_per_day[0] / rough
    assert 1 < error / math.sqrt(0.9 / 0.1 / 4000) < 1.5
    assert band.upper_per_day[0] / rough == pytest.approx(math.log(10), abs=3 * error)
    assert (band.lower_per_day[0], band.threshold) == (0, None)
    assert ddhalo.load_result(band.to_dict()) == band


def test_the_least_cross_section_of_one_count_is_poissons_lower_limit():
    counted = model(background=[1.0], data=[8])
    bound = ddhalo.cross_section_bound(counted, toys=3000, **ONE)
    event = bound.sigma_p_min_cm2 / 7
    exact = brentq(lambda s: poisson.sf(7, s + 1) - 0.1, 0, 8)
    error = bound.sigma_p_lower_error_cm2 / event
    # The best fit's own least cross-section is a little below seven events' worth.
    assert bound.sigma_p_lower_cm2 / event == pytest.approx(exact, abs=3 * error + 0.06)
    assert 0 < error < 0.1


def test_an_excess_that_toys_accept_as_background_has_no_lower_end():
    bound = ddhalo.cross_section_bound(
        model(background=[0.2], data=[1]), toys=500, **ONE
    )
    assert (bound.sigma_p_lower_cm2, bound.threshold) == (0, None)


@pytest.mark.parametrize(
    "line",
    [
        "band --mass 20 --v 400 --toys 100",
        "sigma-bound --mass 20 --toys 100",
        "limit --mass 10,20,30 --toys 100",
        "tension cdms-si --mass 20 --toys 6",
    ],
)
def test_an_interrupted_run_resumes(run, here, monkeypatch, line):
    line += f" {write('ws.json', spec(data=(14, 7, 1, 1)))} --workers 1 --json"
    whole, text, kept = run(line), journal._text, []

    def interrupted(outcome):
        kept.append(outcome)
        if len(kept) == 3:
            raise KeyboardInterrupt
        return text(outcome)

    monkeypatch.setattr(journal, "_text", interrupted)
    run(line, "-o", "out.json", status=130)
    assert "Delete it" in run(line, "-o", "out.json", "--seed", 5, status=2).stderr
    assert run(line, "-o", "out.json") == whole
    resumed = len(kept)
    assert sorted(path.name for path in here.iterdir()) == ["out.json", "ws.json"]
    assert ddhalo.load_result("out.json").to_dict() == run(line)
    assert len(kept) - resumed == resumed - 1  # only the interrupted task ran twice


def test_a_deficit_does_not_collapse_the_upper_end():
    deficit = model(background=[3.0], data=[0])
    event = ddhalo.band(deficit, v=[700], **ONE).upper_per_day[0] / 1.3528
    with pytest.warns(ddhalo.DDHaloWarning, match="is raised to 1.642"):
        band = ddhalo.band(deficit, v=[700], toys=1000, **ONE)
    assert band.upper_per_day[0] / event == pytest.approx(1.642 / 2, 0.01)
