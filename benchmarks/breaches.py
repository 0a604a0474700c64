"""The long form of the random analyses: it prints each breach, and then a summary."""

import argparse
import multiprocessing
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_analyses import breaches
from random_analyses.checks import WARNED

SEEDS_PER_PROCESS = 40  # a fresh one gives back the memory of the largest


def timed(seed):
    start = time.process_time()
    return seed, breaches(seed), time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=2000, help="how many analyses")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, help="by default, all cores")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.n)
    refused = breached = warned = seconds = 0
    with multiprocessing.Pool(
        arguments.workers, maxtasksperchild=SEEDS_PER_PROCESS
    ) as pool:
        for seed, found, own in pool.imap_unordered(timed, seeds):
            refused, breached = refused + (found is None), breached + bool(found)
            warned, seconds = warned + (WARNED in str(found)), seconds + own
            for line in found or []:
                print(f"seed {seed}: {line}", flush=True)
    print(
        f"{len(seeds)} analyses in {seconds:.0f} CPU seconds: {refused} refused with a "
        f"message, {breached} with a breach, {warned} of those with a warning of it"
    )
    sys.exit(bool(breached))
