"""How long until a disk in straight flight meets another, or the body."""

import numpy as np

from gpusim.backends.numpy._arrays import Floats, Indices, State, dot, wrapped
from gpusim.backends.numpy._gases import Gas
from gpusim.model import Point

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
