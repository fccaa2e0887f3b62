"""What a collision does. Both kinds act along the normal."""

from gpusim.backends.numpy._arrays import Floats, dot
from gpusim.model import Point


def pair_impulse(point: Point, separation: Floats, relative_velocity: Floats) -> Floats:
    """The momentum that a disk gains, given its position and velocity relative to its partner."""
    along = dot(relative_velocity, separation) / dot(separation, separation)
    return -point.disk_mass * along[:, None] * separation


def edge_impulse(point: Point, closing_speed: Floats, normal_x: Floats) -> Floats:
    """The momentum that a disk gains along an edge's outward normal.

    It reverses the closing speed, less what restitution loses. The body
    loses its x part, and the track takes the rest.
    """
    return (
        (1 + point.restitution) * closing_speed / (1 / point.disk_mass + normal_x**2 / point.mass)
    )
