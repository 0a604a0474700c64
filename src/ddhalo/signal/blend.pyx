"""A signal whose response moves with nuisances.

Between their breakpoints it is linear in them. So it is kept as planes: the signal at
the lower breakpoints, and then its slope in each variation.
"""

cimport cython

from ddhalo.signal.tables cimport ResponseTables

import numpy as np


@cython.final
cdef class Blend:
    """The weights of the components from `first` to `end`."""

    def __init__(
        self, ResponseTables tables not None, Py_ssize_t first, Py_ssize_t end
    ):
        cdef Py_ssize_t k
        self.tables = tables
        for k in range(first, end):
            if not tables.nominal_weights[k]:
                self.n_variations = tables.n_variations
        if self.n_variations:
            self.segment = np.full(self.n_variations, -1, np.intp)
            self.offset = np.zeros(self.n_variations)
            self.weights = np.zeros((1 + self.n_variations, tables.components.shape[0]))
            self.weights[0, :] = tables.nominal_weights

    cdef Movement move(self, const double* values) noexcept nogil:
        cdef Py_ssize_t v, k, lower
        cdef double width
        cdef Movement movement = STILL
        for v in range(self.n_variations):
            lower = segment_of(self.tables, v, values[v])
            if lower != self.segment[v]:
                movement = CROSSED
            elif movement == STILL and self.offset[v] != (
                values[v] - self.tables.breakpoints[lower]
            ):
                movement = MOVED
            self.segment[v], self.offset[v] = (
                lower, values[v] - self.tables.breakpoints[lower]
            )
        for k in range(self.weights.shape[1] if movement == CROSSED else 0):
            self.weights[0, k] = self.tables.nominal_weights[k]
            for v in range(self.n_variations):
                lower = self.segment[v]
                width = (
                    self.tables.breakpoints[lower + 1] - self.tables.breakpoints[lower]
                )
                self.weights[0, k] += self.tables.weight_shifts[lower, k]
                self.weights[1 + v, k] = (
                    self.tables.weight_shifts[lower + 1, k]
                    - self.tables.weight_shifts[lower, k]
                ) / width
        return movement

    cdef bint needs(self, Py_ssize_t component) noexcept nogil:
        """Whether any plane holds this component."""
        cdef Py_ssize_t plane
        for plane in range(1 + self.n_variations if self.n_variations else 0):
            if self.weights[plane, component]:
                return True
        return not self.n_variations

    cdef void combine(
        self, const double* planes, Py_ssize_t size, double* out
    ) noexcept nogil:
        """The signal at the present offsets. It may be negative."""
        cdef Py_ssize_t i, v
        for i in range(size):
            out[i] = planes[i]
            for v in range(self.n_variations):
                out[i] += self.offset[v] * planes[(1 + v) * size + i]
