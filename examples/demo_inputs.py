"""Write an invented germanium experiment: run.root and background.json.

python examples/demo_inputs.py FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np
import uproot

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(1)

# A flat background, and an excess that falls off above the threshold.
energy_keV = np.append(rng.uniform(2, 22, 12), 2 + rng.exponential(1.5, 14))
edges = np.linspace(0, 30, 31)
with uproot.recreate(folder / "run.root") as file:
    radius_mm = 40 * np.sqrt(rng.random(energy_keV.size))
    file.mktree("events", {"energy_eV": 1e3 * energy_keV, "radius_mm": radius_mm})
    file["efficiency"] = 0.8 * (1 - np.exp(-edges[1:] / 2)), edges

rate = {"name": "rate", "type": "normsys", "data": {"lo": 0.8, "hi": 1.2}}
sample = {"name": "compton", "data": [2.3, 2.3, 2.3, 2.3], "modifiers": [rate]}
workspace = {
    "version": "1.0.0",
    "channels": [{"name": "ge", "samples": [sample]}],
    "observations": [{"name": "ge", "data": [0, 0, 0, 0]}],
    "measurements": [{"name": "demo", "config": {"poi": "", "parameters": []}}],
}
(folder / "background.json").write_text(json.dumps(workspace, indent=1))
