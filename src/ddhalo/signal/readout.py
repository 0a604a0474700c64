"""What the signal's tables need to know of the channels, along one list of bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import ClassVar, NamedTuple

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.detector.components import Component
from ddhalo.workspace.variations import Grid


class Anchor(NamedTuple):
    """The detector at one point of a variation."""

    grid: Grid
    at: tuple[float, ...]
    components: list[Component]


@dataclass(frozen=True, eq=False)
class Readout:
    """A channel's bins, and the detector that feeds them."""

    #: How the solver takes its data: as a row for each event, or for each bin with a
    #: unit Gaussian error. With neither, each occupied bin is a Poisson row.
    has_event_rows: ClassVar[bool] = False
    has_gaussian_rows: ClassVar[bool] = False

    name: str
    experiment: str | None  # None for a control region
    bins: slice
    edges: Floats | None  # keV
    components: list[Component]
    scaled_by_bin: bool  # whether a modifier scales the signal differently in each bin
    grids: list[Grid]  # of all its variations, even if they move only samples
    anchors: list[Anchor]

    @property
    def size(self) -> int:
        return int(self.bins.stop - self.bins.start)

    @property
    def moving_grids(self) -> list[Grid]:
        """Those of the variations that move its responses."""
        return list(dict.fromkeys(anchor.grid for anchor in self.anchors))

    @cached_property
    def layers(self) -> list[Component]:
        """The detector's own components, and then those of each anchor."""
        return self.components + [
            c for anchor in self.anchors for c in anchor.components
        ]

    @property
    def peak_day(self) -> float | None:
        """If its bins see a cosine over the year and not the mean: when that peaks."""
        return None


class ChannelGroup(NamedTuple):
    """Some channels, as a run of bins and the run of components that feed them."""

    first_bin: int
    end_bin: int
    first_component: int
    end_component: int

    @property
    def bins(self) -> slice:
        return slice(self.first_bin, self.end_bin)

    def holds(self, channel: Readout) -> bool:
        return bool(self.first_bin <= channel.bins.start < self.end_bin)


def split(channels: Sequence[Readout]) -> dict[str | None, ChannelGroup]:
    """The group of each experiment, and under None that of the control regions."""
    parts, first = {}, 0
    for experiment, group in groupby(channels, lambda channel: channel.experiment):
        own = list(group)
        end = first + sum(len(channel.layers) for channel in own)
        parts[experiment] = ChannelGroup(
            own[0].bins.start, own[-1].bins.stop, first, end
        )
        first = end
    return parts


def peak_day_of(channels: Sequence[Readout]) -> float | None:
    """The one day to which all that changes over the year refers."""
    days = {c.peak_day for c in channels if c.peak_day is not None}
    if len(days) > 1:
        raise InputError(
            f"modulation.peak_day: all amplitudes must refer to one day, not to "
            f"{sorted(days)}, or a stream's own would be one more dimension"
        )
    return min(days, default=None)
