cimport cython


cdef struct Key:
    double component, speed, mass, fn_fp, splitting, strength


@cython.final
cdef class Memo:
    cdef double[:, ::1] entries  # each a key, and then its column

    cdef double* find(self, const Key* key, bint* is_new) noexcept nogil
