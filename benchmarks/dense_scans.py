"""Does any point of a dense scan beat the fit, on random analyses?"""

import argparse
import sys
from pathlib import Path

import numpy as np
from common import normsys

import ddhalo

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from builders import random_histfactory, random_specs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-n", type=int, default=40)

worst = 0.0
for seed in range(parser.parse_args().n):
    rng = np.random.default_rng(1000 + seed)
    specs = [random_histfactory(rng)] if seed % 4 == 3 else random_specs(rng)
    for i, content in enumerate(specs if seed % 4 in (1, 2) else []):
        content["ddhalo"]["detectors"][0]["modifiers"] = [normsys(f"signal{i}", 0.2)]
        sample = content["channels"][0]["samples"][0]
        sample["modifiers"] = sample["modifiers"] or [normsys(f"rate{i % 2}", 0.4)]
    model = ddhalo.load(*specs).model()
    best = ddhalo.fit(model, fn_fp=(-1, 1))
    ratios = np.union1d(np.linspace(-1, 1, 21), np.linspace(-1, -0.6, 21))
    scan = ddhalo.scan(model, mass=np.geomspace(1, 1000, 120), fn_fp=ratios)
    worst = max(worst, lead := scan.q_bkg.max() - best.q_bkg)
    print(
        f"{seed}: {len(model.nuisances)} nuisances, q_bkg {best.q_bkg:.3f}, "
        f"the scan leads by {lead:.4f}, converged: {best.converged and scan.converged}",
        flush=True,
    )
print(f"the largest lead of a scan: {worst:.4f}")
