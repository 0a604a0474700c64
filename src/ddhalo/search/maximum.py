"""The outcome of maximising a likelihood."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.halo.term_fit import TermFit
from ddhalo.likelihood.model import ModelCore
from ddhalo.search.profiles import Profiles
from ddhalo.signal.readout import ChannelGroup


class Maximum(NamedTuple):
    """The best point of a likelihood under one hypothesis."""

    nll: float  # −2 ln L, with the constraint and escape terms and without constants
    theta: Floats  # the nuisances
    converged: bool
    point: Mapping[str, float] = {}  # the dark-matter parameters, if there is one halo
    v_max: float = 0.0  # where that halo ends; 0 if there is no signal
    terms: tuple[TermFit, ...] = ()  # each term's own fit, if the point was fixed
    profiles: Profiles | None = None  # what the search for the point saw
    #: The dark-matter parameters of each experiment, if each has its own halo.
    own_points: Mapping[ChannelGroup, Mapping[str, float]] = {}
    own_profiles: Mapping[ChannelGroup, Profiles] = {}  # but not for toys

    @property
    def unexplained(self) -> int:
        """A bin in which something is seen but nothing expected, or −1."""
        return max(term.unexplained for term in self.terms)


class Comparison(NamedTuple):
    """The three maxima behind q_bkg and q_PG."""

    background: Maximum  # no signal
    separate: Maximum  # a signal of its own for each experiment
    joint: Maximum  # one signal for all

    @property
    def q_bkg(self) -> float:
        return q_bkg_of(self.background, self.joint)

    @property
    def q_pg(self) -> float:
        """2 ln(Π L_max^α / L_max), where each experiment α has its own signal."""
        return max(self.joint.nll - self.separate.nll, 0.0)

    @property
    def converged(self) -> bool:
        return all(maximum.converged for maximum in self)


def better(a: Maximum, b: Maximum) -> Maximum:
    return b if b.nll < a.nll else a


def q_bkg_of(background: Maximum, best: Maximum) -> float:
    """2 ln(L_max / L_bkg). It is infinite if an event has no background."""
    if background.unexplained >= 0:
        return math.inf
    return max(background.nll - best.nll, 0.0)


def require_possible(core: ModelCore, fit: Maximum) -> Maximum:
    """Refuse a fit whose likelihood is zero."""
    if fit.unexplained >= 0:
        raise InputError(
            f"{core.label}: observations: channel {core.channel_of(fit.unexplained)!r} "
            "has an event where neither background nor any allowed signal is expected"
        )
    return fit
