"""The columns of inelastic scattering, where a speed reaches a span of recoils."""

cimport cython
from libc.math cimport fabs

from ddhalo.physics.scattering cimport Span, recoil_span, turning_root
from ddhalo.signal.columns cimport Columns
from ddhalo.signal.kernels.elastic_columns cimport ElasticColumns, bent
from ddhalo.signal.records cimport Component, cell_place, last_root, on_ramp

# An endothermic line widens as the root of the speed's excess. At this share it is
# about as wide as a good resolution, and may pay far more than at the nodes beside it.
cdef double SLIM = 2e-5
# So its ends magnify the speed's rounding, up to 1e-9 in √E. It must pass a threshold
# by this share, which a step that is proposed there does.
cdef double PAST = 3e-8


cdef inline double spread(double* low, double* high, double n_cells) noexcept nogil:
    """Widen a span to one cell, as far as inner cells reach. Return old width over new.

    A line then takes the response at its own energy, between those of two cells. Within
    one, it would jump as it moves.
    """
    cdef double middle = (low[0] + high[0]) / 2, own = (high[0] - low[0]) / 2
    cdef double half = min(0.5, middle - 1, n_cells - 1 - middle)
    if half <= own:
        return 1.0
    low[0], high[0] = middle - half, middle + half
    return own / half


@cython.final
cdef class InelasticColumns(ElasticColumns):
    def take(self, point):
        self.splitting = point["delta_keV"]

    cdef int update(self) except -1 nogil:
        """If each nucleus had its own thinnest line, a step could pick among them."""
        cdef Py_ssize_t k, i
        cdef double root
        ElasticColumns.update(self)
        self.thinnest_speed = 0.0
        if self.splitting >= 0.0:
            return 0
        for k in self.eldest:
            for i in range(
                self.tables.components[k].first_isotope,
                self.tables.components[k].end_isotope,
            ):
                root = turning_root(self.kinematics_of(i)) * (1 + self.thinnest)
                self.thinnest_speed = max(
                    self.thinnest_speed, fabs(self.speed_at(k, i, root))
                )
        for k in self.eldest:
            self.openings[k] = max(self.openings[k], self.thinnest_speed)
        return 0

    cdef bint can_share_ratios(self) noexcept nogil:
        """With v⊥², a thin line has too few digits left for a coupling to cancel."""
        return Columns.can_share_ratios(self) and not self.tables.grows

    cdef void add(self, Py_ssize_t k, double speed, double* out) noexcept nogil:
        self.add_spans(k, self.reach(k, speed), out)

    cdef void locate(self, Component component, double speed) noexcept nogil:
        cdef Py_ssize_t i, piece
        cdef double top = last_root(&component), thin = 1 + self.thinnest
        cdef double least = component.opening_root * (1 + PAST * (self.splitting > 0.0))
        cdef double per_root = 1 / component.root_step
        cdef double n_cells = component.end_cell - component.first_cell
        cdef double* lows = &self.lows[0]
        cdef double* highs = &self.places[0]
        cdef Span roots
        for i in range(component.first_isotope, component.end_isotope):
            roots = recoil_span(self.kinematics_of(i), speed)
            lows[i] = cell_place(&component, (roots.low - component.root) * per_root)
            highs[i] = cell_place(&component, (roots.high - component.root) * per_root)
            if roots.high < least or (
                roots.low > component.root and min(roots.high, top) < roots.low * thin
            ):
                lows[i] = highs[i] = 0.0
            self.coefficients[i] = 1.0
            if self.tables.grows and not self.weigh(&component, i, speed, roots):
                piece = self.tables.isotopes[i].piece
                lows[i] = bent(&component, piece, lows[i])
                highs[i] = bent(&component, piece, highs[i])
                continue
            if 0.0 < highs[i] - lows[i] < 1.0:
                self.coefficients[i] *= spread(&lows[i], &highs[i], n_cells)
            lows[i] = on_ramp(&component, lows[i])
            highs[i] = on_ramp(&component, highs[i])

    cdef double opening(self, Py_ssize_t k, Py_ssize_t i, Span roots) noexcept nogil:
        cdef double turning = turning_root(self.kinematics_of(i)) * (1 + self.thinnest)
        if roots.low < turning < roots.high:  # a line needs some width
            return fabs(self.speed_at(k, i, turning))
        return self.slowest(k, i, roots)

    cdef void propose_opening(self, double speed) noexcept nogil:
        Columns.propose_opening(self, max(speed, self.thinnest_speed))
        if self.splitting < 0.0 and speed > 1.0:
            # Among the lines of slow streams, its share grows on the scale of v.
            self.proposals.add(1.5 * speed, 0.3 * speed)
        elif self.splitting > 0.0:
            self.proposals.add((1 + SLIM) * speed, SLIM * speed)

    cdef void propose_corners(self, Py_ssize_t k, Span roots) noexcept nogil:
        """Where the line of the first or last isotope outgrows the response.

        Nodes so close to a line are dropped as crowded.
        """
        cdef Py_ssize_t i, first = self.tables.components[k].first_isotope
        cdef Py_ssize_t last = self.tables.components[k].end_isotope - 1
        for i in range(first, last + 1):
            if (i == first or i == last) and (
                0.0 < roots.low < turning_root(self.kinematics_of(i)) < roots.high
            ):
                self.proposals.add(fabs(self.speed_at(k, i, roots.low)), 0.0)
                self.proposals.add(fabs(self.speed_at(k, i, roots.high)), 0.0)
