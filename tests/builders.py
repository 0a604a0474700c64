"""Small invented workspaces."""

import json
from pathlib import Path

import numpy as np

import ddhalo

ROOT = Path(__file__).parents[1]
PAPER = ("cdms-si", "supercdms", "lux-2013")
CASES = {
    c["name"]: c for c in json.loads((ROOT / "tests/cases/expected.json").read_text())
}


def case_files(name):
    return [ROOT / "tests/cases" / file for file in CASES[name]["workspaces"]]


def modifier(kind, name=None, data=None):
    return {"name": name or kind, "type": kind, "data": data}


def normsys(name="rate", size=0.3):
    return modifier("normsys", name, {"lo": 1 - size, "hi": 1 + size})


def spec(
    name="ge",
    *,
    background=(2.0, 1.5, 1.0, 1.0),
    data=(7, 4, 1, 1),
    events=None,
    modifiers=(),
    parameters=(),
    **detector,
):
    observed = {"data": list(data)} if events is None else {"events": list(events)}
    sample = {"name": "bkg", "data": list(background), "modifiers": list(modifiers)}
    entry = {
        "channel": name,
        "target": "Ge",
        "exposure_kg_day": 100.0,
        "edges_keV": np.linspace(2, 18, len(background) + 1).tolist(),
        "response": {"type": "gaussian", "sigma_keV": 0.4, "efficiency": 0.8},
    }
    return {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": [sample]}],
        "observations": [{"name": name, **observed}],
        "measurements": [
            {"name": "m", "config": {"poi": "", "parameters": list(parameters)}}
        ],
        "ddhalo": {"version": 1, "detectors": [entry | detector]},
    }


def with_events(reference):
    """A workspace whose events come from a file."""
    return spec() | {"observations": [{"name": "ge", "events": reference}]}


def events_from(reference):
    return ddhalo.load(with_events(reference)).to_dict()["observations"][0]["events"]


def model(*args, **kwargs):
    return ddhalo.load(spec(*args, **kwargs)).model()


def write(path, content):
    Path(path).write_text(json.dumps(content))
    return path


def random_specs(rng):
    """Two or three experiments of mixed kinds, with an excess at low energy in some."""
    specs = []
    targets = rng.choice(
        ["Si", "Ge", "Xe", "Ar", "NaI", "C3F8"], rng.integers(2, 4), replace=False
    )
    for i, target in enumerate(targets.tolist()):
        low = rng.uniform(1, 7)
        edges = np.linspace(low, low + rng.uniform(8, 30), rng.integers(3, 8))
        background = rng.uniform(0.1, 1.5, edges.size - 1)
        events = np.append(
            rng.uniform(low, edges[-1], rng.poisson(background.sum())),
            low
            + rng.exponential(rng.uniform(1, 5), rng.poisson(rng.choice([0, 2, 6]))),
        )
        events, kind = events[events < edges[-1]], int(rng.integers(3)) if i else 0
        specs.append(
            spec(
                f"c{i}",
                background=background.tolist(),
                data=np.histogram(events, edges)[0].tolist(),
                events=events.tolist() if kind == 0 else None,
                modifiers=[modifier("shapefactor", f"free{i}")] * (kind == 2),
                target=target,
                exposure_kg_day=10 ** rng.uniform(1.5, 3),
                edges_keV=edges.tolist(),
                response={"type": "gaussian", "sigma_keV": rng.uniform(0.2, 0.8)},
            )
        )
    return specs
