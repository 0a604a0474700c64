"""How often does the toy-calibrated 90% region hold the true point?"""

import argparse

import loky
import numpy as np
from common import paper_model

import ddhalo

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-n", type=int, default=200)
n = parser.parse_args().n


def is_covered(toy, mass, fn_fp, seed):
    """Only the true point is run. The outer ratios set the range of the best fit."""
    grid = {"mass": [mass], "fn_fp": [-1, fn_fp, -0.5], "points": range(1, 2)}
    region = ddhalo.region(toy.model(), seed=seed, max_toys=200, workers=1, **grid)
    return region.inside[0, 1]


model = paper_model()
for mass, fn_fp in ((6.2, -0.78), (10, -0.7)):
    truth = ddhalo.fit(model, mass=mass, fn_fp=fn_fp)
    toys = [
        ddhalo.toy_workspace(model, truth, hypothesis="best-fit", seed=1, index=k)
        for k in range(n)
    ]
    pool = loky.get_reusable_executor()
    share = np.mean(list(pool.map(is_covered, toys, [mass] * n, [fn_fp] * n, range(n))))
    error = np.sqrt(share * (1 - share) / n)
    print(f"{mass} GeV, {fn_fp}: {share:.1%} ± {error:.1%} of {n}", flush=True)
