"""Runs inside other people's workers, and on Dask clusters that fail."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import distributed
import pytest

import ddhalo
from ddhalo.runs import parallel

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning"
)
LOCAL = {"dashboard_address": None, "host": "127.0.0.1", "silence_logs": 50}


def processes_used(workers):
    parallel._WORTH_A_POOL, before = 0.0, parallel._WORTH_A_POOL
    try:
        done = parallel.run(lambda _: os.getpid(), range(9), "task", workers=workers)
        return {pid for _, pid in done} == {os.getpid()}, parallel._processes(workers)
    finally:
        parallel._WORTH_A_POOL = before


def test_a_run_inside_a_pool_stays_in_its_process():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map(processes_used, [None, 2]) == [(True, 1)] * 2


@contextmanager
def cluster_in_this_process():
    options = {"n_workers": 1, "threads_per_worker": 1, "protocol": "tcp://"}
    with distributed.LocalCluster(processes=False, **options, **LOCAL) as cluster:
        yield cluster


def test_a_run_inside_a_dask_worker_keeps_to_one_core():
    with cluster_in_this_process() as cluster, distributed.Client(cluster) as client:
        assert client.submit(processes_used, None).result() == (True, 1)


def test_a_scheduler_that_ends_says_how_to_resume():
    with cluster_in_this_process() as cluster:
        done = parallel.run(abs, range(10**9), "task", client=cluster.scheduler_address)
        next(done)
    with pytest.raises(ddhalo.InputError, match=r"scheduler has ended.*resumes"):
        list(done)


def test_an_error_of_a_task_is_not_blamed_on_the_scheduler():
    with cluster_in_this_process() as cluster, pytest.raises(ZeroDivisionError):
        list(
            parallel.run(lambda k: 1 / k, [0], "task", client=cluster.scheduler_address)
        )


def test_a_worker_with_other_code_is_refused_whenever_it_joins(here):
    copy = shutil.copytree(Path(ddhalo.__file__).parent, here / "other/ddhalo")
    for name, module in list(
        sys.modules.items()
    ):  # an editable install builds elsewhere
        if name.startswith("ddhalo.") and module.__file__.endswith(".so"):
            shutil.copy(module.__file__, copy.joinpath(*name.split(".")[1:-1]))
    with (copy / "likelihood/generator.py").open("a") as source:
        source.write("# changed\n")
    # An editable install would be found before the copy.
    start = (
        "import sys; sys.path.insert(0, 'other');"
        "sys.meta_path[:] = [f for f in sys.meta_path if 'eson' not in repr(f)];"
        "from distributed.cli.dask_worker import main; main()"
    )
    with cluster_in_this_process() as cluster:
        address = cluster.scheduler_address
        done = parallel.run(abs, range(10**9), "task", client=address)
        next(done)
        line = [sys.executable, "-c", start, address, "--host", "127.0.0.1"]
        line += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        with subprocess.Popen(line, stderr=subprocess.DEVNULL) as worker:
            try:
                cluster.wait_for_workers(2)
                with pytest.raises(ddhalo.InputError, match="a Dask worker has"):
                    all(True for _ in done)
            finally:
                worker.kill()
