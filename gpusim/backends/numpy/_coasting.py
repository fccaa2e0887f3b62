"""The body's velocity under the drive alone: the solutions of M dv/dt = F.

The body's motion between hits: its new velocity, and the integrals of v and of v^2.

The body's motion under a force with no closed flow, by Runge-Kutta steps of fourth order.
"""

import numpy as np
from scipy.special import exprel, wrightomega

from gpusim.backends.numpy._state import Floats
from gpusim.formula.force import ClosedForm
from gpusim.model import Flow, Point


def driven_velocity(
    form: ClosedForm, mass: float, velocity: Floats, angle: Floats, time: Floats | float
) -> Floats:
    """The velocity after some time, with the active Brownian angle held still."""
    flow, rate, nonlinearity, load = form
    lapse = rate / mass * time
    match flow:
        case Flow.LINEAR:
            return velocity * np.exp(-lapse)
        case Flow.CUBIC:  # linear in 1 / v^2
            slowing = 2 * nonlinearity / mass * velocity**2 * time * exprel(-2 * lapse)
            return velocity * np.exp(-lapse) / np.sqrt(1 + slowing)
        case Flow.SATURATING:  # with z = nonlinearity v^2, z + log z falls steadily
            z = nonlinearity * velocity**2
            with np.errstate(divide="ignore"):
                later_z = wrightomega(z + np.log(z) - 2 * lapse)
            return velocity * np.exp((z - later_z) / 2 - lapse)
        case Flow.DRY:
            return np.sign(velocity) * np.maximum(np.abs(velocity) - lapse, 0)
        case Flow.UNIFORM:
            return velocity + lapse
        case _:
            return velocity + lapse * np.cos(angle) + load / mass * time


def kinetic_gain(point: Point, before: Floats, after: Floats) -> Floats:
    """The work of the drive and the load, if no other force has acted."""
    return point.body.generalised_mass / 2 * (after - before) * (after + before)


def _graded_quadrature() -> tuple[Floats, Floats]:
    """Gauss-Legendre from 0 to 1, on panels that shrink towards 0 to follow a fast decay."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    bounds = np.append(0, 4.0 ** np.arange(-6, 1))
    half_widths = np.diff(bounds)[:, None] / 2
    return (bounds[:-1, None] + half_widths * (1 + nodes)).ravel(), (half_widths * weights).ravel()


NODES, WEIGHTS = _graded_quadrature()


def coast(
    form: ClosedForm, mass: float, velocity: Floats, time: Floats
) -> tuple[Floats, Floats, Floats]:
    """Under a drive whose force depends on the velocity alone."""
    no_angle, moving_time = np.zeros(1), time
    if form.flow == Flow.DRY and form.rate > 0:
        moving_time = np.minimum(time, np.abs(velocity) * mass / form.rate)
    path = driven_velocity(form, mass, velocity[:, None], no_angle, moving_time[:, None] * NODES)
    return (
        driven_velocity(form, mass, velocity, no_angle, time),
        moving_time * (WEIGHTS * path).sum(axis=1),
        moving_time * (WEIGHTS * path**2).sum(axis=1),
    )


def propel(
    point: Point, velocity: Floats, forces: Floats, dt: float, begin: Floats, end: Floats
) -> tuple[Floats, Floats, Floats]:
    """From `begin` to `end`, under forces that each last an equal part of the step."""
    changes = np.linspace(0, dt, forces.shape[1] + 1)
    times = np.diff(np.clip(changes, begin[:, None], end[:, None]), axis=1)
    gains = (forces + point.load) / point.body.generalised_mass * times
    path = np.cumsum(np.column_stack([velocity, gains]), axis=1)
    first, last = path[:, :-1], path[:, 1:]
    return (
        path[:, -1],
        (times * (first + last) / 2).sum(axis=1),
        (times * (first**2 + first * last + last**2) / 3).sum(axis=1),
    )
