"""Resuming a calculation whose result exists only once all its tasks are done.

Until then their outcomes are kept beside the output, in a file whose name ends in
.part.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ddhalo._errors import InputError, UnsavedWarning, warn
from ddhalo._types import PathArg
from ddhalo.results.record import Result, record
from ddhalo.runs import campaign
from ddhalo.runs.batches import Job
from ddhalo.runs.cluster import code_name
from ddhalo.runs.parallel import Resources

R = TypeVar("R", bound=Result)
_SUFFIX = ".part"


@record
class _Unfinished(Result):
    kind = "unfinished"
    question: str  #: a hash of the arguments that decide the outcomes
    code: str
    outcomes: Mapping[str, str]  #: as JSON, by stage and task


def _text(value: Any) -> str:
    """Floats keep all their digits, and may be infinite."""
    return json.dumps(value, default=lambda x: np.asarray(x).tolist())


class Journal:
    def __init__(
        self, fingerprint: str, question: Any, resources: Resources, part: Path | None
    ) -> None:
        self._resources, self._part, self._stage = resources, part, 0
        self._identity = {
            "fingerprint": fingerprint,
            "question": hashlib.sha256(repr(question).encode()).hexdigest(),
            "code": code_name() if part else "",
        }
        self._outcomes: dict[str, str] = {}
        self._is_held: Callable[[], bool] = lambda: True

    def _snapshot(self) -> _Unfinished:
        fields: Any = self._identity
        return _Unfinished(**fields, outcomes=self._outcomes)

    def resume(self, is_held: Callable[[], bool]) -> None:
        self._is_held = is_held
        try:
            stored = campaign.earlier(
                self._part, self._snapshot(), ("question", "code"), lambda _: None
            )
        except InputError:
            raise InputError(
                f"{self._part}: it holds an unfinished run with other inputs, options "
                "or code. Delete it, or choose another output"
            ) from None
        self._outcomes.update(stored.outcomes if stored else {})

    def each(self, job: Job, size: int, unit: str) -> list[Any]:
        """job(0), …, job(size − 1) as JSON gives them back. Each call is a stage."""
        self._stage += 1
        keys = [f"{self._stage}/{task}" for task in range(size)]

        def keep(task: int, outcome: Any) -> None:
            self._outcomes[keys[task]] = _text(outcome)

        todo = [task for task, key in enumerate(keys) if key not in self._outcomes]
        results = self._resources.run(job, todo, unit)
        campaign.collect(results, keep, self._snapshot, self._part, self._is_held)
        return [json.loads(self._outcomes[key]) for key in keys]


@contextmanager
def journal(
    fingerprint: str, question: Any, resources: Resources, output: PathArg | None
) -> Iterator[Journal]:
    """The `question` is all, beside the model, that its tasks depend on."""
    with campaign.claimed(output) as is_held:
        own = Journal(fingerprint, question, resources, _part_of(output))
        own.resume(is_held)
        yield own


def finished(result: R, output: PathArg | None, toys: int | None) -> R:
    """Save a result, in place of what a journal of its `toys` has kept."""
    if output is not None:
        try:
            result.save(output)
        except InputError as error:
            warn(f"{error}. The result is not saved", UnsavedWarning)
        else:
            if toys:
                Path(f"{output}{_SUFFIX}").unlink(missing_ok=True)
    return result


def _part_of(output: PathArg | None) -> Path | None:
    return None if output is None else Path(f"{output}{_SUFFIX}")
