"""Write two invented xenon detectors, a silicon one, and a table for its crystal.

The xenon counts are those of a 0.1 GeV particle that scatters on electrons, in a halo
that is slower than the standard one.
"""

import warnings
from pathlib import Path

import numpy as np

import ddhalo

# Invented counts need no accurate signal.
warnings.filterwarnings("ignore", ".*the result hangs on")


def workspace(name, background, counts, **detector):
    sample = {"name": "background", "data": background, "modifiers": []}
    return ddhalo.load(
        {
            "version": "1.0.0",
            "channels": [{"name": name, "samples": [sample]}],
            "observations": [{"name": name, "data": counts}],
            "measurements": [{"name": name, "config": {"poi": "", "parameters": []}}],
            "ddhalo": {"version": 3, "detectors": [{"channel": name, **detector}]},
        }
    )


def with_signal(name, background, **detector):
    signal = ddhalo.predict(
        workspace(name, background, background, **detector).model(),
        mass=0.1,
        sigma_p=2e-38,
        interaction="electron",
        halo=ddhalo.StandardHalo(v0=150, v_esc=380),
    ).signal[name]
    return workspace(name, background, np.rint(background + signal), **detector)


charges = {
    "type": "quanta",
    "quantum_keV": 0.0138,
    "electron_fraction": 0.83,
    "extra_quanta": {"4d": 4, "4p": 6, "4s": 3},
    "acceptance": [[0, 0.8, 0], [0, 0, 0.8]],  # two electrons, and three
}
small = {"target": "Xe", "exposure_kg_day": 30, "electronic": charges}
with_signal("small", [20, 10], **small).save("small.json")

large = {"target": "Xe", "exposure_kg_day": 30_000, "edges_keV": [0.2, 0.25, 0.3]}
large["electronic"] = {"type": "gaussian", "sigma_keV": 0.01, "efficiency": 0.8}
with_signal("large", [5, 5], **large).save("large.json")

pairs = {"type": "quanta", "quantum_keV": 0.0038, "gap_keV": 0.0012}
pairs["acceptance"] = [[0, 0.9, 0], [0, 0, 0.9]]
silicon = {"target": "Si", "exposure_kg_day": 0.1, "electronic": pairs}
workspace("ccd", [12, 2], [11, 3], **silicon).save("ccd.json")

# A smooth stand-in with the shape of QEdark's file: 900 momenta by 500 energies.
q, energy = np.arange(1, 901)[:, None] / 200, np.arange(1, 501) / 10
np.savetxt(Path("f2.txt"), q * np.exp(-2 * q - energy / 15) * (energy > 1.1), "%.3g")
