"""Can any halo make LZ's event at 248 keV a signal that other experiments allow?

    python examples/lz_event.py lz_event.png

For each interaction, scattering is elastic with equal couplings, and the mass floats
over the range that can give such a recoil.
"""

import argparse
import warnings

from matplotlib.figure import Figure

import ddhalo

EXPERIMENTS = ("lz-2026", "pico-60", "deap-3600", "lux-2013", "supercdms", "cdms-si")
INTERACTIONS = [
    "si",
    "O1",
    *(f"O{n}" for n in range(3, 16)),
    "anapole",
    "magnetic-dipole",
]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("figure")
parser.add_argument("--toys", type=int, default=2000)
parser.add_argument("--interactions", nargs="+", default=INTERACTIONS)
arguments = parser.parse_args()

# Argon has no spin, and a few rare isotopes have no nuclear responses.
warnings.filterwarnings("ignore", ".*(is blind|no nuclear responses)")
model = ddhalo.load(*EXPERIMENTS).model()
figure = Figure((6.4, 4.8), layout="constrained")
ax = figure.add_subplot()
print("interaction       mass  q_bkg  signal share  p(background)")
for row, name in enumerate(arguments.interactions):
    best = ddhalo.fit(model, mass=(100, 1000), interaction=name)
    run = ddhalo.toys(model, best, hypothesis="background", n=arguments.toys, seed=1)
    expected = ddhalo.predict(model, best)
    signal, background = (
        part["lz-2026-high"][1] for part in (expected.signal, expected.background)
    )
    share, p, (low, high) = signal / (signal + background), run.p_value, run.p_interval
    print(
        f"{name:16}{best.mass_GeV:6.0f}{best.q_bkg:7.2f}{share:14.2f}{p:15.2g}",
        flush=True,
    )
    ax.plot([max(low, 1e-4), high], [name, name], color="#0072B2")
    ax.plot(p, name, "<" if run.p_is_bound else "o", color="#0072B2")
    ax.annotate(
        f"{share:.0%}", (1.02, row), xycoords=("axes fraction", "data"), va="center"
    )
ax.set(xscale="log", xlim=(1e-4, 1.2), xlabel="p-value of the background, from toys")
ax.set_title(
    "LZ with five other experiments: any halo, 100 to 1000 GeV, elastic\n"
    "On the right: the signal's share in the bin of the 248 keV event",
    fontsize="medium",
)
ax.invert_yaxis()
ax.grid(alpha=0.3)
figure.savefig(arguments.figure, dpi=130)
