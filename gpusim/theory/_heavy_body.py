"""First order for a heavy body under a linear force, whatever its hits and reservoirs.

The body then has a Maxwellian velocity, at a temperature kT* of its own. With each reservoir's
friction g = gamma (1 + r) / 2, a force f - gamma_hat v, and sums over the reservoirs:

    kT* = sum(g kT (1 + r) / 2) / (sum(g) + gamma_hat)
    <v> = (f + sum(g a-bar epsilon v0 (1 - kT*/kT))) / (sum(g) + gamma_hat)

For one reservoir, elastic hits and no load, this is the paper's Eq. 15.
"""

from typing import NamedTuple

import numpy as np

from gpusim.model import Point
from gpusim.model.capabilities import LINEAR_FIRST_ORDER


class Moments(NamedTuple):
    velocity: float
    square_velocity: float


def heavy_body_moments(point: Point, gamma: float, asymmetry: float) -> Moments | None:
    """None unless this theory applies, and the force leaves the body a steady state.

    `gamma` is that of all the reservoirs together, and `asymmetry` the first one's.
    """
    gases, line = point.per_reservoir, point.total_force.line
    if line is None or not LINEAR_FIRST_ORDER.allows(point):
        return None
    frictions = np.array([own.body.bounce * own.gamma for own in gases]) * gamma / point.gamma
    if (friction := float(frictions.sum()) + line.friction) <= 0:
        return None
    temperatures = np.array([own.kT for own in gases])
    own_kT = float(frictions * [own.body.bounce for own in gases] @ temperatures) / friction
    asymmetries = np.array([asymmetry, *(own.asymmetry for own in gases[1:])])
    speeds = asymmetries * [own.epsilon * own.v0 for own in gases]
    rectified = float(frictions * speeds @ (1 - own_kT / temperatures))
    square = own_kT / point.body.generalised_mass + (line.push / friction) ** 2
    return Moments((line.push + rectified) / friction, square)
