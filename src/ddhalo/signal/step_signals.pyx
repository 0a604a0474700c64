"""The signal of a halo that is flat up to one speed, from the tables or the memo."""

from libc.math cimport INFINITY, pow
from libc.string cimport memcpy, memset

from ddhalo.physics.scattering cimport rate_factor
from ddhalo.signal.blend cimport Blend
from ddhalo.signal.memo cimport KEY_SIZE, Key, Memo
from ddhalo.signal.records cimport Component, RateTerm
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.sums cimport Spans
from ddhalo.signal.windows cimport Windows
from ddhalo.solver.interrupts cimport spend
from ddhalo.solver.vectors cimport add_rows, add_scaled

import numpy as np

from ddhalo.signal import memo

# A column is kept if making it takes so many multiplications, and this many for each of
# its values.
cdef Py_ssize_t WORTH_KEEPING = 600, WORTH_PER_VALUE = 4
cdef Py_ssize_t LONGEST_KEPT = memo.LONGEST


cdef inline void _exchange(
    double* own, double* kept, Py_ssize_t size, bint is_new
) noexcept nogil:
    """New values go into the memo, and old ones come out of it."""
    memcpy(kept if is_new else own, own if is_new else kept, size * sizeof(double))


cdef class StepSignals:
    """In the sources of a group. A kernel gives `take`, `update` and `add`."""

    def __init__(self, Rows rows not None, group, point):
        cdef Py_ssize_t k, n_isotopes, first_bin, end_bin
        first_bin, end_bin, self.first_component, self.end_component = group
        self.tables, self.rows, self.group = rows.tables, rows, tuple(group)
        if not (
            0 <= first_bin <= end_bin <= self.tables.bins.shape[0]
            and 0 <= self.first_component <= self.end_component
            and self.end_component <= self.tables.components.shape[0]
        ):
            raise ValueError("the group lies outside the tables")
        rows.prepare_steps()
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
            self.work += self._work_of(k)
            n_amounts = max(n_amounts, component.n_amounts)
        self.eldest = self.eldest[:n_eldest]
        if self.tables.windows is not None:
            self.windows = Windows(
                self.tables.windows, self.first_component, self.end_component
            )
        # A component may have no isotope that the interaction knows.
        cdef Py_ssize_t longest = self.tables.isotopes.shape[0] + self.end_component
        longest = max(longest, self.n_sources, n_amounts)
        cdef double[:, ::1] block = np.zeros((11, longest + 1))
        self.rates, self.factors, self.places = block[:4], block[4], block[5]
        self.lows, self.scratch, self.layer = block[6], block[7], block[8]
        self.openings, self.amounts, self.rate = block[9], block[10], &block[3, 0]
        self._plan_memo()
        self.take_all(point)
        self.set_particle(point)

    cdef Run _sources_of(self, Py_ssize_t k) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t first = self.rows.first_source[component.first_bin]
        return Run(
            first - self.first_source, self.rows.first_source[component.end_bin] - first
        )

    cdef Py_ssize_t _work_of(self, Py_ssize_t k) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        return 20 * component.n_amounts + (20 + self._sources_of(k).size) * (
            component.end_isotope - component.first_isotope
        )

    cdef int _plan_memo(self) except -1:
        """Channels without events have the same columns for all data."""
        cdef Py_ssize_t k, plane, n_lasting = 0, work = 0, end = self.end_component
        cdef Py_ssize_t[::1] order = np.empty(end - self.first_component, np.intp)
        cdef Run own
        for k in range(self.first_component, self.end_component):
            if self.tables.bins[self.tables.components[k].first_bin].has_events:
                end -= 1
                order[end - self.first_component] = k
            else:
                order[n_lasting], n_lasting = k, n_lasting + 1
                work += self._work_of(k)
        self.order, self.n_lasting = order, n_lasting
        if self.tables.of_thread is None:
            return 0
        for k in order if self.windows is not None else ():
            if self.windows.emits(k):
                self.n_electronic += KEY_SIZE + self._sources_of(k).size
        self.n_electronic *= self.n_electronic < LONGEST_KEPT
        if not self.blend.has_states:
            self.n_lasting = n_lasting = 0
        if not (n_lasting or self.n_electronic):
            return 0
        self.runs = np.empty((n_lasting * self.blend.n_planes, 2), np.intp)
        for plane in range(self.blend.n_planes):
            for k in order[:n_lasting]:
                own = self._sources_of(k)
                if not plane or self.blend.moves(own.first):
                    self._keep_run(plane * self.n_sources + own.first, own.size)
        if not hasattr(self.tables.of_thread, "memo"):
            self.tables.of_thread.memo = Memo()
        self.memo = self.tables.of_thread.memo
        self.keeps_steps = self.n_kept < LONGEST_KEPT and work > max(
            WORTH_KEEPING, WORTH_PER_VALUE * self.n_kept
        )
        return 0

    cdef void _keep_run(self, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
        """The runs come in order, once for each component of a channel."""
        cdef Py_ssize_t last = self.n_runs - 1
        if self.n_runs and first < self.runs[last, 1]:
            return
        if not self.n_runs or first > self.runs[last, 1]:
            self.runs[self.n_runs, 0], self.n_runs = first, self.n_runs + 1
        self.runs[self.n_runs - 1, 1], self.n_kept = first + size, self.n_kept + size

    cdef Key _key(self, double speed, double fn_fp, Py_ssize_t size) noexcept nogil:
        cdef double mass = self.particle.mass
        return Key(self.setting, mass, fn_fp, self.blend.state, size, speed)

    def take_all(self, point):
        """Note all that the next `set_particle` is not told."""
        if self.memo is not None:
            others = [x for x in point.items() if x[0] not in ("mass", "fn_fp")]
            self.setting = self.memo.number(
                (self.tables.token, type(self), self.group, *others)
            )
        if self.n_electronic:
            self.electronic_setting = self.memo.number(
                (self.rows.token, point["delta_keV"])
            )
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

    cdef void fill_three(self, double speed, double* three) noexcept nogil:
        """`fill` at f_n/f_p = −1, 0 and 1. It is quadratic, so they serve all."""
        cdef Py_ssize_t row, size = self.blend.n_planes * self.n_sources
        for row in range(3):
            self.rate = &self.rates[row, 0]
            self._fill(speed, row - 1.0, three + row * size)
        self.rate = &self.rates[3, 0]

    cdef void fill(self, double speed, double* planes) noexcept nogil:
        """The signal in each source per unit g̃, for each of the blend's planes."""
        self._fill(speed, self.particle.fn_fp, planes)

    cdef int fill_table(
        self, double spacing, Py_ssize_t first, double[:, ::1] table
    ) except -1 nogil:
        """`fill` at each multiple of a speed from the `first` on, and zeros below."""
        cdef Py_ssize_t i, k, spent = 0, width = table.shape[1]
        cdef Py_ssize_t size = (table.shape[0] - first) * width
        cdef double* out = &table[0, 0] + first * width
        cdef double* kept = NULL
        cdef bint is_new = True
        # A negative speed, which no step has, marks a table and says where it ends.
        cdef Key key = self._key(-spacing * table.shape[0], self.particle.fn_fp, size)
        if (
            self.memo is not None
            and not self.blend.is_folded
            and self.n_lasting == self.order.shape[0]
            and size + table.shape[0] * self.n_electronic < LONGEST_KEPT
        ):
            kept = self.memo.find(&key, &is_new)
        memset(&table[0, 0], 0, (first * width + size * is_new) * sizeof(double))
        for k in range(self.first_component, self.end_component if is_new else 0):
            for i in range(first, table.shape[0]):
                self._add_to_planes(k, i * spacing, &table[i, 0])
        if kept:
            _exchange(out, kept, size, is_new)
        spend(&spent, self.work * table.shape[0])
        return 0

    cdef void expect(self, const double* speeds, Py_ssize_t size) noexcept nogil:
        """A hint that these steps are about to be filled."""
        if self.keeps_steps and not self.shares_ratios:
            self.memo.fetch(
                self._key(0.0, self.particle.fn_fp, self.n_kept), speeds, size
            )

    cdef void _fill(self, double speed, double fn_fp, double* planes) noexcept nogil:
        cdef Py_ssize_t i, size
        cdef double* own
        cdef double* kept = NULL
        cdef bint is_new = True
        cdef Key key
        if self.keeps_steps and not self.blend.is_folded:
            key = self._key(speed, fn_fp, self.n_kept)
            kept = self.memo.find(&key, &is_new)
        memset(planes, 0, self.blend.n_planes * self.n_sources * sizeof(double))
        for i in range(self.n_lasting * is_new):
            self._add_to_planes(self.order[i], speed, planes)
        for i in range(self.n_runs if kept else 0):
            own, size = planes + self.runs[i, 0], self.runs[i, 1] - self.runs[i, 0]
            _exchange(own, kept, size, is_new)
            kept += size
        for i in range(self.n_lasting, self.order.shape[0]):  # may overwrite `kept`
            self._add_to_planes(self.order[i], speed, planes)

    cdef void _add_to_planes(
        self, Py_ssize_t k, double speed, double* planes
    ) noexcept nogil:
        cdef Py_ssize_t plane, eldest = self.tables.components[k].eldest_twin
        if not self.blend.is_needed[k] or speed < self.openings[eldest]:
            return
        cdef Run own = self._sources_of(k)
        if not self.blend.moves(own.first):
            self._add_component(k, speed, planes + own.first, own.size)
            return
        memset(&self.layer[0], 0, own.size * sizeof(double))
        self._add_component(k, speed, &self.layer[0], own.size)
        for plane in range(self.blend.n_planes):
            if self.blend.weights[plane, k]:
                add_scaled(
                    planes + plane * self.n_sources + own.first,
                    self.blend.weights[plane, k],
                    &self.layer[0],
                    own.size,
                )

    cdef void _add_component(
        self, Py_ssize_t k, double speed, double* out, Py_ssize_t size
    ) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i
        if component.first_isotope == component.end_isotope:
            if component.n_amounts:  # and else it has no lines
                self._add_electronic(k, speed, out, size)
        elif component.n_amounts:
            self._add_mixed(k, speed, out, size)
        else:
            self.add(k, speed, out)
            for i in range(size if self.tables.cancels else 0):
                out[i] = max(out[i], 0.0)

    cdef void _add_mixed(
        self, Py_ssize_t k, double speed, double* out, Py_ssize_t size
    ) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef const double* mixing = &self.rows.mixings[self.rows.first_mixing[k]]
        cdef Py_ssize_t i, n_open = component.n_amounts
        for i in range(component.n_amounts):
            self.amounts[i] = 0.0
        if component.first_isotope == component.end_isotope:
            self.windows.add(k, speed, 1.0, &self.amounts[0])
        else:
            self.add(k, speed, &self.amounts[0])
            for i in range(component.n_amounts):
                self.amounts[i] = max(self.amounts[i], 0.0)
        while n_open and not self.amounts[n_open - 1]:
            n_open -= 1
        add_rows(out, &self.amounts[0], n_open, mixing, size)

    cdef void _add_electronic(
        self, Py_ssize_t k, double speed, double* out, Py_ssize_t size
    ) noexcept nogil:
        """One entry of the memo serves all strengths, and all values of variations."""
        cdef Particle particle = self.particle
        cdef Key key = Key(
            self.electronic_setting, particle.mass, particle.fn_fp, k, size, speed
        )
        cdef bint is_new = True
        cdef double* own = &self.scratch[0]
        if self.n_electronic:
            own = self.memo.find(&key, &is_new)
        if is_new:
            memset(own, 0, size * sizeof(double))
            self._add_mixed(k, speed, own, size)
        add_scaled(out, self.windows.kinematics[k].strength, own, size)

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
