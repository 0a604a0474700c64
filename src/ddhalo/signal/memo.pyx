"""Columns that were computed before. Those of binned channels come again in every toy.

A column is only taken for the very same key, so no result depends on what came earlier.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy

from ddhalo.solver.vectors cimport prefetch

import numpy as np

cdef enum:
    RING_SIZE = 1 << 22  # values, which is 32 MB. Only what is written takes memory
    INDEX_BITS = 18  # which gives the usual entry several places to choose from
    MOST_SETTINGS = 10_000
    LINE = 8  # the values that the processor fetches at once

#: The most values of one entry. Larger ones would push each other out.
LONGEST = RING_SIZE // 16

cdef uint64_t SCRAMBLE = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio


cdef inline uint64_t _mixed(uint64_t scrambled, double value) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, &value, sizeof(double))
    return (scrambled ^ word ^ (word >> 32)) * SCRAMBLE


cdef inline uint64_t _apart_from_speed(const Key* key) noexcept nogil:
    cdef uint64_t scrambled = _mixed(_mixed(0, key.setting), key.mass)
    return _mixed(_mixed(scrambled, key.fn_fp), key.blend)


@cython.final
cdef class Memo:
    """The oldest entries give way to new ones. It serves one thread."""

    def __init__(self):
        self.ring, self.written, self.numbers = np.empty(RING_SIZE), 2 * RING_SIZE, {}
        self.index = np.zeros(1 << INDEX_BITS, np.int64)

    cdef double number(self, tuple setting) except -1.0:
        """What stands for a setting in a key. No other ever gets the same."""
        if setting not in self.numbers:
            if len(self.numbers) >= MOST_SETTINGS:
                self.numbers.clear()
            self.numbers[setting] = self.n_numbered
            self.n_numbered += 1
        return self.numbers[setting]

    cdef int64_t* _start_of(self, uint64_t scrambled, double speed) noexcept nogil:
        return &self.index[_mixed(scrambled, speed) >> (64 - INDEX_BITS)]

    cdef double* find(self, const Key* key, bint* is_new) noexcept nogil:
        """Where its values stand. If it is new, the caller must write them there."""
        cdef int64_t* start = self._start_of(_apart_from_speed(key), key.speed)
        cdef double* entry = &self.ring[start[0] % RING_SIZE]
        cdef Py_ssize_t size = KEY_SIZE + <Py_ssize_t> key.size
        is_new[0] = self.written - start[0] > RING_SIZE or memcmp(
            entry, key, sizeof(Key)
        )
        if is_new[0]:
            if self.written % RING_SIZE + size > RING_SIZE:
                self.written += RING_SIZE - self.written % RING_SIZE
            start[0], entry = self.written, &self.ring[self.written % RING_SIZE]
            self.written += size
            memcpy(entry, key, sizeof(Key))
        return entry + KEY_SIZE

    cdef void fetch(
        self, Key key, const double* speeds, Py_ssize_t size
    ) noexcept nogil:
        """Bring the entries of these speeds into the cache, all at once."""
        cdef Py_ssize_t i, j, n_lines = (KEY_SIZE + <Py_ssize_t> key.size) // LINE + 1
        cdef uint64_t scrambled = _apart_from_speed(&key)
        cdef int64_t start
        for i in range(size):
            prefetch(self._start_of(scrambled, speeds[i]))
        for i in range(size):
            start = self._start_of(scrambled, speeds[i])[0]
            for j in range(n_lines if start else 0):
                prefetch(&self.ring[(start + j * LINE) % RING_SIZE])
