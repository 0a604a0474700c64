"""XENONnT's light-WIMP search (arXiv:2409.17868), from XENONnT/light_wimp_data_release.

That release has its events only in a pickle, which stays shut.
XENONnT/cevns_data_release has the same events as tables.
"""

import itertools
import math
import os
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.interop.releases.folder import (
    KG_DAY_PER_TONNE_YEAR,
    Folder,
    linear,
    normsys,
    sample,
    workspace,
)
from ddhalo.workspace.variations import Grid

MARKER = "data/statistical_model_base.yaml"


class _Run(NamedTuple):
    tonne_years: float
    n_events: int
    accidentals_error: float


_RUNS = {"sr0": _Run(1.174398, 9, 0.0904), "sr1": _Run(2.342593, 28, 0.0576)}
_FLUX_ERROR, _NEUTRON_ERROR, _ELECTRONIC_ERROR = 0.0381, 0.58, 1.0
#: pyhf's only factor that is linear and multiplies a moving sample has this name.
_EFFICIENCY = {
    "name": "lumi",
    "auxdata": [1],
    "sigmas": [0.25],
    "inits": [1],
    "bounds": [[0.5, 1.5]],
}
_YIELDS = {
    "name": ["xenonnt_light_yield", "xenonnt_charge_yield"],
    "at": [[-3, -2, -1, 1, 2, 3]] * 2,
}
_COLUMNS = ("cs2", "s2_shadow_s2_time_shadow_quantile", "s1_bdt_score", "s2_bdt_score")
#: The basis has a template for each of these energies in keV, and each light and charge
#: yield in quanta per keV.
_BASIS_KEV = (
    0.51,
    0.6,
    0.7,
    0.8,
    0.9,
    1.0,
    1.25,
    1.5,
    1.75,
    *(x / 2 for x in range(4, 11)),
)
_QUANTA = range(1, 11)
#: The yields bend the response between those energies. Twice as many parts of each
#: interval move no limit by 0.5%.
_PARTS = 6
_NOTES = [
    "Responses and templates: the collaboration's release. They end at 5 keV, where "
    "the acceptance is still 8%, so limits on heavy dark matter are too weak.",
    "The nuisance lumi is the signal's efficiency. Beside another workspace with a "
    "lumi, combine them with --prefix all.",
]


def _events(folder: Folder, run: str) -> Floats:
    """From a copy of the other release, in this one or beside it."""
    above = folder.path.resolve()
    places = [above, above.parent, above.parent.parent]
    patterns = [f"{run}.csv", f"data/{run}.csv", f"*cevns_data_release*/data/{run}.csv"]
    for place, pattern in itertools.product(places, patterns):
        for path in sorted(place.glob(pattern)):
            name = os.path.relpath(path, above)
            events = folder.columns(name, *_COLUMNS).T
            size = _RUNS[run].n_events
            folder.require(len(events) == size, name, f"{size} events")
            return events
    raise InputError(
        f"{folder.path}: its events are in a pickle, which is never loaded. Put a copy "
        "of XENONnT/cevns_data_release into the folder, or just its data/sr0.csv and "
        "data/sr1.csv"
    )


def _yield_at(folder: Folder, kind: str, energy: Floats) -> dict[float, Floats]:
    """By anchor t: median + |t| × (upper or lower − median), in quanta per keV."""
    lower, median, upper = (
        np.interp(
            energy,
            *folder.columns(
                f"data/signal/{kind}_ybe_model_{name}.json", "coordinate_system", "map"
            ),
        )
        for name in ("lower", "median", "upper")
    )
    return {
        t: np.clip(
            median + abs(t) * ((upper if t > 0 else lower) - median),
            _QUANTA[0],
            _QUANTA[-1],
        )
        for t in Grid.of(_YIELDS).anchors[0]
    }


class _Templates:
    """Those of one run, which must all have the same cells."""

    def __init__(self, folder: Folder, run: str) -> None:
        self._folder, self._run = folder, run
        first = folder.template(f"data/ac/template_XENONnT_{run}_ac_cevns.h5")
        self._edges = np.concatenate(first.edges)
        self.axes = [
            {"name": heading.name, "edges": edges}
            for heading, edges in zip(first.axes, first.edges, strict=True)
        ]

    def _read(self, place: str, name: str) -> Floats:
        path = f"data/{place}/template_XENONnT_{self._run}_{name}.h5"
        cube = self._folder.template(path)
        edges = np.concatenate(cube.edges)
        is_alike = edges.shape == self._edges.shape and np.allclose(
            edges, self._edges, 1e-5
        )
        self._folder.require(is_alike, path, "the bins of the run's other templates")
        return cube.values

    def background(self, name: str, *at: float) -> Floats:
        """Its events in the run, at these values of the yields."""
        suffix = "_tly_{:.1f}_tqy_{:.1f}".format(*at) if at else ""
        per_exposure = self._read(name, f"{name}_cevns{suffix}").ravel()
        return per_exposure * _RUNS[self._run].tonne_years

    def responses(self, points: list[tuple[float, ...]]) -> list[Json]:
        """The basis is trilinear in the energy and in both yields at that energy."""
        from scipy.interpolate import RegularGridInterpolator

        places = np.arange(_PARTS * (len(_BASIS_KEV) - 1) + 1) / _PARTS
        energy = np.interp(places, range(len(_BASIS_KEV)), _BASIS_KEV)
        light, charge = (_yield_at(self._folder, kind, energy) for kind in ("ly", "qy"))
        grid = _BASIS_KEV, _QUANTA, _QUANTA
        shape = [len(axis["edges"]) - 1 for axis in self.axes]
        basis = np.zeros([*map(len, grid), *shape])
        for i, keV in enumerate(_BASIS_KEV):  # most of its files are never needed
            near = abs(places - i) < 1
            spans = (np.array(list(own.values()))[:, near] for own in (light, charge))
            for ly, qy in itertools.product(
                *(range(math.floor(x.min()), math.ceil(x.max()) + 1) for x in spans)
            ):
                name = f"recasting_mono_{keV}_cevns_tly_{ly}_tqy_{qy}".replace(".", "_")
                basis[i, ly - 1, qy - 1] = self._read("orthonormal_basis", name)
        at = RegularGridInterpolator(grid, basis)
        return [
            {
                "type": "tabulated",
                "energy_keV": energy,
                "templates": at((energy, light[a], charge[b])),
            }
            for a, b in points
        ]


def _channel(
    folder: Folder, run: str, parameters: list[Json]
) -> tuple[Json, list[Json], Floats]:
    events, own, points = (
        _events(folder, run),
        _Templates(folder, run),
        Grid.of(_YIELDS).points,
    )
    efficiency = {"name": "lumi", "type": "lumi", "data": None}
    samples = [
        sample(
            "b8",
            own.background("b8", 0, 0),
            normsys("xenonnt_b8_flux", _FLUX_ERROR),
            efficiency,
        ),
        sample(
            "rg",
            own.background("rg", 0, 0),
            normsys("xenonnt_neutrons", _NEUTRON_ERROR),
        ),
    ]
    for name, nuisance, error in (
        ("ac", f"xenonnt_ac_{run}", _RUNS[run].accidentals_error),
        ("er", "xenonnt_er", _ELECTRONIC_ERROR),
    ):
        known = own.background(name)
        rate, bounds = linear(nuisance, known, error)
        samples.append(sample(name, known, rate))
        parameters.append(bounds)
    response, *responses = own.responses([(0.0, 0.0), *points])
    moved = {
        name: [own.background(name, *at) for at in points] for name in ("b8", "rg")
    }
    detector = {
        "channel": f"xenonnt-light-{run}",
        "experiment": "xenonnt-light-wimp",
        "reference": "XENON collaboration, arXiv:2409.17868 and "
        "doi:10.5281/zenodo.14522706",
        "notes": _NOTES,
        "target": "Xe",
        "exposure_kg_day": _RUNS[run].tonne_years * KG_DAY_PER_TONNE_YEAR,
        "axes": own.axes,
        "response": response,
        "variations": [_YIELDS | {"responses": responses, "samples": moved}],
        "modifiers": [efficiency],
    }
    return detector, samples, events


def build(folder: Folder) -> Json:
    parameters: list[Json] = [_EFFICIENCY]
    channels = [_channel(folder, run, parameters) for run in _RUNS]
    return workspace("xenonnt-light-wimp", channels, parameters, "events")
