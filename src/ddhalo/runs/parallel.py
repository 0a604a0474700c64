"""Running numbered tasks in this process, on local cores or on a Dask cluster.

A task depends on its number alone, so where and when it runs changes nothing.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any, NamedTuple

import cloudpickle

from ddhalo._arguments import integer
from ddhalo._errors import InputError, warn
from ddhalo.runs.batches import Batch, Job, Queue, work, work_remotely
from ddhalo.runs.cluster import on_dask

_OWN_SECONDS, _REMOTE_SECONDS = 0.03, 0.25  # of work in one batch
_QUIET = 0.5  # seconds before a progress bar shows
_WORTH_A_POOL = 1.5  # seconds of remaining work


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _locally(job: Job, queue: Queue, workers: int) -> Iterator[Batch]:
    """This process works too, and helpers get tasks only once they have started."""
    while queue and (workers == 1 or queue.seconds_left < _WORTH_A_POOL):
        yield queue.timed(work(job, queue.take(_OWN_SECONDS, 1)))
    if not queue:
        return
    import loky

    helpers, payload = min(workers - 1, len(queue)), cloudpickle.dumps(job)
    pool = loky.get_reusable_executor(
        helpers, initializer=_start_worker, initargs=(os.getpid(),)
    )
    running: dict[Future[Batch], list[int]] = {}
    try:
        running = {pool.submit(work_remotely, payload, []): [] for _ in range(helpers)}
        while queue or any(running.values()):
            if queue:
                yield queue.timed(work(job, queue.take(_OWN_SECONDS, workers)))
            for future in wait(running, 0 if queue else None, FIRST_COMPLETED).done:
                if not running[future] and future.exception():
                    raise BrokenExecutor  # as when it cannot import a user's class
                batch = future.result()
                del running[future]
                yield queue.timed(batch)
                # A second batch in hand keeps a helper busy while this process is.
                for _ in range(1 if batch[0] else 2):
                    if len(queue) > len(running) // helpers:
                        tasks = queue.take(_REMOTE_SECONDS, 2 * workers)
                        running[Future()] = tasks  # in case the pool has just broken
                        future = pool.submit(work_remotely, payload, tasks)
                        running[future] = running.popitem()[1]
    except BrokenExecutor:
        warn("a worker process died or could not start; the run goes on without them")
        for tasks in running.values():
            queue.give_back(tasks)
        yield from _locally(job, queue, 1)
    except BaseException:
        pool.shutdown(wait=False, kill_workers=True)
        raise


def _is_dask_worker() -> bool:
    try:
        return sys.modules["distributed"].get_worker() is not None
    except (KeyError, ValueError):
        return False


def _processes(workers: int | None) -> int:
    """By default all cores, but a Dask worker has only its own."""
    if workers is None:
        import loky

        workers = 1 if _is_dask_worker() else loky.cpu_count()
    workers = integer("workers", workers, 1, 1024)
    # The workers of a multiprocessing.Pool may not start processes of their own.
    return 1 if multiprocessing.current_process().daemon else workers


def run(
    job: Job,
    tasks: Sequence[int],
    unit: str,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Iterator[tuple[int, Any]]:
    """Yield each task's number and result, in any order."""
    if client is not None and workers is not None:
        raise InputError("workers: the cluster decides this; give one or the other")
    workers = _processes(workers)
    queue = Queue(tasks)
    batches: Any = (
        on_dask(job, queue, client) if client else _locally(job, queue, workers)
    )
    with closing(batches), _bar(len(tasks), unit, progress) as bar:
        for numbers, results, _ in batches:
            yield from zip(numbers, results, strict=True)
            if bar is not None:
                bar.update(len(numbers))


def _bar(total: int, unit: str, progress: bool) -> AbstractContextManager[Any]:
    if not (progress and sys.stderr is not None and sys.stderr.isatty()):
        return nullcontext()  # which saves a short run the import
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, leave=False, delay=_QUIET)


class Resources(NamedTuple):
    """Where numbered tasks run."""

    workers: int | None = None
    client: Any = None
    progress: bool = True

    def run(self, job: Job, tasks: Any, unit: str) -> Iterator[tuple[int, Any]]:
        return run(job, tasks, unit, **self._asdict())

    def each(self, job: Job, size: int, unit: str = "point") -> list[Any]:
        """job(0), …, job(size − 1)."""
        found = dict(self.run(job, range(size), unit))
        return [found[i] for i in range(size)]
