"""Trees, histograms and graphs, from ROOT files and from Python."""

from pathlib import Path

import awkward as ak
import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot
from builders import events_from, spec, with_events, write

import ddhalo
from ddhalo.readers import references, root
from ddhalo.workspace.resolve import resolve

EDGES = np.linspace(2, 18, 5)


def branch(path, name, column, **more):
    return {"file": str(path), "object": name, "column": column, **more}


def events_of(*args, **more):
    return events_from(branch(*args, **more))


def binned(data, **detector):
    """A workspace whose data and background are both `data`."""
    content = spec(**detector)
    content["observations"][0]["data"] = data
    content["channels"][0]["samples"][0]["data"] = data
    return content


def efficiency_of(source):
    response = {"type": "gaussian", "sigma_keV": 0.4, "efficiency": source}
    detector = ddhalo.load(spec(response=response)).to_dict()["ddhalo"]["detectors"][0]
    return detector["response"]["efficiency"]


@pytest.mark.parametrize("maker", ["mktree", "mkrntuple"])
def test_flat_and_jagged_columns_in_chunks(here, monkeypatch, maker):
    monkeypatch.setattr(root, "CHUNK_ROWS", 2)
    columns = {
        "eV": np.array([2500.0, 5800, 7000, 9000, 11000]),
        "radius": np.array([0, 10, 35, 34, 50]),
        "hits": ak.Array([[3.0, 4.0], [], [5.0], [6.0, 7.0, 8.0], [9.0]]),
        "time": ak.Array([[0.0, 9.0], [], [0.0], [9.0, 0.0, 0.0], [0.0]]),
    }
    with uproot.recreate("run.root") as file:
        getattr(file, maker)("t", columns)
    inner, prompt = {"radius": [0, 35]}, {"time": [None, 1]}
    assert events_of("run.root", "t", "eV", unit="eV", select=inner) == [2.5, 5.8, 9]
    assert events_of("run.root", "t", "hits") == [3, 4, 5, 6, 7, 8, 9]
    assert events_of("run.root", "t", "hits", select=inner | prompt) == [3, 7, 8]
    with pytest.raises(ddhalo.InputError, match="one value per row"):
        events_of("run.root", "t", "eV", select=prompt)
    with pytest.raises(ddhalo.InputError, match="no column 'eV / 1000'"):
        events_of("run.root", "t", "eV / 1000")


@pytest.mark.parametrize("route", ["file", "boost", "hist", "uproot"])
def test_counts_and_edges_from_a_histogram(here, route):
    histogram = bh.Histogram(bh.axis.Regular(4, 2, 18)).fill([1, 3, 3, 7, 17, 30, 40])
    with uproot.recreate("run.root") as file:
        file["run 1/h"] = histogram
    with uproot.open("run.root") as file:
        source = {
            "file": {"file": "run.root", "object": "run 1/h"},
            "boost": histogram,
            "hist": hist.Hist(histogram),
            "uproot": file["run 1/h"],
        }[route]
        with pytest.warns(ddhalo.DDHaloWarning, match="3 entries in the underflow"):
            loaded = ddhalo.load(binned(source, edges_keV=source))
    assert loaded == ddhalo.load(binned([2, 1, 0, 1]))


def test_histograms_with_other_edges_get_a_warning():
    with pytest.warns(ddhalo.DDHaloWarning, match="different bin edges"):
        ddhalo.load(binned(bh.Histogram(bh.axis.Regular(4, 0, 18))))


def test_efficiencies_and_a_response_matrix(here):
    matrix = np.array([[0.5, 0.1, 0, 0], [0, 0.2, 0.3, 0.1]])
    with uproot.recreate("run.root") as file:
        file["h"] = np.array([0.2, 0.6]), np.array([0.0, 10, 20])
        file["g"] = uproot.as_TGraph(
            {"x": np.array([0.02, 0.001]), "y": np.array([0.9, 0.5])}
        )
        file["m"] = matrix, np.array([0.0, 10, 20]), EDGES
    h, g, m = ({"file": "run.root", "object": name} for name in "hgm")
    assert efficiency_of(h) == {
        "energy_keV": [0, 5, 15, 20],
        "value": [0.2, 0.2, 0.6, 0.6],
    }
    assert efficiency_of(g | {"unit": "MeV"}) == {
        "energy_keV": [1, 20],
        "value": [0.5, 0.9],
    }
    read = spec(edges_keV=m, response={"type": "tabulated", "acceptance": m})
    rows = {"energy_keV": [0, 5, 15, 20], "acceptance": matrix.T[:, [0, 0, 1, 1]]}
    assert ddhalo.load(read) == ddhalo.load(
        spec(response={"type": "tabulated", **rows})
    )


def test_spectra_come_out_as_histograms(silicon):
    prediction = ddhalo.predict(silicon, mass=9, sigma_p=2e-41)
    signal, seen = (prediction.histogram("cdms-si", k) for k in ("signal", "observed"))
    assert signal.values() == pytest.approx(prediction.signal["cdms-si"])
    assert seen[bh.loc(8.25)] == 1
    assert seen.sum() == 3


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        (("gone.root", "t", "e"), ["gone.root", "no such file", "run.root"]),
        (("run.root", "tree", "e"), ["no object 'tree'", "t (TTree)", "h (TH1D)"]),
        (("run.root", "t", "E"), ["no column 'E'", "e, r"]),
        (("run.root", "h", "e"), ["'h' (TH1D)", "t (TTree)"]),
        (("run.root", "note", "e"), ["'note' (TObjString)", "t (TTree)"]),
        (("cut.root", "t", "e"), ["cut.root", "truncated"]),
        (("text.root", "t", "e"), ["text.root", "not a ROOT file"]),
    ],
)
def test_a_faulty_reference(run, here, reference, words):
    with uproot.recreate("run.root") as file:
        file.mktree("t", {"e": np.arange(5000.0), "r": np.arange(5000.0)})
        file["h"], file["note"] = (np.ones(4), EDGES), "words"
    (here / "cut.root").write_bytes((here / "run.root").read_bytes()[:-2000])
    (here / "text.root").write_text("2.5\n")
    content = with_events(branch(*reference))
    message = run("fit", write("ge.json", content), status=2).stderr
    assert [
        w for w in ["ge.json", "observations[0].events", *words] if w not in message
    ] == []


@pytest.mark.parametrize(
    ("file", "name", "column"),
    [
        ("uproot-Zmumu.root", "events", "E1"),
        ("uproot-HZZ.root", "events", "Muon_E"),
        ("uproot-empty.root", "tree", "x"),
        ("test_int_float_rntuple_v1-0-0-0.root", "ntuple", "two_floats"),
        ("test_1jag_int_float_rntuple_v1-0-0-0.root", "ntuple", "two_v_floats"),
    ],
)
def test_trees_written_by_root(reference, file, name, column):
    path = reference / "root" / file
    with uproot.open(path) as opened:
        values = ak.ravel(opened[name][column].array()).tolist()
    inside = [x for x in values if 5 <= x < 50]
    assert events_of(path, name, column, select={column: [5, 50]}) == inside


@pytest.mark.filterwarnings(
    "ignore:.*(outside the window|flow bins):ddhalo.DDHaloWarning"
)
def test_shapes_written_by_root(reference):
    def source(file, name):
        path = reference / "root" / file
        return {"file": str(path), "object": name}, uproot.open(path)[name]

    pointer, theirs = source("uproot-issue38c.root", "TEfficiencyName")
    with pytest.warns(ddhalo.DDHaloWarning, match="no trials"):
        table = efficiency_of(pointer)
    passed, total = (
        theirs.member(f"f{k}Histogram").values() for k in ("Passed", "Total")
    )
    assert table["value"][1:-1] == pytest.approx(passed[total > 0] / total[total > 0])

    for file, name in (
        ("uproot-histograms.root", "one"),
        ("uproot-issue66.root", "E_{dep} in keV - final response"),
    ):
        pointer, theirs = source(file, name)
        content = binned(pointer)
        del content["ddhalo"]
        data = ddhalo.load(content).to_dict()["observations"][0]["data"]
        assert data == theirs.values().tolist()

    # These two hold no efficiencies, so they are read without the checks of one.
    pointer, theirs = source("uproot-issue-240.root", "Expected limit 1lbb/Graph1D_y1")
    read = references.read(pointer | {"unit": "GeV"}, "table", Path(), False, "")
    pairs = np.transpose(read[:2]).tolist()
    assert np.all(np.diff(read.x) >= 0)
    assert sorted(pairs) == sorted(np.transpose(theirs.values()).tolist())
    pointer, _ = source("ShapeSys2D.root", "signal")
    read = resolve({"acceptance": pointer}, "", Path(), allow_urls=False)
    assert read == {"energy_keV": [0, 0.5, 1.5, 2], "acceptance": [[10] * 4, [20] * 4]}
