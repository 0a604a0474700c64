"""Build a workspace from the XENON1T S2-only release (arXiv:1907.11485).

    python examples/xenon1t.py RELEASE_FOLDER xenon1t.json

The release is XENON1T/s2only_data_release on GitHub. Its background model is
incomplete, so an unknown background comes on top of it.
"""

import sys
from pathlib import Path

import numpy as np

import ddhalo

EXPOSURE_KG_DAY = 356_770
LEAST_RECOIL_KEV = 0.7  # the collaboration assumes no signal below this


def build(folder, s2_edges_pe=None):
    """The workspace. An edge inside one of the release's fine bins shares it out."""

    def read(name):
        return np.genfromtxt(Path(folder) / f"{name}.csv", delimiter=",", names=True)

    binning, response = read("s2_binning_info"), read("s2_response_nr")
    known = read("er_and_cevns_background")
    fine = np.append(binning["start_pe"], binning["end_pe"][-1])
    edges = np.geomspace(150, 3000, 13) if s2_edges_pe is None else s2_edges_pe

    def merged(values):
        return np.diff(np.interp(edges, fine, np.append(0, np.cumsum(values))))

    matrix = np.array([response[f"s2_bin_{i:03d}"] for i in range(binning.size)])
    rows = np.apply_along_axis(merged, 0, matrix)
    energy = response["energy_kev"]
    kept = np.append(LEAST_RECOIL_KEV, energy[energy > LEAST_RECOIL_KEV])
    counts, _ = np.histogram(read("events_after_cuts")["s2_area_pe"], edges)
    free = {"name": "xenon1t_unknown", "type": "shapefactor", "data": None}
    samples = [
        {"name": "er", "data": merged(known["er_background_events"]), "modifiers": []},
        {
            "name": "cevns",
            "data": merged(known["cevns_background_events"]),
            "modifiers": [],
        },
        {"name": "unknown", "data": np.ones(counts.size), "modifiers": [free]},
    ]
    background = {
        "version": "1.0.0",
        "channels": [{"name": "xenon1t", "samples": samples}],
        "observations": [{"name": "xenon1t", "data": counts}],
        "measurements": [{"name": "xenon1t", "config": {"poi": "", "parameters": []}}],
    }
    return ddhalo.load(background).attach(
        "xenon1t",
        experiment="xenon1t",
        reference="XENON collaboration, arXiv:1907.11485",
        target="Xe",
        exposure_kg_day=EXPOSURE_KG_DAY,
        response={
            "type": "tabulated",
            "energy_keV": kept,
            "acceptance": [np.interp(kept, energy, row) for row in rows],
        },
    )


if __name__ == "__main__":
    build(sys.argv[1]).save(sys.argv[2])
