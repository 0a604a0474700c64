"""The columns of elastic scattering, where √E_high is in proportion to the speed."""

from libc.math cimport INFINITY, NAN

from ddhalo.physics.scattering cimport (
    Kinematics,
    Span,
    kinematics,
    least_speed,
    mean_transverse,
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
)
from ddhalo.signal.rows cimport Rows

import numpy as np

from ddhalo.physics import units

cdef double PER_C_SQUARED = units.C_KM_S**-2
# Each nucleus that comes into view makes a kink. After this many they are too mild to
# hide a maximum, unless there is a splitting.
cdef Py_ssize_t SHARP_OPENINGS = 3


cdef class ElasticColumns(Columns):
    def __init__(self, Rows rows not None, group, point):
        cdef double[:, ::1] block = np.empty((4, rows.tables.isotopes.shape[0]))
        self.elastic, self.inelastic = block[0], block[1]
        self.cells_per_speed, self.coefficients = block[2], block[3]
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
        return 0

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
        if not (self.tables.grows or self.splitting):
            return self.rate
        for i in range(component.first_isotope, component.end_isotope):
            self.factors[i] = self.rate[i] * self.coefficients[i]
        return &self.factors[0]

    cdef void locate(self, Component component, double speed) noexcept nogil:
        """The component is a copy, which tells the compiler that it cannot change."""
        cdef Py_ssize_t i, first = component.first_isotope, end = component.end_isotope
        cdef double below = component.root / component.root_step
        cdef double* places = &self.places[0]
        cdef const double* cells_per_speed = &self.cells_per_speed[0]
        cdef Py_ssize_t piece
        cdef Span roots
        for i in range(first, end):
            places[i] = cell_place(&component, speed * cells_per_speed[i] - below)
        if self.tables.grows:
            for i in range(first, end):
                roots = Span(0.0, speed * cells_per_speed[i] * component.root_step)
                piece = self.tables.isotopes[i].piece
                if self.weigh(&component, i, speed, roots):
                    places[i] = on_ramp(&component, places[i])
                else:
                    places[i] = bent(&component, piece, places[i])
        elif component.ramp_cells:
            for i in range(first, end):
                places[i] = on_ramp(&component, places[i])

    cdef bint weigh(
        self, const Component* component, Py_ssize_t i, double speed, Span roots
    ) noexcept nogil:
        """Set the coefficient of a term's piece of v⊥²/c². Return whether it is level.

        Within a cell's width the pieces would cancel to rounding, which a huge step
        could fit the data with. There the constant one takes the mean of them all.
        """
        cdef Py_ssize_t piece = self.tables.isotopes[i].piece
        cdef double a = self.elastic[i], b = self.inelastic[i]
        cdef double low = max(roots.low, component.opening_root)
        cdef Span seen = Span(low, min(roots.high, last_root(component)))
        cdef bint is_thin = seen.high - seen.low < component.root_step
        if piece == STILL_PIECE:
            self.coefficients[i] = 1.0
        elif is_thin:
            self.coefficients[i] = 0.0
            if piece == CONSTANT_PIECE and seen.low < seen.high:
                self.coefficients[i] = PER_C_SQUARED * mean_transverse(a, roots, seen)
        elif piece == CONSTANT_PIECE:
            self.coefficients[i] = PER_C_SQUARED * (speed * speed - 2 * a * b)
        elif piece == ENERGY_PIECE:
            self.coefficients[i] = -PER_C_SQUARED * (a * a)
        else:
            self.coefficients[i] = -PER_C_SQUARED * (b * b)
        return is_thin or piece == STILL_PIECE
