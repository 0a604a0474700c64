"""Lines and steps that are thinner than a cell of the response."""

import numpy as np
import pytest
from builders import model
from scipy import stats

import ddhalo
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.options import prepare
from ddhalo.physics.nuclei import isotopes
from ddhalo.physics.units import C_KM_S

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")


@pytest.mark.parametrize("energy", np.linspace(9.6, 9.606, 4))
def test_a_line_takes_the_response_at_its_own_energy(energy):
    """One bin is empty, so the thinnest line is best. It is at |δ|/(1 + m_N/m)."""
    counts, known = np.array([300, 0]), np.array([1.0, 1.0])
    detector = model(background=known, data=counts.tolist(), target="Ge-73")
    splitting = -energy * (1 + isotopes("Ge-73")[0].mass_GeV / 20)
    shares = np.diff(stats.norm(energy, 0.4).cdf([2, 10, 18]))
    signal = (counts[0] / shares.sum() - known[0] / shares[0]) * shares
    expected = 2 * (counts @ np.log1p(signal / known) - signal.sum())

    best = ddhalo.fit(detector, mass=20, delta_keV=splitting)
    assert best.q_bkg == pytest.approx(expected, abs=0.03)
    reported = ddhalo.predict(detector, best).signal["ge"]
    assert reported == pytest.approx(signal, rel=2e-3)


@pytest.mark.parametrize("depth", [1e-7, 3e-6, 1e-4, 1e-3, 1e-2])
def test_a_step_that_ends_on_a_ramp_gives_its_parabola(depth):
    """Level cells once gave it 60 times as much. The efficiency is 0 at 5 keV."""
    nucleus = isotopes("Ge-73")[0].mass_GeV
    threshold = C_KM_S * np.sqrt(nucleus * 5e-6 / 2) * (1 / nucleus + 1 / 20)

    def events(*efficiency):
        table = {"energy_keV": [5, 15], "value": list(efficiency)}
        response = {"type": "gaussian", "sigma_keV": 0.4, "efficiency": table}
        detector = model(target="Ge-73", response=response)
        core, settings = prepare(detector, {}, 20)
        likelihood = Likelihood(core, settings)
        speeds = np.array([threshold * np.sqrt(1 + depth)])
        return likelihood.columns(likelihood.corner).signals(speeds)[1][0]

    # Over 5 × depth keV, the ramp's mean is a twentieth of that.
    assert events(0, 1) / events(1, 1) == pytest.approx(depth / 4, rel=0.01)


def steps_of_o8(efficiency, events, splitting):
    """Ge-74 has no spin, so all of its rate goes with v⊥²."""
    table = {"energy_keV": [5, 15], "value": efficiency}
    response = {"type": "gaussian", "sigma_keV": 0.4, "efficiency": table}
    detector = model(target="Ge-74", response=response, events=events)
    options = {"interaction": "O8", "delta_keV": splitting}
    likelihood = Likelihood(*prepare(detector, options, 20))
    return likelihood.columns(likelihood.corner).signals


def test_an_operators_line_grows_as_the_cube_of_the_speed():
    """Its width goes as v, and its v⊥² as v², from within a cell to tens of them."""
    splitting = -9 * (1 + isotopes("Ge-74")[0].mass_GeV / 20)
    speeds = np.geomspace(0.25, 8, 30)
    totals = steps_of_o8([1, 1], [9.0], splitting)(speeds)[1]
    assert totals / speeds**3 == pytest.approx(totals[0] / speeds[0] ** 3, rel=1e-3)


@pytest.mark.parametrize("efficiency", [[0, 1], [1, 1]])
def test_the_edge_of_an_operators_thin_line_is_no_rounding(efficiency):
    """The line lies just below the threshold, and a step reaches barely beyond it."""
    events, nucleus = np.array([4.2, 5.0, 5.9]), isotopes("Ge-74")[0].mass_GeV
    splitting = -4.995 * (1 + nucleus / 20)
    momentum = np.sqrt(2 * nucleus * 5e-6)
    least = C_KM_S * (5 * (1 + nucleus / 20) + splitting) * 1e-6 / momentum
    speeds = least * (1 + np.geomspace(1e-7, 1e-3, 9))
    densities, totals = steps_of_o8(efficiency, events, splitting)(speeds)
    for shape in densities / totals[:, None]:
        assert shape == pytest.approx(stats.norm(5, 0.4).pdf(events), rel=1e-3)
