"""Redraws the figures of the idea and the gallery: `python docs/draw.py`."""

import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import chi2

import ddhalo

DOCS = Path(__file__).parent
MASS = 7.0  # GeV
C_KM_S, GEV_PER_U = 299_792.458, 0.9315
#: Each detector's mass number, and the recoil energies in keV that it counts.
DETECTORS = {
    "SuperCDMS (Ge)": (73, 1.6, 10),
    "CDMS-Si": (28, 7, 20),
    "LUX (Xe)": (131, 3, 20),
}
SPEED, HEIGHT = r"$v_\mathrm{min}$ [km/s]", r"$\tilde g$ [arbitrary units]"


def panels(n):
    return plt.subplots(1, n, figsize=(4.2 + 3 * (n - 1), 2.8), layout="constrained")


def least_speeds():
    figure, ax = panels(1)
    for name, (nucleons, low, high) in DETECTORS.items():
        nucleus, energy = nucleons * GEV_PER_U, np.linspace(0, high, 400)
        reduced = MASS * nucleus / (MASS + nucleus)
        speed = C_KM_S * np.sqrt(nucleus * energy * 1e-6 / 2) / reduced
        (line,) = ax.plot(energy[energy >= low], speed[energy >= low], lw=3, label=name)
        ax.plot(energy, speed, lw=0.6, color=line.get_color())
    ax.axhspan(765, 1000, color="0.9")
    ax.text(13.8, 975, "too fast for the Galaxy", ha="right", va="top", size="small")
    ax.set(xlabel="Recoil energy [keV]", ylabel=SPEED, xlim=(0, 14), ylim=(0, 1000))
    ax.legend(loc="lower right")
    return figure


def halos():
    """Two distributions of the speed, each with its velocity integral."""
    v = np.linspace(1, 800, 800)
    smooth = v * (np.exp(-(((v - 225) / 220) ** 2)) - np.exp(-(((v + 225) / 220) ** 2)))
    lumpy = np.exp(-(((v - 150) / 40) ** 2)) + 1.5 * np.exp(-(((v - 560) / 25) ** 2))
    for name, f in (("standard", smooth), ("two streams", lumpy)):
        density = f / f.sum()
        yield name, v, density, 100 * np.cumsum((density / v)[::-1])[::-1]


def falling():
    figure, (left, right) = panels(2)
    for name, v, density, integral in halos():
        left.plot(v, density, label=name)
        right.plot(v, integral)
    left.set(xlabel="Speed [km/s]", ylabel="Share of particles", yticks=[])
    right.set(xlabel=SPEED, ylabel=HEIGHT, yticks=[])
    left.legend(loc="upper left")
    return figure


def steps():
    figure, (left, right) = panels(2)
    _, v, _, integral = next(halos())
    ends = np.arange(100, 800, 100)
    heights = np.append(integral[ends - 50], 0.0)
    left.barh(heights[1:], ends, -np.diff(heights), align="edge", ec="w", alpha=0.5)
    left.plot(v, integral, color="k")
    left.set(xlabel=SPEED, ylabel=HEIGHT, yticks=[])
    model, numbers = ddhalo.load("cdms-si").model(), np.geomspace(10, 400, 25)
    q = [ddhalo.fit(model, mass=MASS, steps=round(n)).q_bkg for n in numbers]
    right.semilogx(numbers, q, ".-", label="equal steps")
    right.axhline(ddhalo.fit(model, mass=MASS).q_bkg, color="k", label="the default")
    right.set(xlabel="Number of steps", ylabel=r"$q_\mathrm{bkg}$ of CDMS-Si")
    right.legend()
    return figure


def three_fits(best):
    figure, ax = panels(1)
    levels = {
        "No signal": 0.0,
        "One signal for all": best.q_bkg,
        "Each its own signal": best.q_bkg + best.q_pg,
    }
    for name, level in levels.items():
        ax.hlines(level, 0, 1, color="k")
        ax.text(1.03, level, name, va="center")
    for name, low, size in (("bkg", 0, best.q_bkg), ("PG", best.q_bkg, best.q_pg)):
        ax.annotate("", (0.2, low), (0.2, low + size), arrowprops={"arrowstyle": "<->"})
        ax.text(
            0.26, low + size / 2, rf"$q_\mathrm{{{name}}}$ = {size:.1f}", va="center"
        )
    ax.set(xlim=(0, 2), xticks=[], ylabel=r"$2 \ln L$, above that of no signal")
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    return figure


def tails(model, best):
    figure, axes = panels(2)
    tests = ("background", "q_bkg", "bkg"), ("best-fit", "q_pg", "PG")
    for ax, (hypothesis, statistic, name) in zip(axes, tests, strict=True):
        run = ddhalo.toys(model, best, hypothesis=hypothesis, n=10_000, seed=1)
        q, x = getattr(run, statistic), np.linspace(0.01, 18, 300)
        ax.semilogy(x, (q[:, None] >= x).mean(axis=0), label="toys")
        for n, style in ((1, "--"), (3, ":")):
            ax.plot(x, chi2.sf(x, n), style, color="0.4", label=rf"$\chi^2_{n}$")
        ax.axvline(run.q_observed, color="C3", label="observed")
        ax.set(xlabel=rf"$q_\mathrm{{{name}}}$", ylim=(1e-4, 1), xlim=(0, 18))
    axes[0].set_ylabel("Chance of so much or more")
    axes[0].legend()
    return figure


def gallery():
    page = (DOCS / "gallery.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for command in re.findall(r"^ddhalo .*", page, re.M):
            subprocess.run(
                shlex.split(command), cwd=folder, check=True, stdout=subprocess.DEVNULL
            )
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "figures")


if __name__ == "__main__":
    model = ddhalo.load("cdms-si", "supercdms", "lux-2013").model()
    best = ddhalo.fit(model)
    for name, figure in {
        "speeds": least_speeds(),
        "falling": falling(),
        "steps": steps(),
        "fits": three_fits(best),
        "tails": tails(model, best),
    }.items():
        figure.savefig(DOCS / "figures" / f"idea_{name}.png", dpi=150)
    gallery()
