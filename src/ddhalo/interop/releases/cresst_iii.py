"""CRESST-III's detector A (arXiv:1905.07335), from that paper's ancillary files.

The cut efficiency must be there as cut_efficiency.csv, with keV and a fraction. There
is no background model, so the events are binned and the background is unknown in each
bin.
"""

import numpy as np

from ddhalo._errors import warn
from ddhalo._types import Json
from ddhalo.interop.releases.folder import Folder, unknown_sample, workspace

MARKER = "C3P1_DetA_AR.dat"
_EXPOSURE_KG_DAY = 5.594
_RESOLUTION_KEV = 0.0046
_EDGES_KEV = np.geomspace(0.0301, 16, 21)


def build(folder: Folder) -> Json:
    cut = folder.columns("cut_efficiency.csv", 0, 1)
    energy = np.geomspace(_EDGES_KEV[0], _EDGES_KEV[-1], 400)

    def response(element: str) -> Json:
        """Both the cuts and an element's acceptance depend on detected energy."""
        accepted = folder.columns(f"C3P1_DetA_eff_AR_{element}.dat", 0, 1)
        value = np.interp(energy, cut[0], cut[1]) * np.interp(
            energy, accepted[0], accepted[1]
        )
        table = {"energy_keV": energy, "value": value}
        return {
            "type": "gaussian",
            "sigma_keV": _RESOLUTION_KEV,
            "detected_efficiency": table,
        }

    events = folder.columns(MARKER, 0)
    counts, _ = np.histogram(events, _EDGES_KEV)
    if outside := events.size - counts.sum():
        warn(f"{folder.path / MARKER}: {outside} events lie outside the window")
    elements = {element: response(element) for element in ("Ca", "W", "O")}
    detector = {
        "channel": "cresst-iii",
        "experiment": "cresst-iii",
        "reference": "CRESST collaboration, arXiv:1905.07335",
        "target": "CaWO4",
        "exposure_kg_day": _EXPOSURE_KG_DAY,
        "edges_keV": _EDGES_KEV,
        "response": {"type": "per_element", "elements": elements},
    }
    return workspace(
        "cresst", [(detector, [unknown_sample("cresst_unknown", counts.size)], counts)]
    )
