import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from builders import PAPER, model, modifier, normsys, spec
from scipy import stats

import ddhalo
from ddhalo.infer.pseudo_data import generator_for
from ddhalo.likelihood.model import core_of
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.search import fitter

ONE = {"seed": 1, "workers": 1}


@pytest.mark.parametrize(
    ("hypothesis", "p_value", "zero"),
    [("background", 0.0173, 0.69), ("best-fit", 0.0029, 0.51)],
)
def test_the_papers_p_values(paper, best, hypothesis, p_value, zero):
    toys = ddhalo.toys(paper, best, hypothesis=hypothesis, n=4000, **ONE)
    q = toys.q_bkg if hypothesis == "background" else toys.q_pg
    assert (toys.n_toys, toys.n_failed) == (4000, 0)
    assert toys.p_value == pytest.approx(p_value, abs=3 * np.sqrt(p_value / 4000))
    assert np.mean(q < 0.05) == pytest.approx(zero, abs=0.025)


def test_a_counting_experiment_has_the_poisson_p_value_with_ties():
    counting = model(background=[2.0], data=[5])
    toys = ddhalo.toys(
        counting, ddhalo.fit(counting), hypothesis="background", n=4000, **ONE
    )
    assert toys.p_value == pytest.approx(stats.poisson.sf(4, 2), abs=0.01)
    exact = stats.binomtest(toys.n_exceeding, 4000).proportion_ci(0.95)
    assert toys.p_interval == pytest.approx(exact)
    assert toys.significance == pytest.approx(stats.norm.isf(toys.p_value))


def test_no_exceedance_gives_a_bound():
    counting = model(background=[1.0], data=[20])
    toys = ddhalo.toys(
        counting, ddhalo.fit(counting), hypothesis="background", n=100, **ONE
    )
    assert toys.p_is_bound
    assert toys.p_value == toys.p_interval[1] == pytest.approx(1 - 0.025**0.01)


def test_the_generator_matches_its_expectation(paper):
    best = ddhalo.fit(paper, mass=6.2, fn_fp=-0.71)
    core, expected = core_of(paper), ddhalo.predict(paper, best)
    generator = generator_for(core, best, "best-fit", {}, Diagnosis(core))
    toys = [generator.draw(5, k) for k in range(20_000)]
    counts = np.array([toy.counts for toy in toys])
    for channel in core.channels:
        name = channel.name
        mean = (
            expected.signal[name] + expected.background[name] + expected.unknown[name]
        )
        error = np.sqrt(mean / len(toys)) + 1e-4
        assert np.all(np.abs(counts[:, channel.bins].mean(axis=0) - mean) < 4.5 * error)
        assert counts[:, channel.bins].sum(axis=1).var() == pytest.approx(
            mean.sum(), rel=0.05
        )
    free = expected.signal["supercdms"] + expected.unknown["supercdms"]
    assert free == pytest.approx(
        np.maximum(expected.signal["supercdms"], [5, 2, 0, 0, 1, 2, 0, 1])
    )


def test_events_follow_the_spectrum_inside_a_bin():
    detector = model(background=[1e-9], events=[3.0, 3.5, 5.0, 9.0])
    best = ddhalo.fit(detector, mass=20)
    generator = generator_for(
        core_of(detector), best, "best-fit", {}, Diagnosis(core_of(detector))
    )
    events = np.concatenate([generator.draw(5, k).events["ge"] for k in range(3000)])
    spectrum = ddhalo.predict(detector, best).unbinned["ge"]
    x = spectrum.energy_keV
    steps = spectrum.signal_per_keV * np.gradient(spectrum.energy_keV)
    cdf = (np.cumsum(steps) - steps / 2) / steps.sum()
    assert stats.kstest(events, lambda e: np.interp(e, x, cdf)).pvalue > 0.01


def with_nuisances():
    errors = [
        normsys(),
        modifier("shapesys", data=[0.5] * 4),
        modifier("staterror", data=[0.2] * 4),
    ]
    return ddhalo.load(spec(modifiers=errors), "cdms-si").model()


@pytest.mark.parametrize("hypothesis", ["background", "best-fit"])
@pytest.mark.parametrize("kind", ["mass", "ratio", "nuisances"])
def test_a_toy_as_a_workspace_fits_to_the_toys_statistics(paper, kind, hypothesis):
    ours = with_nuisances() if kind == "nuisances" else paper
    options = {"fn_fp": (-1, 1)} if kind == "ratio" else {}
    best = ddhalo.fit(ours, **options)
    toys = ddhalo.toys(ours, best, hypothesis=hypothesis, n=6, **ONE)
    for k in toys.index:
        workspace = ddhalo.toy_workspace(
            ours, best, hypothesis=hypothesis, seed=1, index=k
        )
        again = ddhalo.fit(ddhalo.load(workspace.to_dict()).model(), **options)
        assert (again.q_bkg, again.q_pg) == pytest.approx(
            (toys.q_bkg[k], toys.q_pg[k]), abs=0.02
        )


def test_auxiliary_data_are_redrawn_around_the_fit():
    detector = model(modifiers=[normsys()])
    best = ddhalo.fit(detector)
    generator = generator_for(
        core_of(detector), best, "background", {}, Diagnosis(core_of(detector))
    )
    aux = [generator.draw(2, k).aux[0] for k in range(2000)]
    centre = ddhalo.fit_background(detector).nuisances["rate"]
    assert (np.mean(aux), np.std(aux)) == pytest.approx((centre, 1), abs=0.07)


def test_asimov_data_give_back_their_fit(paper, best):
    detector = model(modifiers=[normsys()])
    fitted = ddhalo.fit(detector, mass=15)
    asimov = ddhalo.asimov_workspace(detector, fitted, hypothesis="best-fit").model()
    assert ddhalo.fit(asimov, mass=15).nuisances == pytest.approx(
        fitted.nuisances, abs=0.01
    )
    none = ddhalo.asimov_workspace(detector, fitted, hypothesis="background").model()
    assert ddhalo.fit(none).q_bkg == pytest.approx(0, abs=1e-3)
    with pytest.raises(ddhalo.InputError, match="unbinned"):
        ddhalo.asimov_workspace(paper, best, hypothesis="background")


def test_failed_toys_are_retried_and_then_counted(paper, best, monkeypatch):
    clean = ddhalo.toys(paper, best, hypothesis="background", n=40, **ONE)
    working = fitter.Fitter.all

    def flaky(self):
        seen = self.likelihood.data.counts.sum()
        if seen > 15 or (seen > 12 and self.effort.density == 1):
            raise ZeroDivisionError("on purpose")
        return working(self)

    monkeypatch.setattr(fitter.Fitter, "all", flaky)
    with pytest.warns(ddhalo.DDHaloWarning, match="toys failed.*on purpose"):
        toys = ddhalo.toys(paper, best, hypothesis="background", n=40, **ONE)
    assert 0 < toys.n_failed == len(toys.failures) == 40 - toys.n_toys
    assert toys.q_bkg == pytest.approx(clean.q_bkg[toys.index], abs=0.02)
    assert toys.p_interval[1] > toys.n_failed / 40


def test_batches_merge_into_the_whole_run(paper, best, silicon):
    def batch(first, n, seed=1):
        return ddhalo.toys(
            paper, best, hypothesis="background", n=n, first=first, seed=seed, workers=1
        )

    assert ddhalo.merge(batch(70, 30), batch(0, 70)) == batch(0, 100)
    other = ddhalo.toys(
        silicon, ddhalo.fit(silicon), hypothesis="background", n=5, first=200, **ONE
    )
    for wrong, message in (
        (batch(60, 20), "overlap"),
        (batch(70, 5, 2), "seed"),
        (other, "different model"),
    ):
        with pytest.raises(ddhalo.InputError, match=message):
            ddhalo.merge(batch(0, 70), wrong)


def test_another_runs_file_is_left_alone(run, here):
    line = "toys cdms-si --hypothesis background -o toys.json -n"
    run(line, 20)
    before = (here / "toys.json").read_text()
    assert "seed" in run(line, 20, "--seed", 2, status=2).stderr
    assert "would be lost" in run(line, 10, status=2).stderr
    assert (here / "toys.json").read_text() == before
    assert run(line, 30, "--json") == run(
        "toys cdms-si --hypothesis background -n 30 --json"
    )


N_SLOW = 900
SLOW = (
    f"toys {' '.join(PAPER)} --fn-fp -1:1 --hypothesis background --seed 3 -n {N_SLOW}"
)


@pytest.fixture(scope="module")
def slow(paper):
    """A run that lasts for seconds, and how to repeat it."""
    best = ddhalo.fit(paper, fn_fp=(-1, 1))

    def repeat(**resources):
        return ddhalo.toys(
            paper, best, hypothesis="background", n=N_SLOW, seed=3, **resources
        )

    return repeat(workers=1), repeat


def saved(path):
    return json.loads(path.read_text())["n_toys"] if path.exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_script_without_a_main_guard_gets_workers(here, slow):
    (here / "script.py").write_text(
        f"import ddhalo\nmodel = ddhalo.load(*{PAPER}).model()\n"
        "best = ddhalo.fit(model, fn_fp=(-1, 1))\n"
        f"ddhalo.toys(model, best, hypothesis='background', n={N_SLOW}, seed=3, "
        "workers=2).save('toys.json')\nprint('once')\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("once\n", "")
    assert ddhalo.load_result("toys.json") == slow[0]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_result(here, slow, how):
    line = [
        sys.executable,
        "-m",
        "ddhalo",
        *SLOW.split(),
        "--workers",
        "1",
        "-o",
        "toys.json",
    ]

    def listening():  # a test run in the background would pass on its deafness
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(
        line, stderr=subprocess.DEVNULL, preexec_fn=listening
    ) as process:
        wait_until(lambda: saved(here / "toys.json"))
        process.send_signal(how)
    partial = ddhalo.load_result("toys.json")
    assert partial.n_missing == N_SLOW - partial.n_toys > 0
    assert (
        slow[1](output="toys.json", workers=1)
        == slow[0]
        == ddhalo.load_result("toys.json")
    )


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_that_loses_a_worker(here, slow):
    from concurrent.futures import ThreadPoolExecutor

    import distributed

    quiet = {"dashboard_address": None, "host": "127.0.0.1", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=0, **quiet) as cluster,
        distributed.Client(cluster) as client,
    ):
        line = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
        ]
        line += [
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
        ]
        workers = [subprocess.Popen(line, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            with ThreadPoolExecutor() as thread:
                running = thread.submit(
                    slow[1], client=cluster.scheduler_address, output="toys.json"
                )
                wait_until(lambda: saved(here / "toys.json") or running.done())
                workers[0].kill()
                assert saved(here / "toys.json") < N_SLOW
                assert running.result() == slow[0]
            counting = model(background=[2.0], data=[5])
            arguments = {
                "best": ddhalo.fit(counting),
                "hypothesis": "background",
                "n": 50,
                "seed": 1,
            }
            assert ddhalo.toys(counting, **arguments, client=client) == ddhalo.toys(
                counting, **arguments
            )
            weighted = arguments | {"n": 300, "importance": True}
            assert ddhalo.toys(counting, **weighted, client=client) == ddhalo.toys(
                counting, **weighted
            )
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.filterwarnings("ignore:.*half an event")
def test_a_region_is_that_of_plain_toys(here):
    """At a point of a nuisance with one bin, the statistic is χ² with one degree."""
    counting = model(background=[2.0], data=[40], modifiers=[normsys()])
    arguments = {
        "mass": 50,
        "parameters": {"rate": [0.5, 1.645, 3.5]},
        "max_toys": 300,
        **ONE,
    }
    region = ddhalo.region(counting, **arguments)
    assert region.statistic == pytest.approx([0.25, 1.645**2, 3.5**2], abs=0.01)
    assert region.p_value == pytest.approx(stats.chi2.sf(region.statistic, 1), abs=0.1)
    assert region.inside[[0, 2]].tolist() == [True, False]
    assert region.n_toys.tolist() == [100, 300, 100]


def test_regions_resume_and_merge(paper, here):
    arguments = {"mass": [5, 6.2], "fn_fp": [-0.78, 1], "max_toys": 20, **ONE}
    whole = ddhalo.region(paper, **arguments)
    first = ddhalo.region(paper, points=range(1), output="region.json", **arguments)
    assert np.isnan(first.p_value).sum() == 3
    assert (
        ddhalo.merge(
            ddhalo.region(paper, points=range(1, 4), **arguments), "region.json"
        )
        == whole
    )
    assert ddhalo.region(paper, output="region.json", **arguments) == whole
    assert whole.inside[1].tolist() == [True, False]
    with pytest.raises(ddhalo.InputError, match="overlap"):
        ddhalo.merge(whole, first)
