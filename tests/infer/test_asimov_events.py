"""The Asimov data of unbinned channels, against finely binned twins."""

import numpy as np
import pytest
from builders import modifier, normsys, spec

import ddhalo

GAUSSIAN = {"type": "gaussian", "sigma_keV": 1.0}
WIDTHS = [GAUSSIAN | {"sigma_keV": sigma} for sigma in (0.9, 1.1)]
KINDS = {
    "plain": {},
    "quenched": {"response": GAUSSIAN | {"quenching": 0.3}, "target": "Ge"},
    "elements": {"target": "CaWO4"},
    "nuisance": {"modifiers": [normsys("rate", 0.1)]},
    "free rate": {"modifiers": [modifier("normfactor")]},
    "variation": {
        "variations": [{"name": "width", "at": [-1, 1], "responses": WIDTHS}]
    },
}


def model(**options):
    content = spec(**options)
    content["ddhalo"]["version"] = 2
    return ddhalo.load(content).model()


def test_a_steep_spectrum_over_many_events(run, fault):
    fault("expected-limit-of-events")
    found = run("limit ws.json --mass 6 --expected --json")["expected_cm2"]
    assert np.ravel(found)[[0, 2]] / 1e-43 == pytest.approx([1.69, 4.88], rel=0.005)


@pytest.mark.filterwarnings("ignore:.*the fits behind CLs.*width = -1")
@pytest.mark.parametrize("events", [8, 300_000])
@pytest.mark.parametrize("kind", KINDS)
def test_expected_limits_and_cls_are_those_of_fine_bins(kind, events):
    options = {"target": "Xe", "response": GAUSSIAN} | KINDS[kind]
    energies = 2 + 16 * (np.arange(events) + 0.51) / events
    counts = np.histogram(energies, np.linspace(2, 18, 801))[0].tolist()
    fine, own = (
        ddhalo.limit(twin, mass=[6, 40], expected=True, cls=True)
        for twin in (
            model(background=[events / 800] * 800, data=counts, **options),
            model(background=[events / 2] * 2, events=energies, **options),
        )
    )
    assert own.expected_cm2 == pytest.approx(fine.expected_cm2, rel=0.005, abs=0)
    assert own.sigma_p_cm2 == pytest.approx(fine.sigma_p_cm2, rel=0.01, abs=0)
