"""The body's velocity under the drive alone: the solutions of M dv/dt = F."""

import numpy as np
from scipy.special import exprel, wrightomega

from gpusim.backends.numpy._arrays import Floats
from gpusim.model import Point


def driven_velocity(point: Point, velocity: Floats, angle: Floats, time: Floats | float) -> Floats:
    """The velocity after some time, with the active Brownian angle held still."""
    lapse = point.gamma_hat / point.mass * time
    match point.kind:
        case "simple":  # F = -gamma_hat v
            return velocity * np.exp(-lapse)
        case "rayleigh-helmholtz":  # F = -(gamma_hat + omega v^2) v, which is linear in 1 / v^2
            slowing = 2 * point.omega / point.mass * velocity**2 * time * exprel(-2 * lapse)
            return velocity * np.exp(-lapse) / np.sqrt(1 + slowing)
        case "depot":  # F = -gamma_hat v / (1 + z), with z = zeta v^2; z + log z falls steadily
            load = point.zeta * velocity**2
            with np.errstate(divide="ignore"):
                later_load = wrightomega(load + np.log(load) - 2 * lapse)
            return velocity * np.exp((load - later_load) / 2 - lapse)
        case "schienbein-gruler":  # F = -gamma_hat v0 sign(v)
            return np.sign(velocity) * np.maximum(np.abs(velocity) - lapse * point.v0, 0)
        case "constant":
            return velocity + point.force / point.mass * time
        case _:
            return velocity + point.propulsion * np.cos(angle) / point.mass * time


def kinetic_gain(point: Point, before: Floats, after: Floats) -> Floats:
    """The drive's work, if no other force has acted."""
    return point.mass / 2 * (after - before) * (after + before)
