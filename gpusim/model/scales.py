"""Rough physical scales of a grid point, from which the default step and burn-in follow.

docs/numerics.md lists the limits on the step, and the errors that were measured at the default.
A rotor's speeds are angular, unless a docstring gives another dimension.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.formula.survey import SharpFeature, landscape_of, sharp_feature
from gpusim.model.dynamics import (
    MotionScales,
    closed_form_scales,
    free_body_scales,
    is_dragged_along,
    spin_relaxation_time,
    stirred_disk_speed,
    surveyed_scales,
)
from gpusim.model.point import Point

# The default step is at most each of these.
THERMOSTAT_STEP = 0.2  # of m / gamma_th
DRIVE_STEP = 0.05  # of the drive's time scale
ANGLE_STEP = 0.1  # of 1 / d_phi, and of the time for which a swimmer keeps its heading
FREE_FLIGHT_STEP = 0.5  # of the mean free time

PUSHING_ERROR = 0.015  # relative, in the force of a disk that inelastic hits keep in contact
FASTEST_DISK = 8  # thermal speeds: passed once in 1e15 draws
FASTEST_BODY = 6  # of its own thermal speeds, beyond its cruising speed


def body_collision_rate(point: Point) -> float:
    """Hits per unit time on a body at rest in an ideal gas: density perimeter sqrt(kT / 2 pi m)."""
    fluxes = (own.density * own.polygon.perimeter * own.disk_speed for own in point.per_reservoir)
    return sum(fluxes) / math.sqrt(2 * math.pi)


def disk_collision_rate(point: Point) -> float:
    """Collisions with other disks, per disk per unit time, in the first reservoir."""
    return point.reservoir.collision_rate(point.packing_fraction)


@lru_cache(maxsize=4096)
def motion_scales(point: Point) -> MotionScales:
    """The speeds and times of the body's motion under its drive and its gas."""
    if point.held_velocity is not None:
        return MotionScales(math.inf, abs(point.held_velocity), drive_rate=0.0)
    form = point.drive.closed_form
    under_drive = closed_form_scales(point, form) if form else surveyed_scales(landscape_of(point))
    return free_body_scales(point, under_drive) if point.body.moves_in_y else under_drive


def relaxation_time(point: Point) -> float:
    """The time over which the body forgets its start."""
    return motion_scales(point).relaxation_time


def settling_time(point: Point) -> float:
    """The longest of `settling_times`, of which the default burn-in is a multiple."""
    return max(settling_times(point).values(), default=0.0)


def settling_times(point: Point) -> dict[str, float]:
    """The time of each process that must forget the start.

    Each is under the words that follow "the time that" in a message.
    """
    times = {}
    if point.body.moves_in_y:
        times["the gas takes to stop the body's spin"] = spin_relaxation_time(point)
    if not point.body.is_held:
        times["the body takes to settle"] = relaxation_time(point)
    for name, own in zip(("gas", "second gas"), point.per_reservoir, strict=False):
        if own.body.is_held and own.reservoir.has_disks:
            times |= _times_round_held_body(own, name)
        gas = own.reservoir
        must_settle = not gas.is_thermal or (not point.starts_steady and is_dragged_along(own))
        if gas.gamma_th and must_settle:
            times[f"the thermostat takes to settle the {name}"] = gas.disk_mass / gas.gamma_th
        if gas.swim_speed:  # swimmers must find the body, and pile up against it
            speed = math.sqrt(gas.kinetic_kT / gas.disk_mass)
            times[f"a swimmer of the {name} takes to cross the box"] = gas.box / speed
    return times


def _times_round_held_body(own: Point, name: str) -> dict[str, float]:
    """The `settling_times` of the gas with this name, which a moving body's own time would hide."""
    gas, speed = own.reservoir, abs(own.held_velocity or 0.0)
    times = {f"the {name} takes to settle round the body": gas_memory(own)}
    if own.body.moves_in_x and speed and gas.gamma_th:
        # The body meets its own wake, unless diffusion has spread that over the box by then.
        spreading_time = (gas.box / math.tau) ** 2 * gas.gamma_th / gas.kinetic_kT
        if gas.box / speed < spreading_time:
            times[f"the body takes to cross the box of the {name}"] = gas.box / speed
    if gas.swim_speed:  # each arrives at the rate of its hits, and stays until it turns away
        turnover = body_collision_rate(own) / gas.disks + gas.reorientation_rate
        times[f"the swimmers of the {name} take to pile up"] = 1 / turnover
    return times


def gas_memory(own: Point) -> float:
    """The time in which one gas of disks forgets a hit on a held body.

    A disk forgets its velocity in m / gamma_th, and diffuses past the body in size^2 gamma_th / kT.
    With no thermostat it is the time to cross the box.
    """
    gas, size = own.reservoir, 2 * max(own.body.half_extent)
    if not gas.gamma_th:
        return gas.box / gas.disk_speed
    return gas.disk_mass / gas.gamma_th + size**2 * gas.gamma_th / gas.kinetic_kT


def gas_speed(point: Point) -> float:
    """A disk's typical speed along one axis, in the faster of the gases [length/time]."""
    return max(own.disk_speed for own in point.per_reservoir)


def cruising_speed(point: Point) -> float:
    """An upper estimate of the speed at which the drive and the load balance the gas's drag."""
    return motion_scales(point).cruising_speed


def _driven_speed(point: Point) -> float:
    """The body's top speed, thermal motion aside: it cruises at that, or is started with it."""
    return max(cruising_speed(point), abs(point.start_velocity or 0.0))


def surface_speed(point: Point, thermal_speeds: float) -> float:
    """The speed of the body's fastest part [length/time].

    The body is taken to go `thermal_speeds` of its thermal speeds faster than it is driven.
    """
    body, driven = point.body, _driven_speed(point)
    # The gas starts at this temperature. Swimmers and inelastic disks then cool from it.
    start_kT = max(own.reservoir.effective_kT for own in point.per_reservoir)
    speed = driven + thermal_speeds * math.sqrt(start_kT / body.generalised_mass)
    if not body.turns:
        return speed
    reach = max(own.polygon.reach for own in point.per_reservoir)
    if not body.moves_in_x:
        return speed * reach
    spin = thermal_speeds * math.sqrt(start_kT / body.moment_of_inertia)
    return speed + spin * reach


def steady_force(point: Point, velocity: NDArray[np.float64]) -> NDArray[np.float64]:
    """The force on the body at these velocities, averaged over whatever else it depends on."""
    if point.drive.has_angle:
        return np.full(velocity.shape, point.drive.load)
    return landscape_of(point).forces(velocity).mean(axis=(0, 1))


def flight_room(point: Point) -> float:
    """Relative travel in one step beyond which a second periodic image could be hit [length]."""
    sizes = (max(2 * own.radius, *own.body.half_extent) for own in point.per_reservoir)
    return point.box / 2 - max(sizes)


def widest_field(point: Point) -> float:
    """The side of the largest square about the body that stays within one box as it turns."""
    return point.box / math.sqrt(2) if point.body.turns else float(point.box)


def accurate_step(point: Point) -> float:
    """The default time step among disks: the largest that leaves the results unchanged."""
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
        f'may bias every estimate. {remedy}, or set model to "ideal". gpusim converge measures the '
        "bias."
    )


def _smooth_step(point: Point) -> float:
    """The accurate step if the force has no wall, barrier or kink. Each limit is a rate, 1 / dt."""
    # A hit can add twice the body's speed to a disk's, and two such disks can meet head on.
    fastest = FASTEST_DISK * gas_speed(point) + 2 * surface_speed(point, FASTEST_BODY)
    rates = [motion_scales(point).drive_rate / DRIVE_STEP, 2 * fastest / flight_room(point)]
    for own in point.per_reservoir:
        fastest_stirred = FASTEST_DISK * stirred_disk_speed(own, _driven_speed(point))
        rates += [
            2 * fastest_stirred / flight_room(point),
            own.gamma_th / own.disk_mass / THERMOSTAT_STEP,
            _pushing_error_rate(own) / PUSHING_ERROR,
            disk_collision_rate(own) / FREE_FLIGHT_STEP,
            own.reservoir.reorientation_rate / ANGLE_STEP,
        ]
    if point.drive.has_angle:
        rates.append(point.d_phi / ANGLE_STEP)
    return 1 / max(rates)


def _pushing_error_rate(own: Point) -> float:
    """The relative error in the push of a disk on what it hits inelastically, over dt [1/time].

    A swimmer stays in contact, and so does a disk that a held body drives before it. It bounces
    once in each step, and so pushes too weakly by (1 - r) / (1 + r) gamma_th dt / 2m.
    """
    if not (own.swim_speed or own.body.is_held):
        return 0.0
    restitution = own.restitution
    if own.radius:
        restitution = min(restitution, own.disk_restitution)
    return (1 - restitution) / (1 + restitution) * own.gamma_th / (2 * own.disk_mass)


def largest_safe_step(point: Point) -> float:
    """The step beyond which two fast disks could meet through a second periodic image."""
    return flight_room(point) / (2 * FASTEST_DISK * gas_speed(point))
