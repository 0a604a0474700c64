"""A signal whose response moves with nuisances.

Between their breakpoints it is linear in them. So it is kept as planes: the signal at
one breakpoint of each, and then its slopes below and above. A fit often rests at a
breakpoint and looks to both sides, which so needs no new planes. Further from one, the
slope on its other side is left out. A grid adds planes for its mixed slopes.
"""

cimport cython
from libc.math cimport NAN, fabs, isnan, log2
from libc.string cimport memcpy

from ddhalo.signal.records cimport Component
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.tables cimport ResponseTables
from ddhalo.solver.vectors cimport add_scaled, raise_to

import numpy as np

cdef double FAR = 1 - 1e-6  # as a share of a segment
cdef double NEAR = 0.02  # likewise: within this of an anchor, both sides are held
cdef double CANCELLED = 1e-9  # where added variations leave less, rounding tells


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
                self.n_variations = tables.sides.shape[1]
        self.n_planes = tables.sides.shape[0] if self.n_variations else 1
        self.has_states = self.n_variations * log2(self._n_states()) < 53
        if self.n_variations:
            self.adds = np.min(tables.coefficients) < 0
            self.centre = np.full(self.n_variations, -2, np.intp)
            self.side = np.zeros(self.n_variations, np.intp)
            self.is_held = np.ones(self.n_planes, np.intp)
            self.offsets = np.zeros(self.n_variations)
            self.shares = np.zeros(self.n_planes)
            self.weights = np.zeros((self.n_planes, tables.components.shape[0]))
            self.weights[0, :] = tables.nominal_weights
            self.is_needed = np.not_equal(tables.nominal_weights, 0).astype(np.intp)

    cdef double _n_states(self) noexcept nogil:
        """No variation has more."""
        return 4.0 * self.tables.breakpoints.shape[0] + 1

    cdef Movement move(self, const double* values) noexcept nogil:
        cdef Py_ssize_t v, lower, plane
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
            if movement == STILL and offset != self.offsets[v]:
                movement = MOVED
            self.offsets[v], self.side[v] = offset, 1 if self.centre[v] == lower else -1
        if movement == STILL:
            return STILL
        if movement == CROSSED or self.is_folded:
            movement = CROSSED
            self._weigh()
        for plane in range(self.n_planes):
            self.shares[plane] = self.share(plane, -1, -1)
        self.is_folded = self.adds and self._fold_if_cancelled()
        if self.is_folded:
            movement = CROSSED
        self.n_crossings += movement == CROSSED
        return movement

    cdef double _weight(self, Py_ssize_t k) noexcept nogil:
        """That of a component, or NaN if it is only what rounding leaves of zero."""
        cdef Py_ssize_t plane
        cdef double term, weight = 0.0, size = 0.0
        for plane in range(self.n_planes):
            term = self.shares[plane] * self.weights[plane, k]
            weight, size = weight + term, size + fabs(term)
        return NAN if fabs(weight) < CANCELLED * size else weight

    cdef bint _fold_if_cancelled(self) noexcept nogil:
        """If added variations cancel a weight, the first plane takes the whole signal.

        A sum of planes would leave some of that response in one bin and none in the
        next, and a huge step could fit the data with that.
        """
        cdef Py_ssize_t k, plane
        cdef double weight
        cdef bint is_cancelled = False
        for k in range(self.weights.shape[1]):
            is_cancelled |= isnan(self._weight(k))
        if not is_cancelled:
            return False
        for k in range(self.weights.shape[1]):
            weight = self._weight(k)
            self.weights[0, k] = 0.0 if isnan(weight) else weight
        for plane in range(1, self.n_planes):
            self.shares[plane] = 0.0
        return True

    cdef double share(
        self, Py_ssize_t plane, Py_ssize_t by, Py_ssize_t also_by
    ) noexcept nogil:
        """A plane's share of the signal's derivative by two variations; −1 is none."""
        cdef Py_ssize_t v, side
        cdef double share = 1.0
        for v in range(self.n_variations):
            side = self.tables.sides[plane, v]
            if v == by or v == also_by:
                share *= side == self.side[v]
            elif side:
                share *= self.offsets[v] * (side == self.side[v])
        return share

    cdef void _weigh(self) noexcept nogil:
        cdef Py_ssize_t v, k, plane, product, side
        self.state = 0.0
        for v in range(self.n_variations):
            self.state *= self._n_states()
            self.state += 4 * self.centre[v] + 2 * self.is_held[1 + 2 * v]
            self.state += self.is_held[2 + 2 * v]
        for plane in range(1 + 2 * self.n_variations, self.n_planes):
            self.is_held[plane] = True
            for v in range(self.n_variations):
                side = self.tables.sides[plane, v]
                if side and not self.is_held[1 + 2 * v + (side > 0)]:
                    self.is_held[plane] = False
        for k in range(self.is_needed.shape[0]):
            self.is_needed[k] = False
        for plane in range(self.n_planes):
            for k in range(self.weights.shape[1]):
                self.weights[plane, k] = 0.0
            if not self.is_held[plane]:
                continue
            for product in range(self.tables.product_layer.shape[0]):
                k = self.tables.product_layer[product]
                self.weights[plane, k] += self._product(product, plane)
            for k in range(self.is_needed.shape[0]):
                self.is_needed[k] |= self.weights[plane, k] != 0.0

    cdef double _product(self, Py_ssize_t product, Py_ssize_t plane) noexcept nogil:
        """Its value at the centres, or the slope of it that a plane stands for."""
        cdef Py_ssize_t v, lower, side
        cdef const Py_ssize_t* first = &self.tables.first_breakpoint[0]
        cdef const double* anchors = &self.tables.breakpoints[0]
        cdef const double* factors = &self.tables.factors[product, 0]
        cdef double value = self.tables.coefficients[product]
        for v in range(self.n_variations):
            side = self.tables.sides[plane, v]
            lower = self.centre[v] - (side < 0)
            if not side:
                value *= factors[lower]
            elif first[v] <= lower < first[v + 1] - 1:
                value *= factors[lower + 1] - factors[lower]
                value /= anchors[lower + 1] - anchors[lower]
            else:
                return 0.0
        return value

    cdef double product_at(
        self, Py_ssize_t product, const double* values
    ) noexcept nogil:
        """What it adds to its layer's weight, at any values of the variations."""
        cdef Py_ssize_t v, k
        cdef const double* anchors = &self.tables.breakpoints[0]
        cdef const double* factors = &self.tables.factors[product, 0]
        cdef double value = self.tables.coefficients[product]
        for v in range(self.n_variations if value else 0):
            k = segment_of(self.tables, v, values[v])
            value *= factors[k] + (factors[k + 1] - factors[k]) * (
                (values[v] - anchors[k]) / (anchors[k + 1] - anchors[k])
            )
        return value

    cdef void combine(
        self, const double* planes, Py_ssize_t size, const double* least, double* out
    ) noexcept nogil:
        """The signal at the present offsets. With `least` NULL it may be negative."""
        cdef Py_ssize_t plane, first = self.first_moved
        memcpy(out, planes, size * sizeof(double))
        for plane in range(1, self.n_planes):
            if self.shares[plane]:
                add_scaled(
                    out + first,
                    self.shares[plane],
                    planes + plane * size + first,
                    self.n_moved,
                )
        if least:
            raise_to(out + first, least + first, self.n_moved)
