import numpy as np
import pytest
from builders import spec, with_events, write

import ddhalo
from ddhalo.results import record
from ddhalo.runs import campaign


@pytest.mark.parametrize(
    "line",
    [
        "fit ws.json -o ws.json",
        "fit ws.json -o link.json",
        "scan ws.json --mass 5,9 -o events.csv",
        "build ws.json --patch patch.json -o patch.json",
        "combine ws.json cdms-si -o events.csv",
        "toy ws.json --hypothesis background --index 0 -o ws.json",
        "limit ws.json --mass 9 --halo halo.txt -o halo.txt",
        "merge patch.json -o patch.json",
        "fit ws.json -o kept.json",
    ],
)
def test_an_input_or_a_read_only_file_is_never_overwritten(run, here, line):
    write("ws.json", with_events({"file": "events.csv"}))
    for name, text in {
        "events.csv": "3\n4\n",
        "patch.json": "[]",
        "halo.txt": "",
        "kept.json": "",
    }.items():
        (here / name).write_text(text)
    (here / "link.json").symlink_to("ws.json")
    (here / "kept.json").chmod(0o444)
    before = {path: path.read_bytes() for path in here.iterdir()}
    assert "cannot write there" in run(line, status=2).stderr
    assert {path: path.read_bytes() for path in here.iterdir()} == before


def test_a_second_job_on_one_output_is_turned_away(run, here):
    line = "region cdms-si --mass 6,9 -n 20 --points 0:1 -o region.json"
    with campaign.claimed("region.json"):
        assert "another job" in run(line, status=2).stderr
    run(line)
    assert [path.name for path in here.iterdir()] == ["region.json"]


@pytest.mark.parametrize(
    ("line", "good_writes"), [("fit", 0), ("toys --hypothesis background -n 9", 1)]
)
def test_a_result_is_printed_even_if_saving_it_fails(
    run, monkeypatch, line, good_writes
):
    writes = iter(range(good_writes))

    def write_json(path, _):
        if next(writes, None) is None:
            raise ddhalo.InputError(f"{path}: cannot write there: No space left")

    monkeypatch.setattr(record, "write_json", write_json)
    result = run(line, "cdms-si", "-o", "out.json", status=2)
    assert "q_bkg" in result.stdout
    assert "No space left" in result.stderr


def test_factors_that_agree_at_their_defaults_are_told_apart(here):
    factors = [lambda e, _, a: 1 + a * e / 10, lambda e, _, a: np.exp(-a * e)]
    for factor in factors:
        factor.parameters = {"a": 0.0}
    first, second = (ddhalo.load(spec()).model(factor=factor) for factor in factors)
    assert first.fingerprint != second.fingerprint

    def toys(model):
        best = ddhalo.fit(model, mass=20, parameters={"a": 1})
        return ddhalo.toys(
            model, best, hypothesis="background", n=5, seed=1, output="t.json"
        )

    stored = toys(first).to_dict()
    with pytest.raises(ddhalo.InputError, match="different model"):
        toys(second)
    # Release 0.1.0 wrote a hash that begins like ours.
    write(
        "t.json",
        stored
        | {"ddhalo_version": "0.1.0", "fingerprint": first.fingerprint[:32] + "0" * 32},
    )
    assert toys(first).fingerprint == first.fingerprint
