"""The solver's columns: the signals of steps, and the speeds at which they may pay."""

from libc.math cimport INFINITY, fabs

from ddhalo.physics.scattering cimport Span
from ddhalo.signal.nodes cimport Nodes, is_crowded
from ddhalo.signal.records cimport Component, last_root
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.step_signals cimport StepSignals

import numpy as np

from ddhalo.physics import interaction

cdef double FASTEST = interaction.FASTEST
cdef double LEAST_SPEED = 1e-3  # km/s; a step must end somewhere above zero
# A rate that grows with speed gets a ladder of steps beside those that the data ask
# for, from this speed in km/s on. Wider rungs could hide a maximum between them.
cdef double LOWEST_RUNG = 20.0, RUNG = 1.25
cdef Py_ssize_t MOST_RUNGS = 40
cdef Py_ssize_t BESIDE_NODES = 4  # for an isotope: two at its opening, and two corners
# A span of recoils is a difference of two sums, and v⊥² in it one of two squares. Below
# these relative widths in √E, without and with v⊥², rounding would show, and the solver
# would fit the data with it.
THINNEST, THINNEST_GROWING = 1e-7, 3e-4
# An electronic signal grows at all speeds. Its range ends at this multiple of
# its threshold, but not below this speed in km/s, which holds all bound particles.
cdef double WIDE_OPEN = 2.0, BOUND = 1000.0


cdef class Columns(StepSignals):
    """Each kernel has a subclass, which also gives the speeds of recoils."""

    def __init__(self, Rows rows not None, group, point):
        cdef Py_ssize_t k, capacity = MOST_RUNGS * rows.tables.grows
        cdef const Component* component
        self.thinnest = THINNEST_GROWING if rows.tables.grows else THINNEST
        self.n_openings = rows.tables.isotopes.shape[0]
        StepSignals.__init__(self, rows, group, point)
        for k in range(self.first_component, self.end_component):
            component = &self.tables.components[k]
            capacity += (component.end_isotope - component.first_isotope) * (
                rows.first_node[k + 1] - rows.first_node[k] + BESIDE_NODES
            )
        if self.windows is not None:
            capacity += self.windows.most_proposals()
        self.proposals, self.nodes = Nodes(capacity), Nodes(rows.nodes.size)
        self.first_node = np.empty(self.end_component + 1, np.intp)
        self.listed_at = -1

    cdef double speed_at(self, Py_ssize_t k, Py_ssize_t i, double root) noexcept nogil:
        """v_min at this √E, with a sign that may change where it vanishes."""

    cdef double slowest(
        self, Py_ssize_t k, Py_ssize_t i, Span roots
    ) noexcept nogil:
        """The least v_min between two values of √E."""

    cdef double opening(self, Py_ssize_t k, Py_ssize_t i, Span roots) noexcept nogil:
        """The speed above which those recoils come into view."""
        return self.slowest(k, i, roots)

    cdef void propose_opening(self, double speed) noexcept nogil:
        self.proposals.add(max(speed * (1 + 1e-7), LEAST_SPEED), 0.0)

    cdef void propose_corners(self, Py_ssize_t k, Span roots) noexcept nogil:
        """Speeds at which the signal bends sharply, and which nodes may not mark."""

    cdef double speed_scale(self) noexcept nogil:
        """A typical v_min/√E, by which the steps of a fit move with the mass."""
        cdef double speed = INFINITY if self.windows is None else self.windows.opening()
        return speed if 0.0 < speed < INFINITY else 1.0

    cdef bint can_share_ratios(self) noexcept nogil:
        """Whether the columns at three values of f_n/f_p give those at any other."""
        return self.windows is None

    cdef Span speeds_seen(self) noexcept nogil:
        """The range of v_min over the recoils that count in any detector."""
        cdef Py_ssize_t k, i
        cdef const Component* component
        cdef double first_root
        cdef Span reach, seen = Span(INFINITY, 0.0)
        for k in self.eldest:
            component = &self.tables.components[k]
            reach = Span(component.reach_low, component.reach_high)
            first_root = max(reach.low, component.root + component.root_step)
            for i in range(component.first_isotope, component.end_isotope):
                seen.low = min(seen.low, self.slowest(k, i, reach))
                seen.high = max(
                    seen.high,
                    fabs(self.speed_at(k, i, first_root)),
                    fabs(self.speed_at(k, i, reach.high)),
                )
        if self.windows is not None and self.windows.opening() < INFINITY:
            seen.low = min(seen.low, self.windows.opening())
            seen.high = max(seen.high, WIDE_OPEN * self.windows.opening(), BOUND)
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
        if self.listed_at != self.blend.n_crossings:
            self._list_nodes()
        for k in self.eldest:
            component = &self.tables.components[k]
            if not self._is_any_twin_needed(k):
                continue
            self._propose_openings(k)
            for j in range(self.first_node[k], self.first_node[k + 1]):
                root = max(self.nodes.places[j], 1e-6)
                next_root, previous = root + self.nodes.spacings[j], -INFINITY
                for i in range(component.first_isotope, component.end_isotope):
                    speed = self.speed_at(k, i, root)
                    spacing = fabs(self.speed_at(k, i, next_root) - speed)
                    if fabs(speed) < limit and not is_crowded(
                        fabs(fabs(speed) - previous), spacing
                    ):
                        previous = fabs(speed)
                        self.proposals.add(max(previous, LEAST_SPEED), spacing)
                    if i == component.first_isotope and is_crowded(
                        fabs(self.speed_at(k, component.end_isotope - 1, root) - speed),
                        spacing,
                    ):
                        break  # and so are all isotopes between
        for k in range(self.first_component, self.end_component):
            component = &self.tables.components[k]
            if (
                self.windows is not None
                and self.windows.emits(k)
                and self.blend.is_needed[k]
                and self.rows.first_row[component.first_bin]
                < self.rows.first_row[component.end_bin]
            ):
                self.windows.propose(k, limit, self.proposals)
        if self.tables.grows and self.proposals.size:
            self._propose_ladder(limit)
        self.proposals.sort_and_thin(0)
        self.expect(&self.proposals.places[0], self.proposals.size)

    cdef void _list_nodes(self) noexcept nogil:
        cdef Py_ssize_t k
        self.listed_at, self.nodes.size = self.blend.n_crossings, 0
        for k in self.eldest:
            self.first_node[k] = self.nodes.size
            self.rows.merge_nodes(
                k, &self.blend.is_needed[0], self.end_component, self.nodes
            )
            self.first_node[k + 1] = self.nodes.size

    cdef bint _is_any_twin_needed(self, Py_ssize_t eldest) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(eldest, self.end_component):
            if self.tables.components[k].eldest_twin == eldest:
                if self.blend.is_needed[k]:
                    return True
        return False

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
        cdef Py_ssize_t i, n_isotopes = component.end_isotope - component.first_isotope
        cdef double speed, opening, previous = -1.0
        cdef Span roots = Span(
            component.opening_root, last_root(component) * (1 - 2 * self.thinnest)
        )
        for _ in range(min(n_isotopes, self.n_openings + self.shares_ratios)):
            opening = INFINITY
            for i in range(component.first_isotope, component.end_isotope):
                speed = self.opening(k, i, roots)
                if previous < speed < opening and (self.rate[i] or self.shares_ratios):
                    opening = speed
            if opening < INFINITY:
                self.propose_opening(opening)
            previous = opening
        self.propose_corners(k, roots)

    def speed_range(self):
        """Of v_min, over the recoils that count."""
        cdef Span seen = self.speeds_seen()
        return seen.low, seen.high

    def signals(self, const double[::1] speeds):
        """The signal per unit g̃ up to each speed as [step, row], and in all bins.

        Variations are at 0.
        """
        planes = np.empty(
            (speeds.shape[0], self.blend.n_planes, self.n_sources)
        )
        cdef double[:, :, ::1] signals = planes
        cdef Py_ssize_t j, first = self.first_source
        for j in range(speeds.shape[0]):
            self.fill(speeds[j], &signals[j, 0, 0])
        rows = slice(*np.asarray(self.rows.first_row)[list(self.group[:2])])
        sources = np.asarray(self.rows.source)[rows] - first
        is_slot = np.asarray(self.rows.is_slot)[first:first + self.n_sources]
        return planes[:, 0].take(sources, axis=1), planes[:, 0] @ is_slot
