"""Limits for one count, from exact sums over the Poisson distribution."""

import numpy as np
from scipy import optimize, special, stats

import ddhalo

MASS = 20


def found_ends(model, toys, seed, **options):
    """The lower and upper ends and the five expected limits, and their errors."""
    own = ddhalo.limit(
        model, mass=MASS, toys=toys, seed=seed, expected=True, workers=1, **options
    )
    return (
        np.r_[own.sigma_p_lower_cm2, own.sigma_p_cm2, own.expected_cm2[:, 0]],
        np.r_[
            own.sigma_p_lower_error_cm2,
            own.sigma_p_error_cm2,
            own.expected_error_cm2[:, 0],
        ],
    )


def by_cls(background, seen, cl=0.9):
    def log_tail(mean):
        return special.logsumexp(stats.poisson.logpmf(np.arange(seen + 1), mean))

    def excess(signal):
        return log_tail(background + signal) - log_tail(background) - np.log1p(-cl)

    return 0.0, optimize.brentq(excess, 0, 2 * seen + 30)


def by_feldman_and_cousins(background, seen, cl=0.9):
    centre, width = max(seen, background), np.sqrt(max(seen, background) + 1)
    n = np.arange(max(int(min(seen, centre - 9 * width)), 0), int(centre + 12 * width))
    best = np.maximum(n, background)

    def accepts(signals):
        means = background + signals[:, None]
        logs = special.xlogy(n, means) - means
        ratios = logs - (special.xlogy(n, best) - best)
        chances = np.exp(logs - special.gammaln(n + 1))
        return (chances * (ratios <= ratios[:, n == seen])).sum(axis=1) > 1 - cl

    fitted = centre - background
    signals = np.linspace(max(fitted - 4 * width, 0), fitted + 4 * width, 1500)
    inside, step = signals[accepts(signals)], signals[1] - signals[0]
    signals = np.r_[
        inside[0] - step : inside[0] : 50j, inside[-1] : inside[-1] + step : 50j
    ]
    signals = np.maximum(signals, 0)
    return tuple(signals[accepts(signals)][[0, -1]])


def exact_ends(model, background, seen, *, cls, cl=0.9):
    """What `found_ends` estimates, in cm²."""
    ends = by_cls if cls else by_feldman_and_cousins
    counts = stats.poisson.ppf(stats.norm.cdf(np.arange(-2, 3)), background)
    events = [
        *ends(background, seen, cl),
        *(ends(background, int(n), cl)[1] for n in counts),
    ]
    signal = ddhalo.predict(model, mass=MASS, sigma_p=1e-42).signal
    return 1e-42 * np.array(events) / sum(own.sum() for own in signal.values())
