"""Rough physical scales of a point, from which the default step and burn-in follow."""

import math

import numpy as np
from numpy.typing import NDArray

from gpusim.model.point import Point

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


def relaxation_time(point: Point) -> float:
    """Time over which the body forgets its velocity, reversals of an active body aside."""
    friction = point.gamma
    if point.kind in ("simple", "rayleigh-helmholtz", "depot") and point.gamma_hat < 0:
        # Relaxation slows near the critical drive, until the nonlinear friction takes over.
        friction = min(max(abs(point.gamma + point.gamma_hat), point.gamma / 4), point.gamma)
    elif point.kind in ("simple", "rayleigh-helmholtz"):
        friction += point.gamma_hat
    return (point.mass + point.disk_mass) / friction


def cruising_speed(point: Point) -> float:
    """An upper estimate of the speed at which the drive balances the gas [length/time]."""
    polygon = point.polygon
    normal_x = polygon.normals[:, 0]
    recoil = 1 + point.epsilon**2 * normal_x**2
    ram = 2 * point.density * point.disk_mass * polygon.lengths * normal_x**3 / recoil
    # At high speed the drag is this times v^2, on whichever side offers less.
    drag = float(min(ram[normal_x > 0].sum(), -ram[normal_x < 0].sum()))
    if point.kind in ("constant", "active-brownian", "schienbein-gruler"):
        push = _push(point) if point.kind != "schienbein-gruler" or point.gamma_hat < 0 else 0.0
        return min(push / point.gamma, math.sqrt(push / drag))
    gain = -point.gamma_hat - point.gamma
    if gain <= 0:
        return 0.0
    runaway = -point.gamma_hat / drag
    if point.kind == "rayleigh-helmholtz" and point.omega > 0:
        return min(runaway, math.sqrt(gain / point.omega))
    if point.kind == "depot" and point.zeta > 0:
        return min(runaway, math.sqrt(gain / (point.gamma * point.zeta)))
    return runaway


def steady_force(point: Point, velocity: NDArray[np.float64]) -> NDArray[np.float64]:
    """The drive's force at these velocities, averaged over an active Brownian angle."""
    match point.kind:
        case "simple":
            return -point.gamma_hat * velocity
        case "rayleigh-helmholtz":
            return -(point.gamma_hat + point.omega * velocity**2) * velocity
        case "depot":
            return -point.gamma_hat * velocity / (1 + point.zeta * velocity**2)
        case "schienbein-gruler":
            return -point.gamma_hat * point.v0 * np.sign(velocity)
    return np.full_like(velocity, point.force if point.kind == "constant" else 0.0)


def drive_rate(point: Point) -> float:
    """Inverse of the shortest time in which the drive changes the body's motion."""
    if point.kind in ("constant", "active-brownian"):
        return _push(point) / (point.mass * point.v0)
    stiffness = abs(point.gamma_hat)
    if point.kind == "rayleigh-helmholtz":
        stiffness += 3 * point.omega * (cruising_speed(point) ** 2 + point.v0**2)
    if point.kind == "schienbein-gruler":
        # Dry friction has to resolve the stop after a single hit.
        stiffness /= min(1.0, 2 * point.epsilon)
    return stiffness / point.mass


def flight_room(point: Point) -> float:
    """Relative travel in one step beyond which a second periodic image could be hit [length]."""
    return point.box / 2 - max(2 * point.radius, *point.polygon.half_extent)


def accurate_step(point: Point) -> float:
    """The largest time step that leaves the results unchanged, for the disk model."""
    fastest = FASTEST_DISK * point.disk_speed + 2 * (cruising_speed(point) + 6 * point.v0)
    rates = [
        point.gamma_th / point.disk_mass / THERMOSTAT_STEP,
        drive_rate(point) / DRIVE_STEP,
        disk_collision_rate(point) / FREE_FLIGHT_STEP,
        2 * fastest / flight_room(point),
    ]
    if point.kind == "active-brownian":
        rates.append(point.d_phi / ANGLE_STEP)
    return 1 / max(rates)


def largest_safe_step(point: Point) -> float:
    """The step beyond which thermal disks would outrun the periodic box."""
    return flight_room(point) / (2 * FASTEST_DISK * point.disk_speed)


def _push(point: Point) -> float:
    """Size of the force, for the drives where it does not grow with speed."""
    if point.kind == "constant":
        return abs(point.force)
    if point.kind == "active-brownian":
        return abs(point.propulsion)
    return abs(point.gamma_hat) * point.v0
