"""Every reader hears a unit, and none hears one where there is none."""

import json
from pathlib import Path

import awkward as ak
import boost_histogram as bh
import h5py
import hist
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from builders import spec
from readers.fields import CURVE, EV, KEV, VALUES, field, from_text, rows

import ddhalo
from ddhalo.readers.headings import energy_units

SPELLINGS = {
    "eV": [
        *[
            "E/eV",
            "energy_ev",
            "EV",
            "ENERGY_EV",
            "recoilEv",
            "energyeV",
            "E_eVnr",
            "E[eV_{nr}]",
            "eV/D",
        ],
        *(
            "E / eV",
            "E (ev)",
            "E in electronvolts",
            "electron_volt",
            "E_{R}#font[42]{eV}",
        ),
        *(r"$E_R\,[\mathrm{eV}]$", "E [e#kern[-0.1]{V}]", "E [eV] (from keV)"),
    ],
    "keV": [
        "E [KEV]",
        "energy_kev",
        "EkeV",
        "keVee",
        "kiloelectron_volt",
        "E (keV_nr)",
    ],
    "MeV": ["edep_mev", "edepMeV", "E [MEV]"],
    "meV": ["E [meV]"],
    None: [
        *("ev_energy", "EVENT_ENERGY", "level", "prev", "every", "evt", "ev.energy"),
        *("E above 100 eV", "E for 10 GeV", "energy per ev"),
    ],
}


@pytest.mark.parametrize("unit", SPELLINGS)
def test_spellings(unit):
    found = {text: energy_units(text) for text in SPELLINGS[unit]}
    assert found == {text: {unit} - {None} for text in SPELLINGS[unit]}


ECSV = (
    "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: E, unit: eV, datatype: float64}\n"
    "# - {name: eff, datatype: float64}\n# meta: !!omap\n# - {a: b}\nE eff"
)


@pytest.mark.parametrize(
    ("top", "separator", "is_named"),
    [
        ("E,eff\neV,", ",", True),
        ("E;eff\n[eV];[-]", ";", True),
        ("E\teff\neV\t1", "\t", True),
        ("E,eff\neV,arb. units", ",", True),
        ("E [eV],eff\n# run 3, all cuts", ",", True),
        ("E,eff\n# eV,", ",", True),
        ("# E eff\n# eV -", " ", True),
        ("E eff\n(eV)", " ", True),
        ("# energies in eV\nE,eff", ",", True),
        ("# units: eV\n# by hand\nE,eff", ",", True),
        ("E [eV] eff", " ", True),
        ("# E (eV)  eff", " ", True),
        (ECSV, " ", True),
        ("# Recoil energy [eV] Signal efficiency", " ", False),
        ("Recoil energy in eV and signal efficiency", " ", False),
        ("# E / eV  eff", " ", False),
        ("# E [eV], eff", " ", False),
        ("# E [eV] eff", ",", False),
        ("# in eV", " ", False),
        ("# column 1: energy (eV)\n# column 2: efficiency", " ", False),
    ],
)
def test_electronvolts_in_text(here, top, separator, is_named):
    text = top + rows(EV, separator=separator)
    for column in [{}, {"column": [0, 1]}] + [{"column": ["E", "eff"]}] * is_named:
        with pytest.raises(ddhalo.InputError, match='says eV; add "unit": "eV"'):
            from_text("efficiency", text, **column)
        assert from_text("efficiency", text, unit="eV", **column) == CURVE


@pytest.mark.parametrize(
    "top",
    [
        "# energy threshold 100 eV\nE,eff",
        "# recoil energy, for a mass in GeV\nE,eff",
        "# energies were in eV once\nE [keV],eff",
        "ev_energy,eff (E > 500 eV)",
        "E,eff (90% CL)",
        "E,eff_CL90%",
        "% E,eff",
    ],
)
def test_words_that_are_no_unit(here, top):
    assert from_text("efficiency", top + rows()) == CURVE


def hdf5(own=(), group=(), records=False):
    with h5py.File("a.h5", "w") as file:
        if records:
            file["t"] = np.rec.fromarrays([EV, VALUES], names="E,eff")
        else:
            file["t/E"], file["t/eff"] = EV, VALUES
            file["t/E"].attrs.update(own)
        file["t"].attrs.update(group)
    return {"file": "a.h5", "object": "t"}


def frame(name="E", **attributes):
    table = pd.DataFrame({name: EV, "eff": VALUES})
    table.attrs = attributes
    return table


def arrow(own=None, whole=None):
    fields = [pa.field("E", pa.float64(), metadata=own), ("eff", pa.float64())]
    return pa.table([EV, VALUES], schema=pa.schema(fields, metadata=whole))


def parquet(table):
    if isinstance(table, pd.DataFrame):
        table.to_parquet("a.parquet")
    else:
        pq.write_table(table, "a.parquet")
    return {"file": "a.parquet"}


def graph(**titles):
    with uproot.recreate("a.root") as file:
        file["g"] = uproot.as_TGraph(pd.DataFrame({"x": EV, "y": VALUES}), **titles)
    return {"file": "a.root", "object": "g"}


def written(name, content):
    Path(name).write_text(json.dumps(content))
    return {"file": name}


def hepdata(units):
    def variable(values, **header):
        return [{"header": header, "values": [{"value": x} for x in values]}]

    return {
        "independent_variables": variable(EV, name="E", units=units),
        "dependent_variables": variable(VALUES, name="eff"),
    }


def npz():
    np.savez("a.npz", E=EV, eff=VALUES, E_unit="eV")
    return {"file": "a.npz", "column": ["E", "eff"]}


SOURCES = {
    "attribute": lambda: hdf5({"Unit": np.bytes_("eV")}),
    "group attribute": lambda: hdf5(group={"energy_units": "eV"}),
    "attribute of records": lambda: hdf5(group={"units": ["eV", ""]}, records=True),
    "parquet field": lambda: parquet(arrow({"unit": "eV"})),
    "parquet schema": lambda: parquet(arrow(whole={"units": '{"E": "eV"}'})),
    "parquet from pandas": lambda: parquet(frame(units={"E": "eV"})),
    "graph": lambda: graph(title="cuts", xAxisLabel="E_{R} #font[42]{[eV]}"),
    "graph object": lambda: {
        "object": uproot.open(graph(xAxisLabel="E/eV")["file"])["g"]
    },
    "hepdata": lambda: written("a.yaml", hepdata("EV")),
    "json": lambda: (
        written("a.json", {"E": EV, "eff": VALUES, "unit": "eV"}) | {"column": "eff"}
    ),
    "npz": npz,
    "frame": lambda: {"object": frame("energy_ev")},
    "frame attrs": lambda: {"object": frame(unit="eV")},
    "series": lambda: {"object": frame("E [eV]").set_index("E [eV]")["eff"]},
    "arrow": lambda: {"object": arrow({"units": "eV"})},
}


@pytest.mark.parametrize("name", SOURCES)
def test_electronvolts_elsewhere(here, name):
    source = SOURCES[name]()
    with pytest.raises(ddhalo.InputError, match=r'says eV; .*"unit": "eV"'):
        field("efficiency", source)
    assert field("efficiency", source | {"unit": "eV"}) == CURVE


class Quantity(np.ndarray):
    """Like astropy's."""

    def __new__(cls, values, unit):
        array = np.asarray(values, float).view(cls)
        array.unit = unit
        return array


class Measure:
    """Like pint's."""

    def __init__(self, values, units):
        self.magnitude, self.units = np.array(values), units


@pytest.mark.parametrize(
    "edges",
    [
        hist.Hist(hist.axis.Variable(EV, label="E [eV]")),
        hist.Hist(hist.axis.Variable(EV, name="energy_eV", label="Energy")),
        bh.Histogram(bh.axis.Variable(EV, metadata="E (eV)")),
        bh.Histogram(bh.axis.Variable(EV, metadata={"unit": "eV"})),
        pd.Series(EV, name="E [eV]"),
        pd.DataFrame({"E [eV]": EV}),
        ak.with_parameter(ak.Array(EV), "units", "eV"),
        Quantity(EV, "eV"),
        Measure(EV, "electron_volt"),
    ],
    ids=lambda thing: type(thing).__name__,
)
def test_electronvolts_on_an_object(edges):
    with pytest.raises(ddhalo.InputError, match=r'says eV; give it as \{"object"'):
        field("edges_keV", edges)
    assert field("edges_keV", {"object": edges, "unit": "eV"}) == KEV


def test_single_numbers_with_units():
    assert field("sigma_keV", Quantity(0.2, "keV")) == 0.2
    assert field("efficiency", Quantity(80, "%")) == 0.8
    assert field("exposure_kg_day", Quantity(5, "d kg")) == 5
    for key, source in (
        ("sigma_keV", Quantity(200, "eV")),
        ("sigma_keV", {"constant": Quantity(200, "eV")}),
        ("edges_keV", [Quantity(x, "eV") for x in EV]),
        ("events", Quantity([1e-16], "J")),
        ("exposure_kg_day", Quantity(5, "t yr")),
    ):
        with pytest.raises(ddhalo.InputError, match=r"eV|t yr"):
            field(key, source)


def test_the_title_of_a_branch(here):
    with uproot.recreate("a.root") as file:
        file.mktree("t", {"E": np.array(EV)})
    branch = uproot.open("a.root")["t"]["E"]
    assert field("events", branch) == EV
    branch.bases[0].members["fTitle"] = "energy [eV]"
    with pytest.raises(ddhalo.InputError, match="says eV"):
        field("events", branch)


def test_percent(here):
    percent = [10, 45, 50]
    for top in ("E,eff [%]", "E,eff\nkeV,%", "E,eff_pct", r"E,90% CL (\%)"):
        assert from_text("efficiency", top + rows(y=percent)) == CURVE
    apart = {"energy_keV": KEV, "value": pd.Series(percent, name="eff [%]")}
    assert field("efficiency", apart) == CURVE
    histogram = hist.Hist(hist.axis.Variable([0, 4]), label="efficiency [%]")
    histogram[:] = [50]
    assert field("efficiency", histogram)["value"] == [0.5] * 3


@pytest.mark.parametrize(
    ("heading", "cause"),
    [
        ("sigma/E", "relative"),
        ("resolution [%]", "relative"),
        ("rel_sigma", "relative"),
        ("sigma_over_E", "relative"),
        (r"\frac{\sigma}{E}", "relative"),
        ("sigma/E\nrun,three", "relative"),
        ("FWHM [keV]", "FWHM"),
        ("HWHM", "says HWHM"),
        ("variance [keV^2]", "says variance"),
        ("sigma/eV", "differ in their units"),
    ],
)
def test_a_resolution_is_a_sigma_in_keV(here, heading, cause):
    text = f"E [keV],{heading}{rows()}"
    with pytest.raises(ddhalo.InputError, match=cause):
        from_text("sigma_keV", text)
    assert from_text("sigma_keV", f"E/keV,sigma/keV{rows()}") == CURVE


@pytest.mark.parametrize(
    "top", ["v [m/s],eta", "v_cm_s,eta", "v/c,eta", "v,eta [s/m]", "v,eta\nm s^-1,"]
)
def test_the_units_of_a_halo(run, here, top):
    speeds = np.linspace(0, 800, 81)
    body = rows(speeds, ddhalo.StandardHalo()(speeds))
    line = "limit cdms-si --mass 10 --halo eta.csv"
    (here / "eta.csv").write_text(top + body)
    assert "another unit; give speeds in km/s" in run(line, status=2).stderr
    (here / "eta.csv").write_text("v_min [km/s],eta [s km^-1]" + body)
    run(line)


@pytest.mark.parametrize("top", ["m [MeV],limit", "m [GeV/c^2],limit [pb]"])
def test_the_units_of_a_reference_curve(run, here, top):
    (here / "curve.csv").write_text(top + rows())
    line = "limit cdms-si --mass 10 --reference curve.csv --plot a.png"
    assert "another unit" in run(line, status=2).stderr


@pytest.mark.parametrize(
    "axis", [hist.axis.IntCategory([2, 6, 9, 12]), hist.axis.StrCategory(list("abcd"))]
)
def test_categories_are_counts_but_no_edges(here, axis):
    histogram = hist.Hist(axis)
    with uproot.recreate("a.root") as file:
        file["h"] = histogram
    for source in (histogram, {"file": "a.root", "object": "h"}):
        for key in ("edges_keV", "efficiency"):
            with pytest.raises(ddhalo.InputError, match="categories"):
                field(key, source)
        content = spec() | {"observations": [{"name": "ge", "data": source}]}
        assert ddhalo.load(content) == ddhalo.load(spec(data=[0] * 4))
