"""What a collision does. Both kinds act along the normal."""

import numpy as np

from gpusim.backends.numpy._arrays import Floats, dot
from gpusim.kernels.bodies.rigid.hits import SLOWEST_REBOUND
from gpusim.model import Point


def pair_impulse(point: Point, separation: Floats, relative_velocity: Floats) -> Floats:
    """The momentum that a disk gains, given its position and velocity relative to its partner.

    A very slow collision is elastic, or a cluster of inelastic disks would collapse.
    """
    along = dot(relative_velocity, separation) / dot(separation, separation)
    is_slow = -along * 2 * point.radius <= SLOWEST_REBOUND * point.disk_speed
    share = np.where(is_slow, 1, (1 + point.disk_restitution) / 2)
    return -point.disk_mass * (share * along)[:, None] * separation


def edge_impulse(point: Point, closing_speed: Floats, lever: Floats) -> Floats:
    """The momentum that a disk gains along an edge's outward normal.

    It reverses the closing speed, less what restitution loses. The body loses that momentum times
    the lever, which is n_x for a slider. Its track or its axle takes the rest.
    """
    softness = 1 / point.disk_mass + lever**2 / point.body.generalised_mass
    return (1 + point.restitution) * closing_speed / softness
