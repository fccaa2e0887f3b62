"""The transition rate of the body's velocity in an ideal reservoir, and its moments."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from gpusim.model import Point
from gpusim.model.capabilities import PAPERS_EXPANSION, TWO_RESERVOIRS
from gpusim.scan import Scan
from gpusim.theory._inputs import (
    Array,
    NoPredictionError,
    checked_order,
    elements_of,
    single_point,
)
from gpusim.theory._jumps import (
    Jumps,
    normal_density,
    one_sided_moment,
    taylor_coefficients,
    time_unit,
)
from gpusim.theory._scaled_force import ScaledForce


def transition_rate(point: Point | Scan, v_after: ArrayLike, v_before: ArrayLike) -> Array:
    """W(v_after | v_before), the rate of hits per unit of v_after [1/length]."""
    point = single_point(point)
    jumps = Jumps.of(point)
    after, before = _per_element(v_after) / point.v0, _per_element(v_before) / point.v0
    # The closing speed of the hit that makes this jump, in thermal speeds of a disk.
    closing = np.maximum((before - after) / jumps.kicks, 0)
    density = closing * normal_density(closing - jumps.tilts * before) / np.abs(jumps.kicks)
    return np.sum(jumps.rates * density, axis=-1) / (time_unit(point) * point.v0)


def jump_moment(point: Point | Scan, order: int, v: ArrayLike) -> Array:
    """The Kramers-Moyal coefficient a_n(v) of order n. Order 0 is the rate of hits.

    It is the integral of r^n W(v + r | v) over r [(length/time)^n / time]. Order 0 counts the hits
    on edges along x too.
    """
    point, order = single_point(point), checked_order(order)
    v = _per_element(v)
    return sum((_own_jump_moment(own, order, v) for own in point.per_reservoir), np.zeros(()))


def kramers_moyal(
    point: Point | Scan, order: int, nu: ArrayLike, epsilon_order: int | None = None
) -> Array:
    """The dimensionless A_n(nu) of Eq. 8: exact, or expanded up to `epsilon_order`.

    A_1 includes the drive and the load. The series up to the first power of epsilon is Eq. 9.
    """
    point, order = single_point(point), checked_order(order)
    nu = np.asarray(nu, dtype=float)
    if epsilon_order is None:
        unit = point.v0**order / time_unit(point)
        reservoir = jump_moment(point, order, nu * point.v0) / unit
    else:
        if point.has_two_reservoirs:
            raise NoPredictionError(PAPERS_EXPANSION.obstacles[TWO_RESERVOIRS])
        reservoir = _series(point, order, nu, checked_order(epsilon_order, "epsilon_order"))
    if order == 1:
        return reservoir + ScaledForce.of(point, point.gamma).acceleration(nu)
    return reservoir


def _own_jump_moment(point: Point, order: int, v: Array) -> Array:
    """The part of `jump_moment` that comes from a point's only reservoir."""
    lengths, levers = elements_of(point)
    tilts = point.epsilon * levers
    jumps = -2 * point.body.impulse_share * tilts / (1 + tilts**2) * point.v0
    speeds = one_sided_moment(order + 1, tilts * v / point.v0)
    return point.density * point.disk_speed * np.sum(lengths * jumps**order * speeds, axis=-1)


def _series(point: Point, order: int, nu: Array, epsilon_order: int) -> Array:
    """The hits' part of A_n(nu) for n = `order`, up to this power of epsilon.

    An element adds tilt^n (1 + tilt^2)^-n m_(n+1)(tilt nu), where the tilt is epsilon times its
    lever, and m is the one-sided moment of `_jumps`. That is expanded in the tilt. A term has
    `pairs` factors of tilt^2 from the recoil (1 + tilt^2)^-n, and `rest` of tilt nu from m.
    """
    lengths, levers = elements_of(point)
    total = np.zeros_like(nu)
    count = epsilon_order + 3 - order  # the term in tilt^p is of order epsilon^(p - 2)
    if count <= 0:
        return total[()]
    speeds = taylor_coefficients(order + 1, count)
    for extra in range(count):
        power = order + extra
        shape = (lengths @ levers**power) / (lengths @ levers**2)
        for pairs in range(extra // 2 + 1):
            recoil = (-1) ** pairs * comb(order + pairs - 1, pairs) if pairs else 1
            rest = extra - 2 * pairs
            total = total + shape * point.epsilon ** (power - 2) * recoil * speeds[rest] * nu**rest
    return (-2 * point.body.impulse_share) ** order * math.sqrt(2 * math.pi) / 4 * total


def _per_element(velocity: ArrayLike) -> Array:
    """The velocities with one more axis, for the elements of the outline."""
    return np.asarray(velocity, dtype=float)[..., None]
