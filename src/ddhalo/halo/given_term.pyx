"""The term of a signal whose shape is given, or of no signal at all."""

from libc.math cimport NAN, isnan

from ddhalo.halo.term cimport By, Rates, ScoreRange, Term
from ddhalo.signal.blend cimport CROSSED, STILL, Blend, Movement
from ddhalo.signal.rows cimport Rows
from ddhalo.solver.vectors cimport add_scaled, dot

import numpy as np

from ddhalo.halo.term_fit import TermFit

# In the score. With so few columns, the last digits cost one Newton step.
cdef double TOLERANCE = 2e-7


cdef class GivenTerm(Term):
    """`strength` times a signal, where a strength of None floats.

    Each layer of the signal has `counts` events in each bin of the model, and
    `densities` per keV at each of its events. Without them there is no signal.
    """

    def __init__(
        self,
        Rows rows not None,
        group,
        const double[:, ::1] counts=None,
        const double[:, ::1] densities=None,
        strength=0.0,
    ):
        Term.__init__(self, rows, group, TOLERANCE)
        cdef Py_ssize_t k, b, row, source, end_layer = group[3], event = 0
        self.first_layer = group[2]
        if not 0 <= self.first_layer <= end_layer <= rows.tables.components.shape[0]:
            raise ValueError("the group lies outside the tables")
        if counts is not None and rows.tables.sides.shape[1]:
            blend = Blend(rows, group)
            self.blend = blend if blend.n_variations else None
        self.allocate(1, 0)
        cdef Py_ssize_t column = self.n_unknown
        self.hold(strength)
        self.solver.order[column], self.solver.events[column] = column, 0.0
        self.signals[column, :] = 0.0
        if counts is None:
            return
        for row in range(rows.size):
            event += rows.tables.bins[rows.bin[row]].has_events
        if not (
            counts.shape[0] == densities.shape[0] == rows.tables.components.shape[0]
            and counts.shape[1] == rows.tables.bins.shape[0]
            and densities.shape[1] == event
        ):
            raise ValueError("a signal needs a value for each bin and each event")

        self.layers = np.zeros((end_layer - self.first_layer, self.n_sources))
        for k in range(end_layer - self.first_layer):
            for b in range(self.first_bin, self.end_bin):
                source = (
                    rows.first_source[b] + rows.tables.bins[b].slot - self.first_source
                )
                self.layers[k, source] += counts[self.first_layer + k, b]
            event = 0
            for row in range(self.first_row + self.n_rows):
                source = rows.source[row] - self.first_source
                if rows.tables.bins[rows.bin[row]].has_events:
                    if row >= self.first_row:
                        self.layers[k, source] = densities[self.first_layer + k, event]
                    event += 1
            add_scaled(
                &self.signals[column, 0], 1.0, &self.layers[k, 0], self.n_sources
            )

    cdef void _fill_planes(self) noexcept nogil:
        cdef Py_ssize_t plane, k, i
        for plane in range(self.planes.shape[1]):
            for i in range(self.n_sources):
                self.planes[self.n_unknown, plane, i] = 0.0
            for k in range(self.layers.shape[0]):
                if not self.blend.weights[plane, self.first_layer + k]:
                    continue
                add_scaled(
                    &self.planes[self.n_unknown, plane, 0],
                    self.blend.weights[plane, self.first_layer + k],
                    &self.layers[k, 0],
                    self.n_sources,
                )

    cdef void signal_slope(self, By by, double[::1] out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_sources):
            out[i] = 0.0
        self.add_column_slope(self.n_unknown, by, self.strength, out)

    cdef bint signal_with(
        self, const double* variations, bint nearby, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double weight
        if isnan(self.held) and not (nearby and self.strength):
            return False
        for i in range(self.n_sources):
            out[i] = 0.0
        for i in range(self.rows.tables.product_layer.shape[0] if self.strength else 0):
            k = self.rows.tables.product_layer[i] - self.first_layer
            if 0 <= k < self.layers.shape[0]:
                weight = self.strength * self.blend.product_at(i, variations)
                if weight:
                    add_scaled(&out[0], weight, &self.layers[k, 0], self.n_sources)
        return True

    def hold(self, strength):
        """Hold the strength at another value, or let it float with None."""
        self.held = NAN if strength is None else strength

    cdef int maximise(self, Rates rates, ScoreRange relevant) except -1 nogil:
        cdef Py_ssize_t i, source, column = self.n_unknown
        cdef bint floats = isnan(self.held)
        cdef Movement movement = STILL
        self.set_rates(rates)
        if self.blend is not None:
            movement = self.blend.move(rates.variations)
        if movement == CROSSED:
            self._fill_planes()
        if movement != STILL:
            self.blend_column(column)
        self.strength = 0.0 if floats else self.held
        for i in range(self.n_sources):
            self.signal[i] = self.strength * self.signals[column, i]
        if floats:
            self.scale_column(column, 0.0)
        elif self.strength:  # to the solver, a fixed signal is more background
            self.known += dot(&self.signal[0], &self.slot_scale[0], self.n_sources)
            for i in range(self.n_rows):
                source = self.rows.source[self.first_row + i] - self.first_source
                self.solver.background[i] += self.row_scale[i] * self.signal[source]

        self.n_columns = column + floats
        self.solver.minimise(self.n_columns, self.tolerance / 2)
        self.score = -2 * (self.solver.objective + self.known)
        self.gap = 2 * self.solver.gap
        if floats:
            self.strength = self.solver.events[column] / self.unit_events[column]
            self.sum_signal()
        return 0

    def fit(self):
        """What the last maximisation found."""
        return TermFit(
            -self.score,
            self.gap,
            self.unexplained_bin(),
            np.zeros(0),
            np.array([self.strength]),
        )
