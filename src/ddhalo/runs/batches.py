"""Numbered tasks, in batches that each take about a given time."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import cloudpickle

Job: TypeAlias = Callable[[int], Any]
#: Task numbers, their results, and the seconds that they took.
Batch: TypeAlias = tuple[list[int], list[Any], float]


class Queue:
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


def work(job: Job, tasks: list[int]) -> Batch:
    start = time.perf_counter()
    return tasks, [job(task) for task in tasks], time.perf_counter() - start


@lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Job:
    """The job that this run's own parent process sent, kept with its warm caches."""
    job: Job = cloudpickle.loads(payload)
    return job


def work_remotely(payload: bytes, tasks: list[int]) -> Batch:
    return work(_unpacked(payload), tasks)
