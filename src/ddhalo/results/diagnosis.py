"""The reasons to read a result with care, which every command looks for alike."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from ddhalo._errors import FitError, listing, warn
from ddhalo._types import Flags, Floats
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Ranges
from ddhalo.halo.term import Term
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import ModelCore
from ddhalo.physics.halos import StepHalo, TabulatedHalo, VelocityIntegral, continued
from ddhalo.results.cancelling import cancelled, nearly_undone
from ddhalo.search.best_halo import BestHalo, best_halo
from ddhalo.search.fitter import Fitter
from ddhalo.search.joint_moves import tangled
from ddhalo.search.maximum import Maximum, q_bkg_of
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.strength import Strength
from ddhalo.search.zeros import below_zero, channels_at_zero
from ddhalo.signal.edges import BARELY_SEEN, LOWER, Edges, beyond_tables, edges_of
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.spectra import Spectrum

#: What a response would have to add to a signal, as a share of it, to be worth a word:
#: below its threshold, where steep spectra are usual, and above its end.
_GAIN_BELOW, _GAIN_ABOVE = 1.0, 0.1
#: Fitted steps like to end near a threshold, and would move with it.
_FITTED_GAIN_BELOW = 10.0
#: The same for the speeds below a halo's table.
_SHARE_BELOW_TABLE = 0.01
#: The same for a bin beyond an atomic table, if it holds the second share of a signal.
_GAIN_BEYOND_TABLE, _MATTERS = 0.05, 0.02
#: In q, which is 3σ. Below it, an experiment's own signal is often one stray event,
#: which some step at a threshold fits wherever that lies.
_OWN_GAIN = 9.0
#: In q: a greater difference between a fit and its halo's own signal is no noise.
_CLIPPED = 0.01
#: In q: two solutions at one point, also of streams, agree better than this.
_REPEATED = 0.1
#: The chance of a toy with the data's very counts, from which its rank matters. One bin
#: has it up to 60 events, where half an event is 4% of a limit.
_OFTEN_REPEATED = 0.05
_MOST_NAMED = 4

_AT_BOUND = (
    "a nuisance has stopped at a bound of its range, which the result then rests on: "
    "{}. If that is not meant, give it a wider one with --set NAME=LO:HI"
)
_AT_ANCHOR = "a variation has stopped at its last anchor, or at its bound: {}"
_BEHIND = (
    "the fits behind CLs, an expected limit or the toys stop at a bound or a last "
    "anchor, which can make a limit too strong: {}"
)
_CUT_SHORT = (
    "a bound cuts an error short, and so changes the errors and impacts of others: {}"
)
_NOT_AS_MEASURED = (
    "nuisances are taken at their starting values, which lie over a standard deviation "
    "from their measurements: {}. Set them with --set NAME=VALUE"
)
_IN_TOYS = "the fits of some toys stop at a bound, which changes their q: {}"
_TIES_BROKEN = (
    "many toys repeat the few counts of the data, and only the measurements of the "
    "systematics rank them. So even a negligible one can strengthen a limit or a "
    "p-value as half an event would. Compare with a run that holds them"
)
_TANGLED = (
    "large one-sided systematics, or a grid of three variations, can give the "
    "likelihood many minima, and a fit, an interval or a toy may miss the best. Scan "
    "them, or hold some: {}"
)
_AT_ZERO = (
    "a background or the signal's scale has reached zero in {}. It stops there, where "
    "in pyhf it would turn negative"
)
_NEGATIVE = (
    "variations whose differences add up have taken a step's signal below zero, so the "
    "halo does not give quite the signal that was fitted. Give them as one grid"
)
_CANCELLED = (
    "the result rests on variations whose differences add up to cancel the signal, in "
    "{}. No detector does that. A fit can gain much from it and may miss its best "
    "point, and a limit can be far too weak. Give them as one grid"
)
_NOT_LEAST = "sigma_p_min_cm2 may be too large, since its own fit failed, at {}"
_GAPS = (
    "the allowed values are in pieces, since other values of the nuisances fit with "
    "another signal. The outermost ends are given, at {}"
)
_NO_CONVERGENCE = "the fit did not converge; do not rely on its numbers"
FAINT = (
    f"the result hangs on a threshold: under {BARELY_SEEN:g} of the recoils are "
    "detected, at {}"
)
_THRESHOLD = (
    "the result hangs on a threshold: if the response began "
    f"{1 - LOWER:.0%} lower, the signal would more than double in {{}}"
)
TABLE_END = (
    "the result hangs on a table's edge: the response ends while it still accepts "
    f"recoils, and continuing it would add over {_GAIN_ABOVE:.0%} to the signal in {{}}"
)
_QUENCHING_END = (
    "the result hangs on a table's edge: that of the quenching is held flat beyond its "
    f"ends, from where over {_GAIN_ABOVE:.0%} of the signal comes in {{}}"
)
_ATOMIC_END = (
    "the result hangs on a table's edge: that of the electrons ends in q or in energy, "
    f"and continuing it would add over {_GAIN_BEYOND_TABLE:.0%} to a bin of {{}}. "
    "For electron scattering, give a longer one with --electron-table"
)

#: For each message, what it is about.
Findings = dict[str, dict[str, None]]


class Diagnosis:
    """Collects findings from many fits, and words each kind of them once."""

    def __init__(self, core: ModelCore, known: Iterable[str] = ()) -> None:
        """The warnings that are `known` have been given already."""
        self._core, self._known = core, (*core.warnings, *known)
        self.findings: Findings = {}

    def add(self, message: str, *subjects: str) -> None:
        """The subjects go in place of the braces in `message`."""
        self.findings.setdefault(message, {}).update(dict.fromkeys(subjects))

    def join(self, *others: Findings) -> None:
        for findings in others:
            for message, subjects in findings.items():
                self.add(message, *subjects)

    def fit(self, nuisances: Nuisances, fit: Maximum, term: Term | None = None) -> None:
        """With its `term`, a yield that is about to reach zero is found too."""
        modifiers, theta = self._core.modifiers, fit.theta
        if not fit.converged:
            self.add(_NO_CONVERGENCE)
        if not theta.size:
            return
        for i in np.flatnonzero(nuisances.at_bound(theta)):
            message = _AT_ANCHOR if i in modifiers.varying else _AT_BOUND
            self.add(message, self._named(i, theta))
        for i in tangled(self._core, nuisances):
            self.add(_TANGLED, modifiers.names[i])
        negative = below_zero(modifiers, theta)
        channels = [c for c in self._core.channels if negative[c.bins].any()]
        if term is not None:
            channels = channels_at_zero(self._core, nuisances, [(term, fit)])
        for channel in channels:
            self.add(_AT_ZERO, channel.name)

    def _named(self, i: int | np.intp, theta: Floats) -> str:
        return f"{self._core.modifiers.names[i]} = {round(theta[i], 8) + 0.0:g}"

    def cut_short(
        self, nuisances: Nuisances, intervals: Mapping[str, Sequence[float]]
    ) -> None:
        """For the 1σ intervals of some nuisances, by name."""
        for name, ends in intervals.items():
            i = self._core.modifiers.names.index(name)
            for theta in (nuisances.holding(i, x, nuisances.start)[1] for x in ends):
                if self._at_chosen_bound(nuisances, theta)[i]:
                    self.add(_CUT_SHORT, self._named(i, theta))

    def starts(self, ranges: Ranges) -> None:
        """For a result that fits no nuisance, and takes their starting values."""
        low, high, start = self._core.modifiers.ranges(ranges)
        centre, width = self._core.modifiers.constraints(start)
        for i in np.flatnonzero((low < high) & (abs(start - centre) > width)):
            self.add(_NOT_AS_MEASURED, self._named(i, start))

    def toy(self, nuisances: Nuisances, fit: Maximum) -> None:
        """For a fit of pseudo-data."""
        for i in np.flatnonzero(self._at_chosen_bound(nuisances, fit.theta)):
            subject = self._named(i, fit.theta)
            if not any(subject in message for message in self._known):
                self.add(_IN_TOYS, subject)

    def ties(self, likelihood: Likelihood, group: ChannelGroup | None = None) -> None:
        """For a result from toys of these channels, or by default of all."""
        core, group = self._core, group or self._core.whole
        chance = math.prod(
            channel.chance_to_repeat(likelihood.data)
            for channel in filter(group.holds, core.channels)
        )
        redrawn = core.modifiers.constrained & core.modifiers.acting_on(group.bins)
        if chance > _OFTEN_REPEATED and Nuisances(likelihood).free[redrawn].any():
            self.add(_TIES_BROKEN)

    def _at_chosen_bound(self, nuisances: Nuisances, theta: Floats) -> Flags:
        """A factor's bound at zero and a variation's last anchor are the model's."""
        stopped = nuisances.at_bound(theta) & (theta.round(8) != 0)
        stopped[self._core.modifiers.varying] = False
        return np.asarray(stopped)

    def behind(self, data: Strength, strength: float) -> None:
        """For a fit that stands for pseudo-data. A factor's bound is the model's."""
        if not strength < math.inf:
            return
        modifiers, theta = self._core.modifiers, data.fit(strength).theta
        stopped = Nuisances(data.likelihood).at_bound(theta)
        said = self.findings.get(_AT_BOUND, {}) | self.findings.get(_AT_ANCHOR, {})
        for i in np.flatnonzero(stopped & modifiers.constrained & ~modifiers.per_bin):
            if (subject := self._named(i, theta)) not in said:
                self.add(_BEHIND, subject)

    def signal(
        self,
        spectrum: Spectrum,
        theta: Floats,
        group: ChannelGroup,
        *,
        is_fitted: bool = False,
        where: str = "",
    ) -> None:
        """A halo that `is_fitted` has its own test for what is barely seen."""
        rates = self._core.modifiers.at(theta)
        every = edges_of(spectrum.at(rates.variations))
        scales = {
            c.name: rates.scale[c.bins].mean()
            for c in self._core.channels
            if group.holds(c) and c.name in every and c.peak_day is None
        }
        total = sum(scale * every[name].seen for name, scale in scales.items())
        where = where or f"{spectrum.point['mass']:.3g} GeV"
        gains = beyond_tables(spectrum.at(rates.variations))
        for channel in (
            c for c in self._core.channels if c.name in gains.keys() & scales
        ):
            events, more = (
                spectrum.at(rates.variations).counts[channel.bins],
                gains[channel.name],
            )
            matters = scales[channel.name] * (events + more) > _MATTERS * max(
                total, is_fitted
            )
            if np.any(matters & (more > _GAIN_BEYOND_TABLE * events)):
                self.add(_ATOMIC_END, f"{channel.name} at {where}")
        if not total > (0.5 if is_fitted else 0.0):
            return
        if not is_fitted and all(
            every[name].seen <= BARELY_SEEN * every[name].recoils for name in scales
        ):
            self.add(FAINT, where)
            return
        gain = _FITTED_GAIN_BELOW if is_fitted else _GAIN_BELOW
        for name, scale in scales.items():
            if scale * every[name].below > gain * total:
                self.add(_THRESHOLD, f"{name} at {where}")
            self._table_ends(every[name], total / max(scale, 1e-300), name, where)
        for channel in filter(group.holds, self._core.channels):
            if channel.peak_day is not None and (own := every.get(channel.name)):
                self._table_ends(own, own.seen, channel.name, where)

    def _table_ends(self, edges: Edges, total: float, name: str, where: str) -> None:
        if edges.above > _GAIN_ABOVE * total:
            self.add(TABLE_END, f"{name} at {where}")
        if edges.unmeasured > _GAIN_ABOVE * total:
            self.add(_QUENCHING_END, f"{name} at {where}")

    def halo(self, given: Given, spectrum: Spectrum, bins: slice) -> None:
        """Whether a given halo's signal hangs on where its table begins or ends."""
        halo, where = given.halo, f"{spectrum.point['mass']:.3g} GeV"
        for message in given.warnings:
            self.add(message)
        if not isinstance(halo, TabulatedHalo):
            return
        first, last = halo.v_km_s[[0, -1]]
        longer = continued(halo)
        if not first and longer is halo:
            return

        def events(own: VelocityIntegral) -> float:
            return float(self._core.spectrum(spectrum.point, own).counts[bins].sum())

        whole = events(halo)
        above = events(lambda v: halo(v) * (v >= first)) if first else whole
        if whole - above > _SHARE_BELOW_TABLE * whole:
            self.add(
                f"the result hangs on a table's edge: that of the halo starts at "
                f"{first:g} km/s and is held flat below, where the detectors still see "
                "it at {}",
                where,
            )
        if longer is not halo and events(longer) - whole > _GAIN_ABOVE * abs(whole):
            self.add(
                f"the result hangs on a table's edge: that of the halo ends at "
                f"{last:g} km/s above zero, and continuing it would add over "
                f"{_GAIN_ABOVE:.0%} to the signal at {{}}",
                where,
            )

    def step(self, best: Maximum, speed: float) -> None:
        """For a bound on the halo's height at one speed."""
        step = self._core.spectrum(best.point, StepHalo(np.array([speed]), np.ones(1)))
        self.signal(step, best.theta, self._core.whole, where=f"{speed:.4g} km/s")

    def table_end(self, spectrum: Spectrum, theta: Floats, group: ChannelGroup) -> None:
        """Those findings of `signal` alone, for a halo that may hug any threshold."""
        own = Diagnosis(self._core)
        own.signal(spectrum, theta, group)
        for message in (TABLE_END, _QUENCHING_END):
            if message in own.findings:
                self.add(message, *own.findings[message])

    def best_fit(self, fitter: Fitter, best: Maximum, background: Maximum) -> BestHalo:
        """Look at a joint fit closely, and return its halo as it is reported."""
        whole, nuisances = self._core.whole, fitter.nuisances
        self.fit(nuisances, best, fitter.search().term(best.point))
        self.fit(nuisances, background, fitter.likelihood.no_signal(whole))
        found = best_halo(fitter, best, q_bkg_of(background, best))
        if not found.is_least:
            self.add(_NOT_LEAST, f"{best.point['mass']:.3g} GeV")
        self._repeating(nuisances, best, found.fit.nll)
        self._clipping(fitter, best, found)
        self._cancelling(found.spectrum, best.theta, whole)
        if found.sliver:
            self.add(str(found.sliver))
        else:
            self.signal(found.spectrum, best.theta, whole, is_fitted=True)
        return found

    def separate(self, fitter: Fitter, separate: Maximum) -> None:
        """Look at the fit in which each experiment has its own halo."""
        self.fit(fitter.nuisances, separate)
        rates, points = self._core.modifiers.at(separate.theta), separate.own_points
        fits = {
            g: fitter.own_term(g, points)(rates) for g in self._core.groups.values()
        }
        self._repeating(fitter.nuisances, separate, sum(x.nll for x in fits.values()))
        subtracts = bool(nearly_undone(self._core, separate.theta))
        has_others = len(self._core.groups.keys() - {None}) > 1
        for group, point in points.items():
            own = fits[group]
            gain = fitter.likelihood.no_signal(group)(rates).nll - own.nll
            matters = has_others and gain > _OWN_GAIN
            if not (subtracts or matters):
                continue
            spectrum, theta = self._core.spectrum(point, own.halo()), separate.theta
            self._cancelling(spectrum, theta, group)
            if matters:
                where = f"{point['mass']:.3g} GeV (its own fit, for q_PG)"
                self.signal(spectrum, theta, group, is_fitted=True, where=where)

    def end(self, nuisances: Nuisances, fit: Maximum) -> None:
        """For a fit of a free halo that decides the end of an interval."""
        self.fit(nuisances, fit._replace(converged=True))
        if nearly_undone(self._core, fit.theta):
            spectrum = self._core.spectrum(fit.point, fit.terms[0].halo())
            self._cancelling(spectrum, fit.theta, self._core.whole)

    def _cancelling(
        self,
        spectrum: Spectrum,
        theta: Floats,
        group: ChannelGroup,
        strength: float = 1.0,
    ) -> None:
        if names := cancelled(self._core, spectrum, theta, group, strength):
            self.add(_CANCELLED, *names)

    def _repeating(self, nuisances: Nuisances, fit: Maximum, again: float) -> None:
        """`again` is −2 ln L of a new solution at the fit's point, less constraints.

        Variations can cancel in so thin a span of speeds that only one of the two finds
        it. The halo that is looked at is then not the one that was fitted.
        """
        names = nearly_undone(self._core, fit.theta)
        if names and abs(again + nuisances.constraint(fit.theta) - fit.nll) > _REPEATED:
            self.add(_CANCELLED, *names)

    def _clipping(self, fitter: Fitter, best: Maximum, found: BestHalo) -> None:
        """A fit stops each step's signal at zero, and a spectrum stops their sum."""
        rates = self._core.modifiers.at(best.theta)
        if found.spectrum.at(rates.variations).subtracts:
            term = fitter.likelihood.given_halo(self._core.whole, found.spectrum)(1.0)
            difference = term(rates).nll + found.fit.escape - found.fit.nll
            if abs(difference) > max(_CLIPPED, fitter.halo.least_dip):
                self.add(_NEGATIVE)

    def strength(
        self,
        data: Strength,
        strengths: Iterable[float],
        halo: Given | None = None,
        where: str = "",
    ) -> None:
        """For the best fit of a given signal, and the fits at these strengths."""
        nuisances = Nuisances(data.likelihood)
        term = data.likelihood.given_halo(data.group, data.spectrum)(None)
        self.fit(nuisances, data.best, term)
        strengths = sorted(strengths)
        fits = {own: data.fit(own) for own in filter(math.isfinite, strengths)}
        if self._core.variations.n_moving > 1:
            self._cancelling_at(data, [data.fitted, *strengths], fits)
        for fit in fits.values():
            self.fit(nuisances, fit._replace(converged=True))
        if data.has_gaps:
            self.add(_GAPS, where or f"{data.spectrum.point['mass']:.3g} GeV")
        self.signal(data.spectrum, data.best.theta, data.group, where=where)
        for fit in fits.values() if self._core.variations.n_moving else ():
            # It may rest on another response.
            self.signal(data.spectrum, fit.theta, data.group, where=where)
        if halo is not None:
            self.halo(halo, data.spectrum, data.group.bins)

    def _cancelling_at(
        self, data: Strength, strengths: Iterable[float], known: Mapping[float, Maximum]
    ) -> None:
        for strength in strengths if data.is_visible else ():
            own = strength if strength < math.inf else data.overwhelming
            with suppress(FitError):  # the limit has done without this fit
                fit = known[own] if own in known else data.fit(own)
                self._cancelling(data.spectrum, fit.theta, data.group, own)

    def control_regions(self, experiment: str) -> None:
        """Those that stay with one experiment, though they may be another's."""
        core, origins = self._core, self._core.origins
        own = {origins.get(c.name) for c in core.channels if c.experiment == experiment}
        others = {
            origins.get(c.name)
            for c in core.channels
            if c.experiment not in (experiment, None)
        }
        acting = core.modifiers.acting_on(core.groups[experiment].bins)
        for channel in core.channels:
            origin = origins.get(channel.name)
            if channel.experiment is not None or origin not in others:
                continue
            if origin not in own:
                self.add(
                    "control regions from another experiment's file stay in the "
                    "likelihood: {}. Leave that file out to be rid of them",
                    channel.name,
                )
            elif (acting & core.modifiers.acting_on(channel.bins)).any():
                self.add(
                    "control regions that may be another experiment's stay in the "
                    "likelihood: {}",
                    channel.name,
                )

    def messages(self) -> list[str]:
        return [_worded(text, list(own)) for text, own in self.findings.items()]

    def warnings(self) -> tuple[str, ...]:
        """Warn of what is new, and return all for the result to keep."""
        found = self.messages()
        for message in found:
            if message not in self._known:
                warn(f"{self._core.label}: {message}")
        self._known = tuple(dict.fromkeys([*self._known, *found]))
        return self._known


def _worded(message: str, subjects: Sequence[str]) -> str:
    return (
        message.replace("{}", listing(subjects, _MOST_NAMED)) if subjects else message
    )
