# The loops of vectors.h. They take pointers, so no build checks their bounds.

cdef extern from "ddhalo/solver/vectors.h" nogil:
    # Σ a_i
    double total(const double* a, Py_ssize_t size)
    # Σ a_i b_i
    double dot(const double* a, const double* b, Py_ssize_t size)
    # out += factor × a
    void add_scaled(double* out, double factor, const double* a, Py_ssize_t size)
    # out += factor × [a + share (b − a)]
    void add_between(
        double* out,
        double factor,
        const double* a,
        const double* b,
        double share,
        Py_ssize_t size,
    )
