"""Finding the maximum of a function of one variable that has kinks and many peaks."""

cimport cython
from libc.math cimport INFINITY, NAN, exp

import numpy as np

# An interval below this share of the axis is a jump, which no sample can resolve.
cdef double FINEST = 1e-6
# Below this the scores steer, since a guide can jump to and fro where they are flat.
cdef double FINEST_GUIDE = 1e-3
# They also steer the last so many samples, since a jagged guide would use them all up.
cdef Py_ssize_t UNGUIDED = 200


@cython.final
cdef class Samples:
    """Up to `capacity` samples of a score along one axis."""

    def __init__(self, Py_ssize_t capacity):
        cdef double[:, ::1] fields = np.empty((5, capacity))
        self.places, self.scores, self.guides = fields[0], fields[1], fields[2]
        self.uppers, self.companions = fields[3], fields[4]

    cdef bint is_full(self) noexcept nogil:
        return self.size == self.places.shape[0]

    cdef void add(self, Trial sample) noexcept nogil:
        cdef Py_ssize_t i = self.size
        while i > 0 and self.places[i - 1] > sample.place:
            self.places[i], self.scores[i] = self.places[i - 1], self.scores[i - 1]
            self.guides[i], self.uppers[i] = self.guides[i - 1], self.uppers[i - 1]
            self.companions[i] = self.companions[i - 1]
            i -= 1
        self.places[i], self.scores[i] = sample.place, sample.score
        self.guides[i], self.uppers[i] = sample.guide, sample.upper
        self.companions[i] = sample.companion
        self.size += 1

    cdef Py_ssize_t nearest(self, double place) noexcept nogil:
        cdef Py_ssize_t i = 0
        while i + 1 < self.size and self.places[i] + self.places[i + 1] < 2 * place:
            i += 1
        return i

    cdef void copy_from(self, Samples other) noexcept nogil:
        """Become like another curve of the same capacity."""
        cdef Py_ssize_t i
        self.size = other.size
        for i in range(other.size):
            self.places[i], self.scores[i] = other.places[i], other.scores[i]
            self.guides[i], self.uppers[i] = other.guides[i], other.uppers[i]
            self.companions[i] = other.companions[i]

    cdef double most_promising(
        self, double worthwhile, Narrow narrow, double doubt
    ) noexcept nogil:
        """Where the most could be gained, or NaN if nowhere more than `worthwhile`.

        In an interval that is not `narrow`, anything up to `upper` counts as possible.
        """
        cdef Py_ssize_t i
        cdef double width, share, upper, choice = NAN
        cdef const double* values
        cdef bint has_room = self.size + UNGUIDED < self.places.shape[0]
        cdef Extrapolation hope
        for i in range(self.size - 1):
            width = self.places[i + 1] - self.places[i]
            share = width / (self.places[self.size - 1] - self.places[0])
            if share > FINEST:
                values = &self.scores[0]
                if has_room and share > FINEST_GUIDE:
                    values = &self.guides[0]
                hope = extrapolate(&self.places[0], values, self.size, i, doubt)
                upper = max(self.uppers[i], self.uppers[i + 1])
                if upper > max(hope.top, worthwhile) and width > narrow.width * (
                    1 + exp(self.places[i] - narrow.knee)
                ):
                    hope.top = upper
                if hope.top > worthwhile:
                    worthwhile, choice = hope.top, hope.place
        return choice

    def __reduce__(self):
        return _samples, self.arrays()

    def arrays(self):
        """Copies of the places, scores and companions."""
        return (
            np.array(self.places[:self.size]),
            np.array(self.scores[:self.size]),
            np.array(self.companions[:self.size]),
        )


def _samples(places, scores, companions):
    cdef Samples curve = Samples(len(places))
    for place, score, companion in zip(places, scores, companions, strict=True):
        curve.add(Trial(place, score, score, score, companion))
    return curve


def next_place(places, scores, double worthwhile, Py_ssize_t n_extra, double doubt=0.0):
    """Where a score above `worthwhile` could hide among these samples, or NaN."""
    cdef Samples curve = _samples(places, scores, places)
    worthwhile += impatience(n_extra)
    return curve.most_promising(worthwhile, Narrow(INFINITY, INFINITY), doubt)


def worth_beating(double score, double incumbent, double tolerance):
    """`score_to_beat`, for Python."""
    return score_to_beat(score, incumbent, tolerance)
