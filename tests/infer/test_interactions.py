"""Every question, under interactions other than the spin-independent one."""

import json
import math
import warnings

import numpy as np
import pyhf
import pytest
from builders import ROOT, model, normsys, random_specs, spec

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.options import checked_settings, fixed_point
from ddhalo.physics.interaction import Choice
from ddhalo.physics.nuclei import helm_squared

pytestmark = pytest.mark.filterwarnings("ignore:.*no nuclear responses, so no signal")
FITS = json.loads((ROOT / "tests/cases/operator-fits.json").read_text())
MIXED = ddhalo.Operators({"O1": 1e-4, "O8": (1, 0.3), "O9": -2, "O12": 0.1}, spin=1)


@pytest.fixture(scope="module")
def two():
    salt = spec("nai", target="NaI", data=(9, 3, 2, 1), modifiers=[normsys()])
    return ddhalo.load(spec(events=[2.5, 3.0, 3.1, 4.4, 5.2, 9.0]), salt).model()


@pytest.mark.parametrize("case", FITS, ids=lambda case: case["name"])
def test_against_an_independent_calculation(run, case):
    files = (ROOT / "tests/cases" / name for name in case["workspaces"])
    best = run("fit --json", *case["options"], *files)
    assert best["q_bkg"] == pytest.approx(case["q_bkg"], abs=0.01)


@pytest.mark.parametrize("delta", [0.0, 15.0, -15.0])
@pytest.mark.parametrize("interaction", ["sd", "O5", "O13", MIXED], ids=str)
def test_the_tables_give_the_spectrum_of_a_step(two, interaction, delta):
    core = core_of(two, Choice(interaction))
    fixed = checked_settings(core, {"mass": 30, "fn_fp": -0.6, "delta_keV": delta})
    point, speeds = fixed_point(core, fixed), np.geomspace(30, 3000, 40)
    spectra = [core.spectrum(point, ddhalo.StepHalo([v], [1.0])) for v in speeds]
    for settings in (fixed, fixed.within({"fn_fp": (-1, 1)})):
        rows, totals = Likelihood(core, settings).columns(point).signals(speeds)
        assert rows.min() >= 0
        assert totals == pytest.approx([s.counts.sum() for s in spectra], rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_no_dense_grid_of_steps_beats_the_fit(seed):
    rng = np.random.default_rng(seed)
    parts = [
        spec(target, target=target, data=rng.poisson(rng.uniform(1, 30, 4)).tolist())
        for target in rng.choice(["Ge", "NaI", "Xe", "C3F8"], 2, replace=False).tolist()
    ]
    both = ddhalo.load(*parts).model()
    interaction = ["O3", "O7", "O8", "O14", "O15", MIXED][seed % 6]
    options = {
        "mass": 10 ** rng.uniform(0.7, 2.5),
        "delta_keV": [0, 20, -20, 0][seed % 4],
    }
    best = ddhalo.fit(both, interaction=interaction, escape=False, **options)

    core = core_of(both, Choice(interaction))
    likelihood = Likelihood(core, checked_settings(core, options))
    rows, totals = likelihood.columns(best.parameters).signals(
        np.geomspace(5, 3e4, 1500)
    )
    rows = rows[totals > 0] / totals[totals > 0, None]
    bins, counts = likelihood.rows().arrays()
    background, events = np.tile([2, 1.5, 1, 1], 2)[bins], np.full(len(rows), 0.01)
    for _ in range(20_000):  # expectation maximisation
        events = np.maximum(
            events * (rows @ (counts / (background + events @ rows))), 1e-30
        )
    dense = 2 * (counts @ np.log1p(events @ rows / background) - events.sum())
    assert best.converged
    assert dense - 0.005 < best.q_bkg < dense + 0.5


@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_a_scan_beats_a_floating_ratio(seed):
    both = ddhalo.load(*random_specs(np.random.default_rng(seed))).model()
    options = {"interaction": ["O8", "O3", "O12"][seed]}
    best = ddhalo.fit(both, fn_fp=(-3, 3), **options)
    grid = ddhalo.scan(
        both, mass=np.geomspace(1, 1000, 15), fn_fp=np.linspace(-3, 3, 13), **options
    )
    held = ddhalo.fit(both, mass=best.mass_GeV, fn_fp=best.fn_fp, **options)
    assert grid.q_bkg.max() < best.q_bkg + 0.02
    assert held.q_bkg == pytest.approx(best.q_bkg, abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"interaction": "sd", "fn_fp": math.inf},
        {"interaction": "anapole"},
        {"interaction": MIXED, "mediator_MeV": 30, "delta_keV": 5},
    ],
    ids=["neutrons", "anapole", "sum"],
)
@pytest.mark.filterwarnings("ignore:.*the best mass is at an end")
def test_every_question(two, options, tmp_path):
    best = ddhalo.fit(two, mass=(5, 50), **options)
    best.save(tmp_path / "best.json")
    stored = ddhalo.load_result(tmp_path / "best.json")
    assert stored == best
    at = {"mass": best.mass_GeV, **options}
    results = [
        ddhalo.toys(two, stored, hypothesis="best-fit", n=20, seed=1, workers=2),
        ddhalo.interval(two, stored, "mass"),
        ddhalo.predict(two, stored),
        scan := ddhalo.scan(two, mass=[best.mass_GeV, 50], **options),
        ddhalo.region(two, mass=[8, 20], max_toys=100, seed=1, workers=1, **options),
        limit := ddhalo.limit(two, expected=True, **at),
        ddhalo.allowed_region(two, mass=[10, 20, 40], **options),
        ddhalo.vmin_limit(two, v=[400, 600], **at),
        band := ddhalo.band(two, v=[0.9 * best.v_max_km_s], **at),
        ddhalo.cross_section_bound(two, **at),
        ddhalo.impacts(two, **at),
    ]
    for result in results:
        assert (result.interaction, result.fingerprint) == (
            best.interaction,
            best.fingerprint,
        )
        assert ddhalo.load_result(result.to_dict()) == result
        assert "Interaction: " in repr(result)
    assert best.fingerprint != two.fingerprint
    assert results[0].n_failed == 0
    assert scan.q_bkg[0] == pytest.approx(best.q_bkg, abs=0.01)
    assert band.lower_per_day <= best.halo(band.v_km_s) <= band.upper_per_day
    assert 0 < limit.sigma_p_cm2 < math.inf
    cost = ddhalo.Cost(two, **at)
    assert cost(best.nuisances["rate"]) == pytest.approx(best.twice_nll, abs=0.01)


def test_pyhf_fits_the_export():
    salt = model(target="NaI", data=(30, 20, 9, 12))
    best = ddhalo.fit(salt, mass=20, interaction="O5", escape=False)
    workspace = pyhf.Workspace(ddhalo.export(salt, mass=20, interaction="O5"))
    pdf = workspace.model()
    value = pyhf.infer.mle.fit(workspace.data(pdf), pdf, return_fitted_val=True)[1]
    assert value == pytest.approx(best.twice_nll, abs=0.01)


def test_a_variation_that_only_scales_changes_nothing():
    responses = [
        {"type": "gaussian", "sigma_keV": 0.4, "efficiency": e} for e in (0.6, 1.0)
    ]
    moving = spec(variations=[{"name": "e", "at": [-1, 1], "responses": responses}])
    moving["ddhalo"]["version"] = 2
    fits = [
        ddhalo.fit(m, interaction="O8") for m in (model(), ddhalo.load(moving).model())
    ]
    assert fits[0].q_bkg == pytest.approx(fits[1].q_bkg, abs=0.01)


def test_isotopes_without_a_table_and_blind_targets_are_named():
    with pytest.warns(ddhalo.DDHaloWarning, match=r"Xe-124 \(0.09% of the target\)"):
        ddhalo.fit(model(target="Xe"), mass=20, interaction="O1")
    with warnings.catch_warnings(action="error"):  # those two have no spin
        ddhalo.fit(model(target="Xe"), mass=20, interaction="sd")
    with pytest.warns(ddhalo.DDHaloWarning, match="target of .?ar.? is blind"):
        best = ddhalo.fit(
            ddhalo.load(spec(), spec("ar", target="Ar")).model(), interaction="sd"
        )
    argon = model(target="Ar")
    with pytest.warns(ddhalo.DDHaloWarning, match="blind"):
        assert ddhalo.fit(argon, interaction="sd").q_bkg == 0
    with pytest.warns(ddhalo.DDHaloWarning, match="blind"):
        limit = ddhalo.limit(argon, mass=50, interaction="sd")
    assert limit.sigma_p_cm2 == math.inf
    assert "blind" in limit.warnings[0]
    assert best.experiments["ar"].signal == 0
    assert best.q_bkg == pytest.approx(
        ddhalo.fit(model(), interaction="sd").q_bkg, abs=0.01
    )


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("CaWO4", {"interaction": "O1"}, "W-184 .* 100% of the W"),
        ("CO2", {"interaction": "sd"}, "O-17"),
        ("Ge", {"interaction": "O2"}, "no 'O2'"),
        ("Ge", {"interaction": "anapole", "fn_fp": 0}, "fn_fp: has no meaning"),
        ("Ge", {"interaction": "anapole", "delta_keV": 5}, "elastic"),
        ("Ge", {"fn_fp": math.inf}, "must be finite"),
    ],
)
def test_what_is_refused(target, options, words):
    with pytest.raises(ddhalo.InputError, match=words):
        ddhalo.fit(model(target=target), **options)


def test_a_diverging_dipole_and_nonlocal_estimates_are_refused():
    with pytest.raises(ddhalo.InputError, match="diverges"):
        ddhalo.fit(model(edges_keV=[0.2, 1, 2, 3, 4]), interaction="magnetic-dipole")
    with pytest.raises(ddhalo.InputError, match="use band"):
        ddhalo.halo_estimates(model(), mass=20, interaction="O8")


def test_a_users_own_table(run, here):
    (here / "w.json").write_text(json.dumps(spec(target="W-184")))
    header, w0 = "Z,A,J,b_fm,response,tau,tau_prime,y0\n", 184**2 / (16 * math.pi)
    line = "predict w.json --mass 50 --sigma-p 1e-42 --json --nuclear-responses own.csv"
    (here / "own.csv").write_text(f"{header}74,184,0,0,M,0,0,{w0}\n")
    point_like = run(line, "--interaction", "O1")
    bare = ddhalo.load("w.json").model(factor=lambda e, n: 1 / helm_squared(e, n))
    expected = ddhalo.predict(bare, mass=50, sigma_p=1e-42).signal["ge"]
    assert point_like["signal"]["ge"] == pytest.approx(expected, rel=1e-6)
    for row, words in (
        (f"74,184,0,0,M,0,0,{4 * w0}", "4 times larger"),
        ("74,184,0,0,M,0,0,x", "line 2: y0"),
        ("74,184,0,0,N,0,0,1", "line 2: response"),
    ):
        (here / "own.csv").write_text(header + row)
        assert words in run(line, status=2).stderr


def test_lzs_limits_on_o1_against_an_independent_calculation():
    limit = ddhalo.limit(
        ddhalo.load("lz-2026").model(),
        mass=1000,
        halo="baxter",
        interaction="O1",
        delta_keV=np.arange(0, 351, 50),
    )
    upper = [
        8.68e-47,
        2.46e-46,
        2.05e-45,
        2.11e-44,
        2.14e-43,
        1.48e-42,
        1.02e-41,
        6.88e-40,
    ]
    assert limit.sigma_p_cm2[0] == pytest.approx(upper, rel=0.03, abs=0)
    assert limit.significance[0] == pytest.approx(
        [0, 0, 0.06, 1.14, 1.89, 2.26, 2.45, 2.99], abs=0.03
    )


def test_pico_60s_limit_on_protons(reference):
    curve = np.loadtxt(
        reference / "spin_dependent/pico60_proton.csv", delimiter=",", skiprows=1
    )
    masses = [5, 20, 100, 1000]
    published = np.exp(
        np.interp(np.log(masses), *np.log(curve[curve[:, 0].argsort()]).T)
    )
    ours = ddhalo.limit(
        ddhalo.load("pico-60").model(),
        mass=masses,
        interaction="sd",
        fn_fp=0,
        toys=2000,
        workers=1,
    )
    assert ours.sigma_p_cm2 == pytest.approx(published, rel=0.3, abs=0)


def test_weighted_toys_for_neutrons_alone():
    counting = model(data=(9, 5, 1, 1))
    best = ddhalo.fit(counting, mass=20, interaction="O8", fn_fp=math.inf)
    options = {"hypothesis": "background", "seed": 1, "workers": 1}
    weighted = ddhalo.toys(counting, best, n=400, importance=True, **options)
    plain = ddhalo.toys(counting, best, n=4000, **options)
    assert weighted.n_effective > 20
    assert plain.p_interval[0] < weighted.p_value < plain.p_interval[1]
    with pytest.raises(ddhalo.InputError, match="must be finite"):
        ddhalo.toys(
            counting,
            ddhalo.fit(counting),
            hypothesis="best-fit",
            n=1,
            seed=1,
            at={"fn_fp": math.inf},
        )


def test_a_nucleus_whose_couplings_cancel_is_blind():
    """Carbon at f_n/f_p = −1, where a huge step could otherwise fit the rounding."""
    carbon = spec(target="C-12", events=[2.5, 2.6, 3.0])
    core = core_of(ddhalo.load(carbon).model(), Choice("O8"))
    for ratios in (-1.0, (-1.0, 1.0)):
        likelihood = Likelihood(
            core, checked_settings(core, {"mass": 8, "fn_fp": ratios})
        )
        columns = likelihood.columns(likelihood.corner | {"fn_fp": -1.0})
        assert not columns.signals(np.linspace(100, 900, 9))[0].any()
