"""Monte Carlo errors of limits from toys, against their spread over seeds.

    python benchmarks/toy_limits.py [TOYS [SEEDS [CASE ...]]]

For each end it prints, in percent of the mean over seeds: the spread, the root mean
square of the quoted error, and for one bin how far the mean is from the exact value.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import ddhalo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from builders import model, modifier, normsys
from poisson_sums import exact_ends, found_ends

ERRORS = [normsys("rate", 0.2), modifier("shapesys", "shape", [3.0, 2.0, 2.0, 2.0])]
COUNTS = {
    "empty": (0.0, 0),
    "few": (3.2, 2),
    "deficit": (12.0, 3),
    "deep deficit": (400.0, 250),
    "excess": (2.0, 9),
    "large excess": (100.0, 10_000),
}
MODELS = {
    **{name: model(background=[b], data=[n]) for name, (b, n) in COUNTS.items()},
    "nuisances": model(
        background=[30, 20, 15, 15], data=[14, 15, 18, 16], modifiers=ERRORS
    ),
    "events": ddhalo.load("cdms-si").model(),
    "unknown background": ddhalo.load("supercdms").model(),
    "modulation": ddhalo.load("anais-112").model(),
}
NAMES = ("lower", "upper", "-2 sigma", "-1 sigma", "median", "+1 sigma", "+2 sigma")

warnings.simplefilter("ignore", ddhalo.DDHaloWarning)
toys = int(sys.argv[1]) if sys.argv[1:] else 500
seeds = int(sys.argv[2]) if sys.argv[2:] else 24
print(f"{'':30}", *(f"{name:>9}" for name in NAMES))
for name in sys.argv[3:] or MODELS:
    for cls in (False, True):
        start = time.process_time()
        values, errors = np.transpose(
            [found_ends(MODELS[name], toys, seed, cls=cls) for seed in range(seeds)],
            (1, 0, 2),
        )
        mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        each = (time.process_time() - start) / seeds
        print(f"{name}, {'CLs' if cls else 'two-sided'}: {each:.2f} s")
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = {
                "spread, %": 100 * spread / mean,
                "error, %": 100 * np.sqrt(np.mean(errors**2, axis=0)) / mean,
            }
            if name in COUNTS:
                exact = exact_ends(MODELS[name], *COUNTS[name], cls=cls)
                rows["mean - exact, %"] = 100 * (mean / exact - 1)
        for label, row in rows.items():
            print(f"  {label:28}", *(f"{x:9.2f}" for x in row), flush=True)
