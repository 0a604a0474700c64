"""Finding the streams that would improve a fit: a coarse survey, and local climbs."""

cimport cython
from libc.math cimport fabs

from ddhalo.halo.stream_paths cimport Path, Stream, StreamPaths
from ddhalo.solver.vectors cimport sum_fours

import numpy as np

# The survey's grid: km/s between speeds, and the number of latitudes. A coarser one
# could miss a ridge between two thresholds, and a finer one costs time in proportion.
cdef double SURVEY_STEP = 4.0
cdef enum:
    LATITUDES = 5
# A climb's strides start at half the survey's, and shrink so many times by this factor.
cdef Py_ssize_t CLIMBS = 3
cdef double SHRINK = 0.25
cdef double INVISIBLE = 1e-100  # events


@cython.final
cdef class StreamSearch:
    def __init__(self, StreamPaths streams not None):
        self.streams = streams
        fields = [(name, float) for name in ("events", "counts", "amplitudes", "spare")]
        self.prices = np.zeros(streams.size, fields)
        self.weights = np.column_stack([streams.mean] * 2 + [streams.wave] * 2)

    cdef Candidate at(self, double top, double latitude) noexcept nogil:
        """The gain of the nearest allowed stream, with the better of its peak days."""
        cdef Path path
        cdef Price sums
        top = min(max(top, self.streams.slowest), self.streams.fastest)
        latitude = min(max(latitude, 0.0), 1.0)
        self.streams.trace(top, latitude, &path)
        sum_fours(
            &sums.events,
            &self.prices[0].events,
            path.places,
            &self.weights[0, 0],
            self.streams.n_looks,
        )
        cdef double events = sums.events, amplitudes = sums.amplitudes
        cdef Stream stream = Stream(top, latitude, amplitudes >= 0.0)
        if not events > INVISIBLE:
            return Candidate(stream, -2.0)
        amplitudes *= path.earliest if stream.early else path.latest
        return Candidate(stream, (sums.counts - events + amplitudes) / events)

    cdef Candidate climb(self, Stream start) noexcept nogil:
        """Go up the nearest hill, along each axis in turn."""
        cdef Candidate best = self.at(start.top, start.latitude)
        cdef double stride = 0.5
        for _ in range(CLIMBS):
            best = self._along(best, stride * SURVEY_STEP, 0.0)
            if not self.streams.isotropic:
                best = self._along(best, 0.0, stride / (LATITUDES - 1))
            stride *= SHRINK
        return best

    cdef Candidate _along(
        self, Candidate best, double top, double latitude
    ) noexcept nogil:
        """The best of a stride to each side, and of the top of their parabola."""
        cdef Stream centre = best.stream
        cdef Candidate ahead = self.at(centre.top + top, centre.latitude + latitude)
        cdef Candidate behind = self.at(centre.top - top, centre.latitude - latitude)
        cdef double slope = (ahead.gain - behind.gain) / 2
        cdef double bend = 2 * best.gain - ahead.gain - behind.gain
        cdef double strides = 2.0 if slope > 0.0 else -2.0
        if fabs(slope) < 2 * bend:
            strides = slope / bend
        cdef Candidate summit = self.at(
            centre.top + strides * top, centre.latitude + strides * latitude
        )
        best = ahead if ahead.gain > best.gain else best
        best = behind if behind.gain > best.gain else best
        return summit if summit.gain > best.gain else best

    cdef Py_ssize_t survey(self, Stream* peaks, Py_ssize_t most) noexcept nogil:
        """List the local maxima over speed at each latitude. Returns their number.

        One that a neighbouring latitude beats at that speed is left out.
        """
        cdef Candidate[LATITUDES] before, here, after
        cdef Py_ssize_t k, found = 0
        cdef Py_ssize_t n_latitudes = 1 if self.streams.isotropic else LATITUDES
        cdef double top = max(self.first * self.streams.spacing, self.streams.slowest)
        for k in range(n_latitudes):
            before[k].gain, here[k] = -3.0, self.at(top, k / (LATITUDES - 1.0))
        while top < self.streams.fastest + SURVEY_STEP:
            top += SURVEY_STEP
            for k in range(n_latitudes):
                after[k] = self.at(top, k / (LATITUDES - 1.0))
                if (
                    found < most
                    and before[k].gain < here[k].gain >= after[k].gain
                    and here[k].gain >= here[max(k - 1, 0)].gain
                    and here[k].gain >= here[min(k + 1, n_latitudes - 1)].gain
                    and here[k].gain > -2.0
                ):
                    peaks[found] = here[k].stream
                    found += 1
            for k in range(n_latitudes):
                before[k], here[k] = here[k], after[k]
        return found + self._windows(peaks + found, most - found)

    cdef Py_ssize_t _windows(self, Stream* peaks, Py_ssize_t most) noexcept nogil:
        """List the speeds between two thresholds that are too close for the survey.

        A stream that barely reaches one has an amplitude of twice its mean there.
        """
        cdef Py_ssize_t i, found = 0, last = self.streams.size - 1
        cdef Py_ssize_t stride = <Py_ssize_t> (2 * SURVEY_STEP / self.streams.spacing)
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
