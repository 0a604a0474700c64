"""The columns of elastic scattering, where √E_high is in proportion to the speed."""

from libc.math cimport INFINITY, NAN, fabs

from ddhalo.physics.scattering cimport (
    Kinematics,
    Span,
    kinematics,
    least_speed,
    signed_speed,
)
from ddhalo.signal.columns cimport Columns
from ddhalo.signal.records cimport (
    CONSTANT_PIECE,
    ENERGY_PIECE,
    STILL_PIECE,
    Component,
    cell_place,
    last_root,
    on_ramp,
    root_place,
)
from ddhalo.signal.rows cimport Rows

import numpy as np

from ddhalo.physics import units

cdef double PER_C_SQUARED = units.C_KM_S**-2
# Each nucleus that comes into view makes a kink. After this many they are too mild to
# hide a maximum, unless there is a splitting.
cdef Py_ssize_t SHARP_OPENINGS = 3
# Just above a threshold the pieces of v⊥² cancel to the step's relative depth, and the
# couplings may cancel on top. Rounding would show if less than the first number were
# left. Beyond the second, the couplings have moved on from their zero. Columns that
# serve all ratios only guide a search, and get the third.
cdef double LEAST_LEFT = 1e-12, MOST_DEPTH = 1e-2, SHARED_DEPTH = 3e-5


cdef class ElasticColumns(Columns):
    def __init__(self, Rows rows not None, group, point):
        cdef double[:, ::1] block = np.empty((3, rows.tables.isotopes.shape[0]))
        self.elastic, self.inelastic = block[0], block[1]
        self.cells_per_speed = block[2]
        self.located = np.empty(rows.tables.components.shape[0])
        Columns.__init__(self, rows, group, point)

    cdef int update(self) except -1 nogil:
        cdef Py_ssize_t k, i
        cdef const Component* component
        cdef Kinematics terms
        self.n_openings = self.elastic.shape[0] if self.splitting else SHARP_OPENINGS
        for k in self.eldest:
            component = &self.tables.components[k]
            self.openings[k], self.located[k] = INFINITY, NAN
            for i in range(component.first_isotope, component.end_isotope):
                terms = kinematics(
                    self.particle.mass, self.tables.isotopes[i].mass, self.splitting
                )
                self.elastic[i], self.inelastic[i] = terms.elastic, terms.inelastic
                self.cells_per_speed[i] = 1 / (terms.elastic * component.root_step)
                self.openings[k] = min(
                    self.openings[k],
                    least_speed(terms, component.root, last_root(component))
                    if component.root > 0.0
                    else 0.0,
                )
        self.shallowest = SHARED_DEPTH * (self.tables.grows and self.shares_ratios)
        if self.tables.grows and not self.shares_ratios:
            for k in self.eldest:
                self.shallowest = max(self.shallowest, self._least_depth(k))
        return 0

    cdef double _least_depth(self, Py_ssize_t k) noexcept nogil:
        """By how far the couplings of any nucleus cancel at the threshold."""
        cdef const Component* own = &self.tables.components[k]
        cdef Py_ssize_t i, first = own.first_isotope, end = own.end_isotope
        cdef double place = root_place(own, own.opening_root)
        cdef Py_ssize_t cell = min(
            <Py_ssize_t> (place + 0.5), own.end_cell - own.first_cell - 1
        )
        cdef const double* weights = &self.tables.weights[
            own.first_weight + cell * (end - first)
        ]
        cdef double left = 0.0, size = 0.0, depth = 0.0
        for i in range(first, end):
            if self.tables.isotopes[i].piece == CONSTANT_PIECE:
                left += self.rate[i] * weights[i - first]
                size += fabs(self.rate[i] * weights[i - first])
            if i + 1 == end or self.elastic[i + 1] != self.elastic[i]:
                if size > 0.0:
                    depth = max(depth, LEAST_LEFT * size / fabs(left))
                left = size = 0.0
        return min(depth, MOST_DEPTH)

    cdef double speed_at(self, Py_ssize_t k, Py_ssize_t i, double root) noexcept nogil:
        return signed_speed(self.kinematics_of(i), root)

    cdef double slowest(
        self, Py_ssize_t k, Py_ssize_t i, Span roots
    ) noexcept nogil:
        return least_speed(self.kinematics_of(i), roots.low, roots.high)

    cdef double speed_scale(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0.0
        for k in self.eldest:
            total += self.elastic[self.tables.components[k].first_isotope]
        return total if total else Columns.speed_scale(self)

    cdef void add(self, Py_ssize_t k, double speed, double* out) noexcept nogil:
        self.add_places(k, self.reach(k, speed), out)

    cdef double* reach(self, Py_ssize_t k, double speed) noexcept nogil:
        """Set the places of a step, unless a twin has. Return the factors."""
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i
        if self.located[component.eldest_twin] != speed:
            self.located[component.eldest_twin] = speed
            self.locate(component[0], speed)
        if not self.tables.grows:
            return self.rate
        for i in range(component.first_isotope, component.end_isotope):
            self.factors[i] = self.factor(i, speed)
        return &self.factors[0]

    cdef void locate(self, Component component, double speed) noexcept nogil:
        """The component is a copy, which tells the compiler that it cannot change."""
        cdef Py_ssize_t i, first = component.first_isotope, end = component.end_isotope
        cdef double below = component.root / component.root_step
        cdef double* places = &self.places[0]
        cdef const double* cells_per_speed = &self.cells_per_speed[0]
        for i in range(first, end):
            places[i] = cell_place(&component, speed * cells_per_speed[i] - below)
        if component.ramp_cells and not self.tables.grows:
            for i in range(first, end):
                places[i] = on_ramp(&component, places[i])
        for i in range(first, end if self.tables.grows else first):
            places[i] = bent(&component, self.tables.isotopes[i].piece, places[i])
            if speed < self.elastic[i] * component.opening_root * (1 + self.shallowest):
                places[i] = 0.0

    cdef double factor(self, Py_ssize_t isotope, double speed) noexcept nogil:
        """The rate factor, times the coefficient of its piece of v⊥²/c²."""
        cdef Py_ssize_t piece = self.tables.isotopes[isotope].piece
        cdef double a = self.elastic[isotope], b = self.inelastic[isotope]
        if piece == STILL_PIECE:
            return self.rate[isotope]
        if piece == CONSTANT_PIECE:
            return self.rate[isotope] * PER_C_SQUARED * (speed * speed - 2 * a * b)
        return -self.rate[isotope] * PER_C_SQUARED * (
            a * a if piece == ENERGY_PIECE else b * b
        )
