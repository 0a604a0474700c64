"""The plot of each kind of result, and several results on one pair of axes."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.plot import (
    amplitudes,
    comparisons,
    halos,
    nuisances,
    planes,
    spectra,
    statistics,
)
from ddhalo.plot.style import height_for, labelled, new_figure, prepared
from ddhalo.plot.words import (
    HEIGHT,
    STAND_INS,
    Typeset,
    interaction_name,
    label_of,
    name_of,
    plain,
)

Draw = Callable[..., Axes]


def _fit(result: Any, **style: Any) -> Axes:
    """Streams are no measurement, so a fit of them shows who gains and who pays."""
    if result.halo_kind == "steps":
        return halos.halo(result, **style)
    del style["label"]
    return comparisons.shares(result, **style)


def _prediction(result: Any, channel: str | None = None, **style: Any) -> Axes:
    if channel is None and len(result.signal) > 1:
        return spectra.summary(result, **style)
    channel = channel or next(iter(result.signal))
    if len(result.axes.get(channel, ())) > 1 and "axis" not in style:
        return planes.plane(result, channel, **style)
    function: Draw = (
        amplitudes.modulation if channel in result.modulation else spectra.spectrum
    )
    return function(result, channel, **style)


class _Kind(NamedTuple):
    draw: Draw
    takes_label: bool = True  # and else that goes to matplotlib
    shares_axes: bool = True
    rows: Callable[[Any], int] | None = None  # if it is a list


_KINDS = {
    "acceptance": _Kind(spectra.acceptance, False),
    "allowed-region": _Kind(halos.cross_section),
    "background-fit": _Kind(
        nuisances.nuisances, False, False, lambda r: min(len(r.nuisances), 25)
    ),
    "band": _Kind(halos.halo),
    "cross-section-bound": _Kind(halos.cross_section),
    "fit": _Kind(_fit),
    "forecast": _Kind(
        comparisons.forecast, False, False, lambda r: 2 * len(r.background)
    ),
    "halo-estimates": _Kind(halos.halo),
    "impacts": _Kind(nuisances.impacts, False, False, lambda r: min(len(r.names), 25)),
    "interval": _Kind(statistics.interval),
    "limit": _Kind(halos.cross_section),
    "prediction": _Kind(_prediction, False, False),
    "region": _Kind(statistics.region),
    "scan": _Kind(statistics.scan),
    "tension": _Kind(comparisons.tension, False, False),
    "toys": _Kind(statistics.toys),
    "vmin-limit": _Kind(halos.halo),
}


def draw(result: Any, ax: Axes | None, label: str | None, **style: Any) -> Axes:
    kind = _KINDS[result.kind]
    style = style | {"label": label} if kind.takes_label else labelled(style, label)
    return kind.draw(result, ax=ax, **style)


def axes_for(result: Any) -> Axes:
    rows = _KINDS[result.kind].rows
    return new_figure(1, height_for(rows(result)) if rows else 1.0)[0]


class Curve(NamedTuple):
    """A table of someone else's."""

    x: Floats
    y: Floats
    label: str


class Plane(NamedTuple):
    """What a result's own plot has on its axes and in its title."""

    x: str
    y: str
    title: list[str]

    @classmethod
    def of(cls, result: Any) -> "Plane":
        ax = draw(result, axes_for(result), None)
        return cls(ax.get_xlabel(), ax.get_ylabel(), ax.get_title().split(", "))

    def __str__(self) -> str:
        text = f"{self.y} against {self.x}" if self.y else self.x
        return re.sub(r"\\mathrm|[$\\{}]", "", text.replace("\\,", " "))


def _require_one_plane(
    results: Sequence[Any], shown: Sequence[Plane], names: Sequence[str]
) -> None:
    for result, plane, name in zip(results, shown, names, strict=True):
        if not (_KINDS[result.kind].shares_axes and plane.y):
            raise InputError(
                f"{name}: the plot of this {result.kind} needs a figure of its own"
            )
        if plane[:2] != shown[0][:2]:
            raise InputError(
                f"{name}: it shows {plane}, but {names[0]} shows {shown[0]}. They "
                "cannot share axes"
            )
        meanings = [(r.interaction, r.operators) for r in (result, results[0])]
        if plane.y == HEIGHT and meanings[0] != meanings[1]:
            raise InputError(
                f"{name}: its halo is for the interaction {interaction_name(result)}, "
                f"and that of {names[0]} for {interaction_name(results[0])}. Their "
                "heights have other meanings"
            )


def _labels(
    results: Sequence[Any], shown: Sequence[Plane], names: Sequence[str]
) -> list[str]:
    """What tells each from the others, or if nothing does, its name."""
    labels = []
    for result, plane in zip(results, shown, strict=True):
        own = [t for t in plane.title if not all(t in other.title for other in shown)]
        labels.append(
            ", ".join(
                filter(None, [name_of(result), *(t for t in own if t != STAND_INS)])
            )
        )
    return [
        label if label and labels.count(label) == 1 else plain(Path(name).stem)
        for label, name in zip(labels, names, strict=True)
    ]


def overlay(
    results: Sequence[Any],
    names: Sequence[str],
    labels: Sequence[str | None],
    curves: Callable[[bool], Sequence[Curve]],
) -> Axes:
    """`curves` reads the tables, given whether they must hold cross-sections."""
    if not results:
        ax = prepared(new_figure()[0])
        ax.set(
            xscale="log",
            yscale="log",
            xlabel=label_of("mass"),
            ylabel=r"$\sigma$ [cm$^2$]",
        )
    else:
        ax = axes_for(results[0])
    if len(results) == 1:
        draw(results[0], ax, labels[0])
    elif results:
        shown = list(map(Plane.of, results))
        _require_one_plane(results, shown, names)
        defaults = _labels(results, shown, names)
        for result, label, default in zip(results, labels, defaults, strict=True):
            draw(result, ax, Typeset(default) if label is None else label)
    is_limit = ax.get_ylabel().endswith("[cm$^2$]") and ax.get_xlabel() == label_of(
        "mass"
    )
    for curve in curves(is_limit):
        if results and not (_KINDS[results[0].kind].shares_axes and ax.get_ylabel()):
            raise InputError(
                f"{names[0]}: the plot of this {results[0].kind} takes no curves"
            )
        halos.curve(ax, *curve)
    return ax
