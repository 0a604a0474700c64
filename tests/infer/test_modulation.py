"""Annual modulation, quenching and the three-term resolution."""

import json
import warnings

import numpy as np
import pytest
from builders import ROOT, modulated, normsys, spec, version_2
from scipy.optimize import nnls

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.options import checked_settings

pytestmark = pytest.mark.filterwarnings("ignore:.*no nuclear responses, so no signal")
#: The answers of an independent calculation, on a dense grid of streams.
CASES = json.loads((ROOT / "tests/cases/modulation.json").read_text())
SHIPPED = {"dama": "dama-libra", "anais": "anais-112", "cosine": "cosine-100"}


def source(name):
    if name == "xenon-toy":
        flat = {"type": "tabulated", "energy_keV": [2, 30], "acceptance": [[0.5, 0.5]]}
        return spec(
            "xe",
            background=[2.5],
            data=[2],
            target="Xe",
            exposure_kg_day=1e4,
            response=flat,
        )
    if name == "pico-60":
        return name
    own = ddhalo.load(SHIPPED[name.split("-")[0]])
    return own if name.endswith("own-q") else own.with_quenching(Na=0.3, I=0.09)


def gaussian(**more):
    return {"type": "gaussian", "sigma_keV": 0.4, "efficiency": 0.8, **more}


def q_at_one_point(model, **options):
    core = core_of(model)
    likelihood = Likelihood(core, checked_settings(core, options))
    terms = (
        likelihood.no_signal(core.whole),
        likelihood.free_halo(core.whole, likelihood.corner, escape=True),
    )
    none, best = (term(core.modifiers.nominal).nll for term in terms)
    return none - best


@pytest.mark.parametrize(
    "names", sorted({tuple(c["experiments"]) for c in CASES[5:]}), ids="+".join
)
def test_against_an_independent_calculation(names):
    model = ddhalo.load(*map(source, names)).model()
    for case in (c for c in CASES if tuple(c["experiments"]) == names):
        q = q_at_one_point(
            model,
            mass=case["mass_GeV"],
            fn_fp=case["fn_fp"],
            isotropic=case["halo"] == "isotropic",
        )
        assert q == pytest.approx(case["answer"]["q_bkg"], abs=0.08), case


@pytest.mark.parametrize("case", CASES[:5], ids=lambda case: str(case["mass_GeV"]))
def test_the_standard_halo(case):
    dama, answer = ddhalo.load("dama-libra").model(), case["answer"]
    options = {"halo": "baxter", "fn_fp": case["fn_fp"]}
    ours = ddhalo.predict(dama, mass=answer["mass_GeV"], sigma_p=1e-40, **options)
    amplitudes = np.array(answer["Sm_at_1e-40_cm2"])
    assert ours.modulation["dama-libra"].signal == pytest.approx(
        amplitudes, abs=0.003 * abs(amplitudes).max()
    )
    if isinstance(case["mass_GeV"], list):
        best = ddhalo.allowed_region(
            dama, mass=np.geomspace(*case["mass_GeV"], 5), **options
        )
        assert best.q_bkg == pytest.approx(answer["q_bkg"], abs=0.05)
        assert best.best_mass_GeV == pytest.approx(answer["mass_GeV"], rel=0.01)
        assert best.best_sigma_p_cm2 == pytest.approx(
            answer["sigma_p_cm2"], rel=0.02, abs=0
        )


def test_the_modulated_share_is_that_of_wimprates():
    with warnings.catch_warnings(action="ignore"):
        wimprates = pytest.importorskip("wimprates")
        days = 365.25 * np.arange(12) / 12
        rates = [
            wimprates.rate_wimp_std(
                np.array([10.0]), mw=20, sigma_nucleon=1e-45, t=day - 0.5
            )[0]
            for day in days
        ]
    expected = (
        2
        * np.mean(rates * np.cos(2 * np.pi * (days - 152.5) / 365.25))
        / np.mean(rates)
    )
    narrow = {"edges_keV": [9.9, 10.1], "amplitude": [0], "error": [1]}
    content = spec(
        background=[1],
        data=[1],
        target="Xe",
        edges_keV=[9.9, 10.1],
        response=gaussian(sigma_keV=0.05),
        modulation=narrow,
    )
    ours = ddhalo.predict(
        ddhalo.load(version_2(content)).model(), mass=20, sigma_p=1e-45, halo="baxter"
    )
    share = ours.modulation["ge"].signal[0] / (ours.signal["ge"][0] / 100 / 0.2)
    assert share == pytest.approx(expected, rel=0.02)


def test_against_a_search_over_streams_in_three_dimensions():
    pytest.importorskip("scipy", "1.15")  # whose `nnls` copes with such columns
    model, rng = ddhalo.load("dama-libra").model(), np.random.default_rng(1)
    core, speeds = core_of(model), np.linspace(1, 840, 840)
    likelihood = Likelihood(core, checked_settings(core, {"mass": 5}))
    kernel = likelihood.columns(likelihood.corner).signals(speeds)[0] / speeds[:, None]
    days = 365.25 * (np.arange(48) + 0.5) / 48
    angle = 2 * np.pi * (days[:, None] - 80) / 365.25
    lab = np.array([11.1, 250.2, 7.3]) + 29.8 * (
        np.cos(angle) * [0.9941, 0.1088, 0.0042]
        + np.sin(angle) * [-0.0504, 0.4946, -0.8677]
    )
    wave, counts = 2 * np.cos(2 * np.pi * (days - 152.5) / 365.25), core.data.counts
    error = np.where(core.counting, np.sqrt(abs(counts)), 1.0)  # counts are many
    unknown, kept = np.eye(counts.size)[core.counting], np.zeros((0, 3))
    for spread in np.geomspace(60, 2, 12):
        near = np.repeat(kept, 40, axis=0)
        streams = np.vstack(
            [
                kept,
                near + rng.normal(0, spread, near.shape),
                rng.normal(0, 300, (600, 3)),
            ]
        )
        streams *= np.minimum(544 / np.linalg.norm(streams, axis=1), 1)[:, None]
        w = np.linalg.norm(streams[:, None] - lab, axis=2)
        signal = np.array([np.interp(w, speeds, row) for row in kernel.T])
        columns = (
            np.where(core.counting, signal.sum(axis=2).T, (signal @ wave).T) / error
        )
        columns /= np.maximum(np.linalg.norm(columns, axis=1), 1e-300)[:, None]
        x, distance = nnls(
            np.vstack([columns, unknown]).T, counts / error, maxiter=20_000
        )
        kept = streams[x[: len(streams)] > 0]
    slow = np.sum(counts[~core.counting] ** 2) - distance**2
    assert slow - 0.05 < q_at_one_point(model, mass=5) < slow + 0.2


def test_the_fitted_signal_holds_streams_of_any_size():
    # At 50 GeV one of them is 1e13 times as dense as the others.
    best = ddhalo.fit(ddhalo.load("dama-libra", "anais-112").model(), mass=50)
    shares = [own.q_bkg for own in best.experiments.values()]
    assert sum(shares) == pytest.approx(best.q_bkg, abs=0.05)


def test_a_narrow_window_between_two_thresholds_is_found():
    # At 230 GeV sodium comes into view 1 km/s before xenon, and gives the same sliver.
    model = ddhalo.load("dama-libra", "lux-2013", "lz-2026").model()
    wide, narrow = (q_at_one_point(model, mass=mass) for mass in (170, 230))
    assert narrow == pytest.approx(wide, abs=0.1)


def test_the_command_line(run, here):
    best = run(
        "fit --mass 10 --json --plot fit.svg", ROOT / "tests/cases/modulated-dama.json"
    )
    assert best["q_bkg"] == pytest.approx(225.785, abs=0.05)
    assert (best["halo_kind"], best["settings"]["v_esc"], best["halo"]["v_km_s"]) == (
        "streams",
        544,
        [],
    )
    assert "amplitude" in (here / "fit.svg").read_text()
    three = "dama-libra anais-112 cosine-100 --quenching Na=0.3 --quenching I=0.09"
    best = run(f"fit {three} --mass 10 --isotropic --json")
    assert best["q_bkg"] == pytest.approx(194.07, abs=0.05)
    assert best["stand_ins"] == ["anais-112", "dama-libra"]
    assert "modulation data" in run("fit dama-libra --steps 9", status=2).stderr
    assert "need modulation" in run("fit cdms-si --isotropic", status=2).stderr


@pytest.mark.parametrize("interaction", ["si", "O8"])
def test_toys_with_nuisances_and_an_unbinned_partner(interaction):
    partner = spec("si", target="Si", events=[3.0, 4.5, 9.0], exposure_kg_day=0.1)
    model = ddhalo.load(modulated(modifiers=[normsys(size=0.05)]), partner).model()
    best = ddhalo.fit(model, mass=15, interaction=interaction)
    grid = ddhalo.scan(
        model,
        mass=15,
        interaction=interaction,
        parameters={"rate": best.nuisances["rate"] + np.array([-0.1, 0, 0.1])},
    )
    assert best.converged
    assert grid.q_bkg.max() == pytest.approx(best.q_bkg, abs=0.03)
    assert sum(e.q_bkg for e in best.experiments.values()) > 0
    run = ddhalo.toys(model, best, hypothesis="best-fit", n=2, seed=1, workers=1)
    toy = ddhalo.toy_workspace(model, best, hypothesis="best-fit", seed=1, index=1)
    again = ddhalo.fit(toy.model(), mass=15, interaction=interaction)
    assert (again.q_bkg, again.q_pg) == pytest.approx(
        (run.q_bkg[1], run.q_pg[1]), abs=0.1
    )


@pytest.mark.parametrize("isotropic", [False, True])
def test_asimov_data_are_fitted_perfectly(isotropic):
    model = ddhalo.load(*map(source, ("dama", "cosine", "xenon-toy"))).model()
    best = ddhalo.fit(model, mass=6, isotropic=isotropic)
    asimov = ddhalo.asimov_workspace(model, best, hypothesis="best-fit").model()
    assert ddhalo.fit(asimov, mass=6, isotropic=isotropic).q_pg < 0.05


def test_a_variation_moves_the_quenching():
    responses = [gaussian(quenching=q) for q in (0.25, 0.35)]
    variations = [{"name": "q", "at": [-1, 1], "responses": responses}]
    fixed = modulated(
        "other", response=gaussian(quenching=0.3), amplitude=(0.7, 0.45, 0.1)
    )
    model = ddhalo.load(
        modulated(response=gaussian(quenching=0.3), variations=variations), fixed
    ).model()
    grid = ddhalo.scan(model, mass=30, parameters={"q": np.linspace(-1, 1, 11)})
    assert ddhalo.fit(model, mass=30).q_bkg > grid.q_bkg.max() - 0.03
    at_end = ddhalo.load(modulated(response=responses[1]), fixed).model()
    assert grid.q_bkg[-1] + 1 == pytest.approx(
        q_at_one_point(at_end, mass=30), abs=0.05
    )


@pytest.mark.parametrize(
    "events",
    [None, np.array([2.5, 3.0, 3.1, 4.4, 5.2, 9.0])],
    ids=["binned", "unbinned"],
)
def test_quenching_only_changes_the_unit_of_energy(events):
    def fitted(unit, response):
        own = None if events is None else (unit * events).tolist()
        content = spec(
            events=own,
            edges_keV=(unit * np.linspace(2, 18, 5)).tolist(),
            response=response,
        )
        return ddhalo.fit(ddhalo.load(version_2(content)).model(), mass=20)

    plain = fitted(1.0, gaussian())
    for quenching in (0.25, {"energy_keV": [3, 5], "value": [0.25, 0.25]}):
        quenched = fitted(
            0.25, gaussian(sigma_keV={"constant": 0.1}, quenching=quenching)
        )
        assert quenched.q_bkg == pytest.approx(plain.q_bkg, abs=1e-3)
        assert quenched.sigma_p_min_cm2 == pytest.approx(
            plain.sigma_p_min_cm2, rel=0.01, abs=0
        )


def test_three_terms_are_their_table():
    energy = np.linspace(0, 30, 600)
    table = {
        "energy_keV": energy.tolist(),
        "value": (0.1 + 0.1 * energy**0.5 + 0.01 * energy).tolist(),
    }
    a, b = (
        ddhalo.predict(
            ddhalo.load(version_2(spec(response=gaussian(sigma_keV=sigma)))).model(),
            mass=20,
            sigma_p=1e-42,
        )
        for sigma in (table, {"constant": 0.1, "sqrt": 0.1, "linear": 0.01})
    )
    assert a.signal["ge"] == pytest.approx(b.signal["ge"], rel=1e-3)


def faulty(**change):
    content = modulated()
    content["ddhalo"]["detectors"][0]["modulation"] |= change
    return content


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        ([faulty(error=[0.1, 0, 0.1])], r"modulation.error\[1\]: must be positive"),
        ([faulty(error=[0.1])], "modulation.error"),
        ([faulty(edges_keV=[1, 4, 8, 18])], "total rate"),
        ([faulty(peak_day=140), modulated("other")], "one day"),
        ([spec(response=gaussian(quenching=0.3))], "needs ddhalo.version to be 2"),
        ([modulated(response=gaussian(quenching=30))], "percent"),
        ([modulated(response=gaussian(sigma_keV={"root": 1}))], "unknown key 'root'"),
        (
            [
                modulated(
                    response=gaussian(
                        quenching={"energy_keV": [1, 2], "value": [1, 0.1]}
                    )
                )
            ],
            "must rise",
        ),
    ],
)
def test_what_is_refused(sources, words):
    with pytest.raises(ddhalo.InputError, match=words):
        ddhalo.load(*sources).model()


def test_a_common_quenching_leaves_no_detector_out_in_silence():
    enriched = ddhalo.load(modulated(target="Ge-76", response=gaussian(quenching=0.2)))
    detector = enriched.with_quenching(Ge=0.25).to_dict()["ddhalo"]["detectors"][0]
    assert detector["response"]["quenching"] == 0.25
    salt = modulated(target="NaI", response=gaussian(quenching=0.2))
    with pytest.raises(ddhalo.InputError, match="per_element"):
        ddhalo.load("dama-libra", salt).with_quenching(Na=0.3)
    with pytest.raises(ddhalo.InputError, match="no response has one for 'Xe'"):
        enriched.with_quenching(Xe=0.3)
