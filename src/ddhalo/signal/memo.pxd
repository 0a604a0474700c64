cimport cython
from libc.stdint cimport int64_t, uint64_t


cdef enum:
    KEY_SIZE = 6  # in values


cdef struct Key:
    double setting  # a number that stands for all else that decides a column
    double mass, fn_fp
    double blend  # its state, or else the one layer
    double size  # of the entry
    double speed


@cython.final
cdef class Memo:
    cdef double[::1] ring  # the entries in the order of their coming: key, then values
    cdef int64_t written  # the values that have ever gone into it
    cdef int64_t[::1] index  # for each hash, the count at which its entry began
    cdef dict numbers
    cdef Py_ssize_t n_numbered

    cdef double number(self, tuple setting) except -1.0
    cdef int64_t* _start_of(self, uint64_t scrambled, double speed) noexcept nogil
    cdef double* find(self, const Key* key, bint* is_new) noexcept nogil
    cdef void fetch(self, Key key, const double* speeds, Py_ssize_t size) noexcept nogil
