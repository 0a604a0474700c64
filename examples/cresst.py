"""Build a workspace from the CRESST-III release (arXiv:1905.07335).

    python examples/cresst.py RELEASE_FOLDER cresst.json

The folder holds C3P1_DetA_AR.dat, C3P1_DetA_eff_AR_{Ca,O,W}.dat, and the cut efficiency
as cut_efficiency.csv: a header line, then keV and fraction. There is no background
model, so the events are binned and the background is unknown in each bin.
"""

import sys
from pathlib import Path

import numpy as np

import ddhalo

EXPOSURE_KG_DAY = 5.594
RESOLUTION_KEV = 0.0046
EDGES_KEV = np.geomspace(0.0301, 16, 21)


def build(folder):
    folder = Path(folder)
    cut = np.loadtxt(folder / "cut_efficiency.csv", delimiter=",", skiprows=1).T
    energy = np.geomspace(EDGES_KEV[0], EDGES_KEV[-1], 400)

    def response(element):
        """Both the cuts and an element's acceptance depend on detected energy."""
        accepted = np.loadtxt(folder / f"C3P1_DetA_eff_AR_{element}.dat").T
        value = np.interp(energy, *cut) * np.interp(energy, *accepted)
        table = {"energy_keV": energy, "value": value}
        return {
            "type": "gaussian",
            "sigma_keV": RESOLUTION_KEV,
            "detected_efficiency": table,
        }

    events = np.loadtxt(folder / "C3P1_DetA_AR.dat")
    counts, _ = np.histogram(events, EDGES_KEV)
    if counts.sum() < events.size:
        print(
            f"{events.size - counts.sum()} events lie outside the window",
            file=sys.stderr,
        )
    free = {"name": "cresst_unknown", "type": "shapefactor", "data": None}
    sample = {"name": "unknown", "data": np.ones(counts.size), "modifiers": [free]}
    background = {
        "version": "1.0.0",
        "channels": [{"name": "cresst-iii", "samples": [sample]}],
        "observations": [{"name": "cresst-iii", "data": counts}],
        "measurements": [{"name": "cresst", "config": {"poi": "", "parameters": []}}],
    }
    elements = {element: response(element) for element in ("Ca", "W", "O")}
    return ddhalo.load(background).attach(
        "cresst-iii",
        experiment="cresst-iii",
        reference="CRESST collaboration, arXiv:1905.07335",
        target="CaWO4",
        exposure_kg_day=EXPOSURE_KG_DAY,
        edges_keV=EDGES_KEV,
        response={"type": "per_element", "elements": elements},
    )


if __name__ == "__main__":
    build(sys.argv[1]).save(sys.argv[2])
