"""The jumps of nu that the hits of an ideal reservoir cause, and how often they come.

Each element of the body's outline has a *lever*: the x part of its normal for a slider, and r x n
for a rotor. A hit depends on the element only through that, so equal levers are taken together.

Every average over the hits is a one-sided moment,

    m_n(mean) = integral over x > 0 of x^n phi(x - mean),

where phi is the standard normal density, x the closing speed and `mean` the element's own speed
along its normal, both in thermal speeds of a disk.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr

from gpusim.model import Point
from gpusim.theory._inputs import Array, elements_of

# For a mean below this, the upward recurrence cancels and the downward one converges quickly.
RECEDING = -0.5
SAME_LEVER = 1e-13  # levers this close differ by rounding only


class GasJumps(NamedTuple):
    """The jumps from one reservoir, with an entry for each distinct lever in ascending order.

    A hit at closing speed x, in thermal speeds of a disk, changes nu by -kick * x. Such hits come
    at the rate `rate * x * phi(x - tilt * nu)` per unit x and tau. The tilt is the lever times v0,
    over the disks' thermal speed. In the first reservoir that is epsilon times `model.geometry`'s.
    """

    tilts: Array
    rates: Array
    rebound: float  # 1 + r, where r is the restitution
    kT_ratio: float  # its kT over the first reservoir's

    @classmethod
    def of(cls, point: Point, own: Point) -> "GasJumps":
        """The jumps from `own`, one of `point.per_reservoir`, in the units of `point`."""
        lengths, levers = elements_of(own)
        kT_ratio = own.kT / point.kT
        # An element with no lever is hit, but does not push the body.
        pushing = np.flatnonzero(np.abs(levers) > SAME_LEVER)
        pushing = pushing[np.argsort(levers[pushing])]
        # Where each set of equal levers begins. No lever is as low as -2.
        starts = np.flatnonzero(np.diff(levers[pushing], prepend=-2) > SAME_LEVER)
        rate_per_length = own.density * own.disk_speed * time_unit(point)
        return cls(
            own.epsilon / math.sqrt(kT_ratio) * levers[pushing][starts],
            rate_per_length * np.add.reduceat(lengths[pushing], starts),
            1 + own.restitution,
            kT_ratio,
        )

    @property
    def bare_kicks(self) -> Array:
        """The kicks that a body would get if it did not recoil during the hit."""
        return self.rebound * self.kT_ratio * self.tilts

    @property
    def kicks(self) -> Array:
        """The fall of nu in a hit, for each unit of closing speed."""
        return self.bare_kicks / (1 + self.kT_ratio * self.tilts**2)

    @property
    def is_mirror_symmetric(self) -> bool:
        """Whether the body is hit alike from both sides, as a rod is."""
        has_opposite_tilts = np.allclose(self.tilts, -self.tilts[::-1], rtol=1e-11, atol=0)
        return has_opposite_tilts and np.allclose(self.rates, self.rates[::-1], rtol=1e-11, atol=0)

    def reduced(self, count: int, root: int = 1) -> "GasJumps":
        """Jumps from at most `count` levers of each sign, with the same 2 * count lowest moments.

        The moments are those of this root of the tilt. A square root keeps more short levers.
        """
        sides = []
        for sign in (-1, 1):
            has_sign = sign * self.tilts > 0
            sizes = np.abs(self.tilts[has_sign])
            roots, weights = _gauss_rule(
                sign * sizes ** (1 / root), self.rates[has_sign] * sizes, count
            )
            sides.append([sign * np.abs(roots) ** root, weights])
        tilts, weights = np.concatenate(sides, axis=1)
        return self._replace(tilts=tilts, rates=weights / np.abs(tilts))

    def heating(self, nu: Array) -> Array:
        """The mean rate at which this reservoir's hits raise nu^2 / 2, at each of these nu."""
        mean = self.tilts * nu[..., None]
        below, density = ndtr(mean), normal_density(mean)
        square = (1 + mean**2) * below + mean * density  # m_2
        cube = mean * (3 + mean**2) * below + (2 + mean**2) * density  # m_3
        gains = self.kicks * (self.kicks * cube / 2 - nu[..., None] * square)
        return np.sum(self.rates * gains, axis=-1)


@dataclass(frozen=True, eq=False)
class Jumps:
    """The `GasJumps` of all the reservoirs, with their arrays joined end to end."""

    gases: tuple[GasJumps, ...]

    @classmethod
    def of(cls, point: Point) -> "Jumps":
        return cls(tuple(GasJumps.of(point, own) for own in point.per_reservoir))

    @cached_property
    def tilts(self) -> Array:
        return np.concatenate([gas.tilts for gas in self.gases])

    @cached_property
    def rates(self) -> Array:
        return np.concatenate([gas.rates for gas in self.gases])

    @cached_property
    def kicks(self) -> Array:
        return np.concatenate([gas.kicks for gas in self.gases])

    @cached_property
    def bare_kicks(self) -> Array:
        return np.concatenate([gas.bare_kicks for gas in self.gases])

    @property
    def is_mirror_symmetric(self) -> bool:
        return all(gas.is_mirror_symmetric for gas in self.gases)

    def reduced(self, count: int, root: int = 1) -> "Jumps":
        return Jumps(tuple(gas.reduced(count, root) for gas in self.gases))


def time_unit(point: Point) -> float:
    """The time in which tau grows by 1, and per which `Jumps` gives its rates [time]."""
    return point.body.generalised_mass / point.gamma


def normal_density(x: Array) -> Array:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def one_sided_moment(order: int, mean: Array) -> Array:
    """The one-sided moment m_order(mean), for order >= 1.

    It is m_0 times the ratios r_n = m_n / m_(n-1), which obey r_(n+1) = mean + n / r_n.
    """
    rising = np.maximum(mean, RECEDING)
    ratio = rising + normal_density(rising) / ndtr(rising)
    upward = ratio
    for n in range(1, order):
        ratio = rising + n / ratio
        upward = upward * ratio

    falling = np.minimum(mean, RECEDING)
    ratio, downward = np.zeros_like(falling), np.ones_like(falling)
    # The error of starting from 0 shrinks about as exp(-2 |mean| (sqrt(start) - sqrt(order))).
    # That is exp(-36) from this start, which is the precision of a float.
    start = int((math.sqrt(order) + 18 / -RECEDING) ** 2)
    for n in range(start, 0, -1):
        ratio = n / (ratio - falling)
        if n <= order:
            downward = downward * ratio
    return ndtr(mean) * np.where(mean < RECEDING, downward, upward)


def taylor_coefficients(order: int, count: int) -> Array:
    """The first `count` coefficients of the one-sided moment m_order in powers of the mean."""
    # phi(x - mean) = phi(x) exp(x mean) exp(-mean^2 / 2)
    at_rest = [_moment_at_rest(order + n) / math.factorial(n) for n in range(count)]
    envelope = np.zeros(count)
    envelope[::2] = [(-0.5) ** n / math.factorial(n) for n in range((count + 1) // 2)]
    return np.convolve(at_rest, envelope)[:count]


def _moment_at_rest(order: int) -> float:
    return 2 ** (order / 2 - 1) * math.gamma((order + 1) / 2) / math.sqrt(math.pi)


def _gauss_rule(nodes: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """At most `count` nodes and weights that have the lowest moments of these.

    This is the Gaussian quadrature of a discrete measure, by Lanczos iteration (Golub and Welsch).
    """
    if len(nodes) <= count:
        return nodes, weights
    basis = [np.sqrt(weights / weights.sum())]
    couplings: list[float] = []
    while len(basis) < count:
        vector = nodes * basis[-1]
        for earlier in basis * 2:  # twice, to stay orthogonal when the nodes cluster
            vector = vector - np.sum(earlier * vector) * earlier
        norm = math.sqrt(np.sum(vector**2))
        if norm < SAME_LEVER * np.abs(nodes).max():
            break
        couplings.append(norm)
        basis.append(vector / norm)
    diagonal = [np.sum(nodes * vector**2) for vector in basis]
    new_nodes, vectors = eigh_tridiagonal(diagonal, couplings)
    return new_nodes, weights.sum() * vectors[0] ** 2
