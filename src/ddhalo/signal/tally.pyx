"""The signal events of a step in some channels, as a quantity that a fit can bound."""

cimport cython

from ddhalo.signal.columns cimport Columns
from ddhalo.solver.vectors cimport dot

import numpy as np


@cython.final
cdef class Tally:
    """With a `scale` on each bin of the model, and these values of its variations."""

    def __init__(
        self,
        Columns columns not None,
        const double[::1] scale,
        const double[::1] variations,
    ):
        cdef Py_ssize_t i, source
        if (
            scale.shape[0] != columns.tables.bins.shape[0]
            or variations.shape[0] != columns.tables.n_variations
        ):
            raise ValueError("a tally needs a value for each bin and each variation")
        self.columns, self.trial_speeds = columns, np.zeros(0)
        self.slowest = columns.thinnest_speed
        self.planes = np.zeros(columns.blend.n_planes * columns.n_sources)
        self.weights, self.signal, self.zeros = np.zeros((3, columns.n_sources))
        for i in range(columns.n_sources):
            source = columns.first_source + i
            self.weights[i] = (
                columns.rows.is_slot[source] * scale[columns.rows.source_bin[source]]
            )
        if variations.shape[0]:
            columns.blend.move(&variations[0])

    cdef double events(self, double speed) noexcept nogil:
        cdef Py_ssize_t size = self.columns.n_sources
        if speed < self.slowest:
            return 0.0
        self.columns.fill(speed, &self.planes[0])
        self.columns.blend.combine(
            &self.planes[0], size, &self.zeros[0], &self.signal[0]
        )
        return dot(&self.signal[0], &self.weights[0], size)

    def __call__(self, double speed):
        """The events per unit g̃ in 1/day, for a step up to this speed in km/s."""
        return self.events(speed)
