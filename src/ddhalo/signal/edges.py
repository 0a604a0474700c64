"""Whether a signal hangs on where a response begins or ends."""

from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import Cells, Response
from ddhalo.detector.components import Component
from ddhalo.signal.spectra import Spectrum

#: A response is continued by these factors in energy: a threshold's usual error, and
#: enough to hold most of a falling spectrum.
LOWER, HIGHER = 0.95, 2.0
#: Detectors barely see a signal if they count less than this share of its recoils. Fits
#: at a threshold commonly have 1e-3, and the tail of a resolution far less.
BARELY_SEEN = 1e-5
#: Relative, in energy. The thinnest line fits between this and a response's end.
_BESIDE = 2e-3
_CELLS = 48  # these are estimates, which need few


class Edges(NamedTuple):
    """Events in one channel, before its modifiers."""

    seen: float
    recoils: float  # seen or not
    below: float  # what it would gain if its first acceptance held `LOWER` too
    above: float  # the same for its last, and `HIGHER`
    unmeasured: float  # those that are seen from outside a table of the quenching


def ideal(component: Component, low: float, high: float, size: int) -> Component:
    """The same target, counting every recoil between two energies in keV."""
    cells = Cells(low, high, size)
    response = Response(cells, np.diff(cells.edges), [], (low, high))
    lines = component.lines and component.lines.for_response(response)
    return component._replace(response=response, lines=lines)


def beside_ends(component: Component) -> Floats:
    """Recoils on either side of a response's ends, as rows (E, ΔE, m_N).

    A line that crosses an end makes a cliff in the likelihood. The lightest and the
    heaviest isotope are the first and last to cross.
    """
    masses = [nucleus.mass_GeV for nucleus in component.isotopes]
    rows = [
        (end * (1 + side * _BESIDE), end * _BESIDE, mass)
        for end in filter(None, component.response.reach)
        for side in (-1, 1)
        for mass in sorted({min(masses), max(masses)})
    ]
    return np.reshape(rows, (-1, 3))


def recoils_between(
    spectrum: Spectrum, component: Component, low: float, high: float
) -> float:
    """Seen or not, between two energies in keV."""
    return float(spectrum.recoils(ideal(component, low, high, _CELLS)).sum())


def detected_share(spectrum: Spectrum) -> float:
    """The most that any channel which counts events detects of its recoils."""
    found: dict[str, Floats] = {}
    for channel, component, weight, seen in spectrum.counting_layers():
        recoils = recoils_between(
            spectrum, component, 0.0, component.response.cells.high
        )
        own = weight * np.array([seen, recoils])
        found[channel.name] = found.get(channel.name, 0.0) + own
    return max(float(seen / max(every, seen, 1e-300)) for seen, every in found.values())


def _unmeasured(spectrum: Spectrum, component: Component) -> float:
    response = component.response
    (low, high), energies = response.quenching_known, response.cells.centres
    if not (outside := (energies < low) | (energies > high)).any():
        return 0.0
    return float(spectrum.recoils(component) * outside @ response.total())


def edges_of(spectrum: Spectrum) -> dict[str, Edges]:
    """By the name of each channel. Those of amplitudes are in a unit of their own."""
    found: dict[str, Floats] = {}
    layers = chain(spectrum.counting_layers(), spectrum.wave_layers())
    for channel, component, weight, seen in layers:
        cells = component.response.cells
        first, last = component.response.acceptance()[[0, -1]]
        recoils = partial(recoils_between, spectrum, component)
        below = first * recoils(LOWER * cells.low, cells.low) if cells.low else 0.0
        above = last * recoils(cells.high, HIGHER * cells.high)
        unmeasured = _unmeasured(spectrum, component)
        own = np.array([seen, recoils(0.0, cells.high), below, above, unmeasured])
        found[channel.name] = found.get(channel.name, 0.0) + weight * own
    return {name: Edges(*own.tolist()) for name, own in found.items()}


def beyond_tables(spectrum: Spectrum) -> dict[str, Floats]:
    """What continuing the atomic tables would add to each bin, by channel."""
    found: dict[str, Floats] = {}
    for channel, component, weight, _ in spectrum.counting_layers():
        if component.lines and (longer := component.lines.continued()):
            more = spectrum.recoils(component._replace(lines=longer))
            gain = component.response.counts(more - spectrum.recoils(component))
            found[channel.name] = found.get(channel.name, 0.0) + weight * gain
    return found
