"""Backgrounds of unknown size, which the solver profiles without a nuisance."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Json
from ddhalo.channel.base import Channel
from ddhalo.workspace.checks import modifier_uses
from ddhalo.workspace.variations import moved_samples


class Unknown(NamedTuple):
    """A sample that the solver profiles, between `low` and `high` events per bin."""

    channel: str
    sample: str
    low: Floats
    high: Floats
    switches: tuple[str, ...]  # its normfactors, any of which can turn it off
    start: Floats  # for what fits nothing; without an upper bound it is `low`


def unknown_backgrounds(spec: Json, channels: Sequence[Channel]) -> dict[str, Unknown]:
    """The unshared shapefactors that need no general optimiser, by name."""
    config = spec["measurements"][0]["config"]
    settings = {entry["name"]: entry for entry in config["parameters"]}
    # The solver can bound what it adds to one row, but not to all rows of a bin.
    one_row_each = {c.name for c in channels if not c.has_event_rows}
    uses = [use for use in modifier_uses(spec) if use.modifier["type"] == "shapefactor"]
    times = Counter(use.modifier["name"] for use in uses)
    moved = {(c.name, n) for c in channels for n in moved_samples(c.entry.detector)}
    found = {}
    for use in uses:
        name = use.modifier["name"]
        setting = settings.get(name, {})
        if use.sample is None or times[name] > 1 or setting.get("fixed"):
            continue
        low, high = np.zeros(use.n_bins), np.full(use.n_bins, np.inf)
        if "bounds" in setting:
            low, high = np.array(setting["bounds"], float).T * use.sample["data"]
            plain = len(use.sample["modifiers"]) == 1 and use.channel in one_row_each
            plain &= (use.channel, use.sample["name"]) not in moved
            if not plain or np.any((low < 0) | (high < low)):
                continue
        switches = tuple(
            m["name"] for m in use.sample["modifiers"] if m["type"] == "normfactor"
        )
        start = np.multiply(setting.get("inits", 1.0), use.sample["data"])
        start = np.where(high < np.inf, start.clip(low, high), low)
        found[name] = Unknown(
            use.channel, use.sample["name"], low, high, switches, start
        )
    return found
