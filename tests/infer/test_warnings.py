"""Every command warns of what its result hangs on, and the result keeps the warning."""

import warnings

import numpy as np
import pytest
from builders import ROOT, modifier, normsys, spec
from scipy import stats

import ddhalo

FAULTS = ROOT / "tests/faults"
MASS = {"mass": 10}
TOYS = {"hypothesis": "background", "n": 2, "seed": 1, "workers": 1}
FREE_HALO = {
    "fit": lambda model, **point: ddhalo.fit(model, **point),
    "scan": lambda model, mass: ddhalo.scan(model, mass=[mass]),
    "band": lambda model, **point: ddhalo.band(model, v=[400], **point),
    "sigma-bound": lambda model, **point: ddhalo.cross_section_bound(model, **point),
    "impacts": lambda model, **point: ddhalo.impacts(model, **point),
    "interval": lambda model, **point: ddhalo.interval(
        model, ddhalo.fit(model, **point), model.nuisances[0]
    ),
    "toys": lambda model, **point: ddhalo.toys(
        model, ddhalo.fit(model, **point), **TOYS
    ),
    "region": lambda model, **point: ddhalo.region(
        model, fn_fp=[0.9, 1], seed=1, cl=0.5, max_toys=4, workers=1, **point
    ),
    "predict": lambda model, **point: ddhalo.predict(model, ddhalo.fit(model, **point)),
}
GIVEN_HALO = {
    "limit": lambda model, **point: ddhalo.limit(model, **point),
    "limit --toys": lambda model, **point: ddhalo.limit(
        model, toys=100, workers=1, **point
    ),
    "allowed": lambda model, mass, **rest: ddhalo.allowed_region(
        model, mass=mass * np.array([0.99, 1, 1.01]), **rest
    ),
    "impacts --on limit": lambda model, **point: ddhalo.impacts(
        model, on="limit", **point
    ),
}
OTHERS = {
    "vmin-limit": lambda model, **point: ddhalo.vmin_limit(model, v=[500], **point),
    "fit --background-only": lambda model, **_: ddhalo.fit_background(model),
}
EVERY = FREE_HALO | GIVEN_HALO | OTHERS


def warnings_of(command, *arguments, **options):
    """Those that are given, once it is checked that a stored result has them too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = command(*arguments, **options)
    given = "\n".join(str(warning.message) for warning in caught)
    kept = ddhalo.load_result(result.to_dict()).warnings
    assert all(text in repr(result) for text in kept)
    assert all(any(t in str(w.message) for t in kept) for w in caught), given
    return given


@pytest.mark.parametrize("name", EVERY)
def test_a_nuisance_at_its_bound(name):
    bound, wide = (
        ddhalo.load(FAULTS / "limit-silent-at-bound" / file).model()
        for file in ("ws.json", "right.json")
    )
    assert "bound of its range, which the result then rests on: k = 10" in warnings_of(
        EVERY[name], bound, **MASS
    )
    assert "k = 10" not in warnings_of(EVERY[name], wide, **MASS)


@pytest.mark.parametrize("name", EVERY)
def test_a_yield_at_zero(name):
    shift = {"hi_data": [0.2, 30.0], "lo_data": [1.8, 10.0]}
    content = spec(
        background=(1, 20),
        data=(0, 90),
        modifiers=[modifier("histosys", "shape", shift)],
    )
    assert "reached zero in ge" in warnings_of(
        EVERY[name], ddhalo.load(content).model(), **MASS
    )


def jump(*others):
    content = ddhalo.load(FAULTS / "response-starts-with-a-jump/ws.json").to_dict()
    content["channels"][0]["samples"][0]["modifiers"] = [normsys(size=0.05)]
    return ddhalo.load(content, *others).model()


@pytest.mark.parametrize("name", FREE_HALO)
def test_a_halo_that_hangs_on_a_threshold(name):
    found = warnings_of(FREE_HALO[name], jump(), mass=35)
    assert "hangs on a threshold" in found or "barely see" in found


@pytest.mark.parametrize("name", GIVEN_HALO)
def test_a_given_halo_that_hangs_on_a_threshold(name):
    assert "hangs on a threshold" in warnings_of(GIVEN_HALO[name], jump(), mass=5.5)
    assert "hangs on" not in warnings_of(GIVEN_HALO[name], jump(), mass=12)


@pytest.mark.parametrize("name", GIVEN_HALO)
def test_a_response_that_ends_too_soon(name):
    response = {"type": "tabulated", "energy_keV": [1, 5], "acceptance": [[0, 0.5]]}
    content = spec(background=[30], data=[30], response=response, modifiers=[normsys()])
    model = ddhalo.load(content).model()
    assert "table's edge" in warnings_of(GIVEN_HALO[name], model, mass=100)
    assert "table's edge" not in warnings_of(GIVEN_HALO[name], model, mass=4)


@pytest.mark.parametrize("name", GIVEN_HALO)
def test_a_halo_table_that_starts_late(name):
    speeds = np.linspace(350, 800, 50)
    halo = ddhalo.TabulatedHalo(speeds, ddhalo.StandardHalo()(speeds))
    model = ddhalo.load(spec(modifiers=[normsys()])).model()
    assert "starts at 350 km/s" in warnings_of(
        GIVEN_HALO[name], model, mass=50, halo=halo
    )
    assert "starts at" not in warnings_of(GIVEN_HALO[name], model, mass=4, halo=halo)


def test_a_halo_table_that_ends_early():
    model = ddhalo.load(spec()).model()
    for end, warns in ((600, True), (800, False)):
        speeds = np.linspace(0, end, 200)
        halo = ddhalo.TabulatedHalo(speeds, ddhalo.StandardHalo()(speeds))
        found = warnings_of(ddhalo.limit, model, mass=4.5, halo=halo)
        assert (f"ends at {end} km/s above zero" in found) == warns


@pytest.mark.parametrize("unit", [1000, 1 / 299_792])
def test_a_halo_function_in_other_units_is_refused_as_its_table_is(silicon, unit):
    speeds = np.linspace(0, 800, 200)
    table = ddhalo.TabulatedHalo(unit * speeds, ddhalo.StandardHalo()(speeds) / unit)
    for halo in (table, table.__call__):
        with pytest.raises(ddhalo.InputError, match="must be in km/s"):
            ddhalo.limit(silicon, mass=10, halo=halo)


@pytest.mark.parametrize(("end", "last"), [(8, 0.8), (18, 0.0)])
def test_free_halos_warn_of_a_response_that_ends_too_soon(end, last):
    rows = [[0, 0.8, 0, 0], [0, 0, 0.8, last]]
    response = {"type": "tabulated", "energy_keV": [2, 5, 7, end], "acceptance": rows}
    own = spec(background=[3, 3], data=[9, 9], edges_keV=[2, 5, 18], response=response)
    model = ddhalo.load(own).model()
    today = ddhalo.load(spec("today", data=[30, 25, 20, 15])).model()
    for found in (
        warnings_of(ddhalo.band, model, mass=50, v=[300]),
        warnings_of(ddhalo.halo_estimates, model, mass=50),
        warnings_of(ddhalo.forecast, today, model, mass=50),
    ):
        assert ("table's edge" in found) == (last > 0)


def test_a_band_at_a_speed_that_is_barely_seen():
    model = ddhalo.load(spec(data=[2, 1, 1, 1], edges_keV=[4, 5, 10, 15, 20])).model()
    for command in (ddhalo.band, ddhalo.vmin_limit):
        assert "at 325 km/s" in warnings_of(command, model, mass=10, v=[325])
        assert "threshold" not in warnings_of(command, model, mass=10, v=[500])


def test_an_estimate_from_the_tail_of_the_resolution():
    efficiency = {"energy_keV": [7.55, 30], "value": [0.8, 0.8]}
    response = {"type": "gaussian", "sigma_keV": 0.4, "efficiency": efficiency}
    model = ddhalo.load(spec(response=response)).model()
    assert "detected, at 2 to 6 keV" in warnings_of(
        ddhalo.halo_estimates, model, **MASS
    )


def test_a_threshold_in_the_fit_of_one_experiment_alone():
    other = spec("other", data=[2, 1, 1, 1], exposure_kg_day=1e4)
    assert "its own fit, for q_PG" in warnings_of(ddhalo.fit, jump(other), mass=35)


def near_a_bound(bound):
    """k = 8 in the data, and s is free but for its constraint, since k undoes it."""
    modifiers = [modifier("normfactor", "k"), normsys("s", size=0.5)]
    own = spec(
        background=[1] * 4,
        data=[14, 11, 9, 8],
        modifiers=modifiers,
        parameters=[{"name": "k", "bounds": [[0, bound]]}],
    )
    sample = {"name": "bkg", "data": [10], "modifiers": modifiers}
    own["channels"].append({"name": "control", "samples": [sample]})
    own["observations"].append({"name": "control", "data": [80]})
    return ddhalo.load(own).model()


@pytest.mark.parametrize(("bound", "warns"), [(10, True), (1000, False)])
def test_a_bound_that_only_errors_or_toys_reach(bound, warns):
    model = near_a_bound(bound)
    best, signal = ddhalo.fit(model, **MASS), {"hypothesis": "signal", "sigma_p": 1e-40}
    for found in (
        warnings_of(ddhalo.fit, model, errors=True, **MASS),
        warnings_of(ddhalo.fit_background, model, errors=True),
        warnings_of(ddhalo.impacts, model, **MASS),
        warnings_of(ddhalo.toys, model, best, **TOYS | signal),
    ):
        assert ("k = " in found) == warns


def test_estimates_name_the_nuisances_that_they_do_not_fit():
    model = near_a_bound(10)
    assert "values: k, s" in warnings_of(ddhalo.halo_estimates, model, **MASS)
    held = {"parameters": {"k": 8, "s": 0}}
    assert not warnings_of(ddhalo.halo_estimates, model, **MASS, **held)


@pytest.mark.parametrize("name", ["fit", "limit", "toys"])
def test_results_keep_the_warnings_of_their_model(name):
    with pytest.warns(ddhalo.DDHaloWarning, match="n_bkg starts at 50, outside"):
        model = ddhalo.load(FAULTS / "start-beyond-default-bounds/ws.json").model()
    assert "starts at 50" in EVERY[name](model, **MASS).warnings[0]


def test_control_regions_of_other_files_are_named(tmp_path):
    a, b = (FAULTS / f"experiment-keeps-other-control-regions/{x}.json" for x in "ab")
    for prefix in (None, "channels"):
        both = ddhalo.load(a, b, prefix=prefix)
        found = warnings_of(ddhalo.limit, both.model(), mass=30, experiment="a")
        assert "another experiment's file" in found
        assert "b-sideband" in found
    assert "sideband" not in warnings_of(
        ddhalo.limit, both.model(), mass=30, experiment="b"
    )
    both.save(tmp_path / "both.json")  # which no longer tells where they came from
    model = ddhalo.load(tmp_path / "both.json").model()
    assert "b-sideband" in warnings_of(ddhalo.limit, model, mass=30, experiment="a")


def test_a_limit_names_only_the_experiment_that_it_used():
    model = ddhalo.load("cdms-si", "pico-60").model()
    alone = ddhalo.limit(ddhalo.load("pico-60").model(), mass=10)
    found = ddhalo.limit(model, mass=10, experiment="pico-60")
    assert (found.stand_ins, found.references) == (alone.stand_ins, alone.references)


def test_arguments_that_look_like_mistakes(silicon):
    with pytest.warns(ddhalo.DDHaloWarning, match="a list of two is taken as a range"):
        assert 5 < ddhalo.fit(silicon, mass=[5, 20]).mass_GeV <= 20
    with pytest.warns(ddhalo.DDHaloWarning, match="is it in km/s"):
        ddhalo.fit(silicon, mass=9, escape=(765_000, 42))


def sodium(top=1000, quenching=0.2):
    """Its amplitudes reach 100 keV of recoil energy, and its counts only 20."""
    efficiency = {"energy_keV": [0, top], "value": [1, 1]}
    response = {"type": "gaussian", "sigma_keV": 0.2, "efficiency": efficiency}
    own = spec(
        background=[3e5, 6e5],
        data=[3e5, 6e5],
        target="Na",
        exposure_kg_day=1e5,
        edges_keV=[1, 2, 4],
        response=response | {"quenching": quenching},
        modulation={"edges_keV": [1, 4, 20], "amplitude": [0, 0], "error": [3e-3] * 2},
    )
    own["ddhalo"]["version"] = 2
    return ddhalo.load(own).model()


def test_a_response_that_ends_among_the_amplitudes():
    assert "ge (modulation) at" in warnings_of(ddhalo.limit, sodium(30), mass=100)
    assert "table's edge" not in warnings_of(ddhalo.limit, sodium(), mass=100)


@pytest.mark.parametrize(("first", "warns"), [(10, True), (1, False)])
def test_a_signal_from_beyond_a_table_of_the_quenching(first, warns):
    """No recoil reaches 7 keV."""
    model = sodium(quenching={"energy_keV": [first, 1000], "value": [0.2, 0.2]})
    assert ("quenching is held" in warnings_of(ddhalo.limit, model, mass=4)) == warns


def table_to(end):
    return {"type": "tabulated", "energy_keV": [2, end], "acceptance": [[0.5, 0.5]]}


def test_a_short_response_that_only_the_end_of_a_limit_rests_on():
    variation = {"name": "v", "at": [-1], "responses": [table_to(10)]}
    own = spec(background=[9], data=[9], response=table_to(300), variations=[variation])
    own["ddhalo"]["version"] = 2
    assert "table's edge" in warnings_of(
        ddhalo.limit, ddhalo.load(own).model(), mass=100
    )


@pytest.mark.parametrize("name", ["fit", "sigma-bound"])
@pytest.mark.parametrize(("end", "warns"), [(4, True), (300, False)])
def test_a_short_response_that_would_see_another_experiments_signal(name, end, warns):
    null = spec("null", background=[90], data=[90], response=table_to(end))
    model = ddhalo.load(spec(data=[30, 25, 20, 15]), null).model()
    found = warnings_of(FREE_HALO[name], model, mass=50)
    assert ("signal in null at" in found) == warns


@pytest.mark.parametrize(("start", "warns"), [(1.0, True), (2.45, False)])
def test_a_start_far_from_its_measurement_where_nothing_is_fitted(start, warns):
    lumi = {"name": "lumi", "auxdata": [2.5], "sigmas": [0.1], "bounds": [[0, 5]]}
    own = spec(modifiers=[modifier("lumi")], parameters=[lumi | {"inits": [start]}])
    model, signal = ddhalo.load(own).model(), {"sigma_p": 1e-42}
    best, toys = ddhalo.fit(model, **MASS), TOYS | signal | {"hypothesis": "signal"}
    for found in (
        warnings_of(ddhalo.halo_estimates, model, **MASS),
        warnings_of(ddhalo.predict, model, **MASS, **signal),
        warnings_of(ddhalo.forecast, ddhalo.load("cdms-si").model(), model, **MASS),
        warnings_of(ddhalo.toys, model, best, **toys),
    ):
        assert ("measurements: lumi = 1" in found) == warns


def counting(seen, *, size=0.01):
    own = spec(background=[max(seen, 1e-9)], data=[seen])
    own["ddhalo"]["detectors"][0]["modifiers"] = [normsys(size=size)]
    return ddhalo.load(own).model()


def band_from_toys(model, **options):
    return ddhalo.band(model, v=[500], toys=20, cl=0.5, workers=1, **options)


@pytest.mark.parametrize(
    "command", [EVERY["toys"], EVERY["region"], EVERY["limit --toys"], band_from_toys]
)
def test_toys_that_repeat_the_counts(command):
    held = MASS | {"parameters": {"rate": 0.0}}
    assert "half an event" in warnings_of(command, counting(3), **MASS)
    assert "half an event" not in warnings_of(command, counting(3), **held)
    assert "half an event" not in warnings_of(command, counting(100), **MASS)


@pytest.mark.filterwarnings("ignore:.*half an event")
def test_a_negligible_systematic_counts_half_of_the_toys_that_tie():
    """For no event on no background, p(s) = e⁻ˢ/2 + P(n has t ≥ 2s), summed exactly."""
    s, n = np.linspace(0.5, 4, 701)[:, None], np.arange(1, 40)
    beyond = stats.poisson.pmf(n, s) * (s - n + n * np.log(n / s) >= s)
    exact = s[np.exp(-s[:, 0]) / 2 + beyond.sum(axis=1) > 0.1].max()
    model = counting(0)
    found = ddhalo.limit(model, mass=20, toys=4000, workers=1)
    per_cm2 = ddhalo.predict(model, mass=20, sigma_p=1e-42).signal["ge"].sum() / 1e-42
    assert exact < 2  # for 2.44 without the systematic
    assert found.sigma_p_cm2[0] * per_cm2 == pytest.approx(exact, rel=0.06)
