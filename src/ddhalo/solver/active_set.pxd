cimport cython


cdef extern from *:
    """
    #define DDHALO_FLOOR 1e-200
    """
    # Stands in for a background of zero, so that the objective stays finite.
    const double FLOOR "DDHALO_FLOOR"


cdef enum:
    # As a row's headroom: its n is a measurement with a unit Gaussian error.
    GAUSSIAN = -1


cdef inline bint is_gaussian(double headroom) noexcept nogil:
    return headroom < 0.0


cdef inline double profiled_mean(
    double mean, double count, double headroom
) noexcept nogil:
    """m: the value nearest to `count` between `mean` and `mean + headroom`."""
    return max(mean, min(count, mean + headroom))


@cython.final
cdef class ActiveSet:
    # The problem, which the owner fills in.
    cdef Py_ssize_t n_rows
    cdef double[::1] counts  # n, for each row
    cdef double[::1] background  # b, at least FLOOR
    cdef double[::1] headroom  # the most that an unknown background may add
    cdef double[:, ::1] columns  # A as [column, row], each scaled to one event
    cdef Py_ssize_t[::1] order  # the columns that may be used are a prefix of this
    cdef Py_ssize_t most_iterations

    # The solution, which is also where the next minimisation starts.
    cdef double[::1] events  # x, for each column
    cdef Py_ssize_t[::1] support  # the columns with x > 0 ...
    cdef Py_ssize_t n_support  # ... and how many they are
    cdef double[::1] mean  # μ, for each row
    cdef double[::1] weight  # n/m for each row, or n − μ if it is Gaussian
    cdef double[::1] gain  # −∂f/∂x, in the sequence of `order`
    cdef double objective  # f
    cdef double gap  # a bound on f − min f

    # Scratch space.
    cdef double[::1] change  # of each row's mean along the present step
    cdef double[:, ::1] whitened  # √n A/m for the support, whose products are H
    cdef double[:, ::1] factor  # Cholesky's factor of H, with 1/diagonal
    cdef double[::1] gradient  # for the support
    cdef double[::1] step  # for the support
    cdef Py_ssize_t spent  # work since the last look for Ctrl-C

    cdef int minimise(self, Py_ssize_t n_columns, double tolerance) except -1 nogil
    cdef void update_means(self) noexcept nogil
    cdef void whiten(self) noexcept nogil
    cdef void products(self, Py_ssize_t j, double* out) noexcept nogil
    cdef void _returns(
        self, double* out, const Py_ssize_t* columns, Py_ssize_t size
    ) noexcept nogil
    cdef void _gather_support(self, Py_ssize_t n_columns) noexcept nogil
    cdef double gain_of(self, Py_ssize_t column) noexcept nogil
    cdef Py_ssize_t _most_gainful(self, Py_ssize_t n_columns) noexcept nogil
    cdef bint _raise_column(
        self, Py_ssize_t column, double gain, double observed
    ) noexcept nogil
    cdef void _solve_newton_system(self) noexcept nogil
    cdef bint _newton_step(self) noexcept nogil
    cdef double _line_search(
        self, double linear, double slope, double longest
    ) noexcept nogil
    cdef double _evaluate(self) noexcept nogil
