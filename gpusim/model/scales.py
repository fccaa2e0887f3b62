"""Rough physical scales of a point, from which the default step and burn-in follow."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.model.motion import Motion, closed_motion, surveyed_motion
from gpusim.model.point import Point
from gpusim.model.terrain import terrain_of

THERMOSTAT_STEP = 0.2  # of m / gamma_th
DRIVE_STEP = 0.05  # of the drive's time scale
ANGLE_STEP = 0.1  # of 1 / d_phi
FREE_FLIGHT_STEP = 0.5  # of the mean free time
FASTEST_DISK = 8  # thermal speeds: passed once in 1e15 draws


def body_collision_rate(point: Point) -> float:
    """Hits per unit time on a body at rest in an ideal reservoir."""
    return point.density * point.polygon.moment(0) * point.disk_speed / math.sqrt(2 * math.pi)


def disk_collision_rate(point: Point) -> float:
    """Enskog's collisions per disk per unit time, with Henderson's contact value."""
    packing = point.packing_fraction
    contact = (1 - 7 * packing / 16) / (1 - packing) ** 2
    return 4 * point.density * point.radius * contact * math.sqrt(math.pi) * point.disk_speed


@lru_cache(maxsize=4096)
def motion(point: Point) -> Motion:
    form = point.closed_form
    return closed_motion(point, form) if form else surveyed_motion(terrain_of(point))


def relaxation_time(point: Point) -> float:
    return motion(point).relaxation_time


def cruising_speed(point: Point) -> float:
    return motion(point).cruising_speed


def steady_force(point: Point, velocity: NDArray[np.float64]) -> NDArray[np.float64]:
    """The force at these velocities, averaged over whatever else it depends on."""
    if point.has_angle:
        return np.full(velocity.shape, point.load)
    return terrain_of(point).forces(velocity).mean(axis=(0, 1))


def flight_room(point: Point) -> float:
    """Relative travel in one step beyond which a second periodic image could be hit [length]."""
    return point.box / 2 - max(2 * point.radius, *point.polygon.half_extent)


def accurate_step(point: Point) -> float:
    """The largest time step that leaves the results unchanged, for the disk model."""
    fastest = FASTEST_DISK * point.disk_speed + 2 * (cruising_speed(point) + 6 * point.v0)
    rates = [
        point.gamma_th / point.disk_mass / THERMOSTAT_STEP,
        motion(point).drive_rate / DRIVE_STEP,
        disk_collision_rate(point) / FREE_FLIGHT_STEP,
        2 * fastest / flight_room(point),
    ]
    if point.has_angle:
        rates.append(point.d_phi / ANGLE_STEP)
    return 1 / max(rates)


def largest_safe_step(point: Point) -> float:
    """The step beyond which thermal disks would outrun the periodic box."""
    return flight_room(point) / (2 * FASTEST_DISK * point.disk_speed)
