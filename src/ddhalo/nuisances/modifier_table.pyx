"""A model's modifiers as flat arrays for compiled code. It never changes."""

cimport cython

import numpy as np


@cython.final
cdef class ModifierTable:
    """`arrays` has one entry for each of the array fields, as `lay_out` makes them."""

    def __init__(self, arrays):
        self.arguments = arrays
        self.unmodified, self.nominal = arrays["unmodified"], arrays["nominal"]
        self.samples, self.shifts = arrays["samples"], arrays["shifts"]
        self.factors, self.constraints = arrays["factors"], arrays["constraints"]
        self.odd, self.even = arrays["odd"], arrays["even"]
        self.morphs, self.morph_axes = arrays["morphs"], arrays["morph_axes"]
        self.anchors, self.morph_values = arrays["anchors"], arrays["morph_values"]
        self.first_link, self.use_link = arrays["first_link"], arrays["use_link"]
        self.link_parameter = arrays["link_parameter"]
        has_links = np.diff(arrays["first_link"]) > 0
        self.linked = np.flatnonzero(has_links)
        self.n_linked_below = np.append(0, np.cumsum(has_links)).astype(np.intp)
        self.first_partner, self.outer_index = (
            arrays["first_partner"], arrays["outer_index"]
        )
        self.n_bins, self.n_parameters = self.unmodified.shape[1], len(self.constraints)
        self.n_measurements = arrays["constraints"]["measurement"].max(initial=-1) + 1

        self.first_variation = self.n_parameters - len(arrays["variations"])

        samples = arrays["samples"]
        if not (
            len(self.first_link) == self.n_bins + 1
            and self.first_link[self.n_bins] == len(self.link_parameter)
            and len(self.first_partner) == len(self.outer_index) == self.n_parameters
            and len(self.odd) == len(self.even) <= len(self.use_link)
            and (arrays["use_link"] < len(self.link_parameter)).all()
            and (arrays["link_parameter"] < self.n_parameters).all()
            and (samples["first_bin"] + samples["n_bins"] <= self.n_bins).all()
            and (samples["first_cell"] + samples["n_bins"] <= len(self.nominal)).all()
            and (samples["end_shift"] <= len(self.shifts)).all()
            and (samples["end_morph"] <= len(self.morphs)).all()
            and (samples["end_factor"] <= len(self.factors)).all()
        ):
            raise ValueError("the shapes of the modifiers' arrays disagree")

    def __reduce__(self):
        return ModifierTable, (self.arguments,)
