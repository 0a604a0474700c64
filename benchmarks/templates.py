"""Time and memory for large invented templates, beside those for few cells.

Each size runs in a process of its own, and has the same 1000 events.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import ddhalo

ENERGIES = np.geomspace(1, 60, 100)
RANGES = {"s1": (2, 100), "log_s2": (2.5, 4.5), "radius": (0, 1)}
SHAPES = [(10, 10, 10), (30, 30, 10), (100, 100, 10)]
N_BACKGROUND, N_SIGNAL = 970, 30


def shares(edges, mean, width):
    return np.diff(
        ndtr((edges - np.asarray(mean)[..., None]) / np.asarray(width)[..., None])
    )


def band(s1, height):
    return height + 0.45 * np.log10(s1)


def write(folder, shape):
    rng = np.random.default_rng(1)
    edges = [
        np.linspace(*ends, n + 1)
        for ends, n in zip(RANGES.values(), shape, strict=True)
    ]
    s1, mean = (edges[0][1:] + edges[0][:-1]) / 2, 1.3 * ENERGIES**1.1
    by_s1 = shares(edges[0], mean, np.sqrt(mean) + 0.5)
    radial = np.diff(edges[2])
    nuclear = shares(edges[1], band(s1, 2.8), 0.09)
    np.save(folder / "t.npy", 0.8 * np.einsum("ea,ab,c->eabc", by_s1, nuclear, radial))

    def electronic(shift):
        plane = shares(edges[1], band(s1, 3.2 + shift), 0.12) / s1.size
        return N_BACKGROUND * np.multiply.outer(plane, radial).ravel()

    x = np.append(rng.uniform(2, 100, N_BACKGROUND), 2 + rng.exponential(8, N_SIGNAL))
    heights = np.repeat([3.2, 2.8], [N_BACKGROUND, N_SIGNAL])
    events = [x, rng.normal(band(x, heights), 0.11), rng.random(x.size)]
    shifts = {
        "lo_data": electronic(-0.02).tolist(),
        "hi_data": electronic(0.02).tolist(),
    }
    modifiers = [
        {"name": "rate", "type": "normsys", "data": {"lo": 0.9, "hi": 1.1}},
        {"name": "band", "type": "histosys", "data": shifts},
    ]
    size = int(np.prod(shape))
    samples = [
        {"name": "electronic", "data": electronic(0).tolist(), "modifiers": modifiers},
        {"name": "flat", "data": [3 / size] * size, "modifiers": []},
    ]
    detector = {
        "channel": "tpc",
        "target": "Xe",
        "exposure_kg_day": 1e6,
        "axes": [
            {"name": n, "edges": e.tolist()} for n, e in zip(RANGES, edges, strict=True)
        ],
        "response": {
            "type": "tabulated",
            "energy_keV": ENERGIES.tolist(),
            "templates": {"file": "t.npy"},
        },
    }
    workspace = {
        "version": "1.0.0",
        "channels": [{"name": "tpc", "samples": samples}],
        "observations": [{"name": "tpc", "events": np.transpose(events).tolist()}],
        "measurements": [{"name": "m", "config": {"poi": "", "parameters": []}}],
        "ddhalo": {"version": 3, "detectors": [detector]},
    }
    (folder / "tpc.json").write_text(json.dumps(workspace))


def measure(path):
    warnings.simplefilter("ignore")
    ddhalo.fit(ddhalo.load("pico-60").model(), mass=10)  # the imports are not at issue
    marks = [time.process_time()]
    model = ddhalo.load(path).model()
    marks.append(time.process_time())
    best = ddhalo.fit(model, workers=1)
    marks.append(time.process_time())
    ddhalo.toys(
        model, best, hypothesis="background", n=5, seed=1, workers=1, progress=False
    )
    marks.append(time.process_time())
    load, fit, toys = np.diff(marks)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"load {load:.1f} s, fit {fit:.1f} s, toy {toys / 5:.2f} s, {memory:.0f} MB, "
        f"q_bkg {best.q_bkg:.1f}"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    for shape in () if sys.argv[1:] else SHAPES:
        with tempfile.TemporaryDirectory() as name:
            write(Path(name), shape)
            print(" x ".join(map(str, shape)), "cells: ", end="", flush=True)
            subprocess.run([sys.executable, __file__, f"{name}/tpc.json"], check=True)
