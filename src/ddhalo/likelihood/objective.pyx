"""−2 ln L as a function of the nuisances, with each term's signal profiled inside.

The signals are at their optimum, so by the envelope theorem the gradient is that at
fixed signals. The Hessian covers the nuisances and the signals' free amplitudes
together, so a Newton step on it foresees how the signals will give way.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN

from ddhalo.nuisances.constraints cimport constraint_at, least_constraint
from ddhalo.nuisances.modifier_table cimport BACKGROUND, SCALE, ModifierTable
from ddhalo.halo.term cimport By, Rates, ScoreRange, Term
from ddhalo.nuisances.yields cimport Taylor, Yields
from ddhalo.solver.envelope cimport Envelope
from ddhalo.solver.interrupts cimport spend
from ddhalo.solver.vectors cimport dot

import numpy as np

# Amplitudes beyond this many count as fixed in the Hessian, which only slows the fit.
cdef Py_ssize_t MOST_COLUMNS = 200
# Where nothing is expected n/m is infinite. This is as good, and its square is finite.
cdef double LARGEST_WEIGHT = 1e60
# Neighbouring steps are all but parallel. This share on the diagonal keeps them apart.
cdef double COLUMN_DAMPING = 1e-9


@cython.final
cdef class Objective:
    """The sum of `terms`, which share no bins, and of the constraints given `aux`."""

    def __init__(self, ModifierTable table not None, terms, const double[::1] aux):
        cdef Py_ssize_t i
        cdef Term term
        self.table, self.yields = table, Yields(table)
        self.terms, self.n_terms = tuple(terms), len(terms)
        self.term_pointers = <PyObject**> PyMem_Malloc(
            sizeof(PyObject*) * (self.n_terms + 1)
        )
        if not self.term_pointers:
            raise MemoryError
        self.yields.wanted[:] = False
        for i, term in enumerate(self.terms):
            if term is None or term.rows.tables.bins.shape[0] != table.n_bins:
                raise ValueError("a term has other bins than the modifiers")
            if term.rows.tables.n_variations != len(table.arguments["variations"]):
                raise ValueError("a term has other variations than the modifiers")
            self.term_pointers[i] = <PyObject*> term
            self.yields.wanted[term.first_bin:term.end_bin] = True
            term.first_linked = table.n_linked_below[term.first_bin]
            term.end_linked = table.n_linked_below[term.end_bin]
            self.has_variations |= term.blend is not None
            self.noise += term.tolerance
        self.measured = np.zeros(table.n_parameters)
        self.set_aux(aux)

    def __dealloc__(self):
        PyMem_Free(self.term_pointers)

    @property
    def is_clipped(self):
        """Whether the last θ has stopped a yield at zero."""
        return self.yields.is_clipped

    def set_aux(self, const double[::1] aux):
        cdef Py_ssize_t p, place
        if aux.shape[0] < self.table.n_measurements:
            raise ValueError("the auxiliary data need one value for each constraint")
        self.least_constraints = 0.0
        for p in range(self.table.n_parameters):
            place = self.table.constraints[p].measurement
            if place >= 0:
                self.measured[p] = aux[place]
                self.least_constraints += least_constraint(
                    &self.table.constraints[p], aux[place]
                )

    cdef int set_theta(self, const double[::1] theta) except -1:
        """From pyhf's order."""
        cdef Py_ssize_t p
        if theta.shape[0] != self.table.n_parameters:
            raise ValueError("θ needs one value for each nuisance")
        for p in range(self.table.n_parameters):
            self.yields.theta[p] = theta[self.table.outer_index[p]]
        return 0

    cdef object in_outer_order(self, const double[::1] values):
        cdef Py_ssize_t p
        result = np.empty(self.table.n_parameters)
        cdef double[::1] ordered = result
        for p in range(self.table.n_parameters):
            ordered[self.table.outer_index[p]] = values[p]
        return result

    cdef int make_room_for_derivatives(self) except -1:
        if self.hessian is not None:
            return 0
        cdef Term term
        cdef Py_ssize_t n_columns = 0
        for term in self.terms:
            n_columns += term.solver.support.shape[0]
        if self.table.first_variation < self.table.n_parameters:
            longest = max([0] + [(<Term> own).n_sources for own in self.terms])
            self.slopes = np.empty(
                (self.table.n_parameters - self.table.first_variation + 1, longest)
            )
        self.hessian = Envelope(self.table.first_partner, min(n_columns, MOST_COLUMNS))
        cdef double[:, ::1] block = np.zeros(
            (10, max(self.table.n_bins, self.hessian.capacity))
        )
        self.pulls, self.stiffness, self.coupling = block[0:2], block[2:5], block[5:7]
        self.gradient, self.bending, self.expected = block[7], block[8], block[9]
        return 0

    cdef int evaluate(self, ScoreRange relevant) except -1 nogil:
        """Set `nll` at the yields' θ.

        Outside the `relevant` range of −nll, the first term may be rough.
        """
        cdef Py_ssize_t p, i
        cdef ScoreRange own
        cdef Rates rates = Rates(
            &self.yields.rates[BACKGROUND, 0],
            &self.yields.rates[SCALE, 0],
            &self.yields.theta[0] + self.table.first_variation,
        )
        spend(&self.spent, 100 + self.table.n_bins + 4 * self.table.use_link.shape[0])
        self.yields.evaluate()
        self.is_differentiated = False
        self.nll, self.gap = self.least_constraints, 0.0
        for p in range(self.table.n_parameters):
            if self.table.constraints[p].measurement >= 0:
                self.nll += constraint_at(
                    &self.table.constraints[p], self.yields.theta[p], self.measured[p]
                ).value
        if not self.nll < INFINITY:
            return 0
        for i in range(self.n_terms - 1, -1, -1):
            own = ScoreRange(-INFINITY, INFINITY)
            if i == 0:
                own = ScoreRange(
                    relevant.incumbent + self.nll, relevant.ceiling + self.nll
                )
            (<Term> self.term_pointers[i]).maximise(rates, own)
            self.nll -= (<Term> self.term_pointers[i]).score
            self.gap = max(self.gap, (<Term> self.term_pointers[i]).gap)
        return 0

    cdef int differentiate(self, bint exact) except -1 nogil:
        """Set the gradient and the Hessian, after `evaluate`.

        Unless it is `exact`, the Hessian leaves out the second derivatives of the
        expected events, as Gauss and Newton did, and so is never concave.
        """
        cdef Py_ssize_t p, i, row = self.table.n_parameters
        cdef Taylor taylor
        self.yields.differentiate()
        self.is_differentiated = True
        for i in range(self.n_terms):
            row += (<Term> self.term_pointers[i]).solver.n_support
        self.hessian.clear(min(row, self.hessian.capacity))
        spend(&self.spent, (self.hessian.base[self.hessian.size - 1] + row) * 50)
        for p in range(self.hessian.size):
            self.gradient[p] = self.bending[p] = self.hessian.unit[p] = 0.0
        for p in range(self.table.n_parameters):
            if self.table.constraints[p].measurement >= 0:
                taylor = constraint_at(
                    &self.table.constraints[p], self.yields.theta[p], self.measured[p]
                )
                self.gradient[p] = taylor.slope
                self.hessian.add(p, p, taylor.curvature)
                self.hessian.unit[p] = 2 / self.table.constraints[p].sigma ** 2

        row = self.table.n_parameters
        for i in range(self.n_terms):
            (<Term> self.term_pointers[i]).solver.whiten()
            self._pull_on_bins(<Term> self.term_pointers[i])
            if (<Term> self.term_pointers[i]).blend is not None:
                self._add_variations(<Term> self.term_pointers[i], row, exact)
            row = self._add_columns(<Term> self.term_pointers[i], row, exact)
        for i in range(self.table.linked.shape[0]):
            if self.yields.wanted[self.table.linked[i]]:
                self._pull_on_nuisances(self.table.linked[i])
        for p in range(self.table.n_parameters):
            self.hessian.unit[p] = max(
                self.hessian.unit[p], self.hessian.values[self.hessian.base[p] + p]
            )
        if exact:
            self.yields.add_curvature(self.pulls, self.hessian, self.bending)
        return 0

    cdef void _pull_on_bins(self, Term term) noexcept nogil:
        """The first two derivatives of a term by each bin's background and scale."""
        cdef Py_ssize_t i, b, source, target, j
        cdef double weight, curvature, per_width, signal
        for i in range(term.first_linked, term.end_linked):
            b = self.table.linked[i]
            self.pulls[BACKGROUND, b], self.pulls[SCALE, b] = 2.0, 0.0
            self.stiffness[0, b] = self.stiffness[1, b] = self.stiffness[2, b] = 0.0
            self.expected[b] = self.yields.rates[BACKGROUND, b]
        for i in range(term.n_sources):
            source = term.first_source + i
            if term.rows.is_slot[source]:
                b = term.rows.source_bin[source]
                self.pulls[SCALE, b] += 2 * term.signal[i]
                self.expected[b] += term.signal[i] * term.slot_scale[i]
        for i in range(term.n_rows):
            b = term.rows.bin[term.first_row + i]
            per_width = term.rows.tables.bins[b].per_width
            signal = (
                term.signal[term.rows.source[term.first_row + i] - term.first_source]
            )
            weight = min(term.solver.weight[i], LARGEST_WEIGHT)
            curvature = 2 * min(term.solver.change[i], LARGEST_WEIGHT) ** 2
            self.pulls[BACKGROUND, b] -= 2 * weight * per_width
            self.pulls[SCALE, b] -= 2 * weight * signal
            self.stiffness[0, b] += curvature * per_width * per_width
            self.stiffness[1, b] += curvature * per_width * signal
            self.stiffness[2, b] += curvature * signal * signal
        for target in range(2 * self.yields.is_clipped):
            for b in range(term.first_bin, term.end_bin):
                if self.yields.unclipped[target, b] < 0.0:  # and so it stays at zero
                    self.pulls[target, b] = 0.0
                    for j in range(
                        self.table.first_link[b], self.table.first_link[b + 1]
                    ):
                        self.yields.slopes[target, j] = 0.0

    cdef void _pull_on_nuisances(self, Py_ssize_t b) noexcept nogil:
        """Carry one bin's derivatives over to its nuisances, by the chain rule."""
        cdef Py_ssize_t i, j, first = self.table.first_link[b]
        cdef const Py_ssize_t* parameters = &self.table.link_parameter[0] + first
        cdef const double* backgrounds = &self.yields.slopes[BACKGROUND, 0] + first
        cdef const double* scales = &self.yields.slopes[SCALE, 0] + first
        cdef double on_background = self.pulls[BACKGROUND, b]
        cdef double on_scale = self.pulls[SCALE, b], mixed = self.stiffness[1, b]
        cdef double by_background, by_scale
        cdef double* row
        # What one event would tell, for bins whose own curvature is zero.
        cdef double information = 2 / (self.expected[b] + 1)
        for i in range(self.table.first_link[b + 1] - first):
            by_scale = on_scale * scales[i]
            self.gradient[parameters[i]] += on_background * backgrounds[i] + by_scale
            self.hessian.unit[parameters[i]] += information * (
                backgrounds[i] * backgrounds[i] + by_scale * by_scale / 4
            )
            if not self.stiffness[0, b]:
                continue
            by_background = self.stiffness[0, b] * backgrounds[i] + mixed * scales[i]
            by_scale = mixed * backgrounds[i] + self.stiffness[2, b] * scales[i]
            row = &self.hessian.values[0] + self.hessian.base[parameters[i]]
            for j in range(i + 1):
                row[parameters[j]] += (
                    by_background * backgrounds[j] + by_scale * scales[j]
                )

    cdef Py_ssize_t _add_columns(
        self, Term term, Py_ssize_t row, bint exact
    ) noexcept nogil:
        """Fill the Hessian's rows from `row` on with a term's support.

        Return the next.
        """
        cdef Py_ssize_t k, j, i, b, column, source, first = row
        cdef double raw, whitened
        cdef double* entries
        for k in range(min(term.solver.n_support, self.hessian.size - first)):
            column, row = term.solver.support[k], first + k
            entries = &self.hessian.values[self.hessian.base[row] + first]
            term.solver.products(k, entries)
            for j in range(k + 1):
                entries[j] *= 2
            self.hessian.unit[row] = self.hessian.values[self.hessian.base[row] + row]
            self.hessian.add(row, row, COLUMN_DAMPING * self.hessian.unit[row])

            for i in range(term.n_rows):
                b = term.rows.bin[term.first_row + i]
                source = term.rows.source[term.first_row + i] - term.first_source
                whitened = 2 * term.solver.whitened[k, i]
                whitened *= min(term.solver.change[i], LARGEST_WEIGHT)
                self.coupling[BACKGROUND, b] += (
                    whitened * term.rows.tables.bins[b].per_width
                )
                self.coupling[SCALE, b] += whitened * term.signal[source]
                if exact and column >= term.n_unknown:  # the scale multiplies it too
                    raw = term.signals[column, source] / term.unit_events[column]
                    self.coupling[SCALE, b] -= (
                        2 * min(term.solver.weight[i], LARGEST_WEIGHT) * raw
                    )
            for i in range(term.n_sources if exact and column >= term.n_unknown else 0):
                source = term.first_source + i
                raw = term.signals[column, i] / term.unit_events[column]
                self.coupling[SCALE, term.rows.source_bin[source]] += (
                    2 * raw * term.rows.is_slot[source]
                )

            self._couple(term, row)
        return min(first + term.solver.n_support, self.hessian.size)

    cdef void _couple(self, Term term, Py_ssize_t row) noexcept nogil:
        """Carry `coupling` over to the nuisances in a row of the Hessian, and clear it.

        That of bins which no nuisance moves is never read.
        """
        cdef Py_ssize_t i, b, j, p
        cdef double value, by_background, by_scale
        if term.first_linked == term.end_linked:  # and the arrays may be empty
            return
        cdef double* entries = &self.hessian.values[0] + self.hessian.base[row]
        cdef const Py_ssize_t* parameters = &self.table.link_parameter[0]
        cdef const double* backgrounds = &self.yields.slopes[BACKGROUND, 0]
        cdef const double* scales = &self.yields.slopes[SCALE, 0]
        for i in range(term.first_linked, term.end_linked):
            b = self.table.linked[i]
            by_background = self.coupling[BACKGROUND, b]
            by_scale = self.coupling[SCALE, b]
            self.coupling[BACKGROUND, b] = self.coupling[SCALE, b] = 0.0
            for j in range(self.table.first_link[b], self.table.first_link[b + 1]):
                p = parameters[j]
                value = by_background * backgrounds[j] + by_scale * scales[j]
                if p < row:
                    entries[p] += value
                else:
                    self.hessian.add(row, p, 2 * value if p == row else value)

    cdef double _pull_on_signal(self, Term term, double[::1] change) noexcept nogil:
        """The first-order change of nll, for this change in each source."""
        cdef Py_ssize_t i
        cdef double total = dot(&change[0], &term.slot_scale[0], term.n_sources)
        for i in range(term.n_rows):
            total -= (
                min(term.solver.weight[i], LARGEST_WEIGHT)
                * term.row_scale[i]
                * change[term.rows.source[term.first_row + i] - term.first_source]
            )
        return 2 * total

    cdef double pull_with(self, Py_ssize_t p, double value, bint nearby) noexcept nogil:
        """Σ ∂nll/∂events × the events that variation p moves, were it at this value.

        It is NaN if a signal is free to follow, or a yield has been stopped at zero.
        For a value `nearby`, a fitted strength counts as held.
        """
        cdef Py_ssize_t i, v = p - self.table.first_variation
        cdef double held = self.yields.theta[p]
        self.yields.theta[p] = value
        cdef double total = self.yields.pull_on_morphs(p, self.pulls)
        for i in range(self.n_terms):
            total += self._pull_on_moved(<Term> self.term_pointers[i], v, nearby)
        self.yields.theta[p] = held
        return NAN if self.yields.is_clipped else total

    cdef double _pull_on_moved(
        self, Term term, Py_ssize_t v, bint nearby
    ) noexcept nogil:
        cdef const double* variations = &self.yields.theta[self.table.first_variation]
        if term.blend is None or v >= term.blend.n_variations:
            return 0.0
        if not term.signal_with(variations, nearby, self.slopes[0]):
            return NAN
        return self._pull_on_signal(term, self.slopes[0])

    cdef void _add_variations(
        self, Term term, Py_ssize_t first_column, bint exact
    ) noexcept nogil:
        """The derivatives by the nuisances that move a term's responses."""
        cdef Py_ssize_t v, u, i, k, b, row, source, column
        cdef Py_ssize_t spare = term.blend.n_variations
        cdef Py_ssize_t n_columns = min(
            term.solver.n_support, self.hessian.size - first_column
        )
        cdef double force, slope
        for v in range(spare):
            row = self.table.first_variation + v
            term.signal_slope(By(v, -1), self.slopes[v])
            self.gradient[row] += self._pull_on_signal(term, self.slopes[v])
            for i in range(term.n_rows):
                b = term.rows.bin[term.first_row + i]
                source = term.rows.source[term.first_row + i] - term.first_source
                slope = self.slopes[v, source]
                force = 2 * min(term.solver.change[i], LARGEST_WEIGHT) ** 2
                force *= term.row_scale[i] * slope
                self.coupling[BACKGROUND, b] += (
                    force * term.rows.tables.bins[b].per_width
                )
                self.coupling[SCALE, b] += force * term.signal[source]
                if exact:
                    self.coupling[SCALE, b] -= (
                        2 * min(term.solver.weight[i], LARGEST_WEIGHT) * slope
                    )
                for u in range(v + 1):
                    self.hessian.add(
                        row,
                        row - v + u,
                        force * term.row_scale[i] * self.slopes[u, source],
                    )
                for k in range(n_columns):
                    column = term.solver.support[k]
                    self.hessian.add(
                        first_column + k, row, force * term.solver.columns[column, i]
                    )
            for i in range(term.n_sources if exact else 0):
                source = term.first_source + i
                self.coupling[SCALE, term.rows.source_bin[source]] += (
                    2 * self.slopes[v, i] * term.rows.is_slot[source]
                )
            self._couple(term, row)

            for u in range(v if exact and term.blend.n_planes > 1 + 2 * spare else 0):
                term.signal_slope(By(v, u), self.slopes[spare])  # a grid's mixed slope
                self.hessian.add(
                    row, row - v + u, self._pull_on_signal(term, self.slopes[spare])
                )
            for k in range(n_columns if exact else 0):  # each step's own shape moves
                column = term.solver.support[k]
                if column >= term.n_unknown:
                    for i in range(term.n_sources):
                        self.slopes[spare, i] = 0.0
                    term.add_column_slope(
                        column, By(v, -1), 1 / term.unit_events[column],
                        self.slopes[spare],
                    )
                    self.hessian.add(
                        first_column + k, row, self._pull_on_signal(
                            term, self.slopes[spare]
                        )
                    )

    def __call__(self, const double[::1] theta):
        """−2 ln L and the terms' largest gap, for θ in pyhf's order."""
        self.set_theta(theta)
        with nogil:
            self.evaluate(ScoreRange(-INFINITY, INFINITY))
        return self.nll, self.gap

    def widths(self, const double[::1] theta):
        """How far each nuisance alone must move to matter, in its own units."""
        self(theta)
        self.make_room_for_derivatives()
        self.differentiate(False)
        return np.sqrt(2 / np.maximum(self.in_outer_order(self.hessian.unit), 1e-200))

    def derivatives(self, const double[::1] theta):
        """The gradient and Hessian, as plain arrays, with the signals profiled."""
        cdef Py_ssize_t i, j, size = self.table.n_parameters
        self(theta)
        self.make_room_for_derivatives()
        self.differentiate(True)
        full = np.zeros((self.hessian.size, self.hessian.size))
        for i in range(self.hessian.size):
            for j in range(self.hessian.first[i], i + 1):
                full[i, j] = full[j, i] = self.hessian.values[self.hessian.base[i] + j]
        cross = full[:size, size:]
        reduced = (
            full[:size, :size] - cross @ np.linalg.pinv(full[size:, size:]) @ cross.T
        )
        inner = np.argsort(self.table.outer_index)
        return self.in_outer_order(self.gradient), reduced[np.ix_(inner, inner)]
