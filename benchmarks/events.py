"""Time and memory of a fit with the mass free, against the number of events."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from common import peak_megabytes


def workspace(n):
    """Xenon from 3 to 50 keV: a flat background known to 10%, and a falling excess."""
    rng = np.random.default_rng(1)
    events = np.append(rng.uniform(3, 50, n * 4 // 5), 3 + rng.exponential(4, n // 5))
    error = {"name": "rate", "type": "normsys", "data": {"lo": 0.9, "hi": 1.1}}
    detector = {
        "channel": "xe",
        "target": "Xe",
        "exposure_kg_day": 1e5,
        "edges_keV": [3, 50],
        "response": {"type": "gaussian", "sigma_keV": 0.5},
    }
    sample = {"name": "flat", "data": [0.8 * n], "modifiers": [error]}
    return {
        "version": "1.0.0",
        "channels": [{"name": "xe", "samples": [sample]}],
        "observations": [{"name": "xe", "events": events[events < 50].tolist()}],
        "measurements": [{"name": "xe", "config": {"poi": "", "parameters": []}}],
        "ddhalo": {"version": 1, "detectors": [detector]},
    }


with tempfile.TemporaryDirectory() as folder:
    path, output = Path(folder) / "xe.json", Path(folder) / "fit.json"
    for n in (1000, 10_000, 100_000, 1_000_000):
        path.write_text(json.dumps(workspace(n)))
        start = time.perf_counter()
        memory = peak_megabytes("fit", path, "-o", output)
        elapsed, result = time.perf_counter() - start, json.loads(output.read_text())
        print(
            f"{n:>9,} events: {elapsed:5.1f} s, {memory:4.0f} MB, "
            f"q_bkg {result['q_bkg']:.1f}, converged {result['converged']}"
        )
