"""An outline as the ideal reservoir acts on it.

The *lever* of a place on the outline is how fast that place moves outwards, for each unit of the
body's velocity: n_x for a slider, and r x n for a rotor. With levers counted in units of the
longest, the `arm`, a rotor behaves as a slider of mass I / arm^2 whose velocity is arm times Omega.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.model.polygon import Floats, Polygon, cross

NODES = 48  # in a piece: enough for the master equation of a light rotor, to 1e-8


class Elements(NamedTuple):
    """A quadrature rule over the outline."""

    lengths: Floats
    levers: Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """Straight pieces of the outline. Along each, the lever is linear and keeps its sign."""

    lengths: Floats
    first_levers: Floats  # from -1 to 1
    last_levers: Floats
    arm: float  # 1 for a slider, and a length for a rotor
    edges: NDArray[np.intp]  # the number of each piece's edge

    @classmethod
    def sliding(cls, polygon: Polygon) -> "Surface":
        levers = polygon.normals[:, 0]
        return cls(polygon.lengths, levers, levers, 1.0, np.arange(len(levers)))

    @classmethod
    def turning(cls, polygon: Polygon) -> "Surface":
        """About the origin. An edge is cut in two where it comes nearest to that."""
        at_start = cross(polygon.corners, polygon.normals)
        at_end = at_start - polygon.lengths
        at_cut = np.clip(0, at_end, at_start)
        first, last = np.append(at_start, at_cut), np.append(at_cut, at_end)
        edges = np.tile(np.arange(len(at_cut)), 2)[first > last]
        first, last, arm = first[first > last], last[first > last], np.abs([first, last]).max()
        return cls(first - last, first / arm, last / arm, float(arm), edges)

    @property
    def has_even_levers(self) -> bool:
        """Whether each piece has one lever all along it."""
        return bool((self.first_levers == self.last_levers).all())

    @cached_property
    def elements(self) -> Elements:
        if self.has_even_levers:
            return Elements(self.lengths, self.first_levers)
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        levers = np.outer(self.first_levers, 1 - nodes) + np.outer(self.last_levers, 1 + nodes)
        return Elements(np.outer(self.lengths, weights).ravel() / 2, levers.ravel() / 2)

    @property
    def mean_levers(self) -> Floats:
        return (self.first_levers + self.last_levers) / 2

    @property
    def frontage(self) -> float:
        """The area that it sweeps up as it moves on by one unit, either way."""
        return self.arm * float(self.lengths @ np.abs(self.mean_levers)) / 2

    def moment(self, order: int) -> float:
        """The integral of lever**order along the outline [length]."""
        return float(self.elements.lengths @ self.elements.levers**order)
