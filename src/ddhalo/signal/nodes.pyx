"""Lists of the energies or speeds at which a step of the halo is worth trying."""

cimport cython

import numpy as np


CROWDED = CROWDED_SHARE
cdef Py_ssize_t FEW = 32  # nodes, which are sorted faster without merging


cdef void _insertion_sort(
    double* places, double* spacings, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double place, spacing
    for i in range(1, size):
        place, spacing, j = places[i], spacings[i], i
        while j and places[j - 1] > place:
            places[j], spacings[j], j = places[j - 1], spacings[j - 1], j - 1
        places[j], spacings[j] = place, spacing


@cython.final
cdef class Nodes:
    """Room for `capacity` nodes."""

    def __init__(self, Py_ssize_t capacity):
        cdef double[:, ::1] fields = np.empty((4, capacity + 1))
        self.places, self.spacings, self.spare = fields[0], fields[1], fields[2:]

    cdef void add(self, double place, double spacing) noexcept nogil:
        self.places[self.size], self.spacings[self.size] = place, spacing
        self.size += 1

    cdef double nearest(self, double place) noexcept nogil:
        """Of the nodes, which must be sorted."""
        cdef Py_ssize_t middle, low = 0, high = self.size - 1
        while low < high:
            middle = (low + high) // 2
            if self.places[middle] + self.places[middle + 1] < 2 * place:
                low = middle + 1
            else:
                high = middle
        return self.places[low]

    cdef void sort_and_thin(self, Py_ssize_t first) noexcept nogil:
        """Sort the nodes from `first` on, and drop the crowded ones."""
        cdef Py_ssize_t i, kept = first
        cdef double place, spacing
        self._sort(first, self.size)
        for i in range(first, self.size):
            place, spacing = self.places[i], self.spacings[i]
            if kept == first or not is_crowded(place - self.places[kept - 1], spacing):
                self.places[kept], self.spacings[kept] = place, spacing
                kept += 1
        self.size = kept

    cdef void _sort(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """By merging, which is quick on lists that come in sorted runs."""
        cdef Py_ssize_t i, j = 0, middle = (first + end) // 2
        cdef Py_ssize_t right = middle
        cdef double* places = &self.places[0]
        cdef double* spacings = &self.spacings[0]
        cdef double* spare_places = &self.spare[0, 0]
        cdef double* spare_spacings = &self.spare[1, 0]
        if end - first <= FEW:
            _insertion_sort(places + first, spacings + first, end - first)
            return
        for i in range(first + 1, end):
            if places[i] < places[i - 1]:
                break
        else:
            return
        self._sort(first, middle)
        self._sort(middle, end)
        for i in range(first, middle):
            spare_places[i - first], spare_spacings[i - first] = places[i], spacings[i]
        i = first
        while i < right:
            if right < end and places[right] < spare_places[j]:
                places[i], spacings[i] = places[right], spacings[right]
                right += 1
            else:
                places[i], spacings[i] = spare_places[j], spare_spacings[j]
                j += 1
            i += 1
