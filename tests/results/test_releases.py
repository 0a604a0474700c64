"""Files that release 0.2.0 wrote open whole."""

import json

import pytest
from builders import ROOT

import ddhalo

STORED = ROOT / "tests/stored/release-0.2.0"


def holds(new, old):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], item) for key, item in old.items())
    return new == old


@pytest.mark.parametrize("kind", ["fit", "impacts", "limit", "prediction", "toys"])
def test_a_result_keeps_all_its_keys(kind):
    path = STORED / f"{kind}.json"
    assert holds(ddhalo.load_result(path).to_dict(), json.loads(path.read_text()))


def test_a_workspace_of_format_2_still_owns_its_fit():
    path, best = STORED / "workspace.json", ddhalo.load_result(STORED / "fit.json")
    workspace = ddhalo.load(path)
    assert workspace.to_dict() == json.loads(path.read_text())
    again = ddhalo.fit(workspace.model(), mass=30, interaction=best.operators)
    assert again.fingerprint == best.fingerprint
    assert again.q_bkg == pytest.approx(best.q_bkg, abs=0.05)


def test_a_result_lists_the_papers_behind_it():
    lz = ddhalo.load("lz-2026")
    papers = " ".join(
        ddhalo.predict(lz.model(), mass=50, sigma_p=1e-40, interaction="sd").references
    )
    assert lz.references == ("LZ collaboration, arXiv:2609.02823",)
    assert all(number in papers for number in ("1409.5446", "2609.02823", "1308.6288"))
