"""An interval is the union of those that each value of a nuisance leaves room for."""

import math
from contextlib import suppress

import numpy as np

import ddhalo
from ddhalo.likelihood.model import core_of

LEVEL = 2.7055  # of an interval at 90%
SHARE = 0.3  # of the analyses, since each check takes up to a hundred fits
SLACK = 0.04  # in q: twice what a fit may miss by


def _chosen(case, dice):
    """A nuisance, with variations first, its range and its anchors. Or else None."""
    limits = case.cost()._parameters
    names = [n for n in limits if n in case.model.nuisances and "[" not in n]
    if not names or case.analysis.is_modulated or not dice.chance(SHARE):
        return None
    variations = core_of(case.model).variations
    name = dice.pick(*[n for n in names if n in variations.names] or names)
    anchors = limits[name]
    if name in variations.names:
        anchors = variations.in_segments(variations.names.index(name), np.arange(2))
    return name, limits[name], np.unique(np.clip(anchors, *limits[name])).tolist()


def _level_for(room):
    return math.erf(math.sqrt(room / 2))


def no_scan_escapes_the_interval(case, dice):
    if not (chosen := _chosen(case, dice)):
        return
    (name, span, anchors), best = chosen, ddhalo.fit(case.model, **case.held)
    found = ddhalo.interval(case.model, best, name, cl=0.9)
    grid = np.union1d(np.linspace(*span, 42), anchors)
    scan = ddhalo.scan(case.model, **case.held, parameters={name: grid}, workers=1)
    for x, rise in zip(grid, best.q_bkg - scan.q_bkg, strict=True):
        is_inside = any(low <= x <= high for low, high in found.pieces)
        is_end = np.isclose(found.pieces, x, 0, 1e-5).any()  # as at an anchor's jump
        if abs(rise - LEVEL) > SLACK and is_inside != (rise < LEVEL) and not is_end:
            yield f"{name} = {x:.3g} rises by {rise:.3f}, beside {found.pieces}"


def _escapes(model, options, held, speed):
    """Each of the `held` options whose band is not within that of them all."""

    def ends(**more):
        band = ddhalo.band(model, **options | more, v=[speed], workers=1)
        return float(band.lower_per_day[0]), float(band.upper_per_day[0])

    whole, least = ends(), ddhalo.fit(model, **options, workers=1).twice_nll
    for more in held:
        try:
            rise = ddhalo.fit(model, **options | more).twice_nll - least
        except ddhalo.InputError:  # it leaves an event without any source
            continue
        if (room := LEVEL - SLACK - rise) > 0.2:
            own = ends(**more, cl=_level_for(room))
            if own[0] < 0.99 * whole[0] or own[1] > 1.01 * whole[1]:
                yield f"{more} allows {own} at {speed:.1f}, and the band is {whole}"


def no_held_value_widens_the_band(case, dice):
    if chosen := _chosen(case, dice):
        name, span, anchors = chosen
        beside = np.clip(case.best.nuisances[name] + np.array([-1, 1]), *span).tolist()
        held = [{"parameters": {name: x}} for x in sorted({*anchors, *beside})]
        yield from _escapes(case.model, case.held, held, dice.uniform(200, 700))


def the_limit_is_the_widest_of_those_held(case, dice):
    """No held value allows more, and an open limit is open for one of them."""
    if not (chosen := _chosen(case, dice)):
        return
    (name, span, anchors), uppers = chosen, {}
    with suppress(ddhalo.InputError):
        whole = case.strength()
        upper = whole.interval(LEVEL)[1]
        near = np.clip(np.add.outer(anchors, [-1e-7, 0, 1e-7]), *span)
        for x in np.union1d(np.linspace(*span, 21), near).tolist():
            own = case.strength(parameters={name: x})
            if (room := LEVEL - (own.best.nll - whole.best.nll)) > SLACK:
                uppers[x] = own.interval(room - SLACK / 2)[1]
    if not uppers:
        return
    x = max(uppers, key=uppers.get)
    # Towards a blind anchor, a limit can grow without being open at any one value.
    seems_open = uppers[x] >= 1e5 * min(uppers.values())
    if uppers[x] > 1.01 * upper or (upper == math.inf and not seems_open):
        yield f"{name} = {x:.3g} allows {uppers[x]:.4g}, and the limit {upper:.4g}"


def no_held_mass_widens_the_band(case, dice):
    """Only without variations, since each fit of such a band is a whole search."""
    drawn = case.analysis
    is_quick = not (drawn.variations or drawn.is_modulated or "migdal" in drawn.options)
    if not (is_quick and "mass" in drawn.floating and dice.chance(SHARE)):
        return
    options = case.held | dice.pick({}, {"sigma_max": dice.log(1e-42, 1e-36)})
    span, speed = drawn.options["mass"], dice.uniform(200, 700)
    held = [{"mass": x} for x in np.geomspace(*span, 7).tolist()]
    with suppress(ddhalo.InputError):
        yield from _escapes(case.model, options | {"mass": span}, held, speed)
