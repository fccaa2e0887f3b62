"""The transition rate of the body's velocity, and its moments."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from gpusim.model import Point
from gpusim.theory._drive import Drive
from gpusim.theory._gaussian import normal_density, one_sided_moment, taylor_coefficients
from gpusim.theory._inputs import Array, Grid, checked_order, single_point
from gpusim.theory._jumps import Jumps


def transition_rate(point: Point | Grid, v_after: ArrayLike, v_before: ArrayLike) -> Array:
    """W(v_after | v_before), the rate of hits per unit of v_after [1/length]."""
    point = single_point(point)
    jumps = Jumps.of(point)
    after, before = _per_edge(v_after) / point.v0, _per_edge(v_before) / point.v0
    closing = np.maximum((before - after) / jumps.kicks, 0)
    density = closing * normal_density(closing - jumps.tilts * before) / np.abs(jumps.kicks)
    return np.sum(jumps.rates * density, axis=-1) * point.gamma / (point.mass * point.v0)


def jump_moment(point: Point | Grid, order: int, v: ArrayLike) -> Array:
    """a_n(v), the integral of r^n W(v + r | v) over r [(length/time)^n / time].

    Order 0 is the rate of all hits, those on edges along x included.
    """
    point, order = single_point(point), checked_order(order)
    tilts = point.epsilon * point.polygon.normals[:, 0]
    jumps = -2 * point.bounce * tilts / (1 + tilts**2) * point.v0
    speeds = one_sided_moment(order + 1, tilts * _per_edge(v) / point.v0)
    flux = point.density * point.disk_speed
    return flux * np.sum(point.polygon.lengths * jumps**order * speeds, axis=-1)


def kramers_moyal(
    point: Point | Grid, order: int, nu: ArrayLike, epsilon_order: int | None = None
) -> Array:
    """The dimensionless A_n(nu) of the paper's Eq. 8. A_1 includes the drive and the load.

    Exact by default. With `epsilon_order`, the series up to that power of epsilon: 1 gives Eq. 9.
    """
    point, order = single_point(point), checked_order(order)
    nu = np.asarray(nu, dtype=float)
    if epsilon_order is None:
        unit = point.gamma * point.v0**order / point.mass
        reservoir = jump_moment(point, order, nu * point.v0) / unit
    else:
        reservoir = _series(point, order, nu, checked_order(epsilon_order, "epsilon_order"))
    return reservoir + Drive.of(point, point.gamma).acceleration(nu) if order == 1 else reservoir


def _series(point: Point, order: int, nu: Array, epsilon_order: int) -> Array:
    """Expand tilt^n (1 + tilt^2)^-n m_(n+1)(tilt nu) in the tilt, and sum over the edges."""
    total = np.zeros_like(nu)
    count = epsilon_order + 3 - order  # the term in tilt^p is of order epsilon^(p - 2)
    if count <= 0:
        return total[()]
    speeds = taylor_coefficients(order + 1, count)
    for extra in range(count):
        power = order + extra
        shape = point.polygon.moment(power) / point.polygon.moment(2)
        for pairs in range(extra // 2 + 1):
            recoil = (-1) ** pairs * comb(order + pairs - 1, pairs) if pairs else 1
            rest = extra - 2 * pairs
            total = total + shape * point.epsilon ** (power - 2) * recoil * speeds[rest] * nu**rest
    return (-2 * point.bounce) ** order * math.sqrt(2 * math.pi) / 4 * total


def _per_edge(velocity: ArrayLike) -> Array:
    return np.asarray(velocity, dtype=float)[..., None]
