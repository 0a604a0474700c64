"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ddhalo

PAPER = ("cdms-si", "supercdms", "lux-2013")


def reference_data():
    """The folder of other people's data, if DDHALO_REFERENCE_DATA names one."""
    folder = os.environ.get("DDHALO_REFERENCE_DATA")
    return Path(folder) if folder else None


def paper_model(*, uncertain=False):
    """The paper's three experiments, or those with 30% errors on known backgrounds."""
    if not uncertain:
        return ddhalo.load(*PAPER).model()
    specs = {name: ddhalo.load(name).to_dict() for name in ("cdms-si", "lux-2013")}
    for name, spec in specs.items():
        spec["channels"][0]["samples"][0]["modifiers"].append(normsys(name, 0.3))
    return ddhalo.load(*specs.values(), "supercdms").model()


def peak_megabytes(*words):
    """Run a ddhalo command, and give the most memory that it held."""
    line = [sys.executable, "-m", "ddhalo", *words]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    return os.wait4(process.pid, 0)[2].ru_maxrss / 1024


def seconds(function, repeats=5):
    """The median time of a call, after one that warms the caches."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def normsys(name, size):
    return {"name": name, "type": "normsys", "data": {"lo": 1 - size, "hi": 1 + size}}


def invented(
    name="search",
    *,
    bins,
    events,
    excess=0,
    target="Ge",
    modifiers=(),
    error=0.0,
    seed=1,
):
    """A flat background from 2 to 42 keV, with an excess that falls over 4 keV.

    `error` is the relative size of a staterror in each bin.
    """
    edges, background = np.linspace(2, 42, bins + 1), np.full(bins, events / bins)
    signal = -excess * np.diff(np.exp((2 - edges) / 4))
    counts = np.random.default_rng(seed).poisson(background + signal)
    modifiers = list(modifiers)
    if error:
        errors = (error * background).tolist()
        modifiers.append({"name": f"{name}_stat", "type": "staterror", "data": errors})
    sample = {"name": "background", "data": background.tolist(), "modifiers": modifiers}
    detector = {
        "channel": name,
        "target": target,
        "exposure_kg_day": 1000.0,
        "edges_keV": edges.tolist(),
        "response": {"type": "gaussian", "sigma_keV": 0.4, "efficiency": 0.8},
    }
    return {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": [sample]}],
        "observations": [{"name": name, "data": counts.tolist()}],
        "measurements": [{"name": "m", "config": {"poi": "", "parameters": []}}],
        "ddhalo": {"version": 1, "detectors": [detector]},
    }
