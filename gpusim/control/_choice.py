"""What the control variate is likely to gain, from a grid point's parameters alone.

It estimates the *share* of the displacement's variance that would be left. The share is a sum of
terms, one for each thing that the table leaves out.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from gpusim.control._nodes import memory_length, mesh_of
from gpusim.control._weights import half_frontage, impulse_noise, weights_of
from gpusim.model import Point, landscape_of, scales

LEAST_GAIN = 1.4  # for each CPU second, as a margin for the fits below

# Beyond these limits, the control variate is taken to remove nothing.
SMALLEST_FRONTAGE = 0.04  # half the body's height that a mesh resolves [memory lengths]
LARGEST_SIZE = 8.0  # half its height or length, likewise
FASTEST_BODY = 10  # its cruising speed, in a disk's thermal speeds
LARGEST_EPSILON = 2  # sqrt(m/M)
LONGEST_MEMORY = 15  # relaxation times; a body that reverses more rarely has too wild a phi
HIGHEST_HILLS = 3  # kT

# The terms of the share. They are fits, on the high side, to the variance that is left in
# `benchmarks/gain.py`. Lengths are in memory lengths.
LEAST_SHARE = 0.05
SHARE_PER_SIZE = 0.03  # times the body's half size
UNRESOLVED_FRONTAGE = 0.022  # the term is (this / half the frontage)^2
SHARE_OF_RECOIL = 0.1  # times epsilon^4 = (m/M)^2
SHARE_OF_MOTION = 0.5  # times the body's speed in a disk's, if it keeps that speed for long
LASTING_MOTION = 60  # m / gamma_th: what counts as long. A briefer motion counts in proportion.
SHARE_OF_COLLISIONS = 0.2  # times a disk's collisions with others in the time m / gamma_th
SHARE_OF_HILLS = 0.1  # times the square of the potential's height in kT


def pays(point: Point, cost: float) -> bool:
    """Whether the control variate is worth making a step `cost` times dearer."""
    return _share_left(point) * cost * LEAST_GAIN < 1


class DisksNear(NamedTuple):
    """The mean numbers of disks in three regions about the body. Each includes the next."""

    in_reach: float  # of the table
    near: float  # whose velocities matter, so that they need its large part
    close: float  # which may hit the body in a step


def disks_near(point: Point) -> DisksNear:
    """How many of one reservoir's disks the control variate must follow, which sets its cost."""
    unit, axes = memory_length(point), mesh_of(point).axes

    def disks_within(half_lengths: Iterable[float]) -> float:
        return point.density * math.prod(min(2 * half * unit, point.box) for half in half_lengths)

    return DisksNear(
        disks_within(axis.reach for axis in axes),
        disks_within(axis.far for axis in axes),
        disks_within(axis.fine for axis in axes) - point.density * point.polygon.area,
    )


@lru_cache(maxsize=4096)
def _share_left(point: Point) -> float:
    """The share of the displacement's variance that the control variate would leave."""
    if why_useless(point):
        return 1.0
    weights, gases = weights_of(point), point.per_reservoir
    noise = sum(map(impulse_noise, gases))
    share = sum(_share_of_gas(point, own) * impulse_noise(own) / noise for own in gases)
    share += SHARE_OF_HILLS * _height_of_hills(point) ** 2
    if point.drive.propulsion:
        # The turning of the force is noise that no kick accounts for.
        # At d_phi = equal_rate, it makes the body diffuse as much as the gas does.
        equal_rate = point.drive.propulsion**2 / (2 * point.kT * weights.friction)
        share += (1 - share) * equal_rate / (equal_rate + point.d_phi)
    return share


def why_useless(point: Point) -> str | None:
    """Why the table and its weights would not describe a grid point at all, if that is so."""
    if _height_of_hills(point) > HIGHEST_HILLS:
        return "Walls or barriers along x change how far an impulse carries the body."
    for own in point.per_reservoir:
        if half_frontage(own) < SMALLEST_FRONTAGE:
            return "The thermostat is too weak, or the body too small, for the table's mesh."
        if _half_size(own) > LARGEST_SIZE:
            return "The thermostat is too strong, or the body too large, for the table's mesh."
        is_fast = scales.cruising_speed(point) / own.gas_velocity > FASTEST_BODY
        if is_fast or own.epsilon > LARGEST_EPSILON:
            return "The table is for a body at rest, and this one is fast or light."
    weights = weights_of(point)
    if weights.memory > LONGEST_MEMORY * point.body.generalised_mass / weights.friction:
        return "The body keeps its direction for too long."
    return None


def _height_of_hills(point: Point) -> float:
    """Of the drive's potential along x [kT]. Between walls it is infinite."""
    if point.body.is_held:
        return 0.0
    landscape = landscape_of(point)
    return math.inf if landscape.is_confined else float(landscape.potential.max())


def _share_of_gas(point: Point, own: Point) -> float:
    """The share that is left of one reservoir's noise."""
    weights, size = weights_of(point), _half_size(own)
    damping = own.gamma_th / own.disk_mass
    # The table is for a body at rest, and fails for one that keeps moving while disks arrive.
    motion = math.sqrt(weights.square_speed) / own.gas_velocity
    motion *= min(weights.memory * damping / LASTING_MOTION, 1) * math.sqrt(max(size, 1))
    return (
        LEAST_SHARE
        + SHARE_PER_SIZE * size
        + (UNRESOLVED_FRONTAGE / half_frontage(own)) ** 2
        + SHARE_OF_RECOIL * own.epsilon**4
        + SHARE_OF_MOTION * motion
        + SHARE_OF_COLLISIONS * scales.disk_collision_rate(own) / damping
    )


def _half_size(own: Point) -> float:
    """Half the body's height or length, whichever is greater [memory lengths]."""
    return max(own.polygon.half_extent) / memory_length(own)
