"""A number of events in each bin: ln L = Σ_bins [n ln(s + b) − (s + b)]."""

import numpy as np

from ddhalo._types import Floats
from ddhalo.channel.base import Channel, Entry
from ddhalo.channel.data import Data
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

    def store(self, data: Data, entry: Entry) -> None:
        entry.observation["data"] = data.counts[self.bins].tolist()
