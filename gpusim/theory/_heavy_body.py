"""First order for a heavy body under a linear force, whatever its hits and reservoirs.

The body then has a Maxwellian velocity, at a temperature kT* of its own. With each reservoir's
friction g = gamma (1 + r) / 2, a force f - gamma_hat v, and sums over the reservoirs:

    kT* = sum(g kT (1 + r) / 2) / (sum(g) + gamma_hat)
    <v> = (f + sum(g a-bar epsilon v0 (1 - kT*/kT))) / (sum(g) + gamma_hat)

For one reservoir, elastic hits and no load, this is the paper's Eq. 15.
"""

from typing import NamedTuple

import numpy as np

from gpusim.model import Force, Point


class Moments(NamedTuple):
    velocity: float
    square_velocity: float


class Line(NamedTuple):
    """The force push - friction v."""

    push: float
    friction: float


def heavy_body_moments(point: Point, gamma: float, asymmetry: float) -> Moments | None:
    """None unless the force is linear in v, and leaves the body a steady state.

    `gamma` is that of all the reservoirs together, and `asymmetry` the first one's.
    """
    gases, line = point.per_reservoir, _line_of(point.total_force)
    frictions = np.array([own.body.bounce * own.gamma for own in gases]) * gamma / point.gamma
    if line is None or (friction := float(frictions.sum()) + line.friction) <= 0:
        return None
    temperatures = np.array([own.kT for own in gases])
    own_kT = float(frictions * [own.body.bounce for own in gases] @ temperatures) / friction
    asymmetries = np.array([asymmetry, *(own.asymmetry for own in gases[1:])])
    speeds = asymmetries * [own.epsilon * own.v0 for own in gases]
    rectified = float(frictions * speeds @ (1 - own_kT / temperatures))
    square = own_kT / point.body.generalised_mass + (line.push / friction) ** 2
    return Moments((line.push + rectified) / friction, square)


def _line_of(force: Force) -> Line | None:
    if force.variables - {"v"}:
        return None
    speeds = force.speed_unit * np.geomspace(1e-3, 1e3, 61)
    push, ahead = force(np.array([0, force.speed_unit])).tolist()
    line, velocities = Line(push, (push - ahead) / force.speed_unit), np.append(-speeds, speeds)
    expected = line.push - line.friction * velocities
    is_linear = np.allclose(force(velocities), expected, rtol=1e-9, atol=1e-12 * force.force_unit)
    return line if is_linear else None
