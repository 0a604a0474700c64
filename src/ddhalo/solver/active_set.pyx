"""An active-set Newton method for non-negative Poisson regression.

With each column A_k scaled to one expected event, it minimises over x ≥ 0

    f(x) = Σ_k x_k + Σ_i [m_i − μ_i − n_i ln m_i],    μ = b + Σ_k x_k A_k.

m_i is the mean closest to n_i that an unknown background within its headroom can
reach from μ_i. A Gaussian row adds (μ_i − n_i)²/2 instead, and its entries are no
events and may be negative. Newton steps tidy the columns in use, and the column of the
largest gain joins them, until the duality gap is small.
"""

cimport cython
from libc.math cimport fabs, log, log1p, sqrt

from ddhalo.solver.interrupts cimport spend
from ddhalo.solver.vectors cimport add_scaled, dot, dots, multiply

import numpy as np

# The Hessian's memory grows as the square of this. Real halos need tens of steps.
cdef Py_ssize_t MAX_SUPPORT = 2000

# These decide when to look at all columns, which is the costly part, and affect speed
# alone: once the support's gradient is below this share of the last gain ...
cdef double TIDY = 0.1
# ... or after this many iterations. A column joins if its gain ...
cdef Py_ssize_t LOOK_EVERY = 8
# ... is this many times the gradient that is left. Less lets columns in too early.
cdef double CLEAR_GAIN = 3.0

# A solution's gradient must be below this, since callers take it as stationary.
cdef double STATIONARY = 1e-3
# A line search accepts slopes between these multiples of the first one. A narrower
# window costs passes over the rows, and a wider one costs Newton steps.
cdef double TOO_SHORT = 0.5, TOO_LONG = -0.05
# The least Cholesky pivot, relative and absolute. Below it rounding decides the sign.
cdef double LEAST_PIVOT = 1e-13, LEAST_CURVATURE = 1e-14


cdef inline double curvature_at(
    double mean, double count, double headroom
) noexcept nogil:
    """√(∂²f/∂μ²) = √n/m, or 0 where an unknown background takes up any change."""
    cdef double profiled = profiled_mean(mean, count, headroom)
    cdef double root = sqrt(fabs(count)) / profiled
    root = 0.0 if (profiled == count) & (profiled != mean) else root
    return 1.0 if is_gaussian(headroom) else root


@cython.final
cdef class ActiveSet:
    """A problem of `n_rows` rows with room for `capacity` columns, and its solution."""

    def __init__(self, Py_ssize_t n_rows, Py_ssize_t capacity):
        cdef Py_ssize_t most = min(n_rows + 4, capacity + 1, MAX_SUPPORT)
        # Toys build thousands of these a second, so arrays of one shape share a block.
        cdef double[:, ::1] by_row = np.empty((6 + most + capacity, max(n_rows, 1)))
        cdef double[:, ::1] by_column = np.empty((2, max(capacity, 1)))
        cdef double[:, ::1] by_support = np.empty((2 + most, most))
        cdef Py_ssize_t[::1] lists = np.empty(most + capacity, np.intp)
        self.n_rows, self.most_iterations = n_rows, 500 + 60 * most
        self.counts, self.background, self.headroom = by_row[0], by_row[1], by_row[2]
        self.mean, self.weight, self.change = by_row[3], by_row[4], by_row[5]
        self.whitened, self.columns = by_row[6:6 + most], by_row[6 + most:]
        self.events, self.gain = by_column[0], by_column[1]
        self.gradient, self.step = by_support[0], by_support[1]
        self.factor = by_support[2:]
        self.support, self.order = lists[:most], lists[most:]

    cdef int minimise(self, Py_ssize_t n_columns, double tolerance) except -1 nogil:
        """Minimise f over the first `n_columns` of `order`, and set `gap`.

        With w = n/m and t = max(1, max_k A_k·w), w/t is feasible in the dual problem,
        and the duality gap is at most x·∇f + Σn ln t − (1 − 1/t) b·w. In a Gaussian
        row, b − n takes the place of b.
        """
        cdef Py_ssize_t n_rows = self.n_rows, last = self.most_iterations
        cdef Py_ssize_t i, j, column, best, iteration, stuck = 0
        cdef double observed = 0.0, top = 0.0, residual, along, known
        cdef bint any_gaussian = False
        for i in range(n_rows):
            if is_gaussian(self.headroom[i]):
                any_gaussian = True
            else:
                observed += self.counts[i]
        self._gather_support(n_columns)

        for iteration in range(last + 1):
            spend(&self.spent, (n_rows + 8) * (self.n_support + 8) ** 2 // 4)
            self.update_means()
            residual = along = 0.0
            self._returns(&self.gradient[0], &self.support[0], self.n_support)
            for j in range(self.n_support):
                column, self.gradient[j] = self.support[j], 1.0 - self.gradient[j]
                residual = max(residual, fabs(self.gradient[j]))
                along += self.gradient[j] * self.events[column]

            if (
                residual <= TIDY * top
                or stuck
                or iteration % LOOK_EVERY == 0
                or iteration == last
            ):
                spend(&self.spent, (n_rows + 8) * n_columns)
                best = self._most_gainful(n_columns)
                top = self.gain[best] if best >= 0 else 0.0
                known = dot(&self.background[0], &self.weight[0], n_rows)
                for i in range(n_rows if any_gaussian else 0):
                    known -= (
                        is_gaussian(self.headroom[i]) * self.counts[i] * self.weight[i]
                    )
                self.gap = along + observed * log1p(top) - known * top / (1.0 + top)
                if self.gap <= tolerance and residual < STATIONARY:
                    break
                if stuck > 2 or iteration == last:
                    break
                if best >= 0 and (top > CLEAR_GAIN * residual or stuck):
                    j = self.n_support
                    if self._raise_column(self.order[best], top, observed):
                        stuck = 0 if self.n_support > j else stuck
                        top = min(top, 1.0)
                        continue
                top = min(max(top, residual), 1.0)
            stuck = 0 if self._newton_step() else stuck + 1

        self.objective, self.gap = self._evaluate(), max(self.gap, 0.0)
        return 0

    cdef void update_means(self) noexcept nogil:
        """Bring `mean` and `weight` into line with `events` on the support."""
        cdef Py_ssize_t i, j, column
        for i in range(self.n_rows):
            self.mean[i] = self.background[i]
        for j in range(self.n_support):
            column = self.support[j]
            add_scaled(
                &self.mean[0],
                self.events[column],
                &self.columns[column, 0],
                self.n_rows,
            )
        cdef double* weight = &self.weight[0]
        cdef const double* counts = &self.counts[0]
        cdef const double* mean = &self.mean[0]
        cdef const double* headroom = &self.headroom[0]
        cdef double ratio
        for i in range(self.n_rows):  # which has no branch, and so is vectorised
            ratio = counts[i] / profiled_mean(mean[i], counts[i], headroom[i])
            weight[i] = counts[i] - mean[i] if is_gaussian(headroom[i]) else ratio

    cdef void whiten(self) noexcept nogil:
        """Set `whitened`, and leave each row's curvature in `change`."""
        cdef Py_ssize_t i, j
        cdef double* out = &self.change[0]
        cdef const double* column
        cdef const double* counts = &self.counts[0]
        cdef const double* mean = &self.mean[0]
        cdef const double* headroom = &self.headroom[0]
        for i in range(self.n_rows):
            out[i] = curvature_at(mean[i], counts[i], headroom[i])
        for j in range(self.n_support):
            column = &self.columns[self.support[j], 0]
            multiply(&self.whitened[j, 0], column, out, self.n_rows)

    cdef void products(self, Py_ssize_t j, double* out) noexcept nogil:
        """Row j of H up to its diagonal, after `whiten`."""
        cdef const double* own = &self.whitened[j, 0]
        cdef Py_ssize_t stride = self.whitened.shape[1]
        dots(out, &self.whitened[0, 0], stride, NULL, j + 1, own, self.n_rows)

    cdef void _gather_support(self, Py_ssize_t n_columns) noexcept nogil:
        cdef Py_ssize_t j, column
        self.n_support = 0
        for j in range(n_columns):
            column = self.order[j]
            if self.events[column] > 0.0 and self.n_support < self.support.shape[0] - 1:
                self.support[self.n_support] = column
                self.n_support += 1
            else:
                self.events[column] = 0.0

    cdef void _returns(
        self, double* out, const Py_ssize_t* columns, Py_ssize_t size
    ) noexcept nogil:
        """A·w for each of these columns."""
        cdef Py_ssize_t stride = self.columns.shape[1]
        cdef const double* matrix = &self.columns[0, 0]
        dots(out, matrix, stride, columns, size, &self.weight[0], self.n_rows)

    cdef double gain_of(self, Py_ssize_t column) noexcept nogil:
        return dot(&self.columns[column, 0], &self.weight[0], self.n_rows) - 1

    cdef Py_ssize_t _most_gainful(self, Py_ssize_t n_columns) noexcept nogil:
        """Fill `gain`. Return the place of the largest if it is positive, or −1."""
        cdef Py_ssize_t j, best = -1
        cdef double top = 0.0
        self._returns(&self.gain[0], &self.order[0], n_columns)
        for j in range(n_columns):
            self.gain[j] -= 1.0
            if self.gain[j] > top:
                top, best = self.gain[j], j
        return best

    cdef bint _raise_column(
        self, Py_ssize_t column, double gain, double observed
    ) noexcept nogil:
        """Raise one x by a Newton step on 1/Σ(n A/m), which is nearly linear in it."""
        cdef Py_ssize_t i
        cdef double share, length, curvature = 0.0
        if self.n_support == self.support.shape[0]:
            return False
        for i in range(self.n_rows):
            self.change[i] = self.columns[column, i]
            if is_gaussian(self.headroom[i]):
                curvature += (self.change[i] / (1.0 + gain)) ** 2
            elif self.weight[i] != 1.0 and self.counts[i] > 0.0:
                share = self.change[i] * self.weight[i] / (1.0 + gain)
                curvature += share * share / self.counts[i]
        length = min(gain / (1.0 + gain) / curvature, observed)
        length = self._line_search(1.0, -min(gain, 1.0), length)
        if not length > 0.0:
            return False
        if self.events[column] == 0.0:
            self.support[self.n_support] = column
            self.n_support += 1
        self.events[column] += length
        return True

    cdef void _solve_newton_system(self) noexcept nogil:
        """step = −H⁻¹ gradient, by Cholesky.

        H is often singular. Tiny pivots then give a long step along the flat direction,
        which ends by dropping a column.
        """
        cdef Py_ssize_t j, k
        cdef double value, least
        cdef double* row
        self.whiten()
        for j in range(self.n_support):
            row = &self.factor[j, 0]
            self.products(j, row)
            least = LEAST_PIVOT * row[j] + LEAST_CURVATURE
            for k in range(j):
                row[k] = (row[k] - dot(row, &self.factor[k, 0], k)) * self.factor[k, k]
            row[j] = 1.0 / sqrt(max(row[j] - dot(row, row, j), least))
            value = -self.gradient[j] - dot(row, &self.step[0], j)
            self.step[j] = value * self.factor[j, j]
        for j in range(self.n_support - 1, -1, -1):
            self.step[j] *= self.factor[j, j]
            add_scaled(&self.step[0], -self.step[j], &self.factor[j, 0], j)

    cdef bint _newton_step(self) noexcept nogil:
        """Improve x on its support, dropping what reaches 0. False if it is stuck."""
        cdef Py_ssize_t i, j, column, blocking = -1, kept = 0
        cdef double length, longest = 1.0, linear = 0.0, slope = 0.0
        self._solve_newton_system()
        for i in range(self.n_rows):
            self.change[i] = 0.0
        for j in range(self.n_support):
            column = self.support[j]
            linear += self.step[j]
            slope += self.step[j] * self.gradient[j]
            if self.events[column] + longest * self.step[j] <= 0.0:
                longest, blocking = -self.events[column] / self.step[j], j
            add_scaled(
                &self.change[0], self.step[j], &self.columns[column, 0], self.n_rows
            )
        length = self._line_search(linear, slope, longest) if slope < 0.0 else 0.0
        if not length > 0.0:
            return False

        for j in range(self.n_support):
            column = self.support[j]
            self.events[column] += length * self.step[j]
            if self.events[column] <= 0.0 or (j == blocking and length == longest):
                self.events[column] = 0.0
            else:
                self.support[kept] = column
                kept += 1
        self.n_support = kept
        return True

    cdef double _line_search(
        self, double linear, double slope, double longest
    ) noexcept nogil:
        """Shorten a step along `change` until it no longer overshoots the minimum.

        `linear` is the step's change of Σx, and `slope` that of f at its start.
        """
        cdef Py_ssize_t i
        cdef double low = 0.0, high = longest, length = longest
        cdef double first, second, mean, ratio, width
        for _ in range(80):
            first, second = linear, 0.0
            for i in range(self.n_rows):
                mean = self.mean[i] + length * self.change[i]
                if is_gaussian(self.headroom[i]):
                    first += (mean - self.counts[i]) * self.change[i]
                    second += self.change[i] * self.change[i]
                    continue
                mean = max(mean, self.background[i])
                mean = profiled_mean(mean, self.counts[i], self.headroom[i])
                ratio = self.change[i] / mean
                first -= self.counts[i] * ratio
                if mean != self.counts[i]:
                    second += self.counts[i] * ratio * ratio
            if first > TOO_LONG * slope:
                high = length
            elif length == longest or first > TOO_SHORT * slope:
                return length
            else:
                low = length
            width = high - low
            length -= first / second
            # Next to a pole Newton's steps are tiny, so bisect when one is.
            if not low < length < high - width / 50:
                length = low + width / 2
        return low

    cdef double _evaluate(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double mean, total = 0.0
        for j in range(self.n_support):
            total += self.events[self.support[j]]
        for i in range(self.n_rows):
            if is_gaussian(self.headroom[i]):
                total += (self.mean[i] - self.counts[i]) ** 2 / 2
                continue
            mean = profiled_mean(self.mean[i], self.counts[i], self.headroom[i])
            total += mean - self.mean[i] - self.counts[i] * log(mean)
        return total
