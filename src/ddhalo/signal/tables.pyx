"""All that compiled code needs to know of the detectors. It never changes."""

cimport cython

from ddhalo.signal.records cimport Component
from ddhalo.signal.sums cimport Sums

import numpy as np


@cython.final
cdef class ResponseTables:
    """`cells`, `knots` and `nodes` are pairs of arrays. `strips` are as in `Sums`.

    `grows` is the interaction's word, even if no nucleus here has a term in v⊥², since
    a spectrum goes by that too.
    """

    def __init__(
        self,
        *,
        components,
        isotopes,
        bins,
        variations,
        windows,
        mixings,
        cells,
        weights,
        knots,
        first_node,
        nodes,
        strips,
        grows,
        sums=None,
    ):
        cdef Py_ssize_t k
        cdef Component own
        self.arguments = {
            "components": components,
            "isotopes": isotopes,
            "bins": bins,
            "variations": variations,
            "windows": windows,
            "mixings": mixings,
            "cells": cells,
            "weights": weights,
            "knots": knots,
            "first_node": first_node,
            "nodes": nodes,
            "grows": grows,
        }
        self.components, self.isotopes, self.bins = components, isotopes, bins
        self.grows = grows
        self.cancels = self.grows or weights.min(initial=0.0) < 0
        self.windows, self.mixings, self.kept = windows, mixings, {}
        self.energy, self.sigma = cells
        self.knot_energy, self.knot_value = knots
        self.node_root, self.node_spacing = nodes
        self.weights, self.first_node = weights, first_node
        for k in range(self.components.shape[0]):
            own = self.components[k]
            size = (own.end_cell - own.first_cell) * (
                own.end_isotope - own.first_isotope
            )
            if (
                own.end_bin > len(bins)
                or not 0 <= own.eldest_twin <= k
                or own.end_isotope > len(isotopes)
                or own.end_cell > min(len(self.energy), len(self.sigma))
                or own.end_knot > min(len(self.knot_energy), len(self.knot_value))
                or own.end_strip >= len(first_node)
                or own.first_weight + size > len(weights)
            ):
                raise ValueError(f"component {k} points beyond the tables")
        if first_node.max() > min(len(self.node_root), len(self.node_spacing)):
            raise ValueError("a strip points beyond the nodes")
        self.n_variations = len(variations.names)
        self.first_breakpoint = variations.first_breakpoint
        self.breakpoints, self.nominal_weights = (
            variations.breakpoints, variations.nominal
        )
        self.product_layer = variations.layers
        self.coefficients = variations.coefficients
        self.factors, self.sides = variations.factors, variations.sides
        if (
            len(variations.nominal) != len(components)
            or (variations.layers >= len(components)).any()
            or variations.factors.shape
            != (len(variations.layers), self.first_breakpoint[self.n_variations])
        ):
            raise ValueError("the variations do not match the components")
        first_strip = np.append(components["first_strip"], len(first_node) - 1)
        self.token = object()
        self.sums = sums or Sums(
            components, weights, first_strip, *strips, lasting=True
        )

    @property
    def nbytes(self):
        """Of its largest arrays."""
        windows = 0 if self.windows is None else self.windows.values.nbytes
        return self.sums.values.nbytes + windows

    def records(self):
        """Those of the components and of the bins."""
        return self.arguments["components"], self.arguments["bins"]

    def with_records(self, components, bins):
        """The same responses, for other bins."""
        own = self.arguments | {"components": components, "bins": bins}
        return ResponseTables(**own, strips=None, sums=self.sums)
