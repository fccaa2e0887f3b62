"""How long a disk in straight flight waits until it meets another disk, or the body.

There are three cases:

- Two disks: the earlier root of a quadratic (`_next_pair`).
- A convex slider: where a straight line crosses an edge (`time_to_edge`).
- A body that turns or is concave: no closed form, since the disk's path is curved in the body's
  frame. But its acceleration there has a bound, which gives a time for which the disk surely stays
  clear. Stepping on by such times never passes a contact, and converges on it (`_next_strip`).

The body has a *skin*, a very thin layer outside its edges, in which a disk counts as touching.
Rounding then cannot put a disk on the wrong side of an edge, which on a rod is the other face. In
the third case the skin is made of *strips*, which overlap at the corners.
"""

from typing import NamedTuple

import numpy as np

from gpusim.backends.numpy import _state
from gpusim.backends.numpy._state import (
    Floats,
    GasInState,
    Indices,
    Mask,
    State,
    dot,
    gases_of,
    quarter_turned,
    turned,
    wrapped,
)
from gpusim.kernels.bodies.rigid.hits import SLOWEST_REBOUND
from gpusim.model import Point
from gpusim.model.geometry import Strips, cross, strips_round

GRAZING = 1e-13  # of the thermal speed: a slower approach is rounding left by the last collision
# The skin's thickness, as a share of the box.
SLIDER_SKIN = 1e-12  # thousands of times the rounding of a position
OUTLINE_SKIN = 1e-9  # far more than the rounding of an unwrapped place or angle
LEAST_ACCELERATION = 1e-12  # in skins over a step squared, so that one can divide by the bound
LEAST_ADVANCE = 1e-15  # of a step, so that the search for a contact always gets on
TESTS_AT_ONCE = 2**16  # of a disk against a disk or an edge, which bounds the memory


class Touch(NamedTuple):
    """The geometry of a hit on a body that may turn."""

    normal: Floats  # the edge's outward unit normal, in the box's frame
    lever: Floats  # place x normal, about the body's centre [length]
    closing_speed: Floats  # of the disk and the edge, along the normal [length/time]


def next_collisions(
    point: Point, state: State, is_chosen: Mask, dt: float
) -> tuple[Floats, Indices]:
    """The wait until each chosen disk's next collision, and its partner in that.

    `is_chosen` is over (replica, disk). A partner is another disk, or else `point.disks_held` plus
    the number of a slider's edge or of an outline's strip. A wait beyond dt may be infinite.
    """
    all_replicas, all_disks = np.nonzero(is_chosen)
    wait, partner = np.empty(len(all_disks)), np.empty(len(all_disks), np.intp)
    for gas in gases_of(point):
        own, members = gas.point, np.flatnonzero(gas.holds(all_disks))
        disks_at_once = max(TESTS_AT_ONCE // (own.disks + len(own.polygon.vertices)), 1)
        for first in range(0, len(members), disks_at_once):
            rows = members[first : first + disks_at_once]
            replica, disk = all_replicas[rows], all_disks[rows]
            pair_wait, other = _next_pair(gas, state, replica, disk, dt)
            if gas.has_simple_hits:
                edge_wait, edge = _next_edge(own, state, replica, disk)
            else:
                edge_wait, edge = _next_strip(own, state, replica, disk, dt)
            wait[rows] = np.minimum(pair_wait, edge_wait)
            partner[rows] = np.where(pair_wait < edge_wait, other, point.disks_held + edge)
    return wait, partner


def _next_pair(
    gas: GasInState, state: State, replica: Indices, disk: Indices, dt: float
) -> tuple[Floats, Indices]:
    """For each given disk, the wait until it first meets another of its gas, and that other."""
    own, diameter = gas.point, 2 * gas.point.radius
    position = state["disk_position"][:, gas.members]
    velocity = state["disk_velocity"][:, gas.members]
    disk = disk - gas.members.start
    if diameter == 0:  # point particles never meet
        return np.full(len(disk), np.inf), disk

    # Most pairs are too far apart in x alone to meet within dt.
    x, vx = position[..., 0], velocity[..., 0]
    gap = np.abs(wrapped(x[replica, disk, None] - x[replica], own.box)) - diameter
    row, other = np.nonzero(gap <= np.abs(vx[replica, disk, None] - vx[replica]) * dt)
    first, second = (replica[row], disk[row]), (replica[row], other)
    r = wrapped(position[first] - position[second], own.box)
    v = velocity[first] - velocity[second]

    # The earlier root of |r + v t| = diameter, in a form in which nothing cancels. It is negative
    # if rounding has left an overlap, and the disks then collide at once.
    approach, excess = -dot(r, v), dot(r, r) - diameter**2
    discriminant = approach**2 - dot(v, v) * excess
    meets = (approach > GRAZING * diameter * own.disk_speed) & (discriminant > 0)
    root = excess[meets] / (approach[meets] + np.sqrt(discriminant[meets]))
    waits = np.full(gap.shape, np.inf)
    waits[row[meets], other[meets]] = np.maximum(root, 0)
    return waits.min(axis=1), waits.argmin(axis=1) + gas.members.start


def _next_edge(own: Point, state: State, replica: Indices, disk: Indices) -> tuple[Floats, Indices]:
    """For each given disk, the wait until its centre meets a convex slider, and at which edge."""
    r, v = state["disk_position"][replica, disk], state["disk_velocity"][replica, disk]
    r[:, 0] = wrapped(r[:, 0] - state["place"][replica], own.box)
    v[:, 0] -= state["velocity"][replica]
    return time_to_edge(own, r, v)


def time_to_edge(own: Point, r: Floats, v: Floats) -> tuple[Floats, Indices]:
    """The time at which each path r + v t in the body's frame enters the skin, and at which edge.

    The time is infinite for a path that misses the body.
    """
    polygon, skin = own.polygon, SLIDER_SKIN * own.box
    normals, tangents = polygon.normals, quarter_turned(polygon.normals)
    # From here on, arrays are over (path, edge).
    from_corner, v = r[:, None] - polygon.corners, v[:, None]
    height, closing = dot(from_corner, normals), -dot(v, normals)
    approaches = (height > 0) & (closing > GRAZING * own.disk_speed)
    closing = np.where(approaches, closing, 1)
    # Where the path crosses the edge's line. Edges overlap a little, so that none slips between.
    along = dot(from_corner, tangents) + dot(v, tangents) * height / closing
    crosses = approaches & (along >= -skin / 2) & (along <= polygon.lengths + skin / 2)
    waits = np.where(crosses, np.maximum(height - skin, 0) / closing, np.inf)
    return waits.min(axis=1), waits.argmin(axis=1)


def _next_strip(
    own: Point, state: State, replica: Indices, disk: Indices, dt: float
) -> tuple[Floats, Indices]:
    """For each given disk, the wait until it meets a body of any kind, and at which strip.

    A wait beyond dt is given as infinite.
    """
    r, u, angle, spin = _relative_to_body(own, state, replica, disk)
    distance, speed = np.hypot(*r.T), np.hypot(*u.T)
    # The Coriolis and centrifugal accelerations are at most 2 |spin| |u| + spin^2 |r|.
    farthest, nearest = distance + speed * dt, distance - speed * dt
    acceleration = np.abs(spin) * (2 * speed + np.abs(spin) * farthest)
    acceleration = acceleration.clip(min=LEAST_ACCELERATION * OUTLINE_SKIN * own.box / dt**2)

    wait, strip = np.zeros(len(disk)), np.zeros(len(disk), np.intp)
    enclosing_radius = 1.001 * own.polygon.reach + 8 * OUTLINE_SKIN * own.box  # with room to spare
    wait[nearest > enclosing_radius] = np.inf
    rows = np.flatnonzero(wait < dt)
    while len(rows):
        time = wait[rows]
        later_r, later_angle = r[rows] + u[rows] * time[:, None], angle[rows] + spin[rows] * time
        place, velocity = _in_turning_frame(later_r, u[rows], later_angle, spin[rows])
        times_clear = _times_clear(own, place, velocity, acceleration[rows, None])
        strip[rows], soonest = times_clear.argmin(axis=1), times_clear.min(axis=1)
        is_hit = soonest < 0
        wait[rows] += np.where(is_hit, 0, soonest.clip(min=LEAST_ADVANCE * dt))
        rows = rows[~is_hit & (wait[rows] < dt)]
    return np.where(wait < dt, wait, np.inf), strip


def _times_clear(own: Point, place: Floats, velocity: Floats, acceleration: Floats) -> Floats:
    """Over (disk, strip): a time for which there is surely no hit, or -1 for a hit now.

    A disk is hit if it is in the outer three quarters of a strip, and not already leaving. So four
    things can each rule a hit out, and none comes until the last of them has ended.
    """
    strips, skin = strips_of(own), OUTLINE_SKIN * own.box
    overshoot = skin / 4  # the search aims this far past each border, and so does cross it
    from_corner, velocity = place[:, None] - strips.corners, velocity[:, None]
    height, rising = dot(strips.normals, from_corner), dot(strips.normals, velocity)
    along, onward = cross(strips.normals, from_corner), cross(strips.normals, velocity)

    def least_time(applies: Mask, distance: Floats, speed: Floats) -> Floats:
        """The root t of speed t + acceleration t^2 / 2 = distance where it applies, or else -1."""
        root = np.sqrt((speed**2 + 2 * acceleration * distance).clip(min=0))
        # Two forms of one root, in each of which nothing cancels.
        if_approaching = 2 * distance / np.where(speed > 0, root + speed, 1)
        if_receding = (root - speed) / acceleration
        return np.where(applies, np.where(speed > 0, if_approaching, if_receding), -1)

    is_behind = height < overshoot
    is_leaving = rising > SLOWEST_REBOUND * own.disk_speed / 2
    is_in_front = ~is_behind & ((height > skin) | is_leaving)
    times = [
        least_time(is_behind, 2 * overshoot - height, rising),
        least_time(is_in_front, height - skin + overshoot, -rising),
        least_time(along < strips.starts, strips.starts - along + overshoot, onward),
        least_time(along > strips.ends, along - strips.ends + overshoot, -onward),
    ]
    return np.max(times, axis=0)


def touch(own: Point, state: State, replica: Indices, disk: Indices, strip: Indices) -> Touch:
    """The geometry of the hits of disks that are now in these strips."""
    r, u, angle, spin = _relative_to_body(own, state, replica, disk)
    place, velocity = _in_turning_frame(r, u, angle, spin)
    normal = strips_of(own).normals[strip]
    return Touch(turned(normal, angle), cross(place, normal), -dot(velocity, normal))


def strips_of(own: Point) -> Strips:
    """The strips that make up the body's skin in one reservoir."""
    return strips_round(own.polygon, OUTLINE_SKIN * own.box)


def _relative_to_body(
    own: Point, state: State, replica: Indices, disk: Indices
) -> tuple[Floats, Floats, Floats, Floats]:
    """The disks' places and velocities less the body's; and its angle and angular velocity."""
    body = _state.placement_in_box(own, state, replica)
    r = wrapped(state["disk_position"][replica, disk] - body.centre, own.box)
    u = state["disk_velocity"][replica, disk] - body.velocity
    return r, u, body.angle, body.angular_velocity


def _in_turning_frame(r: Floats, u: Floats, angle: Floats, spin: Floats) -> tuple[Floats, Floats]:
    """Places r and velocities u, both relative to the body's centre, as the body sees them."""
    less_turning = u - spin[:, None] * quarter_turned(r)
    return turned(r, -angle), turned(less_turning, -angle)
