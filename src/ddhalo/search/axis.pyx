"""The starting points along one axis: a grid, and more where the score is high."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs

from ddhalo.solver.peaks cimport Samples

import numpy as np


@cython.final
cdef class Axis:
    """A rising `grid`, whose intervals are cut into `parts` where they could matter.

    Above a `saturating` mass, speeds change ever less. `doubt` is as in peaks.pxd.
    """

    def __init__(
        self,
        const double[::1] grid,
        Py_ssize_t parts,
        double saturating=INFINITY,
        double doubt=0.0,
    ):
        if not grid.shape[0] or parts < 1:
            raise ValueError("a grid is empty")
        self.grid, self.parts, self.saturating = grid, parts, saturating
        self.doubt = doubt
        cdef double[:, ::1] block = np.empty((2, grid.shape[0] * parts))
        self.queue, self.fine = block[0], block[1, :(grid.shape[0] - 1) * parts + 1]
        cdef Py_ssize_t i, j
        for i in range(grid.shape[0]):
            self.fine[i * parts] = grid[i]
            for j in range(1, parts if i + 1 < grid.shape[0] else 0):
                self.fine[i * parts + j] = grid[i] + (grid[i + 1] - grid[i]) * j / parts
        self.restart()

    cdef Py_ssize_t index_below(self, double value) noexcept nogil:
        """Of the last point of `fine` that is not above the value."""
        cdef Py_ssize_t middle, low = 0, high = self.fine.shape[0]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if value < self.fine[middle] else (middle, high)
        return low

    cdef void restart(self) noexcept nogil:
        cdef Py_ssize_t i
        self.size, self.visited, self.is_filled_in = (
            self.grid.shape[0], 0, self.parts == 1
        )
        for i in range(self.size):
            self.queue[i] = self.grid[self.size - 1 - i]

    cdef double next_value(self, Samples curve, double relevant) noexcept nogil:
        """The next to add to `curve`, or NaN.

        Scores below `relevant` are of no interest.
        """
        if self.visited == self.size and not self.is_filled_in:
            self._fill_in(curve, relevant)
        if self.visited == self.size:
            return NAN
        self.visited += 1
        return self.queue[self.visited - 1]

    cdef void _fill_in(self, Samples curve, double relevant) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double change
        self.is_filled_in = True
        for i in range(curve.size - 1):
            change = 0.0
            for j in range(max(i - 1, 0), min(i + 2, curve.size - 1)):
                change = max(change, fabs(curve.scores[j + 1] - curve.scores[j]))
            if could_reach(max(curve.uppers[i], curve.uppers[i + 1]), change, relevant):
                for j in range(1, self.parts):
                    self.queue[self.size] = self.fine[i * self.parts + j]
                    self.size += 1
