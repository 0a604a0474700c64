# The constraint terms, as −2 ln of a Gaussian or Poisson density.

from libc.math cimport INFINITY, M_PI, lgamma, log, log1p

from ddhalo.nuisances.modifier_table cimport Constraint
from ddhalo.nuisances.yields cimport Taylor


cdef inline Taylor constraint_at(
    const Constraint* term, double theta, double measured
) noexcept nogil:
    """Above its least value: ((θ − a)/σ)², or 2[τθ − a − a ln(τθ/a)] for a count a."""
    cdef double excess, weight
    if not term.count:
        weight, excess = 1 / (term.sigma * term.sigma), theta - measured
        return Taylor(weight * excess * excess, 2 * weight * excess, 2 * weight)
    if not measured:
        return Taylor(2 * term.count * theta, 2 * term.count, 0.0)
    if not theta > 0.0:
        return Taylor(INFINITY, 0.0, 0.0)
    excess = term.count * theta - measured
    return Taylor(
        2 * (excess - measured * log1p(max(excess / measured, 1e-16 - 1))),
        2 * excess / theta,
        2 * measured / (theta * theta),
    )


cdef inline double least_constraint(
    const Constraint* term, double measured
) noexcept nogil:
    """ln(2πσ²), or 2[a − a ln a + ln a!], which pyhf's objective includes."""
    if not term.count:
        return log(2 * M_PI * term.sigma * term.sigma)
    return (
        2 * (measured * (1 - log(measured)) + lgamma(measured + 1)) if measured else 0.0
    )
