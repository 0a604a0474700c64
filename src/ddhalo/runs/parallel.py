"""Running numbered tasks in this process, on local cores or on a Dask cluster.

A task depends on its number alone, so where and when it runs changes nothing.
"""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing
from functools import lru_cache
from typing import Any, TypeAlias

import cloudpickle

from ddhalo._errors import InputError, warn
from ddhalo.likelihood.settings import integer

Job: TypeAlias = Callable[[int], Any]
#: Task numbers, their results, and the seconds that they took.
Batch: TypeAlias = tuple[list[int], list[Any], float]

_OWN_SECONDS, _REMOTE_SECONDS = 0.03, 0.25  # of work in one batch
_WORTH_A_POOL = 1.0  # seconds of remaining work


class _Queue:
    """Hands out batches whose size follows the measured time of a task."""

    def __init__(self, tasks: Sequence[int]) -> None:
        self._tasks, self._next = tasks, 0
        self._returned: deque[int] = deque()
        self._done, self._seconds = 0, 0.0

    def __len__(self) -> int:
        return len(self._tasks) - self._next + len(self._returned)

    @property
    def seconds_left(self) -> float:
        return len(self) * self._seconds / max(self._done, 1)

    def take(self, seconds: float, takers: int) -> list[int]:
        size = min(seconds * self._done / max(self._seconds, 1e-9), self._done)
        size = max(int(min(size, len(self) / (2 * takers))), 1)
        if self._returned:
            return [
                self._returned.popleft() for _ in range(min(size, len(self._returned)))
            ]
        self._next += size
        return [int(task) for task in self._tasks[self._next - size : self._next]]

    def give_back(self, tasks: list[int]) -> None:
        self._returned.extend(tasks)

    def timed(self, batch: Batch) -> Batch:
        self._done, self._seconds = self._done + len(batch[0]), self._seconds + batch[2]
        return batch


def _work(job: Job, tasks: list[int]) -> Batch:
    start = time.perf_counter()
    return tasks, [job(task) for task in tasks], time.perf_counter() - start


@lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Job:
    """The job that this run's own parent process sent, kept with its warm caches."""
    job: Job = cloudpickle.loads(payload)
    return job


def _work_remotely(payload: bytes, tasks: list[int]) -> Batch:
    return _work(_unpacked(payload), tasks)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _locally(job: Job, queue: _Queue, workers: int) -> Iterator[Batch]:
    """This process works too, and helpers get tasks only once they have started."""
    while queue and (workers == 1 or queue.seconds_left < _WORTH_A_POOL):
        yield queue.timed(_work(job, queue.take(_OWN_SECONDS, 1)))
    if not queue:
        return
    import loky

    helpers, payload = min(workers - 1, len(queue)), cloudpickle.dumps(job)
    pool = loky.get_reusable_executor(
        helpers, initializer=_start_worker, initargs=(os.getpid(),)
    )
    running: dict[Future[Batch], list[int]] = {}
    try:
        running = {pool.submit(_work_remotely, payload, []): [] for _ in range(helpers)}
        while queue or any(running.values()):
            if queue:
                yield queue.timed(_work(job, queue.take(_OWN_SECONDS, workers)))
            for future in wait(running, 0 if queue else None, FIRST_COMPLETED).done:
                batch = future.result()
                del running[future]
                yield queue.timed(batch)
                # A second batch in hand keeps a helper busy while this process is.
                for _ in range(1 if batch[0] else 2):
                    if len(queue) > len(running) // helpers:
                        tasks = queue.take(_REMOTE_SECONDS, 2 * workers)
                        running[Future()] = tasks  # in case the pool has just broken
                        future = pool.submit(_work_remotely, payload, tasks)
                        running[future] = running.popitem()[1]
    except BrokenExecutor:
        warn("a worker process died; the run goes on without workers")
        for tasks in running.values():
            queue.give_back(tasks)
        yield from _locally(job, queue, 1)
    except BaseException:
        pool.shutdown(wait=False, kill_workers=True)
        raise


def _on_dask(job: Job, queue: _Queue, client: Any) -> Iterator[Batch]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install ddhalo[dask]") from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(
                    distributed.Client(client, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"scheduler {client}: {error}") from None
        # Unlike scattered data, the result of a task survives the loss of its worker.
        payload = client.submit(bytes, cloudpickle.dumps(job), pure=False)
        running = distributed.as_completed(loop=client.loop)
        stack.callback(lambda: client.cancel([payload, *running.futures]))
        threads, counted = 1, 0.0
        while queue or not running.is_empty():
            if time.monotonic() > counted + 2:  # workers come and go
                threads = max(sum(client.nthreads().values()), 1)
                counted = time.monotonic()
            while queue and running.count() < 3 * threads:
                tasks = queue.take(4 * _REMOTE_SECONDS, threads)
                running.add(client.submit(_work_remotely, payload, tasks, pure=False))
            yield queue.timed(next(running).result())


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
    import loky
    from tqdm import tqdm

    if client is not None and workers is not None:
        raise InputError("workers: the cluster decides this; give one or the other")
    workers = integer(
        "workers", loky.cpu_count() if workers is None else workers, 1, 1024
    )
    queue = _Queue(tasks)
    batches: Any = (
        _on_dask(job, queue, client) if client else _locally(job, queue, workers)
    )
    hidden = None if progress else True
    with (
        closing(batches),
        tqdm(total=len(tasks), unit=unit, disable=hidden, leave=False) as bar,
    ):
        for numbers, results, _ in batches:
            yield from zip(numbers, results, strict=True)
            bar.update(len(numbers))
