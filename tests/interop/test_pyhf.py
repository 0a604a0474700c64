import copy
import json

import numpy as np
import pyhf
import pytest
from builders import case_files, model, modifier, normsys, spec, write
from iminuit import Minuit
from iminuit.cost import NormalConstraint

import ddhalo

LUMI = {
    "name": "lumi",
    "auxdata": [1],
    "sigmas": [0.1],
    "bounds": [[0.5, 1.5]],
    "inits": [1],
}
SHAPE = {"lo_data": [1.5, 1.4, 1.0, 1.2], "hi_data": [2.8, 1.7, 1.0, 0.7]}
MODIFIERS = {
    "normfactor": modifier("normfactor"),
    "normsys": normsys(),
    "histosys": modifier("histosys", data=SHAPE),
    "shapesys": modifier("shapesys", data=[0.6, 0.4, 0.3, 0.2]),
    "staterror": modifier("staterror", data=[0.6, 0.4, 0.3, 0.2]),
    "lumi": modifier("lumi"),
    "shapefactor": modifier("shapefactor"),
}
EVENTS = [2.2, 2.5, 2.5, 3.1, 3.3, 4.0, 5.2, 6.5, 7.7, 12.0, 16.0]


def with_modifier(kind, **more):
    return spec(
        modifiers=[MODIFIERS[kind]], parameters=[LUMI] * (kind == "lumi"), **more
    )


def pyhf_q_bkg(exported):
    workspace = pyhf.Workspace(json.loads(json.dumps(exported)))
    theirs = workspace.model()
    arguments = {
        "data": workspace.data(theirs),
        "pdf": theirs,
        "return_fitted_val": True,
        "tolerance": 1e-9,  # at its default SLSQP can stop 0.05 short
    }
    return (
        pyhf.infer.mle.fixed_poi_fit(0, **arguments)[1]
        - pyhf.infer.mle.fit(**arguments)[1]
    )


def check_export(ours, **point):
    expected = ddhalo.fit(ours, escape=False, **point).q_bkg
    assert pyhf_q_bkg(ddhalo.export(ours, **point)) == pytest.approx(expected, abs=0.01)


def pyhf_twice_nll(content):
    workspace = pyhf.Workspace({k: v for k, v in content.items() if k != "ddhalo"})
    theirs = workspace.model(poi_name=None)
    return pyhf.infer.mle.fit(workspace.data(theirs), theirs, return_fitted_val=True)[1]


@pytest.mark.parametrize("kind", MODIFIERS)
def test_every_modifier_on_binned_data(kind):
    content = with_modifier(kind)
    ours = ddhalo.load(content).model()
    assert ddhalo.fit_background(ours).twice_nll == pytest.approx(
        pyhf_twice_nll(content), abs=1e-3
    )
    check_export(ours, mass=15)


@pytest.mark.parametrize("kind", MODIFIERS)
def test_every_modifier_on_unbinned_data(kind):
    """Without signal, events differ from their histogram by a constant."""
    unbinned = ddhalo.load(with_modifier(kind, events=EVENTS)).model()
    binned = ddhalo.load(with_modifier(kind, data=[7, 2, 1, 1])).model()
    assert ddhalo.fit_background(unbinned).nuisances == pytest.approx(
        ddhalo.fit_background(binned).nuisances, abs=5e-3
    )
    if kind in ("shapesys", "staterror"):
        assert ddhalo.fit(unbinned).converged
        with pytest.raises(ddhalo.InputError, match=f"cannot carry a {kind}"):
            ddhalo.export(unbinned, mass=15)
    else:
        check_export(unbinned, mass=15)


@pytest.mark.parametrize("events", [None, EVENTS])
@pytest.mark.parametrize(
    "own",
    [
        normsys("efficiency", 0.4),
        modifier(
            "histosys", data={"lo_data": [0.5, 0.9, 1, 1], "hi_data": [1.5, 1.1, 1, 1]}
        ),
    ],
)
def test_modifiers_of_the_signal(own, events):
    content = spec(events=events)
    content["ddhalo"]["detectors"][0]["modifiers"] = [own]
    both = ddhalo.load(
        content, spec("null", data=[1, 1, 1, 1], target="Xe", exposure_kg_day=40)
    ).model()
    assert ddhalo.fit(both, mass=15).nuisances[own["name"]] > 0.02
    check_export(both, mass=15)


def test_a_control_region_and_the_measurements_settings():
    content = spec(modifiers=[modifier("normfactor", "k"), normsys()])
    sample = {"name": "bkg", "data": [20.0], "modifiers": [modifier("normfactor", "k")]}
    content["channels"].append({"name": "control", "samples": [sample]})
    content["observations"].append({"name": "control", "data": [30]})
    content["measurements"][0]["config"]["parameters"] = [
        {"name": "rate", "inits": [0.5], "fixed": True}
    ]
    ours = ddhalo.load(content).model()
    assert ddhalo.fit_background(ours).twice_nll == pytest.approx(
        pyhf_twice_nll(content), abs=1e-3
    )
    assert ddhalo.fit(ours).nuisances["rate"] == 0.5
    check_export(ours, mass=15)


def test_a_bounded_unknown_background():
    check_export(
        model(
            modifiers=[modifier("shapefactor")],
            parameters=[{"name": "shapefactor", "bounds": [[0.5, 2]] * 4}],
        ),
        mass=15,
    )


@pytest.mark.parametrize("steps", [None, 50])
def test_export_of_the_papers_data(paper, steps):
    check_export(paper, mass=6.2, fn_fp=-0.71, steps=steps)


@pytest.mark.parametrize(
    ("name", "mass"),
    [("sparse", 12), ("crowded", 40), ("normsys", 15), ("compound", 60)],
)
def test_export_of_the_cases(name, mass):
    check_export(ddhalo.load(*case_files(name)).model(), mass=mass)


def test_pyhf_fits_and_tests_a_signal_strength(silicon):
    theirs, data = ddhalo.pyhf_model(silicon, mass=8.5, sigma_p=1e-41)
    fitted = pyhf.infer.mle.fit(data, theirs)[theirs.config.poi_index]
    assert fitted == pytest.approx(2.11, rel=0.01)
    upper = ddhalo.limit(silicon, mass=8.5).sigma_p_cm2[0] / 1e-41
    _, (p_value, _) = pyhf.infer.hypotest(upper, data, theirs, return_tail_probs=True)
    assert p_value == pytest.approx(0.05, abs=0.002)


def test_the_cost_works_in_minuit_and_adds_to_others(paper, best):
    cost = ddhalo.Cost(paper)
    minuit = Minuit(cost, **cost.start).migrad()
    assert (cost.errordef, minuit.limits["mass"]) == (1, (1, 1000))
    assert minuit.fval == pytest.approx(best.twice_nll, abs=1e-3)
    joined = Minuit(cost + NormalConstraint("mass", 9.0, 0.01), mass=8).migrad()
    assert joined.fval == pytest.approx(ddhalo.fit(paper, mass=9).twice_nll, abs=1e-3)


def test_minuit_over_all_nuisances_finds_our_fit():
    ours = ddhalo.load(with_modifier("shapesys", events=EVENTS)).model()
    cost = ddhalo.Cost(ours, mass=15)
    assert Minuit(cost, **cost.start).migrad().fval == pytest.approx(
        ddhalo.fit(ours, mass=15).twice_nll, abs=2e-3
    )


def test_attaching_equals_writing_the_entry():
    content = spec()
    entry = dict(content["ddhalo"]["detectors"][0])
    plain = pyhf.Workspace({k: v for k, v in content.items() if k != "ddhalo"})
    assert ddhalo.load(plain).attach(**entry) == ddhalo.load(content)


def test_patches_and_measurements(run):
    content = spec(modifiers=[normsys()])
    fixed = {
        "name": "fixed",
        "config": {
            "poi": "",
            "parameters": [{"name": "rate", "inits": [1], "fixed": True}],
        },
    }
    content["measurements"].append(fixed)
    write(
        "patch.json", [{"op": "add", "path": "/ddhalo", "value": content.pop("ddhalo")}]
    )
    write("plain.json", content)
    line = "fit plain.json --patch patch.json --mass 15"
    assert run(f"{line} --measurement fixed --json")["nuisances"] == {"rate": 1}
    assert "first of the measurements m, fixed" in run(line).stderr
    assert "did you mean 'fixed'" in run(f"{line} --measurement fixd", status=2).stderr
    assert "no channel has a detector" in run("fit plain.json", status=2).stderr
    write("bad.json", [{"op": "remove", "path": "/nothing/here"}])
    assert (
        "bad.json: operation 0"
        in run("fit plain.json --patch bad.json", status=2).stderr
    )


def test_an_old_parameter_of_interest_floats_with_a_warning():
    content = spec(modifiers=[modifier("normfactor", "mu")])
    content["measurements"][0]["config"]["poi"] = "mu"
    with pytest.warns(ddhalo.DDHaloWarning, match="'mu' floats"):
        assert ddhalo.load(content).model().nuisances == ("mu",)


def test_a_workspace_from_xml(here):
    from pyhf import readxml, writexml

    content = with_modifier("staterror")
    entry = content.pop("ddhalo")["detectors"][0]
    content["channels"][0]["samples"][0]["modifiers"].append(
        modifier("normfactor", "mu")
    )
    content["measurements"][0]["config"]["poi"] = "mu"
    (here / "top.xml").write_bytes(
        writexml.writexml(copy.deepcopy(content), here, here, "x")
    )
    converted = readxml.parse(here / "top.xml", here)
    readxml.clear_filecache()
    with pytest.warns(ddhalo.DDHaloWarning, match="floats"):
        a, b = (
            ddhalo.fit(ddhalo.load(c).attach(**entry).model(), mass=15)
            for c in (content, converted)
        )
    assert a.q_bkg == pytest.approx(b.q_bkg, abs=1e-3)


def test_clashing_names_have_a_way_out(run):
    for name in "ab":
        write(f"{name}.json", spec(modifiers=[MODIFIERS["shapesys"]]))
    assert "--prefix" in run("combine a.json b.json -o c.json", status=2).stderr
    assert (
        "--prefix all"
        in run("combine a.json b.json --prefix channels -o c.json", status=2).stderr
    )
    run("combine a.json b.json --prefix all -o c.json")
    both, one = run("fit c.json --mass 15 --json"), run("fit a.json --mass 15 --json")
    assert list(both["experiments"]) == ["a", "b"]
    assert both["q_bkg"] == pytest.approx(2 * one["q_bkg"], abs=0.005)


def test_renaming_changes_names_alone():
    def named(channel, name):
        fixed = {"name": name, "fixed": True}
        return ddhalo.load(spec(channel, modifiers=[normsys(name)], parameters=[fixed]))

    renamed = named("a", "b").rename(channels={"a": "c"}, modifiers={"b": "d"})
    assert renamed == named("c", "d")


@pytest.mark.slow
def test_a_published_atlas_workspace(reference):
    content = json.loads(
        (reference / "pyhf/atlas_sbottom_regionA_bkgonly.json").read_text()
    )
    entry = spec(background=[1] * 3)["ddhalo"]["detectors"][0] | {"channel": "SR_meff"}
    ours = ddhalo.load(content).attach(**entry).model()
    background = ddhalo.fit_background(ours)
    assert background.twice_nll == pytest.approx(pyhf_twice_nll(content), abs=2e-3)
    best = ddhalo.fit(ours, mass=10)
    assert best.converged
    assert best.q_bkg == pytest.approx(background.twice_nll - best.twice_nll, abs=1e-3)
    assert np.isclose(pyhf_q_bkg(ddhalo.export(ours, mass=10)), best.q_bkg, atol=0.02)
