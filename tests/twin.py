"""A slow and obvious version of the likelihood, for Gaussian detectors.

It shares only the list of isotopes with the package.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import spherical_jn
from scipy.stats import norm

from ddhalo.physics.nuclei import isotopes

C, PROTON, GEV_PER_KG = 299792.458, 0.938272, 5.609589e26


def helm(energy, nucleus):
    q = np.sqrt(2e-6 * nucleus.mass_GeV * energy) / 0.197327
    r = np.sqrt(
        (1.23 * nucleus.A ** (1 / 3) - 0.6) ** 2
        + 7 / 3 * (np.pi * 0.52) ** 2
        - 5 * 0.81
    )
    return (3 * spherical_jn(1, q * r) / (q * r)) ** 2 * np.exp(-0.81 * q**2)


def channel(spec, speeds, mass, fn_fp, delta_keV):
    """Signals [row, speed] and totals for unit steps, and the rows' data."""
    detector, sample = spec["ddhalo"]["detectors"][0], spec["channels"][0]["samples"][0]
    edges, sigma = np.array(detector["edges_keV"]), detector["response"]["sigma_keV"]
    cells = np.linspace(max(edges[0] - 4 * sigma, 0), edges[-1] + 4 * sigma, 6001)
    energy = (cells[1:] + cells[:-1]) / 2
    chance = np.diff(norm.cdf(edges[:, None], energy, sigma), axis=0)
    rows = chance
    counts = spec["observations"][0].get("data")
    background = np.array(sample["data"])
    if counts is None:
        events = np.array(spec["observations"][0]["events"])
        rows, counts = norm.pdf(events[:, None], energy, sigma), np.ones(events.size)
        background = (background / np.diff(edges))[np.digitize(events, edges) - 1]
    recoils = np.zeros((energy.size, speeds.size))
    for n in isotopes(detector["target"]):
        reduced = mass * n.mass_GeV / (mass + n.mass_GeV)
        v_min = (
            C
            * abs(n.mass_GeV * energy / reduced + delta_keV)
            / np.sqrt(2e6 * n.mass_GeV * energy)
        )
        rate = n.mass_fraction * (n.Z + (n.A - n.Z) * fn_fp) ** 2 * helm(energy, n)
        recoils += rate[:, None] * (v_min[:, None] < speeds)
    recoils *= detector["exposure_kg_day"] * detector["response"].get("efficiency", 1)
    recoils *= (cells[1] - cells[0]) * GEV_PER_KG / 2e6 * (1 / mass + 1 / PROTON) ** 2
    free = np.full(len(rows), bool(sample["modifiers"]))
    return (
        rows @ recoils,
        chance.sum(axis=0) @ recoils,
        counts,
        background * ~free,
        free,
    )


class Twin:
    """−2 ln L over the drops at `speeds`, each measured in events."""

    def __init__(self, specs, speeds, mass, fn_fp=1.0, delta_keV=0.0):
        parts = list(
            zip(
                *(channel(s, speeds, mass, fn_fp, delta_keV) for s in specs),
                strict=True,
            )
        )
        events = np.sum(parts[1], axis=0)
        seen = events > 1e-9 * events.max()
        self.speeds, self.events = speeds[seen], events[seen]
        self.columns = np.vstack(parts[0])[:, seen] / self.events
        self.counts, self.background, self.free = map(np.concatenate, parts[2:])

    def nll(self, x):
        known = self.background + self.columns @ x
        mean = np.maximum(
            np.where(self.free, np.maximum(known, self.counts), known), 1e-300
        )
        value = x.sum() + (mean - known).sum() - self.counts @ np.log(mean)
        return 2 * value, 2 - 2 * (self.counts / mean) @ self.columns

    def q_bkg(self, v_max=np.inf):
        bounds = [(0, None if v <= v_max else 0) for v in self.speeds]
        start = np.zeros(self.speeds.size)
        options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 5000}
        x = start
        for _ in range(3):  # it can stall, and a restart forgets the stale curvature
            fit = minimize(
                self.nll, x, jac=True, bounds=bounds, method="L-BFGS-B", options=options
            )
            x = fit.x
        return self.nll(start)[0] - fit.fun

    def q_bkg_where(self, lever, value):
        """The same, under the constraint Σ lever × drop = value."""
        row = lever / self.events / value
        # In these units no coefficient is far above 1, which SLSQP needs.
        unit = 1 / np.maximum(row, 1)
        fit = minimize(
            lambda y: (self.nll(y * unit)[0], self.nll(y * unit)[1] * unit),
            np.full(row.size, 1 / (row @ unit)),
            jac=True,
            bounds=[(0, None)] * row.size,
            constraints={
                "type": "eq",
                "fun": lambda y: row * unit @ y - 1,
                "jac": lambda y: row * unit,
            },
            method="SLSQP",
            options={"ftol": 1e-10, "maxiter": 2000},
        )
        assert fit.success, fit.message
        return self.nll(0 * row)[0] - fit.fun
