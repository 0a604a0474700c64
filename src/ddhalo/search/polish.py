"""Refining the maxima of a search with iminuit."""

from collections.abc import Mapping, Sequence

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.settings import Point, Ranges
from ddhalo.halo.term import Term
from ddhalo.physics.halos import StepHalo, from_drops
from ddhalo.physics.parameters import parameter
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum
from ddhalo.search.migrad import migrad
from ddhalo.search.search import Search

_MOST_RIVALS = 8
#: In q. An experiment's own fit reports no rivals, and climbs only those that may win.
_OWN_DEPTH = 0.5
# These are shares of a parameter's range. Maxima closer than `_SAME_MAXIMUM` are one,
# and a point within `_AT_WALL` of an end has run into it.
_SAME_MAXIMUM, _AT_WALL = 3e-3, 1e-3
#: MIGRAD starts next to the maximum. More calls only chase the kinks of the profile.
_CALLS_PER_PARAMETER = 60
#: In q: what a round of polishing must gain, and what joining two steps may lose.
_NEGLIGIBLE = 1e-4
#: Steps within this share of each other's speed may be halves of one.
_CLOSE_STEPS = 0.005


def position(name: str, value: float, ranges: Ranges) -> float:
    """Where a value lies in its range, from 0 to 1."""
    row = parameter(name)
    low, high = map(row.to_scale, ranges[name])
    return (row.to_scale(value) - low) / (high - low)


def value_at(name: str, place: float, ranges: Ranges) -> float:
    row = parameter(name)
    low, high = map(row.to_scale, ranges[name])
    return float(np.clip(row.from_scale(low + (high - low) * place), *ranges[name]))


def _polish(
    fitter: Fitter,
    search: Search,
    point: Mapping[str, float],
    theta: Floats,
    ranges: Ranges,
    others: Sequence[Term] = (),
) -> Maximum:
    """Climb from `point` within `ranges`, in turn with the nuisances."""
    names, nuisances = list(search.axes()), fitter.nuisances
    fit = nuisances.profile([search.term(point), *others], theta)

    def moved(places: Floats) -> Point:
        values = zip(names, places.tolist(), strict=True)
        return {**point, **{name: value_at(name, x, ranges) for name, x in values}}

    def cost(places: Floats) -> float:
        return search.term(moved(places))(rates).nll

    # Where a fit is too rough for MIGRAD, the search has been as precise as it can be.
    for _ in range(20 if names and fitter.halo.is_smooth else 0):
        start = [position(name, point[name], ranges) for name in names]
        rates, calls = (
            fitter.core.modifiers.at(fit.theta),
            _CALLS_PER_PARAMETER * len(names),
        )
        point = moved(migrad(cost, start, (0, 1), _SAME_MAXIMUM, calls))
        terms, before = [search.term(point), *others], fit.nll
        if nuisances.any_free:  # if they stay put, another round has nothing new
            before = min(before, nuisances.at(terms, fit.theta).nll)
        fit = nuisances.profile(terms, fit.theta)
        if fit.nll > before - _NEGLIGIBLE:
            break
    v_max = float(np.max(fit.terms[0].speeds, initial=0.0))
    return Maximum(fit.nll, fit.theta, fit.converged, point, v_max)


def _or_a_crossing(
    fitter: Fitter, search: Search, best: Maximum, others: Sequence[Term] = ()
) -> Maximum:
    """`best`, or a higher peak where the lines of two nuclei both fit."""
    for point in search.crossings(best, others):
        peak = _polish(fitter, search, point, best.theta, search.ranges, others)
        if peak.converged and peak.nll < best.nll - search.effort.tolerance:
            best = peak
    return best


def _climbed(
    fitter: Fitter,
    search: Search,
    first: Maximum,
    depth: float,
    others: Sequence[Term] = (),
) -> list[Maximum]:
    """The tops of what a search has found, and of the peaks within `depth` of it."""
    ranges = search.ranges
    found = [_polish(fitter, search, first.point, first.theta, ranges, others)]
    if (crossing := _or_a_crossing(fitter, search, found[0], others)) is not found[0]:
        found.insert(0, crossing)
    assert first.profiles is not None
    for peak in first.profiles.peaks(fitter.halo.least_dip)[:_MOST_RIVALS]:
        if peak.deficit > depth:
            break
        box = {**ranges, peak.name: (peak.low, peak.high)}
        rival = _polish(fitter, search, peak.point, first.theta, box, others)
        value = rival.point[peak.name]
        inner = _AT_WALL < position(peak.name, value, box) < 1 - _AT_WALL
        at_end = not _AT_WALL < position(peak.name, value, ranges) < 1 - _AT_WALL
        # Against the wall of its box it was a slope, and no maximum.
        if (inner or at_end or rival.nll < found[0].nll) and rival.v_max > 0:
            found.append(rival)
    return sorted(found, key=lambda best: best.nll)


def maxima(fitter: Fitter, first: Maximum) -> list[Maximum]:
    """The global maximum and then its rivals, from the result of a search."""
    search = fitter.search()
    ranges, names = search.ranges, list(search.axes())
    found = _climbed(fitter, search, first, fitter.effort.depth)

    def same(a: Maximum, b: Maximum) -> bool:
        return all(
            abs(position(n, a.point[n], ranges) - position(n, b.point[n], ranges))
            < _SAME_MAXIMUM
            for n in names
        )

    found[0] = found[0]._replace(converged=found[0].converged and first.converged)
    return [a for i, a in enumerate(found) if not any(same(a, b) for b in found[:i])]


def polished_apart(fitter: Fitter, separate: Maximum) -> Maximum:
    """The separate fit, where lines can make peaks too narrow for a search alone."""
    if not fitter.core.kernel_over(fitter.likelihood.settings.ranges).parameters:
        return separate
    for group, point in separate.own_points.items():
        search, points = fitter.own_search(group, fitter.nuisances), separate.own_points
        others = [
            fitter.own_term(g, points)
            for g in fitter.core.groups.values()
            if g != group
        ]
        first = separate._replace(point=point, profiles=separate.own_profiles[group])
        for own in _climbed(fitter, search, first, _OWN_DEPTH, others):
            if own.converged and own.nll < separate.nll:
                points = {**points, group: own.point}
                separate = separate._replace(
                    nll=own.nll, theta=own.theta, own_points=points
                )
    return separate


def with_own_points(
    fitter: Fitter, found: list[Maximum], separate: Maximum
) -> list[Maximum]:
    """The maxima, and any better one at a point that one experiment has found alone."""
    search = fitter.search()
    for point in separate.own_points.values():
        if all(low <= point[n] <= high for n, (low, high) in search.ranges.items()):
            there = fitter.nuisances.profile([search.term(point)], separate.theta)
            if there.converged and there.nll < found[0].nll - fitter.halo.least_dip:
                best = _polish(fitter, search, point, there.theta, search.ranges)
                found = [best, *found]
    return found


def tidy_halo(fitter: Fitter, best: Maximum, fit: Maximum) -> StepHalo:
    """The solver splits a step between close columns. Join those where it is free."""
    likelihood, core = fitter.likelihood, fitter.core
    speeds, drops = fit.terms[0].speeds, fit.terms[0].drops
    close = np.flatnonzero(np.diff(speeds) < _CLOSE_STEPS * speeds[1:])
    if likelihood.settings.steps or not 0 < close.size < 20:
        return from_drops(speeds, drops)
    allowed = fit.terms[0].nll - fit.terms[0].escape + _NEGLIGIBLE
    for j in close[::-1]:
        pair = slice(j, j + 2)
        new_speeds, new_drops = np.delete(speeds, j), np.delete(drops, j)
        new_speeds[j] = np.average(speeds[pair], weights=drops[pair])
        new_drops[j] = drops[pair].sum()
        spectrum = core.spectrum(best.point, from_drops(new_speeds, new_drops))
        if (
            likelihood.given_halo(core.whole, spectrum)(1.0)(
                core.modifiers.at(fit.theta)
            ).nll
            < allowed
        ):
            speeds, drops = new_speeds, new_drops
    return from_drops(speeds, drops)
