"""Numbers that were once wrong where two features meet, against their right values."""

import math

import numpy as np
import pyhf
import pytest
from builders import ROOT, modifier, normsys, spec

import ddhalo


def load(folder, *names, **options):
    return ddhalo.load(*(ROOT / "tests/faults" / folder / n for n in names), **options)


def test_a_staterror_beside_an_unknown_background():
    model = load("staterror-beside-unknown", "ws.json").model()
    # One bin has 150 counts over 100 ± 30, and the signal explains it in full.
    gamma = np.linspace(1, 1.5, 50_001)
    mean = 100 * gamma
    q_bkg = 2 * (mean - 150 + 150 * np.log(150 / mean)) + ((gamma - 1) / 0.3) ** 2
    found = ddhalo.fit(model, mass=10, escape=False).q_bkg
    assert found == pytest.approx(q_bkg.min(), abs=0.005)


@pytest.mark.filterwarnings("ignore:.*not quite linear")
@pytest.mark.parametrize("prefix", [None, "all"])
def test_a_luminosity_far_from_one(prefix):
    files = load("lumi-not-one-under-prefix", "ws.json", "other.json", prefix=prefix)
    assert ddhalo.fit(files.model(), mass=10).q_bkg == pytest.approx(15.21, abs=0.01)


def test_a_luminosity_on_amplitudes_can_have_a_prefix():
    content = ddhalo.load("dama-libra").to_dict()
    content["ddhalo"]["detectors"][0]["modifiers"] = [modifier("lumi")]
    content["measurements"][0]["config"]["parameters"] = [
        {
            "name": "lumi",
            "auxdata": [5],
            "inits": [5],
            "sigmas": [0.1],
            "bounds": [[1, 9]],
        }
    ]
    with pytest.warns(ddhalo.DDHaloWarning, match="not quite linear"):
        both = ddhalo.load(content, "cdms-si", prefix="all").model()
    signals = [
        next(iter(ddhalo.predict(own, mass=50, sigma_p=1e-40).signal.values()))
        for own in (both, ddhalo.load(content, "cdms-si").model())
    ]
    assert signals[0] == pytest.approx(signals[1])


def test_quenched_events_fit_as_in_recoil_energy():
    quenched, plain = (
        ddhalo.fit(load("quenched-events", name).model(), mass=20).q_bkg
        for name in ("ws.json", "right.json")
    )
    assert quenched == pytest.approx(plain, abs=0.005)
    assert quenched == pytest.approx(8.36, abs=0.01)


@pytest.mark.parametrize(
    ("mirrored", "options"),
    [
        (False, {}),
        (False, {"interaction": "O8"}),
        (False, {"interaction": "O8", "fn_fp": (-1, 1)}),
        (False, {"delta_keV": 5.0}),
        (True, {"delta_keV": -200.0}),  # the slowest recoils are the hardest
    ],
)
def test_a_step_can_end_just_inside_a_response(mirrored, options):
    content = load("response-starts-with-a-jump", "ws.json").to_dict()
    if mirrored:
        response = content["ddhalo"]["detectors"][0]["response"]
        response["energy_keV"] = [10, 30, 60]
        response["acceptance"] = [row[::-1] for row in response["acceptance"]]
    best = ddhalo.fit(ddhalo.load(content).model(), mass=35, escape=False, **options)
    perfect = 2 * (200 * math.log(4) - 150)
    assert best.q_bkg == pytest.approx(perfect, abs=0.01)


def test_a_variation_is_not_stuck_beside_its_last_anchor():
    model = load("variation-local-maximum", "ws.json").model()
    grid = {"threshold": np.linspace(-3, 3, 61)}
    scanned = ddhalo.scan(model, mass=10, parameters=grid).q_bkg.max()
    assert ddhalo.fit(model, mass=10).q_bkg > scanned - 0.005 > 303.25


def test_a_profile_that_jumps_at_an_anchor_converges():
    best = ddhalo.fit(load("variation-fit-fails", "ws.json").model())
    assert best.converged
    # The first bin has 8 counts over 7, and the others have no excess.
    assert best.q_bkg == pytest.approx(2 * (8 * math.log(8 / 7) - 1), abs=0.005)


@pytest.mark.parametrize(
    "free",
    [
        {"mass": 60, "delta_keV": (-100, 100)},
        {"mass": (20, 300), "delta_keV": -23.64},
        {"mass": (20, 300), "delta_keV": (-100, 100)},
    ],
)
def test_a_line_as_narrow_as_the_resolution_is_found(free):
    model = load("splitting-local-maximum", "a.json", "b.json").model()
    scan = ddhalo.scan(model, mass=60, delta_keV=np.linspace(-25, -22, 61))
    assert ddhalo.fit(model, **free).q_bkg > scan.q_bkg.max() - 0.01 > 86.2


def test_recoils_of_no_energy_may_not_decide_a_rate():
    workspace = load("light-mediator-near-zero-energy", "ws.json")

    def steep(energy_keV, _):
        return energy_keV**-2

    for model, options in (
        (workspace.model(), {"mediator_MeV": 0.001}),
        (workspace.model(factor=steep), {}),
    ):
        for command in (ddhalo.limit, ddhalo.fit):
            with pytest.raises(ddhalo.InputError, match=r"channel 'd'.*no energy"):
                command(model, mass=5, **options)
    assert ddhalo.limit(workspace.model(), mass=5, mediator_MeV=1).sigma_p_cm2 < 1e-30


def test_a_limit_does_not_depend_on_where_an_exposure_is_written():
    plain, moved = ([spec("a"), spec("b", target="Xe")] for _ in range(2))
    detector = moved[1]["ddhalo"]["detectors"][0]
    detector["exposure_kg_day"] /= 1e6
    detector["modifiers"] = [modifier("normfactor", "exposure")]
    held = {"name": "exposure", "inits": [1e6], "fixed": True}
    moved[1]["measurements"][0]["config"]["parameters"] = [held]
    limits = [
        ddhalo.limit(ddhalo.load(*own).model(), mass=[4, 20]).sigma_p_cm2
        for own in (plain, moved)
    ]
    assert limits[1] == pytest.approx(limits[0], rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("own", "settings"),
    [
        (modifier("normfactor", "k"), {"bounds": [[2, 5]]}),
        (modifier("normfactor", "k"), {"inits": [12], "fixed": True}),
        (modifier("shapefactor", "k"), {"bounds": [[2, 3]] * 2}),
        (normsys("k"), {"bounds": [[1, 2]]}),
    ],
)
def test_an_export_starts_where_our_fit_does(own, settings):
    content = spec(
        background=(3, 3),
        data=(60, 10),
        modifiers=[own],
        parameters=[{"name": "k", **settings}],
    )
    model = ddhalo.load(content).model()
    workspace = pyhf.Workspace(ddhalo.export(model, mass=10))
    pdf = workspace.model()
    least = pyhf.infer.mle.fit(workspace.data(pdf), pdf, return_fitted_val=True)[1]
    ours = ddhalo.fit(model, mass=10, escape=False).twice_nll
    assert least == pytest.approx(ours, abs=0.02)


def test_streams_claim_no_least_cross_section_of_zero():
    best = ddhalo.fit(ddhalo.load("dama-libra").model(), mass=10)
    assert best.sigma_p_min_cm2 != 0
    assert ddhalo.load_result(best.to_dict()) == best


def test_a_limit_is_the_outermost_of_the_allowed_values():
    """At its last anchor the response is all but blind, so far more signal fits."""

    def response(efficiency):
        return {"type": "gaussian", "sigma_keV": 0.4, "efficiency": efficiency}

    faint = response({"energy_keV": [1, 9, 10, 30], "value": [0, 0, 1e-3, 1e-3]})
    moving = {"name": "t", "at": [2], "responses": [faint]}
    content = spec(
        background=(20, 20), data=(32, 31), variations=[moving], response=response(1)
    )
    content["ddhalo"]["version"] = 2
    model = ddhalo.load(content).model()
    unit = [
        ddhalo.predict(model, mass=15, sigma_p=1.0e-40, parameters={"t": t}).signal[
            "ge"
        ]
        for t in (0, 2)
    ]
    t = 2 - np.append(0, np.geomspace(1e-7, 2, 1500))[:, None, None]
    sigma = np.geomspace(1e-44, 1e-35, 3000)
    mean = 20 + sigma[:, None] / 1e-40 * (unit[0] + t / 2 * (unit[1] - unit[0]))
    nll = (2 * (mean - [32, 31] * np.log(mean)).sum(axis=2) + t[:, 0] ** 2).min(axis=0)
    allowed = nll < nll.min() + 2.7055
    assert np.count_nonzero(np.diff(allowed)) == 4
    with pytest.warns(ddhalo.DDHaloWarning, match="in pieces"):
        limit = ddhalo.limit(model, mass=15)
    ends = limit.sigma_p_lower_cm2[0], limit.sigma_p_cm2[0]
    assert ends == pytest.approx(sigma[allowed][[0, -1]], rel=0.01, abs=0)


@pytest.mark.parametrize("interaction", ["si", "O8"])
def test_toys_whose_ratios_share_their_columns(interaction):
    """A scan holds one ratio at a time, and so builds each one's columns afresh."""
    wider = {"type": "gaussian", "sigma_keV": 0.6, "efficiency": 0.7}
    moving = spec(variations=[{"name": "t", "at": [1], "responses": [wider]}])
    moving["ddhalo"]["version"] = 2
    model = ddhalo.load(moving, spec("si", target="Si", events=[3.0, 4.5, 9.0])).model()
    options = {"mass": 12, "interaction": interaction}
    best = ddhalo.fit(model, fn_fp=(-1, 1), **options)
    toys = ddhalo.toys(model, best, hypothesis="best-fit", n=3, seed=1, workers=1)
    for k, q in enumerate(toys.q_bkg):
        toy = ddhalo.toy_workspace(model, best, hypothesis="best-fit", seed=1, index=k)
        ratios = np.append(np.linspace(-1, 1, 41), toys.best_fits["fn_fp"][k])
        scan = ddhalo.scan(toy.model(), fn_fp=np.unique(ratios), **options)
        assert q == pytest.approx(scan.q_bkg.max(), abs=0.02)
