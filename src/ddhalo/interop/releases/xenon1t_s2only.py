"""XENON1T's S2-only search (arXiv:1907.11485), from XENON1T/s2only_data_release.

Its background model is incomplete, so an unknown background comes on top of it.
"""

from typing import Any

import numpy as np

from ddhalo._types import Floats, Json
from ddhalo.interop.releases.folder import Folder, sample, unknown_sample, workspace

MARKER = "s2_response_nr.csv"
_EXPOSURE_KG_DAY = 356_770
#: The collaboration assumes no signal from nuclear or electronic recoils below these.
_LEAST_RECOIL_KEV, _LEAST_ELECTRONIC_KEV = 0.7, 0.186
_BY_ELECTRONS, _BY_ENERGY = "s2_response_n_produced_electrons.csv", "s2_response_er.csv"
#: The model of arXiv:1703.00910.
_QUANTA: Json = {
    "type": "quanta",
    "quantum_keV": 0.0138,
    "electron_fraction": 0.83,
    "extra_quanta": {"4d": 4, "4p": 6, "4s": 3},
}


def build(folder: Folder, s2_edges_pe: Any = None) -> Json:
    """An edge inside one of the release's fine bins shares that bin out."""
    starts, ends = folder.columns("s2_binning_info.csv", "start_pe", "end_pe")
    fine = np.append(starts, ends[-1:])
    edges = np.geomspace(150, 3000, 13) if s2_edges_pe is None else s2_edges_pe

    def merged(values: Floats) -> Floats:
        below: Floats = np.interp(edges, fine, np.append(0, np.cumsum(values)))
        return np.diff(below)

    def matrix(name: str, first: str) -> tuple[Floats, Floats]:
        axis, *rows = folder.columns(
            name, first, *(f"s2_bin_{i:03d}" for i in range(starts.size))
        )
        return axis, np.apply_along_axis(merged, 0, rows)

    def above(name: str, least_keV: float) -> Json:
        energy, rows = matrix(name, "energy_kev")
        kept = np.append(least_keV, energy[energy > least_keV])
        acceptance = [np.interp(kept, energy, row) for row in rows]
        return {"type": "tabulated", "energy_keV": kept, "acceptance": acceptance}

    path = "er_and_cevns_background.csv"
    er, cevns = folder.columns(path, "er_background_events", "cevns_background_events")
    folder.require(er.size == starts.size, path, f"{starts.size} rows")
    counts, _ = np.histogram(
        folder.columns("events_after_cuts.csv", "s2_area_pe"), edges
    )
    processes = {}
    if (folder.path / _BY_ELECTRONS).exists():
        electrons, rows = matrix(_BY_ELECTRONS, "n_produced_electrons")
        is_counted = np.array_equal(electrons, range(electrons.size))
        folder.require(is_counted, _BY_ELECTRONS, "a row for each number from 0")
        processes["electron"] = _QUANTA | {"acceptance": np.maximum(rows[:, 1:], 0.0)}
    if (folder.path / _BY_ENERGY).exists():
        processes["migdal"] = above(_BY_ENERGY, _LEAST_ELECTRONIC_KEV)
    detector: Json = {
        "channel": "xenon1t",
        "experiment": "xenon1t",
        "reference": "XENON collaboration, arXiv:1907.11485",
        "target": "Xe",
        "exposure_kg_day": _EXPOSURE_KG_DAY,
        "response": above(MARKER, _LEAST_RECOIL_KEV),
    }
    if processes:
        detector["electronic"] = {"type": "per_process", "processes": processes}
        detector["migdal_shells"] = [3, 4]  # the outer one is changed by the liquid
    samples = [
        sample("er", merged(er)),
        sample("cevns", merged(cevns)),
        unknown_sample("xenon1t_unknown", counts.size),
    ]
    return workspace("xenon1t", [(detector, samples, counts)])
