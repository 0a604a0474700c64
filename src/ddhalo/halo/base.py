"""What a kind of halo answers for."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from ddhalo._arguments import cross_section
from ddhalo.channel.base import Channel
from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.settings import Ranges, Settings
from ddhalo.halo.step_term import StepTerm
from ddhalo.halo.term_fit import TermFit
from ddhalo.signal.columns import Columns
from ddhalo.signal.kernels.base import Kernel


class Spacing(NamedTuple):
    """The largest change of a logarithm between neighbouring masses."""

    speeds: float  # of the v_min of any recoil
    overlap: float  # of the ratio of two nuclei's v_min


class HaloKind(ABC):
    @classmethod
    @abstractmethod
    def settings_for(
        cls,
        ranges: Ranges,
        options: Mapping[str, Any],
        channels: Sequence[Channel],
        kernel: Kernel,
    ) -> Settings:
        """Check the user's keywords that concern it, and fill in the defaults."""


class FreeHalo(HaloKind):
    """A family of halos that is a cone, so that the solver can maximise over it."""

    #: Whether fits return nearly one halo for one data set, which is worth reporting.
    is_reported: ClassVar[bool]
    #: Whether its profile is smooth enough for MIGRAD to polish.
    is_smooth: ClassVar[bool]
    #: In q: a shallower dip of its profile may be noise, and halos this close to the
    #: best one count as equally good.
    least_dip: ClassVar[float]
    equally_good: ClassVar[float]
    #: The keywords that only this kind takes.
    own_options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, settings: Settings, channels: Sequence[Channel]) -> None:
        self.settings, self.channels = settings, channels

    @classmethod
    @abstractmethod
    def serves(cls, channels: Sequence[Channel]) -> bool:
        """Whether these data need this kind."""

    @abstractmethod
    def term(
        self,
        columns: Columns,
        *,
        escape: bool,
        bounds: Sequence[HaloBound],
        tolerance: float,
    ) -> StepTerm:
        """The term in which it is profiled, within `bounds`."""

    @abstractmethod
    def proposals(self, low: float, high: float, size: int) -> Iterator[TermFit]:
        """About `size` simple halos for importance sampling, with speeds in km/s."""

    def mass_spacing(self, n_elements: int, usual: Spacing, is_quick: bool) -> Spacing:
        """Of a search's grid, where it differs from the `usual` one."""
        return usual

    @property
    @abstractmethod
    def limits_speed(self) -> bool:
        """Whether speeds matter even without the escape term."""

    @classmethod
    def require_least_signal_from_one_step(cls) -> None:
        """Refuse if a single step does not bound all halos of its height."""
        return


def largest_cross_section(options: Mapping[str, Any]) -> float | None:
    value = options.get("sigma_max")
    return None if value is None else cross_section("sigma_max", value)
