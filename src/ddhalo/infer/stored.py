"""Reading saved results, and joining those of batch jobs."""

import os
from collections.abc import Mapping
from typing import Any

from ddhalo._errors import InputError, located, warn
from ddhalo._files import read_json
from ddhalo._types import PathArg
from ddhalo.infer.acceptance import Acceptance
from ddhalo.infer.allowed import AllowedRegion
from ddhalo.infer.band import Band, CrossSectionBound
from ddhalo.infer.estimates import HaloEstimates
from ddhalo.infer.fit_result import BackgroundFit, FitResult
from ddhalo.infer.forecast import Forecast
from ddhalo.infer.impacts import Impacts
from ddhalo.infer.interval import Interval
from ddhalo.infer.limit_result import Limit, VminLimit
from ddhalo.infer.predict import Prediction
from ddhalo.infer.region import Region, merge_regions
from ddhalo.infer.scan import ScanResult
from ddhalo.infer.tension import Tension
from ddhalo.infer.toy_result import ToyResult
from ddhalo.infer.toys import merge_toys
from ddhalo.results.record import parse

_CLASSES = (
    *(Acceptance, AllowedRegion, BackgroundFit, Band, CrossSectionBound, FitResult),
    *(HaloEstimates, Interval, Limit, Prediction, Region, ScanResult, ToyResult),
    *(Forecast, Impacts, Tension, VminLimit),
)


def load_result(source: PathArg | Mapping[str, Any]) -> Any:
    """Read any result back.

    Args:
        source: The file that `save` wrote, or the dictionary of `to_dict`.

    >>> ddhalo.load_result(best.to_dict()) == best
    True
    """
    if isinstance(source, Mapping):
        return parse(dict(source), *_CLASSES)
    content = read_json(source)
    with located(str(source)):
        return parse(content, *_CLASSES)


def merge(*results: PathArg | ToyResult | Region) -> Any:
    """Join the toys, or the points of a region, of batch jobs that took one range each.

    Overlapping ranges are refused, as are different models, settings and seeds.

    Args:
        results: The parts, which are all of toys or all of a region.

    >>> job = {"hypothesis": "background", "n": 5, "seed": 1, "workers": 1}
    >>> parts = [ddhalo.toys(model, best, first=k, **job) for k in (0, 5)]
    >>> ddhalo.merge(*parts).n_toys
    10
    """
    if not results:
        raise InputError("merge needs at least one result")
    whole: Any = None
    for i, source in enumerate(results):
        is_file = isinstance(source, str | os.PathLike)
        part = load_result(source) if isinstance(source, str | os.PathLike) else source
        with located(str(source) if is_file else f"result {i}"):
            if not isinstance(part, ToyResult | Region):
                raise InputError("kind: only toys and regions can be merged")
            join: Any = merge_toys if isinstance(part, ToyResult) else merge_regions
            whole = part if whole is None else join(whole, part)
    for message in whole.warnings:
        warn(message)
    return whole
