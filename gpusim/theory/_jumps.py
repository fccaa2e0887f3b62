"""The body's edges as sources of jumps in nu."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from gpusim.model import Point
from gpusim.theory._inputs import Array

SAME_NORMAL = 1e-13  # values of n_x this close differ by rounding only


@dataclass(frozen=True, eq=False)
class Jumps:
    """One entry for each distinct n_x, in ascending order.

    A hit at closing speed x, in thermal speeds of a disk, changes nu by -kick * x. Such hits come
    at the rate `rate * x * phi(x - tilt * nu)` per unit x and tau, with tilt = epsilon * n_x.
    """

    tilts: Array
    rates: Array
    rebound: float  # 1 + r

    @classmethod
    def of(cls, point: Point) -> "Jumps":
        polygon = point.polygon
        normals, lengths = polygon.normals[:, 0], polygon.lengths
        # Edges along x are hit, but do not push the body.
        pushing = np.flatnonzero(np.abs(normals) > SAME_NORMAL)
        pushing = pushing[np.argsort(normals[pushing])]
        starts = np.flatnonzero(np.diff(normals[pushing], prepend=-2) > SAME_NORMAL)
        rate_per_length = point.density * point.disk_speed * point.mass / point.gamma
        return cls(
            point.epsilon * normals[pushing][starts],
            rate_per_length * np.add.reduceat(lengths[pushing], starts),
            1 + point.restitution,
        )

    @property
    def kicks(self) -> Array:
        return self.rebound * self.tilts / (1 + self.tilts**2)

    @property
    def is_mirror_symmetric(self) -> bool:
        return np.allclose(self.tilts, -self.tilts[::-1], rtol=1e-11, atol=0) and np.allclose(
            self.rates, self.rates[::-1], rtol=1e-11, atol=0
        )

    def reduced(self, count: int) -> "Jumps":
        """At most `count` edges facing each way, with the same 2 * count lowest moments of n_x."""
        sides = [
            _gauss_rule(self.tilts[side], (self.rates * np.abs(self.tilts))[side], count)
            for side in (self.tilts < 0, self.tilts > 0)
        ]
        tilts, weights = np.concatenate(sides, axis=1)
        return Jumps(tilts, weights / np.abs(tilts), self.rebound)


def _gauss_rule(nodes: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Gaussian quadrature for a discrete measure, by Lanczos iteration."""
    if len(nodes) <= count:
        return nodes, weights
    basis = [np.sqrt(weights / weights.sum())]
    couplings: list[float] = []
    while len(basis) < count:
        vector = nodes * basis[-1]
        for earlier in basis * 2:  # twice, to stay orthogonal when the nodes cluster
            vector = vector - np.sum(earlier * vector) * earlier
        norm = math.sqrt(np.sum(vector**2))
        if norm < SAME_NORMAL * np.abs(nodes).max():
            break
        couplings.append(norm)
        basis.append(vector / norm)
    diagonal = [np.sum(nodes * vector**2) for vector in basis]
    new_nodes, vectors = eigh_tridiagonal(diagonal, couplings)
    return new_nodes, weights.sum() * vectors[0] ** 2
