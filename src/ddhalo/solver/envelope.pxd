cimport cython


@cython.final
cdef class Envelope:
    cdef Py_ssize_t size  # the rows in use
    cdef Py_ssize_t capacity
    cdef Py_ssize_t[::1] first  # the first column that each row stores
    cdef Py_ssize_t[::1] base  # entry (i, j) is at base[i] + j
    cdef double[::1] values  # the lower triangle
    cdef double[::1] factor  # Cholesky's factor in the same places, with 1/diagonal
    cdef double[::1] unit  # for each row, a curvature against which pivots are judged
    cdef Py_ssize_t[::1] held  # for each row, whether its variable stays where it is

    cdef void clear(self, Py_ssize_t size) noexcept nogil
    cdef Py_ssize_t factorise(self, bint stop_if_concave) noexcept nogil
    cdef void solve(self, double[::1] vector) noexcept nogil
    cdef void concave_direction(self, Py_ssize_t row, double[::1] out) noexcept nogil
    cdef void _back_substitute(self, Py_ssize_t size, double* vector) noexcept nogil

    cdef inline void add(self, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
        """Add to the entry (i, j), which is also (j, i)."""
        self.values[self.base[max(i, j)] + min(i, j)] += value
