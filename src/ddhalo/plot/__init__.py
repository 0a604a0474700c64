"""Results drawn on matplotlib axes.

Each function draws on `ax`, or on a new figure, and returns the axes. `label` is
plain text, and other keywords go to matplotlib.
"""

from ddhalo.plot.amplitudes import modulation
from ddhalo.plot.comparisons import forecast, tension
from ddhalo.plot.halos import cross_section, halo
from ddhalo.plot.nuisances import impacts, pulls
from ddhalo.plot.planes import plane
from ddhalo.plot.spectra import acceptance, spectrum
from ddhalo.plot.statistics import region, scan, toys

__all__ = [
    "acceptance",
    "cross_section",
    "forecast",
    "halo",
    "impacts",
    "modulation",
    "plane",
    "pulls",
    "region",
    "scan",
    "spectrum",
    "tension",
    "toys",
]
