"""The rough scales of the body's motion, and their values under a closed-form flow."""

import math
from typing import NamedTuple

from gpusim.model.drives import Flow
from gpusim.model.force import ClosedForm
from gpusim.model.point import Point

_VISCOUS = (Flow.LINEAR, Flow.CUBIC, Flow.SATURATING)


class Motion(NamedTuple):
    relaxation_time: float  # over which the body forgets its start, an active one's reversals aside
    cruising_speed: float  # an upper estimate of that at which the drive balances the gas
    drive_rate: float  # inverse of the shortest time in which the drive changes the motion


def ram_drag(point: Point) -> float:
    """At high speed the gas's drag is this times v^2, on whichever side offers less."""
    polygon = point.polygon
    normal_x = polygon.normals[:, 0]
    recoil = 1 + point.epsilon**2 * normal_x**2
    ram = 2 * point.density * point.disk_mass * polygon.lengths * normal_x**3 / recoil
    return float(min(ram[normal_x > 0].sum(), -ram[normal_x < 0].sum()))


def velocity_memory(point: Point, near_rest: float, throughout: float) -> float:
    """The relaxation time, given the drive's own friction near rest and its least at any speed."""
    gas = point.gamma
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
    return push and min(push / point.gamma, math.sqrt(push / ram_drag(point)))


def _pumped_speed(point: Point, form: ClosedForm) -> float:
    gas = point.gamma
    gain = -form.rate - gas
    if gain <= 0:
        return 0.0
    limit = form.bend * (gas if form.flow == Flow.SATURATING else 1)
    return min(-form.rate / ram_drag(point), math.sqrt(gain / limit) if limit > 0 else math.inf)
