"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import ddhalo

PAPER = ("cdms-si", "supercdms", "lux-2013")


def reference_data():
    """The folder of other people's data, if DDHALO_REFERENCE_DATA names one."""
    folder = os.environ.get("DDHALO_REFERENCE_DATA")
    return Path(folder) if folder else None


def paper_model(*, normsys=False):
    """The paper's three experiments, or those with 30% errors on known backgrounds."""
    if not normsys:
        return ddhalo.load(*PAPER).model()
    specs = {name: ddhalo.load(name).to_dict() for name in ("cdms-si", "lux-2013")}
    for name, spec in specs.items():
        error = {"name": name, "type": "normsys", "data": {"lo": 0.7, "hi": 1.3}}
        spec["channels"][0]["samples"][0]["modifiers"].append(error)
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
