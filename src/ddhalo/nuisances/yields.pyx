"""HistFactory's modifiers and their derivatives, for the bins that each one touches.

    yield = (nominal + Σ_variations change + Σ_histosys shift) × Π_others factor

The interpolations are pyhf's defaults: code 4p for a histosys and code 4 for a normsys.
A bin's background is the sum of its samples' yields, and stops at zero.
"""

cimport cython
from libc.math cimport copysign, exp, fabs

from ddhalo.nuisances.modifier_table cimport Factor, ModifierTable, Morph, Sample, Shift
from ddhalo.nuisances.morphs cimport add_morph
from ddhalo.solver.envelope cimport Envelope
from ddhalo.solver.vectors cimport dot

import numpy as np

# A factor of zero is replaced by this, so that the derivatives may divide by it.
cdef double TINY = 1e-100
cdef double NOTHING = 1e-80  # a yield below this comes from such a factor


cdef inline double nonzero(double factor) noexcept nogil:
    return factor if fabs(factor) > TINY else TINY


cdef inline Taylor bend(double alpha) noexcept nogil:
    """|α| outside ±1, and α²(15 − 10α² + 3α⁴)/8 inside, which joins it smoothly."""
    cdef double square = alpha * alpha
    if square >= 1.0:
        return Taylor(fabs(alpha), copysign(1.0, alpha), 0.0)
    return Taylor(
        square * (15 + square * (3 * square - 10)) / 8,
        alpha * (15 + square * (9 * square - 20)) / 4,
        (15 + square * (45 * square - 60)) / 4,
    )


cdef inline Taylor factor_at(const Factor* factor, double theta) noexcept nogil:
    """θ itself, or for a normsys up^α above 1, down^−α below −1, else a sextic."""
    cdef double rate, value = 0.0, slope = 0.0, curvature = 0.0
    cdef int k
    if not factor.is_normsys:
        return Taylor(theta, 1.0, 0.0)
    if fabs(theta) >= 1.0:
        rate = factor.log_up if theta > 0.0 else -factor.log_down
        value = exp(rate * theta)
        return Taylor(value, rate * value, rate * rate * value)
    for k in range(6, -1, -1):  # Horner's scheme, with its derivatives
        curvature = curvature * theta + 2 * slope
        slope = slope * theta + value
        value = value * theta + (factor.powers[k - 1] if k else 1.0)
    return Taylor(value, slope, curvature)


@cython.final
cdef class Yields:
    """The backgrounds and signal scales of a table at one set of nuisances."""

    def __init__(self, ModifierTable table not None):
        cdef Py_ssize_t target, b, n_bins = table.n_bins
        cdef Py_ssize_t longest = max(
            n_bins,
            table.n_parameters,
            table.link_parameter.shape[0],
            table.nominal.shape[0],
            table.factors.shape[0],
        )
        cdef double[:, ::1] block = np.zeros((12, longest))
        self.table, self.wanted = table, np.empty(n_bins, np.intp)
        self.wanted[:] = True
        self.rates, self.unclipped, self.slopes = block[0:2], block[2:4], block[4:6]
        self.theta, self.shifted, self.product = block[6], block[7], block[8]
        self.log_slope, self.log_curvature, self.moved = block[9], block[10], block[11]
        for target in range(2):
            for b in range(n_bins):
                self.unclipped[target, b] = table.unmodified[target, b]
                self.rates[target, b] = max(table.unmodified[target, b], 0.0)

    cdef Py_ssize_t _parameter(self, Py_ssize_t use) noexcept nogil:
        return self.table.link_parameter[self.table.use_link[use]]

    cdef void evaluate(self) noexcept nogil:
        """Set `rates` from `theta`."""
        cdef Py_ssize_t s, i, j, b, target, use, cell
        cdef const Sample* sample
        cdef double alpha, bent, common, value
        cdef Taylor taylor
        for i in range(self.table.linked.shape[0]):
            b = self.table.linked[i]
            for target in range(2):
                self.unclipped[target, b] = self.table.unmodified[target, b]

        for s in range(self.table.samples.shape[0]):
            sample, common = &self.table.samples[s], 1.0
            if not self.wanted[sample.first_bin]:
                continue
            for j in range(sample.first_factor, sample.first_bin_factor):
                taylor = factor_at(
                    &self.table.factors[j], self.theta[self.table.factors[j].parameter]
                )
                value = nonzero(taylor.value)
                self.log_slope[j], self.log_curvature[j] = (
                    taylor.slope / value, taylor.curvature / value
                )
                common *= value
            cell = sample.first_cell
            for b in range(sample.n_bins):
                self.shifted[cell + b] = self.table.nominal[cell + b]
                self.product[cell + b] = common
            for j in range(sample.first_morph, sample.end_morph):
                for b in range(sample.n_bins):
                    self.shifted[cell + b] -= self.table.nominal[cell + b]
                add_morph(
                    self.table,
                    &self.table.morphs[j],
                    &self.theta[0],
                    -1,
                    -1,
                    sample.n_bins,
                    &self.shifted[cell],
                )
            for j in range(sample.first_bin_factor, sample.end_factor):
                use = self.table.factors[j].first_use
                for b in range(sample.n_bins):
                    self.product[cell + b] *= nonzero(
                        self.theta[self._parameter(use + b)]
                    )
            for j in range(sample.first_shift, sample.end_shift):
                alpha = self.theta[self.table.shifts[j].parameter]
                use, bent = self.table.shifts[j].first_use, bend(alpha).value
                for b in range(sample.n_bins):
                    self.shifted[cell + b] += (
                        alpha * self.table.odd[use + b]
                        + bent * self.table.even[use + b]
                    )
            for b in range(sample.n_bins):
                value = self.shifted[cell + b] * self.product[cell + b]
                if fabs(value) > NOTHING:
                    self.unclipped[sample.target, sample.first_bin + b] += value

        self.is_clipped = False
        for i in range(self.table.linked.shape[0]):
            b = self.table.linked[i]
            for target in range(2):  # a histosys can extrapolate below zero
                self.is_clipped |= self.unclipped[target, b] < 0.0
                self.rates[target, b] = max(self.unclipped[target, b], 0.0)

    cdef void differentiate(self) noexcept nogil:
        """Set `slopes`, those of the unclipped rates, after `evaluate`."""
        cdef Py_ssize_t s, j, b, use, cell, axis
        cdef const Sample* sample
        cdef const Morph* morph
        cdef double turn, log_slope
        for j in range(self.table.link_parameter.shape[0]):
            self.slopes[0, j] = self.slopes[1, j] = 0.0
        for s in range(self.table.samples.shape[0]):
            sample = &self.table.samples[s]
            if not self.wanted[sample.first_bin]:
                continue
            cell = sample.first_cell
            for j in range(sample.first_factor, sample.end_factor):
                use, log_slope = self.table.factors[j].first_use, self.log_slope[j]
                for b in range(sample.n_bins):
                    if j >= sample.first_bin_factor:
                        log_slope = 1 / nonzero(self.theta[self._parameter(use + b)])
                    self.slopes[sample.target, self.table.use_link[use + b]] += (
                        self.shifted[cell + b] * self.product[cell + b] * log_slope
                    )
            for j in range(sample.first_shift, sample.end_shift):
                use = self.table.shifts[j].first_use
                turn = bend(self.theta[self.table.shifts[j].parameter]).slope
                for b in range(sample.n_bins):
                    self.slopes[sample.target, self.table.use_link[use + b]] += (
                        self.table.odd[use + b] + turn * self.table.even[use + b]
                    ) * self.product[cell + b]
            for j in range(sample.first_morph, sample.end_morph):
                morph = &self.table.morphs[j]
                for axis in range(morph.first_axis, morph.end_axis):
                    use = self.table.morph_axes[axis].first_use
                    self._set_moved(sample, morph, axis, -1)
                    for b in range(sample.n_bins):
                        self.slopes[sample.target, self.table.use_link[use + b]] += (
                            self.moved[b]
                        )

    cdef void _set_moved(
        self, const Sample* sample, const Morph* morph,
        Py_ssize_t by, Py_ssize_t also_by,
    ) noexcept nogil:
        """The derivative of a sample's yields by one or two axes of a grid."""
        cdef Py_ssize_t b
        for b in range(sample.n_bins):
            self.moved[b] = 0.0
        add_morph(
            self.table, morph, &self.theta[0], by, also_by, sample.n_bins,
            &self.moved[0],
        )
        for b in range(sample.n_bins):
            self.moved[b] *= self.product[sample.first_cell + b]

    cdef double pull_on_morphs(self, Py_ssize_t p, double[:, ::1] pulls) noexcept nogil:
        """Σ pull × yield over the grids of nuisance p, with the last factors."""
        cdef Py_ssize_t s, j, axis
        cdef const Sample* sample
        cdef const Morph* morph
        cdef double total = 0.0
        for s in range(self.table.samples.shape[0]):
            sample = &self.table.samples[s]
            for j in range(sample.first_morph, sample.end_morph):
                morph = &self.table.morphs[j]
                for axis in range(morph.first_axis, morph.end_axis):
                    if (
                        self.table.morph_axes[axis].parameter == p
                        and self.wanted[sample.first_bin]
                    ):
                        self._set_moved(sample, morph, -1, -1)
                        total += dot(
                            &pulls[sample.target, sample.first_bin],
                            &self.moved[0],
                            sample.n_bins,
                        )
        return total

    cdef void _add_morph_curvature(
        self, const Sample* sample, const Morph* morph, double* pulls, Envelope hessian
    ) noexcept nogil:
        """The entries between each axis of a grid, and its others and the factors."""
        cdef Py_ssize_t axis, other, parameter, i, b, own
        cdef double total
        for axis in range(morph.first_axis, morph.end_axis):
            parameter = self.table.morph_axes[axis].parameter
            for other in range(morph.first_axis, axis):
                self._set_moved(sample, morph, axis, other)
                total = dot(pulls, &self.moved[0], sample.n_bins)
                hessian.add(parameter, self.table.morph_axes[other].parameter, total)
            self._set_moved(sample, morph, axis, -1)
            total = dot(pulls, &self.moved[0], sample.n_bins)
            for i in range(sample.first_factor, sample.first_bin_factor):
                own = self.table.factors[i].parameter
                _add_pair(hessian, parameter, own, total * self.log_slope[i])
            for i in range(sample.first_bin_factor, sample.end_factor):
                for b in range(sample.n_bins):
                    own = self._parameter(self.table.factors[i].first_use + b)
                    total = pulls[b] * self.moved[b] / nonzero(self.theta[own])
                    hessian.add(parameter, own, total)

    cdef void add_curvature(
        self, double[:, ::1] pulls, Envelope hessian, double[::1] bending
    ) noexcept nogil:
        """Add Σ pull × ∂²rate/∂θ∂θ′ to `hessian`, for `pulls` as [target, bin].

        `bending` gains Σ pull × the part of each parameter's effect that is the same up
        and down. Where that is negative, the parameter may have two basins.
        """
        cdef Py_ssize_t s, i, j, b, use, cell
        cdef const Sample* sample
        cdef const Factor* factor
        cdef const Shift* shift
        cdef double pull, total, odd, even
        cdef Taylor bent
        for s in range(self.table.samples.shape[0]):
            sample, total = &self.table.samples[s], 0.0
            if not self.wanted[sample.first_bin]:
                continue
            cell = sample.first_cell
            for b in range(sample.n_bins):
                pull = pulls[sample.target, sample.first_bin + b]
                total += pull * self.shifted[cell + b] * self.product[cell + b]
                if sample.first_bin_factor < sample.end_factor:
                    self._add_bin_factor_curvature(sample, b, pull, hessian)

            for i in range(sample.first_factor, sample.first_bin_factor):
                factor = &self.table.factors[i]
                hessian.add(
                    factor.parameter, factor.parameter, total * self.log_curvature[i]
                )
                bending[factor.parameter] += (
                    total * (factor.log_up + factor.log_down) / 2
                )
                for j in range(sample.first_factor, i):
                    _add_pair(
                        hessian,
                        factor.parameter,
                        self.table.factors[j].parameter,
                        total * self.log_slope[i] * self.log_slope[j],
                    )

            for j in range(sample.first_morph, sample.end_morph):
                self._add_morph_curvature(
                    sample,
                    &self.table.morphs[j],
                    &pulls[sample.target, sample.first_bin],
                    hessian,
                )
            for j in range(sample.first_shift, sample.end_shift):
                shift, odd, even = &self.table.shifts[j], 0.0, 0.0
                use, bent = shift.first_use, bend(self.theta[shift.parameter])
                for b in range(sample.n_bins):
                    pull = pulls[sample.target, sample.first_bin + b]
                    pull *= self.product[cell + b]
                    odd += pull * self.table.odd[use + b]
                    even += pull * self.table.even[use + b]
                hessian.add(shift.parameter, shift.parameter, even * bent.curvature)
                bending[shift.parameter] += even
                for i in range(sample.first_factor, sample.first_bin_factor):
                    _add_pair(
                        hessian,
                        shift.parameter,
                        self.table.factors[i].parameter,
                        (odd + even * bent.slope) * self.log_slope[i],
                    )

    cdef void _add_bin_factor_curvature(
        self, const Sample* sample, Py_ssize_t b, double pull, Envelope hessian
    ) noexcept nogil:
        """The entries between a bin's own factors and the other modifiers."""
        cdef Py_ssize_t i, j, own, other, use, cell = sample.first_cell + b
        cdef double weight, slope
        for i in range(sample.first_bin_factor, sample.end_factor):
            own = self._parameter(self.table.factors[i].first_use + b)
            weight = pull * self.product[cell] / nonzero(self.theta[own])
            for j in range(sample.first_factor, i):
                other = self._parameter(self.table.factors[j].first_use + b)
                slope = self.log_slope[j]
                if j >= sample.first_bin_factor:
                    slope = 1 / nonzero(self.theta[other])
                _add_pair(hessian, own, other, weight * self.shifted[cell] * slope)
            for j in range(sample.first_shift, sample.end_shift):
                other, use = (
                    self.table.shifts[j].parameter, self.table.shifts[j].first_use + b
                )
                slope = bend(self.theta[other]).slope * self.table.even[use]
                _add_pair(hessian, own, other, weight * (self.table.odd[use] + slope))


cdef inline void _add_pair(
    Envelope hessian, Py_ssize_t i, Py_ssize_t j, double value
) noexcept nogil:
    """Two modifiers meet in two entries, which are one if they share a parameter."""
    hessian.add(i, j, 2 * value if i == j else value)


def rates_at(ModifierTable table not None, const double[::1] theta):
    """The rates before they are clipped, as [target, bin], for θ in pyhf's order."""
    cdef Py_ssize_t p
    cdef Yields yields = Yields(table)
    if theta.shape[0] != table.n_parameters:
        raise ValueError("θ needs one value for each nuisance")
    for p in range(table.n_parameters):
        yields.theta[p] = theta[table.outer_index[p]]
    yields.evaluate()
    return np.asarray(yields.unclipped)[:, :table.n_bins].copy()
