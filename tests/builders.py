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


def random_histfactory(rng, *, unbinned=False):
    """Three channels with every kind of modifier, shared at random, and an excess."""
    size = int(rng.integers(2, 6))
    parts = []
    for name, target in (("b", "Ge"), ("a", "Si"), ("c", "Xe")):
        samples = []
        for sample in ("x", "y", "z"):
            data = rng.uniform(2, 20, size) * 10 ** rng.uniform(-0.5, 0.5)
            pool = [modifier("normfactor", "k"), modifier("lumi")]
            for shared in ("p", "q", name):
                up, down = rng.uniform(0.75, 1.3, 2)
                shapes = data * rng.uniform(0.9, 1.1, (2, size))
                shifts = {"hi_data": shapes[0].tolist(), "lo_data": shapes[1].tolist()}
                pool.append(modifier("normsys", shared, {"hi": up, "lo": down}))
                pool.append(modifier("histosys", shared, shifts))
            errors = (data * rng.uniform(0.03, 0.2, size)).tolist()
            pool.append(modifier("shapesys", name + sample, errors))
            chosen = [m for m in pool if rng.random() < 0.4]
            if sample == "x":
                chosen.append(
                    modifier("staterror", "own" if name == "c" else "ab", errors)
                )
            if sample == "y" and name != "a":
                chosen.append(modifier("shapefactor", "shape"))
            if sample == "z" and pool[1] not in chosen:
                chosen.append(pool[1])
            samples.append({"name": sample, "data": data.tolist(), "modifiers": chosen})
        total = np.sum([sample["data"] for sample in samples], axis=0)
        counts = rng.poisson(total + 150 * np.exp(-np.arange(size)))
        events = (
            2
            + 16
            * (np.repeat(np.arange(size), counts) + rng.random(counts.sum()))
            / size
        )
        part = spec(
            name,
            background=total,
            data=counts.tolist(),
            events=events.tolist() if unbinned and name == "a" else None,
            target=target,
        )
        part["channels"][0]["samples"] = samples
        part["ddhalo"]["detectors"][0] |= {
            "experiment": name,
            "modifiers": [normsys("p", 0.1), normsys(f"signal_{name}", 0.2)],
        }
        parts.append(part)
    whole = parts[0]
    for part in parts[1:]:
        whole["channels"] += part["channels"]
        whole["observations"] += part["observations"]
        whole["ddhalo"]["detectors"] += part["ddhalo"]["detectors"]
    lumi = {"auxdata": [1.0], "sigmas": [0.03], "inits": [1.0], "bounds": [[0.5, 1.5]]}
    whole["measurements"][0]["config"]["parameters"] = [{"name": "lumi", **lumi}]
    return whole


def version_2(content):
    content["ddhalo"]["version"] = 2
    return content


def modulated(
    name="ge", *, amplitude=(0.9, 0.3, -0.1), data=(4000, 3000, 2500, 2500), **more
):
    modulation = {
        "edges_keV": [2, 4, 8, 18],
        "amplitude": list(amplitude),
        "error": [0.1] * 3,
    }
    return version_2(
        spec(
            name,
            **{
                "background": [2500.0] * 4,
                "data": data,
                "modulation": modulation,
                **more,
            },
        )
    )


def plane(shape=(3, 4), *, seed=0, events=30, **detector):
    """A channel in several observables, whose edges count from 0, 10, 20, ..."""
    rng, size = np.random.default_rng(seed), int(np.prod(shape))
    templates = rng.dirichlet(np.full(size, 0.3), 4) * [[0], [0.5], [0.7], [0.6]]
    background = rng.dirichlet(np.full(size, 2.0)) * events
    content = spec(
        background=background.tolist(),
        data=rng.poisson(background + events / 2 * templates[1]).tolist(),
        axes=[
            {"name": f"s{i + 1}", "edges": (10.0 * i + np.arange(n + 1)).tolist()}
            for i, n in enumerate(shape)
        ],
        response={
            "type": "tabulated",
            "energy_keV": [1, 3, 7, 20],
            "templates": templates.reshape(4, *shape).tolist(),
        },
        **detector,
    )
    del content["ddhalo"]["detectors"][0]["edges_keV"]
    content["ddhalo"]["version"] = 3
    return content
