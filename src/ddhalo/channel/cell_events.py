"""Single events in several observables.

Densities are constant within a cell, so they are the counts of their cells.
"""

import itertools
from functools import cached_property

import numpy as np

from ddhalo._errors import InputError, listing
from ddhalo._types import Floats, Ints, Json
from ddhalo.channel.base import Entry, Expected
from ddhalo.channel.counts import Counts
from ddhalo.channel.data import Data
from ddhalo.channel.events import Events
from ddhalo.readers.histograms import MAX_EVENTS
from ddhalo.workspace.axes import cells_of
from ddhalo.workspace.responses import responses_of

_SAMPLE = 200  # events that are enough to tell whether their columns are swapped
_MOST_PERMUTED = 5  # axes


class CellEvents(Counts):
    key, schema = Events.key, Events.schema

    @classmethod
    def found_in(cls, entry: Entry) -> Entry | None:
        return super().found_in(entry) if "axes" in entry.detector else None

    @classmethod
    def check(cls, entry: Entry) -> None:
        events, field = entry.observation["events"], f"{entry.observation_field}.events"
        names = [axis["name"] for axis in entry.detector["axes"]]
        if len(events) > MAX_EVENTS:
            raise InputError(f"{field}: more than the limit of {MAX_EVENTS:,}")
        for i, row in enumerate(events):
            if (len(row) if isinstance(row, list) else 1) != len(names):
                raise InputError(
                    f"{field}[{i}]: needs a number for each of {listing(names)}"
                )
        if any(
            own["type"] == "gaussian" for own in responses_of(entry.detector).values()
        ):
            raise InputError(
                f"{entry.detector_field}.axes: they would bin the events; with a "
                "gaussian response give edges_keV"
            )

    @classmethod
    def describe(cls, entry: Entry) -> tuple[str, str]:
        size = len(entry.samples[0]["data"])
        return "events", f"{len(entry.observation['events'])}, in {size} cells"

    @cached_property
    def _events(self) -> Floats:
        rows = [
            x if isinstance(x, list) else [x] for x in self.entry.observation["events"]
        ]
        return np.array(rows, float).reshape(-1, len(self.axes))

    @cached_property
    def _cells(self) -> Ints:
        return cells_of(self.axes, self._events)

    def observed(self) -> tuple[Floats, None]:
        return np.bincount(self._cells[self._cells >= 0], None, self.size).astype(
            float
        ), None

    @property
    def warnings(self) -> list[str]:
        if not (outside := np.count_nonzero(self._cells < 0)):
            return super().warnings
        some, hint = self._events[:_SAMPLE], ""
        orders = itertools.permutations(range(len(self.axes)))
        for order in orders if len(self.axes) <= _MOST_PERMUTED else ():
            inside = np.count_nonzero(cells_of(self.axes, some[:, order]) >= 0)
            if inside > 2 * np.count_nonzero(self._cells[:_SAMPLE] >= 0):
                hint = "; their columns seem to be swapped"
        window = ", ".join(
            f"{a.name} [{a.edges[0]:g}, {a.edges[-1]:g})" for a in self.axes
        )
        return [
            f"channel {self.name!r}: {outside} of {len(self._events)} events lie "
            f"outside the window {window} and are left out{hint}",
            *super().warnings,
        ]

    def store(self, data: Data, entry: Entry) -> None:
        del entry.observation["events"]
        super().store(data, entry)

    def tabulate(self, expected: Expected, data: Data) -> Json:
        return super().tabulate(expected, data) | {
            "events": self._events[self._cells >= 0]
        }
