"""The columns of any kernel, from a table of its v_min at the edges of the cells."""

cimport cython
from libc.math cimport fabs

from ddhalo.physics.scattering cimport Span
from ddhalo.signal.columns cimport Columns
from ddhalo.signal.records cimport Component, edge_root, root_place

import numpy as np


def edge_speeds(v_min, edges_keV, nucleus_GeV, point):
    """±v_min, finite even at zero energy or for a deposit that no speed reaches.

    The sign changes where v_min bounces off zero between two edges. Otherwise a slow
    step would be seen by some nuclei alone, by the chance of where their edges lie.
    """
    speeds = np.fmin(v_min(np.maximum(edges_keV, 1e-12), nucleus_GeV, point), 1e9)
    before, here, after = speeds[:-2], speeds[1:-1], speeds[2:]
    near, far = np.minimum(before, after), np.maximum(before, after)
    bounces = (here < before) & (here <= after) & (
        abs(far - near - 2 * here) < far / 20
    )
    for i in np.flatnonzero(bounces):
        speeds[i + 1 + (abs(after[i]) < abs(before[i])):] *= -1
    return speeds


cdef double _place_of(
    double speed, const double* speeds, Py_ssize_t slow, Py_ssize_t fast
) noexcept nogil:
    """Where a run of edges, whose speeds rise from `slow` to `fast`, reaches one."""
    cdef Py_ssize_t middle
    if speed <= speeds[slow] + 1e-9 * fabs(speeds[slow]):  # any less would be rounding
        return slow
    if speed >= speeds[fast]:
        return fast
    while not -1 <= fast - slow <= 1:
        middle = (slow + fast) // 2
        slow, fast = (middle, fast) if speeds[middle] < speed else (slow, middle)
    return slow + (fast - slow) * (speed - speeds[slow]) / (speeds[fast] - speeds[slow])


@cython.final
cdef class TabulatedColumns(Columns):
    cdef object v_min, point, edges
    cdef double[:, ::1] speeds  # as [isotope, edge]
    # For each: the ends of the runs in which its speed rises or falls, and then −1.
    cdef Py_ssize_t[:, ::1] turns

    def __init__(self, rows, group, point, v_min):
        self.v_min, self.edges = v_min, {}
        Columns.__init__(self, rows, group, point)

    def take(self, point):
        self.point = dict(point)

    cdef int update(self) except -1 nogil:
        with gil:
            self._tabulate()
        return 0

    def _tabulate(self):
        cdef const Component* component
        cdef Py_ssize_t k, i, j, size, longest = 0
        self.point |= {"mass": self.particle.mass, "fn_fp": self.particle.fn_fp}
        for k in self.eldest:
            component = &self.tables.components[k]
            size = component.end_cell - component.first_cell + 1
            longest = max(longest, size)
            if k not in self.edges:
                self.edges[k] = np.square(
                    [edge_root(component, j) for j in range(size)]
                )
        speeds = np.zeros((self.tables.isotopes.shape[0], longest))
        turns = np.full((self.tables.isotopes.shape[0], longest + 1), -1, np.intp)
        for k, edges in self.edges.items():
            component = &self.tables.components[k]
            for i in range(component.first_isotope, component.end_isotope):
                mass = self.tables.isotopes[i].mass
                own = edge_speeds(self.v_min, edges, mass, self.point)
                inner = np.flatnonzero(np.diff(np.diff(own) < 0)) + 1
                speeds[i, :own.size] = own
                turns[i, :inner.size + 2] = 0, *inner, own.size - 1
        self.speeds, self.turns = speeds, turns

    cdef void add(self, Py_ssize_t k, double speed, double* out) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t i, run, slow, fast
        cdef const double* own
        cdef double start, end
        for i in range(component.first_isotope, component.end_isotope):
            own, run = &self.speeds[i, 0], 0
            while self.turns[i, run + 1] >= 0:
                slow, fast, run = self.turns[i, run], self.turns[i, run + 1], run + 1
                if own[fast] < own[slow]:
                    slow, fast = fast, slow
                start = _place_of(-speed, own, slow, fast)
                end = _place_of(speed, own, slow, fast)
                self.lows[i], self.places[i] = min(start, end), max(start, end)
                self.add_spans(k, self.rate, out)
                self.lows[i] = self.places[i] = 0.0

    cdef double speed_at(self, Py_ssize_t k, Py_ssize_t i, double root) noexcept nogil:
        cdef const Component* component = &self.tables.components[k]
        cdef Py_ssize_t n_cells = component.end_cell - component.first_cell
        cdef double place = min(root_place(component, root), n_cells)
        cdef Py_ssize_t cell = min(<Py_ssize_t> place, n_cells - 1)
        cdef const double* own = &self.speeds[i, cell]
        return own[0] + (place - cell) * (own[1] - own[0])

    cdef double slowest(
        self, Py_ssize_t k, Py_ssize_t i, Span roots
    ) noexcept nogil:
        cdef Py_ssize_t edge, run = 0
        cdef double first = self.speed_at(k, i, roots.low)
        cdef double last = self.speed_at(k, i, roots.high)
        cdef double low = min(first, last), high = max(first, last)
        while self.turns[i, run] >= 0:
            edge, run = self.turns[i, run], run + 1
            if roots.low < edge_root(&self.tables.components[k], edge) < roots.high:
                low, high = min(low, self.speeds[i, edge]), max(
                    high, self.speeds[i, edge]
                )
        return max(low, -high, 0.0)
