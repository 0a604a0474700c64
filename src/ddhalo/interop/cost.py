"""The likelihood as a cost function for iminuit."""

import math
from collections.abc import Sequence
from typing import Unpack

import iminuit.cost
import numpy as np

from ddhalo._errors import FitError
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model
from ddhalo.likelihood.options import (
    FitOptions,
    Value,
    number,
    prepare,
    spelled_out,
)
from ddhalo.physics.parameters import MASSES
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.search import QUICK, Search


class Cost(iminuit.cost.Cost):  # type: ignore[misc]
    """−2 ln L of the floating parameters, with the halo and v_max profiled inside.

    It carries its parameters' names and limits, and adds to iminuit's own costs. Start
    `Minuit` from `start`: MIGRAD finds only the nearest of several minima.
    """

    @spelled_out
    def __init__(
        self,
        model: Model,
        *,
        mass: Value = MASSES,
        **options: Unpack[FitOptions],
    ) -> None:
        """As in `fit`, a number fixes a parameter and a pair lets it float."""
        core, settings = prepare(model, options, mass)
        self._likelihood = Likelihood(core, settings)
        nuisances = self._nuisances = Nuisances(self._likelihood)
        self._floating = settings.floating(core.parameters)
        self._constant = self._likelihood.constant()
        limits = {name: settings.ranges[name] for name in self._floating}
        for i in np.flatnonzero(nuisances.free):
            limits[core.modifiers.names[i]] = (nuisances.low[i], nuisances.high[i])
        super().__init__(limits, 0)

    @property
    def start(self) -> dict[str, float]:
        """Starting values, from a search at the nuisances' own starting values."""
        likelihood, nuisances = self._likelihood, self._nuisances
        held = nuisances.only(np.zeros_like(nuisances.free), nuisances.start)
        whole, ranges = likelihood.core.whole, likelihood.settings.ranges
        search = Search(likelihood, held, whole, ranges, QUICK, escape=True)
        point = search.run(nuisances.start).point
        values = [
            *(point[name] for name in self._floating),
            *nuisances.start[nuisances.free],
        ]
        return dict(zip(self._parameters, map(float, values), strict=True))

    def _value(self, args: Sequence[float]) -> float:
        likelihood = self._likelihood
        nuisances = self._nuisances
        size = len(self._floating)
        named = zip(self._parameters, args, strict=True)
        values = [number(name, value) for name, value in named]
        point = likelihood.corner | dict(
            zip(self._floating, values[:size], strict=True)
        )
        theta = nuisances.start.copy()
        theta[nuisances.free] = values[size:]
        term = likelihood.free_halo(likelihood.core.whole, point, escape=True)
        fit = nuisances.at([term], theta)
        if not fit.converged:
            raise FitError(f"the halo did not converge at {values}")
        return float(fit.nll + self._constant)

    def _grad(self, args: Sequence[float]) -> None:
        raise ValueError("this cost has no gradient")

    def _has_grad(self) -> bool:
        return False

    def _ndata(self) -> float:
        # This keeps iminuit from reporting a χ², which the value is not.
        return math.inf
