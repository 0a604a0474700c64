"""Profiling the nuisance parameters at fixed dark-matter parameters."""

import math
from collections.abc import Sequence

import numpy as np

from ddhalo._types import Floats
from ddhalo.likelihood.likelihood import FINE, Likelihood
from ddhalo.likelihood.modifiers import Linearised, Rates
from ddhalo.likelihood.term import Term
from ddhalo.likelihood.term_fit import GAP_LIMIT
from ddhalo.search.maximum import Maximum
from ddhalo.search.migrad import migrad


class Nuisances:
    """The bounds and starting values of the nuisances, and their fit."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._data = likelihood.data
        modifiers = self._modifiers = likelihood.core.modifiers
        self.low = np.where(modifiers.fixed, modifiers.start, modifiers.low)
        self.high = np.where(modifiers.fixed, modifiers.start, modifiers.high)
        for i, name in enumerate(modifiers.names):
            if name in likelihood.settings.ranges:
                self.low[i], self.high[i] = likelihood.settings.ranges[name]
        self.free = self.low < self.high
        self.any_free = bool(self.free.any())
        self.start = self.clipped(modifiers.start)

    def clipped(self, theta: Floats) -> Floats:
        return np.minimum(np.maximum(theta, self.low), self.high)

    def are_close(self, a: Floats, b: Floats) -> bool:
        return bool(np.all(np.abs(a - b) < 1e-3 * self._modifiers.width))

    def at_limit(self, theta: Floats) -> tuple[str, ...]:
        room = np.minimum(theta - self.low, self.high - theta) / self._modifiers.width
        stuck = np.flatnonzero(self.free & (room < 1e-6))
        return tuple(self._modifiers.names[i] for i in stuck)

    def rates(self, theta: Floats) -> Rates:
        return self._modifiers.at(theta, self._data.aux)[0]

    def at(self, terms: Sequence[Term], theta: Floats) -> Maximum:
        rates, constraint = self._modifiers.at(theta, self._data.aux)
        return self._sum(terms, theta, rates, constraint)

    def _sum(
        self, terms: Sequence[Term], theta: Floats, rates: Rates, nll: float
    ) -> Maximum:
        fits = tuple(term(rates) for term in terms)
        nll += sum(fit.nll for fit in fits)
        converged = all(fit.gap < GAP_LIMIT for fit in fits) and math.isfinite(nll)
        return Maximum(nll, theta, converged, terms=fits)

    def with_gradient(
        self, terms: Sequence[Term], theta: Floats
    ) -> tuple[Maximum, Floats, Linearised]:
        """The halo is at its optimum, so by the envelope theorem it counts as fixed."""
        linear = self._modifiers.linearised(theta, self._data.aux)
        value = self._sum(terms, theta, linear.rates, linear.constraint)
        gradient = linear.constraint_slope.copy()
        for term in terms:
            by_background, by_scale = term.slopes()
            gradient += linear.slopes.background @ np.maximum(by_background, -1e12)
            gradient += linear.slopes.scale @ by_scale
        return value, gradient, linear

    def _information(self, linear: Linearised) -> Floats:
        """The expected Hessian of −2 ln L at a fixed halo."""
        modifiers, slopes = self._modifiers, linear.slopes
        counts = np.maximum(self._data.counts, linear.rates.background)
        excess = (counts - linear.rates.background) / np.maximum(
            linear.rates.scale, 0.1
        ) ** 2
        weight = np.where(modifiers.slack > 0, 0.0, 2 / np.maximum(counts, 1e-3))
        hessian = (slopes.background * weight) @ slopes.background.T
        hessian += (slopes.scale * 0.2 * excess) @ slopes.scale.T
        prior = np.where(modifiers.constrained, 2 / modifiers.width**2, 1e-6)
        return np.asarray(hessian + np.diag(prior + 1e-8 * hessian.diagonal()))

    def profile(self, terms: Sequence[Term], start: Floats | None = None) -> Maximum:
        """Minimise by BFGS from the expected Hessian, and by MIGRAD if that stalls.

        A general optimiser spends tens of calls on learning the curvature that is
        known here in advance, and toys need thousands of these fits.
        """
        if not self.any_free:
            return self.at(terms, self.start)
        theta = self.start if start is None else self.clipped(start)
        value, gradient, linear = self.with_gradient(terms, theta)
        hessian = self._information(linear)
        noise = 2 * FINE + min(4e-8 * self._data.counts.sum(), 4e-3)
        for _ in range(100 + 5 * theta.size):
            step = self._newton_step(theta, gradient, hessian)
            expected = -gradient @ step / 2
            if expected < 1e-6:
                return value
            length = 1.0
            while length > 1e-7:
                trial = self.clipped(theta + length * step)
                new, new_gradient, _ = self.with_gradient(terms, trial)
                if new.nll <= value.nll + noise + 1e-4 * gradient @ (trial - theta):
                    break
                length *= 0.3
            else:
                break
            if new.nll > value.nll - 1e-7 and length < 1:
                if expected < 10 * noise:
                    return value
                break
            moved, change = trial - theta, new_gradient - gradient
            image = hessian @ moved
            if not (curvature := moved @ image) > 0:
                break
            # Powell's damping keeps the matrix positive where nll is not convex.
            if moved @ change < 0.1 * curvature:
                share = 0.9 * curvature / (curvature - moved @ change)
                change = share * change + (1 - share) * image
            hessian += np.outer(change, change) / (moved @ change)
            hessian -= np.outer(image, image) / curvature
            theta, value, gradient = trial, new, new_gradient
        return self._migrad(terms, value)

    def _newton_step(self, theta: Floats, gradient: Floats, hessian: Floats) -> Floats:
        margin = 1e-9 * self._modifiers.width
        at_low, at_high = theta <= self.low + margin, theta >= self.high - margin
        moving = self.free & ~(at_low & (gradient > 0)) & ~(at_high & (gradient < 0))
        while True:
            step = np.zeros(theta.size)
            step[moving] = -np.linalg.solve(
                hessian[moving][:, moving], gradient[moving]
            )
            blocked = (at_low & (step < 0)) | (at_high & (step > 0))
            if not blocked.any():
                return step
            moving &= ~blocked

    def _migrad(self, terms: Sequence[Term], best: Maximum) -> Maximum:
        """It has converged once a run gains nothing."""
        limits = list(zip(self.low, self.high, strict=True))
        steps = 0.1 * self._modifiers.width
        for _ in range(5):
            theta = migrad(lambda x: self.at(terms, x).nll, best.theta, limits, steps)
            found = self.at(terms, theta)
            if not found.nll < best.nll - 1e-3:
                return found if found.nll < best.nll else best
            best = found
        return best._replace(converged=False)
