"""Ordinary inputs that are easy to get wrong, each with its right result."""

import json
from pathlib import Path

import numpy as np
import pyhf
import pytest
from builders import ROOT

import ddhalo


def close(value, rel=0.01):
    return pytest.approx(value, rel=rel, abs=0)


def q(value):
    return pytest.approx(value, abs=0.01)


AT_10 = "--mass 10"
NUMBERS = [
    ("bound-of-zero", "sigma-bound ws.json", {"sigma_p_lower_cm2": close(2.84e-43)}),
    ("bound-of-zero", "fit ws.json", {"sigma_p_min_cm2": close(5.4e-43, 0.02)}),
    ("one-sided-systematic", "fit normsys.json --no-escape", {"q_bkg": q(1.51)}),
    (
        "one-sided-systematic",
        "fit normsys.json --background-only",
        {"twice_nll": q(24.68)},
    ),
    (
        "one-sided-systematic",
        "fit histosys.json --no-escape",
        {"q_bkg": pytest.approx(1.6, abs=0.2)},
    ),
    (
        "normfactor-in-units",
        "fit large.json",
        {"q_bkg": q(0), "nuisances": {"flux": close(2e8)}},
    ),
    ("normfactor-in-units", "fit small.json", {"at_limit": []}),
    (
        "normfactor-in-units",
        "interval small.json --parameter rate",
        {"lower": close(0.949e-6, 2e-3), "upper": close(1.047e-6, 2e-3)},
    ),
    (
        "many-counts",
        "band ws.json --v 500 --no-escape",
        {"upper_per_day": [close(2.626e-21, 3e-4)]},
    ),
    ("unknown-background", "fit off.json --set on=0", {"q_bkg": q(19.52)}),
    ("unknown-background", "fit off.json", {"q_bkg": q(0)}),
    (
        "negative-yield-clipped",
        "fit ws.json",
        {"q_bkg": q(3.545), "nuisances": {"r": q(-2)}},
    ),
    ("comment-taken-for-header", "fit ws.json", {"q_bkg": q(14.68)}),
    ("comment-taken-for-header", "fit ws-csv.json", {"q_bkg": q(14.68)}),
    (
        "halo-units-unchecked",
        "limit cdms-si --halo right.txt",
        {"sigma_p_cm2": [close(2.3e-41, 0.03)]},
    ),
    (
        "halo-many-columns",
        "limit cdms-si --halo noisy.txt",
        {"sigma_p_cm2": [close(2.3e-41, 0.03)]},
    ),
    (
        "halo-many-columns",
        "limit cdms-si --halo months.txt --halo-column june",
        {"sigma_p_cm2": [close(2.3e-41, 0.03)]},
    ),
]


@pytest.mark.parametrize(
    ("folder", "line", "expected"), NUMBERS, ids=lambda x: f"{x!s:.30}"
)
def test_a_number(run, fault, folder, line, expected):
    fault(folder)
    result = run(f"{line} {AT_10} --json")
    assert {key: result[key] for key in expected} == expected


MESSAGES = [
    ("isotope-without-dash", "inspect ws.json", 2, "write He-3"),
    ("negative-yield-clipped", f"fit ws.json {AT_10}", 0, "reached zero in si"),
    (
        "halo-units-unchecked",
        f"limit cdms-si {AT_10} --halo eta-in-1-over-c.txt",
        2,
        "near 1",
    ),
    (
        "halo-units-unchecked",
        f"limit cdms-si {AT_10} --halo natural-units.txt",
        2,
        "km/s",
    ),
    ("halo-units-unchecked", f"limit cdms-si {AT_10} --halo swapped.txt", 2, "km/s"),
    (
        "halo-many-columns",
        f"limit cdms-si {AT_10} --halo months.txt",
        2,
        "--halo-column",
    ),
    ("unit-in-header-ignored", "inspect ws.json", 2, 'says eV; add "unit": "eV"'),
    ("pandas-default-header", "inspect ws.json", 0, "line 1 is taken for pandas"),
    (
        "two-curves-merged",
        "inspect ws.json",
        2,
        "eff.dat: line 8: the energies start again",
    ),
    (
        "leftovers-that-pyhf-accepts",
        f"fit ws.json --patch drop.json {AT_10}",
        0,
        "no channel 'check'",
    ),
    (
        "leftovers-that-pyhf-accepts",
        f"fit stale.json {AT_10}",
        0,
        "no modifier 'old_norm'",
    ),
    (
        "patchset",
        "inspect ws.json --patch set.json --patch-name high",
        2,
        "did you mean 'higher'",
    ),
    ("digitised-efficiency", "inspect above1.json", 0, "1.002 is lowered to 1"),
    ("digitised-efficiency", "inspect below0.json", 0, "-0.001 is raised to 0"),
    ("digitised-efficiency", "inspect negx.json", 0, "cut at the energy 0"),
    ("digitised-efficiency", "inspect step.json", 0, "energy 7 is a step"),
    ("hepdata-csv", "inspect blocks.json", 2, '"block" must pick one of the 2'),
    ("binary-formats", "inspect ws-col.json", 2, "they have no names"),
]


@pytest.mark.parametrize(
    ("folder", "line", "status", "words"), MESSAGES, ids=lambda x: f"{x!s:.30}"
)
def test_a_message(run, fault, folder, line, status, words):
    fault(folder)
    assert words in run(line, status=status).stderr


THREE = [8.2, 9.5, 12.3]
CONTENTS = [
    ("one-line-file-gives-no-events", "ws.json", "events", THREE),
    ("one-line-file-gives-no-events", "ws-gz.json", "events", THREE),
    ("binary-formats", "ws.json", "events", THREE),
    ("true-false-select", "ws.json", "events", [8.2]),
    ("root-fixed-array", "three.json", "events", [3.0, 3.1, 3.2]),
    ("root-fixed-array", "four.json", "events", [3.0, 3.1, 3.2]),
    ("root-colon-names", "tree.json", "events", THREE),
    ("root-colon-names", "hist.json", "data", [1, 0]),
    ("hepdata-csv", "edges.json", "edges_keV", [7, 30, 100]),
]


@pytest.mark.parametrize(("folder", "name", "key", "expected"), CONTENTS, ids=str)
def test_what_is_read(fault, folder, name, key, expected):
    fault(folder)
    content = ddhalo.load(name).to_dict()
    found = content["observations"][0] | content["ddhalo"]["detectors"][0]
    assert found[key] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*pandas")
def test_the_header_of_pandas_is_no_point(fault):
    fault("pandas-default-header")
    assert ddhalo.load("ws.json") == ddhalo.load("right.json")


def pyhf_minima(path):
    workspace = pyhf.Workspace(json.loads(Path(path).read_text()))
    model = workspace.model()
    arguments = {"data": workspace.data(model), "pdf": model, "return_fitted_val": True}
    return pyhf.infer.mle.fixed_poi_fit(0, **arguments)[1], pyhf.infer.mle.fit(
        **arguments
    )[1]


@pytest.mark.parametrize(
    ("folder", "source"),
    [
        ("unknown-background", "staterror.json"),
        ("unknown-background", "off.json"),
        ("unknown-background", "off.json --set on=0"),
        ("negative-yield-clipped", "ws.json"),
    ],
)
def test_pyhf_fits_the_export_as_we_fit_the_original(run, fault, folder, source):
    fault(folder)
    run(f"export {source} {AT_10} -o out.json")
    ours = run(f"fit {source} {AT_10} --no-escape --json")
    none, free = pyhf_minima("out.json")
    assert (free, none - free) == (q(ours["twice_nll"]), q(ours["q_bkg"]))


@pytest.mark.parametrize("other", ["b", "c"])
def test_each_file_keeps_its_own_luminosity(run, fault, other):
    fault("lumi-not-prefixed")
    run(f"combine a.json {other}.json --prefix all -o both.json")
    both, *alone = (
        run(f"fit {n}.json --background-only --json") for n in ("both", "a", other)
    )
    sigmas = np.array([0.02, 0.05 if other == "b" else 0.02])
    pulls = (np.array([fit["nuisances"]["lumi"] for fit in alone]) - 1) / sigmas
    assert list(both["nuisances"].values()) == pytest.approx(pulls, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*digest")
def test_a_patch_from_a_patchset(fault):
    fault("patchset")
    patchset = pyhf.PatchSet(json.loads(Path("set.json").read_text()))
    for arguments in (
        {"patches": ["set.json"]},
        {"patches": ["set.json"], "patch_name": "higher"},
        {"patches": [patchset], "patch_name": "higher"},
        {"patches": patchset},
        {"patches": [patchset["higher"]]},
    ):
        content = ddhalo.load("ws.json", **arguments).to_dict()
        assert content["channels"][0]["samples"][0]["data"] == [0.6, 0.22]


def test_a_sliver_is_named_and_can_be_ruled_out():
    files = sorted((ROOT / "tests/cases").glob("sliver-*.json"))
    model = ddhalo.load(*files).model()
    with pytest.warns(
        ddhalo.DDHaloWarning, match="barely see. It needs a cross-section"
    ):
        best = ddhalo.fit(model, fn_fp=(-1, 1))
    assert best.q_bkg == q(7.40)
    assert best.sliver.q_bkg == pytest.approx(2.4, abs=0.4)
    assert ddhalo.load_result(best.to_dict()) == best
    bounded = ddhalo.fit(model, sigma_max=1e-36, mass=best.mass_GeV, fn_fp=best.fn_fp)
    assert bounded.sliver is None
    assert bounded.sigma_p_min_cm2 <= 1e-36
    assert bounded.q_bkg == pytest.approx(7.4 - 2.4, abs=0.1)
