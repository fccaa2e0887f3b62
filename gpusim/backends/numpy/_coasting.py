"""The body's motion under a built-in drive alone: closed-form solutions of M dv/dt = F.

Each such drive is one of these *flows*, with a `rate` k and a `nonlinearity` q:

    flow         F                      drive
    linear       -k v                   simple
    cubic        -(k + q v^2) v         Rayleigh-Helmholtz
    saturating   -k v / (1 + q v^2)     depot
    dry          -k sign(v)             Schienbein-Gruler
    uniform      k                      constant
    turning      k cos(phi) + load      active Brownian

For a rotor, v is the angular velocity, M the moment of inertia and F a torque.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, wrightomega

from gpusim.backends.numpy._state import Floats
from gpusim.formula.force import ClosedForm
from gpusim.model import Flow, Point


class Coasted(NamedTuple):
    """What some time without a hit has done to the body."""

    velocity: Floats  # at the end
    distance: Floats  # the integral of v dt
    square_integral: Floats  # the integral of v^2 dt


def driven_velocity(
    form: ClosedForm, mass: float, velocity: Floats, angle: Floats, time: Floats | float
) -> Floats:
    """The body's velocity after some time under a flow, with the angle phi held still."""
    flow, rate, nonlinearity, load = form
    lapse = rate / mass * time  # k t / M
    match flow:
        case Flow.LINEAR:
            return velocity * np.exp(-lapse)
        case Flow.CUBIC:
            # The equation for 1 / v^2 is linear. exprel(x) is (exp(x) - 1) / x.
            slowing = 2 * nonlinearity / mass * velocity**2 * time * exprel(-2 * lapse)
            return velocity * np.exp(-lapse) / np.sqrt(1 + slowing)
        case Flow.SATURATING:
            # With z = q v^2, z + log z falls at the rate 2 k / M. Wright's omega inverts z + log z.
            z = nonlinearity * velocity**2
            with np.errstate(divide="ignore"):
                later_z = wrightomega(z + np.log(z) - 2 * lapse)
            return velocity * np.exp((z - later_z) / 2 - lapse)
        case Flow.DRY:
            return np.sign(velocity) * np.maximum(np.abs(velocity) - lapse, 0)
        case Flow.UNIFORM:
            return velocity + lapse
        case _:  # Flow.TURNING
            return velocity + lapse * np.cos(angle) + load / mass * time


def kinetic_gain(point: Point, before: Floats, after: Floats) -> Floats:
    """The kinetic energy that the body gains between two velocities: M (after^2 - before^2) / 2."""
    if point.body.is_held:  # which gains nothing, at an infinite mass
        return np.zeros_like(before)
    return point.body.generalised_mass / 2 * (after - before) * (after + before)


def _graded_quadrature() -> tuple[Floats, Floats]:
    """Nodes and weights for an integral from 0 to 1, whose integrand may decay fast.

    They are Gauss-Legendre's, on panels that end at 4^-6, 4^-5, ..., 1.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    bounds = np.append(0, 4.0 ** np.arange(-6, 1))
    starts, half_widths = bounds[:-1, None], np.diff(bounds)[:, None] / 2
    return (starts + half_widths * (1 + nodes)).ravel(), (half_widths * weights).ravel()


NODES, WEIGHTS = _graded_quadrature()


def coast(form: ClosedForm, mass: float, velocity: Floats, time: Floats) -> Coasted:
    """The body's motion for some time, under a flow whose force depends on the velocity alone."""
    no_angle, moving_time = np.zeros(1), time
    if form.flow == Flow.DRY and form.rate > 0:  # the body may stop, which puts a kink in v(t)
        moving_time = np.minimum(time, np.abs(velocity) * mass / form.rate)
    path = driven_velocity(form, mass, velocity[:, None], no_angle, moving_time[:, None] * NODES)
    return Coasted(
        velocity=driven_velocity(form, mass, velocity, no_angle, time),
        distance=moving_time * (WEIGHTS * path).sum(axis=1),
        square_integral=moving_time * (WEIGHTS * path**2).sum(axis=1),
    )


def propel(
    point: Point, velocity: Floats, forces: Floats, dt: float, begin: Floats, end: Floats
) -> Coasted:
    """The body's motion under the active Brownian drive, between two times within a step.

    `forces` is over (replica, part). Each lasts an equal part of dt, so v(t) is piecewise linear.
    """
    part_bounds = np.linspace(0, dt, forces.shape[1] + 1)
    times = np.diff(np.clip(part_bounds, begin[:, None], end[:, None]), axis=1)  # in each part
    gains = (forces + point.load) / point.body.generalised_mass * times
    path = np.cumsum(np.column_stack([velocity, gains]), axis=1)
    first, last = path[:, :-1], path[:, 1:]
    return Coasted(
        velocity=path[:, -1],
        distance=(times * (first + last) / 2).sum(axis=1),
        square_integral=(times * (first**2 + first * last + last**2) / 3).sum(axis=1),
    )
