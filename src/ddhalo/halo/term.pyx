"""A term of the likelihood: some channels, and a signal that is profiled inside it.

    ln L = Σ_rows n ln(s + b) − Σ_bins (s + b)

A row is an occupied bin, or an event, where s and b are densities per keV. The
nuisances give each bin its background b and a scale on its signal s. A modulation
amplitude a adds −(s − a)²/2, in units of its error.
"""

from libc.math cimport INFINITY

from ddhalo.signal.rows cimport Rows
from ddhalo.solver.active_set cimport (
    FLOOR,
    GAUSSIAN,
    ActiveSet,
    is_gaussian,
    profiled_mean,
)
from ddhalo.solver.vectors cimport add_scaled, dot, raise_to, total

import numpy as np

cdef double INVISIBLE = 1e-100  # events; a column with fewer cannot be normalised


cdef class Term:
    """What the terms share. `group` begins with its first and end bin."""

    def __init__(self, Rows rows not None, group, double tolerance):
        self.rows, self.tolerance = rows, tolerance
        self.first_bin, self.end_bin = group[0], group[1]
        if not 0 <= self.first_bin < self.end_bin <= rows.tables.bins.shape[0]:
            raise ValueError("the group lies outside the tables")
        self.first_row = rows.first_row[self.first_bin]
        self.n_rows = rows.first_row[self.end_bin] - self.first_row
        self.first_source = rows.first_source[self.first_bin]
        self.n_sources = rows.first_source[self.end_bin] - self.first_source

    cdef int allocate(self, Py_ssize_t n_signals, Py_ssize_t n_extra_rows) except -1:
        """Make the solver, with the data and the columns of unknown background."""
        cdef Rows rows = self.rows
        cdef Py_ssize_t b, i, column = 0
        cdef bint has_events
        for b in range(self.first_bin, self.end_bin):
            self.n_unknown += _needs_column(rows, b)
        self.n_columns = self.n_unknown
        cdef Py_ssize_t capacity = self.n_unknown + n_signals
        cdef ActiveSet solver = ActiveSet(self.n_rows + n_extra_rows, capacity)
        cdef double[:, ::1] by_source = np.empty((2 + capacity, self.n_sources))
        cdef double[::1] others = np.empty(capacity + self.n_rows + 1)
        self.solver, self.signals = solver, by_source[2:]
        self.slot_scale, self.signal = by_source[0], by_source[1]
        self.unit_events, self.row_scale = others[:capacity], others[capacity:]
        self.slot_scale[:] = -1.0  # unlike any scale
        if self.blend is not None:
            self.planes = np.empty(
                (capacity, self.blend.n_planes, self.n_sources)
            )
            self.least_signal = np.empty(self.n_sources)
            for i in range(self.n_sources):
                self.least_signal[i] = 0.0
                if self.is_wave(i) or rows.width[self.first_source + i]:
                    self.least_signal[i] = -INFINITY

        for b in range(self.first_bin, self.end_bin):
            if _needs_column(rows, b):
                solver.columns[column, :] = 0.0
                solver.order[column], solver.events[column] = column, 0.0
                column += 1
            has_events = rows.tables.bins[b].has_events
            for i in range(
                rows.first_row[b] - self.first_row,
                rows.first_row[b + 1] - self.first_row,
            ):
                solver.counts[i] = rows.count[self.first_row + i]
                solver.headroom[i] = 0.0 if has_events else rows.headroom[b]
                if rows.tables.bins[b].is_gaussian:
                    solver.headroom[i] = GAUSSIAN
                if _needs_column(rows, b):
                    solver.columns[column - 1, i] = rows.tables.bins[b].per_width
        return 0

    cdef bint set_rates(self, Rates rates) noexcept nogil:
        """Take the backgrounds and scales. Returns whether a scale changed."""
        cdef Py_ssize_t b, i, source
        cdef double value
        cdef bint changed = False
        self.known = total(
            rates.background + self.first_bin, self.end_bin - self.first_bin
        )
        for i in range(self.n_rows):
            b = self.rows.bin[self.first_row + i]
            value = rates.background[b] * self.rows.tables.bins[b].per_width
            self.solver.background[i] = max(value, FLOOR)
            self.row_scale[i] = rates.scale[b]
        for i in range(self.n_rows * self.rows.has_probes):  # which the solver ignores
            if self.rows.width[self.rows.source[self.first_row + i]]:
                self.row_scale[i] = 0.0
        for i in range(self.n_sources):
            source = self.first_source + i
            value = (
                rates.scale[self.rows.source_bin[source]] * self.rows.is_slot[source]
            )
            changed |= value != self.slot_scale[i]
            self.slot_scale[i] = value
        return changed

    cdef void scale_column(self, Py_ssize_t column, double extra_events) noexcept nogil:
        """Give the solver a column, scaled to one event with the extra ones."""
        cdef Py_ssize_t i
        cdef double events = extra_events + dot(
            &self.signals[column, 0], &self.slot_scale[0], self.n_sources
        )
        cdef double inverse = 1.0 / events if events > INVISIBLE else 0.0
        self.unit_events[column] = events if events > INVISIBLE else INFINITY
        cdef double* out = &self.solver.columns[column, 0]
        cdef const double* scale = &self.row_scale[0]
        cdef const double* signal = &self.signals[column, 0] - self.first_source
        cdef const Py_ssize_t* source = &self.rows.source[self.first_row]
        for i in range(self.n_rows):
            out[i] = inverse * scale[i] * signal[source[i]]

    cdef void sum_signal(self) noexcept nogil:
        """Add the signals of the solver's support to `signal`."""
        cdef Py_ssize_t j, column
        for j in range(self.solver.n_support):
            column = self.solver.support[j]
            if column >= self.n_unknown:
                add_scaled(
                    &self.signal[0],
                    self.solver.events[column] / self.unit_events[column],
                    &self.signals[column, 0],
                    self.n_sources,
                )

    cdef bint is_wave(self, Py_ssize_t source) noexcept nogil:
        cdef Py_ssize_t b = self.rows.source_bin[self.first_source + source]
        return self.rows.tables.bins[b].is_wave

    cdef void blend_column(self, Py_ssize_t column) noexcept nogil:
        """Several variations together can take a number of events to zero."""
        cdef double* signal = &self.signals[column, 0]
        self.blend.combine(&self.planes[column, 0, 0], self.n_sources, NULL, signal)
        if self.rows.has_probes:
            self._count_negative(column, 1.0, signal, signal)
        cdef Py_ssize_t first = self.blend.first_moved
        raise_to(signal + first, &self.least_signal[first], self.blend.n_moved)

    cdef void _count_negative(
        self, Py_ssize_t column, double factor, const double* values, double* out
    ) noexcept nogil:
        """Add −2 ∫values dE to the slots, over where the column's density is negative.

        That turns a total of ∫density dE into ∫|density| dE.
        """
        cdef Py_ssize_t i, source, first = self.blend.first_moved
        for i in range(first, first + self.blend.n_moved):
            source = self.first_source + i
            if self.rows.width[source] and self.signals[column, i] < 0.0:
                out[self.rows.slot_of(source) - self.first_source] -= (
                    2 * factor * self.rows.width[source] * values[i]
                )

    cdef void signal_slope(self, By by, double[::1] out) noexcept nogil:
        """∂signal/∂θ in each source, at fixed amplitudes."""
        cdef Py_ssize_t j, column
        for j in range(self.n_sources):
            out[j] = 0.0
        for j in range(self.solver.n_support):
            column = self.solver.support[j]
            if column >= self.n_unknown:
                self.add_column_slope(
                    column,
                    by,
                    self.solver.events[column] / self.unit_events[column],
                    out,
                )

    cdef void add_column_slope(
        self, Py_ssize_t column, By by, double factor, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, plane, first = self.blend.first_moved
        cdef double share
        for plane in range(1, self.blend.n_planes):
            share = factor * self.blend.share(plane, by.first, by.second)
            for i in range(first, first + self.blend.n_moved if share else first):
                if self.planes[column, plane, i] and not self._is_stopped(column, i):
                    out[i] += share * self.planes[column, plane, i]
            if share and self.rows.has_probes:
                self._count_negative(
                    column, share, &self.planes[column, plane, 0], &out[0]
                )

    cdef bint _is_stopped(self, Py_ssize_t column, Py_ssize_t i) noexcept nogil:
        """Whether added variations hold a signal at zero. At an anchor it can rise."""
        cdef Py_ssize_t plane
        if self.signals[column, i] != 0.0 or not self.blend.adds:
            return False
        cdef double unclipped = self.planes[column, 0, i]
        for plane in range(1, self.blend.n_planes):
            unclipped += self.blend.shares[plane] * self.planes[column, plane, i]
        return unclipped < 0.0 or self.blend.is_folded

    cdef bint signal_with(
        self, const double* variations, bint nearby, double[::1] out
    ) noexcept nogil:
        """The signal in each source at other values. False if it would need a fit."""
        return False

    cdef int maximise(self, Rates rates, ScoreRange relevant) except -1 nogil:
        """Profile the signal, and leave the solver at that solution."""
        with gil:
            raise NotImplementedError

    cdef Py_ssize_t unexplained_bin(self) except -2:
        """A bin of the model in which something is seen but nothing expected, or −1."""
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            if is_gaussian(self.solver.headroom[i]):
                continue
            if self.solver.counts[i] > 0.0 and FLOOR >= profiled_mean(
                self.solver.mean[i], self.solver.counts[i], self.solver.headroom[i]
            ):
                return self.rows.packing.first[self.rows.bin[self.first_row + i]]
        return -1

    def __call__(self, rates):
        """The best fit at these rates."""
        cdef const double[::1] background = self.rows.packing.summed(rates.background)
        cdef const double[::1] scale = self.rows.packing.picked(rates.scale)
        if not background.shape[0] == scale.shape[0] == self.rows.tables.bins.shape[0]:
            raise ValueError("the rates need one value for each bin")
        cdef const double[::1] values = rates.variations
        if values.shape[0] != self.rows.tables.n_variations:
            raise ValueError("the rates need one value for each variation")
        cdef Rates own = Rates(&background[0], &scale[0], NULL)
        if values.shape[0]:
            own.variations = &values[0]
        with nogil:
            self.maximise(own, ScoreRange(-INFINITY, INFINITY))
        return self.fit()

    def set_counts(self, const double[::1] counts):
        """Take other data, as a value for each of the rows."""
        cdef Py_ssize_t i
        if counts.shape[0] != self.rows.size:
            raise ValueError("the counts need one value for each row")
        for i in range(self.n_rows):
            self.solver.counts[i] = counts[self.first_row + i]


cdef inline bint _needs_column(Rows rows, Py_ssize_t b) noexcept:
    """The events of one bin share its unknown background, so it is no row's own."""
    return (
        rows.tables.bins[b].has_events
        and rows.headroom[b] == INFINITY
        and rows.first_row[b] < rows.first_row[b + 1]
    )
