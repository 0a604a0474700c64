"""How often does the asymptotic 90% band hold the true halo?"""

import argparse

import numpy as np
from common import paper_model

import ddhalo
from ddhalo.likelihood.model import core_of
from ddhalo.physics.halos import g_tilde
from ddhalo.sampling.generator import Generator, with_data

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-n", type=int, default=1000)
n = parser.parse_args().n
SPEEDS = np.array([400.0, 500, 600, 700])


def coverage(name, model, halo, **options):
    core = core_of(model)
    point = core.parameters | {k: x for k, x in options.items() if k != "escape"}
    generator = Generator(core, core.spectrum(point, halo), np.zeros(0))
    covered = np.zeros(SPEEDS.size)
    for k in range(n):
        toy = ddhalo.load(with_data(core, generator.draw(1, k))).model()
        band, true = ddhalo.band(toy, v=SPEEDS, **options), halo(SPEEDS)
        covered += (band.lower_per_day <= true) & (true <= band.upper_per_day)
    shares = (f"{x / n:.1%} at {v:.0f}" for x, v in zip(covered, SPEEDS, strict=True))
    print(f"{name}: {', '.join(shares)} km/s", flush=True)


silicon, paper = ddhalo.load("cdms-si").model(), paper_model()
for sigma_p in (2e-41, 2e-40):
    halo = g_tilde(ddhalo.StandardHalo(), 9, sigma_p)
    coverage(f"CDMS-Si, standard halo, {sigma_p}", silicon, halo, mass=9, escape=False)
point = {"mass": 6.2, "fn_fp": -0.78}
coverage("three experiments, best fit", paper, ddhalo.fit(paper, **point).halo, **point)
