"""The building blocks of a halo that changes over the year.

Let K(w) be the signal of a step that ends at w. A stream of speed u in the Sun's frame
and ecliptic latitude β has the lab speed w² = u² + V² + 2uV cos β cos θ, and gives

    S₀ = ⟨K(w)/w⟩        S_m = 2 ⟨cos θ K(w)/w⟩ cos ω(t_peak − t₀).

Its peak day enters linearly, so only the two extremes that are bound to the Galaxy are
needed. A shell of Galactic speed s gives ∫K dw/2sL from |s − L| to s + L, for the
laboratory's speed L. Both are sums of looks into one table, of K/w or of ∫K dw.

Streams are labelled by their highest lab speed, since thresholds cut at fixed values
of it.
"""

cimport cython
from libc.math cimport fabs, sqrt

from ddhalo.solver.vectors cimport roots_of_line

import numpy as np

from ddhalo.physics import orbit

cdef double EARTH = orbit.EARTH, SUN = orbit.SUN
cdef double SUN_ALONG = orbit.SUN_ALONG, SUN_ACROSS = orbit.SUN_ACROSS
# Of the table, in km/s. A threshold is blurred by this much. Wider is faster.
cdef double SPACING = 0.5
# In km/s. A coarser survey could miss a ridge between two thresholds.
cdef double SURVEY_STEP = 4.0


@cython.final
cdef class StreamPaths:
    """All streams, or shells, that are slower than `v_esc` in the Galaxy."""

    def __init__(self, bint isotropic, double v_esc, double peak_day):
        cosines, lag = orbit.cosines(), orbit.lag(peak_day)
        if 2 * cosines.size > MOST_LOOKS or not v_esc > SUN:
            raise ValueError("too many times, or a Sun that is not bound")
        self.isotropic, self.spacing, self.escape = isotropic, SPACING, v_esc
        self.lag_cosine, self.lag_sine = np.cos(lag), np.sin(lag)
        if isotropic:
            lab = orbit.lab_speeds()
            self.course, self.mean = lab, np.append(1 / lab, -1 / lab)
            self.wave = 2 * np.tile(cosines, 2) * self.mean
            self.slowest, self.fastest = lab[0] + SPACING, lab[0] + v_esc
        else:
            self.course, self.mean, self.wave = (
                cosines, np.ones(cosines.size), 2 * cosines
            )
            latitudes, tops = orbit.bound_streams(v_esc)
            self.slowest, self.fastest = EARTH + SPACING, tops.max()
        self.n_looks, self.size = len(self.mean), int(self.fastest / SPACING) + 3
        self.size += (4 - self.size % 4) % 4  # speeds are priced four at a time
        if not isotropic:
            grid, peak = SPACING * np.arange(self.size), tops.argmax()
            self.least_cosine = np.interp(grid, tops[:peak + 1], latitudes[:peak + 1])
            self.most_cosine = np.interp(
                grid, tops[peak:][::-1], latitudes[peak:][::-1]
            )
        self.weights = np.column_stack([self.mean] * 2 + [self.wave] * 2)
        self._trace_survey()

    def _trace_survey(self):
        """From `slowest` on. The last speed is `fastest`."""
        cdef Py_ssize_t i, k, n_latitudes = 1 if self.isotropic else LATITUDES
        cdef Py_ssize_t n_speeds = 2 + int((self.fastest - self.slowest) / SURVEY_STEP)
        self.survey_step = SURVEY_STEP
        fields = [("places", float, MOST_LOOKS), ("earliest", float), ("latest", float)]
        self.surveyed = np.zeros((n_speeds, n_latitudes), fields)
        for i in range(n_speeds):
            for k in range(n_latitudes):
                self.trace(
                    min(self.slowest + i * SURVEY_STEP, self.fastest),
                    k / (LATITUDES - 1.0),
                    &self.surveyed[i, k],
                )

    cdef void trace(self, double top, double latitude, Path* path) noexcept nogil:
        """For `top` between `slowest` and `fastest`, and `latitude` between 0 and 1."""
        cdef Py_ssize_t j, times = self.course.shape[0]
        cdef double speed
        if self.isotropic:
            speed = top - self.course[0]
            for j in range(times):
                path.places[j] = (speed + self.course[j]) * (1 / SPACING)
                path.places[times + j] = fabs(speed - self.course[j]) * (1 / SPACING)
            path.earliest = path.latest = self.lag_cosine
            return

        cdef double low = _between(self.least_cosine, top / SPACING)
        cdef double cosine = low + latitude * (
            _between(self.most_cosine, top / SPACING) - low
        )
        cdef double sine = sqrt(max(1 - cosine * cosine, 0.0))
        speed = sqrt(top * top - (EARTH * sine) ** 2) - EARTH * cosine
        cdef double level = speed * speed + EARTH * EARTH
        cdef double swing = 2 * speed * EARTH * cosine
        roots_of_line(
            path.places, level / SPACING**2, swing / SPACING**2, &self.course[0], times
        )

        # It stays bound while its peak is within the angle ψ of the Sun's.
        cdef double excess = speed * speed + SUN * SUN - self.escape * self.escape
        excess -= 2 * speed * SUN_ACROSS * sine
        cdef double leeway = excess / max(2 * speed * SUN_ALONG * cosine, 1e-9)  # cos ψ
        leeway = min(max(leeway, -1.0), 1.0)
        cdef double across = self.lag_sine * sqrt(1 - leeway * leeway)
        path.earliest, path.latest = 1.0, -1.0
        if leeway > self.lag_cosine:
            path.earliest = self.lag_cosine * leeway + across
        if leeway > -self.lag_cosine:
            path.latest = self.lag_cosine * leeway - across

    def as_steps(self, streams):
        """Rows (top, latitude, early, amount) as speeds, drops and their amplitudes."""
        drops = np.zeros((2, self.size - 1))
        for top, latitude, early, amount in streams:
            drops += amount * self._drops(top, latitude, early)
        used = drops[0] > 0
        return SPACING * np.arange(1, self.size)[used], drops[0, used], drops[1, used]

    def _drops(self, double top, double latitude, bint early):
        """Of one stream. Those of a fit can differ in size by any factor."""
        cdef Py_ssize_t j, i, first
        cdef Path path
        cdef double share
        looks = np.zeros((2, self.size))
        cdef double[:, ::1] weights = looks
        self.trace(top, latitude, &path)
        cdef double phase = path.earliest if early else path.latest
        for j in range(self.n_looks):
            first = <Py_ssize_t> path.places[j]
            for i in range(first, first + 2):
                share = 1 - fabs(path.places[j] - i)
                weights[0, i] += share * self.mean[j]
                weights[1, i] += share * phase * self.wave[j]
        if not self.isotropic:
            return looks[:, 1:] / (SPACING * np.arange(1, self.size))
        above = np.cumsum(looks[:, ::-1], axis=1)[:, ::-1]
        above[:, :np.flatnonzero(looks[0])[0] + 1] = 0.0  # but for rounding
        return SPACING * (above - looks / 2)[:, 1:]


cdef inline double _between(double[::1] table, double place) noexcept nogil:
    cdef Py_ssize_t i = <Py_ssize_t> place
    return table[i] + (place - i) * (table[i + 1] - table[i])
