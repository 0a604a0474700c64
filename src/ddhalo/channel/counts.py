"""A number of events in each bin: ln L = Σ_bins [n ln(s + b) − (s + b)]."""

import numpy as np

from ddhalo._types import Floats
from ddhalo.channel.base import Channel, Entry
from ddhalo.channel.data import Data
from ddhalo.workspace.axes import volumes
from ddhalo.workspace.values import (
    require_length,
    require_not_negative,
    require_not_too_many,
)


class Counts(Channel):
    key = "data"

    @classmethod
    def check(cls, entry: Entry) -> None:
        counts, field = entry.observation["data"], f"{entry.observation_field}.data"
        size = len(entry.samples[0]["data"])
        require_length(counts, size, field, "one for each bin of the samples")
        require_not_negative(counts, field)
        require_not_too_many(counts, field)

    @classmethod
    def describe(cls, entry: Entry) -> tuple[str, str]:
        counts = entry.observation["data"]
        bins = f"{len(counts)} bins" if len(counts) > 1 else "one bin"
        return "events", f"{sum(counts):g}, in {bins}"

    def observed(self) -> tuple[Floats, None]:
        return np.array(self.entry.observation["data"], float), None

    @property
    def warnings(self) -> list[str]:
        kinds = {m["type"] for own in self.entry.samples for m in own["modifiers"]}
        if not self.axes or "shapefactor" in kinds:  # whose data mean nothing
            return []
        known = np.sum([sample["data"] for sample in self.entry.samples], axis=0)
        seen = self.observed()[0].sum()
        as_counts, as_densities = known.sum(), known @ volumes(self.axes)
        is_far = (
            abs(as_counts - seen) > 5 * np.sqrt(as_counts + 1)
            and not 0.3 < as_counts / max(seen, 1) < 3
        )
        return [
            f"channel {self.name!r}: its samples look like densities, not counts: they "
            f"sum to {as_counts:.3g} and integrate to {as_densities:.3g}, for {seen:g} "
            'events. Give their references "density": true'
        ] * bool(is_far and abs(as_densities - seen) < 0.2 * seen + 2 * np.sqrt(seen))

    def store(self, data: Data, entry: Entry) -> None:
        entry.observation["data"] = data.counts[self.bins].tolist()
