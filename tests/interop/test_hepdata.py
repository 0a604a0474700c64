"""A submission that HEPData's validator accepts, and that our readers read back."""

import warnings

import pytest
import yaml
from builders import ROOT, normsys, spec, write
from hepdata_validator.full_submission_validator import FullSubmissionValidator

import ddhalo
from ddhalo.readers.references import read

AWKWARD = "<b>$x$: &a [1-2"


def is_valid(folder):
    with warnings.catch_warnings(action="ignore"):
        return FullSubmissionValidator().validate(directory=str(folder))


def test_a_limit_reads_back_with_its_workspace(run, here):
    write("ge.json", spec(AWKWARD, modifiers=[normsys()]))
    run("limit ge.json --mass 0.1,10,20 --toys 100 --workers 1 -o limit.json")
    run("predict ge.json --mass 10 --sigma-p 1e-42 -o events.json")
    run("fit cdms-si --mass 9 -o fit.json")
    for _ in range(2):  # it replaces its own
        assert not run("hepdata limit.json events.json fit.json -o record").stderr
    assert is_valid("record")
    limit = ddhalo.load_result("limit.json")
    reference = {"file": "record/limit.yaml", "column": ["mass_GeV", "sigma_p_cm2"]}
    curve = read(reference, "table", here, False, "", "limit")
    assert (curve.x.tolist(), curve.y.tolist()) == (
        [10, 20],
        limit.sigma_p_cm2[1:].tolist(),
    )
    assert ddhalo.load_result("record/limit.result.json") == limit
    assert (
        ddhalo.load("record/ge.workspace.json").model().fingerprint == limit.fingerprint
    )
    assert (here / "record/cdms-si.workspace.json").exists()
    table = yaml.safe_load((here / "record/events.yaml").read_text())
    assert (
        table["independent_variables"][0]["values"][0]["value"]
        == r"&lt;b&gt;\$x\$: &amp;a [1-2"
    )
    run("plot record/limit.yaml --columns mass_GeV,sigma_p_cm2 -o limit.pdf")


@pytest.mark.filterwarnings("ignore:.*is not attached")
def test_every_stored_result_has_a_table(here):
    stored = ROOT / "tests/stored"
    files = [p for p in stored.glob("results-*/*.json") if p.stem != "region"]
    ddhalo.to_hepdata([*files, stored / "runs-0.1.0/region.json"], "record")
    assert is_valid("record")
    assert [path.name for path in here.iterdir()] == ["record"]


def test_a_workspace_that_has_changed_is_not_attached(run, here):
    run("fit", write("ge.json", spec()), "--mass", 9, "-o", "fit.json")
    write("ge.json", spec(data=(1, 1, 1, 1)))
    assert "is not attached" in run("hepdata fit.json -o a").stderr
    assert "cannot share" in run("hepdata fit.json ge.json -o b", status=2).stderr
    assert not (here / "b").exists()


def test_nothing_is_lost(run, here):
    (here / "notes").mkdir()
    (here / "notes/mine.txt").write_text("mine")
    run("fit cdms-si --mass 9 -o fit.json")
    assert "would be lost" in run("hepdata fit.json -o notes", status=2).stderr
    assert "holds the input" in run("hepdata fit.json -o .", status=2).stderr
    unfinished = ROOT / "tests/stored/runs-0.2.0/toys-unfinished.json"
    assert "unfinished" in run("hepdata", unfinished, "-o", "x", status=2).stderr
