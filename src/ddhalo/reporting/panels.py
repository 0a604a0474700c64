"""What the figure of a whole fit or prediction shows, panel by panel."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

import ddhalo
from ddhalo._types import PathArg
from ddhalo.physics.interaction import Choice
from ddhalo.plot.amplitudes import total_rate
from ddhalo.plot.style import entitle, height_for, new_figure, save
from ddhalo.plot.words import terms

_TALL = 1.25  # a spectrum with its pulls


class Panel(NamedTuple):
    what: str  # for those who cannot see it
    draw: Callable[..., Any]  # on the axes `ax`
    height: float = 1.0


def save_panels(panels: Sequence[Panel], path: PathArg) -> None:
    axes = new_figure(len(panels), max(panel.height for panel in panels))
    for panel, ax in zip(panels, axes, strict=True):
        panel.draw(ax=ax)
    save(axes[0].figure, path)


def of_prediction(prediction: Any) -> list[Panel]:
    """Each channel's spectrum, or its amplitudes beside its total rate."""
    panels = []
    for name in prediction.modulation:
        panels += [
            Panel(
                f"Amplitudes of {name}",
                partial(ddhalo.plot.modulation, prediction, name),
            ),
            Panel(f"Total rate of {name}", partial(total_rate, prediction, name)),
        ]
    rest = [name for name in prediction.signal if name not in prediction.modulation]
    parts = prediction.signal, prediction.background, prediction.observed
    filled = [name for name in rest if any(own[name].sum() > 1e-3 for own in parts)]
    for name in filled if filled or panels else rest[:1]:
        draw = partial(ddhalo.plot.spectrum, prediction, name, residuals=True)
        axes = [axis.name for axis in prediction.axes.get(name, ())]
        if len(axes) < 2:
            panels.append(Panel(f"Spectrum of {name}", draw, _TALL))
            continue
        panels.append(
            Panel(f"Events of {name}", partial(ddhalo.plot.plane, prediction, name))
        )
        panels += [
            Panel(f"{name} along {a}", partial(draw, axis=a), _TALL) for a in axes
        ]
    return panels


def _bounds(model: Any, best: Any, speeds: Any) -> Iterator[Any]:
    point: dict[str, Any] = {"parameters": {**best.settings.ranges, **best.parameters}}
    point["mass"] = point["parameters"].pop("mass")
    point["interaction"], point["migdal"], _ = Choice.of_result(best)
    for name in model.experiments:
        with suppress(ddhalo.InputError, ddhalo.FitError):
            yield ddhalo.vmin_limit(
                model, v=speeds, experiment=name, workers=1, **point
            )


def _halo(model: Any, best: Any, ax: Axes) -> None:
    """The bounds only guide the eye, so they are asymptotic, and warn of nothing."""
    ends = best.halo.v_km_s if best.v_max_km_s else np.array([200.0, 800.0])
    speeds = np.linspace(0.6 * ends[0], 1.25 * ends[-1], 25 if model.nuisances else 80)
    with warnings.catch_warnings(action="ignore"):
        for bound in _bounds(model, best, speeds):
            if np.isfinite(bound.upper_per_day).any():
                bound.plot(ax, linewidth=1)
    if best.v_max_km_s or not ax.has_data():
        best.plot(ax, "best fit", color="k")
    ax.set_xlim(*speeds[[0, -1]])
    if len(ax.lines) > 4:  # room for the legend
        ax.set_ylim(bottom=ax.get_ylim()[0] / 100)
    ax.title.set(text="", label="")
    entitle(ax, terms(best, "90% CL bounds"))


def halo_of_fit(model: Any, best: Any) -> list[Panel]:
    if best.halo_kind != "steps":  # streams are no measurement
        return []
    what = "The best halo, with each experiment's bound"
    return [Panel(what, partial(_halo, model, best))]


def of_fit(model: Any, best: Any) -> list[Panel]:
    return halo_of_fit(model, best) + of_prediction(ddhalo.predict(model, best))


def of_impacts(result: Any) -> list[Panel]:
    height = height_for(min(len(result.names), 25))
    functions = {"Pulls": ddhalo.plot.pulls, "Impacts": ddhalo.plot.impacts}
    return [Panel(what, partial(f, result), height) for what, f in functions.items()]


def of_region(result: Any) -> list[Panel]:
    keys = "p_value", "p_value_pg"
    return [Panel(key, partial(result.plot, p_value=key)) for key in keys]
