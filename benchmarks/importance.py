"""Weighted toys against an exact tail and plain toys, their coverage, and 5σ."""

import argparse
import time

import numpy as np
from common import PAPER, invented, normsys, paper_model
from scipy import stats

import ddhalo

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plain", type=int, default=100_000, help="toys for each check")
parser.add_argument("--seeds", type=int, default=100, help="for the coverage")
arguments = parser.parse_args()


def toys(model, best, n, seed=1, **more):
    return ddhalo.toys(model, best, hypothesis="background", n=n, seed=seed, **more)


def summary(result):
    low, high = result.p_interval
    return f"{result.p_value:.3g} ({low:.3g} to {high:.3g})"


def with_excess(events):
    """The paper's experiments, with more events in CDMS-Si."""
    silicon = ddhalo.load("cdms-si").to_dict()
    silicon["observations"][0]["events"] += events
    return ddhalo.load(silicon, *PAPER[1:]).model()


def at_five_sigma():
    many = invented(bins=40, events=4000, excess=205, modifiers=[normsys("rate", 0.1)])
    for name, model, options in (
        (
            "the paper's, mass free",
            with_excess([7.05, 7.1, 7.1, 7.2, 7.2, 7.3, 7.3]),
            {},
        ),
        (
            "the paper's, ratio free too",
            with_excess([7.9, 10.5]),
            {"fn_fp": (-1, 1)},
        ),
        ("40 bins, 4000 events", ddhalo.load(many).model(), {}),
    ):
        start, best = time.perf_counter(), ddhalo.fit(model, **options)
        result = toys(model, best, 5000, importance=True)
        print(
            f"{name}: q_bkg {best.q_bkg:.1f}, p {summary(result)}, "
            f"{result.significance:.2f} sigma, {result.n_effective:.0f} effective, "
            f"{result.n_failed} failed, {time.perf_counter() - start:.0f} s",
            flush=True,
        )


def against_plain_toys():
    unknown = [{"name": "free", "type": "shapefactor", "data": None}]
    signal = invented(bins=6, events=30, excess=14)
    kinds = {
        "binned": ddhalo.load(signal).model(),
        "unbinned": ddhalo.load("cdms-si").model(),
        "nuisances": ddhalo.load(
            invented(
                bins=6,
                events=300,
                excess=50,
                modifiers=[normsys("rate", 0.3)],
                error=0.08,
            )
        ).model(),
        "unknown background": ddhalo.load(
            signal, invented("other", bins=4, events=40, target="Si", modifiers=unknown)
        ).model(),
        "the paper's": paper_model(),
    }
    for name, model in kinds.items():
        best = ddhalo.fit(model)
        plain, weighted = (
            toys(model, best, arguments.plain),
            toys(model, best, 5000, importance=True),
        )
        print(
            f"{name}: plain {summary(plain)}, weighted {summary(weighted)}", flush=True
        )


def coverage():
    one = invented(bins=1, events=3.0)
    one["observations"][0]["data"] = [16]
    several = ddhalo.load(invented(bins=12, events=600, excess=70)).model()
    best = ddhalo.fit(several, mass=20)
    for name, model, exact in (
        ("one bin", ddhalo.load(one).model(), stats.poisson.sf(15, 3.0)),
        ("12 bins", several, toys(several, best, 100_000, 0, importance=True).p_value),
    ):
        best = ddhalo.fit(model, mass=20)
        runs = [
            toys(model, best, 1000, seed + 1, importance=True, workers=1)
            for seed in range(arguments.seeds)
        ]
        covered = np.mean([r.p_interval[0] <= exact <= r.p_interval[1] for r in runs])
        ratios = np.array([run.p_value for run in runs]) / exact
        print(
            f"{name}, p = {exact:.3g}: 1000 toys give {ratios.mean():.3f} ± "
            f"{ratios.std():.3f} of it, and cover in {covered:.0%} of {len(runs)} runs",
            flush=True,
        )


at_five_sigma()
against_plain_toys()
coverage()
