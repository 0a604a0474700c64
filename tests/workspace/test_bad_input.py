"""Bad input ends with status 2 and a message that names the file, field and cause."""

import math

import pytest
from builders import modifier, normsys, spec, write

import ddhalo

DETECTOR = "ddhalo.detectors[0]"


def gaussian(**more):
    return {"type": "gaussian", "sigma_keV": 0.4, **more}


def table(energy, value):
    return {"energy_keV": energy, "value": value}


def twice(key):
    content = spec()
    return content | {key: 2 * content[key]}


FAULTS = [
    (spec(exposure_kg_day=-1), f"{DETECTOR}.exposure_kg_day", "positive"),
    (spec(exposure_kg_day="100"), f"{DETECTOR}.exposure_kg_day", "number"),
    (spec(exposure_kg_day=math.inf), f"{DETECTOR}.exposure_kg_day", "finite"),
    (spec(data=[1, -1, 0, 0]), "observations[0].data[1]", "negative"),
    (spec(data=[1, math.nan, 0, 0]), "observations[0].data[1]", "NaN"),
    (spec(events=[3, math.nan]), "observations[0].events[1]", "NaN"),
    (spec(data=[1, 0, 0]), "observations[0].data", "length 3, not 4"),
    (spec(background=[1, 1, -1, 1]), "samples[0].data[2]", "negative"),
    (spec(edges_keV=[2, 10, 6, 14, 18]), f"{DETECTOR}.edges_keV", "sorted"),
    (spec(edges_keV=[2, 6, 18]), f"{DETECTOR}.edges_keV", "length 3, not 5"),
    (spec(response=gaussian(efficiency=80)), "response.efficiency", "percent"),
    (
        spec(response=gaussian(efficiency=table([2, 18], [20, 80]))),
        "response.efficiency.value",
        "percent",
    ),
    (
        spec(response=gaussian(efficiency=table([2, 9, 18], [0.2, 0.8]))),
        "response.efficiency.value",
        "length",
    ),
    (spec(response=gaussian(sigma_keV=0)), "response.sigma_keV", "positive"),
    (spec(response={"type": "gauss"}), "response.type", "gaussian"),
    (spec(target="Xx"), f"{DETECTOR}.target", "unknown element"),
    (spec(target="Xe131"), f"{DETECTOR}.target", "Xe-131"),
    (spec(target={"Xe-131": 0.5}), f"{DETECTOR}.target", "add up"),
    (spec(exposure_kg_days=1), DETECTOR, "did you mean 'exposure_kg_day'"),
    (spec(channel="Ge"), f"{DETECTOR}.channel", "no 'Ge'"),
    (spec() | {"detectors": []}, "top level", "unknown key 'detectors'"),
    (twice("channels"), "channels", "'ge' is repeated"),
    (twice("observations"), "observations", "'ge' is repeated"),
    (spec(modifiers=[normsys(size=1)]), "modifiers[0].data.lo", "positive"),
    (spec(modifiers=[modifier("lumi")]), "parameters", "lumi needs"),
    (spec(modifiers=[normsys("mass")]), "modifiers[0].name", "dark-matter"),
    (spec() | {"ddhalo": {"version": 4, "new": 1}}, "ddhalo.version", "upgrade"),
    (spec(data=[1e10, 0, 0, 0]), "observations[0].data", "limit"),
    (spec(background=[1] * 10_001), "samples[0].data", "limit"),
]


@pytest.mark.parametrize(
    ("content", "field", "cause"), FAULTS, ids=lambda x: f"{x!s:.30}"
)
def test_a_faulty_workspace(run, content, field, cause):
    result = run("fit --json", write("bad.json", content), status=2)
    assert result.stdout == ""
    assert result.stderr.startswith("Error: bad.json: ")
    assert field in result.stderr
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "line 1"),
        (b'{"version": "1.0.0",\n"channels": [', "line 2"),
        (b"[]", "JSON object"),
        (b'{"version": 1, "version": 2}', "twice"),
        (b"[" * 100_000, "nested"),
        (b"root\0\0\xf3\xdc\xd8", "binary"),
    ],
    ids=lambda x: f"{x!r:.20}",
)
def test_a_file_that_is_no_workspace(run, here, raw, cause):
    (here / "bad.json").write_bytes(raw)
    message = run("fit bad.json", status=2).stderr
    assert "bad.json" in message
    assert cause in message


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else ()
    for key, child in enumerate(node[:2]) if isinstance(node, list) else children:
        yield node, key, (*path, key)
        yield from places(child, (*path, key))


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
@pytest.mark.parametrize(
    "wrong", [None, "x", -1, 0, [], {}, True, [[1]], 1e200], ids=str
)
def test_any_wrong_value_is_refused_or_fitted(wrong):
    content = spec(
        events=[2.5, 3, 11],
        modifiers=[normsys()],
        parameters=[{"name": "rate", "bounds": [[-3, 3]], "inits": [0]}],
        response=gaussian(efficiency=table([1, 20], [0.5, 0.9])),
    )
    for parent, key, path in list(places(content)):
        right, parent[key] = parent[key], wrong
        try:
            fit = ddhalo.fit(ddhalo.load(content).model(), mass=10)
        except ddhalo.InputError:
            pass
        else:
            assert fit.q_bkg >= 0, path
            assert fit.converged, path
        parent[key] = right


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit cdms", "cdms-si, cosine-100"),
        ("fit cdms-si cdms-si", "repeated"),
        ("fit cdms-si --mass -3", "mass: must be positive"),
        ("fit cdms-si --mass nan", "mass: must be finite"),
        ("fit cdms-si --mass 9:3", "rise"),
        ("fit cdms-si --mass 3:9:4", "expected X or LO:HI"),
        ("fit cdms-si --steps 0", "steps"),
        ("fit cdms-si --set rate=1", "no parameter 'rate'"),
        ("fit cdms-si -o nowhere/fit.json", "no such folder"),
        ("fit cdms-si --plot fit.doc", "pdf"),
        ("scan cdms-si", "grid"),
        ("scan cdms-si --mass 1:9:2000 --fn-fp 0:1:2000", "limit"),
        ("toys cdms-si --hypothesis background -n 0", "n: must be"),
        ("toys cdms-si --hypothesis background -n 1000000000", "limit"),
        ("toys cdms-si --hypothesis background --seed -1", "seed"),
        ("limit cdms-si --mass 10 --cl 90", "cl: must be a fraction"),
        ("predict cdms-si --mass 10 --sigma-p -1e-40", "sigma_p"),
        ("predict cdms-si --mass 10 --sigma-p 1e-40 --v0 0", "v0"),
        ("band cdms-si --mass 10 --v -5", "v: must be"),
        ("export cdms-si --mass 3:9 -o out.json", "mass"),
    ],
)
def test_a_faulty_command(run, line, words):
    assert words in run(line, status=2).stderr


def test_events_outside_the_window_are_counted_and_left_out(run):
    write("wide.json", spec(events=[1.9, 2, 5, 18, 30]))
    write("inside.json", spec(events=[2, 5]))
    assert "3 of 5 events lie outside" in run("fit wide.json --mass 10").stderr
    wide, inside = (run(f"fit {n}.json --mass 10 --json") for n in ("wide", "inside"))
    assert wide["q_bkg"] == inside["q_bkg"]
