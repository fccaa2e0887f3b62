"""Disks and an outline that may turn or be concave. `kernels.bodies.rigid` explains the method."""

from typing import NamedTuple

import numpy as np

from gpusim.backends.numpy import _body
from gpusim.backends.numpy._arrays import Floats, Indices, State, dot, wrapped
from gpusim.kernels.bodies.rigid.hits import LONGEST_CASCADE, SLOWEST_REBOUND
from gpusim.model import Point
from gpusim.model.geometry import Strips, cross, strips_round

OUTLINE_SKIN = 1e-9  # of the box: far more than the rounding of an unwrapped place or angle


class Touch(NamedTuple):
    normal: Floats  # in the box's frame
    lever: Floats
    closing_speed: Floats


def next_outline_edge(
    point: Point, state: State, replica: Indices, disk: Indices, within: float
) -> tuple[Floats, Indices]:
    """For each given disk, the wait until it meets the body, and at which strip of its skin.

    A wait longer than `within` is given as infinite.
    """
    r, u, angle, spin = _relative(point, state, replica, disk)
    speed = np.hypot(*u.T)
    farthest = np.hypot(*r.T) + speed * within
    acceleration = np.abs(spin) * (2 * speed + np.abs(spin) * farthest)
    acceleration = acceleration.clip(min=1e-12 * OUTLINE_SKIN * point.box / within**2)
    wait, edge = np.zeros(len(disk)), np.zeros(len(disk), np.intp)
    nearest = np.hypot(*r.T) - speed * within
    wait[nearest > 1.001 * point.polygon.reach + 8 * OUTLINE_SKIN * point.box] = np.inf
    rows = np.flatnonzero(wait < within)
    while len(rows):
        time = wait[rows]
        later = r[rows] + u[rows] * time[:, None]
        place, velocity = _seen(later, u[rows], angle[rows] + spin[rows] * time, spin[rows])
        clear = _times_clear(point, place, velocity, acceleration[rows, None])
        edge[rows], is_hit = clear.argmin(axis=1), clear.min(axis=1) < 0
        wait[rows] += np.where(is_hit, 0, clear.min(axis=1).clip(min=1e-15 * within))
        rows = rows[~is_hit & (wait[rows] < within)]
    return np.where(wait < within, wait, np.inf), edge


def touch(point: Point, state: State, replica: Indices, disk: Indices, edge: Indices) -> Touch:
    r, u, angle, spin = _relative(point, state, replica, disk)
    (place, velocity), normal = _seen(r, u, angle, spin), strips_of(point).normals[edge]
    return Touch(_body.turned(normal, angle), cross(place, normal), -dot(velocity, normal))


def impulse_of(point: Point, touch: Touch, cascade: Floats) -> Floats:
    """The momentum that the disk gains along the normal.

    `cascade` counts this step's repeated hits, and is 0 unless this hit is one.
    """
    body, (normal_x, normal_y) = point.body, touch.normal.T
    softness = 1 / point.disk_mass + body.turns * touch.lever**2 / body.moment_of_inertia
    softness += (body.moves_in_x * normal_x**2 + body.moves_in_y * normal_y**2) / point.mass
    restitution = np.where(cascade > LONGEST_CASCADE, 1, point.restitution)
    rebound = (restitution * touch.closing_speed).clip(min=SLOWEST_REBOUND * point.disk_speed)
    return (touch.closing_speed + rebound) / softness


def strips_of(point: Point) -> Strips:
    return strips_round(point.polygon, OUTLINE_SKIN * point.box)


def _relative(
    point: Point, state: State, replica: Indices, disk: Indices
) -> tuple[Floats, Floats, Floats, Floats]:
    """The disks' places and velocities less the body's; and its angle and angular velocity."""
    body = _body.in_box(point, state, replica)
    r = wrapped(state["disk_position"][replica, disk] - body.centre, point.box)
    u = state["disk_velocity"][replica, disk] - body.velocity
    return r, u, body.angle, body.angular_velocity


def _seen(r: Floats, u: Floats, angle: Floats, spin: Floats) -> tuple[Floats, Floats]:
    """Places and velocities in the frame that turns with the body."""
    less_turning = u - spin[:, None] * r[:, ::-1] * [-1, 1]
    return _body.turned(r, -angle), _body.turned(less_turning, -angle)


def _times_clear(point: Point, place: Floats, velocity: Floats, acceleration: Floats) -> Floats:
    """Over (disk, strip): for how long there is surely no hit. It is negative for a hit now."""
    (corners, normals, starts, ends, _), skin = strips_of(point), OUTLINE_SKIN * point.box
    from_corner, velocity, overshoot = place[:, None] - corners, velocity[:, None], skin / 4
    height, rising = dot(normals, from_corner), dot(normals, velocity)
    along, onward = cross(normals, from_corner), cross(normals, velocity)

    def unless(is_barred: np.ndarray, distance: Floats, speed: Floats) -> Floats:
        root = np.sqrt((speed**2 + 2 * acceleration * distance).clip(min=0))
        approaching = 2 * distance / np.where(speed > 0, root + speed, 1)
        return np.where(
            is_barred, np.where(speed > 0, approaching, (root - speed) / acceleration), -1
        )

    is_behind, is_leaving = height < overshoot, rising > SLOWEST_REBOUND * point.disk_speed / 2
    return np.max(
        [
            unless(is_behind, 2 * overshoot - height, rising),
            unless(~is_behind & ((height > skin) | is_leaving), height - skin + overshoot, -rising),
            unless(along < starts, starts - along + overshoot, onward),
            unless(along > ends, along - ends + overshoot, -onward),
        ],
        axis=0,
    )
