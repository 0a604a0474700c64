"""When a light particle cannot fit better than a heavy one, so that toys may skip it.

On one element, a heavier particle gives the same recoils with slower steps. Those pay
no more escape term, and lighter nuclei see less of them. Only the isotopes blur this,
and at the mass of the nucleus they do not: there a step ends at one energy for all of
them, and sums of such steps give any blurred one. So lower masses can gain only what a
signal gains in the lighter elements.
"""

import math
from collections.abc import Mapping

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.base import Spacing
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.search.grids import mass_grid
from ddhalo.signal.readout import ChannelGroup

#: In q. The bound on that gain is several times too large. Below this it makes no
#: narrow peak, and only tilts the profile.
_SMALL = 1.0
#: Of ln(v_min) between masses, above the heaviest nucleus's own and below it.
_ABOVE, _BELOW = Spacing(0.18, math.inf), Spacing(0.8, math.inf)
#: Steps on which that gain is estimated. More would raise it by a few percent.
_SHARES = np.linspace(0.0, 1.0, 25)[1:]
#: In σ, and in events: how far a fitted signal could exceed the count of a bin.
_EXCESS = 3.0


def fewer_masses(
    likelihood: Likelihood,
    group: ChannelGroup,
    ranges: Mapping[str, tuple[float, float]],
    theta: Floats,
    *,
    escape: bool,
) -> Floats | None:
    """A short grid in GeV, if one will do for steps that nothing bounds."""
    core, (low, high) = likelihood.core, ranges["mass"]
    heaviest, targets = core.heaviest[group], core.targets[group]
    if heaviest is None or not low < (own := heaviest.mass_GeV) <= high:
        return None
    above = mass_grid(targets, own, high if escape or targets[1:] else own, _ABOVE)
    if likelihood.asking(group) <= heaviest.channels:
        return above
    is_alone = likelihood.settings.floating(core.parameters) == ["mass"]
    if not (is_alone and theta.size):  # without nuisances, all masses cost less
        return None
    if likelihood.packing.pools_bins or core.modifiers.frees_signal:
        return None
    point = likelihood.corner | {"mass": low}
    if not _gain_in_lighter(likelihood, group, point, theta) < _SMALL:
        return None
    return np.append(mass_grid(targets, low, own, _BELOW)[:-1], above)


def _gain_in_lighter(
    likelihood: Likelihood,
    group: ChannelGroup,
    point: Mapping[str, float],
    theta: Floats,
) -> float:
    """2 Σ_rows n s/b, for the most signal s that the heaviest element's counts allow.

    It is largest at the least mass, where lighter nuclei see the most.
    """
    core, columns = likelihood.core, likelihood.columns(point, group)
    rates, heaviest = core.modifiers.at(theta), core.heaviest[group]
    assert heaviest is not None
    bins, counts = likelihood.rows().arrays()
    inside = (bins >= group.first_bin) & (bins < group.end_bin)
    bins, counts = bins[inside], counts[inside]
    records = likelihood.rows().tables.records()[1][bins]
    slowest, fastest = columns.speed_range()
    signals = columns.signals(slowest * (fastest / slowest) ** _SHARES)[0]
    signals = signals * rates.scale[bins]

    is_heavy = heaviest.bins[bins]
    limiting = is_heavy & (records["has_events"] == 0)
    most = counts[limiting] + _EXCESS * (np.sqrt(counts[limiting]) + 1)
    crowding = (signals[:, limiting] / most).max(axis=1, initial=0.0)
    asking = ~is_heavy & (
        np.isfinite(rates.headroom[bins]) | (records["has_events"] > 0)
    )
    backgrounds = (rates.background[bins] * records["per_width"])[asking]
    with np.errstate(all="ignore"):
        returns = signals[:, asking] / crowding[:, None]
        return float(
            2 * counts[asking] / backgrounds @ np.nan_to_num(returns).max(axis=0)
        )
