import math

import numpy as np
import pytest
from builders import (
    CASES,
    PAPER,
    case_files,
    model,
    modifier,
    normsys,
    random_specs,
    spec,
)
from twin import Twin

import ddhalo


@pytest.mark.parametrize(
    ("options", "q_bkg"),
    [
        ({"mass": 7}, 4.96),
        ({}, 5.14),
        ({"mass": 3, "escape": False}, 7.02),
        ({"mass": 6.2, "fn_fp": -0.71}, 12.61),
        ({"mass": 6.3, "fn_fp": -0.79}, 13.22),
        ({"fn_fp": (-1, 1)}, 13.42),
    ],
)
def test_the_papers_data(paper, options, q_bkg):
    best = ddhalo.fit(paper, **options)
    assert best.converged
    assert best.q_bkg == pytest.approx(q_bkg, abs=0.02)
    assert best.q_bkg + best.q_pg == pytest.approx(19.02, abs=0.05)
    shares = best.experiments.values()
    assert sum(s.q_bkg for s in shares) - best.escape_term == pytest.approx(
        best.q_bkg, abs=2e-3
    )
    assert sum(s.q_pg for s in shares) + best.escape_term == pytest.approx(
        best.q_pg, abs=2e-3
    )


def test_the_papers_best_fits(paper, best):
    assert best.mass_GeV == pytest.approx(5.75, abs=0.05)
    free = ddhalo.fit(paper, fn_fp=(-1, 1))
    assert (free.mass_GeV, free.fn_fp) == pytest.approx((6.2, -0.78), rel=0.01)
    assert ddhalo.fit(paper, mass=3, escape=False).v_max_km_s == pytest.approx(
        1453, abs=3
    )
    # The reference is for the very best halo, and those within 0.001 need a little
    # less.
    least = ddhalo.fit(paper, mass=6.2, fn_fp=-0.71).sigma_p_min_cm2
    assert 0.95 < least / 2.9e-41 < 1


@pytest.mark.parametrize("name", CASES)
def test_independently_computed_cases(run, name):
    case = CASES[name]
    for key, flags in (("q_bkg", []), ("q_bkg_no_escape", ["--no-escape"])):
        if key in case:
            result = run("fit --json", *case_files(name), *case["options"], *flags)
            assert result["converged"]
            assert result["q_bkg"] == pytest.approx(case[key], abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_the_slow_twin(seed):
    rng = np.random.default_rng(seed)
    specs = random_specs(rng)
    point = {
        "mass": rng.uniform(6, 40),
        "fn_fp": rng.uniform(-1, 1),
        "delta_keV": [0, 0, 10, -15][seed % 4],
    }
    combined = ddhalo.load(*specs).model()
    free = ddhalo.fit(combined, escape=False, **point)
    held = ddhalo.fit(combined, **point)
    speeds = np.union1d(
        np.geomspace(5, 5000, 500), [*free.halo.v_km_s, *held.halo.v_km_s]
    )
    twin = Twin(specs, speeds[speeds >= 5], **point)  # its cells resolve no slower step
    assert free.q_bkg == pytest.approx(twin.q_bkg(), abs=0.02)
    ends = [*np.linspace(765, 965, 9), max(held.v_max_km_s, 765)]
    assert held.q_bkg == pytest.approx(
        max(twin.q_bkg(v) - ((v - 765) / 42) ** 2 for v in ends), abs=0.02
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_point_of_a_scan_beats_the_fit(seed):
    combined = ddhalo.load(*random_specs(np.random.default_rng(100 + seed))).model()
    best = ddhalo.fit(combined, fn_fp=(-1, 1))
    scan = ddhalo.scan(
        combined, mass=np.geomspace(1, 1000, 50), fn_fp=np.linspace(-1, 1, 21)
    )
    assert best.converged
    assert scan.q_bkg.max() < best.q_bkg + 0.005


def test_the_ratio_still_mixes_the_isotopes_of_a_lone_element():
    ratios = np.linspace(-1, -0.6, 201)
    lux = ddhalo.load("lux-2013").to_dict()
    lux["observations"][0]["data"] = [3, 0, 0, 0, 0, 1, 2, 1]
    xenon = ddhalo.load(lux).model()
    highest = ddhalo.scan(xenon, mass=100, fn_fp=ratios, escape=False).q_bkg.max()
    best = ddhalo.fit(ddhalo.load(lux, "cdms-si").model(), fn_fp=(-1, 1))
    share = best.experiments["lux-2013"]
    assert share.q_bkg + share.q_pg == pytest.approx(highest, abs=0.01)

    events = [4.8, 34.9, 35.7, 40.5, 118.6, 121.4]
    argon = model(background=[0.6], events=events, target="Ar", edges_keV=[3, 150])
    highest = ddhalo.scan(argon, mass=50, fn_fp=ratios).q_bkg.max()
    assert ddhalo.fit(argon, mass=50, fn_fp=(-1, 1)).q_bkg > highest - 0.01


def test_more_steps_approach_the_limit_from_below(paper):
    few, many, limit = (
        ddhalo.fit(paper, mass=7, fn_fp=-0.7, steps=n).q_bkg for n in (50, 2000, None)
    )
    assert few < many < limit + 1e-4 < many + 0.02


def test_one_bin_has_the_poisson_closed_form():
    best = ddhalo.fit(model(background=[2.0], data=[9]), mass=50)
    assert best.q_bkg == pytest.approx(2 * (9 * math.log(4.5) - 7), abs=1e-3)
    assert best.experiments["ge"].signal == pytest.approx(7, rel=1e-3)


@pytest.mark.parametrize(
    ("detector", "options"),
    [
        ({"data": [0, 0, 0, 0]}, {}),
        ({"events": []}, {}),
        ({"modifiers": [modifier("shapefactor")]}, {}),
        ({"target": "Si-28"}, {"fn_fp": -1}),
        ({}, {"mass": 0.01}),
    ],
    ids=[
        "empty bins",
        "no events",
        "unknown background",
        "coupling cancels",
        "too light",
    ],
)
def test_degenerate_data_fit_no_signal(detector, options):
    best = ddhalo.fit(model(**detector), **options)
    assert best.converged
    assert best.q_bkg == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("b", [1e4, 1e7, 9e8])
def test_a_small_excess_on_many_counts(b):
    n = b + 0.5 * b**0.5
    fit = ddhalo.fit(model(background=[b], data=[n]), mass=10)
    assert fit.converged
    assert fit.q_bkg == pytest.approx(2 * (n * np.log(n / b) - n + b), abs=0.005)


def test_duplicate_events_count_twice():
    twice, close = (
        ddhalo.fit(model(events=[3, 3 + gap, 4]), mass=20).q_bkg for gap in (0, 1e-7)
    )
    assert twice == pytest.approx(close, abs=1e-3)
    assert twice > ddhalo.fit(model(events=[3, 4]), mass=20).q_bkg


def test_many_events_agree_with_the_twin():
    rng = np.random.default_rng(3)
    events = np.append(rng.uniform(2, 18, 1500), 2 + rng.exponential(2, 300))
    content = spec(background=[375] * 4, events=events[events < 18].tolist())
    best = ddhalo.fit(ddhalo.load(content).model(), mass=30, escape=False)
    twin = Twin([content], np.union1d(np.linspace(50, 700, 100), best.halo.v_km_s), 30)
    assert best.q_bkg == pytest.approx(twin.q_bkg(), abs=0.02)


def test_an_event_without_background_makes_q_bkg_infinite():
    both = ddhalo.load(
        spec(background=[0, 0, 0, 0], events=[3.0, 4.0]), "supercdms"
    ).model()
    with pytest.warns(ddhalo.DDHaloWarning, match="infinite.* ge "):
        best = ddhalo.fit(both)
    assert (best.q_bkg, best.no_background, best.to_dict()["q_bkg"]) == (
        math.inf,
        ("ge",),
        None,
    )
    tiny = ddhalo.load(
        spec(background=[1e-12] * 4, events=[3.0, 4.0]), "supercdms"
    ).model()
    assert best.q_pg == pytest.approx(ddhalo.fit(tiny).q_pg, abs=0.005)


def test_an_impossible_event_is_refused():
    with pytest.raises(ddhalo.InputError, match="'ge' has an event where neither"):
        ddhalo.fit(model(background=[0] * 4), mass=0.01)


def test_limits_of_ranges_are_reported(paper):
    assert ddhalo.fit(paper, mass=(7, 10)).at_limit == ("mass",)
    bounded = [{"name": "normfactor", "bounds": [[0.9, 1.1]]}]
    detector = model(
        data=[9, 9, 9, 9], modifiers=[modifier("normfactor")], parameters=bounded
    )
    assert ddhalo.fit_background(detector).at_limit == ("normfactor",)


def test_rival_maxima_are_listed(paper):
    best = ddhalo.fit(paper, mass=7, fn_fp=(-1, 1))
    rival = best.rivals[0]
    assert rival.parameters["fn_fp"] == pytest.approx(-0.72, abs=0.01)
    there = ddhalo.fit(paper, mass=7, fn_fp=rival.parameters["fn_fp"])
    assert best.q_bkg - there.q_bkg == pytest.approx(rival.deficit, abs=1e-3)


def test_a_shared_constraint_counts_once():
    """Two copies of one experiment cannot be in tension."""
    twins = ddhalo.load(*(spec(name, modifiers=[normsys()]) for name in "ab")).model()
    assert ddhalo.fit(twins, escape=False).q_pg == pytest.approx(0, abs=0.005)


def test_the_order_of_the_files_does_not_matter(paper, best):
    assert ddhalo.fit(ddhalo.load(*PAPER[::-1]).model()) == best


def test_floating_the_splitting_finds_the_best_of_its_scan():
    combined = ddhalo.load(*case_files("endothermic")).model()
    best = ddhalo.fit(combined, mass=100, delta_keV=(0, 80))
    scan = ddhalo.scan(combined, mass=100, delta_keV=np.linspace(0, 80, 81))
    assert best.q_bkg - 0.2 < scan.q_bkg.max() < best.q_bkg + 0.005


def test_a_scan_holds_the_fits_at_its_points(paper):
    scan = ddhalo.scan(paper, mass=[6, 7, 9], fn_fp=[-0.7, 1])
    assert scan.q_bkg.shape == (3, 2)
    there = ddhalo.fit(paper, mass=9, fn_fp=-0.7)
    assert (scan.q_bkg[2, 0], scan.q_pg[2, 0]) == pytest.approx(
        (there.q_bkg, there.q_pg), abs=0.005
    )
    profiled = ddhalo.scan(paper, fn_fp=[-0.7, 1])
    assert profiled.q_bkg[1] == pytest.approx(5.14, abs=0.01)
    assert profiled.best_fits["mass"][1] == pytest.approx(5.73, abs=0.05)


def test_a_nuisance_scan_and_interval_follow_the_closed_form():
    """With one bin the signal absorbs any change, and the constraint alone is left."""
    detector = model(background=[2.0], data=[20], modifiers=[normsys()])
    scan = ddhalo.scan(detector, mass=50, parameters={"rate": [-2, 0, 1]})
    assert scan.q_pg == pytest.approx([4, 0, 1], abs=2e-3)
    interval = ddhalo.interval(detector, ddhalo.fit(detector, mass=50), "rate")
    assert (interval.lower, interval.upper) == pytest.approx((-1, 1), abs=2e-3)


def test_a_mass_interval_ends_where_the_profile_crosses(paper, best):
    interval = ddhalo.interval(paper, best, "mass")
    assert ddhalo.fit(paper, mass=interval.lower).q_bkg == pytest.approx(
        best.q_bkg - 1, abs=0.01
    )
    assert (interval.upper, interval.upper_is_open, interval.lower_is_open) == (
        1000,
        True,
        False,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"mass": -1},
        {"mass": (9, 3)},
        {"mass": math.nan},
        {"mass": "7"},
        {"steps": 0},
        {"escape": 700},
        {"parameters": {"typo": 1}},
    ],
)
def test_bad_arguments_are_refused(paper, options):
    with pytest.raises(ddhalo.InputError, match=r"mass|steps|escape|typo"):
        ddhalo.fit(paper, **options)
