"""XENONnT's S2-only search (arXiv:2601.11296), from XENONnT/s2_only_data_release.

Its rates are linear factors, which pyhf has only for samples that no variation moves.
The others are each a normsys, which agrees with them at 0 and ±1σ.
"""

from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Json
from ddhalo.interop.releases.folder import (
    KG_DAY_PER_TONNE_YEAR,
    Folder,
    linear,
    normsys,
    sample,
    workspace,
)

MARKER = "response/response_nr_tqy_0_sr0.csv"


class _Run(NamedTuple):
    tonne_years: float
    counts: tuple[int, ...]  # the release has them only in a pickle, which stays shut
    errors: dict[str, float]  # on the rate of each instrumental background


_RUNS = {
    "sr0": _Run(
        1.50,
        (220, 171, 85, 48, 28, 21, 10),
        {"cathode": 0.146, "de": 0.408, "ae": 0.171},
    ),
    "sr1": _Run(
        2.44,
        (239, 243, 160, 90, 69, 43, 20),
        {"cathode": 0.104, "de": 0.192, "ae": 0.078},
    ),
    "sr2": _Run(
        3.89, (239, 391, 222, 107, 83, 37, 28), {"cathode": 0.074, "de": 0.135}
    ),
}
_FLUX_ERROR, _EFFICIENCY_ERROR = 0.0381, 0.112
_EDGES_PE = np.linspace(80, 500, 8)
_ANCHORS = (-3, -2, -1, 1, 2, 3)
_NOTES = [
    "Responses and templates: the collaboration's release. They end at 5 keV, where "
    "the acceptance is still 5%, so limits on heavy dark matter are too weak.",
]


def _template(folder: Folder, run: str, name: str) -> Floats:
    path = f"data/templates/science_roi_background_{run}_template_{name}_1d.h5"
    edges = folder.columns(path, object="bins/0")[0]
    folder.require(np.array_equal(edges, _EDGES_PE), path, "7 bins from 80 to 500 PE")
    return np.asarray(
        folder.columns(path, object="templates/template")[0] * _RUNS[run].tonne_years
    )


def _response(folder: Folder, run: str, anchor: int) -> Json:
    path = f"response/response_nr_tqy_{anchor}_{run}.csv"
    table = folder.columns(path, "energy_kev", *(f"s2_bin_{i}" for i in range(7)))
    return {"type": "tabulated", "energy_keV": table[0], "acceptance": table[1:]}


def _channel(
    folder: Folder, run: str, parameters: list[Json]
) -> tuple[Json, list[Json], tuple[int, ...]]:
    def shapes(name: str) -> list[Floats]:
        return [_template(folder, run, f"{name}_{anchor}") for anchor in _ANCHORS]

    efficiency = normsys(f"xenonnt_efficiency_{run}", _EFFICIENCY_ERROR)
    errors, flux = dict(_RUNS[run].errors), normsys("xenonnt_b8_flux", _FLUX_ERROR)
    rate = normsys(f"xenonnt_cathode_{run}", errors.pop("cathode"))
    samples = [
        sample("cathode", _template(folder, run, "cathode_tsys_0"), rate),
        sample("cevns", _template(folder, run, "cevns_tqy_0"), flux, efficiency),
    ]
    for name, error in errors.items():
        events = _template(folder, run, name)
        rate, bounds = linear(f"xenonnt_{name}_{run}", events, error)
        samples.append(sample(name, events, rate))
        parameters.append(bounds)
    charge_yield = {
        "name": "xenonnt_yield",
        "at": _ANCHORS,
        "responses": [_response(folder, run, anchor) for anchor in _ANCHORS],
        "samples": {"cevns": shapes("cevns_tqy")},
    }
    cathode_shape = {
        "name": f"xenonnt_cathode_shape_{run}",
        "at": _ANCHORS,
        "samples": {"cathode": shapes("cathode_tsys")},
    }
    detector = {
        "channel": f"xenonnt-{run}",
        "experiment": "xenonnt-s2only",
        "reference": "XENON collaboration, arXiv:2601.11296",
        "notes": _NOTES,
        "target": "Xe",
        "exposure_kg_day": _RUNS[run].tonne_years * KG_DAY_PER_TONNE_YEAR,
        "response": _response(folder, run, 0),
        "variations": [charge_yield, cathode_shape],
        "modifiers": [efficiency],
    }
    return detector, samples, _RUNS[run].counts


def build(folder: Folder) -> Json:
    parameters: list[Json] = []
    channels = [_channel(folder, run, parameters) for run in _RUNS]
    return workspace("xenonnt-s2only", channels, parameters)
