"""The anchors of a variation, along one nuisance or on a grid of several."""

import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from ddhalo._errors import InputError, suggest
from ddhalo._types import Json
from ddhalo.workspace.values import require_length, require_not_negative

#: Each point has tables of its own, and each nuisance of a grid triples a fit's work.
MAX_ANCHORS, MAX_POINTS, MAX_NUISANCES = 20, 400, 4
#: The lists that give a detector's responses at the points, by the key of its own.
RESPONSE_LISTS = {"response": "responses", "electronic": "electronic"}


def names_of(variation: Json) -> list[str]:
    name = variation["name"]
    return [name] if isinstance(name, str) else list(name)


class Grid(NamedTuple):
    names: tuple[str, ...]
    anchors: tuple[tuple[float, ...], ...]  # of each nuisance, with 0 in its place

    @classmethod
    def of(cls, variation: Json) -> Self:
        lists = _anchor_lists(variation)
        anchors = (tuple(sorted([0.0, *map(float, own)])) for own in lists)
        return cls(tuple(names_of(variation)), tuple(anchors))

    @property
    def points(self) -> list[tuple[float, ...]]:
        """All but the origin, with the last nuisance fastest."""
        return [point for point in itertools.product(*self.anchors) if any(point)]

    @property
    def first_anchors(self) -> list[tuple[str, float]]:
        """Each nuisance's name with each anchor that is next to 0."""
        return [
            (name, anchor)
            for name, own in zip(self.names, self.anchors, strict=True)
            for k, anchor in enumerate(own)
            if abs(k - own.index(0.0)) == 1
        ]

    @property
    def origin(self) -> int:
        """Where it would stand among the points."""
        places = [own.index(0.0) for own in self.anchors]
        return int(np.ravel_multi_index(places, list(map(len, self.anchors))))


def _anchor_lists(variation: Json) -> list[list[float]]:
    return [variation["at"]] if isinstance(variation["name"], str) else variation["at"]


def check_variation(variation: Json, detector: Json, samples: list[Json]) -> None:
    lists, names = _anchor_lists(variation), names_of(variation)
    require_length(lists, len(names), "at", "one list of anchors for each name")
    if len(names) > MAX_NUISANCES:
        raise InputError(f"name: more than the limit of {MAX_NUISANCES} on one grid")
    for anchors in lists:
        if 0 in anchors:
            raise InputError(
                "at: must not hold 0, where the detector's own response is"
            )
        if len(anchors) > MAX_ANCHORS or np.any(np.diff([-1e3, *anchors, 1e3]) < 1e-3):
            raise InputError(
                f"at: must rise, within ±1000, and have at most {MAX_ANCHORS} anchors"
            )
    size = math.prod(len(anchors) + 1 for anchors in lists) - 1
    if size > MAX_POINTS:
        raise InputError(f"at: {size} points are beyond the limit of {MAX_POINTS}")
    why = (
        "one for each anchor"
        if len(names) == 1
        else "one for each point but the origin"
    )
    if not any(variation.get(key) for key in (*RESPONSE_LISTS.values(), "samples")):
        raise InputError("responses: required, unless it moves samples")
    for own, key in RESPONSE_LISTS.items():
        if key in variation:
            if own not in detector:
                raise InputError(f"{key}: the detector has no {own} of its own")
            require_length(variation[key], size, key, why)
            kinds = {
                frozenset(x.get("processes", ()))
                for x in (detector[own], *variation[key])
            }
            if len(kinds) > 1:
                raise InputError(
                    f"{key}: each needs the processes of the detector's own"
                )
    known = {sample["name"]: len(sample["data"]) for sample in samples}
    for name, rows in variation.get("samples", {}).items():
        if name not in known:
            raise InputError(
                f"samples: the channel has no {name!r}; {suggest(name, known)}"
            )
        require_length(rows, size, f"samples.{name}", why)
        for i, row in enumerate(rows):
            require_length(row, known[name], f"samples.{name}[{i}]", "one for each bin")
            require_not_negative(row, f"samples.{name}[{i}]")


def moved_samples(detector: Json) -> set[str]:
    return {n for own in detector.get("variations", []) for n in own.get("samples", {})}
