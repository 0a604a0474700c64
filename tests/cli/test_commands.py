"""Commands give what the functions behind them give, and draw it."""

import json

import numpy as np
import pytest
from builders import PAPER, ROOT, model, normsys, spec, write
from matplotlib.figure import Figure
from matplotlib.image import imread

import ddhalo

HALO = ddhalo.StandardHalo(rho=0.4, v0=230)
TRUTH = {"hypothesis": "best-fit", "at": {"mass": 9}, "seed": 2}
CALLS = {
    "fit --mass 5:50 --v-max 500 --steps 50": lambda m: ddhalo.fit(
        m, mass=(5, 50), escape=(500, 42), steps=50
    ),
    "scan --mass 5:20:3 --fn-fp -1:1:2 --no-escape": lambda m: ddhalo.scan(
        m, mass=[5, 10, 20], fn_fp=[-1, 1], escape=False
    ),
    "scan --mass 9 --delta-keV -5,5": lambda m: ddhalo.scan(
        m, mass=9, delta_keV=[-5, 5]
    ),
    "toys --hypothesis best-fit --at mass=9 -n 9 --seed 2": lambda m: ddhalo.toys(
        m, ddhalo.fit(m), n=9, **TRUTH
    ),
    "region --mass 5,20 --fn-fp 0,1 -n 20": lambda m: ddhalo.region(
        m, mass=[5, 20], fn_fp=[0, 1], max_toys=20, seed=0
    ),
    "predict --mass 9 --sigma-p 1e-42 --rho 0.4 --v0 230": lambda m: ddhalo.predict(
        m, mass=9, sigma_p=1e-42, halo=HALO
    ),
    "limit --mass 5:20:3 --cl 0.95 --mediator-MeV 10": lambda m: ddhalo.limit(
        m, mass=[5, 10, 20], cl=0.95, mediator_MeV=10
    ),
    "allowed --mass 3,9,27,81": lambda m: ddhalo.allowed_region(m, mass=[3, 9, 27, 81]),
    "vmin-limit --mass 9 --v 100:700:3": lambda m: ddhalo.vmin_limit(
        m, mass=9, v=[100, 400, 700]
    ),
    "estimates --mass 9 --edges-keV 2,5,9": lambda m: ddhalo.halo_estimates(
        m, mass=9, edges_keV=[2, 5, 9]
    ),
    "band --mass 9 --v 100:700:3 --delta-keV -2": lambda m: ddhalo.band(
        m, mass=9, v=[100, 400, 700], delta_keV=-2
    ),
}
UNDRAWN = {
    "fit --background-only": ddhalo.fit_background,
    "interval --parameter mass": lambda m: ddhalo.interval(m, ddhalo.fit(m), "mass"),
    "sigma-bound --mass 9 --rho 0.4": lambda m: ddhalo.cross_section_bound(
        m, mass=9, rho=0.4
    ),
}


@pytest.fixture
def ge(here):
    events = [2.2, 2.4, 2.9, 3.1, 3.5, 3.6, 4.4, 5.0, 7.5, 13]
    return ddhalo.load(write("ge.json", spec(events=events))).model()


@pytest.mark.parametrize("line", [*CALLS, *UNDRAWN])
def test_a_command_equals_its_function(run, ge, line):
    more = ["--plot", "plot.png"] * (line in CALLS)
    printed = run(f"{line} ge.json --json -o saved.json", *more)
    assert printed == (CALLS | UNDRAWN)[line](ge).to_dict()
    assert printed == ddhalo.load_result("saved.json").to_dict()
    if more:
        pixels = imread("plot.png")[..., :3]
        assert np.ptp(pixels, axis=2).max() > 0.3  # something coloured was drawn


def test_the_first_fit_prints_its_numbers(run):
    text = run("fit", *PAPER).stdout
    for words in ("mass [GeV]", "5.7", "v_max", "5.1", "13.9", "step up to", *PAPER):
        assert words in text


def test_scans_are_indexed_by_mass_and_ratio_in_json(run, ge):
    assert np.shape(run("scan ge.json --mass 5:20:3 --json")["q_bkg"]) == (3, 1)
    assert np.shape(run("scan ge.json --mass 5 --fn-fp 0:1:4 --json")["q_pg"]) == (1, 4)


def test_a_toy_and_an_export_are_written(run, here, ge):
    run("toy ge.json --hypothesis best-fit --at mass=9 --seed 2 --index 4 -o toy.json")
    toy = ddhalo.toy_workspace(ge, ddhalo.fit(ge), index=4, **TRUTH)
    assert ddhalo.load("toy.json") == toy
    assert "no escape term" in run("export ge.json --mass 9 -o plain.json").stderr
    assert json.loads((here / "plain.json").read_text()) == ddhalo.export(ge, mass=9)


def test_shipped_workspaces_name_their_sources(run, here):
    names = [path.stem for path in sorted((ROOT / "workspaces").iterdir())]
    assert list(run("list --json")) == names
    text = run("inspect --plot acceptance.svg", *names).stdout
    assert text.count("\n  source ") == text.count("\n  channel ") > 5
    assert text.count("Stand-in") >= 3
    assert (here / "acceptance.svg").read_text().count("recoil energy [keV]") == 12


def test_plots_hold_the_results_numbers(paper, best):
    scan = ddhalo.scan(paper, mass=[9, 5, 7])
    ax = ddhalo.plot.scan(scan, ax=Figure().add_subplot(), linewidth=3)
    assert ax.lines[0].get_xydata().tolist() == sorted(
        np.transpose([scan.mass_GeV, scan.q_bkg]).tolist()
    )
    assert ax.lines[0].get_linewidth() == 3
    assert "GeV" in ax.get_xlabel()
    x, y = ddhalo.plot.halo(best, ax=Figure().add_subplot()).lines[0].get_data()
    assert np.array_equal(y[:-1], best.halo((x[1:] + x[:-1]) / 2))


def test_names_stay_text_in_plots(here):
    name = r"_$\nonsense{$"
    odd, figure = model(name, modifiers=[normsys(name)]), Figure()
    left, right = figure.subplots(1, 2)
    ddhalo.plot.spectrum(ddhalo.predict(odd, mass=9, sigma_p=1e-42), ax=left)
    scan = ddhalo.scan(odd, mass=9, parameters={name: [-1, 1]})
    ddhalo.plot.scan(scan, ax=right, label=name)
    figure.savefig("plot.png")  # a formula would fail to parse here
    assert "nonsense" in right.get_legend().get_texts()[0].get_text()


@pytest.mark.slow
def test_the_paper_is_reproduced(run, here):
    text = run("reproduce --quick -o paper").stdout
    assert (here / "paper/table.md").read_text("utf-8") == text
    assert len(list((here / "paper").glob("figure-*.png"))) == 9
    assert "| 5.14, 13.91 " in text
