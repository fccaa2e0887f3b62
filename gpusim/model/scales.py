"""Rough physical scales of a point, from which the default step and burn-in follow."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.formula.survey import SharpFeature, landscape_of, sharp_feature
from gpusim.model.dynamics import (
    Motion,
    closed_motion,
    is_dragged_along,
    spin_memory,
    stirred_disk_speed,
    surveyed_motion,
    with_free_load,
)
from gpusim.model.point import Point

THERMOSTAT_STEP = 0.2  # of m / gamma_th
DRIVE_STEP = 0.05  # of the drive's time scale
ANGLE_STEP = 0.1  # of 1 / d_phi, and of the time for which a swimmer keeps its heading
FREE_FLIGHT_STEP = 0.5  # of the mean free time
PUSHING_ERROR = 0.015  # relative, in the force of a swimmer that inelastic hits keep in contact
FASTEST_DISK = 8  # thermal speeds: passed once in 1e15 draws
FASTEST_BODY = 6  # of its own thermal speeds, beyond its cruising speed


def body_collision_rate(point: Point) -> float:
    """Hits per unit time on a body at rest in an ideal reservoir."""
    fluxes = (
        each.density * each.polygon.perimeter * each.disk_speed for each in point.per_reservoir
    )
    return sum(fluxes) / math.sqrt(2 * math.pi)


def disk_collision_rate(point: Point) -> float:
    """Collisions per disk per unit time."""
    return point.reservoir.collision_rate(point.packing_fraction)


@lru_cache(maxsize=4096)
def motion(point: Point) -> Motion:
    form = point.drive.closed_form
    found = closed_motion(point, form) if form else surveyed_motion(landscape_of(point))
    if not point.body.moves_in_y:
        return found
    slowest = max(found.relaxation_time, spin_memory(point))
    return with_free_load(point, found)._replace(relaxation_time=slowest)


def relaxation_time(point: Point) -> float:
    return motion(point).relaxation_time


def settling_time(point: Point) -> float:
    return max(settling_times(point).values())


def settling_times(point: Point) -> dict[str, float]:
    """The time of each process that must forget the start. A name completes "the time that"."""
    times = {}
    if point.body.moves_in_y:
        times["the gas takes to stop the body's spin"] = spin_memory(point)
    times["the body takes to settle"] = relaxation_time(point)
    is_disturbed = not point.is_in_equilibrium or point.start_velocity is not None
    for name, own in zip(("gas", "second gas"), point.per_reservoir, strict=False):
        gas = own.reservoir
        if gas.gamma_th and (not gas.is_thermal or (is_disturbed and is_dragged_along(own))):
            times[f"the thermostat takes to settle the {name}"] = gas.disk_mass / gas.gamma_th
        if gas.swim_speed:  # swimmers must find the body, and pile up against it
            speed = math.sqrt(gas.kinetic_kT / gas.disk_mass)
            times[f"a swimmer of the {name} takes to cross the box"] = gas.box / speed
    return times


def gas_speed(point: Point) -> float:
    """The larger of the two reservoirs' `disk_speed`."""
    return max(each.disk_speed for each in point.per_reservoir)


def cruising_speed(point: Point) -> float:
    return motion(point).cruising_speed


def _driven_speed(point: Point) -> float:
    return max(cruising_speed(point), abs(point.start_velocity or 0.0))


def surface_speed(point: Point, thermal_speeds: float) -> float:
    """Of the body's fastest part, if it goes so many thermal speeds faster than it is driven."""
    body, driven = point.body, _driven_speed(point)
    start_kT = max(each.reservoir.effective_kT for each in point.per_reservoir)  # the hottest time
    speed = driven + thermal_speeds * math.sqrt(start_kT / body.generalised_mass)
    if not body.turns:
        return speed
    reach = max(each.polygon.reach for each in point.per_reservoir)
    if not body.moves_in_x:
        return speed * reach
    spin = thermal_speeds * math.sqrt(start_kT / body.moment_of_inertia)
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
        fastest_stirred = FASTEST_DISK * stirred_disk_speed(each, _driven_speed(point))
        rates += [
            2 * fastest_stirred / flight_room(point),
            each.gamma_th / each.disk_mass / THERMOSTAT_STEP,
            _pushing_error_rate(each) / PUSHING_ERROR,
            disk_collision_rate(each) / FREE_FLIGHT_STEP,
            each.reservoir.reorientation_rate / ANGLE_STEP,
        ]
    if point.drive.has_angle:
        rates.append(point.d_phi / ANGLE_STEP)
    return 1 / max(rates)


def _pushing_error_rate(own: Point) -> float:
    """Times dt, the share by which a swimmer pushes too weakly against what it hits inelastically.

    It bounces once in each step. That gives the share (1 - r) / (1 + r) gamma_th dt / 2m.
    """
    if not own.swim_speed:
        return 0.0
    restitution = min(own.restitution, own.disk_restitution if own.radius else 1)
    return (1 - restitution) / (1 + restitution) * own.gamma_th / (2 * own.disk_mass)


def largest_safe_step(point: Point) -> float:
    """The step beyond which thermal disks would outrun the periodic box."""
    return flight_room(point) / (2 * FASTEST_DISK * gas_speed(point))
