"""Weighted toys, for p-values of the background that plain toys cannot reach.

Toys come from the background, and from signals whose typical q_bkg is the observed one.
The first signals are single steps or streams on a grid. Trial toys from those are
fitted, and their best fits join the mixture, since a fluctuation often needs several
steps.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError
from ddhalo.halo.settings import Point, Settings
from ddhalo.halo.term_fit import TermFit
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import ModelCore
from ddhalo.sampling.measurements import Hypothesis
from ddhalo.sampling.mixture import Mixture, Shell
from ddhalo.sampling.proposals import Proposals
from ddhalo.sampling.pvalues import with_retry
from ddhalo.search.fitter import Fitter
from ddhalo.search.search import QUICK, Effort

#: The shares of the background, the single steps and the fitted signals. The first
#: bounds every weight, and the second covers what the trials may have missed.
BACKGROUND_SHARE, _STEP_SHARE, _FITTED_SHARE = 0.05, 0.35, 0.6
#: Any shells together get this share beside those, and have so many directions.
_SHELL_SHARE, _SHELL_SIZES = 1.0, (3, 4, 6, 8, 11, 15, 20, 30)
#: More steps or trials make the weights more alike, and each trial costs one toy.
_STEPS, _ROUNDS, _TRIALS = 400, 2, 250
_LEAST_SPEEDS, _MOST_SPEEDS = 8, 60  # for each point of the dark matter's parameters
#: In σ. A trial further than this from the observed q_bkg says little about the tail.
_NEAR = 1.3
#: The limit on slices × hypotheses, which is 400 MB for the mixture's two arrays.
_MOST_ENTRIES = 25_000_000

#: Runs a job on numbered tasks, as `parallel.run` does.
Runner = Callable[[Callable[[int], Any], Sequence[int]], Iterator[tuple[int, Any]]]


class _Candidate(NamedTuple):
    hypothesis: Hypothesis
    log_share: float


class _Trial(NamedTuple):
    q_bkg: float
    log_weight: float
    point: Point
    halo: TermFit


@dataclass
class _TrialJob:
    core: ModelCore
    settings: Settings
    mixture: Mixture
    key: tuple[int, int] = field(kw_only=True)  # the seed and the round

    def __call__(self, index: int) -> _Trial | str:
        # Three numbers in the key set these apart from the toys of runs and regions.
        data, log_weight = self.mixture.draw(*self.key, index, 0)

        def attempt(effort: Effort) -> _Trial:
            fitter = Fitter(Likelihood(self.core, self.settings, data), effort)
            background = fitter.background()
            best = fitter.search().run(background.theta)
            halo = fitter.detail(best).terms[0]
            q_bkg = max(background.nll - best.nll, 0.0)
            return _Trial(q_bkg, log_weight, dict(best.point), halo)

        return with_retry(attempt)


def _points(fitter: Fitter) -> list[Point]:
    """The search's starting grids, thinned to leave room for the speeds."""
    axes = fitter.search().axes()
    each = max(int((_STEPS / _LEAST_SPEEDS) ** (1 / max(len(axes), 1))), 2)
    thinned = [
        np.unique(
            grid[np.linspace(0, grid.size - 1, each).round().astype(int)]
        ).tolist()
        for grid in axes.values()
    ]
    corner = fitter.likelihood.corner
    return [
        corner | dict(zip(axes, values, strict=True))
        for values in itertools.product(*thinned)
    ]


def _simple_halos(fitter: Fitter, proposals: Proposals, q: float) -> list[_Candidate]:
    points, found = _points(fitter), []
    count = int(np.clip(_STEPS / len(points), _LEAST_SPEEDS, _MOST_SPEEDS))
    for point in points:
        speeds = fitter.likelihood.columns(point).speed_range()
        halos = list(fitter.halo.proposals(*speeds, count))
        for halo, signal in zip(halos, proposals.signals(point, halos), strict=True):
            if proposal := proposals.towards(signal, q + halo.escape):
                found.append(_Candidate(proposal[0], -proposal[1] / 2))
    return found


def _fitted(proposals: Proposals, trials: list[_Trial], q: float) -> list[_Candidate]:
    """Each trial's signal, weighted by how often the background goes that way."""
    found = []
    for trial in trials:
        if abs(math.sqrt(trial.q_bkg) - math.sqrt(q)) < _NEAR:
            (signal,) = proposals.signals(trial.point, [trial.halo])
            if proposal := proposals.towards(signal, q + trial.halo.escape):
                found.append(
                    _Candidate(proposal[0], trial.log_weight + trial.q_bkg / 2)
                )
    return found


def _shells(proposals: Proposals, found: list[_Candidate], q: float) -> list[Shell]:
    """In the few directions in which the signals' Gaussian rows differ most."""
    is_gaussian = ~proposals.measurements.counting
    if not found or not is_gaussian.any():
        return []
    pulls = np.array([c.hypothesis.means for c in found]) - proposals.background.means
    directions = np.linalg.svd(pulls[:, is_gaussian], full_matrices=False)[2]
    basis = np.zeros((len(directions), is_gaussian.size))
    basis[:, is_gaussian] = directions
    sizes = sorted({min(size, len(basis)) for size in _SHELL_SIZES})
    # The noise within a shell's space brings about one unit of q for each direction.
    return [Shell(basis[:d], math.sqrt(max(q - d + 1, 1.0))) for d in sizes]


def _mixture(
    proposals: Proposals, steps: list[_Candidate], fitted: list[_Candidate], q: float
) -> Mixture:
    hypotheses, shares = [proposals.background], [np.array([BACKGROUND_SHARE])]
    for candidates, total in ((steps, _STEP_SHARE), (fitted, _FITTED_SHARE)):
        if candidates:
            # The root evens out shares that are themselves only rough estimates.
            logs = np.array([candidate.log_share for candidate in candidates])
            own = np.maximum(np.exp((logs - logs.max()) / 2), 1e-9)
            hypotheses += [candidate.hypothesis for candidate in candidates]
            shares.append(total * own / own.sum())
    if shells := _shells(proposals, steps + fitted, q):
        shares.append(np.full(len(shells), _SHELL_SHARE / len(shells)))
    return Mixture(proposals.measurements, hypotheses, np.concatenate(shares), shells)


def mixture_for(
    core: ModelCore, settings: Settings, q_bkg: float, seed: int, run: Runner
) -> Mixture:
    """The mixture that makes toys as extreme as this q_bkg common."""
    fitter = Fitter(Likelihood(core, settings), QUICK)
    proposals = Proposals(fitter.likelihood, fitter.background().theta)
    most = _MOST_ENTRIES // (_STEPS + _ROUNDS * _TRIALS)
    if proposals.measurements.bins.size > most:
        raise InputError(
            f"{core.label}: importance: the limit is {most:,} bins, where an unbinned "
            "channel has two for each σ of its window"
        )
    q = max(round(q_bkg, 1), 1.0)  # rounded, so that batch jobs get one mixture
    steps = _simple_halos(fitter, proposals, q)
    fitted: list[_Candidate] = []
    for turn in range(_ROUNDS):
        job = _TrialJob(
            core, settings, _mixture(proposals, steps, fitted, q), key=(seed, turn)
        )
        done = dict(run(job, range(_TRIALS)))
        trials = [done[i] for i in range(_TRIALS) if not isinstance(done[i], str)]
        fitted += _fitted(proposals, trials, q)
    return _mixture(proposals, steps, fitted, q)
