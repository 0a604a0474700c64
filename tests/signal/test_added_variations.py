"""Two variations add their differences, which can take a density below zero."""

import numpy as np
import pytest
from builders import spec

import ddhalo

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
EVENTS = np.linspace(4.25, 13.75, 20)


def response(shift=0.0, sigma=0.2):
    efficiency = {"energy_keV": [4 + shift, 6 + shift, 25], "value": [0, 0.8, 0.9]}
    return {"type": "gaussian", "sigma_keV": sigma, "efficiency": efficiency}


def model(bins=1, **observed):
    """Twenty events on a flat background of as many."""
    variations = [
        {"name": "a", "at": [-1, 1], "responses": [response(-0.3), response(0.3)]},
        {
            "name": "b",
            "at": [-1, 1],
            "responses": [response(0, 0.15), response(0, 0.25)],
        },
    ]
    own = spec(
        background=[20 / bins] * bins,
        edges_keV=np.linspace(4, 14, bins + 1).tolist(),
        target="F",
        response=response(),
        variations=variations,
        **observed,
    )
    own["ddhalo"]["version"] = 2
    return ddhalo.load(own).model()


@pytest.mark.parametrize("mass", [6, 10, 30])
def test_a_step_whose_parts_cancel_is_no_discovery(mass):
    """It once gave 178. The same events in fine bins are the independent answer."""
    counts = np.histogram(EVENTS, 400, (4, 14))[0].tolist()
    binned = ddhalo.fit(model(400, data=counts), mass=mass, workers=1)
    best = ddhalo.fit(model(events=EVENTS), mass=mass, workers=1)
    assert best.q_bkg == pytest.approx(binned.q_bkg, abs=0.02)
    assert best.experiments["ge"].signal < 1


@pytest.mark.parametrize("b", [0.003, 0.1, 1.0, -1.0])
def test_the_events_are_never_denser_than_their_total_allows(b):
    unbinned = model(events=EVENTS)
    best = ddhalo.fit(unbinned, mass=10, parameters={"a": 1 - 1e-8, "b": b})
    found = ddhalo.predict(unbinned, best)
    curve = found.unbinned["ge"]
    total = np.trapezoid(curve.signal_per_keV, curve.energy_keV)
    assert total <= 1.01 * found.signal["ge"].sum() < EVENTS.size
