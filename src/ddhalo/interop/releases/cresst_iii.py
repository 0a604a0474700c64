"""CRESST-III's detector A (arXiv:1905.07335), from that paper's ancillary files.

There is no background model, so the events are binned and the background is unknown in
each bin. Below 0.3 GeV that makes the limit weaker than the published one, by 5.7 at
0.16 GeV: the signal lies within a few eV of the threshold, but may claim all the events
of the first bin, which is 11 eV wide. The collaboration's optimum interval has no bins.
"""

import numpy as np

from ddhalo._errors import warn
from ddhalo._types import Json
from ddhalo.interop.releases.folder import Folder, unknown_sample, workspace

MARKER = "C3P1_DetA_AR.dat"
#: The cut efficiency as a converted copy, or under the release's own name.
_CUT_FILES = ("cut_efficiency.csv", "C3P1_DetA_cuteff.dat")
_EXPOSURE_KG_DAY = 5.594
_RESOLUTION_KEV = 0.0046
_EDGES_KEV = np.geomspace(0.0301, 16, 21)


def build(folder: Folder) -> Json:
    cut = folder.efficiency(folder.any_of(*_CUT_FILES))
    energy = np.geomspace(_EDGES_KEV[0], _EDGES_KEV[-1], 400)

    def response(element: str) -> Json:
        """Both the cuts and an element's acceptance depend on detected energy."""
        accepted = folder.efficiency(f"C3P1_DetA_eff_AR_{element}.dat")
        value = np.interp(energy, *cut) * np.interp(energy, *accepted)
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
