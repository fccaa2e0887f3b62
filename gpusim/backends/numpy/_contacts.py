"""How long until a disk in straight flight meets another, or the body."""

from typing import NamedTuple

import numpy as np

from gpusim.backends.numpy import _state
from gpusim.backends.numpy._state import Floats, Gas, Indices, State, dot, wrapped
from gpusim.kernels.bodies.rigid.hits import SLOWEST_REBOUND
from gpusim.model import Point
from gpusim.model.geometry import Strips, cross, strips_round

GRAZING = 1e-13  # of the thermal speed: a slower approach is rounding left by the last collision
SKIN = 1e-12  # of the box: thousands of times the rounding of a position


def next_pair(
    gas: Gas, state: State, replica: Indices, disk: Indices, within: float
) -> tuple[Floats, Indices]:
    """For each of the given disks, the wait for its first contact with any other, and that other.

    A wait longer than `within` may be given as infinite.
    """
    position, velocity = (
        state[name][:, gas.members] for name in ("disk_position", "disk_velocity")
    )
    point, diameter, disk = gas.point, 2 * gas.point.radius, disk - gas.members.start
    if diameter == 0:
        return np.full(len(disk), np.inf), disk

    # Most pairs are ruled out by x alone.
    x, vx = position[..., 0], velocity[..., 0]
    gap = np.abs(wrapped(x[replica, disk, None] - x[replica], point.box)) - diameter
    row, other = np.nonzero(gap <= np.abs(vx[replica, disk, None] - vx[replica]) * within)
    first, second = (replica[row], disk[row]), (replica[row], other)
    r = wrapped(position[first] - position[second], point.box)
    v = velocity[first] - velocity[second]

    # The earlier root of |r + v t| = diameter. It is negative if rounding has left an overlap.
    approach, excess = -dot(r, v), dot(r, r) - diameter**2
    discriminant = approach**2 - dot(v, v) * excess
    meets = (approach > GRAZING * diameter * point.disk_speed) & (discriminant > 0)
    root = excess[meets] / (approach[meets] + np.sqrt(discriminant[meets]))
    waits = np.full(gap.shape, np.inf)
    waits[row[meets], other[meets]] = np.maximum(root, 0)
    wait, partner = _soonest(waits)
    return wait, partner + gas.members.start


def next_edge(
    point: Point, state: State, replica: Indices, disk: Indices
) -> tuple[Floats, Indices]:
    """For each of the given disks, the wait until its centre meets the body, and at which edge.

    A disk that would cross an edge is turned back a skin short of it. Rounding then cannot put it
    on the wrong side, which on a rod would be the other face.
    """
    r, v = state["disk_position"][replica, disk], state["disk_velocity"][replica, disk]
    r[:, 0] = wrapped(r[:, 0] - state["place"][replica], point.box)
    v[:, 0] -= state["velocity"][replica]
    return time_to_edge(point, r, v)


def time_to_edge(point: Point, r: Floats, v: Floats) -> tuple[Floats, Indices]:
    """The same for straight paths, given as the body sees them."""
    polygon, skin = point.polygon, SKIN * point.box
    normals, tangents = polygon.normals, polygon.normals[:, ::-1] * [-1, 1]
    from_corner, v = r[:, None] - polygon.corners, v[:, None]
    height, closing = dot(from_corner, normals), -dot(v, normals)
    facing = (height > 0) & (closing > GRAZING * point.disk_speed)
    closing = np.where(facing, closing, 1)
    along = dot(from_corner, tangents) + dot(v, tangents) * height / closing
    # The edges overlap a little, so that no path slips between two of them.
    crosses = facing & (along >= -skin / 2) & (along <= polygon.lengths + skin / 2)
    return _soonest(np.where(crosses, np.maximum(height - skin, 0) / closing, np.inf))


def _soonest(waits: Floats) -> tuple[Floats, Indices]:
    return waits.min(axis=1), waits.argmin(axis=1)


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
    return Touch(_state.turned(normal, angle), cross(place, normal), -dot(velocity, normal))


def strips_of(point: Point) -> Strips:
    return strips_round(point.polygon, OUTLINE_SKIN * point.box)


def _relative(
    point: Point, state: State, replica: Indices, disk: Indices
) -> tuple[Floats, Floats, Floats, Floats]:
    """The disks' places and velocities less the body's; and its angle and angular velocity."""
    body = _state.in_box(point, state, replica)
    r = wrapped(state["disk_position"][replica, disk] - body.centre, point.box)
    u = state["disk_velocity"][replica, disk] - body.velocity
    return r, u, body.angle, body.angular_velocity


def _seen(r: Floats, u: Floats, angle: Floats, spin: Floats) -> tuple[Floats, Floats]:
    """Places and velocities in the frame that turns with the body."""
    less_turning = u - spin[:, None] * r[:, ::-1] * [-1, 1]
    return _state.turned(r, -angle), _state.turned(less_turning, -angle)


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
