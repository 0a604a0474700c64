"""Files that earlier releases wrote open whole."""

import json

import pytest
from builders import ROOT

import ddhalo

STORED = ROOT / "tests/stored"
RESULTS = [p for p in sorted(STORED.glob("release-*/*.json")) if p.stem != "workspace"]


def holds(new, old):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], item) for key, item in old.items())
    return new == old


@pytest.mark.parametrize("path", RESULTS, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_a_result_keeps_all_its_keys(path):
    assert holds(ddhalo.load_result(path).to_dict(), json.loads(path.read_text()))


@pytest.mark.parametrize(("release", "version"), [("0.2.0", 2), ("0.3.0", 3)])
def test_a_stored_workspace_still_owns_its_fit(release, version):
    path = STORED / f"release-{release}/workspace.json"
    workspace, best = ddhalo.load(path), ddhalo.load_result(path.with_stem("fit"))
    assert workspace.to_dict() == json.loads(path.read_text())
    assert workspace.to_dict()["ddhalo"]["version"] == version
    again = ddhalo.fit(
        workspace.model(),
        mass=best.mass_GeV,
        interaction=best.operators or best.interaction,
        migdal="migdal" in best.processes,
    )
    assert again.fingerprint == best.fingerprint
    assert again.q_bkg == pytest.approx(best.q_bkg, abs=0.05)


def test_a_result_lists_the_papers_behind_it():
    lz = ddhalo.load("lz-2026")
    papers = " ".join(
        ddhalo.predict(lz.model(), mass=50, sigma_p=1e-40, interaction="sd").references
    )
    assert lz.references == ("LZ collaboration, arXiv:2609.02823",)
    assert all(number in papers for number in ("1409.5446", "2609.02823", "1308.6288"))
