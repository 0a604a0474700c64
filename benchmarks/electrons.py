"""Electronic signals beside a nuclear one in the same bins, and beside wimprates."""

import sys
import warnings
from pathlib import Path

import numpy as np
from common import invented, normsys, seconds

import ddhalo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from wimprates_twin import HALO, electron_rate, migdal_rate, xenon

TOYS = 200
PROCESSES = {
    "nuclear": {},
    "electron": {"interaction": "electron"},
    "migdal": {"migdal": True},
}
MASSES = {"nuclear": 3.0, "electron": 0.2, "migdal": 0.3}


def detector(process):
    spec = invented(
        bins=10, events=100, excess=40, target="Xe", modifiers=[normsys("rate", 0.1)]
    )
    own = spec["ddhalo"]["detectors"][0]
    own["edges_keV"] = np.linspace(0.05, 0.45, 11).tolist()
    own["response"]["sigma_keV"] = 0.015
    if process != "nuclear":
        own["electronic"], spec["ddhalo"]["version"] = own.pop("response"), 3
    return ddhalo.load(spec).model()


def times(process):
    model, options = detector(process), PROCESSES[process]
    best = ddhalo.fit(model, **options)
    run = {"hypothesis": "background", "n": TOYS, "seed": 1, "workers": 1}
    return np.array(
        [
            seconds(lambda: ddhalo.fit(model, **options, workers=1), 3),
            seconds(lambda: ddhalo.toys(model, best, **run, progress=False), 1) / TOYS,
        ]
    )


def spectra(process, rate, energies):
    model, options = xenon(), PROCESSES[process] | {"mass": MASSES[process]}

    def ours():
        found = ddhalo.predict(model, **options, sigma_p=1e-38, halo=HALO)
        return found.unbinned["xenon"].signal_per_keV

    each = seconds(lambda: rate(energies, MASSES[process]), 1) / len(energies)
    print(
        f"{process}: a spectrum {1e3 * seconds(ours):.1f} ms for {ours().size} "
        f"energies, where wimprates takes {each:.2f} s for each"
    )


warnings.simplefilter("ignore")
plain = times("nuclear")
print(f"nuclear: fit {1e3 * plain[0]:.0f} ms, toy {1e3 * plain[1]:.2f} ms")
for process in ("electron", "migdal"):
    fit, toy = times(process) / plain
    print(f"{process}: fit {fit:.1f} times that, toy {toy:.1f}", flush=True)
spectra("electron", electron_rate, [0.1, 0.25])
spectra("migdal", migdal_rate, [0.1])
