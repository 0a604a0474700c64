"""Running batches on a Dask cluster, whose workers and scheduler may come and go."""

import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from ddhalo._errors import InputError
from ddhalo._version import __version__
from ddhalo.runs.batches import Batch, Job, Queue

_BATCH_SECONDS = 1.0  # of work, which is long beside the scheduler's own
_POLL_SECONDS, _COUNT_SECONDS = 0.02, 2.0  # between looks at the batches and workers
_SILENT_SECONDS = 60.0  # a scheduler that does not answer for so long has ended
#: Dask gives a batch up once several workers have died with it in hand. If that happens
#: to this many rounds of batches with none done between, the work itself kills them.
_MOST_LOSSES = 3
_RESUME = "Repeat the command: a run with -o (output=) resumes from its file"


@cache
def code_name() -> str:
    """The version, and a hash of the sources, which are the same on every system."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    sources = [p for kind in ("py", "pyx", "pxd") for p in package.rglob(f"*.{kind}")]
    for source in sorted(sources, key=Path.as_posix):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"ddhalo {__version__} (sources {digest.hexdigest()[:8]})"


def _guarded(ours: str) -> Callable[[bytes, list[int]], Batch | str]:
    """Work that a worker with other code answers with the name of that code.

    A nested function travels whole, so it runs whatever the worker has installed.
    """

    def work(payload: bytes, tasks: list[int]) -> Batch | str:
        try:
            from ddhalo.runs.batches import work_remotely
            from ddhalo.runs.cluster import code_name
        except ImportError as error:
            return f"an older ddhalo or none ({error})"
        return work_remotely(payload, tasks) if code_name() == ours else code_name()

    return work


def _close(client: Any) -> None:
    """Without waiting for a scheduler that has gone, or logging that as a traceback."""
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with suppress(OSError):
            client.close(timeout=_COUNT_SECONDS)
    finally:
        log.disabled = was_disabled


def on_dask(job: Job, queue: Queue, client: Any) -> Iterator[Batch]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install ddhalo[dask]") from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = distributed.Client(client, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"scheduler {client}: {error}. {_RESUME}") from None
            stack.callback(_close, client)
        try:
            yield from _batches(job, queue, client, distributed.KilledWorker)
        except Exception as error:
            lost = isinstance(error, OSError | CancelledError)
            if not lost and client.status == "running":
                raise
            raise InputError(
                f"the Dask scheduler has ended, or does not answer. {_RESUME}"
            ) from error


def _batches(
    job: Job, queue: Queue, client: Any, killed: type[Exception]
) -> Iterator[Batch]:
    work, pickled = _guarded(code_name()), cloudpickle.dumps(job)
    # Unlike scattered data, the result of a task survives the loss of its worker.
    payload = client.submit(bytes, pickled, pure=False)
    running: dict[Any, list[int]] = {}
    threads, counted, losses = 1, 0.0, 0.0
    try:
        while queue or running:
            if client.status != "running":
                raise ConnectionError
            if time.monotonic() > counted + _COUNT_SECONDS:  # workers come and go
                workers = client.nthreads(callback_timeout=_SILENT_SECONDS)
                threads, counted = max(sum(workers.values()), 1), time.monotonic()
            while queue and len(running) < 3 * threads:
                tasks = queue.take(_BATCH_SECONDS, threads)
                running[client.submit(work, payload, tasks, pure=False)] = tasks
            done = [future for future in running if future.done()]
            time.sleep(0 if done else _POLL_SECONDS)
            for future in done:
                try:
                    batch = future.result(_SILENT_SECONDS)
                except killed:
                    losses += 1 / (3 * threads)
                    if losses > _MOST_LOSSES:
                        raise InputError(
                            f"Dask workers keep dying, maybe out of memory. {_RESUME}"
                        ) from None
                    queue.give_back(running.pop(future))
                    if payload.status == "error":
                        payload = client.submit(bytes, pickled, pure=False)
                    continue
                if isinstance(batch, str):
                    raise InputError(
                        f"a Dask worker has {batch}, but this is {code_name()}. "
                        f"Install the same everywhere. {_RESUME}"
                    )
                del running[future]
                losses = 0
                yield queue.timed(batch)
    finally:
        # Releasing them cancels them, and does not wait for a scheduler that has gone.
        for future in (payload, *running):
            future.release()
