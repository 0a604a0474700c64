"""Responses that move with nuisances, as a weighted sum of layers.

    R(θ) = R₀ + Σ_variations [R_v(θ) − R₀]

R_v is multilinear between the points of its grid. So a layer's weight is a sum of
products, with one factor for each nuisance. A factor is linear between that nuisance's
breakpoints, which are its anchors in all channels and 0.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.signal.readout import Readout
from ddhalo.workspace.variations import Grid

#: As in blend.pyx: a weight under this share of its terms is what rounding leaves of 0.
_CANCELLED = 1e-9


class Variations(NamedTuple):
    names: list[str]  # those that move responses come before those that move samples
    low: Floats  # for each: where the first of its detectors runs out of anchors
    high: Floats
    first_breakpoint: Ints  # for each, and one more
    breakpoints: Floats
    nominal: Floats  # each layer's weight at θ = 0
    layers: Ints  # that each product adds to
    coefficients: Floats  # of each product
    factors: Floats  # as [product, breakpoint]
    #: The planes of blend.pyx, as [plane, variation that moves responses]: whether
    #: each is a slope below (−1) or above (1) a breakpoint, or none (0).
    sides: Ints

    @property
    def n_moving(self) -> int:
        return int(self.sides.shape[1])

    def in_segments(self, v: int, shares: Floats) -> Floats:
        """The values of variation v at these shares of each of its segments."""
        anchors = self.breakpoints[slice(*self.first_breakpoint[v : v + 2])]
        return np.ravel(anchors[:-1] + shares[:, None] * np.diff(anchors))

    def weights(self, values: Floats) -> Floats:
        """Each layer's weight, for the value of each variation."""
        products = self._products_at(values)
        weights, sizes = (
            np.bincount(self.layers, own, self.nominal.size)
            for own in (products, abs(products))
        )
        return np.where(abs(weights) < _CANCELLED * sizes, 0.0, weights)

    def uncancelled(self, values: Floats) -> Floats:
        """The same, if the shares h that each leaves of R₀ were multiplied.

        A grid would so keep Π h of it, where added variations keep 1 − Σ (1 − h).
        """
        is_share = (self.nominal[self.layers] > 0) & (self.coefficients > 0)
        kept = np.ones(self.nominal.size)
        np.multiply.at(kept, self.layers[is_share], self._products_at(values)[is_share])
        return np.where(self.nominal > 0, kept, self.weights(values))

    def _products_at(self, values: Floats) -> Floats:
        products = self.coefficients
        for v in range(self.n_moving):
            first, end = self.first_breakpoint[v : v + 2]
            place = np.interp(
                values[v], self.breakpoints[first:end], np.arange(first, end)
            )
            lower = min(int(place), end - 2)
            below, above = self.factors[:, lower : lower + 2].T
            products = products * (below + (place - lower) * (above - below))
        return products


class _Product(NamedTuple):
    layer: int
    coefficient: float
    grid: Grid = Grid((), ())
    at: tuple[float, ...] = ()  # the point of that grid at which it is not zero


def _products(channels: Sequence[Readout]) -> Iterator[_Product]:
    layers = itertools.count()
    for channel in channels:
        grids = channel.moving_grids
        for layer in itertools.islice(layers, len(channel.components)):
            yield _Product(layer, 1.0 - len(grids))
            for grid in grids:
                yield _Product(layer, 1.0, grid, (0.0,) * len(grid.names))
        for grid, at, components in channel.anchors:
            for layer in itertools.islice(layers, len(components)):
                yield _Product(layer, 1.0, grid, at)


def _sides(names: list[str], grids: Sequence[Grid]) -> Ints:
    """No slope, then the two of each nuisance, then the mixed ones of each grid."""
    planes = {(0,) * len(names): None}
    for own in (*([name] for name in names), *(grid.names for grid in grids)):
        choices = [(0, -1, 1) if name in own else (0,) for name in names]
        planes |= dict.fromkeys(itertools.product(*choices))
    return np.array(list(planes), np.intp)


def variations_of(channels: Sequence[Readout]) -> Variations:
    grids = [grid for channel in channels for grid in channel.grids]
    moving = list(dict.fromkeys(a.grid for c in channels for a in c.anchors))
    first = sorted({name for grid in moving for name in grid.names})
    names = first + sorted({name for grid in grids for name in grid.names} - {*first})
    products = list(_products(channels))
    low, high = np.zeros((2, len(names)))
    breakpoints, factors = [np.zeros(0)], [np.zeros((len(products), 0))]
    for v, name in enumerate(names):
        lists = [g.anchors[g.names.index(name)] for g in grids if name in g.names]
        low[v], high[v] = max(own[0] for own in lists), min(own[-1] for own in lists)
        points = np.unique(np.concatenate(lists))
        hats = np.ones((len(products), points.size))
        for hat, (_, _, grid, at) in zip(hats, products, strict=True):
            if name in grid.names:
                own = grid.anchors[i := grid.names.index(name)]
                hat[:] = np.interp(points, own, np.equal(own, at[i]))
        breakpoints.append(points)
        factors.append(hats)
    nominal = [
        float(i < len(c.components)) for c in channels for i in range(len(c.layers))
    ]
    return Variations(
        names,
        low,
        high,
        np.cumsum([points.size for points in breakpoints], dtype=np.intp),
        np.concatenate(breakpoints),
        np.array(nominal),
        np.array([product.layer for product in products], np.intp),
        np.array([product.coefficient for product in products]),
        np.hstack(factors),
        _sides(first, moving),
    )
