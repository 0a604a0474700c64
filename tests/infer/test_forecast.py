"""The events in a planned detector, against cvxpy and closed forms."""

import math

import cvxpy
import numpy as np
import pytest
from builders import modulated, normsys, spec, version_2, write
from scipy.optimize import brentq
from twin import Twin, channel

import ddhalo

TODAY = spec(data=(14, 7, 3, 1))


def planned(low=6.0, **more):
    return spec("next", target="Xe", edges_keV=np.linspace(low, 30, 5).tolist(), **more)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("point", [{}, {"fn_fp": -0.5, "delta_keV": -5.0}])
def test_the_ends_are_those_of_cvxpy(point):
    point = {"mass": 20.0, "fn_fp": 1.0, "delta_keV": 0.0} | point
    ours = ddhalo.forecast(ddhalo.load(TODAY).model(), planned(), escape=False, **point)
    ends = ours.signal_lower["next"], ours.signal_upper["next"]
    own = [halos["next"].v_km_s for halos in (ours.halo_lower, ours.halo_upper)]
    speeds = np.unique(np.concatenate([np.geomspace(150, 1200, 40), *own]).round())
    twin = Twin([TODAY], speeds, **point)
    lever = channel(planned(), twin.speeds, **point)[1] / twin.events
    x = cvxpy.Variable(twin.speeds.size, nonneg=True)
    mean = twin.background + twin.columns.round(9) @ x
    goal = cvxpy.Minimize(2 * (cvxpy.sum(x) - twin.counts @ cvxpy.log(mean)))
    least, *held = (
        cvxpy.Problem(goal, constraint).solve(solver="CLARABEL")
        for constraint in ([], *([lever.round(9) @ x == end] for end in ends))
    )
    assert np.subtract(held, least) == pytest.approx([2.7055] * 2, abs=0.05)
    halo = ours.halo_upper["next"]
    drops = -np.diff(halo.g_per_day, append=0)
    assert channel(planned(), halo.v_km_s, **point)[1] @ drops == pytest.approx(
        ends[1], 0.02
    )


@pytest.mark.parametrize("interaction", ["si", "O8"])
def test_a_larger_copy_of_one_bin_sees_its_poisson_interval(interaction):
    today = spec(background=[2.0], data=[12])
    larger = spec("next", background=[0.0], data=[999], exposure_kg_day=1000.0)
    ours = ddhalo.forecast(
        ddhalo.load(today).model(), larger, mass=30, interaction=interaction
    )

    def excess(s):
        return 2 * (s + 2 - 12 + 12 * math.log(12 / (s + 2))) - 2.7055

    ends = [10 * brentq(excess, *side) for side in ((0, 10), (10, 50))]
    assert [ours.signal_lower["next"], ours.signal_upper["next"]] == pytest.approx(
        ends, 0.003
    )


def test_slower_speeds_have_no_bound_unless_the_cross_section_has(run, here):
    today, slower = (
        ddhalo.load(TODAY).model(),
        spec("next", edges_keV=[0.5, 1, 2, 4, 8]),
    )
    ours = ddhalo.forecast(today, slower, mass=20)
    assert ours.to_dict()["signal_upper"] == {"next": None}
    assert "no upper bound: it sees speeds from" in repr(ours)
    assert ddhalo.load_result(ours.to_dict()) == ours
    held = ddhalo.forecast(today, slower, mass=20, sigma_max=1e-39)
    assert ours.signal_lower["next"] < held.signal_upper["next"] < math.inf


def test_the_best_fit_to_amplitudes_lies_between_the_ends():
    content = modulated(
        amplitude=(0.3, 0.2, 0),
        data=(2900, 2600, 2500, 2500),
        modifiers=[normsys(size=0.02)],
    )
    today = ddhalo.load(content).model()
    seen = ddhalo.fit(today, mass=15).experiments["ge"].signal
    ours = ddhalo.forecast(today, spec("next"), mass=15)
    assert 0 < ours.signal_lower["next"] < seen < ours.signal_upper["next"] < 3 * seen


def test_a_planned_nuisance_can_be_set():
    today, larger = ddhalo.load(TODAY).model(), planned()
    larger["ddhalo"]["detectors"][0]["modifiers"] = [normsys("efficiency", 0.2)]
    plain, more = (
        ddhalo.forecast(today, larger, mass=20, parameters={"efficiency": x})
        for x in (0, 1)
    )
    assert more.signal_upper["next"] == pytest.approx(
        1.2 * plain.signal_upper["next"], 0.003
    )


def test_the_quenching_option_reaches_the_planned_detector(run):
    response = {"type": "gaussian", "sigma_keV": 0.4, "quenching": 0.3}
    write("ws.json", version_2(spec(data=(40, 20, 9, 4), response=response)))
    seen = run("forecast ws.json --planned ws.json --mass 40 --quenching Ge=0.2 --json")
    assert seen["slowest_km_s"]["ws"] == seen["slowest_today_km_s"]
    assert seen["signal_lower"]["ws"] < 67.5 < seen["signal_upper"]["ws"]
