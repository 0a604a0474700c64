"""Fits and toys of the paper's experiments, beside the spin-independent ones."""

import warnings

from common import paper_model, seconds

import ddhalo
from ddhalo.physics.interaction import PHOTON_MEDIATED
from ddhalo.physics.operators import OPERATORS

TOYS = 500


def times(model, name):
    best = ddhalo.fit(model, interaction=name)
    arguments = {"hypothesis": "background", "n": TOYS, "seed": 1, "workers": 1}
    return (
        seconds(lambda: ddhalo.fit(model, interaction=name), 3),
        seconds(lambda: ddhalo.toys(model, best, **arguments), 3) / TOYS,
    )


warnings.filterwarnings("ignore", ".*no nuclear responses")
model = paper_model()
plain_fit, plain_toy = times(model, "si")
print(f"si: fit {1e3 * plain_fit:.0f} ms, toy {1e3 * plain_toy:.2f} ms")
for name in ("sd", *OPERATORS, *PHOTON_MEDIATED):
    fit, toy = times(model, name)
    print(f"{name:16} fit {fit / plain_fit:.1f} times that, toy {toy / plain_toy:.1f}")
