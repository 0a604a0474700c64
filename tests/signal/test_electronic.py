"""Electron scattering and the Migdal effect."""

import json
import runpy
import shutil

import numpy as np
import pytest
from builders import ROOT, spec
from random_analyses import analysis

import ddhalo
from ddhalo.detector import lines
from ddhalo.physics.shells import shipped

FOLDER = ROOT / "tests/cases/electrons"
CASES = json.loads((FOLDER / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")


@pytest.fixture
def cases(here):
    shutil.copytree(FOLDER, here, dirs_exist_ok=True)


@pytest.mark.usefixtures("cases")
@pytest.mark.parametrize("case", CASES, ids=lambda c: " ".join(c["fit"]["args"][1:-1]))
def test_the_cases_of_two_independent_calculations(case, run):
    fit, limit, predicted = (
        run(" ".join(case[name]["args"])) for name in ("fit", "limit", "predict")
    )
    assert fit["q_bkg"] == pytest.approx(case["fit"]["q_bkg"], abs=0.03)
    assert limit["sigma_p_cm2"][0] / case["limit"]["sigma_p_cm2"] == pytest.approx(
        1, 0.01
    )
    for name, events in case["predict"]["signal"].items():
        assert predicted["signal"][name] == pytest.approx(events, rel=0.01, abs=1e-4)


def spectrum(model, energies, **options):
    from wimprates_twin import HALO

    found = ddhalo.predict(model, **options, sigma_p=1e-38, halo=HALO).unbinned["xenon"]
    return np.interp(energies, found.energy_keV, found.signal_per_keV)


@pytest.mark.parametrize(
    ("name", "shell"), [("5p", (5, 1)), ("5s", (5, 0)), ("4d", (4, 2)), ("4s", (4, 0))]
)
def test_each_shell_scatters_as_in_wimprates(name, shell, tmp_path):
    """Its 4p has rows at the wrong energies."""
    from wimprates_twin import electron_rate, xenon

    own = next(s for s in shipped("ionisation")["Xe"] if s.name == name)
    rows = [["element", "shell", "binding_keV", "energy_keV", *own.momenta]]
    rows += [
        ["Xe", name, own.binding, e, *x]
        for e, x in zip(own.energies, own.values, strict=True)
    ]
    path = tmp_path / "shell.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in rows))
    energies, model = own.binding + np.array([0.02, 0.06]), xenon(electron_table=path)
    for f_dm, mediator in (("1", None), ("1_q2", 1e-6)):
        ours = spectrum(
            model, energies, mass=0.5, interaction="electron", mediator_MeV=mediator
        )
        assert ours == pytest.approx(electron_rate(energies, 0.5, [shell], f_dm), 0.02)


@pytest.mark.parametrize("n", [4, 5])
def test_migdal_shells_agree_with_wimprates(n):
    from wimprates_twin import migdal_rate, xenon

    ours = spectrum(xenon(migdal_shells=[n]), [0.12], mass=1, migdal=True)
    assert ours == pytest.approx(migdal_rate([0.12], 1, [f"{n}*"]), rel=0.02)


def test_the_ratio_gives_the_cross_section_on_electrons():
    model, mass = ddhalo.load(FOLDER / "events.json").model(), 0.3
    reduced = [mass * m / (mass + m) for m in (0.51099895e-3, 0.938272)]
    sigma_e = 1e-33 * (3 * reduced[0] / reduced[1]) ** 2
    joined = ddhalo.predict(model, mass=mass, sigma_p=1e-33, electron_ratio=3)
    alone = ddhalo.predict(model, mass=mass, sigma_p=sigma_e, interaction="electron")
    assert joined.signal["events"] == pytest.approx(alone.signal["events"], rel=1e-4)


@pytest.mark.usefixtures("cases")
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit crystal.json --interaction electron", "--electron-table"),
        ("fit events.json", "--interaction electron"),
        ("fit cdms-si --interaction electron", "electronic"),
        ("fit cdms-si --migdal", "electronic"),
        ("fit migdal.json --migdal --interaction O8", "speed"),
        ("fit events.json --electron-ratio 1 --interaction sd", "si"),
        (
            "fit crystal.json --interaction electron --electron-table events.json",
            "json",
        ),
    ],
)
def test_what_cannot_be_computed_says_what_to_do(line, words, run):
    assert words in run(line, status=2).stderr


def test_a_short_table_is_a_warning():
    model = ddhalo.load(FOLDER / "xenon.json").model()
    short, enough = (
        " ".join(ddhalo.limit(model, mass=m, interaction="electron").warnings)
        for m in (1, 0.03)
    )
    assert "table" in short
    assert "table" not in enough


def test_results_name_the_cross_section_on_electrons(tmp_path):
    model = ddhalo.load(FOLDER / "xenon.json").model()
    ddhalo.limit(model, mass=[0.1, 1], interaction="electron").save(tmp_path / "l.json")
    found = ddhalo.load_result(tmp_path / "l.json")
    assert "sigma_e" in str(found)
    assert "_e" in found.plot().get_ylabel().replace("{", "")


def test_workers_draw_the_same_toys():
    model = ddhalo.load(FOLDER / "crystal.json").model(
        electron_table=FOLDER / "crystal.csv"
    )
    best = ddhalo.fit(model, mass=0.1, interaction="electron")
    one, two = (
        ddhalo.toys(model, best, hypothesis="best-fit", n=4, seed=1, workers=n).q_bkg
        for n in (1, 2)
    )
    assert one.tolist() == two.tolist()


def test_xenon1t_expects_most_of_the_collaborations_signal(reference):
    """An independent calculation gets 0.81 to 0.86 of it."""
    folder = reference / "xenon1t_s2only"
    rows = np.loadtxt(folder / "5d_results_dmelectron.csv", delimiter=",", skiprows=1)
    halo = ddhalo.StandardHalo(v_earth=232, v_esc=544)
    build = runpy.run_path(ROOT / "examples/xenon1t.py")["build"]
    for mass, limit, low, high, _, expected, *_ in rows[np.isin(rows[:, 0], [0.1, 1])]:
        model = build(folder, [low, high]).model()
        ours = ddhalo.predict(
            model, mass=mass, sigma_p=limit, interaction="electron", halo=halo
        )
        assert 0.8 < ours.signal["xenon1t"][0] / expected < 0.87


def test_the_end_of_a_migdal_table_is_a_warning():
    """Silicon's ends at 20 keV."""
    electronic = {"type": "gaussian", "sigma_keV": 0.2}
    content = spec(background=[1], data=[1], target="Si", edges_keV=[19, 30])
    detector, content["ddhalo"]["version"] = content["ddhalo"]["detectors"][0], 3
    detector["electronic"] = electronic
    del detector["response"]
    found = ddhalo.limit(ddhalo.load(content).model(), mass=100, migdal=True)
    assert "that of the electrons ends" in " ".join(found.warnings)


def test_a_process_that_a_detector_leaves_out_is_a_warning():
    content = spec(target="Xe")
    detector, content["ddhalo"]["version"] = content["ddhalo"]["detectors"][0], 3
    processes = {"electron": detector["response"]}
    detector["electronic"] = {"type": "per_process", "processes": processes}
    model = ddhalo.load(content, FOLDER / "events.json").model()
    found = ddhalo.limit(model, mass=10, migdal=True)
    assert "no migdal signal in ge" in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("seed", "mass"),
    [
        (100283, 0.2247572),
        (100283, 0.2573733),
        pytest.param(100027, 0.06236, marks=pytest.mark.slow),
    ],
)
def test_a_sliver_gains_nothing_from_the_spacing_of_the_lines(seed, mass, monkeypatch):
    """When each line opened at once, their teeth gained 1 to 2."""
    drawn = analysis(seed)
    options = drawn.options | {"mass": mass, "mediator_MeV": 10.0, "escape": False}
    usual = ddhalo.fit(drawn.model(), **options).q_bkg
    monkeypatch.setattr(lines, "FINE", 0.002)
    monkeypatch.setattr(lines.Lines.__init__, "__defaults__", (0.002,))
    assert usual == pytest.approx(ddhalo.fit(drawn.model(), **options).q_bkg, abs=0.2)
