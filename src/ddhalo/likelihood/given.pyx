"""The term of a signal whose shape is given, or of no signal at all."""

from libc.math cimport NAN, isnan

from ddhalo.likelihood.term cimport Stakes, Term
from ddhalo.signal.rows cimport Rows
from ddhalo.solver.vectors cimport dot

import numpy as np

from ddhalo.likelihood.term_fit import TermFit

# In the score. With so few columns, the last digits cost one Newton step.
cdef double TOLERANCE = 2e-7


cdef class GivenSignal(Term):
    """`strength` times a signal, where a strength of None floats.

    The signal has `counts` events in each bin of the model, and `densities` per keV at
    each of the model's events. Without them there is none.
    """

    def __init__(
        self,
        Rows rows not None,
        group,
        const double[::1] counts=None,
        const double[::1] densities=None,
        strength=0.0,
    ):
        Term.__init__(self, rows, group, TOLERANCE)
        self.allocate(1, 0)
        cdef Py_ssize_t b, row, event = 0, column = self.n_unknown
        self.hold(strength)
        self.solver.order[column], self.solver.events[column] = column, 0.0
        self.signals[column, :] = 0.0
        if counts is None:
            return
        for row in range(rows.size):
            event += not rows.is_slot[rows.source[row]]
        if counts.shape[0] != rows.tables.bins.shape[0] or densities.shape[0] != event:
            raise ValueError("a signal needs a value for each bin and each event")

        for b in range(self.first_bin, self.end_bin):
            source = rows.first_source[b] + rows.tables.bins[b].slot
            self.signals[column, source - self.first_source] += counts[b]
        event = 0
        for row in range(self.first_row + self.n_rows):
            source = rows.source[row]
            if not rows.is_slot[source]:
                if row >= self.first_row:
                    self.signals[column, source - self.first_source] = densities[event]
                event += 1

    def hold(self, strength):
        """Hold the strength at another value, or let it float with None."""
        self.held = NAN if strength is None else strength

    cdef int maximise(
        self, const double* background, const double* scale, Stakes stakes
    ) except -1 nogil:
        cdef Py_ssize_t i, source, column = self.n_unknown
        cdef bint floats = isnan(self.held)
        self.set_rates(background, scale)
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
