"""What the control variate is likely to gain, from a grid point's parameters alone.

The shares are fits, on the high side, to the variance that is left in `benchmarks/gain.py`.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from gpusim.control._nodes import memory_length, mesh_of
from gpusim.control._weights import gas_noise, half_frontage, weights_of
from gpusim.model import Point, landscape_of, scales

SIZES = (0.04, 8.0)  # half the body's height or length, in memory lengths, that a mesh resolves
LONGEST_MEMORY = 15  # relaxation times; a body that reverses more rarely has too wild a phi
HIGHEST_HILLS = 3  # kT
LEAST_GAIN = 1.4  # for each CPU second, as a margin for these fits


def pays(point: Point, cost: float) -> bool:
    """Whether the control variate is worth making a step `cost` times dearer."""
    return _share_left(point) * cost * LEAST_GAIN < 1


class Counts(NamedTuple):
    """Of the disks about the body. Each includes the next."""

    in_reach: float  # of the table
    near: float  # whose velocities matter, so that they need its large part
    close: float  # which may hit the body in a step


def disks_near(point: Point) -> Counts:
    unit, axes = memory_length(point), mesh_of(point).axes

    def disks_within(half_lengths: Iterable[float]) -> float:
        return point.density * math.prod(min(2 * half * unit, point.box) for half in half_lengths)

    return Counts(
        disks_within(axis.reach for axis in axes),
        disks_within(axis.far for axis in axes),
        disks_within(axis.fine for axis in axes) - point.density * point.polygon.area,
    )


@lru_cache(maxsize=4096)
def _share_left(point: Point) -> float:
    """The share of the displacement's variance that the control variate would leave."""
    # Hills along x change how far an impulse carries the body, and walls leave it no drift.
    landscape = landscape_of(point)
    hills = float(landscape.potential.max())
    if landscape.is_confined or hills > HIGHEST_HILLS:
        return 1.0
    if not all(_is_resolved(point, own) for own in point.per_reservoir):
        return 1.0
    weights = weights_of(point)
    if weights.memory > LONGEST_MEMORY * point.body.generalised_mass / weights.friction:
        return 1.0
    noise = sum(map(gas_noise, point.per_reservoir))
    share = sum(_share_of_gas(point, own) * gas_noise(own) / noise for own in point.per_reservoir)
    share += 0.1 * hills**2
    if point.drive.propulsion:
        # The turning of the force is noise that no kick accounts for.
        own = point.drive.propulsion**2 / (2 * point.kT * weights.friction)
        share += (1 - share) * own / (own + point.d_phi)
    return share


def _is_resolved(point: Point, own: Point) -> bool:
    """Whether a table for a body at rest can describe this reservoir at all."""
    speed = scales.cruising_speed(point) / own.gas_velocity
    has_size = half_frontage(own) >= SIZES[0] and _size(own) <= SIZES[1]
    return has_size and speed <= 10 and own.epsilon <= 2


def _share_of_gas(point: Point, own: Point) -> float:
    """The share that is left of one reservoir's noise."""
    weights, size, damping = weights_of(point), _size(own), own.gamma_th / own.disk_mass
    # The table is for a body at rest, and fails for one that keeps moving while disks arrive.
    motion = math.sqrt(weights.square_speed) / own.gas_velocity
    motion *= min(weights.memory * damping / 60, 1) * math.sqrt(max(size, 1))
    share = 0.05 + 0.03 * size + (0.022 / half_frontage(own)) ** 2 + 0.1 * own.epsilon**4
    return share + 0.5 * motion + 0.2 * scales.disk_collision_rate(own) / damping


def _size(own: Point) -> float:
    return max(own.polygon.half_extent) / memory_length(own)
