"""Lists of the energies or speeds at which a step of the halo is worth trying."""

cimport cython

import numpy as np


@cython.final
cdef class Nodes:
    """Room for `capacity` nodes."""

    def __init__(self, Py_ssize_t capacity):
        cdef double[:, ::1] fields = np.empty((2, capacity + 1))
        self.places, self.spacings = fields[0], fields[1]

    cdef void add(self, double place, double spacing) noexcept nogil:
        self.places[self.size], self.spacings[self.size] = place, spacing
        self.size += 1

    cdef void sort_and_thin(self, Py_ssize_t first) noexcept nogil:
        """Sort the nodes from `first` on, and drop the crowded ones."""
        cdef Py_ssize_t i, j, stride = 1, kept = first
        cdef double place, spacing
        while stride < (self.size - first) // 9:
            stride = 3 * stride + 1
        while stride:  # Shell's sort, which is quick on these nearly sorted lists
            for i in range(first + stride, self.size):
                place, spacing, j = self.places[i], self.spacings[i], i
                while j - stride >= first and self.places[j - stride] > place:
                    self.places[j] = self.places[j - stride]
                    self.spacings[j] = self.spacings[j - stride]
                    j -= stride
                self.places[j], self.spacings[j] = place, spacing
            stride //= 3
        for i in range(first, self.size):
            place, spacing = self.places[i], self.spacings[i]
            if kept == first or not is_crowded(place - self.places[kept - 1], spacing):
                self.places[kept], self.spacings[kept] = place, spacing
                kept += 1
        self.size = kept
