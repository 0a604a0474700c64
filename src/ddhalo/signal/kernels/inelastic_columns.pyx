"""The columns of inelastic scattering, where a speed reaches a span of recoils."""

cimport cython
from libc.math cimport fabs

from ddhalo.physics.scattering cimport Span, recoil_span, turning_root
from ddhalo.signal.columns cimport Columns
from ddhalo.signal.kernels.elastic_columns cimport ElasticColumns, bent
from ddhalo.signal.records cimport Component, last_root, root_place


@cython.final
cdef class InelasticColumns(ElasticColumns):
    def take(self, point):
        self.splitting = point["delta_keV"]

    cdef void add(self, Py_ssize_t k, double speed, double* out) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i, piece
        cdef double top = last_root(component)
        cdef Span roots, places
        for i in range(component.first_isotope, component.end_isotope):
            roots = recoil_span(self.kinematics_of(i), speed)
            if roots.high <= component.root or (
                roots.low > component.root
                and min(roots.high, top) < roots.low * (1 + self.thinnest)
            ):
                continue
            piece, self.factors[i] = self.tables.isotopes[i].piece, self.factor(
                i, speed
            )
            places.low = bent(component, piece, root_place(component, roots.low))
            places.high = bent(component, piece, root_place(component, roots.high))
            self.add_span(k, i, places, out)

    cdef double opening(self, Py_ssize_t k, Py_ssize_t i, Span roots) noexcept nogil:
        cdef double turning = turning_root(self.kinematics_of(i)) * (1 + self.thinnest)
        if roots.low < turning < roots.high:  # a line needs some width
            return fabs(self.speed_at(k, i, turning))
        return self.slowest(k, i, roots)

    cdef void propose_opening(self, double speed) noexcept nogil:
        Columns.propose_opening(self, speed)
        if self.splitting < 0.0 and speed > 1.0:
            # Among the lines of slow streams, its share grows on the scale of v.
            self.proposals.add(1.5 * speed, 0.3 * speed)
