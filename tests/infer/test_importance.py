import numpy as np
import pytest
from builders import model, modifier, normsys, spec
from scipy import stats

import ddhalo

WEIGHTED = {"hypothesis": "background", "importance": True, "seed": 1, "workers": 1}


@pytest.mark.parametrize(("background", "seen"), [(3.0, 16), (0.01, 4), (1e4, 10_600)])
def test_one_bin_has_the_poisson_tail(background, seen):
    counting = model(background=[background], data=[seen])
    toys = ddhalo.toys(counting, ddhalo.fit(counting, mass=20), n=1500, **WEIGHTED)
    exact = stats.poisson.sf(seen - 1, background)
    assert toys.p_value == pytest.approx(exact, rel=0.2)
    assert toys.p_interval[1] < 1.5 * toys.p_interval[0]
    assert toys.significance == pytest.approx(stats.norm.isf(exact), abs=0.05)
    assert 100 < toys.n_effective <= toys.n_exceeding


ERRORS = [normsys(), modifier("shapesys", "shape", [2.0, 1.0, 1.0, 1.0])]
FREE = spec("si", target="Si", data=[3, 0, 2, 1], modifiers=[modifier("shapefactor")])
KINDS = {
    "binned": [spec(data=[6, 3, 1, 1])],
    "unbinned": [spec(events=[2.2, 2.5, 2.9, 3.5, 9.0, 15.0])],
    "nuisances": [
        spec(background=[20, 15, 10, 10], data=[33, 17, 9, 8], modifiers=ERRORS)
    ],
    "unknown background": [spec(data=[6, 3, 1, 1]), FREE],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_weighted_toys_agree_with_plain_ones(kind):
    ours = ddhalo.load(*KINDS[kind]).model()
    best = ddhalo.fit(ours, mass=20)
    weighted = ddhalo.toys(ours, best, n=1500, **WEIGHTED)
    plain = ddhalo.toys(ours, best, n=4000, **WEIGHTED | {"importance": False})
    error = np.hypot(np.ptp(weighted.p_interval), np.ptp(plain.p_interval)) / 4
    assert 0.005 < plain.p_value < 0.2
    assert weighted.p_value == pytest.approx(plain.p_value, abs=3 * error)
    assert weighted.weights.mean() == pytest.approx(1, abs=0.3)


def test_a_few_weights_give_no_confident_number():
    counting = model(background=[3.0], data=[16])
    with pytest.warns(ddhalo.DDHaloWarning, match="few weights dominate"):
        toys = ddhalo.toys(counting, ddhalo.fit(counting, mass=20), n=12, **WEIGHTED)
    assert toys.p_is_bound
    assert toys.p_value == toys.p_interval[1] > stats.poisson.sf(15, 3)
    assert "UNRELIABLE" in repr(toys)


def test_weighted_runs_resume_and_merge_but_not_with_plain_ones(here):
    ours = model(data=[12, 4, 1, 1], modifiers=[normsys()])
    best = ddhalo.fit(ours, mass=20)
    whole = ddhalo.toys(ours, best, n=800, **WEIGHTED)
    ddhalo.toys(ours, best, n=400, output="toys.json", **WEIGHTED)
    rest = ddhalo.toys(ours, best, n=400, first=400, **WEIGHTED)
    assert ddhalo.merge(rest, "toys.json") == whole
    assert ddhalo.toys(ours, best, n=800, output="toys.json", **WEIGHTED) == whole
    plain = WEIGHTED | {"importance": False}
    with pytest.raises(ddhalo.InputError, match="importance: differs"):
        ddhalo.merge(whole, ddhalo.toys(ours, best, n=5, first=900, **plain))
    with pytest.raises(ddhalo.InputError, match="importance: differs"):
        ddhalo.toys(ours, best, n=800, output="toys.json", **plain)


def test_only_the_background_can_be_weighted(run):
    line = "toys cdms-si --hypothesis best-fit --importance"
    assert "needs the hypothesis background" in run(line, status=2).stderr
