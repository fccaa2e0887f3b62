"""Rough estimates of how the gas brakes the body, and of how fast the body then moves.

The paper's `gamma` (Eq. 6) is the friction for elastic hits in an endless gas at kT. The first part
of this module corrects it to the real friction. The second finds the body's `MotionScales`: by
formula if its force has a closed form, and otherwise by sampling the force. They set defaults and
warnings, through `scales`, and enter no equation of motion.

Everything is for the body's own velocity, so a rotor's speeds are angular and its forces are
torques. An argument called `own` is a grid point with one reservoir: see `Point.per_reservoir`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.formula.features import Floats
from gpusim.formula.force import ClosedForm, Flow
from gpusim.formula.survey import FINEST_SPEED, Landscape, jump_gap
from gpusim.model.point import Point

NOTICEABLE_WIND = 0.01  # the gas's mean velocity, over that of the body which drags it along
CRITICAL_SLOWING = 4  # the most by which a pumping drive is taken to lengthen the relaxation
USUAL_SPEED = 10  # thermal speeds: the most at which the body is taken to pass a force's waves
SAMPLED_SPEEDS = 128  # at which a force with no closed form is sampled
TOP_SAMPLED_SPEED = 1e5  # thermal speeds

_VISCOUS_FLOWS = (Flow.LINEAR, Flow.CUBIC, Flow.SATURATING)  # which are -rate v near rest


class MotionScales(NamedTuple):
    """The speeds and times of a body's motion under its drive and its gas."""

    relaxation_time: float  # over which the body forgets its start, an active one's reversals aside
    cruising_speed: float  # an upper estimate of that at which the drive balances the gas
    drive_rate: float  # inverse of the shortest time in which the drive changes the motion
    # Only for a force with no closed form:
    smooth_rate: float = 0.0  # `drive_rate` from the force's slopes and waves alone
    wave_rate: float = 0.0  # the angular frequency at which the body passes its waves in x and t


# The gas's drag


def gas_friction(point: Point, measured_gamma: float | None = None) -> float:
    """The gas's real drag on the body at low speed, over that speed [mass/time].

    `measured_gamma` replaces Eq. 6's. It is that of elastic hits, as `gpusim calibrate` gives it.
    """
    if measured_gamma is not None:
        return measured_gamma * sum(
            own.body.impulse_share * (own.gamma / point.gamma) for own in point.per_reservoir
        )
    return sum(min(_hit_friction(own), _thermostat_friction(own)) for own in point.per_reservoir)


def ram_drag(point: Point) -> float:
    """The gas's drag at high speed over v^2, in the direction in which it is less [mass/length].

    A slider's is (1 + r) density m sum(L n_x^3 / (1 + (m/M) n_x^2)), over the leading edges.
    """
    if point.has_two_reservoirs:
        return sum(map(ram_drag, point.per_reservoir))
    surface = point.body.surface
    lengths, levers = surface.elements
    recoil = 1 + point.epsilon**2 * levers**2
    ram = (
        2
        * point.body.impulse_share
        * point.density
        * point.disk_mass
        * lengths
        * levers**3
        / recoil
    )
    forwards, backwards = ram[levers > 0].sum(), -ram[levers < 0].sum()
    return float(min(forwards, backwards)) * surface.arm**3


def is_dragged_along(own: Point) -> bool:
    """Whether a moving body sets this reservoir's whole gas moving."""
    return _hit_friction(own) > NOTICEABLE_WIND * _thermostat_friction(own)


def stirred_disk_speed(own: Point, velocity: float) -> float:
    """The thermal speed of a gas that a rotor at this angular velocity keeps heating [length/time].

    The friction's power grows as the disks' speed, and the thermostat removes 2 gamma_th / m of
    their excess energy in unit time. With s the speed over its value at rest, the balance is
    s^2 - 1 = 2 heating s. Any other body is at rest in a frame of its own, and so cannot speed a
    disk up again and again.
    """
    gas = own.reservoir
    if own.body.moves_in_x or not gas.gamma_th:
        return gas.disk_speed
    cooling = 2 * gas.disks * gas.gamma_th * gas.disk_speed**2
    heating = own.inelastic_gamma * velocity**2 / (2 * cooling)
    return gas.disk_speed * (heating + math.hypot(heating, 1))


def _hit_friction(own: Point) -> float:
    """The friction of a gas that stays at rest, at the temperature that its disks really have."""
    gas = own.reservoir
    friction = own.inelastic_gamma * math.sqrt(gas.kinetic_kT / gas.effective_kT)
    return _free_body_friction(own, friction) if own.body.moves_in_y else friction


def _free_body_friction(own: Point, along_x: float) -> float:
    """The friction of a body that turns as it goes, given that along its own x axis.

    It feels the mean over all directions, unless it turns too slowly. Then it coasts in the
    direction of least friction until it has turned, which adds M times its rate of turning.
    """
    polygon = own.polygon
    mean = along_x * polygon.perimeter / (2 * polygon.moment(2))
    tensor = along_x * (polygon.lengths * polygon.normals.T) @ polygon.normals / polygon.moment(2)
    least = float(np.linalg.eigvalsh(tensor)[0])
    kT = own.reservoir.kinetic_kT
    thermal_spin = math.sqrt(kT / own.body.moment_of_inertia)
    rotational_diffusion = kT / _hit_friction(replace(own, motion="turn"))
    # Diffusion is the slower if the gas stops the spin within a radian.
    return min(mean, least + own.mass * min(thermal_spin, rotational_diffusion))


def _thermostat_friction(own: Point) -> float:
    """The drag if the whole gas moved with the body: only the thermostat takes momentum away."""
    gas = own.reservoir
    if not (gas.has_disks and gas.gamma_th):
        return math.inf
    mean_square_lever = 1.0 if own.body.moves_in_x else gas.box**2 / 6  # <r^2> over the box
    return gas.disks * gas.gamma_th * mean_square_lever


# The body's motion


def closed_form_scales(point: Point, form: ClosedForm) -> MotionScales:
    """The scales of the motion under a force that has a closed form."""
    mass = point.body.generalised_mass
    if form.flow in _VISCOUS_FLOWS:
        least_friction = 0.0 if form.flow == Flow.SATURATING else form.rate
        relaxation = _relaxation_time(point, form.rate, least_friction)
        speed = _pumped_speed(point, form)
        steepest_slope = abs(form.rate)  # of the force against v
        if form.flow == Flow.CUBIC:
            steepest_slope += 3 * form.nonlinearity * (speed**2 + point.thermal_speed**2)
        return MotionScales(relaxation, speed, steepest_slope / mass)
    relaxation = _relaxation_time(point)
    if form.flow == Flow.DRY:
        speed = _pushed_speed(point, max(-form.rate, 0.0))
        return MotionScales(relaxation, speed, _sticking_rate(point, abs(form.rate)))
    push = abs(form.rate) + abs(form.load)
    return MotionScales(relaxation, _pushed_speed(point, push), push / (mass * point.thermal_speed))


def surveyed_scales(landscape: Landscape) -> MotionScales:
    """The scales of the motion under any other force, from its values over the landscape."""
    point, at_rest = landscape.point, landscape.at_rest
    gas, mass, potential = gas_friction(point), point.body.generalised_mass, landscape.potential
    slowest = FINEST_SPEED * _hit_size(point)
    speeds = np.geomspace(slowest, TOP_SAMPLED_SPEED, SAMPLED_SPEEDS) * point.thermal_speed
    # Over (direction, place, time, speed).
    forces = np.stack([landscape.forces(direction * speeds) for direction in (-1, 1)])
    backward, forward = forces.mean(axis=1)  # hills along x give back what they take

    push = np.maximum(-backward, forward).max(axis=0)
    drag = np.maximum(gas * speeds, ram_drag(point) * speeds**2)
    cruising = _last_balance(speeds, push > drag)
    friction = (backward - forward).mean(axis=0) / (2 * speeds)
    relaxation = _relaxation_time(point, float(friction[0]), max(float(friction.min()), 0.0))

    speed, spring_rate = cruising + point.thermal_speed, 0.0
    if potential.any():
        diffusion_time = _square_size(landscape) * gas / point.hottest_kT
        # An oscillation's amplitude decays at half the rate of a free velocity.
        relaxation = max(2 * relaxation, diffusion_time)
        slopes = np.diff(at_rest, axis=1) / np.diff(landscape.places)[:, None]
        spring_rate = math.sqrt(np.abs(slopes).max() / mass)
        if not landscape.is_confined:  # it may slide down from the top of a hill
            speed += point.thermal_speed * math.sqrt(2 * potential.max())

    top_wave_rate = landscape.frequency + speed * landscape.wavenumber
    damping_rate = _steepest_slope_in_v(landscape, speeds, forces, speed) / mass
    smooth_rate = max(spring_rate, top_wave_rate, damping_rate)

    passing_rate = landscape.frequency + speed * max(landscape.inverse_lengths, default=0)
    push_rate = math.sqrt(np.mean(at_rest.mean(axis=0) ** 2)) / (mass * point.thermal_speed)
    sticking_rate = _sticking_rate(point, _largest_jump(landscape) / 2)
    drive_rate = max(smooth_rate, passing_rate, push_rate, sticking_rate)

    # `speed` is an upper estimate, which a thin gas makes far too high.
    usual_speed = min(speed, USUAL_SPEED * point.thermal_speed)
    wave_rate = landscape.frequency + usual_speed * landscape.wavenumber
    return MotionScales(relaxation, cruising, drive_rate, smooth_rate, wave_rate)


def free_body_scales(point: Point, under_drive: MotionScales) -> MotionScales:
    """The scales under a free body's drive, with its spin and its load added."""
    push = abs(point.load)
    return under_drive._replace(
        relaxation_time=max(under_drive.relaxation_time, spin_relaxation_time(point)),
        cruising_speed=under_drive.cruising_speed + _pushed_speed(point, push),
        drive_rate=max(under_drive.drive_rate, push / (point.mass * point.thermal_speed)),
    )


def spin_relaxation_time(point: Point) -> float:
    """The time in which the gas stops a free body's spin."""
    return _relaxation_time(replace(point, motion="turn"))


def _relaxation_time(point: Point, near_rest: float = 0.0, least: float = 0.0) -> float:
    """(M + m) / friction, given the drive's own friction near rest and its least at any speed."""
    gas = gas_friction(point)
    if near_rest < 0:
        # Relaxation slows near the critical drive, until the nonlinear friction takes over.
        return point.joint_mass / min(max(abs(gas + near_rest), gas / CRITICAL_SLOWING), gas)
    return point.joint_mass / (gas + least)


def _hit_size(point: Point) -> float:
    """The typical change in the body's velocity at one hit, in its thermal speeds."""
    return min(1.0, 2 * point.epsilon)


def _sticking_rate(point: Point, force: float) -> float:
    """The inverse of the time in which dry friction of this force stops the body after one hit."""
    return force / point.thermal_speed / _hit_size(point) / point.body.generalised_mass


def _pushed_speed(point: Point, push: float) -> float:
    """An upper estimate of the speed at which the gas's drag balances a constant force."""
    if not push:
        return push
    return min(push / gas_friction(point), math.sqrt(push / ram_drag(point)))


def _pumped_speed(point: Point, form: ClosedForm) -> float:
    """An upper estimate of the speed at which a negative friction stops gaining on the gas's."""
    gas = gas_friction(point)
    gain = -form.rate - gas
    if gain <= 0:
        return 0.0
    speed = -form.rate / ram_drag(point)
    # The drive's own nonlinearity balances the gain where gain = braking v^2.
    braking = form.nonlinearity * gas if form.flow == Flow.SATURATING else form.nonlinearity
    return min(speed, math.sqrt(gain / braking)) if braking > 0 else speed


def _last_balance(speeds: Floats, is_gaining: NDArray[np.bool_]) -> float:
    """The highest of these speeds at which the force stops gaining on the gas's drag."""
    if is_gaining.all():
        return float(speeds[-1])
    ends = np.flatnonzero(is_gaining[:-1] & ~is_gaining[1:])
    return float(speeds[ends[-1] + 1]) if ends.size else 0.0


def _steepest_slope_in_v(
    landscape: Landscape, speeds: Floats, forces: Floats, speed: float
) -> float:
    """The largest |dF/dv| up to two thermal speeds beyond `speed`, jumps aside [mass/time]."""
    reached = np.searchsorted(speeds, speed + 2 * landscape.point.thermal_speed) + 1
    speeds = speeds[:reached]
    rises = np.diff(forces[..., :reached], prepend=landscape.at_rest[..., None])
    for jump in landscape.jumps:
        if jump != 0 and abs(jump) < speeds[-1]:
            direction = 1 if jump > 0 else 0
            rises[direction, ..., np.searchsorted(speeds, abs(jump))] = 0
    return float(np.abs(rises / np.diff(speeds, prepend=0)).max())


def _largest_jump(landscape: Landscape) -> float:
    """The most by which the force jumps at any one velocity."""
    jumps = np.array(landscape.jumps)
    gap = jump_gap(landscape.point, jumps)
    below, above = landscape.forces(jumps - gap), landscape.forces(jumps + gap)
    return float(np.abs(above - below).max(initial=0))


def _square_size(landscape: Landscape) -> float:
    """The square of the distance over which the body must diffuse to settle along x [length^2]."""
    if not landscape.is_confined:
        return min(landscape.inverse_lengths, default=math.inf) ** -2
    boltzmann_weights = np.exp(-landscape.potential)
    return float(np.cov(landscape.places, aweights=boltzmann_weights, ddof=0))
