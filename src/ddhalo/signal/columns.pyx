"""The solver's columns: the signal of a halo that is flat up to one speed."""

cimport cython
from libc.math cimport INFINITY, fabs, pow

from ddhalo.physics.scattering cimport (
    Kinematics,
    Span,
    kinematics,
    least_speed,
    rate_factor,
    recoil_span,
    signed_speed,
    turning_root,
)
from ddhalo.signal.blend cimport Blend
from ddhalo.signal.nodes cimport Nodes, is_crowded
from ddhalo.signal.records cimport (
    CONSTANT_PIECE,
    ENERGY_PIECE,
    INVERSE_PIECE,
    STILL_PIECE,
    Component,
    RateTerm,
    cell_place,
    edge_root,
)
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.sums cimport Sums
from ddhalo.solver.vectors cimport add_scaled

import numpy as np

from ddhalo.physics import interaction, units

cdef double PER_C_SQUARED = units.C_KM_S**-2, FASTEST = interaction.FASTEST
# Each nucleus that comes into view makes a kink. After this many they are too mild to
# hide a maximum, unless the scattering is inelastic.
cdef Py_ssize_t SHARP_OPENINGS = 3
cdef double LEAST_SPEED = 1e-3  # km/s; a step must end somewhere above zero
# A rate that grows with speed gets a ladder of steps beside those that the data ask
# for, from this speed in km/s on. Wider rungs could hide a maximum between them.
cdef double LOWEST_RUNG = 20.0, RUNG = 1.25
cdef Py_ssize_t MOST_RUNGS = 40
# A span of recoils is a difference of two sums, and the pieces of v⊥² cancel to the
# cube of its relative width in √E. Below these widths, without and with such pieces,
# rounding would show, and the solver would fit the data with it.
cdef double THINNEST = 1e-7, THINNEST_GROWING = 3e-4


cdef inline double _last_root(const Component* component) noexcept nogil:
    return edge_root(component, component.end_cell - component.first_cell)


cdef inline double _place(const Component* component, double root) noexcept nogil:
    return cell_place(component, (root - component.root) / component.root_step)


cdef inline double _bent(
    const Component* component, Py_ssize_t piece, double place
) noexcept nogil:
    """The place at which a look-up, linear within a cell, gives ∫E or ∫1/E d√E."""
    cdef double n_cells = component.end_cell - component.first_cell
    if piece < ENERGY_PIECE or not 0.0 < place < n_cells:
        return place
    cdef Py_ssize_t cell = <Py_ssize_t> place
    cdef double low = edge_root(component, cell), high = edge_root(component, cell + 1)
    cdef double root = low + (place - cell) * (high - low)
    if piece == INVERSE_PIECE:
        return cell + (place - cell) * high / root if root > 0.0 else place
    return cell + (place - cell) * (
        (low * low + low * root + root * root) / (low * low + low * high + high * high)
    )


@cython.final
cdef class Columns:
    """The signal of steps in the sources of a group of channels."""

    def __init__(self, Rows rows not None, group):
        cdef Py_ssize_t k, n_isotopes, first_bin, end_bin, capacity = 0
        first_bin, end_bin, self.first_component, self.end_component = group
        self.tables, self.rows = rows.tables, rows
        if not (
            0 <= first_bin <= end_bin <= self.tables.bins.shape[0]
            and 0 <= self.first_component <= self.end_component
            and self.end_component <= self.tables.components.shape[0]
        ):
            raise ValueError("the group lies outside the tables")
        rows.prepare_steps()
        self.thinnest = THINNEST_GROWING if self.tables.grows else THINNEST
        self.blend = Blend(self.tables, self.first_component, self.end_component)
        self.first_source = rows.first_source[first_bin]
        self.n_sources = rows.first_source[end_bin] - self.first_source

        cdef const Component* component
        for k in range(self.first_component, self.end_component):
            component = &self.tables.components[k]
            if component.first_bin < first_bin or component.end_bin > end_bin:
                raise ValueError("a component lies outside the group's bins")
            n_isotopes = component.end_isotope - component.first_isotope
            capacity += n_isotopes * (rows.first_node[k + 1] - rows.first_node[k] + 2)
            self.work += n_isotopes * (
                20
                + rows.first_source[component.end_bin]
                - rows.first_source[component.first_bin]
            )
        self.proposals = Nodes(capacity + MOST_RUNGS * self.tables.grows)
        cdef double[:, ::1] block = np.empty(
            (8, max(self.tables.isotopes.shape[0], self.n_sources))
        )
        self.elastic, self.inelastic = block[0], block[1]
        self.rate, self.scratch, self.factors = block[2], block[3], block[7]
        self.cells_per_speed, self.places, self.layer = block[4], block[5], block[6]

    cdef void set_particle(self, Particle particle) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef RateTerm isotope
        cdef Kinematics terms
        self.particle = particle
        for k in range(self.first_component, self.end_component):
            for i in range(
                self.tables.components[k].first_isotope,
                self.tables.components[k].end_isotope,
            ):
                isotope = self.tables.isotopes[i]
                terms = kinematics(particle.mass, isotope.mass, particle.delta_keV)
                self.elastic[i], self.inelastic[i] = terms.elastic, terms.inelastic
                self.cells_per_speed[i] = 1 / (
                    terms.elastic * self.tables.components[k].root_step
                )
                self.rate[i] = rate_factor(
                    particle.mass, particle.fn_fp, isotope.protons, isotope.neutrons
                )
                if isotope.mass_power:
                    self.rate[i] *= pow(particle.mass, isotope.mass_power)

    cdef Kinematics kinematics_of(self, Py_ssize_t isotope) noexcept nogil:
        return Kinematics(self.elastic[isotope], self.inelastic[isotope])

    cdef double speed_scale(self) noexcept nogil:
        """A typical v_min/√E, by which the steps of a fit move with the mass."""
        cdef Py_ssize_t k
        cdef double total = 0.0
        for k in range(self.first_component, self.end_component):
            total += self.elastic[self.tables.components[k].first_isotope]
        return total

    cdef void fill(self, double speed, double* planes) noexcept nogil:
        """The signal in each source per unit g̃, for each of the blend's planes."""
        cdef Py_ssize_t k, i, plane, first, size
        cdef const Component* component
        for i in range((1 + self.blend.n_variations) * self.n_sources):
            planes[i] = 0.0
        for k in range(self.first_component, self.end_component):
            component = &self.tables.components[k]
            first = self.rows.first_source[component.first_bin] - self.first_source
            if not self.blend.n_variations:
                self._add_component(k, speed, planes + first)
            elif self.blend.needs(k):
                size = self.rows.first_source[component.end_bin]
                size -= self.first_source + first
                for i in range(size):
                    self.layer[i] = 0.0
                self._add_component(k, speed, &self.layer[0])
                for plane in range(1 + self.blend.n_variations):
                    add_scaled(
                        planes + plane * self.n_sources + first,
                        self.blend.weights[plane, k],
                        &self.layer[0],
                        size,
                    )

    cdef void _add_component(
        self, Py_ssize_t k, double speed, double* out
    ) noexcept nogil:
        """Add Σ_isotopes rate × [C(E_high) − C(E_low)] to its channel's sources.

        Between those energies v_min ≤ speed, and C is the accumulated response.
        """
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i
        cdef double* events = out + component.end_strip - component.first_strip
        if self.particle.delta_keV == 0.0:
            self._add_elastic(k, speed, out, events)
        else:
            self._add_inelastic(self.tables.sums, k, speed, out)
            self._add_inelastic(self.rows.event_sums, k, speed, events)
        if self.tables.cancels:
            for i in range(
                self.rows.first_source[component.end_bin]
                - self.rows.first_source[component.first_bin]
            ):
                out[i] = max(out[i], 0.0)

    cdef void _add_elastic(
        self, Py_ssize_t k, double speed, double* slots, double* events
    ) noexcept nogil:
        """E_low is zero, and √E_high is in proportion to the speed."""
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i, first = component.first_isotope, end = component.end_isotope
        cdef double below = component.root / component.root_step, furthest = 0.0
        for i in range(first, end):
            self.places[i] = cell_place(
                component, speed * self.cells_per_speed[i] - below
            )
            furthest = max(furthest, self.places[i])
        if furthest == 0.0:
            return
        cdef const double* factors = &self.rate[0]
        if self.tables.grows:
            factors = &self.factors[0]
            for i in range(first, end):
                self.factors[i] = self._factor(i, speed)
                self.places[i] = _bent(
                    component, self.tables.isotopes[i].piece, self.places[i]
                )
        self.tables.sums.add(k, first, end, &self.places[0], factors, slots)
        self.rows.event_sums.add(k, first, end, &self.places[0], factors, events)

    cdef void _add_inelastic(
        self, Sums sums, Py_ssize_t k, double speed, double* out
    ) noexcept nogil:
        """Each isotope is subtracted on its own, so that a zero comes out exact."""
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i, j, n_strips = sums.first_strip[k + 1] - sums.first_strip[k]
        cdef Py_ssize_t piece
        cdef double least = -INFINITY if self.tables.cancels else 0.0
        cdef double top = _last_root(component)
        cdef Span roots
        for i in range(
            component.first_isotope, component.end_isotope if n_strips else 0
        ):
            roots = recoil_span(self.kinematics_of(i), speed)
            if roots.high <= component.root or (
                roots.low > component.root
                and min(roots.high, top) < roots.low * (1 + self.thinnest)
            ):
                continue
            piece, self.factors[i] = self.tables.isotopes[i].piece, self._factor(
                i, speed
            )
            for j in range(n_strips):
                self.scratch[j] = 0.0
            self.places[i] = _bent(component, piece, _place(component, roots.low))
            sums.add(k, i, i + 1, &self.places[0], &self.factors[0], &self.scratch[0])
            for j in range(n_strips):
                self.scratch[j] = -self.scratch[j]
            self.places[i] = _bent(component, piece, _place(component, roots.high))
            sums.add(k, i, i + 1, &self.places[0], &self.factors[0], &self.scratch[0])
            for j in range(n_strips):
                out[j] += max(self.scratch[j], least)

    cdef double _factor(self, Py_ssize_t isotope, double speed) noexcept nogil:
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

    cdef Span speeds_seen(self) noexcept nogil:
        """The range of v_min over the recoils that count in any detector."""
        cdef Py_ssize_t k, i
        cdef const Component* component
        cdef Kinematics terms
        cdef double first_root
        cdef Span seen = Span(INFINITY, 0.0)
        for k in range(self.first_component, self.end_component):
            component = &self.tables.components[k]
            first_root = max(component.reach_low, component.root + component.root_step)
            for i in range(component.first_isotope, component.end_isotope):
                terms = self.kinematics_of(i)
                seen.low = min(
                    seen.low, least_speed(
                        terms, component.reach_low, component.reach_high
                    )
                )
                seen.high = max(
                    seen.high,
                    fabs(signed_speed(terms, first_root)),
                    fabs(signed_speed(terms, component.reach_high)),
                )
        return seen

    cdef void propose(self, double limit) noexcept nogil:
        """Put a sampling of every speed that the data favour into `proposals`.

        A step can only pay while it adds more to an event or occupied bin than to the
        total, so only the speeds at which those rows grow need columns.
        """
        cdef Py_ssize_t k, j, i
        cdef double root, next_root, speed, spacing, previous
        cdef const Component* component
        self.proposals.size = 0
        for k in range(self.first_component, self.end_component):
            component = &self.tables.components[k]
            if not self.blend.needs(k):
                continue
            self._propose_openings(k)
            for j in range(self.rows.first_node[k], self.rows.first_node[k + 1]):
                root = max(self.rows.nodes.places[j], 1e-6)
                next_root, previous = root + self.rows.nodes.spacings[j], -INFINITY
                for i in range(component.first_isotope, component.end_isotope):
                    speed = signed_speed(self.kinematics_of(i), root)
                    spacing = fabs(
                        signed_speed(self.kinematics_of(i), next_root) - speed
                    )
                    speed = fabs(speed)
                    if speed < limit and not is_crowded(
                        fabs(speed - previous), spacing
                    ):
                        self.proposals.add(max(speed, LEAST_SPEED), spacing)
                        previous = speed
        if self.tables.grows and self.proposals.size:
            self._propose_ladder(limit)
        self.proposals.sort_and_thin(0)

    cdef void _propose_ladder(self, double limit) noexcept nogil:
        """Above all v_min a column is linear in v², so the last one covers the rest."""
        cdef Span seen = self.speeds_seen()
        cdef double speed = max(seen.low * RUNG, LOWEST_RUNG)
        while speed < min(limit, seen.high, FASTEST):
            self.proposals.add(speed, (RUNG - 1) * speed)
            speed *= RUNG
        if seen.high < limit < INFINITY:
            self.proposals.add(seen.high, 0.0)
        if FASTEST < limit:
            self.proposals.add(FASTEST, 0.0)

    cdef void _propose_openings(self, Py_ssize_t k) noexcept nogil:
        """The speeds just above those at which the isotopes come into view."""
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i, wanted = component.end_isotope - component.first_isotope
        cdef double speed, opening, turning, previous = -1.0
        cdef Kinematics terms
        cdef double top = _last_root(component) * (1 - 2 * self.thinnest)
        if self.particle.delta_keV == 0.0:
            wanted = min(wanted, SHARP_OPENINGS)
        for _ in range(wanted):
            opening = INFINITY
            for i in range(component.first_isotope, component.end_isotope):
                terms = self.kinematics_of(i)
                speed = least_speed(terms, component.opening_root, top)
                turning = turning_root(terms) * (1 + self.thinnest)
                if component.opening_root < turning < top:  # a line needs some width
                    speed = fabs(signed_speed(terms, turning))
                if previous < speed < opening and self.rate[i] > 0.0:
                    opening = speed
            if opening < INFINITY:
                self.proposals.add(max(opening * (1 + 1e-7), LEAST_SPEED), 0.0)
            if self.particle.delta_keV < 0.0 and 1.0 < opening < INFINITY:
                # Among the lines of slow streams, its share grows on the scale of v.
                self.proposals.add(1.5 * opening, 0.3 * opening)
            previous = opening


def step_signals(Rows rows, group, Particle particle, const double[::1] speeds):
    """The signal per unit g̃ up to each speed as [step, row], and in all bins together.

    Variations are at 0. The third value is the range of v_min over the recoils that
    count.
    """
    cdef Columns columns = Columns(rows, group)
    planes = np.empty(
        (speeds.shape[0], 1 + columns.blend.n_variations, columns.n_sources)
    )
    cdef double[:, :, ::1] signals = planes
    cdef Py_ssize_t j, first = columns.first_source
    cdef Py_ssize_t first_bin = group[0], end_bin = group[1]
    columns.set_particle(particle)
    for j in range(speeds.shape[0]):
        columns.fill(speeds[j], &signals[j, 0, 0])
    cdef Span seen = columns.speeds_seen()
    sources = np.asarray(rows.source)[
        rows.first_row[first_bin]:rows.first_row[end_bin]
    ]
    is_slot = np.asarray(rows.is_slot)[first:first + columns.n_sources]
    return (
        planes[:, 0].take(sources - first, axis=1),
        planes[:, 0] @ is_slot,
        (seen.low, seen.high),
    )
