"""XENON1T's S2-only search (arXiv:1907.11485), from XENON1T/s2only_data_release.

Its background model is incomplete, so an unknown background comes on top of it.
"""

from typing import Any

import numpy as np

from ddhalo._types import Floats, Json
from ddhalo.interop.releases.folder import Folder, sample, unknown_sample, workspace

MARKER = "s2_response_nr.csv"
_EXPOSURE_KG_DAY = 356_770
_LEAST_RECOIL_KEV = 0.7  # the collaboration assumes no signal below this


def build(folder: Folder, s2_edges_pe: Any = None) -> Json:
    """An edge inside one of the release's fine bins shares that bin out."""
    starts, ends = folder.columns("s2_binning_info.csv", "start_pe", "end_pe")
    fine = np.append(starts, ends[-1:])
    edges = np.geomspace(150, 3000, 13) if s2_edges_pe is None else s2_edges_pe

    def merged(values: Floats) -> Floats:
        below: Floats = np.interp(edges, fine, np.append(0, np.cumsum(values)))
        return np.diff(below)

    energy, *matrix = folder.columns(
        MARKER, "energy_kev", *(f"s2_bin_{i:03d}" for i in range(starts.size))
    )
    path = "er_and_cevns_background.csv"
    er, cevns = folder.columns(path, "er_background_events", "cevns_background_events")
    folder.require(er.size == starts.size, path, f"{starts.size} rows")
    counts, _ = np.histogram(
        folder.columns("events_after_cuts.csv", "s2_area_pe"), edges
    )
    kept = np.append(_LEAST_RECOIL_KEV, energy[energy > _LEAST_RECOIL_KEV])
    rows = [
        np.interp(kept, energy, row) for row in np.apply_along_axis(merged, 0, matrix)
    ]
    detector = {
        "channel": "xenon1t",
        "experiment": "xenon1t",
        "reference": "XENON collaboration, arXiv:1907.11485",
        "target": "Xe",
        "exposure_kg_day": _EXPOSURE_KG_DAY,
        "response": {"type": "tabulated", "energy_keV": kept, "acceptance": rows},
    }
    samples = [
        sample("er", merged(er)),
        sample("cevns", merged(cevns)),
        unknown_sample("xenon1t_unknown", counts.size),
    ]
    return workspace("xenon1t", [(detector, samples, counts)])
