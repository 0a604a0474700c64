"""Electronic columns that were computed before. Most come again in every toy.

A column is only taken for the very same key, so no result depends on what came earlier.
"""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

import numpy as np

cdef enum:
    KEY_SIZE = 6
    MOST_VALUES = 1 << 20  # 8 MB, which holds the starting grids of a whole search

cdef uint64_t SCRAMBLE = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio


@cython.final
cdef class Memo:
    """It serves one thread. Each key has one place, which it takes from any other."""

    def __init__(self, Py_ssize_t longest):
        size = KEY_SIZE + longest
        self.entries = np.zeros((MOST_VALUES // size + 1, size))

    cdef double* find(self, const Key* key, bint* is_new) noexcept nogil:
        """Where its column stands. If it is new, the caller must write it there."""
        cdef uint64_t[KEY_SIZE] words
        cdef uint64_t place = 0
        cdef Py_ssize_t i
        memcpy(words, key, sizeof(Key))
        for i in range(KEY_SIZE):
            place = (place ^ words[i] ^ (words[i] >> 32)) * SCRAMBLE
        cdef double* entry = &self.entries[
            ((place >> 32) * <uint64_t> self.entries.shape[0]) >> 32, 0
        ]
        is_new[0] = memcmp(entry, key, sizeof(Key)) != 0
        memcpy(entry, key, sizeof(Key))
        return entry + KEY_SIZE
