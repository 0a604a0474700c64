"""How often do the 90% band and the least cross-section hold the truth?

It also compares their Monte Carlo errors with the spread over seeds.
"""

import argparse
import multiprocessing
import warnings
from functools import partial

import numpy as np
from common import paper_model

import ddhalo
from ddhalo.likelihood.model import core_of
from ddhalo.physics.halos import g_tilde, least_cross_section
from ddhalo.sampling.generator import Generator, with_data

SPEEDS = np.array([450.0, 600.0])
SILICON = {"mass": 9, "escape": False}
PAPER = {"mass": 6.2, "fn_fp": -0.78}


def truths():
    silicon, paper = ddhalo.load("cdms-si").model(), paper_model()
    for sigma_p in (2e-41, 2e-40):
        halo = g_tilde(ddhalo.StandardHalo(), 9, sigma_p)
        yield f"CDMS-Si, standard halo, {sigma_p}", silicon, halo, SILICON
    stream = ddhalo.StepHalo(np.array([650.0]), np.array([6e-26]))
    yield "CDMS-Si, one stream", silicon, stream, SILICON
    yield "three experiments, best fit", paper, ddhalo.fit(paper, **PAPER).halo, PAPER


def covered(spec, true, least, toys, options):
    model, found = ddhalo.load(spec).model(), []
    for n in (None, toys):
        band = ddhalo.band(model, v=SPEEDS, toys=n, **options)
        bound = ddhalo.cross_section_bound(model, toys=n, **options)
        inside = (band.lower_per_day <= true) & (true <= band.upper_per_day)
        found.append([*inside, bound.sigma_p_lower_cm2 <= least])
    return found


def coverage(pool, n, toys, name, model, halo, options):
    core, v = core_of(model), np.linspace(0, 1500, 3001)
    point = {k: options.get(k, row.default) for k, row in core.parameters.items()}
    generator = Generator(core, core.spectrum(point, halo), np.zeros(0))
    least = least_cross_section(np.trapezoid(halo(v), v), options["mass"])
    job = partial(covered, true=halo(SPEEDS), least=least, toys=toys, options=options)
    shares = np.mean(
        pool.map(job, (with_data(core, generator.draw(1, k)) for k in range(n))), 0
    )
    for method, own in zip(("asymptotic", "toys"), shares, strict=True):
        print(f"{name}, {method}: " + ", ".join(f"{x:.1%}" for x in own), flush=True)


def errors(toys):
    silicon = ddhalo.load("cdms-si").model()
    bands = [
        ddhalo.band(silicon, v=[500], toys=toys, seed=k, **SILICON) for k in range(20)
    ]
    for side in ("lower", "upper"):
        ends = [getattr(band, f"{side}_per_day") for band in bands]
        stated = np.mean([getattr(band, f"{side}_error_per_day") for band in bands])
        print(
            f"{side} end: spread {np.std(ends, ddof=1):.2g}, stated error {stated:.2g}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=200, help="data sets for each truth")
    parser.add_argument("--toys", type=int, default=100)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ddhalo.DDHaloWarning)
    print(f"The band at {SPEEDS} km/s, and the least cross-section:")
    with multiprocessing.Pool(arguments.workers) as pool:
        for truth in truths():
            coverage(pool, arguments.n, arguments.toys, *truth)
    errors(arguments.toys)
