"""The long form of the random analyses: it prints each breach, and then a summary."""

import argparse
import json
import multiprocessing
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_analyses import breaches
from random_analyses.checks import WARNED

SEEDS_PER_PROCESS = 40  # a fresh one gives back the memory of the largest


class Outcome(NamedTuple):
    seed: int
    found: list | None  # as `breaches` gives it
    seconds: float


def outcome_of(seed):
    start = time.process_time()
    return Outcome(seed, breaches(seed), time.process_time() - start)


def outcomes(seeds, workers, log):
    """Those that the log has, and then the others, which join it."""
    lines = log.read_text().splitlines() if log and log.exists() else []
    known = {own.seed: own for own in (Outcome(*json.loads(x)) for x in lines)}
    yield from (known[seed] for seed in seeds if seed in known)
    left = [seed for seed in seeds if seed not in known]
    with multiprocessing.Pool(workers, maxtasksperchild=SEEDS_PER_PROCESS) as pool:
        for own in pool.imap_unordered(outcome_of, left):
            if log:
                with log.open("a") as file:
                    print(json.dumps(own), file=file)
            yield own


def summary(done, wanted):
    refused = sum(own.found is None for own in done)
    breached = [own for own in done if own.found]
    warned = sum(WARNED in own.found[0] for own in breached)
    return (
        f"{len(done)} of {wanted} analyses in {sum(own.seconds for own in done):.0f} "
        f"CPU seconds: {refused} refused with a message, {len(breached)} with a "
        f"breach, {warned} of those with a warning of it"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=2000, help="how many analyses")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, help="by default, all cores")
    parser.add_argument("--log", type=Path, help="a file from which a run can go on")
    arguments = parser.parse_args()
    seeds, done = range(arguments.first, arguments.first + arguments.n), []
    coming = outcomes(seeds, arguments.workers, arguments.log)
    with suppress(KeyboardInterrupt):
        for own in tqdm(coming, total=len(seeds), unit="analysis", disable=None):
            done.append(own)
            for line in own.found or []:
                tqdm.write(f"seed {own.seed}: {line}")
    print(summary(done, len(seeds)))
    sys.exit(len(done) < len(seeds) or any(own.found for own in done))
