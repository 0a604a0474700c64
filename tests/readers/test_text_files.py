"""Tables and workspaces, as people and spreadsheets save them."""

import json

import numpy as np
import pytest
from builders import events_from, spec, with_events, write

import ddhalo

EVENTS = [2.5, 3.25, 11.0]


def events_of(here, content, **reference):
    raw = content if isinstance(content, bytes) else content.encode()
    (here / "events.csv").write_bytes(raw)
    return events_from({"file": "events.csv", **reference})


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    [
        "energy,µs\n2.5,1\n3.25,2\n11,3\n",
        "µs,Energy\r\n1,2.5\r\n2,3.25\r\n3,11",
        "µs;ENERGY\r1;2,5\r2;3,25\r3;11\r;\r",
        'sep=,\n"µs","energy"\n"1","2,5"\n"2","3,25"\n"3","11"\n',
        "Run 7, veto on\n\n# a note\n µs \t energy \n1\t2.5\n\n2\t3.25\n3\t1.1E+01\n",
        "# µs  energy\n 1   2.5\n 2   3.25  # noisy\n 3   1.1D1\n",
        "energy\n2,5\n3,25\n11\n",
        "energy,name\n2.5,a\0\n3.25,b\n11,c\n",
    ],
)
def test_a_named_column(here, text, encoding):
    assert events_of(here, text.encode(encoding), column="energy") == EVENTS


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("2.5\n3.25\n11\n", {}),
        ("My events\n% keV\n2.5\n3.25\n\n11\n", {}),
        ("2,5\n3,25\n11\n", {"decimal": ","}),
        ("1 2500\n2 3250\n3 11000\n", {"column": 1, "unit": "eV"}),
        (
            "e,r\n2.5,0\n4,35\n3.25,34\n11,1\n",
            {"column": "e", "select": {"R": [None, 35]}},
        ),
    ],
)
def test_positions_units_and_selections(here, text, reference):
    assert events_of(here, text, **reference) == EVENTS


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("2,5\n3,25\n", 0, "two columns or a number with a decimal comma"),
        ("energy\n2,500\n3,250\n", "energy", "thousands or decimals"),
        ("energy;r\n2,5;1\n3.25;1\n", "energy", "mixed"),
        ("energy,r\n2,5,1\n", "energy", "line 2 has 3 cells"),
        ("energy,r\n2.5,1\n,2\n", "energy", "line 3, column 'energy'"),
        ("energy,r\n2.5,1\n#N/A,2\n", "energy", "#N/A"),
        ("energy,r\nnan,1\n", "energy", "not a finite number"),
        ("n/a,1\n2.5,2\n", 0, "title or a faulty row"),
        ("<2\n2.5\n", 0, "title or a faulty row"),
        ("energy,energy\n2.5,1\n", "energy", "twice"),
        ("e_keV,r\n2.5,1\n", "energy", "The columns are: e_keV, r"),
    ],
)
def test_an_ambiguous_or_faulty_table(here, text, column, cause):
    with pytest.raises(ddhalo.InputError, match=f"events.csv: .*{cause}"):
        events_of(here, text, column=column)


def test_build_freezes_references_relative_to_the_workspace(run, here):
    (here / "a" / "data").mkdir(parents=True)
    (here / "a/data/eff.txt").write_text("eV efficiency\n20000 0.9\n1000 0.5\n")
    (here / "a/data/bins.csv").write_text("n,b\n7,2\n4,1.5\n1,1\n1,1\n")
    response = {"type": "gaussian", "sigma_keV": 0.4}
    content = spec(
        response=response | {"efficiency": {"file": "data\\eff.txt", "unit": "eV"}}
    )
    content["observations"][0]["data"] = {"file": "data/bins.csv", "column": "n"}
    content["channels"][0]["samples"][0]["data"] = {
        "file": "data/bins.csv",
        "column": "b",
    }
    run("build -o frozen.json", write("a/ge.json", content))
    table = {"energy_keV": [1, 20], "value": [0.5, 0.9]}
    frozen = json.loads((here / "frozen.json").read_text())
    assert frozen == spec(response=response | {"efficiency": table})


@pytest.mark.parametrize("column", ["eff", ["E", "eff"], [0, 1]], ids=str)
def test_the_columns_of_a_table(here, column):
    (here / "eff.csv").write_text("E,eff\n1,0.5\n20,0.9\n")
    read, typed = (
        spec(response={"type": "gaussian", "sigma_keV": 0.4, "efficiency": table})
        for table in (
            {"file": "eff.csv", "column": column},
            {"energy_keV": [1, 20], "value": [0.5, 0.9]},
        )
    )
    assert ddhalo.load(read) == ddhalo.load(typed)


def test_a_url_needs_consent(here):
    (here / "local.csv").write_text("2.5\n3.25\n11\n")
    content = with_events({"file": (here / "local.csv").as_uri()})
    with pytest.raises(ddhalo.InputError, match="allow-urls"):
        ddhalo.load(content)
    assert ddhalo.load(content, allow_urls=True) == ddhalo.load(spec(events=EVENTS))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_workspace_saved_on_windows(here, encoding):
    text = json.dumps(spec("gé"), indent=1, ensure_ascii=False).replace("\n", "\r\n")
    (here / "ge.json").write_bytes(text.encode(encoding))
    assert ddhalo.load("ge.json") == ddhalo.load(spec("gé"))


def test_a_halo_from_a_file(run):
    v = np.linspace(0, 800, 801)
    np.savetxt("halo.txt", np.transpose([v, ddhalo.StandardHalo(v0=250)(v)]))
    line = "limit lux-2013 --mass 30 --json"
    own, standard = run(line, "--halo", "halo.txt"), run(line, "--v0", 250)
    assert own["sigma_p_cm2"] == pytest.approx(standard["sigma_p_cm2"], 1e-3, abs=0)
