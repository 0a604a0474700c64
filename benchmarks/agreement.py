"""Toys take a faster route than `fit`. How far apart do the two come out?"""

import argparse
import warnings

import numpy as np
from common import paper_model

import ddhalo

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-n", type=int, default=500)
parser.add_argument("--seed", type=int, default=1)
arguments = parser.parse_args()
warnings.simplefilter("ignore", ddhalo.DDHaloWarning)  # each toy would have its own

KINDS = {
    "mass free": (paper_model(), {}),
    "mass and ratio free": (paper_model(), {"fn_fp": (-1, 1)}),
    "mass free, normsys": (paper_model(uncertain=True), {}),
}
for name, (model, options) in KINDS.items():
    best = ddhalo.fit(model, **options)
    for hypothesis in ("background", "best-fit"):
        truth = {"hypothesis": hypothesis, "seed": arguments.seed}
        toys = ddhalo.toys(model, best, n=arguments.n, **truth)
        fits = [
            ddhalo.fit(
                ddhalo.toy_workspace(model, best, index=k, **truth).model(), **options
            )
            for k in toys.index
        ]
        apart = np.abs(
            np.transpose([(f.q_bkg, f.q_pg) for f in fits]) - [toys.q_bkg, toys.q_pg]
        )
        print(
            f"{name}, {hypothesis}: {toys.n_toys} toys, {toys.n_failed} failed; "
            f"at most {apart[0].max():.4f} apart in q_bkg "
            f"and {apart[1].max():.4f} in q_PG; "
            f"over 0.02: {toys.index[apart.max(axis=0) > 0.02].tolist()}",
            flush=True,
        )
