"""The body's motion under a force with no closed flow, by Runge-Kutta steps of fourth order."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.numpy._arrays import Floats
from gpusim.kernels.ideal.legs import AT_REST, ROUGH, SMOOTH
from gpusim.kernels.records import TINY
from gpusim.model import Point, terrain_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Leg(NamedTuple):
    """The velocity along one step: the cubic with these Bezier points. They may be NaN."""

    points: Floats  # (replica, 4)
    span: Floats  # of the cubic
    stop: Floats  # the time at which the body comes to rest, or infinity
    is_smooth: NDArray[np.bool_]  # so that the next leg may be twice as long

    @property
    def duration(self) -> Floats:
        return np.minimum(self.span, self.stop)

    def velocity_at(self, time: Floats) -> Floats:
        share, (a, b, c, d) = time / self.span, self.points.T
        rest = 1 - share
        velocity = rest**3 * a + 3 * rest * share * (rest * b + share * c) + share**3 * d
        return velocity * (time < self.stop)

    def flight(self, time: Floats) -> tuple[Floats, Floats, Floats]:
        """The new velocity, and the integrals of v and of v^2."""
        path, weights = self.velocity_at(time * (1 + _NODES[:, None]) / 2), _WEIGHTS[:, None] / 2
        distance, square = (time * (weights * path**power).sum(axis=0) for power in (1, 2))
        return self.velocity_at(time), distance, square


def plan_leg(
    point: Point, velocity: Floats, x: Floats, t: Floats, span: Floats, shortest: float, moves: bool
) -> Leg:
    """For `span`, halved while the force is rough. Unless it `moves`, x and t stand still."""
    force, is_sticky, side = point.total_force, terrain_of(point).jumps, np.sign(velocity)

    def change(speed: Floats, earlier_speed: Floats, lapse: Floats) -> Floats:
        moment = x + moves * lapse * earlier_speed, t + moves * lapse
        if not is_sticky:
            return force(speed, *moment) * span / point.mass
        # The force keeps to one side of its jump. From rest, that is the side it pushes to.
        above = force(np.maximum(speed, TINY * point.v0), *moment)
        below = force(np.minimum(speed, -TINY * point.v0), *moment)
        from_rest = np.where(above <= 0, np.minimum(below, 0), above)
        return np.select([side > 0, side < 0], [above, below], from_rest) * span / point.mass

    while True:
        first = change(velocity, velocity, 0 * span)
        second = change(velocity + first / 2, velocity, span / 2)
        third = change(velocity + second / 2, velocity + first / 2, span / 2)
        last = change(velocity + third, velocity + second / 2, span)
        scatter = np.abs(first - second - third + last) + np.abs(second - third)
        scale = np.abs(velocity) + np.abs(first) + AT_REST * point.v0
        is_kept = (scatter < ROUGH * scale) | (span <= shortest)
        if is_kept.all():
            break
        span = np.where(is_kept, span, span / 2)
    end = velocity + (first + 2 * second + 2 * third + last) / 6
    points = np.column_stack([velocity, velocity + first / 3, end - last / 3, end])
    leg = Leg(points, span, np.full(len(span), np.inf), scatter < SMOOTH * scale)
    stops = is_sticky & (side != 0) & (side * end <= 0)
    return leg._replace(stop=np.where(stops, _stop(leg, side), np.inf)) if stops.any() else leg


def kicked(point: Point, velocity: Floats, x: Floats, t: float, time: float) -> Floats:
    """The velocity after some time, with x and t held still."""
    velocity, left = velocity.copy(), np.full(len(velocity), time)
    while (rows := np.flatnonzero(left > 0)).size:
        leg = plan_leg(
            point, velocity[rows], x[rows], np.array(t), left[rows], time / 16, moves=False
        )
        velocity[rows] = leg.velocity_at(leg.duration)
        left[rows] = np.where(np.isfinite(velocity[rows]), left[rows] - leg.duration, 0)
    return velocity


def _stop(leg: Leg, side: Floats) -> Floats:
    early, late = 0 * leg.span, leg.span
    for _ in range(30):
        middle = (early + late) / 2
        is_moving = side * leg.velocity_at(middle) > 0
        early, late = np.where(is_moving, middle, early), np.where(is_moving, late, middle)
    return late
