"""Results are immutable, print safely, and open again from what any release stored."""

import csv
import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import uproot
from builders import ROOT, model, normsys, spec

import ddhalo

STORED = ROOT / "tests/stored"
AWKWARD = "=<b>$x_{$\x1b[31m"


def one_of_each(model):
    best, few = ddhalo.fit(model, mass=(5, 50)), {"seed": 1, "workers": 1}
    return [
        best,
        ddhalo.fit_background(model),
        ddhalo.scan(model, mass=[8, 20], fn_fp=[-1, 0, 1]),
        ddhalo.interval(model, best, "mass"),
        ddhalo.toys(model, best, hypothesis="best-fit", n=3, **few),
        ddhalo.region(model, mass=[8, 20], max_toys=20, points=range(1), **few),
        ddhalo.predict(model, best),
        ddhalo.limit(model, mass=[0.1, 20]),
        ddhalo.vmin_limit(model, mass=20, v=[1, 300]),
        ddhalo.allowed_region(model, mass=[3, 10, 30, 1000]),
        ddhalo.halo_estimates(model, mass=20),
        ddhalo.band(model, mass=20, v=[1, 300]),
        ddhalo.cross_section_bound(model, mass=20),
        ddhalo.acceptance(model),
    ]


@pytest.fixture(scope="module")
def awkward():
    return model(AWKWARD, modifiers=[normsys(AWKWARD)])


@pytest.fixture(scope="module")
def results(awkward):
    return one_of_each(awkward)


def test_results_round_trip(results, awkward, here):
    for result in results:
        result.save("result.json")
        content = json.loads(
            (here / "result.json").read_text(), parse_constant=pytest.fail
        )
        assert content["fingerprint"] == awkward.fingerprint
        assert content["ddhalo_version"] == ddhalo.__version__
        for copy in (
            ddhalo.load_result("result.json"),
            pickle.loads(pickle.dumps(result)),
        ):
            assert type(copy) is type(result)
            assert copy == result
            assert repr(copy) == repr(result)


def test_results_cannot_change(results):
    best, _, scan, *_ = results
    with pytest.raises(dataclasses.FrozenInstanceError):
        best.q_bkg = 0
    with pytest.raises(TypeError, match="cannot be changed"):
        best.settings.ranges["mass"] = (1, 2)
    for array in (best.halo.g_per_day, scan.q_bkg, scan.axes["mass"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_names_stay_text_in_terminals_and_notebooks(results):
    assert "&lt;b&gt;$x" in results[0]._repr_html_()
    for result in (*results, ddhalo.load(spec(AWKWARD))):
        assert "\x1b" not in repr(result)
        assert "<b>$x" not in result._repr_html_()


def test_a_scan_as_csv_and_root(results, here):
    scan = results[2]
    scan.save("scan.csv")
    scan.save("scan.root")
    header, *rows = csv.reader((here / "scan.csv").read_text().splitlines())
    assert header[:4] == ["mass_GeV", "fn_fp", "q_bkg", "q_pg"]
    assert header[-2].startswith("'=")
    assert header[-1] == "interaction_si"
    assert list(map(float, rows[5][:3])) == [20, 1, scan.q_bkg[1, 2]]
    with uproot.open("scan.root") as file:
        columns = [branch.array(library="np") for branch in file["scan"].branches]
    assert np.array_equal(np.transpose(columns), np.array(rows, float)[:, :-1])


def test_a_failed_write_keeps_the_old_file(results, here, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    (here / "fit.json").write_text("old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(ddhalo.InputError, match="No space"):
        results[0].save("fit.json")
    assert [path.read_text() for path in here.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "upgrade"),
        ({"q_bkg": "5"}, "q_bkg"),
        ({"kind": 1}, "not a"),
    ],
)
def test_a_faulty_result_is_refused(best, change, cause):
    with pytest.raises(ddhalo.InputError, match=cause):
        ddhalo.load_result(best.to_dict() | change)


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("results-*/*")), ids=lambda p: p.stem
)
def test_stored_results_open_whole(path):
    assert holds(ddhalo.load_result(path).to_dict(), json.loads(path.read_text()))


def holds(now, then):
    """Results may gain keys, and lose or change none."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], then[key]) for key in then)
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_a_stored_workspace_opens_and_still_owns_its_fit():
    path = STORED / "workspace-1.json"
    workspace = ddhalo.load(path)
    best = ddhalo.load_result(STORED / "results-1/fit.json")
    assert workspace.to_dict() == json.loads(path.read_text())
    again = ddhalo.fit(workspace.model(), mass=(5, 50))
    assert again.fingerprint == best.fingerprint
    assert again.q_bkg == pytest.approx(best.q_bkg, abs=0.01)


@pytest.mark.parametrize(
    "path",
    sorted((ROOT / "tests/stored").glob("results-1/*.json")),
    ids=lambda p: p.stem,
)
def test_every_result_saves_its_table_by_the_suffix(path, tmp_path):
    result = ddhalo.load_result(path)
    table = pd.DataFrame(result.table())
    result.save(tmp_path / "x.csv")
    result.save(tmp_path / "x.root")
    saved = pd.read_csv(tmp_path / "x.csv", dtype={"unit": str})
    assert saved.columns[-1].startswith("interaction")
    pd.testing.assert_frame_equal(saved[table.columns], table, atol=0)
    with uproot.open(tmp_path / "x.root") as file:
        tree = file[result.kind.replace("-", "_")]
        for name, column in zip(tree.keys(), table.values.T, strict=True):
            np.testing.assert_equal(tree[name].array().tolist(), column.tolist())


def test_a_table_holds_the_numbers_of_its_result(silicon):
    limit = ddhalo.limit(silicon, mass=[8, 20], fn_fp=[0, 1, 2], expected=True)
    table = pd.DataFrame(limit.table()).set_index(["mass_GeV", "fn_fp"])
    assert table.sigma_p_cm2[20, 0] == limit.sigma_p_cm2[1, 0]
    assert table.expected_median_cm2[8, 2] == limit.expected_cm2[2, 0, 2]


def test_a_run_is_not_saved_as_a_table(run):
    done = run("toys cdms-si --mass 9 --hypothesis background -o toys.csv", status=2)
    assert "merge RUN.json -o toys.csv" in done.stderr


def test_saved_tables_say_what_was_held(tmp_path):
    own = model(target="Xe", modifiers=[normsys("mass_GeV")])
    held = {"interaction": "sd", "fn_fp": np.inf, "parameters": {"mass_GeV": 1}}
    limit = ddhalo.limit(own, mass=[20, 50], **held)
    limit.save(tmp_path / "x.csv")
    limit.save(tmp_path / "x.root")
    saved = pd.read_csv(tmp_path / "x.csv")
    assert saved.fn_fp.tolist() == [np.inf] * 2
    with uproot.open(tmp_path / "x.root") as file:
        about = json.loads(str(file["about"]))
    assert (about["fn_fp"], about["cl"]) == ("inf", 0.9)
    scan = ddhalo.scan(own, mass=[10, 20], parameters={"mass_GeV": [0, 1]}).table()
    assert (set(scan["mass_GeV"]), set(scan["mass_GeV_"])) == ({10, 20}, {0, 1})


@pytest.mark.filterwarnings("ignore:.*q_bkg is infinite")
def test_infinite_statistics_stay_so_in_root_files(tmp_path):
    own = model(background=[0, 0], data=[2, 0])
    ddhalo.scan(own, mass=[20, 30], fn_fp=[0, 1]).save(tmp_path / "scan.root")
    assert np.isinf(uproot.open(tmp_path / "scan.root")["q_bkg"].values()).all()
    best = ddhalo.fit(own, mass=20)
    toys = ddhalo.toys(
        own, best, hypothesis="signal", sigma_p=1e-43, n=30, seed=1, workers=1
    )
    assert np.isinf(toys.q_bkg).any()
    toys.save(tmp_path / "toys.root")
    assert uproot.open(tmp_path / "toys.root")["q_bkg"].values().sum() == 30


def test_a_printed_limit_names_what_is_held(silicon):
    found = ddhalo.limit(silicon, mass=30, mediator_MeV=50, fn_fp=0.5)
    assert "Held: fn_fp = 0.5, mediator_MeV = 50" in repr(found)
    assert "Held" not in repr(ddhalo.limit(silicon, mass=30))
