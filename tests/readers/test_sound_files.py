"""Files and objects as other programs leave them, each with its right values."""

import json
import sys
from pathlib import Path

import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from builders import with_events
from readers.fields import CURVE, KEV, VALUES, field, from_text, rows

import ddhalo


@pytest.mark.parametrize(
    "folder",
    [
        "curves-of-unequal-length",
        "hdf5-links",
        "hdf5-user-block",
        "hepdata-missing-value",
        "nan-in-dropped-rows",
        "parquet-unrecognised",
        "percent-of-a-confidence-level",
        "tabs-and-spaces",
        "tefficiency-bayesian",
    ],
)
def test_a_file_equals_its_clean_twin(fault, folder):
    fault(folder)
    assert ddhalo.load("ws.json") == ddhalo.load("right.json")


@pytest.mark.parametrize(
    "name",
    [
        "after-slash",
        "in-graph-title",
        "in-hdf5-attribute",
        "in-lower-case",
        "in-row-of-units",
        "in-spaced-heading",
    ],
)
def test_a_file_in_electronvolts(fault, name):
    fault(f"ev-{name}")
    with pytest.raises(ddhalo.InputError, match='says eV; add "unit": "eV"'):
        ddhalo.load("ws.json")
    content = json.loads(Path("ws.json").read_text())
    content["ddhalo"]["detectors"][0]["response"]["efficiency"]["unit"] = "eV"
    assert ddhalo.load(content) == ddhalo.load("right.json")


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("relative-resolution", r"res\.csv: .* is relative"),
        ("rntuple-missing-integers", "'veto_ns' holds NaN or no value"),
        ("hdf5-external-link", r"external link .*part\.h5"),
    ],
)
def test_a_refusal(fault, folder, cause):
    fault(folder)
    with pytest.raises(ddhalo.InputError, match=cause):
        ddhalo.load("ws.json")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("efficiency,energy_keV" + rows(VALUES, KEV), []),
        ("efficiency,energy_keV" + rows(VALUES, KEV), "efficiency"),
        (",E,eff\n0,2,.1\n1,6.5,.45\n2,18,.5", "eff"),
        ("E\teff\n2\t.1\n6.5  .45\n18\t\t.5", ["E", "eff"]),
        ("Energy value [keV],dE [keV]" + rows(), []),
        ("2\t\t.1\n6.5\t\t.45\n18\t\t.5", []),
        ("2 .1\t7\n6.5 .45\t7\n18 .5\t7", [0, 1]),
        ("E\tx\teff\n2\t\t.1\n6.5\t\t.45\n18\t\t.5", [0, 2]),
        ("E,eff\n2,.1\n3,-\n6.5,.45\n18,.5", []),
        ("a,,b,\nX,Y,X,Y\n2,.1,1,1\n6.5,.45,2,1\n18,.5,3,1\n,,4,1", [0, 1]),
        (
            '"E\r\n[keV]",eff,note\r\n2,.1,"a\r\n3,4"\r\n6.5,.45,\r\n18,.5,b',
            ["E", "eff"],
        ),
        ('E,eff,note\n2,.1,"\n6.5,.45,"\n18,.5,5" tube', ["E", "eff"]),
        (
            "Recoil energy   Signal efficiency" + rows(separator=" "),
            "Signal efficiency",
        ),
    ],
)
def test_a_curve_in_text(here, text, column):
    assert from_text("efficiency", text, column=column) == CURVE


@pytest.mark.parametrize(
    ("key", "text", "reference", "cause"),
    [
        ("efficiency", "E,eff\n2,.1\n3,\n4,.5", {}, "line 3, column 'eff'"),
        ("efficiency", "E,eff\n2,.1\n3,nan\n4,.5", {}, "line 3, column 'eff'"),
        ("efficiency", "a,energy" + rows(), {}, "order of the columns"),
        ("events", "E,unit\n2500,eV\n3000,eV", {"column": "E"}, "says eV"),
        ("events", "E,unit\nn/a,keV\n3,keV", {"column": "E"}, "line 2"),
        ("events", "E\n2\n-\n4", {"column": "E"}, "line 3"),
        ("events", "E,r\nn/a,n/a\n2,1", {"column": "E"}, "line 2"),
        ("events", "E,r\n2,nan", {"column": "E", "select": {"r": [0, 1]}}, "'r'"),
        ("events", "1 000\t5\n2 000\t6", {"column": 0}, "not a finite number"),
    ],
)
def test_no_row_is_lost_in_silence(here, key, text, reference, cause):
    with pytest.raises(ddhalo.InputError, match=cause):
        from_text(key, text, **reference)


def test_a_first_row_that_looks_like_units_is_kept(here):
    for text in ("E,unit\n1,keV\n3,keV", "tag,E\nc,1\nd,3"):
        assert from_text("events", text, column="E") == [1, 3]


def test_hepdatas_bins_are_named_without_their_unit(here):
    text = "E [keV],E [keV] LOW,E [keV] HIGH,n\n4,2,6.5,1\n12,6.5,18,1"
    assert from_text("edges_keV", text, column=["E LOW", "E HIGH"]) == KEV


COLUMNS = {
    "E": np.array([2, np.nan, 6.5, np.inf, 18, 7]),
    "good": np.array([True, False, True, False, True, False]),
    "wait": np.array([5, 5, np.inf, 5, 5, np.nan]),
}


@pytest.mark.parametrize("kind", ["csv", "npz", "parquet", "root", "frame", "records"])
def test_only_selected_rows_need_numbers(here, kind):
    frame = pd.DataFrame(COLUMNS)
    frame.to_csv("a.csv", index=False)
    frame.to_parquet("a.parquet")
    np.savez("a.npz", **COLUMNS)
    with uproot.recreate("a.root") as file:
        file.mktree("t", COLUMNS)
    source = {
        "root": {"file": "a.root", "object": "t"},
        "frame": {"object": frame},
        "records": {"object": frame.to_records()},
    }.get(kind, {"file": f"a.{kind}"}) | {"column": "E"}
    select = {"wait": [1, None], "good": True}
    assert field("events", source | {"select": select}) == KEV
    with pytest.raises(ddhalo.InputError, match="column 'E'"):
        field("events", source)


@pytest.mark.parametrize("row", range(3))
def test_a_missing_event_as_pandas_writes_it_in_one_column(here, row):
    events = np.insert([2.5, 7], row, np.nan)
    pd.DataFrame({"E": events}).to_csv(here / "events.csv", index=False)
    with pytest.raises(ddhalo.InputError, match=f"line {row + 2}"):
        ddhalo.load(with_events({"file": "events.csv"})).model()


def test_missing_values_in_an_rntuple(here):
    columns = {"E": [2, None, 18], "ok": [True, False, None], "n": [1, 0, 1]}
    with uproot.recreate("a.root") as file:
        file.mkrntuple("t", {name: ak.Array(x) for name, x in columns.items()})
    source = {"file": "a.root", "object": "t", "column": "E"}
    assert field("events", source | {"select": {"n": [1, 2]}}) == [2, 18]
    assert field("events", uproot.open("a.root")["t"]["n"]) == [1, 0, 1]
    for select in ({}, {"ok": True}):
        with pytest.raises(ddhalo.InputError, match="no value"):
            field("events", source | {"select": select})


def test_lists_and_gaps_in_parquet(here, monkeypatch):
    columns = {
        "hits": [[2, 6.5], [], [9], [18]],
        "r": [1, 1, 5, 1],
        "n": [1, None, 1, 1],
    }
    pq.write_table(pa.table(columns), "a.parquet")
    source = {"file": "a.parquet", "column": "hits", "select": {"r": [0, 2]}}
    assert field("events", source) == KEV
    with pytest.raises(ddhalo.InputError, match="row 1, column 'n'"):
        field("events", source | {"column": "n"})
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ddhalo.InputError, match=r"ddhalo\[parquet\]"):
        field("events", source)


def test_hdf5_columns_go_by_their_names(here):
    with h5py.File("a.h5", "w") as file:
        file["t/efficiency"], file["t/energy"] = VALUES, KEV
        file["u/a"], file["u/b"] = VALUES, KEV
        for i in range(12):
            file[f"m/bin{i}"] = [i / 100]
        file["soft"], file["hard"] = h5py.SoftLink("/t"), file["t/energy"]
        file["loop"] = h5py.SoftLink("/loop")
    t, u, m, soft, hard, loop = (
        {"file": "a.h5", "object": name}
        for name in ["t", "u", "m", "soft", "hard", "loop"]
    )
    assert field("efficiency", t) == field("efficiency", soft) == CURVE
    assert field("efficiency", t | {"column": "efficiency"}) == CURVE
    assert field("events", hard) == field("events", t | {"column": "energy"}) == KEV
    assert field("acceptance", m) == [[i / 100] for i in range(12)]
    for source, cause in ((u, "order of the columns a, b"), (loop, "no object")):
        with pytest.raises(ddhalo.InputError, match=cause):
            field("efficiency", source)


def test_a_tefficiency_as_an_object_is_read_as_by_file(fault):
    fault("tefficiency-object-empty-bin")
    for source in (
        {"file": "eff.root", "object": "eff"},
        uproot.open("eff.root")["eff"],
    ):
        with pytest.warns(ddhalo.DDHaloWarning, match="1 bins hold no trials"):
            assert field("efficiency", source)["value"] == [0.6, 0.6, 0.8, 0.9, 0.9]


def test_frames_and_arrays():
    assert field("events", pd.DataFrame({"energy": KEV})) == KEV
    assert field("efficiency", pd.DataFrame({"eff": VALUES, "E": KEV})) == CURVE
    assert field("efficiency", np.transpose([KEV, VALUES])) == CURVE
    assert field("acceptance", pd.DataFrame([VALUES])) == [VALUES]
    with pytest.raises(ddhalo.InputError, match='needs one "column"'):
        field("events", pd.DataFrame({"energy": KEV, "r": KEV}))


def test_a_tree_from_geant4(reference):
    path = reference / "root/uproot-issue-250.root"
    theirs = uproot.open(path)["B4"]["Eabs"].array(entry_stop=1000).tolist()
    source = {"file": str(path), "object": "B4", "column": "Eabs"}
    assert field("events", source) == theirs
