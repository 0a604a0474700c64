"""Templates, counts and events in several observables, from each kind of source."""

import awkward as ak
import hist
import numpy as np
import pandas as pd
import pytest
import uproot
from builders import ROOT, plane
from light_wimp import write_alea

import ddhalo

EDGES = {"energy": [1, 3, 5, 7], "s1": [0, 1, 2, 3], "s2": [10, 11, 12, 13, 14]}
VALUES = np.arange(36.0).reshape(3, 3, 4) / 1000
ROWS = [[0.5, 11.5], [2.5, 10.5]]


def histogram(names, values=VALUES, *, named=True, edges=EDGES):
    axes = (hist.axis.Variable(edges[n], name=n if named else "") for n in names)
    return hist.Hist(*axes, data=values)


def loaded(templates=None, data=None, events=None, energies=None, **detector):
    content = plane(**detector.pop("plane", {}))
    own = content["ddhalo"]["detectors"][0]
    own |= detector
    if templates is not None:
        own["response"] = {"type": "tabulated", "templates": templates}
        own["response"] |= {"energy_keV": energies} if energies else {}
    if data is not None:
        content["channels"][0]["samples"][0]["data"] = data
    if events is not None:
        content["observations"] = [{"name": "ge", "events": events}]
    return ddhalo.load(content).to_dict()


def response_of(*arguments, **keywords):
    return loaded(*arguments, **keywords)["ddhalo"]["detectors"][0]["response"]


@pytest.fixture
def files(here):
    turned = histogram(["s2", "energy", "s1"], VALUES.transpose(2, 0, 1))
    with uproot.recreate("t.root") as file:
        file["named"], file["plain"] = turned, histogram(EDGES, named=False)
        file["background"] = histogram(["s2", "s1"], VALUES[1].T)
        file.mktree("tree", dict(zip(("S1", "b"), np.transpose(ROWS), strict=True)))
    write_alea("t.h5", VALUES, EDGES.values(), EDGES)
    for i, values in enumerate(VALUES):
        write_alea(
            f"{i}.h5", values.T, [EDGES["s2"], EDGES["s1"]], ["s2", "s1"], "mono"
        )
    np.save("t.npy", VALUES)
    pd.DataFrame(ROWS, columns=["s1", "s2"])[["s2", "s1"]].to_csv("e.csv")
    np.savetxt("e.txt", ROWS)


@pytest.mark.parametrize(
    "source",
    [
        histogram(EDGES),
        histogram(["s1", "s2", "energy"], VALUES.transpose(1, 2, 0)),
        {"file": "t.root", "object": "named"},
        {"file": "t.root", "object": "plain"},
        {"file": "t.h5"},
        {"file": "t.h5", "object": "template"},
        {"file": "t.npy"},
        [{"file": f"{i}.h5"} for i in range(3)],
        VALUES.reshape(3, 12),
    ],
)
def test_templates(files, source):
    response = response_of(source, energies=[2, 4, 6])
    assert (response["energy_keV"], response["templates"]) == (
        [2, 4, 6],
        VALUES.tolist(),
    )


def test_a_histogram_holds_its_outer_templates_out_to_its_edges():
    response = response_of({"object": histogram(EDGES), "unit": "MeV"})
    assert response["energy_keV"] == [1e3, 2e3, 4e3, 6e3, 7e3]
    assert response["templates"] == VALUES[[0, 0, 1, 2, 2]].tolist()


@pytest.mark.parametrize("name", ["dense", "sparse"])
def test_thn_as_root_writes_it(name):
    """Each bin holds its number in C order, over 1024."""
    axes = {"cs2": [100, 150, 250, 350, 500], "cs1": [0, 5, 10], "score": [0, 0.5, 1]}
    response = response_of(
        {"file": str(ROOT / "tests/readers/files/thn.root"), "object": name},
        energies=[2, 4, 6],
        plane={"shape": (4, 2, 2)},
        axes=[{"name": k, "edges": x} for k, x in axes.items()],
    )
    right = np.arange(48).reshape(3, 2, 4, 2).transpose(0, 2, 1, 3) / 1024
    assert response["templates"] == right.tolist()


def test_counts_and_axes(files):
    reference = {"file": "t.root", "object": "background"}
    for source in (reference, VALUES[1], VALUES[1].tolist(), {"file": "1.h5"}):
        assert (
            loaded(data=source)["channels"][0]["samples"][0]["data"]
            == VALUES[1].ravel().tolist()
        )
    axes = loaded(axes=histogram(["s1", "s2"], VALUES[1]))["ddhalo"]["detectors"][0][
        "axes"
    ]
    assert axes == [{"name": name, "edges": EDGES[name]} for name in ("s1", "s2")]


@pytest.mark.parametrize(
    "source",
    [
        {"file": "t.root", "object": "tree", "column": ["S1", "b"]},
        {"file": "t.root", "object": "tree", "column": ["b", "S1"]},
        {"file": "e.csv"},
        {"file": "e.txt"},
        np.array(ROWS),
        pd.DataFrame(ROWS, columns=["s1", "s2"]),
        {"s2": [11.5, 10.5], "s1": [0.5, 2.5]},
        ak.Array([{"s2": y, "s1": x} for x, y in ROWS]),
    ],
)
def test_events(files, source):
    assert loaded(events=source)["observations"][0]["events"] == ROWS


WIDE = [
    {"name": "s1", "edges": [0, 0.1, 0.2, 0.3]},
    {"name": "s2", "edges": [0, 0.1, 0.2, 0.3, 0.4]},
]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {
                "templates": histogram(
                    ["energy", "s2", "s1"], VALUES.swapaxes(1, 2), named=False
                )
            },
            "axes are swapped",
        ),
        ({"data": VALUES[1].T}, "axes are swapped"),
        (
            {"templates": histogram(EDGES, edges=EDGES | {"s1": [0, 1.2, 2, 3]})},
            "axis 's1': edge 1 at 1.2, not edge 1 at 1",
        ),
        ({"templates": VALUES[0], "energies": [1, 2, 3]}, "needs the 3 axes"),
        (
            {"templates": 100 * VALUES, "energies": [1, 2, 3]},
            "above 1; are they in percent",
        ),
        (
            {"templates": 100 * VALUES, "energies": [1, 2, 3], "axes": WIDE},
            "above 1; they look like densities",
        ),
        ({"templates": -VALUES, "energies": [1, 2, 3]}, "must not be negative"),
        ({"templates": np.nan * VALUES, "energies": [1, 2, 3]}, "NaN"),
        ({"templates": VALUES, "energies": [1, 2]}, "one for each of energy_keV"),
        ({"templates": np.broadcast_to(0.0, (10**8, 3, 4))}, "limit of 100,000,000"),
        ({"data": (np.ones((3, 4)), [0, 1], [0, 1])}, "from numpy.histogram2d"),
        ({"events": [[1, 2], [3]]}, r"events\[1\]: needs a number for each of s1, s2"),
        (
            {"axes": [{"name": n, "edges": list(range(1002))} for n in "ab"]},
            "limit of 1,000,000",
        ),
        ({"edges_keV": list(range(13))}, "cannot have edges_keV too"),
    ],
)
def test_a_fault_is_named(keywords, message):
    with pytest.raises(ddhalo.InputError, match=message):
        loaded(**keywords)


def test_densities_are_told_from_counts():
    own = hist.Hist(
        *(hist.axis.Variable(a["edges"]) for a in WIDE), data=np.full((3, 4), 250.0)
    )
    content = loaded(data=own, axes=WIDE)
    with pytest.warns(ddhalo.DDHaloWarning, match="look like densities"):
        ddhalo.load(content).model()
    content = loaded(data={"object": own, "density": True, "scale": 2}, axes=WIDE)
    assert content["channels"][0]["samples"][0]["data"] == pytest.approx([5] * 12)


def test_swapped_events_are_said_to_be():
    with pytest.warns(ddhalo.DDHaloWarning, match="2 of 2 events .* swapped"):
        ddhalo.load(loaded(events=np.fliplr(ROWS))).model()
