"""Write tpc.root, with invented inputs as a xenon experiment would hold them."""

import boost_histogram as bh
import numpy as np
import uproot

rng = np.random.default_rng(1)
axes = [
    bh.axis.Regular(29, 1, 59),
    bh.axis.Regular(20, 2, 62),
    bh.axis.Regular(20, 2.8, 4.4),
]
for axis, name in zip(axes, ("recoil energy [keV]", "s1", "log_s2"), strict=True):
    axis.label = name


def band(s1, height):
    return s1, rng.normal(height + 0.45 * np.log10(s1), 0.1)


def nuclear(energy):
    return band(rng.poisson(0.8 * energy) + rng.random(energy.size), 2.8)


def electronic(size):
    return band(rng.uniform(2, 62, size), 3.2)


def histogram(axes, values, weight):
    own = bh.Histogram(*axes)
    own[...] = weight * np.histogramdd(values, [axis.edges for axis in axes])[0]
    return own


n_simulated = 20_000  # for each bin of recoil energy
energy = np.repeat(axes[0].centers, n_simulated)
s1, log_s2 = np.hstack([electronic(200), nuclear(np.array([8.0, 13, 21]))])
with uproot.recreate("tpc.root") as file:
    file["signal"] = histogram(axes, (energy, *nuclear(energy)), 0.8 / n_simulated)
    flat = rng.uniform((2, 2.8), (62, 4.4), (10_000, 2)).T  # accidental coincidences
    file["background"] = histogram(
        axes[1:], np.hstack([electronic(1_000_000), flat]).T, 2e-4
    )
    file.mktree("events", {"s1": s1, "log_s2": log_s2})
