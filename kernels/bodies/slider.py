"""A convex body that slides along x, as the paper's does. `bodies` says what each function is for.

The body is the region behind the lines of all its edges, so a disk's time of contact has a closed
form. With the edge's outward normal n and the closing speed w, a hit gives the disk the velocity P
n, and changes the body's by -(m/M) P n_x, where

    P = (1 + r) w / (1 + (m/M) n_x^2)

That keeps the momentum along x, and for r = 1 the energy. The track takes the momentum along y.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels import lanes
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import (
    Bounds,
    Contact,
    EdgeLine,
    Limits,
    Records,
    Region,
    ends_within,
    expected_range,
    may_reach,
)
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.collisions import (
    GRAZING,
    NEVER,
    body_impulse,
    deflected,
    kinetic_gain,
    relative,
)
from gpusim.kernels.physics.motion import BodyFrame, Disk, body_moved
from gpusim.kernels.physics.sums import Hit, add_hit, add_if_repeated
from gpusim.kernels.records import POINT, REPLICA, SAMPLE, Record
from gpusim.kernels.sleep.propagator import LEVEL

# An edge, moved out by the skin: the places r with normal . r = offset.
EDGE = np.dtype([(name, np.float32) for name in ("normal_x", "normal_y", "offset")], align=True)
RECORDS = Records(POINT, EDGE, REPLICA, SAMPLE, LEVEL)


class SliderPose(NamedTuple):
    """A slider in flight. Its x is where that flight has it at the step's start."""

    x: int32
    vx: float32


@device
def set_off(system: System, replica: Record, stream: random.Stream, has_velocity: bool) -> None:
    """Draw the body's velocity from a Gaussian of variance kT/M."""
    if not has_velocity:
        words = random.random_words(stream, random.START_BODY, int64(0), uint32(0))
        speed = float64(system.point.thermal_speed) * float64(system.point.mass_ratio) ** 0.5
        replica.velocity = speed * random.normal_pair(words[0], words[1])[0]


@device
def contains(system: System, x: int32, y: int32) -> bool:
    for index in range(system.point.edges):
        edge = system.edges[index]
        if edge.normal_x * float32(x) + edge.normal_y * float32(y) > edge.offset:
            return False
    return True


@device
def begin_flight(system: System, replica: Record) -> None:
    replica.flight_velocity = replica.velocity


@device
def pose_of(system: System, replica: Record) -> SliderPose:
    return SliderPose(int32(replica.position), replica.flight_velocity)


@device
def bounds(system: System, pose: SliderPose) -> Bounds:
    point = system.point
    return Bounds(pose.x, int32(0), pose.vx, float32(0), point.half_width, point.half_height)


@device
def top_speed(system: System, pose: SliderPose) -> float32:
    return abs(pose.vx)


@device
def time_of_contact(system: System, pose: SliderPose, disk: Disk, now: float32) -> Contact:
    """When a disk's centre next reaches the body, and at which edge.

    A straight path enters a convex body through the last edge whose line it crosses inwards, unless
    it has crossed another outwards by then.

    The edges lie a thin skin outside the true outline. A disk that rounding has left within the
    skin is turned back at once, and so can neither enter the body nor cross a rod.
    """
    point = system.point
    if not may_reach(disk, bounds(system, pose)):
        return Contact(NEVER, uint32(0))
    x, y, vx, vy = relative(disk, Disk(pose.x, int32(0), pose.vx, float32(0)), now)
    slowest = GRAZING * (abs(disk.vx) + abs(disk.vy) + abs(pose.vx))
    entry, exit = float32(-1), NEVER  # the times from now of those two crossings
    entry_edge = index = uint32(0)
    while index < point.edges:
        edge = system.edges[index]
        height = edge.normal_x * x + edge.normal_y * y - edge.offset
        closing = -(edge.normal_x * vx + edge.normal_y * vy)
        if closing > slowest:
            crossing = max(height, float32(0)) / closing
            if height > -point.skin and crossing > entry:
                entry, entry_edge = crossing, index
        elif height > float32(0):  # it is outside this line, and stays there
            return Contact(NEVER, uint32(0))
        elif closing < float32(0):
            exit = min(exit, height / closing)
        index = uint32(index + uint32(1))
    return Contact(now + entry if float32(0) <= entry <= exit else NEVER, entry_edge)


@device
def collide(system: System, replica: Record, disk: Disk, label: uint32, contact: Contact) -> Disk:
    """Bounce the disk with this label off the body, and recoil the body. Returns the disk."""
    point, edge = system.point, system.edges[contact.edge]
    closing = (replica.flight_velocity - disk.vx) * edge.normal_x - disk.vy * edge.normal_y
    impulse = body_impulse(point, closing, edge.normal_x)
    recoil = -point.mass_ratio * impulse * edge.normal_x
    heat = kinetic_gain(replica.flight_velocity, recoil, impulse, edge.normal_x)
    add_hit(point, replica, Hit(closing, impulse, heat, edge.normal_x))
    add_if_repeated(replica, label)
    replica.velocity += float64(recoil)
    # The position is that at the step's start, and is shifted so that the paths join.
    replica.position = body_moved(replica.position, float64(-recoil * contact.time))
    begin_flight(system, replica)
    return deflected(disk, impulse * edge.normal_x, impulse * edge.normal_y, contact.time)


@device
def advance(system: System, replica: Record) -> None:
    replica.position = body_moved(replica.position, replica.velocity)


@device
def measured_velocity(system: System, replica: Record) -> float64:
    return replica.velocity


@device
def frame_of(system: System, replica: Record) -> BodyFrame:
    one, zero, velocity = float32(1), float32(0), float32(replica.velocity)
    return BodyFrame(int32(replica.position), int32(0), one, zero, velocity, zero, zero)


@device
def frame_in_flight(system: System, replica: Record) -> BodyFrame:
    one, zero = float32(1), float32(0)
    return BodyFrame(
        int32(replica.position), int32(0), one, zero, replica.flight_velocity, zero, zero
    )


@device
def line_of_edge(system: System, index: uint32) -> EdgeLine:
    edge = system.edges[index]
    return EdgeLine(edge.normal_x, edge.normal_y, edge.offset)


@device
def complete_sample(system: System, replica: Record, sample: Record) -> None:
    """A slider's samples hold nothing but its position and velocity."""


@device
def limits_of(system: System, level: Record) -> Limits:
    return Limits(level.range_low, level.range_high, int64(0), int64(0))


@device
def stays_in_range(system: System, replica: Record, limits: Limits) -> bool:
    return ends_within(replica.position, replica.velocity, limits.low, limits.high)


@device
def set_range(
    system: System, replica: Record, propagator: Record, level: Record, above: Record
) -> Region:
    x = expected_range(
        propagator, replica.position, replica.velocity, above.range_low, above.range_high
    )
    if lanes.is_first_thread():
        level.range_low, level.range_high = x.low, x.high
    return Region(x.middle, int32(0), x.stray + system.point.half_width, system.point.half_height)
