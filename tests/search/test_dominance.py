"""Toys that skip light masses find what the data's search over all masses finds."""

import numpy as np
import pytest
from builders import normsys, spec

import ddhalo
from ddhalo.search import search


def experiments(rng):
    """Xenon with an excess, and a lighter element with little to gain or with much."""
    background = rng.uniform(5, 60, 5)
    excess = rng.uniform(10, 40) * np.exp(-np.arange(5) / rng.uniform(0.5, 3))
    heavy = spec(
        "heavy",
        target="Xe",
        exposure_kg_day=1e4,
        background=background.tolist(),
        data=rng.poisson(background + excess).tolist(),
        modifiers=[normsys(size=0.1)],
    )
    light = spec(
        "light",
        target=str(rng.choice(["Si", "Ar", "Ge"])),
        exposure_kg_day=float(10 ** rng.uniform(-1, 3)),
        background=[0.3] * 4,
        data=[1, 0, 0, 0],
    )
    return ddhalo.load(heavy, light).model()


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
@pytest.mark.parametrize("options", [{}, {"escape": False}, {"fn_fp": (-1, 1)}])
def test_a_toy_is_fitted_as_its_workspace_is(options, monkeypatch):
    fewer_masses, grids = search.fewer_masses, []

    def watched(*arguments, **keywords):
        grids.append(fewer_masses(*arguments, **keywords))
        return grids[-1]

    monkeypatch.setattr(search, "fewer_masses", watched)
    for seed in range(3):
        model = experiments(np.random.default_rng(seed))
        best, run = ddhalo.fit(model, **options), {"hypothesis": "best-fit", "seed": 1}
        toys = ddhalo.toys(model, best, n=3, workers=1, **run)
        for k in range(3):
            toy = ddhalo.toy_workspace(model, best, index=k, **run)
            own = ddhalo.fit(toy.model(), **options)
            assert toys.q_bkg[k] == pytest.approx(own.q_bkg, abs=0.02)
            assert toys.q_pg[k] == pytest.approx(own.q_pg, abs=0.02)
    assert any(grid is not None for grid in grids)
