"""The narrow ridges that a kernel's lines make in the profile, which grids pass by."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.settings import Point, Ranges
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.search.maximum import Maximum
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.readout import ChannelGroup

#: In q. A peak that comes so close to the best is followed up, since another mass may
#: gain as much.
PEAK_MARGIN = 2.0
#: Of those along a kernel's parameter, so many are followed for each unit of density.
_MOST_PEAKS = 2
#: At the best mass, a careful search also looks at so many even intervals of the range.
#: Where two elements each give a line, a peak can lie between those of either.
_EVEN_INTERVALS = 256
#: So many crossings of ridges are fitted, and from so many of them iminuit climbs. That
#: adds about a fifth to a fit's time. More gained 0.013 at most, in 300 trials.
_MOST_CROSSINGS, _CROSSINGS_CLIMBED = 1500, 8

#: −2 ln L at some points, roughly where it is poor.
Along: TypeAlias = Callable[[Sequence[Point]], list[float]]


class Ridges(NamedTuple):
    """Of one search, whose starting grid has these `masses`."""

    likelihood: Likelihood
    group: ChannelGroup
    kernel: Kernel
    ranges: Ranges
    masses: Floats

    @property
    def _recoils(self) -> Floats:
        return self.likelihood.favoured_recoils(self.group)

    def _with_masses_for(self, recoils: Floats, point: Point) -> Floats:
        own = self.kernel.peaks("mass", recoils, point, *self.ranges["mass"])
        return np.union1d(self.masses, own)

    def masses_at(self, point: Point) -> Floats:
        """The grid, and the masses that put a line where the data ask for one."""
        return self._with_masses_for(self._recoils, point)

    def masses_following(self, best: Maximum, point: Point) -> Floats:
        """The grid, and the masses at which a point has the lines of `best`."""
        targets = self.likelihood.core.targets[self.group]
        nuclei = np.array([own[len(own) // 2].mass_GeV for own in targets])
        return self._with_masses_for(self.kernel.lines(best.point, nuclei), point)

    def peaks(
        self, name: str, best: Maximum, along: Along, density: int, tolerance: float
    ) -> list[Point]:
        """Those along a kernel's parameter, at a few masses, with their flanks."""
        picked = np.linspace(0, self.masses.size - 1, 2 * density + 1).astype(int)
        masses = {best.point["mass"], *self.masses[picked].tolist()}
        worthwhile = best.nll - tolerance + PEAK_MARGIN * (len(masses) > 1)
        recoils, peaks = self._recoils, list[tuple[float, list[Point]]]()
        has_several = len(self.likelihood.core.targets[self.group]) > 1
        for mass in sorted(masses):
            at = {**best.point, "mass": mass}
            values = self.kernel.peaks(name, recoils, at, *self.ranges[name])
            if density > 1 and has_several and mass == best.point["mass"]:
                even = np.linspace(*self.ranges[name], _EVEN_INTERVALS + 1)
                values = np.union1d(values, even[1:-1])
            points = [at | {name: value} for value in values.tolist()]
            nll = np.array([np.inf, *along(points), np.inf])
            is_peak = (nll[1:-1] < nll[:-2]) & (nll[1:-1] <= nll[2:])
            for i in np.flatnonzero(is_peak).tolist():
                # Its top may lie between samples, by a share of the fall beside it.
                sides = nll[i : i + 3][np.isfinite(nll[i : i + 3])]
                hope = nll[i + 1] - (sides.max() - nll[i + 1]) / 2
                if hope < worthwhile:
                    peaks.append((hope, points[max(i - 1, 0) : i + 2]))
        peaks.sort(key=lambda peak: peak[0])
        chosen = peaks[: _MOST_PEAKS * density]
        return list({p[name]: p for _, own in chosen for p in own}.values())

    def crossings(self, best: Maximum, along: Along) -> list[Point]:
        """The best few points at which two of them meet."""
        if not self.kernel.parameters:
            return []
        places = self.kernel.crossings(self._recoils, self.ranges, _MOST_CROSSINGS)
        points = [{**best.point, **place} for place in places]
        nll = np.array(along(points))
        chosen = np.argsort(nll)[:_CROSSINGS_CLIMBED]
        return [points[i] for i in chosen if nll[i] < best.nll + PEAK_MARGIN]
