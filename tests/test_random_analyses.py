"""A quick sample of the random analyses. benchmarks/breaches.py runs thousands."""

from functools import partial

import numpy as np
import pytest
from random_analyses import analysis, breaches, checks
from scipy import stats

import ddhalo
from ddhalo.physics.halos import least_cross_section
from ddhalo.search.extremes import Extremes, moment


@pytest.mark.parametrize("seed", [*range(17, 26), *range(5000, 5008)])
def test_nothing_is_breached(seed):
    assert breaches(seed) == []


def test_the_analyses_use_every_feature():
    text = "".join(str(analysis(seed)) for seed in range(5000, 5200))
    features = (
        "events modulation normsys histosys staterror shapesys shapefactor normfactor "
        "lumi variations quenching gaussian tabulated xenon_tpc per_element sqrt "
        "detected_efficiency interaction fn_fp delta_keV mediator_MeV sigma_max e2 "
        "axes templates x2 e0_d0_light e0_d0_shape electronic quanta electron migdal "
        "electron_ratio"
    )
    assert [word for word in features.split() if f"'{word}'" not in text] == []


@pytest.mark.parametrize("seed", [985, 1035, 1067, 1097])
@pytest.mark.slow
def test_analyses_that_are_hard_to_fit(seed):
    """Channels of one table, a variation's far anchor, bounded streams, a line."""
    assert breaches(seed) == []


def test_a_line_that_a_table_cuts_thin_is_exported_as_it_was_fitted():
    assert breaches(11988, [checks.pyhf_agrees]) == []


def test_the_separate_fit_is_polished_among_lines():
    assert breaches(10237, [checks.experiments_add_up]) == []


def test_streams_converge_among_thousands_of_events():
    assert breaches(30097, [checks.no_scan_beats_the_fit]) == []


@pytest.mark.parametrize("seed", [30171, 410679])
def test_an_electronic_sliver_does_not_depend_on_the_cells(seed):
    assert breaches(seed, [checks.restating_changes_nothing]) == []


def test_a_search_without_a_signal_ends_however_jagged_its_guide():
    assert breaches(412467, []) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_what_rounding_leaves_of_a_cancelled_response_is_no_signal():
    """Two variations take the nominal one's weight to zero. Rounding once gained 13."""
    drawn = analysis(413415)

    def along_mass(value):
        held = dict.fromkeys(drawn.variations, value)
        options = drawn.options | {"mass": [0.56, 0.569, 0.578], "parameters": held}
        return ddhalo.scan(drawn.model(), **options, workers=1).q_bkg

    assert along_mass(0.5).max() < along_mass(0.4999).max() + 0.02


def test_a_limit_follows_the_line_on_which_two_variations_hide_the_signal():
    assert breaches(421141, [checks.restating_changes_nothing]) == []


def test_a_limit_tries_each_quadrant_of_a_grid():
    """Neither variation gains alone, and together they gain 0.16."""
    assert breaches(2000764, [checks.no_start_beats_the_limit]) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_basin_without_a_free_sample_is_found():
    """It needs a pull of 3.4, behind a ridge of 20, and is better by 26."""
    drawn = analysis(421225)
    model, held = drawn.model(), {"common": 3.4}
    for fit in (ddhalo.fit_background, partial(ddhalo.fit, **drawn.options)):
        assert fit(model).twice_nll < fit(model, parameters=held).twice_nll + 0.02
    free, confined = (
        ddhalo.limit(model, mass=7.6, parameters={"common": (low, 5)}).sigma_p_cm2
        for low in (-5, 2)
    )
    assert free == pytest.approx(confined, rel=1e-4, abs=0)


@pytest.mark.parametrize(("seed", "mass"), [(480237, 8.4), (482365, 12.0)])
def test_a_narrow_peak_in_mass_is_found_right_before_a_fall(seed, mass):
    model = ddhalo.load(analysis(seed).files[0]).model()
    held = ddhalo.fit(model, mass=mass, isotropic=True, workers=1)
    assert ddhalo.fit(model, isotropic=True, workers=1).q_bkg > held.q_bkg - 0.03


def test_a_rough_fit_finds_a_signal_that_pays_only_as_a_free_background_yields():
    """Half of the splittings lost 2.3 at random, and their search never ended."""
    assert breaches(482248, []) == []


def test_a_search_along_the_splitting_keeps_to_the_ridge_of_a_line():
    """Where the masses passed by the line, false dips used up all its samples."""
    assert breaches(484109, []) == []


@pytest.mark.slow
def test_a_slow_stream_that_swings_little_is_found():
    assert breaches(421687, [checks.no_scan_beats_the_fit]) == []


def test_a_line_that_passes_a_threshold_by_rounding_alone_is_not_seen():
    assert breaches(422697, [checks.the_reported_signal_is_the_fitted_one]) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_rounding_in_a_thin_line_is_no_signal_where_a_coupling_cancels():
    """Mixed from three other ratios, its columns once gained 0.03."""
    drawn = analysis(431356)
    model = ddhalo.load(drawn.files[0]).model()
    best = ddhalo.fit(model, **drawn.options | {"mass": (1, 1000)}, workers=1)
    assert best.q_pg < 0.005  # as it must be for one experiment


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_peak_where_the_lines_of_two_elements_both_fit_is_found():
    """It is higher by 0.36 than the rest of either line's ridge."""
    model = ddhalo.load(analysis(467365).files[0]).model()
    free = ddhalo.fit(model, delta_keV=(-100, 100), workers=1)
    held = ddhalo.fit(model, mass=536, delta_keV=-18.8, workers=1)
    assert free.q_bkg > held.q_bkg - 0.005
    assert free.q_bkg + free.q_pg == pytest.approx(held.q_bkg, abs=0.02)


def test_the_top_of_a_cliff_may_be_a_tenth_of_an_ev_wide():
    assert breaches(431157, [checks.migrad_does_not_beat_the_fit]) == []


def test_a_descent_returns_from_a_jump_at_a_kink():
    assert breaches(30264, []) == []


def test_a_line_just_beyond_the_end_of_a_response_is_found():
    assert breaches(30652, [checks.no_scan_beats_the_fit]) == []


def test_a_step_to_the_end_of_the_last_bin_is_found():
    assert breaches(31086, [checks.no_fine_steps_beat_the_fit]) == []


def test_a_line_that_just_outgrows_a_response_is_found():
    assert breaches(410570, [checks.no_fine_steps_beat_the_fit]) == []


def test_two_samples_that_stand_in_for_each_other_are_tried_at_both_ends():
    assert breaches(410162, [checks.no_scan_beats_the_fit]) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_an_anchor_that_beats_both_its_sides_is_found():
    """Beside it, a billionth of the next response costs a sliver 5 in q."""
    drawn = analysis(410829)
    free = ddhalo.fit(drawn.model(), errors=True)
    held = ddhalo.fit(drawn.model(), parameters={"e1_d1_response": 2})
    assert free.twice_nll == pytest.approx(held.twice_nll, abs=0.01)
    assert free.nuisances["e1_d1_response"] == 2


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_thousandth_of_the_next_response_can_be_the_best_share():
    """It gains 0.5, on a profile that is level closer to the anchor."""
    drawn = analysis(481167)
    model, options = drawn.model(), drawn.options | {"mass": 1}
    held = ddhalo.fit(model, **options, parameters={"e0_d0_response": -0.002})
    assert ddhalo.fit(model, **options).twice_nll < held.twice_nll + 0.01


def test_a_slim_endothermic_line_is_found():
    assert breaches(31028, [checks.migrad_does_not_beat_the_fit]) == []


def test_the_joint_fit_tries_the_point_of_a_separate_one():
    model = ddhalo.load(analysis(4042).files[0]).model()
    best = ddhalo.fit(model, delta_keV=(-100, 100), escape=False, workers=1)
    assert best.q_pg < 0.005  # as it must be for one experiment


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_line_is_fitted_right_up_to_a_threshold_that_would_see_it():
    drawn = analysis(30005)
    model = drawn.model()
    # The line lies at |δ|/(1 + m_N/m), and Ge-73 weighs 73 u.
    threshold = drawn.detectors[0]["response"]["energy_keV"][0]
    edge = -threshold * (1 + 73 * 0.931494 / drawn.options["mass"])
    for low in (-100, -61, -37):
        best = ddhalo.fit(model, **drawn.options | {"delta_keV": (low, 0)})
        assert best.parameters["delta_keV"] == pytest.approx(edge, abs=3e-4)


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_rounding_at_a_threshold_is_no_signal():
    """Here both the coupling and v⊥² nearly cancel. Rounding once gained 4 to 16."""
    drawn = analysis(30193)
    model = ddhalo.load(drawn.files[1]).model()
    floating = ddhalo.fit(model, **drawn.options | {"mass": (1, 1000)}, workers=1)
    held = ddhalo.fit(model, **drawn.options | {"mass": 34, "fn_fp": -0.813})
    assert floating.q_bkg == pytest.approx(held.q_bkg, abs=0.1)


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_no_stream_is_so_slow_that_some_nuclei_lose_their_lines():
    drawn = analysis(30550)
    masses = [37.62, 37.62755277948704, 37.63]
    scan = ddhalo.scan(drawn.model(), **drawn.options | {"mass": masses}, workers=1)
    assert scan.q_bkg.max() - scan.q_bkg.min() < 0.02


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_where_little_is_seen_a_band_ends_at_the_greatest_cross_section():
    drawn = analysis(31349)
    for v in (330.0, 500.0, 700.0):
        band = ddhalo.band(drawn.model(), **drawn.options, v=[v], workers=1)
        needed = least_cross_section(v * band.upper_per_day[0], drawn.options["mass"])
        assert 0.98 < needed / drawn.options["sigma_max"] < 1 + 1e-9


def test_a_failed_least_cross_section_is_a_warning(monkeypatch):
    def fail(*_):
        raise ddhalo.FitError

    monkeypatch.setattr(Extremes, "lower", fail)
    with pytest.warns(ddhalo.DDHaloWarning, match="may be too large"):
        assert ddhalo.fit(ddhalo.load("cdms-si").model(), mass=9).q_bkg > 14


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_thin_span_near_a_couplings_zero_gains_no_more_than_a_line():
    """The three ratios that a survey mixes once rounded apart, and gained 5 more."""
    file = analysis(31448).files[0]
    events = np.array(file["observations"][0]["events"])
    detector = file["ddhalo"]["detectors"][0]
    (low, middle, high), noise = (
        detector["edges_keV"],
        detector["response"]["sigma_keV"],
    )
    known = sum(np.array(own["data"]) for own in file["channels"][0]["samples"])
    # All events lie in the first bin, and the best line is the lowest that is seen.
    energy = detector["response"]["efficiency"]["energy_keV"][0]
    terms = noise["constant"], noise["sqrt"] * energy**0.5, noise["linear"] * energy
    line = stats.norm(energy, np.linalg.norm(terms))
    gain = (
        line.pdf(events) / (line.cdf(high) - line.cdf(low)) * (middle - low) / known[0]
    )
    signal = np.linspace(0, 4, 400)[:, None]
    most = 2 * np.max(np.log1p(signal * gain).sum(1) - signal[:, 0])

    options = {"fn_fp": (-1, 1), "delta_keV": 38.1327175, "escape": False}
    best = ddhalo.fit(ddhalo.load(file).model(), **options, workers=1)
    assert best.q_bkg == pytest.approx(most, abs=0.3)


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_detector_that_sees_the_slowest_streams_bounds_its_own_signal():
    drawn = analysis(31557)
    both, xenon = drawn.model(), ddhalo.load(drawn.files[0]).model()
    options = drawn.options | {"delta_keV": -100}
    alone = ddhalo.forecast(xenon, xenon, **options).signal_upper["e0"]
    assert 0 < ddhalo.forecast(both, xenon, **options).signal_upper["e0"] < alone + 0.01


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_row_of_thresholds_does_not_use_up_the_refinements():
    drawn = analysis(31582)
    held = {"common": 0.0, "e1_q": 0.007083893601613531}
    options = drawn.options | {"fn_fp": -0.7491705653916236, "parameters": held}
    assert ddhalo.fit(drawn.model(), **options, errors=True).converged


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_variation_of_samples_crosses_a_high_ridge():
    """Both sides lower the background, and the better one lies behind a ridge of 16."""
    drawn = analysis(31783)
    model, options = drawn.model(), drawn.options | {"mass": 3.4}
    held = ddhalo.fit(model, **options, parameters={"e1_d0_shape": 1.6})
    assert ddhalo.fit(model, **options).twice_nll < held.twice_nll + 0.01


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_step_below_a_threshold_that_has_two_columns_is_found():
    assert breaches(31804, [checks.no_fine_steps_beat_the_fit]) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_the_level_gain_in_a_first_cell_hides_no_step():
    assert breaches(32238, [checks.no_fine_steps_beat_the_fit]) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_stream_just_off_the_ecliptic_pole_is_found_from_a_cold_start():
    drawn = analysis(32488)
    model, options = drawn.model(), drawn.options | {"delta_keV": 17.07421875}
    best = ddhalo.fit(model, **options)
    held = ddhalo.fit(model, **options, parameters=dict(best.nuisances))
    assert held.twice_nll == pytest.approx(best.twice_nll, abs=0.02)


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_forecast_may_end_at_the_greatest_cross_section():
    """Today's data hardly see this particle, so the best halo is one step as large as
    it may be, which ends where the escape term reaches the threshold."""
    drawn = analysis(150221)
    found = ddhalo.forecast(drawn.model(), "cdms-si", **drawn.options)
    halo, mass = found.halo_upper["cdms-si"], drawn.options["mass"]
    needed = least_cross_section(moment(halo, 1.0), mass)
    assert needed / drawn.options["sigma_max"] == pytest.approx(1, abs=2e-3)
    assert halo.v_km_s[-1] == pytest.approx(765 + 42 * 2.706**0.5, abs=3)


def test_a_sliver_on_a_ramp_does_not_depend_on_the_cells():
    assert breaches(30981, [checks.restating_changes_nothing]) == []


def test_two_variations_that_gain_only_together_are_found():
    assert breaches(60273, [checks.migrad_does_not_beat_the_fit]) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
@pytest.mark.parametrize(
    ("seed", "held"),
    [
        pytest.param(201398, {"e0_p": -1.1}, id="on the only side of a bound"),
        pytest.param(203244, {"e0_d1_charge": -2, "e0_d1_light": 1}, id="in a corner"),
    ],
)
def test_the_background_fit_finds_another_basin(seed, held):
    model = analysis(seed).model()
    there = ddhalo.fit_background(model, parameters=held)
    assert ddhalo.fit_background(model).twice_nll < there.twice_nll + 0.01


def test_an_operator_without_its_growing_terms_reports_what_it_fitted():
    """Argon has no spin, so O15 loses them. A fit of 31 events once showed 222."""
    assert breaches(310012, [checks.the_reported_signal_is_the_fitted_one]) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_a_band_from_toys_may_end_at_the_greatest_cross_section():
    drawn, v = analysis(310028), 650.0
    options = drawn.options | {"mass": 1000, "delta_keV": -100}
    band = ddhalo.band(drawn.model(), **options, v=[v], toys=20, cl=0.5, workers=1)
    needed = least_cross_section(v * band.upper_per_day[0], 1000)
    assert needed == pytest.approx(options["sigma_max"], rel=1e-6, abs=0)


def test_a_halo_at_the_greatest_cross_section_is_reported_no_larger():
    """The solver's own was 0.8% larger, and its shares 0.23 more than q_bkg."""
    assert breaches(400576, [checks.the_reported_signal_is_the_fitted_one]) == []


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_the_reported_halo_belongs_to_the_reported_nuisances():
    """That of the least cross-section needed others, and showed 3069 events for 3."""
    drawn = analysis(410001)
    best = ddhalo.fit(drawn.model(), **drawn.options)
    pulls = sum(value**2 for value in best.nuisances.values())
    shares = sum(own.q_bkg for own in best.experiments.values())
    assert shares - pulls - best.escape_term == pytest.approx(best.q_bkg, abs=0.01)
