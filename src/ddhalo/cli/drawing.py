"""The figures of `fit` and `predict`, which have several panels."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import ddhalo
from ddhalo.plot.amplitudes import total_rate
from ddhalo.plot.style import panels


def draw_prediction(prediction: Any, path: Path) -> None:
    """Each channel's spectrum, or its amplitudes beside its total rate."""
    plain = [name for name in prediction.signal if name not in prediction.modulation]
    count, columns = (
        len(plain) + 2 * len(prediction.modulation),
        2 if prediction.modulation else 3,
    )
    with panels(path, count, 5.5 if plain else 3.6, columns) as axes:
        free = iter(axes)
        for name in prediction.modulation:
            ddhalo.plot.modulation(prediction, name, ax=next(free))
            total_rate(prediction, name, next(free))
        for name, ax in zip(plain, free, strict=True):
            ddhalo.plot.spectrum(prediction, name, ax=ax, residuals=True)


def draw_fit(model: Any, best: Any, path: Path) -> None:
    """The halo with each experiment's bound and data points, and then the spectra."""
    if best.halo_kind != "steps":  # streams are no measurement
        draw_prediction(ddhalo.predict(model, best), path)
        return
    point: dict[str, Any] = {"parameters": {**best.settings.ranges, **best.parameters}}
    point |= {"mass": point["parameters"].pop("mass"), "interaction": best.interaction}
    ends = best.halo.v_km_s if best.v_max_km_s else np.array([200.0, 800.0])
    speeds = np.linspace(0.6 * ends[0], 1.25 * ends[-1], 25 if model.nuisances else 150)
    prediction = ddhalo.predict(model, best)
    channels = [
        name
        for name in model.channels
        if name in prediction.unbinned or prediction.signal[name].any()
    ]
    # The bounds only guide the eye, and are labelled as asymptotic.
    with (
        warnings.catch_warnings(action="ignore"),
        panels(path, 1 + len(channels), height=5.5) as (ax, *others),
    ):
        ddhalo.plot.halo(best, ax=ax, label="best fit", color="k")
        for name in model.experiments:
            bound = ddhalo.vmin_limit(model, v=speeds, experiment=name, **point)
            ddhalo.plot.halo(bound, ax=ax, label=f"{name}, 90% bound (asymptotic)")
        for name in prediction.unbinned:
            # An unknown background allows no estimate.
            with suppress(ddhalo.InputError):
                points = ddhalo.halo_estimates(model, channel=name, **point)
                ddhalo.plot.halo(points, ax=ax, label=name)
        ax.set_xlim(*speeds[[0, -1]])
        for name, other in zip(channels, others, strict=True):
            ddhalo.plot.spectrum(prediction, name, ax=other, residuals=True)
