"""Rough physical scales of a point, from which the default step and burn-in follow."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.model.landscape import landscape_of
from gpusim.model.motion import Motion, closed_motion, freed, surveyed_motion
from gpusim.model.point import Point
from gpusim.model.sharpness import SharpFeature, sharp_feature

THERMOSTAT_STEP = 0.2  # of m / gamma_th
DRIVE_STEP = 0.05  # of the drive's time scale
ANGLE_STEP = 0.1  # of 1 / d_phi, and of the time for which a swimmer keeps its heading
FREE_FLIGHT_STEP = 0.5  # of the mean free time
FASTEST_DISK = 8  # thermal speeds: passed once in 1e15 draws
FASTEST_BODY = 6  # of its own thermal speeds, beyond its cruising speed


def body_collision_rate(point: Point) -> float:
    """Hits per unit time on a body at rest in an ideal reservoir."""
    fluxes = (
        each.density * each.polygon.perimeter * each.disk_speed for each in point.per_reservoir
    )
    return sum(fluxes) / math.sqrt(2 * math.pi)


def disk_collision_rate(point: Point) -> float:
    """Enskog's collisions per disk per unit time, with Henderson's contact value."""
    packing = point.packing_fraction
    contact = (1 - 7 * packing / 16) / (1 - packing) ** 2
    return 4 * point.density * point.radius * contact * math.sqrt(math.pi) * point.disk_speed


@lru_cache(maxsize=4096)
def motion(point: Point) -> Motion:
    form = point.drive.closed_form
    found = closed_motion(point, form) if form else surveyed_motion(landscape_of(point))
    return freed(point, found) if point.body.moves_in_y else found


def relaxation_time(point: Point) -> float:
    return motion(point).relaxation_time


def settling_time(point: Point) -> float:
    """The body's relaxation time, or that of a gas that starts out of its steady state."""
    times = [relaxation_time(point)]
    for gas in (each.reservoir for each in point.per_reservoir):
        if gas.gamma_th and not gas.is_thermal:
            times.append(gas.disk_mass / gas.gamma_th)
        if gas.swim_speed:  # swimmers must find the body, and pile up against it
            times.append(gas.box / gas.disk_speed)
    return max(times)


def gas_speed(point: Point) -> float:
    """The larger of the two reservoirs' `disk_speed`."""
    return max(each.disk_speed for each in point.per_reservoir)


def cruising_speed(point: Point) -> float:
    return motion(point).cruising_speed


def surface_speed(point: Point, thermal_speeds: float) -> float:
    """Of the body's fastest part, if it goes so many thermal speeds faster than it is driven."""
    body, driven = point.body, max(cruising_speed(point), abs(point.start_velocity or 0.0))
    speed = driven + thermal_speeds * point.thermal_speed
    if not body.turns:
        return speed
    reach = max(each.polygon.reach for each in point.per_reservoir)
    if not body.moves_in_x:
        return speed * reach
    spin = thermal_speeds * math.sqrt(point.hottest_kT / body.moment_of_inertia)
    return speed + spin * reach


def steady_force(point: Point, velocity: NDArray[np.float64]) -> NDArray[np.float64]:
    """The force at these velocities, averaged over whatever else it depends on."""
    if point.drive.has_angle:
        return np.full(velocity.shape, point.drive.load)
    return landscape_of(point).forces(velocity).mean(axis=(0, 1))


def flight_room(point: Point) -> float:
    """Relative travel in one step beyond which a second periodic image could be hit [length]."""
    sizes = (max(2 * each.radius, *each.body.half_extent) for each in point.per_reservoir)
    return point.box / 2 - max(sizes)


def widest_field(point: Point) -> float:
    """The side of the largest square about the body that stays within one box as it turns."""
    return point.box / (math.sqrt(2) if point.body.turns else 1)


def accurate_step(point: Point) -> float:
    """The largest time step that leaves the results unchanged, for the disk model."""
    feature = sharpest_feature(point)
    return feature.step if feature and feature.step else _smooth_step(point)


@lru_cache(maxsize=4096)
def sharpest_feature(point: Point) -> SharpFeature | None:
    """A wall, barrier or kink of the force that needs a shorter step than all else does."""
    if point.drive.closed_form:
        return None
    return sharp_feature(
        landscape_of(point), _smooth_step(point), cruising_speed(point) + point.thermal_speed
    )


def unresolved_feature(point: Point, dt: float) -> str | None:
    """What is wrong and what to do, if this step among disks cannot follow the sharpest feature."""
    feature = sharpest_feature(point) if point.reservoir.has_disks else None
    if feature is None or dt < 2 * feature.step:
        return None
    remedy = f"Use dt = {feature.step:.2g} or less" if feature.step else "Soften it"
    return (
        f"The force changes too sharply near x = {feature.place:.4g} for the step to follow, which "
        f'may bias every estimate. {remedy}, or set model to "ideal".'
    )


def _smooth_step(point: Point) -> float:
    fastest = FASTEST_DISK * gas_speed(point) + 2 * surface_speed(point, FASTEST_BODY)
    rates = [motion(point).drive_rate / DRIVE_STEP, 2 * fastest / flight_room(point)]
    for each in point.per_reservoir:
        rates += [
            each.gamma_th / each.disk_mass / THERMOSTAT_STEP,
            disk_collision_rate(each) / FREE_FLIGHT_STEP,
            each.reservoir.reorientation_rate / ANGLE_STEP,
        ]
    if point.drive.has_angle:
        rates.append(point.d_phi / ANGLE_STEP)
    return 1 / max(rates)


def largest_safe_step(point: Point) -> float:
    """The step beyond which thermal disks would outrun the periodic box."""
    return flight_room(point) / (2 * FASTEST_DISK * gas_speed(point))
