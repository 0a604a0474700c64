"""Many events as fewer weighted ones, so that a fit's time hardly grows with them."""

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.signal.binning import smooth_intervals
from ddhalo.signal.readout import Readout

#: Fewer events than this are fitted faster than they are condensed.
_CONDENSE_ABOVE = 300


def condensed(channel: Readout, events: Floats) -> tuple[Floats, Floats]:
    """Energies and weights with the same Σ ln(density) as the events.

    Inside a bin the density is smooth on the scale of the resolution σ. So the events
    in each interval of σ/2 can give way to the three-point Gauss rule of their own
    distribution, which keeps their first five moments.
    """
    if events.size <= _CONDENSE_ABOVE:
        return events, np.ones(events.size)
    energies, times = np.unique(events, return_counts=True)
    weights = times.astype(float)
    interval = smooth_intervals(channel).searchsorted(energies, side="right")
    crowded = np.bincount(interval)[interval] > 3
    group = np.unique(interval[crowded], return_inverse=True)[1]
    nodes, shares = _gauss_rule(energies[crowded], weights[crowded], group)
    energies = np.concatenate([energies[~crowded], nodes])
    weights = np.concatenate([weights[~crowded], shares])
    order = np.argsort(energies)
    order = order[weights[order] > 1e-9]
    return energies[order], weights[order]


def _gauss_rule(x: Floats, weight: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Three nodes and weights for each group, by the Stieltjes recurrence."""
    total = np.bincount(group, weight)
    centre = np.bincount(group, weight * x) / total
    shifted = x - centre[group]
    jacobi = np.zeros((total.size, 3, 3))
    previous, current = np.zeros(x.size), 1 / np.sqrt(total[group])
    beta = np.zeros(total.size)
    for k in range(3):
        alpha = jacobi[:, k, k] = np.bincount(group, weight * shifted * current**2)
        if k < 2:
            following = (shifted - alpha[group]) * current - beta[group] * previous
            beta = jacobi[:, k + 1, k] = np.sqrt(
                np.bincount(group, weight * following**2)
            )
            previous, current = current, following / np.maximum(beta, 1e-100)[group]
    nodes, vectors = np.linalg.eigh(jacobi)
    # Rounding must not carry a node across a bin edge.
    first = np.searchsorted(group, np.arange(total.size))
    last = np.append(first[1:], x.size)[: first.size] - 1
    nodes = np.clip(nodes + centre[:, None], x[first, None], x[last, None])
    return nodes.ravel(), (vectors[:, 0, :] ** 2 * total[:, None]).ravel()
