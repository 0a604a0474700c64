"""Finding the streams that would improve a fit: a coarse survey, and local climbs."""

cimport cython
from libc.math cimport fabs

from ddhalo.halo.stream_paths cimport LATITUDES, Path, Stream, StreamPaths
from ddhalo.solver.vectors cimport sum_fours

import numpy as np

from ddhalo.physics import orbit

cdef double EARTH = orbit.EARTH
# A climb's strides start at half the survey's, and shrink so many times by this factor.
cdef Py_ssize_t CLIMBS = 3
cdef double SHRINK = 0.25
# In strides: how far a parabola is trusted, and along a ridge a paraboloid.
cdef double FURTHEST = 2.0, FURTHEST_ON_RIDGE = 16.0
# Below this in km/s, a resolution of 10% in energy is under 10 km/s. Such streams are
# surveyed at so many more latitudes, each half the last.
cdef double SLOW = 200.0
cdef Py_ssize_t SLOW_LATITUDES = 2
cdef double INVISIBLE = 1e-100  # events
cdef double UNSEEN = -2.0  # stands for the gain of a stream with fewer


cdef struct Parabola:  # in strides
    double slope
    double bend  # downwards


cdef struct Move:  # in strides
    double along, across


cdef inline Parabola parabola(double behind, double here, double ahead) noexcept nogil:
    return Parabola((ahead - behind) / 2, 2 * here - ahead - behind)


cdef inline double summit(Parabola curve) noexcept nogil:
    if fabs(curve.slope) < FURTHEST * curve.bend:
        return curve.slope / curve.bend
    return FURTHEST if curve.slope > 0.0 else -FURTHEST


cdef inline Move summit_of_both(
    Parabola along, Parabola across, double twist
) noexcept nogil:
    cdef double determinant = along.bend * across.bend - twist * twist
    if not (determinant > 0.0 and along.bend > 0.0):
        return Move(summit(along), summit(across))
    cdef Move move = Move(
        (across.bend * along.slope + twist * across.slope) / determinant,
        (along.bend * across.slope + twist * along.slope) / determinant,
    )
    cdef double excess = max(
        fabs(move.along) / FURTHEST_ON_RIDGE, fabs(move.across) / FURTHEST, 1.0
    )
    return Move(move.along / excess, move.across / excess)


cdef inline Candidate better(Candidate one, Candidate other) noexcept nogil:
    return other if other.gain > one.gain else one


@cython.final
cdef class StreamSearch:
    def __init__(self, StreamPaths streams not None):
        self.streams = streams
        fields = [(name, float) for name in ("events", "counts", "amplitudes", "spare")]
        self.prices = np.zeros(streams.size, fields)

    cdef Candidate at(self, double top, double latitude) noexcept nogil:
        """The gain of the nearest allowed stream, with the better of its peak days."""
        cdef Path path
        top = min(max(top, self.streams.slowest), self.streams.fastest)
        latitude = min(max(latitude, 0.0), 1.0)
        self.streams.trace(top, latitude, &path)
        cdef Peak peak = self._on(&path)
        return Candidate(Stream(top, latitude, peak.early), peak.gain)

    cdef inline Peak _on(self, const Path* path) noexcept nogil:
        cdef Price sums
        sum_fours(
            &sums.events,
            &self.prices[0].events,
            path.places,
            &self.streams.weights[0, 0],
            self.streams.n_looks,
        )
        cdef double events = sums.events, amplitudes = sums.amplitudes
        cdef bint early = amplitudes >= 0.0
        if not events > INVISIBLE:
            return Peak(early, UNSEEN)
        amplitudes *= path.earliest if early else path.latest
        return Peak(early, (sums.counts - events + amplitudes) / events)

    cdef Candidate climb(self, Stream start, bint is_rough) noexcept nogil:
        """Go up the nearest hill, unless a rough place will do."""
        cdef Candidate best = self.at(start.top, start.latitude)
        cdef double stride = 0.5
        for _ in range(0 if is_rough else CLIMBS):
            best = self._stride(
                best, stride * self.streams.survey_step, stride / (LATITUDES - 1)
            )
            stride *= SHRINK
        return best

    cdef Candidate _stride(
        self, Candidate centre, double along, double across
    ) noexcept nogil:
        """The best of a stride to each side, and of the top of their paraboloid.

        Ridges run askew, so speed and latitude must move together.
        """
        cdef double top = centre.stream.top, latitude = centre.stream.latitude
        cdef Candidate inside
        if self.streams.isotropic:
            across = 0.0
        elif latitude == 0.0 or latitude == 1.0:  # where most tops lie
            inside = self.at(top, fabs(latitude - across))
            if latitude == 0.0:  # a ridge leaves it at a constant mean speed
                inside = better(inside, self.at(top + EARTH * across, across))
            centre = better(centre, inside)
            top, latitude = centre.stream.top, centre.stream.latitude
        across = min(across, latitude, 1 - latitude)

        cdef Candidate ahead = self.at(top + along, latitude)
        cdef Candidate behind = self.at(top - along, latitude)
        cdef Parabola speed = parabola(behind.gain, centre.gain, ahead.gain)
        cdef Candidate best = better(centre, better(ahead, behind))
        if not across:
            return better(best, self.at(top + summit(speed) * along, latitude))

        cdef Candidate above = self.at(top, latitude + across)
        cdef Candidate below = self.at(top, latitude - across)
        cdef double corner = self.at(top + along, latitude + across).gain
        cdef Move move = summit_of_both(
            speed,
            parabola(below.gain, centre.gain, above.gain),
            corner + centre.gain - ahead.gain - above.gain,
        )
        return better(
            better(best, better(above, below)),
            self.at(top + move.along * along, latitude + move.across * across),
        )

    cdef Py_ssize_t survey(
        self, Stream* peaks, Py_ssize_t most, bint is_rough
    ) noexcept nogil:
        """List the local maxima over speed at each latitude. Returns their number.

        One that a neighbouring latitude beats at that speed is left out, and so is one
        that falls short by more than it rises above its neighbours. A rough survey
        takes every other speed and latitude.
        """
        cdef double[LATITUDES] before, here, after  # gains at three speeds
        cdef Py_ssize_t i, k, found = 0, stride = 1 + is_rough
        cdef Py_ssize_t last = (self.streams.surveyed.shape[1] - 1) // stride
        cdef Py_ssize_t final = self.streams.surveyed.shape[0] - 1
        cdef double step = self.streams.survey_step, gain, below, above, rise
        cdef double top = max(self.first * self.streams.spacing, self.streams.slowest)
        cdef double across = stride / (LATITUDES - 1.0)
        cdef const Path* paths
        for k in range(last + 1):
            before[k], here[k] = 2 * UNSEEN, self.at(top, k * across).gain
        self.best_gain, i = -1.0, <Py_ssize_t> ((top - self.streams.slowest) / step)
        while i < final + stride:
            i += stride
            paths = &self.streams.surveyed[min(i, final), 0]
            for k in range(last + 1):
                after[k] = self._on(&paths[k * stride]).gain
            for k in range(last + 1):
                gain = here[k]
                below, above = here[max(k - 1, 0)], here[min(k + 1, last)]
                if gain <= max(before[k], UNSEEN) or gain < max(after[k], below, above):
                    continue
                rise = 2 * gain - min(before[k], after[k]) - min(below, above)
                self.best_gain = max(self.best_gain, gain)
                if found < most and gain + rise * (not is_rough) > 0.0:
                    peaks[found] = Stream(top, k * across, True)
                    found += 1
            top = min(self.streams.slowest + i * step, self.streams.fastest)
            for k in range(last + 1):
                before[k], here[k] = here[k], after[k]
        if is_rough:
            return found
        return found + self._windows(peaks + found, most - found)

    cdef Py_ssize_t survey_slow(self, Stream* peaks, Py_ssize_t most) noexcept nogil:
        """The same between the first latitudes, for slow streams.

        Their signal can change within less than the survey's smallest swing in speed.
        """
        cdef Py_ssize_t k, found = 0
        cdef double top, latitude, before, here, after, rise
        cdef double step = self.streams.survey_step / 2
        for k in range(0 if self.streams.isotropic else SLOW_LATITUDES):
            latitude, before = 0.5**(k + 1) / (LATITUDES - 1), 2 * UNSEEN
            top = max(self.first * self.streams.spacing, self.streams.slowest)
            here = self.at(top, latitude).gain
            while top < SLOW and found < most:
                after = self.at(top + step, latitude).gain
                rise = here - min(before, after)
                if max(before, UNSEEN) < here >= after and here + rise > 0.0:
                    peaks[found] = Stream(top, latitude, True)
                    found += 1
                top, before, here = top + step, here, after
        return found

    cdef Py_ssize_t _windows(self, Stream* peaks, Py_ssize_t most) noexcept nogil:
        """List the speeds between two thresholds that are too close for the survey.

        A stream that barely reaches one has an amplitude of twice its mean there.
        """
        cdef Py_ssize_t i, found = 0, last = self.streams.size - 1
        cdef Py_ssize_t stride = <Py_ssize_t> (
            2 * self.streams.survey_step / self.streams.spacing
        )
        cdef double gain, before = -1.0
        for i in range(self.first, last):
            gain = _grazing(self.prices[i])
            if (
                found < most
                and gain > max(before, 0.0)
                and gain >= _grazing(self.prices[i + 1])
                and _grazing(self.prices[min(i + stride, last)]) < 0.0
            ):
                peaks[found] = Stream(i * self.streams.spacing, 1.0, True)
                found += 1
            before = gain
        return found


cdef inline double _grazing(Price worth) noexcept nogil:
    if not worth.events > INVISIBLE:
        return -1.0
    return (worth.counts + 2 * fabs(worth.amplitudes)) / worth.events - 1
