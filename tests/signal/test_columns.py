"""The look-up tables against the plain sums of `Spectrum`."""

import numpy as np
import pytest
from builders import random_specs, spec

import ddhalo
from ddhalo.halo.given_term import GivenTerm
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.options import checked_settings
from ddhalo.nuisances.modifiers import Rates
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows


def shuffled_bins(rng):
    """Bins in no order of energy, of which one is blind and one sees everything."""
    energy = np.linspace(1, 40, 80)
    rows = np.maximum(1 - abs(energy - rng.uniform(2, 38, (12, 1))) / 3, 0) / 15
    rows[3], rows[7] = 0, 0.05
    response = {"type": "tabulated", "energy_keV": energy, "acceptance": rows}
    return spec("mixed", background=[1] * 12, data=[2] * 12, response=response)


def likelihood_of(*specs, **point):
    core = core_of(ddhalo.load(*specs).model())
    return Likelihood(core, checked_settings(core, point))


@pytest.mark.parametrize("delta_keV", [0, 12, -20])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_the_sum_over_its_cells(seed, delta_keV):
    rng = np.random.default_rng(seed)
    point = {"mass": 30, "fn_fp": rng.uniform(-1, 1), "delta_keV": delta_keV}
    likelihood = likelihood_of(*random_specs(rng), shuffled_bins(rng), **point)
    core, speeds = likelihood.core, rng.uniform(50, 1200, 6)
    rows, totals = likelihood.columns(likelihood.corner).signals(speeds)
    for speed, row, total in zip(speeds, rows, totals, strict=True):
        spectrum = core.spectrum(likelihood.corner, ddhalo.StepHalo([speed], [1.0]))
        expected = [
            spectrum.density(channel, core.data.events[channel.name])
            if channel.name in core.data.events
            else spectrum.counts[channel.bins][core.data.counts[channel.bins] > 0]
            for channel in core.channels
        ]
        assert total == pytest.approx(spectrum.counts.sum(), rel=1e-8)
        assert row == pytest.approx(
            np.concatenate(expected), rel=1e-8, abs=1e-12 * total
        )


def test_arrays_of_the_wrong_shape_are_refused():
    likelihood = likelihood_of(spec(events=[3.0, 9.0]), mass=10)
    rows, whole, none = likelihood.rows(), likelihood.core.whole, np.zeros(0)
    one, first = np.ones(1), np.zeros(1, np.intp)
    for call in (
        lambda: Rows(rows.tables, np.ones(3), np.zeros(4), first, one, one, one),
        lambda: Rows(rows.tables, np.ones(4), np.zeros(4), first, one, none, one),
        lambda: Rows(rows.tables, np.ones(4), np.zeros(4), first + 9, one, one, one),
        lambda: GivenTerm(rows, ChannelGroup(0, 5, 0, 1)),
        lambda: GivenTerm(rows, whole, np.ones((1, 4)), np.ones((1, 1))),
        lambda: GivenTerm(rows, whole)(Rates(one, one, one, none)),
        lambda: likelihood.columns(likelihood.corner, ChannelGroup(0, 4, 0, 2)),
    ):
        with pytest.raises(ValueError, match=r"shapes|sorted|outside|each bin"):
            call()
