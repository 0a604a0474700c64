"""The starting points along one axis: a grid, and more where the score is high."""

cimport cython
from libc.math cimport NAN, fabs

from ddhalo.solver.peaks cimport Samples

import numpy as np

# In q. Between two points of a grid, the score may rise above both by this much and by
# its largest change nearby. A larger margin fills in more intervals, in vain.
cdef double MARGIN = 2.0


@cython.final
cdef class Axis:
    """A rising `grid`, whose intervals are cut into `parts` where they could matter."""

    def __init__(self, const double[::1] grid, Py_ssize_t parts):
        if not grid.shape[0] or parts < 1:
            raise ValueError("a grid is empty")
        self.grid, self.parts = grid, parts
        self.queue = np.empty(grid.shape[0] * parts)
        self.restart()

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
        cdef double change, width
        self.is_filled_in = True
        for i in range(curve.size - 1):
            change, width = 0.0, self.grid[i + 1] - self.grid[i]
            for j in range(max(i - 1, 0), min(i + 2, curve.size - 1)):
                change = max(change, fabs(curve.scores[j + 1] - curve.scores[j]))
            if max(curve.uppers[i], curve.uppers[i + 1]) + change + MARGIN > relevant:
                for j in range(1, self.parts):
                    self.queue[self.size] = self.grid[i] + width * j / self.parts
                    self.size += 1
