"""Are the deviance's p-values uniform under a true model?"""

import argparse
import multiprocessing
import warnings
from functools import partial

import numpy as np
from common import invented, normsys

import ddhalo

MASS = 20.0


def truths():
    rate = [normsys("rate", 0.1)]
    yield (
        "counts, 2000 in 12 bins",
        invented(bins=12, events=2000, modifiers=rate),
        2e-42,
    )
    yield "counts, 6 in 4 bins", invented(bins=4, events=4), 2e-44
    events = invented(bins=2, events=60, modifiers=rate)
    events["observations"] = [{"name": "search", "events": [3.0]}]
    yield "events, about 100", events, 4e-43
    salt = invented(bins=4, events=40_000)
    amplitudes = {"edges_keV": np.linspace(2, 14, 9).tolist(), "amplitude": [0.0] * 8}
    salt["ddhalo"]["detectors"][0]["modulation"] = amplitudes | {"error": [0.01] * 8}
    salt["ddhalo"]["version"] = 2
    yield "amplitudes in 8 bins", salt, 2e-41


def p_value(spec, toys):
    model = ddhalo.load(spec).model()
    best = ddhalo.fit(model, mass=MASS)
    run = ddhalo.toys(
        model, best, statistic="deviance", n=toys, seed=hash(best.deviance) % 2**32
    )
    return (run.n_exceeding + 1) / (run.n_toys + 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=200, help="data sets for each truth")
    parser.add_argument("--toys", type=int, default=19)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ddhalo.DDHaloWarning)
    with multiprocessing.Pool(arguments.workers) as pool:
        for name, spec, sigma_p in truths():
            model = ddhalo.load(spec).model()
            draw = partial(
                ddhalo.toy_workspace,
                model,
                ddhalo.fit(model, mass=MASS),
                hypothesis="signal",
                sigma_p=sigma_p,
                seed=1,
            )
            data = [draw(index=k).to_dict() for k in range(arguments.n)]
            p = np.array(pool.map(partial(p_value, toys=arguments.toys), data))
            shares = (f"{np.mean(p <= x):.1%} up to {x}" for x in (0.05, 0.1, 0.5))
            print(f"{name}: {', '.join(shares)}", flush=True)
