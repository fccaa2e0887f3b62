"""The mean force of the ideal reservoir on a held body.

An element of the outline, of length dl and lever b, advances at b v. The disks close on it at a
speed w that is normal, with the mean b v and the variance kT/m. They hit it at the rate density dl
w, and each takes the momentum (1 + r) m w. So, with w+ = max(w, 0),

    F = -sum(density dl (1 + r) m b <w+^2>)
"""

from gpusim.model import Point
from gpusim.model.capabilities import EXACT_GAS_FORCE
from gpusim.theory._inputs import NoPredictionError
from gpusim.theory._jumps import one_sided_moment


def gas_forces(point: Point) -> list[float]:
    """Each reservoir's mean force on a held slider, or its torque on a held rotor."""
    EXACT_GAS_FORCE.require(point, NoPredictionError)
    return [_force_of(own, point.held_velocity or 0.0) for own in point.per_reservoir]


def _force_of(own: Point, velocity: float) -> float:
    surface = own.body.surface
    lengths, levers = surface.elements
    mean = levers * velocity / own.gas_velocity  # of w, in thermal speeds
    square = one_sided_moment(2, mean)  # <w+^2>
    # The 1/2 is the pressure at rest. Round a closed outline it leaves nothing but rounding.
    unbalanced = float(lengths * levers @ (0.5 - square))
    return own.density * (1 + own.restitution) * own.kT * surface.arm * unbalanced
