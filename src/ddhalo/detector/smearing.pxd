from libc.math cimport M_PI, exp, sqrt


cdef enum:
    TAIL = 7  # σ beyond which the Gaussian counts as zero; it is 2e-11 of its peak


cdef struct Run:
    Py_ssize_t first
    Py_ssize_t end  # one past the last


cdef inline Py_ssize_t count_below(
    const double* rising, Py_ssize_t size, double value
) noexcept nogil:
    cdef Py_ssize_t middle, low = 0, high = size
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline double density(double detected, double energy, double sigma) noexcept nogil:
    """Gauss(E_d; E, σ), per keV."""
    cdef double inverse = 1.0 / sigma
    cdef double pull = (detected - energy) * inverse
    return exp(-0.5 * pull * pull) * inverse * (1.0 / sqrt(2 * M_PI))


cdef inline Run cells_near(
    const double* energy, const double* sigma, Py_ssize_t size, double detected
) noexcept nogil:
    """The cells from which a recoil can be detected at `detected` keV."""
    cdef Py_ssize_t first = count_below(energy, size, detected)
    cdef Py_ssize_t end = first
    while first > 0 and detected - energy[first - 1] < TAIL * sigma[first - 1]:
        first -= 1
    while end < size and energy[end] - detected < TAIL * sigma[end]:
        end += 1
    return Run(first, end)
