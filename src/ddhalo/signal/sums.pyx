"""Responses accumulated over recoil energy.

A strip is the chance that a recoil in each of a run of cells lands in one bin, or at
one event. Its sum C(E) = Σ_{cells below E} weight × chance does not depend on the mass
or the coupling. With C stored for each isotope, the signal of a step is a look-up.

The strips at one energy lie side by side, so that a look-up serves all of them at once.
"""

cimport cython

from ddhalo.signal.records cimport Component
from ddhalo.solver.interrupts cimport spend
from ddhalo.solver.vectors cimport (
    LANES,
    NarrowTable,
    add_between,
    add_narrow,
    add_narrow_spans,
    add_scaled,
)

import numpy as np

#: The limit on the size of one set of sums, which is 800 MB.
MAX_ENTRIES = 100_000_000


cdef enum:
    # Cells that share one run of growing strips. More cells store more strips that
    # stand still, and fewer repeat more edges.
    BLOCK_BITS = 4  # as in vectors.h
    BLOCK = 1 << BLOCK_BITS


@cython.final
cdef class Sums:
    """The sums of each component's strips, which come roughly in order of energy.

    Strip j covers `length[j]` cells from `start[j]` on, and `chance` holds all strips
    one after the other. `weights` are those of the tables. Raises MemoryError at the
    limit. Sums that are `lasting` take longer to make, and are quicker to read.
    """

    def __init__(
        self,
        const Component[::1] components,
        const double[::1] weights,
        const Py_ssize_t[::1] first_strip,
        const Py_ssize_t[::1] start,
        const Py_ssize_t[::1] length,
        const double[::1] chance,
        bint lasting=False,
    ):
        cdef Py_ssize_t k, j, size = 0, n_components = components.shape[0]
        cdef const Component* component
        cdef Py_ssize_t[:, ::1] firsts = np.zeros((2, n_components + 1), np.intp)
        self.components, self.first_strip = components, first_strip
        self.first_block, self.first_total = firsts[0], firsts[1]
        self.most_narrow = LANES if lasting else 0
        if first_strip.shape[0] != n_components + 1 or not (
            first_strip[n_components] == start.shape[0] == length.shape[0]
        ):
            raise ValueError("the strips do not match the components")
        for k in range(n_components):
            component = &components[k]
            n_cells = component.end_cell - component.first_cell
            n_strips = first_strip[k + 1] - first_strip[k]
            for j in range(first_strip[k], first_strip[k + 1]):
                if min(start[j], length[j]) < 0 or start[j] + length[j] > n_cells:
                    raise ValueError("a strip lies outside its component's cells")
                size += length[j]
            n_blocks = (n_cells + BLOCK - 1) // BLOCK if n_strips else 0
            self.first_block[k + 1] = self.first_block[k] + n_blocks
            self.first_total[k + 1] = self.first_total[k] + n_strips * (
                component.end_isotope - component.first_isotope
            )
        if size != chance.shape[0]:
            raise ValueError("the chances do not match the strips")

        firsts = np.zeros((3, self.first_block[n_components] + 1), np.intp)
        self.first_growing, self.end_growing, self.offset = (
            firsts[0], firsts[1], firsts[2]
        )
        size = 0
        for k in range(n_components):
            size = self._find_growing(k, start, length)
        if size > MAX_ENTRIES:
            raise MemoryError
        # Look-ups read whole lanes, and a run of no strips still needs an address.
        self.values = (np.zeros if lasting else np.empty)(size + LANES)
        self.totals = np.zeros(self.first_total[n_components] + 1)
        _accumulate(self, weights, start, length, chance)

    cdef Py_ssize_t _find_growing(
        self, Py_ssize_t k, const Py_ssize_t[::1] start, const Py_ssize_t[::1] length
    ) noexcept nogil:
        """Lay out the blocks of component k. Return the size of `values` so far."""
        cdef Py_ssize_t j, block, first = 0, end = 0
        cdef Py_ssize_t base = self.first_block[k], strip = self.first_strip[k]
        cdef Py_ssize_t n_strips = self.first_strip[k + 1] - strip
        cdef Py_ssize_t n_isotopes = (
            self.components[k].end_isotope - self.components[k].first_isotope
        )
        for j in range(n_strips):
            if length[strip + j]:
                self.end_growing[base + start[strip + j] // BLOCK] = j + 1
        for block in range(base, self.first_block[k + 1]):
            while first < n_strips and (
                start[strip + first] + length[strip + first] <= (block - base) * BLOCK
                or not length[strip + first]
            ):
                first += 1
            end = max(end, first, self.end_growing[block])
            if n_strips <= self.most_narrow:
                first, end = 0, n_strips
            self.first_growing[block], self.end_growing[block] = first, end
            self.offset[block + 1] = (
                self.offset[block] + n_isotopes * (BLOCK + 1) * (end - first)
            )
        return self.offset[self.first_block[k + 1]]

    cdef NarrowTable _narrow(self, Py_ssize_t k) noexcept nogil:
        cdef const Component* component = &self.components[k]
        return NarrowTable(
            &self.values[self.offset[self.first_block[k]]],
            self.first_strip[k + 1] - self.first_strip[k],
            component.end_isotope - component.first_isotope,
            component.end_cell - component.first_cell,
        )

    cdef void add(
        self, Py_ssize_t k, const double* places, const double* factors, double* out
    ) noexcept nogil:
        """Add Σ_isotopes factor × C(place) to `out`, for each strip of component k.

        The arrays begin with its first isotope, and places are in cells from 0 on.
        """
        cdef NarrowTable table = self._narrow(k)
        cdef Py_ssize_t i
        if 0 < table.width <= self.most_narrow:
            add_narrow(out, &table, places, factors)
            return
        for i in range(table.n_isotopes if table.width else 0):
            self._add_one(k, i, places[i], factors[i], out)

    cdef void add_spans(
        self, Py_ssize_t k, Spans spans, double* scratch, double* out
    ) noexcept nogil:
        """The same for C(high) − C(low), isotope by isotope so that a zero is exact.

        The factor comes last. So a thin span rounds alike at all f_n/f_p, and mixing
        them near a coupling's zero does not magnify its rounding.
        """
        cdef NarrowTable table = self._narrow(k)
        cdef Py_ssize_t i, j
        if 0 < table.width <= self.most_narrow:
            add_narrow_spans(
                out, &table, spans.lows, spans.highs, spans.factors, spans.least
            )
            return
        for i in range(table.n_isotopes if table.width else 0):
            if spans.lows[i] < spans.highs[i]:
                for j in range(table.width):
                    scratch[j] = 0.0
                self._add_one(k, i, spans.lows[i], -1.0, scratch)
                self._add_one(k, i, spans.highs[i], 1.0, scratch)
                for j in range(table.width):
                    out[j] += max(spans.factors[i] * scratch[j], spans.least)

    cdef inline void _add_one(
        self, Py_ssize_t k, Py_ssize_t own, double place, double factor, double* out
    ) noexcept nogil:
        cdef Py_ssize_t n_strips = self.first_strip[k + 1] - self.first_strip[k]
        cdef Py_ssize_t cell, block, width, at, first = n_strips
        if not place > 0.0:
            return
        if place < self.components[k].end_cell - self.components[k].first_cell:
            cell = <Py_ssize_t> place
            block = self.first_block[k] + (cell >> BLOCK_BITS)
            first = self.first_growing[block]
            width = self.end_growing[block] - first
            at = self.offset[block] + (own * (BLOCK + 1) + (cell & (BLOCK - 1))) * width
            add_between(
                out + first,
                factor,
                &self.values[at],
                &self.values[at + width],
                place - cell,
                width,
            )
        if first:
            at = self.first_total[k] + own * n_strips
            add_scaled(out, factor, &self.totals[at], first)


cdef int _accumulate(
    Sums sums,
    const double[::1] weights,
    const Py_ssize_t[::1] start,
    const Py_ssize_t[::1] length,
    const double[::1] chance,
) except -1:
    """Fill `values` block by block, with `totals` as the running sums."""
    cdef Py_ssize_t k, j, i, block, strip, cell, first_cell, first, width, at, total
    cdef Py_ssize_t n_strips, n_isotopes, n_cells, spent = 0
    cdef double weight
    cdef Py_ssize_t[::1] first_chance = np.zeros(start.shape[0] + 1, np.intp)
    cdef double[:, ::1] chances = np.empty((BLOCK, start.shape[0] + 1))
    for strip in range(start.shape[0]):
        first_chance[strip + 1] = first_chance[strip] + length[strip]

    for k in range(sums.components.shape[0]):
        n_strips = sums.first_strip[k + 1] - sums.first_strip[k]
        n_cells = sums.components[k].end_cell - sums.components[k].first_cell
        n_isotopes = sums.components[k].end_isotope - sums.components[k].first_isotope
        for block in range(sums.first_block[k], sums.first_block[k + 1]):
            first = sums.first_growing[block]
            width = sums.end_growing[block] - first
            if not width:
                continue
            spend(&spent, 4 * BLOCK * width * n_isotopes)
            first_cell = (block - sums.first_block[k]) * BLOCK
            for j in range(width):
                strip = sums.first_strip[k] + first + j
                for cell in range(BLOCK):
                    at = first_cell + cell - start[strip]
                    chances[cell, j] = 0.0
                    if 0 <= at < length[strip]:
                        chances[cell, j] = chance[first_chance[strip] + at]
            for i in range(n_isotopes):
                total = sums.first_total[k] + i * n_strips + first
                at = sums.offset[block] + i * (BLOCK + 1) * width
                for j in range(width):
                    sums.values[at + j] = sums.totals[total + j]
                for cell in range(min(<Py_ssize_t> BLOCK, n_cells - first_cell)):
                    weight = weights[
                        sums.components[k].first_weight
                        + (first_cell + cell) * n_isotopes
                        + i
                    ]
                    for j in range(width):
                        sums.values[at + width + j] = (
                            sums.values[at + j] + weight * chances[cell, j]
                        )
                    at += width
                for j in range(width):
                    sums.totals[total + j] = sums.values[at + j]
    return 0
