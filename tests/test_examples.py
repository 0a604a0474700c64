"""The examples, and the code in the README and the docs, run as they stand."""

import json
import math
import re
import runpy
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pytest
from builders import ROOT

import ddhalo

EXAMPLES = ROOT / "examples"
PAGES = [
    "README.md",
    "docs/tutorial.md",
    "docs/gallery.md",
    "docs/your-experiment.md",
    "docs/templates.md",
    "docs/p-values.md",
    "docs/limits.md",
    "docs/interactions.md",
    "docs/electrons.md",
    "docs/modulation.md",
    "docs/clusters.md",
    "docs/questions.md",
    "docs/sharing.md",
]


@pytest.fixture
def script(here, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        return runpy.run_path(EXAMPLES / name, run_name="__main__")

    return run


def alike(shown, printed):
    """Word by word. Numbers may differ a little, as they do between CPUs."""
    words = [re.findall(r"[^\s,()]+", line) for line in (shown, printed)]
    if len(words[0]) != len(words[1]):
        return False
    for a, b in zip(*words, strict=True):
        try:
            decimals = 0 if "e" in a else len(a.partition(".")[2])
            noise = {1: 0.02, 2: 0.02, 3: 0.003}.get(decimals, 0)
            if a != b and not math.isclose(
                float(a), float(b), rel_tol=0.03, abs_tol=noise
            ):
                return False
        except ValueError:
            return False
    return True


def assert_is_shown(shown, printed):
    """Lines of dots stand for any that are left out."""
    lines = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "...") and not re.search(r"\(gap |True  ", line):
            assert any(alike(line, own) for own in lines), f"{line} not in\n{printed}"


@pytest.mark.parametrize("page", PAGES)
def test_the_code_of_a_page(page, run, script, capsys):
    text, names, ran = (ROOT / page).read_text("utf-8"), {}, 0
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            capsys.readouterr()
            exec(code, names)
            plt.close("all")
            ran += 1
        if language == "text":  # what the code before it has printed
            assert_is_shown(code, capsys.readouterr().out)
        for session in code.split("$ ddhalo ")[1:] if language == "console" else ():
            line, shown = session.split("\n", 1)
            assert_is_shown(shown, run("", *shlex.split(line)).stdout)
            ran += 1
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            program, *words = shlex.split(line.split("&&")[-1], comments=True)
            if program == "python":
                script(words[0].removeprefix("examples/"), *words[1:])
            elif program == "ddhalo" and words[0] != "reproduce":  # it has its own test
                run("", *words)
                ran += 1
    assert ran


def test_the_notebook(monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    names = {}
    for cell in json.loads((EXAMPLES / "analysis.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["toys"].n_toys == 200
    assert "<table" in names["best"]._repr_html_()
    assert names["ax"].get_legend() is not None


def test_a_root_file_and_a_pyhf_workspace(script, capsys):
    script("demo_inputs.py", ".")
    best = script("own_experiment.py", "run.root", "background.json")["best"]
    assert best.converged
    assert set(best.experiments) == {"background", "cdms-si"}
    assert "p-value" in capsys.readouterr().out


def test_a_power_of_the_momentum(script, best):
    model = script("own_interaction.py")["model"]
    assert ddhalo.fit(model).q_bkg == pytest.approx(best.q_bkg, abs=1e-3)


def test_an_operator_can_explain_lzs_event(script, capsys, tmp_path):
    script(
        "lz_event.py", tmp_path / "lz.png", "--toys", 2, "--interactions", "si", "O6"
    )
    plain, o6 = (row.split() for row in capsys.readouterr().out.splitlines()[1:])
    assert float(plain[3]) < 0.9 < float(o6[3])


def test_xenon_rules_dama_out(script, capsys, tmp_path):
    script("dama.py", tmp_path / "dama.png", "--toys", 1, "--masses", 3)
    salts, *_, xenon = (row.split() for row in capsys.readouterr().out.splitlines()[1:])
    assert float(salts[-2]) < 25 < float(xenon[-2])


def test_pico_60_removes_most_of_the_excess(script, capsys):
    script("what_is_left.py", "--toys", 2)
    before, after = (row.split() for row in capsys.readouterr().out.splitlines()[1:3])
    assert after[0] == "pico-60"
    assert float(after[3]) < 0.1 * float(before[3])


@pytest.mark.parametrize(
    ("table", "mediator"),
    [("5a_results_si_nr", None), ("5b_results_lightmediator_nr", 0.1)],
)
def test_xenon1t_expects_the_collaborations_counts(reference, table, mediator):
    folder = reference / "xenon1t_s2only"
    build = runpy.run_path(EXAMPLES / "xenon1t.py")
    rows = np.loadtxt(folder / f"{table}.csv", delimiter=",", skiprows=1)
    rows = rows[np.isin(rows[:, 0], [4, 5, 7, 10, 14, 20])]
    assert len(rows) == 6
    halo = ddhalo.StandardHalo(v_earth=232, v_esc=544)
    for mass, limit, low, high, observed, expected, *_ in rows:
        ours = ddhalo.predict(
            build["build"](folder, [low, high]).model(),
            mass=mass,
            sigma_p=limit / (mediator or 1) ** 4,
            mediator_MeV=mediator,
            halo=halo,
        )
        assert ours.observed["xenon1t"] == observed
        assert ours.signal["xenon1t"] == pytest.approx(expected, rel=0.03)


def test_later_experiments_are_built_and_fitted(reference, script):
    script("xenon1t.py", reference / "xenon1t_s2only", "xenon1t.json")
    script("cresst.py", reference / "cresst_iii_2019", "cresst.json")
    best = ddhalo.fit(ddhalo.load("cdms-si", "xenon1t.json", "cresst.json").model())
    assert best.converged
    assert best.experiments["cresst-iii"].observed == 441

    # CRESST's limit is an optimum interval, which a likelihood only comes close to.
    curve = np.loadtxt(
        reference / "cresst_iii_2019/limit_90.csv", delimiter=",", skiprows=1
    )
    mass, published = curve[np.argmin(abs(curve[:, 0] - 0.5))]
    ours = ddhalo.limit(ddhalo.load("cresst.json").model(), mass=mass).sigma_p_cm2[0]
    assert ours / published == pytest.approx(1, abs=0.2)


def test_the_documented_workspace_fits():
    text = (ROOT / "docs/workspaces.md").read_text("utf-8")
    spec = json.loads(re.search(r"^```json\n(.*?)^```", text, re.M | re.S)[1])
    assert ddhalo.fit(ddhalo.load(spec).model()).experiments["si"].observed == 3
