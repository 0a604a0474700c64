"""Time fits, toys and bands beside pyhf and cvxpy, in one run."""

import json
import subprocess
import sys
import time

import cvxpy
import numpy as np
import pyhf
from common import PAPER, paper_model, peak_megabytes, reference_data, seconds

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.options import checked_settings


def halo_problem(model):
    """The solver's arrays for 50 steps at 7 GeV."""
    core = core_of(model)
    likelihood = Likelihood(core, checked_settings(core, {"mass": 7}))
    point, rates = likelihood.corner, core.modifiers.nominal
    low, high = likelihood.columns(point).speed_range()
    response, total = likelihood.columns(point).signals(np.linspace(low, high, 51)[1:])
    bins, count = likelihood.rows().arrays()
    widths = np.ones(core.whole.end_bin)
    for channel in filter(lambda channel: channel.has_event_rows, core.channels):
        widths[channel.bins] = np.diff(channel.edges)
    background = (rates.background / widths)[bins]
    return response, total, count, background, core.modifiers.headroom[bins]


def with_cvxpy(response, total, count, background, headroom):
    seen = total > 0
    drops = cvxpy.Variable(seen.sum(), nonneg=True)
    unknown = cvxpy.Variable(count.size, nonneg=True)
    mean = (
        background
        + (response[seen] / total[seen, None]).T @ drops
        + cvxpy.multiply(headroom > 0, unknown)
    )
    nll = 2 * (cvxpy.sum(drops) + cvxpy.sum(unknown) - count @ cvxpy.log(mean))
    return cvxpy.Problem(cvxpy.Minimize(nll)).solve(solver="CLARABEL")


def compare_fits(name, model, **held):
    """One q_bkg for 50 steps at 7 GeV. Ours also gives q_PG, the halo and checks."""
    options = {"mass": 7, "steps": 50, "escape": False, "parameters": held}
    workspace = pyhf.Workspace(ddhalo.export(model, **options))
    theirs = workspace.model()
    data = workspace.data(theirs)

    def with_pyhf():
        free = pyhf.infer.mle.fit(data, theirs, return_fitted_val=True)[1]
        none = pyhf.infer.mle.fixed_poi_fit(0, data, theirs, return_fitted_val=True)[1]
        return none - free

    print(
        f"{name}: q_bkg {ddhalo.fit(model, **options).q_bkg:.3f}, ",
        f"pyhf {with_pyhf():.3f}",
    )
    peer, ours = seconds(with_pyhf, 3), seconds(lambda: ddhalo.fit(model, **options))
    toy = 1 / toy_rate(model, 300, **options)
    print(
        f"  pyhf {1e3 * peer:.0f} ms, fit {1e3 * ours:.1f} ms, toy {1e3 * toy:.2f} ms"
    )
    if not model.nuisances:
        problem = halo_problem(model)
        print(f"  cvxpy {1e3 * seconds(lambda: with_cvxpy(*problem)):.1f} ms")
    return peer


def toy_rate(model, n, workers=1, hypothesis="background", **options):
    best = ddhalo.fit(model, **options)
    start = time.perf_counter()
    ddhalo.toys(model, best, hypothesis=hypothesis, n=n, seed=1, workers=workers)
    return n / (time.perf_counter() - start)


def compare_toys(model, peer):
    for name, rate in {
        "mass free": toy_rate(model, 20_000),
        "mass and ratio free": toy_rate(model, 2000, fn_fp=(-1, 1)),
        "mass free, normsys": toy_rate(paper_model(uncertain=True), 1500),
    }.items():
        print(f"toys, {name}: {rate:.0f}/s, {rate * peer:.1f} per q_bkg of pyhf")
    one, two = (toy_rate(model, 12_000, workers, fn_fp=(-1, 1)) for workers in (1, 2))
    print(f"two cores, start-up included: {two / one:.2f} times one")


def compare_background_fits(path):
    spec = json.loads(path.read_text())
    workspace = pyhf.Workspace(spec)
    theirs, ours = workspace.model(poi_name=None), ddhalo.load(spec).model()
    peer = seconds(lambda: pyhf.infer.mle.fit(workspace.data(theirs), theirs))
    own = seconds(lambda: ddhalo.fit_background(ours))
    print(f"ATLAS background fit: pyhf {peer:.2f} s, ddhalo {own:.2f} s")


def command(*words):
    line = [sys.executable, "-m", "ddhalo", *words]
    return seconds(lambda: subprocess.run(line, check=True, capture_output=True))


def peak_memory(n):
    options = "--hypothesis=background", f"-n{n}", "--workers=1"
    return f"{peak_megabytes('toys', *PAPER, *options):.0f} MB for {n} toys"


print(f"memory: {peak_memory(1000)}, {peak_memory(50_000)}")
model = paper_model()
compare_toys(model, compare_fits("paper", model))
speeds = np.linspace(300, 900, 100)
band = seconds(lambda: ddhalo.band(model, mass=6.2, fn_fp=-0.78, v=speeds))
print(f"band at 100 speeds: {band:.2f} s")
print(f"ddhalo fit: {command('fit', *PAPER):.2f} s")
print(f"ddhalo --help: {command('--help'):.2f} s")
if folder := reference_data():
    modern = ddhalo.import_release(folder / "xenonnt_s2only").model()
    variations = core_of(modern).variations.names  # which pyhf does not have
    compare_fits("XENONnT", modern, **dict.fromkeys(variations, 0))
    compare_background_fits(folder / "pyhf" / "atlas_sbottom_regionA_bkgonly.json")
