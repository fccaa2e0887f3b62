"""The rough scales of the body's motion: by formula under a closed flow, or else by a survey."""

import math
from typing import NamedTuple

import numpy as np

from gpusim.model.drives import Flow
from gpusim.model.force import ClosedForm
from gpusim.model.point import Point
from gpusim.model.terrain import Floats, Terrain

_VISCOUS = (Flow.LINEAR, Flow.CUBIC, Flow.SATURATING)
FINEST_SPEED = 1 / 32  # of a hit's: the narrowest feature of a force that the step resolves


class Motion(NamedTuple):
    relaxation_time: float  # over which the body forgets its start, an active one's reversals aside
    cruising_speed: float  # an upper estimate of that at which the drive balances the gas
    drive_rate: float  # inverse of the shortest time in which the drive changes the motion
    # For a force with no closed form:
    smooth_rate: float = 0.0  # the same between two stops
    feature_rate: float = 0.0  # at which the body passes its waves and steps in x and t


def ram_drag(point: Point) -> float:
    """At high speed the gas's drag is this times v^2, on whichever side offers less."""
    polygon = point.polygon
    normal_x = polygon.normals[:, 0]
    recoil = 1 + point.epsilon**2 * normal_x**2
    ram = (
        2 * point.bounce * point.density * point.disk_mass * polygon.lengths * normal_x**3 / recoil
    )
    return float(min(ram[normal_x > 0].sum(), -ram[normal_x < 0].sum()))


def velocity_memory(point: Point, near_rest: float, throughout: float) -> float:
    """The relaxation time, given the drive's own friction near rest and its least at any speed."""
    gas = point.bounce * point.gamma
    # Relaxation slows near the critical drive, until the nonlinear friction takes over.
    pumped = min(max(abs(gas + near_rest), gas / 4), gas)
    return (point.mass + point.disk_mass) / (pumped if near_rest < 0 else gas + throughout)


def sticking_rate(point: Point, force: float) -> float:
    """Dry friction has to resolve the stop after a single hit."""
    return force / point.v0 / min(1.0, 2 * point.epsilon) / point.mass


def closed_motion(point: Point, form: ClosedForm) -> Motion:
    flow, rate, bend = form
    friction = rate if flow in _VISCOUS else 0.0
    relaxation = velocity_memory(point, friction, 0.0 if flow == Flow.SATURATING else friction)
    if flow in _VISCOUS:
        speed = _pumped_speed(point, form)
        cubic = 3 * bend * (speed**2 + point.v0**2) if flow == Flow.CUBIC else 0.0
        return Motion(relaxation, speed, (abs(rate) + cubic) / point.mass)
    if flow == Flow.DRY:
        speed = _pushed_speed(point, max(-rate, 0.0))
        return Motion(relaxation, speed, sticking_rate(point, abs(rate)))
    push = abs(rate) + abs(bend)
    return Motion(relaxation, _pushed_speed(point, push), push / (point.mass * point.v0))


def _pushed_speed(point: Point, push: float) -> float:
    return push and min(push / (point.bounce * point.gamma), math.sqrt(push / ram_drag(point)))


def _pumped_speed(point: Point, form: ClosedForm) -> float:
    gas = point.bounce * point.gamma
    gain = -form.rate - gas
    if gain <= 0:
        return 0.0
    limit = form.bend * (gas if form.flow == Flow.SATURATING else 1)
    return min(-form.rate / ram_drag(point), math.sqrt(gain / limit) if limit > 0 else math.inf)


def surveyed_motion(terrain: Terrain) -> Motion:
    point, at_rest = terrain.point, terrain.at_rest
    gas, mass, potential = point.bounce * point.gamma, point.mass, terrain.potential
    speeds = np.geomspace(FINEST_SPEED * min(1.0, 2 * point.epsilon), 1e5, 128) * point.v0
    forces = np.stack([terrain.forces(side * speeds) for side in (-1, 1)])
    carrying = forces.mean(axis=1)  # hills along x give back what they take
    push = np.maximum(-carrying[0], carrying[1]).max(axis=0)
    cruising = _balance(speeds, push > np.maximum(gas * speeds, ram_drag(point) * speeds**2))

    friction = (carrying[0] - carrying[1]).mean(axis=0) / (2 * speeds)
    relaxation = velocity_memory(point, float(friction[0]), max(float(friction.min()), 0.0))
    spring, speed = 0.0, cruising + point.v0
    if potential.any():
        relaxation = max(2 * relaxation, _square_size(terrain) * gas / point.kT)
        slopes = np.diff(at_rest, axis=1) / np.diff(terrain.places)[:, None]
        speed += 0 if terrain.is_confined else point.v0 * math.sqrt(2 * potential.max())
        spring = math.sqrt(np.abs(slopes).max() / mass)
    features = terrain.frequency + speed * max(terrain.wavenumbers, default=0)
    visited = np.searchsorted(speeds, speed + 2 * point.v0) + 1
    rises = np.diff(forces[..., :visited], prepend=at_rest[..., None])
    damping = float(np.abs(rises / np.diff(speeds[:visited], prepend=0)).max()) / mass

    smooth = max(spring, features, damping)
    steady = math.sqrt(np.mean(at_rest.mean(axis=0) ** 2)) / (mass * point.v0)
    sticking = sticking_rate(point, float(np.abs(at_rest[1] - at_rest[0]).max()) / 2)
    return Motion(relaxation, cruising, max(smooth, steady, sticking), smooth, features)


def _balance(speeds: Floats, is_gaining: np.ndarray) -> float:
    """The last speed to which the force can take the body, short of running away."""
    if is_gaining.all():
        return float(speeds[-1])
    ends = np.flatnonzero(is_gaining[:-1] & ~is_gaining[1:])
    return float(speeds[ends[-1] + 1]) if ends.size else 0.0


def _square_size(terrain: Terrain) -> float:
    """Of the region over which the body must diffuse to settle along x."""
    if not terrain.is_confined:
        return min(terrain.wavenumbers, default=math.inf) ** -2
    weights = np.exp(-terrain.potential)
    return float(np.cov(terrain.places, aweights=weights, ddof=0))
