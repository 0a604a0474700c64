"""A signal whose response moves with nuisances.

Between their breakpoints it is linear in them. So it is kept as planes: the signal at
one breakpoint of each, and then its slopes below and above. A fit often rests at a
breakpoint and looks to both sides, which so needs no new planes. Further from one, the
slope on its other side is left out.
"""

cimport cython
from libc.string cimport memcpy

from ddhalo.signal.records cimport Component
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.tables cimport ResponseTables
from ddhalo.solver.vectors cimport add_scaled, raise_to

import numpy as np

cdef double FAR = 1 - 1e-6  # as a share of a segment
cdef double NEAR = 0.02  # likewise: within this of an anchor, both sides are held


@cython.final
cdef class Blend:
    """The weights of the components of a group."""

    def __init__(self, Rows rows not None, group):
        cdef ResponseTables tables = rows.tables
        cdef Py_ssize_t k, end = group[3], origin = rows.first_source[group[0]]
        cdef const Component* component
        self.tables, self.is_needed = tables, np.empty(end, np.intp)
        self.is_needed[:] = True
        for k in range(group[2], end):
            component = &tables.components[k]
            if not tables.nominal_weights[k]:
                if not self.n_variations:
                    self.first_moved = rows.first_source[component.first_bin] - origin
                self.n_moved = rows.first_source[component.end_bin] - origin
                self.n_moved -= self.first_moved
                self.n_variations = tables.n_variations
        self.n_planes = 1 + 2 * self.n_variations
        if self.n_variations:
            self.centre = np.full(self.n_variations, -2, np.intp)
            self.slope_plane = np.zeros(self.n_variations, np.intp)
            self.is_held = np.ones(self.n_planes, np.intp)
            self.offsets = np.zeros(2 * self.n_variations)
            self.weights = np.zeros((self.n_planes, tables.components.shape[0]))
            self.weights[0, :] = tables.nominal_weights
            self.is_needed = np.not_equal(tables.nominal_weights, 0).astype(np.intp)

    cdef Movement move(self, const double* values) noexcept nogil:
        cdef Py_ssize_t v, lower
        cdef double offset
        cdef const double* anchors
        cdef Movement movement = STILL
        for v in range(self.n_variations):
            lower = segment_of(self.tables, v, values[v])
            anchors = &self.tables.breakpoints[lower]
            offset = (values[v] - anchors[0]) / (anchors[1] - anchors[0])
            # From the far anchor, a signal that vanishes at this one would be rounding.
            if not (
                (self.centre[v] == lower and offset < FAR and self.is_held[2 + 2 * v])
                or (
                    self.centre[v] == lower + 1
                    and offset > 1 - FAR
                    and self.is_held[1 + 2 * v]
                )
            ):
                self.centre[v], movement = lower + (offset > 0.5), CROSSED
                self.is_held[1 + 2 * v] = offset > 0.5 or offset < NEAR
                self.is_held[2 + 2 * v] = offset <= 0.5 or offset > 1 - NEAR
            offset = values[v] - self.tables.breakpoints[self.centre[v]]
            if movement == STILL and offset != self.offsets[2 * v] + self.offsets[
                2 * v + 1
            ]:
                movement = MOVED
            self.offsets[2 * v], self.offsets[2 * v + 1] = min(offset, 0.0), max(
                offset, 0.0
            )
            self.slope_plane[v] = 1 + 2 * v + (self.centre[v] == lower)
        if movement == CROSSED:
            self._weigh()
        return movement

    cdef void _weigh(self) noexcept nogil:
        cdef Py_ssize_t v, k, plane, lower, n_components = self.weights.shape[1]
        cdef const Py_ssize_t* first = &self.tables.first_breakpoint[0]
        cdef const double* anchors = &self.tables.breakpoints[0]
        for k in range(n_components):
            self.weights[0, k] = self.tables.nominal_weights[k]
            for v in range(self.n_variations):
                self.weights[0, k] += self.tables.weight_shifts[self.centre[v], k]
            self.is_needed[k] = self.weights[0, k] != 0.0
            for plane in range(1, self.n_planes):
                v = (plane - 1) // 2
                lower, self.weights[plane, k] = self.centre[v] - plane % 2, 0.0
                if self.is_held[plane] and first[v] <= lower < first[v + 1] - 1:
                    self.weights[plane, k] = (
                        self.tables.weight_shifts[lower + 1, k]
                        - self.tables.weight_shifts[lower, k]
                    ) / (anchors[lower + 1] - anchors[lower])
                self.is_needed[k] |= self.weights[plane, k] != 0.0

    cdef void combine(
        self, const double* planes, Py_ssize_t size, const double* least, double* out
    ) noexcept nogil:
        """The signal at the present offsets. With `least` NULL it may be negative."""
        cdef Py_ssize_t plane, first = self.first_moved
        memcpy(out, planes, size * sizeof(double))
        for plane in range(1, self.n_planes):
            if self.offsets[plane - 1]:
                add_scaled(
                    out + first,
                    self.offsets[plane - 1],
                    planes + plane * size + first,
                    self.n_moved,
                )
        if least:
            raise_to(out + first, least + first, self.n_moved)
