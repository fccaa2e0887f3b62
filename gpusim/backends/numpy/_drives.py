"""The body's velocity under the drive alone: the solutions of M dv/dt = F."""

import numpy as np
from scipy.special import exprel, wrightomega

from gpusim.backends.numpy._arrays import Floats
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
