# The loops of vectors.h. They take pointers, so no build checks their bounds.

cdef extern from "ddhalo/solver/vectors.h" nogil:
    # A hint that this memory is about to be read
    void prefetch(const void* address)
    # Σ a_i
    double total(const double* a, Py_ssize_t size)
    # Σ a_i b_i
    double dot(const double* a, const double* b, Py_ssize_t size)
    # out_j = Σ_i matrix[rows_j, i] b_i, where NULL stands for the first rows
    void dots(
        double* out,
        const double* matrix,
        Py_ssize_t stride,
        const Py_ssize_t* rows,
        Py_ssize_t n_rows,
        const double* b,
        Py_ssize_t size,
    )
    # out += factor × a
    void add_scaled(double* out, double factor, const double* a, Py_ssize_t size)
    # out += factors × matrix
    void add_rows(
        double* out,
        const double* factors,
        Py_ssize_t n_rows,
        const double* matrix,
        Py_ssize_t size,
    )
    # out += factor × [a + share (b − a)]
    void add_between(
        double* out,
        double factor,
        const double* a,
        const double* b,
        double share,
        Py_ssize_t size,
    )

    enum: LANES, MOST_LOOKS
    ctypedef struct NarrowTable:
        const double* values
        Py_ssize_t width, n_isotopes, n_cells
    # out += Σ_isotopes factor × table(place)
    void add_narrow(
        double* out,
        const NarrowTable* table,
        const double* places,
        const double* factors,
    )
    # out += Σ_isotopes max(factor × [table(high) − table(low)], least)
    void add_narrow_spans(
        double* out,
        const NarrowTable* table,
        const double* lows,
        const double* highs,
        const double* factors,
        double least,
    )
    # out = Σ weight × each of three vectors, or 0 where they cancel to `noise`
    void mix_three(
        double* out,
        const double* three,
        Py_ssize_t stride,
        const double* weights,
        double noise,
        Py_ssize_t size,
    )
    # out = a × b
    void multiply(double* out, const double* a, const double* b, Py_ssize_t size)
    # out = max(out, least)
    void raise_to(double* out, const double* least, Py_ssize_t size)
    # out = Σ_i weights_i × fours(place_i), for an even number of places
    void sum_fours(
        double* out,
        const double* fours,
        const double* places,
        const double* weights,
        Py_ssize_t size,
    )
    # Σ_i weights[i, 0] × values(place_i), and from out[width + 4] on the same with
    # weights[i, 2]. It reads and writes up to 3 values beyond a row.
    void sum_looks(
        double* out,
        const double* values,
        Py_ssize_t width,
        const double* places,
        const double* weights,
        Py_ssize_t n_looks,
    )
    # out = matrix × fours, for a multiple of 4 rows
    void times_fours(
        double* out,
        const double* matrix,
        Py_ssize_t n_rows,
        const double* fours,
        Py_ssize_t size,
    )
    ctypedef struct Window:
        double momentum, twice_mass, splitting, least, most, per_unit
    # The roots q of |q² + twice_mass (ω + splitting)| = 2 q momentum, cut to the range
    # from least to most, times per_unit
    void window_ends(
        double* lows,
        double* highs,
        const Window* window,
        const double* omegas,
        Py_ssize_t size,
    )
    # out = √(level + slope × x)
    void roots_of_line(
        double* out, double level, double slope, const double* x, Py_ssize_t size
    )
    # Σ max(weight − price × cost, 0) × (high − share × low)
    double weighted_rise(
        const double* high,
        const double* low,
        double share,
        const double* weights,
        const double* costs,
        double price,
        Py_ssize_t size,
    )
