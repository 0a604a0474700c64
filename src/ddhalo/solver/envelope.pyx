"""Symmetric matrices whose rows begin late, and their Cholesky factors.

The factor of such a matrix has the same shape. If the variables of single bins come
first, their rows are a few entries long, and the work is linear in the number of bins.
"""

cimport cython
from libc.math cimport sqrt

from ddhalo.solver.vectors cimport add_scaled, dot

import numpy as np

# As shares of a row's `unit`. A smaller pivot is a flat direction and is raised to
# this, which limits the step along it. A pivot below minus the second is no rounding
# error.
cdef double LEAST_PIVOT = 1e-10, CONCAVE = 1e-6


@cython.final
cdef class Envelope:
    """Rows that begin at the columns `first`, and then room for `n_full` whole rows."""

    def __init__(self, const Py_ssize_t[::1] first, Py_ssize_t n_full):
        cdef Py_ssize_t i, total = 0
        self.capacity = first.shape[0] + n_full
        cdef Py_ssize_t[:, ::1] by_row = np.zeros((3, self.capacity + 1), np.intp)
        self.first, self.base, self.held = by_row[0], by_row[1], by_row[2]
        for i in range(self.capacity):
            self.first[i] = first[i] if i < first.shape[0] else 0
            if not 0 <= self.first[i] <= i:
                raise ValueError("a row must hold its diagonal")
            self.base[i] = total - self.first[i]
            total += i + 1 - self.first[i]
        cdef double[:, ::1] entries = np.empty((3, total + 1))
        self.values, self.factor, self.unit = entries[0], entries[1], entries[2]

    cdef void clear(self, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t i
        self.size = size
        for i in range(self.base[size - 1] + size if size else 0):
            self.values[i] = 0.0

    cdef Py_ssize_t factorise(self, bint stop_if_concave) noexcept nogil:
        """Leaves out the held rows. Returns the row at which it stopped, or −1."""
        cdef Py_ssize_t i, j, start, row
        cdef double value
        for i in range(self.size):
            row = self.base[i]
            for j in range(self.first[i], i + 1):
                if self.held[i] or self.held[j]:
                    self.factor[row + j] = 0.0
                    continue
                start = max(self.first[i], self.first[j])
                value = self.values[row + j] - dot(
                    &self.factor[row + start],
                    &self.factor[self.base[j] + start],
                    j - start,
                )
                if j < i:
                    self.factor[row + j] = value * self.factor[self.base[j] + j]
                elif stop_if_concave and value < -CONCAVE * self.unit[i]:
                    return i
                else:
                    self.factor[row + i] = 1 / sqrt(
                        max(value, LEAST_PIVOT * self.unit[i])
                    )
        return -1

    cdef void solve(self, double[::1] vector) noexcept nogil:
        """Replace a vector by the inverse matrix times it.

        Held rows come out as zero.
        """
        cdef Py_ssize_t i, first
        for i in range(self.size):
            first = self.first[i]
            vector[i] -= dot(
                &self.factor[self.base[i] + first], &vector[first], i - first
            )
            vector[i] *= self.factor[self.base[i] + i]
        self._back_substitute(self.size, &vector[0])

    cdef void concave_direction(self, Py_ssize_t row, double[::1] out) noexcept nogil:
        """A d with dᵀHd < 0, from the factor as far as the row at which it stopped."""
        cdef Py_ssize_t i
        for i in range(self.size):
            out[i] = 0.0
        out[row] = self.factor[self.base[row] + row] = 1.0
        self._back_substitute(row + 1, &out[0])

    cdef void _back_substitute(self, Py_ssize_t size, double* vector) noexcept nogil:
        cdef Py_ssize_t i, first
        for i in range(size - 1, -1, -1):
            first = self.first[i]
            vector[i] *= self.factor[self.base[i] + i]
            add_scaled(
                vector + first,
                -vector[i],
                &self.factor[self.base[i] + first],
                i - first,
            )
