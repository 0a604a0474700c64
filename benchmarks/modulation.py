"""The three sodium iodide experiments, beside SciPy's NNLS on a grid of streams."""

import resource
import time

import numpy as np
from common import seconds
from scipy.optimize import nnls

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.physics import orbit


def on_a_grid(likelihood):
    """q_bkg for 400 speeds × 32 latitudes, with Gaussian errors on the many counts."""
    core, speeds = likelihood.core, np.linspace(1, 840, 840)
    kernel = likelihood.columns(likelihood.corner).signals(speeds)[0] / speeds[:, None]
    latitude = np.linspace(0, np.pi / 2, 32)
    along, across = (
        orbit.SUN_ALONG * np.cos(latitude),
        orbit.SUN_ACROSS * np.sin(latitude),
    )
    room = orbit.GALACTIC_ESCAPE**2 - orbit.SUN**2
    u = np.linspace(0, 1, 401)[1:, None] * (
        along + across + np.sqrt((along + across) ** 2 + room)
    )
    leeway = np.clip((u * u - room - 2 * u * across) / (2 * u * along), -1, 1).ravel()
    swing = 2 * orbit.EARTH * u * np.cos(latitude)
    w = np.sqrt(
        (u * u + orbit.EARTH**2).reshape(-1, 1) + swing.reshape(-1, 1) * orbit.cosines()
    )
    signal = np.array([np.interp(w, speeds, row) for row in kernel.T])
    counts, counting = core.data.counts, core.counting
    error = np.where(counting, np.sqrt(abs(counts)), 1.0)
    columns = [np.eye(counts.size)[counting]]
    for phase in (1.0, leeway):
        own = (
            np.where(
                counting,
                signal.sum(axis=2).T,
                (2 * phase * (signal @ orbit.cosines())).T,
            )
            / error
        )
        columns.append(own / np.maximum(np.linalg.norm(own, axis=1), 1e-300)[:, None])
    distance = nnls(np.vstack(columns).T, counts / error, maxiter=100_000)[1]
    return np.sum(counts[~counting] ** 2) - distance**2


workspace = ddhalo.load("dama-libra", "anais-112", "cosine-100")
model = workspace.with_quenching(Na=0.3, I=0.09).model()
best, core = ddhalo.fit(model, mass=10), core_of(model)
likelihood = Likelihood(core, best.settings)
ours = seconds(
    lambda: likelihood.free_halo(core.whole, best.parameters, escape=True)(
        core.modifiers.nominal
    )
)
print(
    f"fit at 10 GeV, with q_PG: {seconds(lambda: ddhalo.fit(model, mass=10), 3):.2f} s"
)
print(f"fit with the mass free: {seconds(lambda: ddhalo.fit(model), 3):.2f} s")
start = time.perf_counter()
ddhalo.toys(model, best, hypothesis="best-fit", n=200, seed=1, workers=1)
print(f"one toy at 10 GeV: {5 * (time.perf_counter() - start):.0f} ms")
print(
    f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
)
peer = seconds(lambda: on_a_grid(likelihood), 1)
print(f"one halo: {1e3 * ours:.1f} ms for q_bkg {best.q_bkg:.2f}, ", end="")
print(f"the grid {1e3 * peer:.0f} ms for {on_a_grid(likelihood):.2f}")
