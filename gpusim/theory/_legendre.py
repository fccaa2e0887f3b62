"""Piecewise polynomials in the Legendre basis, with which both theories integrate over nu.

A function is an array of coefficients over (cell, n). In a cell it is the sum of c_n P_n(s), where
P_n is the Legendre polynomial and s the cell's local coordinate.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from gpusim.theory._inputs import Array

Indices = NDArray[np.intp]


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [-1, 1]."""
    return legendre.leggauss(count)


@dataclass(frozen=True, eq=False)
class LegendreCells:
    """Adjacent intervals. Within each, a local coordinate runs from -1 to 1."""

    edges: Array

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def middles(self) -> Array:
        return self.at(np.zeros(1))[:, 0]

    def at(self, local: Array) -> Array:
        """The points with these local coordinates, a row for each cell."""
        return self.edges[:-1, None] + self.widths[:, None] * (local + 1) / 2

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Gauss nodes and weights, a row for each cell."""
        nodes, weights = gauss(count)
        return self.at(nodes), self.widths[:, None] * weights / 2

    def evaluate(self, coefficients: Array, x: Array) -> Array:
        """The function with these coefficients, at x. It is constant beyond the outer edges."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        cell = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self) - 1)
        local = 2 * (x - self.edges[cell]) / self.widths[cell] - 1
        series = np.moveaxis(coefficients[cell], -1, 0)
        return np.asarray(legendre.legval(local, series, tensor=False), dtype=float)

    def antiderivative(self, coefficients: Array) -> Array:
        """The coefficients of this function's integral from the first edge."""
        within = legendre.legint(coefficients, lbnd=-1, axis=1) * self.widths[:, None] / 2
        # Only P_0 has an integral over a whole cell.
        within[1:, 0] += np.cumsum(coefficients[:, 0] * self.widths)[:-1]
        return within


def fit(values: Array) -> Array:
    """Coefficients of the polynomials through `values` at the Gauss nodes, row by row."""
    count = values.shape[1]
    nodes, weights = gauss(count)
    projection = legendre.legvander(nodes, count - 1) * weights[:, None] * (np.arange(count) + 0.5)
    return np.einsum("cq,qk->ck", values, projection)
