"""Does any bound halo reconcile DAMA's modulation with other experiments?

    python examples/dama.py dama.png

It draws q_PG against the mass, and gives its p-value from toys at the best mass.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import ddhalo

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("figure")
parser.add_argument("--toys", type=int, default=500)
parser.add_argument("--masses", type=int, default=40)
arguments = parser.parse_args()

salts = ddhalo.load("dama-libra", "anais-112", "cosine-100")
rivals = {
    "ANAIS, COSINE: DAMA's quenching": salts.with_quenching(Na=0.3, I=0.09),
    "ANAIS, COSINE: own quenching": salts,
    "PICO-60": ddhalo.load("dama-libra", "pico-60"),
    "LUX, LZ": ddhalo.load("dama-libra", "lux-2013", "lz-2026"),
}
figure = Figure((6.4, 4.6), layout="constrained")
ax, masses = figure.add_subplot(), np.geomspace(2, 1000, arguments.masses)
print("DAMA against                      mass    q_PG  p-value")
for name, workspace in rivals.items():
    model = workspace.model()
    profile = ddhalo.scan(model, mass=masses).q_pg
    ax.plot(masses, profile, label=name)
    best = ddhalo.fit(model, mass=masses[profile.argmin()])
    run = ddhalo.toys(model, best, hypothesis="best-fit", n=arguments.toys, seed=1)
    p = f"{'<' * run.p_is_bound}{run.p_value:.2g}"
    print(f"{name:32}{best.mass_GeV:6.1f}{best.q_pg:8.1f}{p:>9}", flush=True)
ax.set(xscale="log", yscale="log", xlabel=r"$m_\chi$ [GeV]", ylabel=r"$q_\mathrm{PG}$")
ax.set_title(
    "DAMA's tension: any bound halo, spin-independent, with stand-ins",
    fontsize="medium",
)
ax.set_yticks(ticks := [10, 20, 50, 100, 200], map(str, ticks))
ax.legend(fontsize="small")
figure.savefig(arguments.figure, dpi=130)
