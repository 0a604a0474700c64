import cvxpy
import numpy as np
import pytest

from ddhalo.solver.monotone import solve

KINDS = ("plain", "no background", "duplicates", "only unknown", "bounded", "blind")


def problem(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    size = rng.integers(1, 12)
    added = rng.random((30, size + 3)) * (rng.random((30, size + 3)) < 0.3)
    added[-1] += 0.01
    everything = 1e24 * np.cumsum(added, axis=0)
    response, total = everything[:, :size].copy(), everything.sum(axis=1)
    count = rng.integers(1, 9, size).astype(float)
    background = rng.uniform(0.01, 2, size)
    headroom = np.where(rng.random(size) < 0.3, np.inf, 0.0)
    if kind == "no background":
        background *= 0
    elif kind == "duplicates":
        response[:], background[:] = response[:, :1] / size, background[0]
    elif kind == "only unknown":
        background[:], headroom[:] = 0, np.inf
    elif kind == "bounded":
        headroom = rng.uniform(0, 3, size)
    elif kind == "blind":
        response[:20], total[:20] = 0, 0
    return response, total, count, background, headroom


def with_cvxpy(response, total, count, background, headroom):
    columns = response[total > 0] / total[total > 0, None]
    x = cvxpy.Variable(len(columns), nonneg=True)
    unknown = cvxpy.Variable(count.size, nonneg=True)
    nll = 2 * (
        cvxpy.sum(x)
        + cvxpy.sum(unknown)
        - count @ cvxpy.log(background + unknown + columns.T @ x)
    )
    task = cvxpy.Problem(cvxpy.Minimize(nll), [unknown <= np.minimum(headroom, 100)])
    task.solve(solver="CLARABEL")
    assert task.status == "optimal"
    return task.value


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_cvxpy_within_its_gap(kind):
    for seed in range(12):
        arrays = problem(kind, seed)
        drops, nll, gap = solve(*arrays)
        assert gap < 1e-6
        assert nll == pytest.approx(with_cvxpy(*arrays), abs=1e-5)
        assert np.all(drops >= 0)
        assert np.count_nonzero(drops) <= arrays[2].size


def test_no_events_means_no_signal():
    empty = np.zeros(0)
    drops, nll, gap = solve(np.zeros((5, 0)), np.ones(5), empty, empty, empty)
    assert (nll, gap, drops.any()) == (0, 0, False)


def test_one_bin_has_its_closed_form():
    one = np.ones(1)
    drops, nll, _ = solve(np.full((1, 1), 4.0), 4 * one, 10 * one, 2 * one, 0 * one)
    assert drops[0] == pytest.approx(2, rel=1e-4)
    assert nll == pytest.approx(2 * (8 - 10 * np.log(10)))


def test_arrays_of_the_wrong_shape_are_refused():
    arrays = problem("plain", 0)
    for i in range(len(arrays)):
        with pytest.raises(ValueError, match="shapes"):
            solve(*(a[1:] if j == i else a for j, a in enumerate(arrays)))
