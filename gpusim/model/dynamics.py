"""How the gas really brakes the body, and how much the body heats it in return.

Eq. 6's `gamma` is for elastic hits in an endless gas at kT. Defaults and warnings use these
estimates instead. All are for the body's own velocity, so a rotor's are torques.

The rough scales of the body's motion: by formula under a closed flow, or else by a survey.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusim.formula.features import Floats
from gpusim.formula.force import ClosedForm, Flow
from gpusim.formula.survey import FINEST_SPEED, Landscape, jump_gap
from gpusim.model.point import Point

NOTICEABLE_WIND = 0.01  # of the body's velocity


def gas_friction(point: Point, measured_gamma: float | None = None) -> float:
    """The drag at low speed, over that speed. A measured gamma is that of elastic hits."""
    if measured_gamma is not None:
        return measured_gamma * sum(
            own.body.bounce * (own.gamma / point.gamma) for own in point.per_reservoir
        )
    return sum(min(_hit_friction(own), _thermostat_friction(own)) for own in point.per_reservoir)


def ram_drag(point: Point) -> float:
    """At high speed the gas's drag is this times v^2, on whichever side offers less."""
    if point.has_two_reservoirs:
        return sum(map(ram_drag, point.per_reservoir))
    (lengths, levers), arm = point.body.surface.elements, point.body.surface.arm
    recoil = 1 + point.epsilon**2 * levers**2
    ram = 2 * point.body.bounce * point.density * point.disk_mass * lengths * levers**3 / recoil
    return float(min(ram[levers > 0].sum(), -ram[levers < 0].sum())) * arm**3


def is_dragged_along(own: Point) -> bool:
    """Whether a moving body sets this reservoir's whole gas moving."""
    return _hit_friction(own) > NOTICEABLE_WIND * _thermostat_friction(own)


def stirred_disk_speed(own: Point, velocity: float) -> float:
    """The thermal speed of a gas that a rotor at this angular velocity keeps heating [length/time].

    The friction's power grows as the disks' speed, and the thermostat removes 2 gamma_th / m of
    their excess energy in unit time. That balance is a quadratic equation for the speed. Any other
    body is at rest in a frame of its own, and so cannot speed a disk up again and again.
    """
    gas = own.reservoir
    if own.body.moves_in_x or not gas.gamma_th:
        return gas.disk_speed
    cooling = 2 * gas.disks * gas.gamma_th * gas.disk_speed**2
    heating = own.body.bounce * own.gamma * velocity**2 / (2 * cooling)
    return gas.disk_speed * (heating + math.hypot(heating, 1))


def _hit_friction(own: Point) -> float:
    """Of one reservoir that stays at rest, at the temperature that its disks really have."""
    gas = own.reservoir
    friction = own.body.bounce * own.gamma * math.sqrt(gas.kinetic_kT / gas.effective_kT)
    return _turning_freely(own, friction) if own.body.moves_in_y else friction


def _turning_freely(own: Point, along_x: float) -> float:
    """A free body feels the mean over all its sides, unless it turns too slowly to show them."""
    lengths, normals = own.polygon.lengths, own.polygon.normals
    tensor = along_x * (lengths * normals.T) @ normals / own.polygon.moment(2)
    mean = along_x * own.polygon.perimeter / (2 * own.polygon.moment(2))
    kT, inertia = own.reservoir.kinetic_kT, own.body.moment_of_inertia
    # By its thermal spin, or by diffusion if the gas stops that spin within a radian.
    turning_rate = min(math.sqrt(kT / inertia), kT / _hit_friction(replace(own, motion="turn")))
    return min(mean, float(np.linalg.eigvalsh(tensor)[0]) + own.mass * turning_rate)


def _thermostat_friction(own: Point) -> float:
    """The drag if the whole gas moved with the body: only the thermostat takes momentum away."""
    gas = own.reservoir
    if not (gas.has_disks and gas.gamma_th):
        return math.inf
    mean_square_lever = 1.0 if own.body.moves_in_x else gas.box**2 / 6
    return gas.disks * gas.gamma_th * mean_square_lever


USUAL_SPEED = 10  # of the body's thermal speed
_VISCOUS = (Flow.LINEAR, Flow.CUBIC, Flow.SATURATING)


class Motion(NamedTuple):
    relaxation_time: float  # over which the body forgets its start, an active one's reversals aside
    cruising_speed: float  # an upper estimate of that at which the drive balances the gas
    drive_rate: float  # inverse of the shortest time in which the drive changes the motion
    # For a force with no closed form:
    smooth_rate: float = 0.0  # the same between two stops
    wave_rate: float = 0.0  # at which the body passes its waves in x and t


def velocity_memory(point: Point, near_rest: float, throughout: float) -> float:
    """The relaxation time, given the drive's own friction near rest and its least at any speed."""
    gas = gas_friction(point)
    # Relaxation slows near the critical drive, until the nonlinear friction takes over.
    pumped = min(max(abs(gas + near_rest), gas / 4), gas)
    return point.joint_mass / (pumped if near_rest < 0 else gas + throughout)


def sticking_rate(point: Point, force: float) -> float:
    """Dry friction has to resolve the stop after a single hit."""
    return force / point.thermal_speed / min(1.0, 2 * point.epsilon) / point.body.generalised_mass


def closed_motion(point: Point, form: ClosedForm) -> Motion:
    (flow, rate, nonlinearity, load), mass = form, point.body.generalised_mass
    friction = rate if flow in _VISCOUS else 0.0
    relaxation = velocity_memory(point, friction, 0.0 if flow == Flow.SATURATING else friction)
    if flow in _VISCOUS:
        speed = _pumped_speed(point, form)
        cubic = (
            3 * nonlinearity * (speed**2 + point.thermal_speed**2) if flow == Flow.CUBIC else 0.0
        )
        return Motion(relaxation, speed, (abs(rate) + cubic) / mass)
    if flow == Flow.DRY:
        speed = _pushed_speed(point, max(-rate, 0.0))
        return Motion(relaxation, speed, sticking_rate(point, abs(rate)))
    push = abs(rate) + abs(load)
    return Motion(relaxation, _pushed_speed(point, push), push / (mass * point.thermal_speed))


def with_free_load(point: Point, along_velocity: Motion) -> Motion:
    """For a free body, whose load is no part of its drive."""
    push = abs(point.load)
    return along_velocity._replace(
        cruising_speed=along_velocity.cruising_speed + _pushed_speed(point, push),
        drive_rate=max(along_velocity.drive_rate, push / (point.mass * point.thermal_speed)),
    )


def spin_memory(point: Point) -> float:
    """The time in which the gas stops a free body's spin."""
    return velocity_memory(replace(point, motion="turn"), 0.0, 0.0)


def _pushed_speed(point: Point, push: float) -> float:
    return push and min(push / gas_friction(point), math.sqrt(push / ram_drag(point)))


def _pumped_speed(point: Point, form: ClosedForm) -> float:
    gas = gas_friction(point)
    gain = -form.rate - gas
    if gain <= 0:
        return 0.0
    limit = form.nonlinearity * (gas if form.flow == Flow.SATURATING else 1)
    return min(-form.rate / ram_drag(point), math.sqrt(gain / limit) if limit > 0 else math.inf)


def surveyed_motion(landscape: Landscape) -> Motion:
    point, at_rest = landscape.point, landscape.at_rest
    gas, mass, potential = gas_friction(point), point.body.generalised_mass, landscape.potential
    speeds = (
        np.geomspace(FINEST_SPEED * min(1.0, 2 * point.epsilon), 1e5, 128) * point.thermal_speed
    )
    forces = np.stack([landscape.forces(side * speeds) for side in (-1, 1)])
    carrying = forces.mean(axis=1)  # hills along x give back what they take
    push = np.maximum(-carrying[0], carrying[1]).max(axis=0)
    cruising = _balance(speeds, push > np.maximum(gas * speeds, ram_drag(point) * speeds**2))

    friction = (carrying[0] - carrying[1]).mean(axis=0) / (2 * speeds)
    relaxation = velocity_memory(point, float(friction[0]), max(float(friction.min()), 0.0))
    spring, speed = 0.0, cruising + point.thermal_speed
    if potential.any():
        relaxation = max(2 * relaxation, _square_size(landscape) * gas / point.hottest_kT)
        slopes = np.diff(at_rest, axis=1) / np.diff(landscape.places)[:, None]
        speed += (
            0 if landscape.is_confined else point.thermal_speed * math.sqrt(2 * potential.max())
        )
        spring = math.sqrt(np.abs(slopes).max() / mass)
    waves = landscape.frequency + speed * landscape.wavenumber
    # That speed is an upper estimate, which a thin gas makes far too high.
    usual_waves = (
        landscape.frequency + min(speed, USUAL_SPEED * point.thermal_speed) * landscape.wavenumber
    )
    passing = landscape.frequency + speed * max(landscape.inverse_lengths, default=0)
    visited = np.searchsorted(speeds, speed + 2 * point.thermal_speed) + 1
    rises = np.diff(forces[..., :visited], prepend=at_rest[..., None])
    jumps = np.array(landscape.jumps)
    for jump in jumps[(jumps != 0) & (np.abs(jumps) < speeds[rises.shape[-1] - 1])]:
        rises[int(jump > 0), ..., np.searchsorted(speeds, abs(jump))] = 0  # a jump is no slope
    damping = float(np.abs(rises / np.diff(speeds[:visited], prepend=0)).max()) / mass

    smooth = max(spring, waves, damping)
    steady = math.sqrt(np.mean(at_rest.mean(axis=0) ** 2)) / (mass * point.thermal_speed)
    below, above = (landscape.forces(jumps + side * jump_gap(point, jumps)) for side in (-1, 1))
    sticking = sticking_rate(point, float(np.abs(above - below).max(initial=0)) / 2)
    return Motion(relaxation, cruising, max(smooth, passing, steady, sticking), smooth, usual_waves)


def _balance(speeds: Floats, is_gaining: np.ndarray) -> float:
    """The last speed to which the force can take the body, short of running away."""
    if is_gaining.all():
        return float(speeds[-1])
    ends = np.flatnonzero(is_gaining[:-1] & ~is_gaining[1:])
    return float(speeds[ends[-1] + 1]) if ends.size else 0.0


def _square_size(landscape: Landscape) -> float:
    """Of the region over which the body must diffuse to settle along x."""
    if not landscape.is_confined:
        return min(landscape.inverse_lengths, default=math.inf) ** -2
    weights = np.exp(-landscape.potential)
    return float(np.cov(landscape.places, aweights=weights, ddof=0))
