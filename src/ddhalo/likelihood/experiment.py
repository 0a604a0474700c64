"""A first workspace, for someone who has no pyhf file yet."""

import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Json
from ddhalo.likelihood.workspace import Workspace, named
from ddhalo.workspace.resolve import resolve
from ddhalo.workspace.schema import FORMAT_VERSION

#: The workspace's words for what the caller gave.
_ARGUMENTS = {
    "channels[0].samples[0].data": "background",
    "observations[0].data": "counts",
    "observations[0].": "",
    "ddhalo.detectors[0].response.": "",
    "ddhalo.detectors[0].": "",
    "the samples have": "the background has",
    "of the samples": "of the background",
}


def _flat(total: Any, edges: Any) -> list[float]:
    """Edges that are not sound are left to the workspace's own checks."""
    try:
        widths = np.abs(np.diff(np.array(edges, float)))
    except (TypeError, ValueError):
        return [0.0]
    shares = widths / widths.sum() if 0 < widths.sum() < np.inf else np.ones(1)
    return list((float(total) * shares).tolist())


def _sample(channel: str, name: str, events: Any, error: Any, edges: Any) -> Json:
    modifiers: list[Json] = []
    if isinstance(events, str):
        if events != "unknown":
            raise InputError(
                f'background: the only word for it is "unknown", not {events!r}'
            )
        events = 1.0
        modifiers.append(
            {"name": f"{channel}_{name}", "type": "shapefactor", "data": None}
        )
    if error is not None and not (isinstance(error, numbers.Real) and error == 0):
        if modifiers:
            raise InputError("background_error: an unknown background has none")
        if not isinstance(error, numbers.Real) or not 0 < float(error) < 1:
            raise InputError(
                f"background_error: must be a fraction, like 0.2, not {error!r}"
            )
        ends = {"lo": 1 - float(error), "hi": 1 + float(error)}
        modifiers.append({"name": f"{channel}_{name}", "type": "normsys", "data": ends})
    is_total = isinstance(events, numbers.Real) and not isinstance(events, bool)
    if is_total and not 0 <= events < np.inf:
        raise InputError(f"background: must not be negative, but is {events}")
    data = _flat(events, edges) if is_total else events
    return {"name": name, "data": data, "modifiers": modifiers}


def experiment(
    name: str,
    *,
    target: Any,
    exposure_kg_day: float,
    edges_keV: Any,
    background: Any,
    sigma_keV: Any,
    counts: Any = None,
    events: Any = None,
    efficiency: Any = 1.0,
    background_error: float | None = None,
) -> Workspace:
    """One detector with a Gaussian resolution, and its data.

    Lists may also be arrays, histograms or references to files.

    Args:
        name: Of the experiment and its one channel.
        target: An element, a formula such as "C3F8", or mass fractions by name.
        exposure_kg_day: The target's mass times the live time.
        edges_keV: The edges of the bins of detected energy.
        background: The expected events in each bin. One number is their total, spread
            evenly over energy. "unknown" leaves it free in each bin.
        sigma_keV: The resolution, as a number or a table against energy.
        counts: The observed events in each bin.
        events: Or else the energy of each event in keV, for an unbinned likelihood.
        efficiency: The share of recoils that is kept, as a number or a table.
        background_error: Its relative uncertainty, which becomes a normsys.

    >>> mine = ddhalo.experiment(
    ...     "mine", target="Ge", exposure_kg_day=100, edges_keV=[2, 5, 10, 20],
    ...     background=[1.0, 1.2, 2.1], counts=[6, 2, 2], sigma_keV=0.3,
    ... )
    >>> round(ddhalo.fit(mine.model()).q_bkg)
    12
    """
    if not isinstance(name, str) or not name:
        raise InputError(f"name: must be some text, not {name!r}")
    if (counts is None) == (events is None):
        raise InputError(f"{name}: give either counts or events")
    if isinstance(background, Mapping) and not {"file", "object"} & background.keys():
        raise InputError(
            f"{name}: background: give one list, with the sum of its parts"
        )
    if isinstance(edges_keV, range):
        edges_keV = list(edges_keV)
    if isinstance(counts, numbers.Real):
        counts = [counts]
    for key, value in {"efficiency": efficiency, "sigma_keV": sigma_keV}.items():
        if isinstance(value, list | tuple):
            raise InputError(
                f'{name}: {key}: give a number, or a table as {{"energy_keV": [...], '
                '"value": [...]}'
            )
    detector = {
        "channel": name,
        "experiment": name,
        "target": target,
        "exposure_kg_day": exposure_kg_day,
        "edges_keV": edges_keV,
        "response": {
            "type": "gaussian",
            "sigma_keV": sigma_keV,
            "efficiency": efficiency,
        },
    }
    edges = edges_keV
    if isinstance(background, numbers.Real | str):
        edges = resolve({"edges_keV": edges}, name, Path(), allow_urls=False)[
            "edges_keV"
        ]
        detector["edges_keV"] = edges
    sample = _sample(name, "background", background, background_error, edges)
    observed = {"data": counts} if events is None else {"events": events}
    spec = {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": [sample]}],
        "observations": [{"name": name, **observed}],
        "measurements": [{"name": name, "config": {"poi": "", "parameters": []}}],
        "ddhalo": {"version": FORMAT_VERSION, "detectors": [detector]},
    }
    try:
        return named(spec, name)
    except InputError as error:
        message = str(error)
        for field, argument in _ARGUMENTS.items():
            message = message.replace(field, argument)
        raise InputError(message) from None


def example(name: str, *, unbinned: bool) -> Json:
    """An invented detector with a small excess, whose notes say what to edit."""
    energies = [2.3, 2.6, 3.1, 3.4, 3.9, 4.6, 5.8, 8.1, 12.5, 17.2]
    edges = [2, 5, 10, 20]
    counts = np.histogram(energies, edges)[0].tolist()
    spec = experiment(
        name,
        target="Ge",
        exposure_kg_day=100,
        edges_keV=edges,
        background=[1.0, 1.2, 2.1],
        background_error=0.2,
        sigma_keV=0.3,
        efficiency=0.8,
        counts=None if unbinned else counts,
        events=energies if unbinned else None,
    ).to_dict()
    data = "the energy of each event in keV" if unbinned else "the count in each bin"
    spec["ddhalo"]["detectors"][0]["notes"] = [
        "Stand-in: all numbers here are invented. Delete this note once they are "
        "yours.",
        "The sample's data are the expected background in each bin of edges_keV.",
        "Its normsys gives that background an uncertainty of 20%.",
        f"The observations hold {data}.",
    ]
    return spec
