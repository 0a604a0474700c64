"""The slowest streams give exothermic lines that are thinner than a response's cell."""

import numpy as np
import pytest
from builders import model
from scipy import stats

import ddhalo
from ddhalo.physics.nuclei import isotopes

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
