"""The compiled modifiers, against pyhf and against finite differences."""

import json

import numpy as np
import pyhf
import pytest
from builders import random_histfactory, spec

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.options import checked_settings
from ddhalo.search.nuisances import Nuisances


def likelihood_of(content, **options):
    core = core_of(ddhalo.load(content).model(), needs_detector=False)
    return Likelihood(core, checked_settings(core, options))


def somewhere(modifiers, rng, spread=1.0):
    """Nuisances on both sides of the interpolations' joins at ±1."""
    noise = rng.normal(size=modifiers.start.size) * spread
    return np.where(modifiers.low < 0, noise, modifiers.start * np.exp(0.1 * noise))


def assert_like_pyhf(content, rng):
    workspace = pyhf.Workspace(content)
    theirs, ours = workspace.model(poi_name=None), likelihood_of(content)
    core, config = ours.core, theirs.config
    order = [core.modifiers.names.index(name) for name in config.par_names]
    objective = Nuisances(ours).objective([ours.no_signal(core.whole)])
    for _ in range(3):
        theta = somewhere(core.modifiers, rng)
        expected = theirs.expected_actualdata(theta[order])
        background = core.modifiers.unclipped(theta).background
        for channel in core.channels:
            assert background[channel.bins] == pytest.approx(
                expected[config.channel_slices[channel.name]], rel=1e-12
            )
        assert objective(theta)[0] + ours.constant() == pytest.approx(
            -2 * theirs.logpdf(theta[order], workspace.data(theirs))[0], rel=1e-11
        )


@pytest.mark.parametrize("seed", range(12))
def test_yields_and_likelihood_are_those_of_pyhf(seed):
    rng = np.random.default_rng(seed)
    content = random_histfactory(rng)
    del content["ddhalo"]
    assert_like_pyhf(content, rng)


def test_so_are_those_of_a_published_atlas_workspace(reference):
    path = reference / "pyhf" / "atlas_sbottom_regionA_bkgonly.json"
    assert_like_pyhf(json.loads(path.read_text()), np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(8))
def test_derivatives_are_those_of_finite_differences(seed):
    """With a fitted signal, whose amplitude gives way as the nuisances move."""
    rng = np.random.default_rng(seed)
    likelihood = likelihood_of(random_histfactory(rng, unbinned=seed % 2), mass=20)
    core = likelihood.core
    spectrum = core.spectrum(likelihood.corner, ddhalo.StepHalo([400], [1e-26]))
    theta = somewhere(core.modifiers, rng, 0.7)

    def objective():  # a new one, since a used one keeps an amplitude that is close
        term = likelihood.given_halo(core.whole, spectrum)(None)
        return Nuisances(likelihood).objective([term])

    gradient, hessian = objective().derivatives(theta)
    for i, step in enumerate(np.diag(0.01 * objective().widths(theta))):
        values = [objective()(theta + k * step)[0] for k in (1, -1)]
        slopes = [objective().derivatives(theta + k * step)[0] for k in (1, -1)]
        assert (values[0] - values[1]) / 2 == pytest.approx(gradient @ step, abs=1e-5)
        scale = np.sqrt(abs(hessian.diagonal()) + 1) * np.sqrt(abs(hessian[i, i]) + 1)
        difference = (slopes[0] - slopes[1]) / (2 * step[i]) - hessian[i]
        assert abs(difference / scale).max() < 0.003


def test_a_factor_of_zero_still_has_its_slope():
    flux = {"name": "flux", "type": "normfactor", "data": None}
    likelihood = likelihood_of(spec(data=[0, 0, 0, 0], modifiers=[flux]))
    terms = [likelihood.no_signal(likelihood.core.whole)]
    objective = Nuisances(likelihood).objective(terms)
    assert objective(np.zeros(1))[0] == 0
    assert objective.derivatives(np.zeros(1))[0] == pytest.approx([2 * 5.5])
