"""The solver's columns: the signal of a halo that is flat up to one speed."""

from libc.math cimport INFINITY, fabs, pow

from ddhalo.physics.scattering cimport Span, rate_factor
from ddhalo.signal.blend cimport Blend
from ddhalo.signal.memo cimport Key, Memo
from ddhalo.signal.nodes cimport Nodes, is_crowded
from ddhalo.signal.records cimport Component, RateTerm, last_root
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.sums cimport Spans
from ddhalo.signal.tables cimport ResponseTables
from ddhalo.signal.windows cimport Windows
from ddhalo.solver.vectors cimport add_scaled

import threading

import numpy as np

from ddhalo.physics import interaction

cdef double FASTEST = interaction.FASTEST
cdef double LEAST_SPEED = 1e-3  # km/s; a step must end somewhere above zero
# A rate that grows with speed gets a ladder of steps beside those that the data ask
# for, from this speed in km/s on. Wider rungs could hide a maximum between them.
cdef double LOWEST_RUNG = 20.0, RUNG = 1.25
cdef Py_ssize_t MOST_RUNGS = 40
# A span of recoils is a difference of two sums, and the pieces of v⊥² cancel to the
# cube of its relative width in √E. Below these widths, without and with such pieces,
# rounding would show, and the solver would fit the data with it.
cdef double THINNEST = 1e-7, THINNEST_GROWING = 3e-4
# An electronic signal grows at all speeds. Its range ends at this multiple of
# its threshold, but not below this speed in km/s, which holds all bound particles.
cdef double WIDE_OPEN = 2.0, BOUND = 1000.0
cdef Py_ssize_t LONGEST_KEPT = 64  # bins of a column; longer ones would crowd the memo


cdef Memo _memo_of(ResponseTables tables):
    cdef Py_ssize_t k, size, longest = 0
    if (memo := tables.kept.get(name := ("memo", threading.get_ident()))) is None:
        for k in range(tables.components.shape[0]):
            size = tables.components[k].end_bin - tables.components[k].first_bin
            longest = max(longest, size * (size <= LONGEST_KEPT))
        memo = tables.kept[name] = Memo(longest)
    return memo


cdef class Columns:
    """The signal of steps in the sources of a group. Each kernel has a subclass."""

    def __init__(self, Rows rows not None, group, point):
        cdef Py_ssize_t k, n_isotopes, first_bin, end_bin, capacity = 0
        first_bin, end_bin, self.first_component, self.end_component = group
        self.tables, self.rows, self.group = rows.tables, rows, tuple(group)
        if not (
            0 <= first_bin <= end_bin <= self.tables.bins.shape[0]
            and 0 <= self.first_component <= self.end_component
            and self.end_component <= self.tables.components.shape[0]
        ):
            raise ValueError("the group lies outside the tables")
        rows.prepare_steps()
        self.thinnest = THINNEST_GROWING if self.tables.grows else THINNEST
        self.blend = Blend(rows, group)
        self.first_source = rows.first_source[first_bin]
        self.n_sources = rows.first_source[end_bin] - self.first_source

        cdef const Component* component
        cdef Py_ssize_t n_eldest = 0, n_amounts = 0
        self.eldest = np.empty(self.end_component, np.intp)
        for k in range(self.first_component, self.end_component):
            component = &self.tables.components[k]
            if component.first_bin < first_bin or component.end_bin > end_bin:
                raise ValueError("a component lies outside the group's bins")
            if component.eldest_twin < self.first_component:
                raise ValueError("the group parts two twins")
            self.eldest[n_eldest] = k
            n_isotopes = component.end_isotope - component.first_isotope
            n_eldest += component.eldest_twin == k and n_isotopes > 0
            capacity += n_isotopes * (rows.first_node[k + 1] - rows.first_node[k] + 2)
            self.work += n_isotopes * (
                20
                + rows.first_source[component.end_bin]
                - rows.first_source[component.first_bin]
            )
            n_amounts = max(n_amounts, component.n_amounts)
            self.work += 20 * component.n_amounts
        self.eldest = self.eldest[:n_eldest]
        if self.tables.windows is not None:
            self.windows = Windows(
                self.tables.windows, self.first_component, self.end_component
            )
            capacity += self.windows.most_proposals()
            self.memo = _memo_of(self.tables)
        self.proposals = Nodes(capacity + MOST_RUNGS * self.tables.grows)
        # A component may have no isotope that the interaction knows.
        cdef Py_ssize_t longest = self.tables.isotopes.shape[0] + self.end_component
        longest = max(longest, self.n_sources, n_amounts)
        cdef double[:, ::1] block = np.zeros((11, longest + 1))
        self.rates, self.factors, self.places = block[:4], block[4], block[5]
        self.lows, self.scratch, self.layer = block[6], block[7], block[8]
        self.openings, self.amounts, self.rate = block[9], block[10], &block[3, 0]
        self.n_openings = self.tables.isotopes.shape[0]
        self.take_all(point)
        self.set_particle(point)

    def take_all(self, point):
        """Note all that the next `set_particle` is not told."""
        if self.windows is not None:
            self.windows.take(point)
        self.take(point)

    def take(self, point):
        """Note the kernel's own parameters, for the next `set_particle`."""

    cdef int set_particle(self, Particle particle) except -1 nogil:
        cdef Py_ssize_t row
        self.particle = particle
        for row in range(3 if self.shares_ratios else 0):
            self.set_rates(row, row - 1.0)
        self.set_rates(3, particle.fn_fp)
        if self.windows is not None:
            self.windows.set_particle(particle.mass, particle.fn_fp)
        return self.update()

    cdef void set_rates(self, Py_ssize_t row, double fn_fp) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef const RateTerm* isotope
        cdef double mass = self.particle.mass
        for k in self.eldest:
            for i in range(
                self.tables.components[k].first_isotope,
                self.tables.components[k].end_isotope,
            ):
                isotope = &self.tables.isotopes[i]
                self.rates[row, i] = rate_factor(
                    mass, fn_fp, isotope.protons, isotope.neutrons
                )
                if isotope.mass_power:
                    self.rates[row, i] *= pow(mass, isotope.mass_power)

    cdef int update(self) except -1 nogil:
        """Bring the kinematics into line with the particle."""
        with gil:
            raise NotImplementedError

    cdef void add(self, Py_ssize_t k, double speed, double* out) noexcept nogil:
        """Add Σ_isotopes rate × [C(E_high) − C(E_low)] to its channel's sources.

        Between those energies v_min ≤ speed, and C is the accumulated response.
        """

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

    cdef double speed_scale(self) noexcept nogil:
        """A typical v_min/√E, by which the steps of a fit move with the mass."""
        cdef double speed = INFINITY if self.windows is None else self.windows.opening()
        return speed if 0.0 < speed < INFINITY else 1.0

    cdef void fill_three(self, double speed, double* three) noexcept nogil:
        """`fill` at f_n/f_p = −1, 0 and 1. It is quadratic, so they serve all."""
        cdef Py_ssize_t row, size = self.blend.n_planes * self.n_sources
        for row in range(3):
            self.rate = &self.rates[row, 0]
            self.fill(speed, three + row * size)
        self.rate = &self.rates[3, 0]

    cdef void fill(self, double speed, double* planes) noexcept nogil:
        """The signal in each source per unit g̃, for each of the blend's planes."""
        cdef Py_ssize_t k, i, plane, first, size
        cdef const Component* component
        for i in range(self.blend.n_planes * self.n_sources):
            planes[i] = 0.0
        for k in range(self.first_component, self.end_component):
            component = &self.tables.components[k]
            if not self.blend.is_needed[k] or speed < self.openings[
                component.eldest_twin
            ]:
                continue
            first = self.rows.first_source[component.first_bin] - self.first_source
            if not 0 <= first - self.blend.first_moved < self.blend.n_moved:
                self._add_component(k, speed, planes + first)
            else:
                size = self.rows.first_source[component.end_bin]
                size -= self.first_source + first
                for i in range(size):
                    self.layer[i] = 0.0
                self._add_component(k, speed, &self.layer[0])
                for plane in range(self.blend.n_planes):
                    if self.blend.weights[plane, k]:
                        add_scaled(
                            planes + plane * self.n_sources + first,
                            self.blend.weights[plane, k],
                            &self.layer[0],
                            size,
                        )

    cdef void _add_component(
        self, Py_ssize_t k, double speed, double* out
    ) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i, size = self.rows.first_source[component.end_bin]
        size -= self.rows.first_source[component.first_bin]
        if component.first_isotope == component.end_isotope and not component.n_amounts:
            return  # no line lies in its response
        if not component.n_amounts:
            self.add(k, speed, out)
            for i in range(size if self.tables.cancels else 0):
                out[i] = max(out[i], 0.0)
            return
        if (
            component.first_isotope < component.end_isotope
            or self.tables.bins[component.first_bin].has_events
            or component.end_bin - component.first_bin > LONGEST_KEPT
        ):
            self._add_mixed(k, speed, out, size)
            return
        cdef bint is_new
        cdef Key key = Key(
            k + 1.0,  # an unused entry holds zeros
            speed,
            self.particle.mass,
            self.particle.fn_fp,
            self.windows.splitting,
            self.windows.kinematics[k].strength,
        )
        cdef double* kept = self.memo.find(&key, &is_new)
        if is_new:
            for i in range(size):
                kept[i] = 0.0
            self._add_mixed(k, speed, kept, size)
        add_scaled(out, 1.0, kept, size)

    cdef void _add_mixed(
        self, Py_ssize_t k, double speed, double* out, Py_ssize_t size
    ) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef const double* mixing = &self.rows.mixings[self.rows.first_mixing[k]]
        cdef Py_ssize_t i
        for i in range(component.n_amounts):
            self.amounts[i] = 0.0
        if component.first_isotope == component.end_isotope:
            self.windows.add(k, speed, 1.0, &self.amounts[0])
        else:
            self.add(k, speed, &self.amounts[0])
        for i in range(component.n_amounts):
            if self.amounts[i] > 0.0:
                add_scaled(out, self.amounts[i], mixing + i * size, size)

    cdef void add_places(
        self, Py_ssize_t k, double* factors, double* out
    ) noexcept nogil:
        """Add Σ_isotopes factor × C(place), for the bins and then the events."""
        cdef const Component* component = &self.tables.components[k]
        cdef const double* places = &self.places[component.first_isotope]
        factors += component.first_isotope
        self.tables.sums.add(k, places, factors, out)
        if self.tables.bins[component.first_bin].has_events:
            out += component.end_strip - component.first_strip
            self.rows.event_sums.add(k, places, factors, out)

    cdef void add_spans(
        self, Py_ssize_t k, double* factors, double* out
    ) noexcept nogil:
        """The same for C(place) − C(low)."""
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i = component.first_isotope
        cdef double least = -INFINITY if self.tables.cancels else 0.0
        cdef Spans spans = Spans(&self.lows[i], &self.places[i], factors + i, least)
        self.tables.sums.add_spans(k, spans, &self.scratch[0], out)
        if self.tables.bins[component.first_bin].has_events:
            out += component.end_strip - component.first_strip
            self.rows.event_sums.add_spans(k, spans, &self.scratch[0], out)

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
        for k in self.eldest:
            component = &self.tables.components[k]
            if not self._is_any_twin_needed(k):
                continue
            self._propose_openings(k)
            for j in range(self.rows.first_node[k], self.rows.first_node[k + 1]):
                root = max(self.rows.nodes.places[j], 1e-6)
                next_root, previous = root + self.rows.nodes.spacings[j], -INFINITY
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
