"""Every command warns of what its result hangs on, and the result keeps the warning."""

import warnings

import numpy as np
import pytest
from builders import ROOT, modifier, normsys, spec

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


def jump():
    content = ddhalo.load(FAULTS / "response-starts-with-a-jump/ws.json").to_dict()
    content["channels"][0]["samples"][0]["modifiers"] = [normsys(size=0.05)]
    return ddhalo.load(content).model()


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
