"""Likelihoods with many bins and nuisances, beside pyhf's fit of our export."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyhf
from common import invented, normsys, peak_megabytes, seconds

import ddhalo


def with_shapes(name, bins, shapes, target):
    """A search with a rate and some shape errors on its background."""
    content = invented(name, bins=bins, events=8 * bins, excess=20, target=target)
    sample, place = content["channels"][0]["samples"][0], np.linspace(0, np.pi, bins)
    sample["modifiers"].append(normsys(f"{name}_rate", 0.1))
    for k in range(1, shapes + 1):
        shift = 0.05 * np.cos(k * place) * sample["data"]
        data = {"hi_data": sample["data"] + shift, "lo_data": sample["data"] - shift}
        sample["modifiers"].append(
            {"name": f"{name}_{k}", "type": "histosys", "data": data}
        )
    content["ddhalo"]["detectors"][0]["modifiers"] = [normsys(f"{name}_signal", 0.15)]
    return content


def beside_pyhf(model):
    """At 20 GeV without the escape term, which is what an export can carry."""
    workspace = pyhf.Workspace(ddhalo.export(model, mass=20))
    theirs, start = workspace.model(), time.perf_counter()
    data = workspace.data(theirs)
    free = pyhf.infer.mle.fit(data, theirs, return_fitted_val=True)[1]
    none = pyhf.infer.mle.fixed_poi_fit(0, data, theirs, return_fitted_val=True)[1]
    peer = time.perf_counter() - start
    ours = seconds(lambda: ddhalo.fit(model, mass=20, escape=False))
    q_bkg = ddhalo.fit(model, mass=20, escape=False).q_bkg
    print(f"  at one mass: pyhf {peer:.1f} s for q_bkg {none - free:.3f}, ", end="")
    print(f"ddhalo {1e3 * ours:.0f} ms for {q_bkg:.3f}")


def many_nuisances():
    searches = [with_shapes(t, 80, 7, t) for t in ("Ge", "Xe", "Ar")]
    model = ddhalo.load("cdms-si", *searches).model()
    print(f"CDMS-Si and 240 bins with {len(model.nuisances)} nuisances")
    beside_pyhf(model)
    best = ddhalo.fit(model)
    print(f"  fit, mass free: {seconds(lambda: ddhalo.fit(model), 3):.2f} s")
    arguments = {"hypothesis": "background", "n": 50, "seed": 1, "workers": 1}
    toy = seconds(lambda: ddhalo.toys(model, best, **arguments), 1) / 50
    print(f"  one toy, mass free: {1e3 * toy:.0f} ms")
    band = seconds(lambda: ddhalo.band(model, mass=20, v=[300]), 3)
    print(f"  band at one speed: {1e3 * band:.0f} ms")


def toy_limit():
    counting = invented(bins=1, events=12, modifiers=[normsys("rate", 0.2)])
    model = ddhalo.load(counting).model()
    took = seconds(lambda: ddhalo.limit(model, mass=20, toys=200, workers=1))
    print(f"limit from 200 toys, one bin with a normsys: {1e3 * took:.0f} ms")


def many_bins():
    for bins in (200, 500, 1000, 2000):
        content = invented(bins=bins, events=20_000, excess=400, error=0.05)
        workspace = ddhalo.load(content)
        model = workspace.model()
        took = seconds(lambda model=model: ddhalo.fit(model), 3)
        with tempfile.TemporaryDirectory() as folder:
            workspace.save(path := Path(folder) / "workspace.json")
            memory = peak_megabytes("fit", str(path))
        print(
            f"{bins} bins with a staterror: fit {took:.2f} s, {memory:.0f} MB",
            flush=True,
        )
        if bins == 200:
            beside_pyhf(model)


if __name__ == "__main__":
    many_bins()
    many_nuisances()
    toy_limit()
