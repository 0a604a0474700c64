"""Halo-independent fits of dark-matter direct-detection data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ddhalo._errors import DDHaloWarning, FitError, InputError
from ddhalo._version import __version__

if TYPE_CHECKING:
    from ddhalo import plot
    from ddhalo.infer.acceptance import Acceptance, acceptance
    from ddhalo.infer.allowed import AllowedRegion, allowed_region
    from ddhalo.infer.band import Band, CrossSectionBound, band, cross_section_bound
    from ddhalo.infer.estimates import HaloEstimates, halo_estimates
    from ddhalo.infer.fit import fit, fit_background
    from ddhalo.infer.fit_result import BackgroundFit, FitResult
    from ddhalo.infer.forecast import Forecast, forecast
    from ddhalo.infer.impacts import Impacts, impacts
    from ddhalo.infer.interval import Interval, interval
    from ddhalo.infer.limit_result import Limit, VminLimit
    from ddhalo.infer.limits import limit, vmin_limit
    from ddhalo.infer.predict import Prediction, predict
    from ddhalo.infer.pseudo_data import asimov_workspace, toy_workspace
    from ddhalo.infer.region import Region, region
    from ddhalo.infer.scan import ScanResult, scan
    from ddhalo.infer.stored import load_result, merge
    from ddhalo.infer.tension import Tension, tension
    from ddhalo.infer.toy_result import ToyResult
    from ddhalo.infer.toys import toys
    from ddhalo.interop.cost import Cost
    from ddhalo.interop.export import export, pyhf_model
    from ddhalo.interop.hepdata import to_hepdata
    from ddhalo.interop.releases import import_release
    from ddhalo.likelihood.experiment import experiment
    from ddhalo.likelihood.model import Model
    from ddhalo.likelihood.workspace import Workspace, load
    from ddhalo.physics.halos import StandardHalo, StepHalo, TabulatedHalo
    from ddhalo.physics.nuclei import Isotope
    from ddhalo.physics.operators import Operators
    from ddhalo.reporting.report import report

# The modules load on first use, so that `ddhalo --help` need not wait for them.
_HOMES = {
    "infer.acceptance": "Acceptance acceptance",
    "infer.allowed": "AllowedRegion allowed_region",
    "infer.band": "Band CrossSectionBound band cross_section_bound",
    "infer.estimates": "HaloEstimates halo_estimates",
    "infer.fit": "fit fit_background",
    "infer.fit_result": "BackgroundFit FitResult",
    "infer.forecast": "Forecast forecast",
    "infer.tension": "Tension tension",
    "infer.impacts": "Impacts impacts",
    "interop.releases": "import_release",
    "infer.interval": "Interval interval",
    "infer.limit_result": "Limit VminLimit",
    "infer.limits": "limit vmin_limit",
    "infer.predict": "Prediction predict",
    "infer.region": "Region region",
    "infer.scan": "ScanResult scan",
    "infer.stored": "load_result merge",
    "infer.toy_result": "ToyResult",
    "infer.toys": "toys",
    "infer.pseudo_data": "asimov_workspace toy_workspace",
    "interop.cost": "Cost",
    "interop.export": "export pyhf_model",
    "interop.hepdata": "to_hepdata",
    "likelihood.experiment": "experiment",
    "reporting.report": "report",
    "likelihood.model": "Model",
    "likelihood.workspace": "Workspace load",
    "physics.halos": "StandardHalo StepHalo TabulatedHalo",
    "physics.nuclei": "Isotope",
    "physics.operators": "Operators",
}

__all__ = [
    "Acceptance",
    "AllowedRegion",
    "BackgroundFit",
    "Band",
    "Cost",
    "CrossSectionBound",
    "DDHaloWarning",
    "FitError",
    "FitResult",
    "Forecast",
    "HaloEstimates",
    "Impacts",
    "InputError",
    "Interval",
    "Isotope",
    "Limit",
    "Model",
    "Operators",
    "Prediction",
    "Region",
    "ScanResult",
    "StandardHalo",
    "StepHalo",
    "TabulatedHalo",
    "Tension",
    "ToyResult",
    "VminLimit",
    "Workspace",
    "__version__",
    "acceptance",
    "allowed_region",
    "asimov_workspace",
    "band",
    "cross_section_bound",
    "experiment",
    "export",
    "fit",
    "fit_background",
    "forecast",
    "halo_estimates",
    "impacts",
    "import_release",
    "interval",
    "limit",
    "load",
    "load_result",
    "merge",
    "plot",
    "predict",
    "pyhf_model",
    "region",
    "report",
    "scan",
    "tension",
    "to_hepdata",
    "toy_workspace",
    "toys",
    "vmin_limit",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("ddhalo.plot")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"ddhalo.{home}"), name)
    raise AttributeError(f"module 'ddhalo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
