"""A data set as rows of the solver: one for each event or occupied bin."""

cimport cython

from ddhalo.detector.smearing cimport Run, cells_near, count_below, density
from ddhalo.signal.nodes cimport Nodes
from ddhalo.signal.records cimport Component, edge_root
from ddhalo.signal.sums cimport Sums
from ddhalo.signal.tables cimport ResponseTables
from ddhalo.solver.interrupts cimport spend

import numpy as np

from ddhalo.signal.sums import MAX_ENTRIES

# An event asks for steps 1σ apart, from so many σ below it to so many above.
# A step's gain peaks a little above the event, and further above over less background.
cdef Py_ssize_t SIGMAS_BELOW = 3, SIGMAS_ABOVE = 4


@cython.final
cdef class Rows:
    """Each bin's counts and headroom, and events with their bins, energies and weights.

    The events come sorted by bin. Those with a width are the probes of binning.py.
    With `keep_empty`, empty bins get rows too.
    """

    def __init__(
        self,
        ResponseTables tables not None,
        const double[::1] counts,
        const double[::1] headroom,
        const Py_ssize_t[::1] event_bin,
        const double[::1] energy,
        const double[::1] weight,
        const double[::1] width,
        bint keep_empty=False,
        packing=None,
    ):
        cdef Py_ssize_t n_bins = tables.bins.shape[0], n_events = energy.shape[0]
        self.headroom, self.packing, self.first_mixing = headroom, packing, None
        if not counts.shape[0] == headroom.shape[0] == n_bins or not (
            event_bin.shape[0] == weight.shape[0] == width.shape[0] == n_events
        ):
            raise ValueError("the shapes of the data and the tables disagree")
        cdef Py_ssize_t[:, ::1] indices = np.empty((6, n_bins + n_events + 1), np.intp)
        cdef double[:, ::1] values = np.zeros((3, n_bins + n_events))
        self.tables, self.count, self.energy = tables, values[0], values[1]
        self.width, self.token = values[2], object()
        self.bin, self.source, self.source_bin = indices[0], indices[1], indices[2]
        self.is_slot, self.first_row, self.first_source = (
            indices[3], indices[4], indices[5]
        )

        cdef Py_ssize_t b, slot, first = 0, end, event = 0, row = 0, n_sources = 0
        while first < n_bins:  # channel by channel
            end, base = tables.bins[first].channel_end, n_sources
            for b in range(first, end):
                slot = base + tables.bins[b].slot
                self.source_bin[slot], self.is_slot[slot] = (
                    b, not tables.bins[b].is_gaussian
                )
                self.first_source[b], n_sources = base, max(n_sources, slot + 1)
            for b in range(first, end):
                self.first_row[b] = row
                if not tables.bins[b].has_events:
                    if counts[b] > 0.0 or keep_empty or tables.bins[b].is_gaussian:
                        self.bin[row], self.count[row] = b, counts[b]
                        self.source[row] = base + tables.bins[b].slot
                        row += 1
                    continue
                while event < n_events and event_bin[event] == b:
                    self.bin[row], self.source[row] = b, n_sources
                    self.count[row], self.energy[row] = weight[event], energy[event]
                    self.source_bin[n_sources], self.is_slot[n_sources] = b, False
                    self.width[n_sources] = width[event]
                    self.has_probes |= width[event] > 0.0
                    row, event, n_sources = row + 1, event + 1, n_sources + 1
            first = end
        if event < n_events:
            raise ValueError("the events are not sorted into the unbinned bins")
        self.size = self.first_row[n_bins] = row
        self.first_source[n_bins] = n_sources

    def arrays(self):
        """Each row's bin and count."""
        return np.array(self.bin[:self.size]), np.array(self.count[:self.size])

    def node_arrays(self, Py_ssize_t k):
        """Where a step may pay in component k and its twins: roots and spacings."""
        self.prepare_steps()
        cdef Nodes own = Nodes(self.nodes.size)
        self.merge_nodes(k, NULL, self.tables.components.shape[0], own)
        return np.array(own.places)[:own.size], np.array(own.spacings)[:own.size]

    cdef void merge_nodes(
        self, Py_ssize_t eldest, const Py_ssize_t* is_needed, Py_ssize_t end, Nodes out
    ) noexcept nogil:
        """Add those of the twins below `end` that are needed, or with NULL of all."""
        cdef Py_ssize_t k, j, first = out.size
        for k in range(eldest, end):
            if self.tables.components[k].eldest_twin == eldest and (
                not is_needed or is_needed[k]
            ):
                for j in range(self.first_node[k], self.first_node[k + 1]):
                    out.add(self.nodes.places[j], self.nodes.spacings[j])
        out.sort_and_thin(first)

    cdef int prepare_steps(self) except -1:
        """Sum the events' responses, and list the nodes. May raise MemoryError."""
        if self.nodes is not None:
            return 0
        cdef ResponseTables tables = self.tables
        cdef Py_ssize_t k, capacity = tables.node_root.shape[0]
        self.event_sums = self._sum_events()
        self._take_mixings()
        capacity += (SIGMAS_BELOW + SIGMAS_ABOVE + 1) * (
            self.event_sums.first_strip[tables.components.shape[0]]
        )
        self.first_node = np.zeros(tables.components.shape[0] + 1, np.intp)
        self.nodes = Nodes(capacity)
        for k in range(tables.components.shape[0]):
            self._add_nodes(k)
            self.nodes.sort_and_thin(self.first_node[k])
            self.first_node[k + 1] = self.nodes.size
        return 0

    def _events(self, Py_ssize_t first_bin):
        """The energies of those in the channel that begins there."""
        cdef Py_ssize_t end = self.first_row[self.tables.bins[first_bin].channel_end]
        return np.array(self.energy)[self.first_row[first_bin]:end]

    cdef int _take_mixings(self) except -1:
        cdef Py_ssize_t k, n_sources
        cdef const Component* component
        for k in range(self.tables.components.shape[0]):
            component = &self.tables.components[k]
            if not component.n_amounts:
                continue
            if self.first_mixing is None:
                self.first_mixing, self.mixings = self.packing.mixings(
                    self.tables, self._events
                )
            n_sources = self.first_source[component.end_bin]
            n_sources -= self.first_source[component.first_bin]
            n_chances = self.first_mixing[k + 1] - self.first_mixing[k]
            if n_chances != component.n_amounts * n_sources:
                raise ValueError("a mixing does not match the sources")
        return 0

    cdef void _add_nodes(self, Py_ssize_t k) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t j, row, strip
        if component.first_strip == component.end_strip:  # its signal is electronic
            return
        for row in range(
            self.first_row[component.first_bin], self.first_row[component.end_bin]
        ):
            if self.tables.bins[component.first_bin].has_events:
                if not self.width[self.source[row]]:
                    self._add_event_nodes(k, self.energy[row])
                continue
            strip = component.first_strip
            if not component.n_amounts:
                strip += self.tables.bins[self.bin[row]].slot
            for j in range(
                self.tables.first_node[strip], self.tables.first_node[strip + 1]
            ):
                self.nodes.add(self.tables.node_root[j], self.tables.node_spacing[j])
            if component.n_amounts:  # those serve all its bins
                return

    cdef Sums _sum_events(self):
        cdef ResponseTables tables = self.tables
        cdef Py_ssize_t n_components = tables.components.shape[0]
        cdef Py_ssize_t k, j, strip, cell, size = 0, entries = 0, spent = 0
        cdef Py_ssize_t[::1] first_strip = np.zeros(n_components + 1, np.intp)
        cdef const Component* component
        cdef double detected, efficiency
        cdef Run near
        for k in range(n_components):
            component = &tables.components[k]
            first_strip[k + 1] = first_strip[k]
            if tables.bins[component.first_bin].has_events and (
                component.first_strip < component.end_strip
            ):
                first_strip[k + 1] += self.first_row[component.end_bin]
                first_strip[k + 1] -= self.first_row[component.first_bin]

        cdef Py_ssize_t[:, ::1] runs = np.empty((2, first_strip[n_components]), np.intp)
        cdef Py_ssize_t[::1] start = runs[0], length = runs[1]
        for k in range(n_components):
            component = &tables.components[k]
            for j in range(first_strip[k + 1] - first_strip[k]):
                near = cells_near(
                    &tables.energy[component.first_cell],
                    &tables.sigma[component.first_cell],
                    component.end_cell - component.first_cell,
                    self.energy[self.first_row[component.first_bin] + j],
                )
                strip = first_strip[k] + j
                start[strip], length[strip] = near.first, near.end - near.first
                size += length[strip]
                entries += length[strip] * (
                    component.end_isotope - component.first_isotope
                )
        if entries > MAX_ENTRIES:
            raise MemoryError

        cdef double[::1] chance = np.empty(size)
        size = 0
        for k in range(n_components):
            component = &tables.components[k]
            for strip in range(first_strip[k], first_strip[k + 1]):
                spend(&spent, 30 * length[strip])
                detected = self.energy[
                    self.first_row[component.first_bin] + strip - first_strip[k]
                ]
                efficiency = _detected_efficiency(tables, component, detected)
                for j in range(length[strip]):
                    cell = component.first_cell + start[strip] + j
                    chance[size + j] = efficiency * density(
                        detected, tables.energy[cell], tables.sigma[cell]
                    )
                size += length[strip]
        return Sums(
            tables.components, tables.weights, first_strip, start, length, chance
        )

    cdef void _add_event_nodes(self, Py_ssize_t k, double detected) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t j, first = component.first_cell
        cdef Py_ssize_t n_cells = component.end_cell - first
        cdef Run near = cells_near(
            &self.tables.energy[first], &self.tables.sigma[first], n_cells, detected
        )
        if near.first == near.end:
            return
        cdef double sigma = self.tables.sigma[first + (near.first + near.end) // 2]
        cdef double root, above = self._recoil_root(k, detected - SIGMAS_BELOW * sigma)
        for j in range(-SIGMAS_BELOW, SIGMAS_ABOVE + 1):
            root, above = above, self._recoil_root(k, detected + (j + 1) * sigma)
            self.nodes.add(root, above - root)

    cdef double _recoil_root(self, Py_ssize_t k, double quenched) noexcept nogil:
        """√E of the recoil with this quenched energy, to the nearest cell."""
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t n_cells = component.end_cell - component.first_cell
        cdef Py_ssize_t cell = count_below(
            &self.tables.energy[component.first_cell], n_cells, quenched
        )
        return edge_root(component, max(cell, 2))


cdef double _detected_efficiency(
    ResponseTables tables, const Component* component, double energy
) noexcept nogil:
    """Linear between its knots and zero outside, or 1 if there are none."""
    cdef Py_ssize_t first = component.first_knot, end = component.end_knot
    if first == end:
        return 1.0
    if not tables.knot_energy[first] <= energy <= tables.knot_energy[end - 1]:
        return 0.0
    cdef Py_ssize_t above = first + max(
        count_below(&tables.knot_energy[first], end - first, energy), 1
    )
    cdef double low = tables.knot_energy[above - 1], high = tables.knot_energy[above]
    return tables.knot_value[above - 1] + (energy - low) / (high - low) * (
        tables.knot_value[above] - tables.knot_value[above - 1]
    )
