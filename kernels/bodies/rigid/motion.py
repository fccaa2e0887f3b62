"""How a rigid body moves between hits, and what is measured of it. `pose` describes its state.

In a flight its centre moves in a straight line, and it turns at a steady rate. `replica.position`
and the samples follow its one measured coordinate: x for a slider, the angle for a rotor, and for a
free body the distance travelled along its own x axis.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels import lanes
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import Limits, Region, ends_within, expected_range
from gpusim.kernels.bodies.rigid.pose import (
    FREE,
    RADIANS,
    SLIDE,
    TURN,
    RigidPose,
    angular_velocity,
    axis_at,
    pose_of,
)
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import BodyFrame, body_moved
from gpusim.kernels.records import Record

SLIGHT_TURN = float32(0.05)  # radians; below it, two terms give sin(a) / a


class Velocities(NamedTuple):
    """A rigid body's three velocities, or changes in them."""

    x: float64  # [length/time]
    y: float64
    spin: float64  # [2^-32 turns/time]


@device
def set_off(system: System, replica: Record, stream: random.Stream, has_velocity: bool) -> None:
    """Draw the body's velocities from Gaussians of variance kT/M and kT/I, where it can move."""
    point = system.point
    words = random.random_words(stream, random.START_BODY, int64(0), uint32(1))
    along_x, along_y = random.normal_pair(words[0], words[1])
    around = random.normal_pair(words[2], words[3])[0]
    speed = float64(point.thermal_speed)
    thermal = Velocities(
        speed * math.sqrt(float64(point.recoil_x)) * along_x,
        speed * math.sqrt(float64(point.recoil_y)) * along_y,
        speed * math.sqrt(float64(point.recoil_spin)) * around,
    )
    replica.direction_x = 1.0
    if not has_velocity:
        _accelerate(point, replica, thermal)
    elif point.freedom == FREE:
        replica.spin = thermal.spin


@device
def begin_flight(system: System, replica: Record) -> None:
    _push_by_load(system.point, replica)
    _note_flight(system.point, replica)
    replica.cascade = 0


@device
def recoil(system: System, replica: Record, change: Velocities, time: float32) -> None:
    """Change the body's velocities at this time, and shift its places so that the paths join."""
    point, before = system.point, pose_of(system, replica)
    ago = float64(-time)
    _accelerate(point, replica, change)
    _move(replica, Velocities(change.x * ago, change.y * ago, change.spin * ago))
    _note_flight(point, replica)
    if point.freedom == FREE:
        shift = _own_distance(before, time) - _own_distance(pose_of(system, replica), time)
        replica.position = body_moved(replica.position, float64(shift))


@device
def advance(system: System, replica: Record) -> None:
    point, pose = system.point, pose_of(system, replica)
    _move(replica, _velocities(point, replica))
    if point.freedom == FREE:
        replica.position = body_moved(replica.position, float64(_own_distance(pose, float32(1))))
        replica.square_angular_velocity_sum += (replica.spin * RADIANS) * (replica.spin * RADIANS)
        _push_by_load(point, replica)
    else:
        replica.position = replica.centre_x if point.freedom == SLIDE else replica.orientation


@device
def measured_velocity(system: System, replica: Record) -> float64:
    """The velocity along x, the angular velocity, or a free body's along its own x axis."""
    if system.point.freedom != FREE:
        return replica.velocity
    cos, sin = random.unit_vector(uint32(replica.orientation))
    return replica.velocity * (replica.direction_x * cos + replica.direction_y * sin)


@device
def frame_of(system: System, replica: Record) -> BodyFrame:
    vx, vy, spin = _velocities(system.point, replica)
    cos, sin = random.unit_vector(uint32(replica.orientation))
    x, y = int32(replica.centre_x), int32(replica.centre_y)
    return BodyFrame(x, y, cos, sin, float32(vx), float32(vy), float32(spin * RADIANS))


@device
def complete_sample(system: System, replica: Record, sample: Record) -> None:
    if replica.step == system.point.burn_in_steps:
        replica.origin_x, replica.origin_y = replica.centre_x, replica.centre_y
    sample.centre_x = replica.centre_x - replica.origin_x
    sample.centre_y = replica.centre_y - replica.origin_y
    sample.angle = replica.orientation * RADIANS
    sample.angular_velocity = replica.spin * RADIANS


@device
def limits_of(system: System, level: Record) -> Limits:
    return Limits(level.range_low, level.range_high, level.range_low_y, level.range_high_y)


@device
def stays_in_range(system: System, replica: Record, limits: Limits) -> bool:
    velocities = _velocities(system.point, replica)
    in_x = ends_within(replica.centre_x, velocities.x, limits.low, limits.high)
    return in_x & ends_within(replica.centre_y, velocities.y, limits.low_y, limits.high_y)


@device
def set_range(
    system: System, replica: Record, propagator: Record, level: Record, above: Record
) -> Region:
    point, velocities = system.point, _velocities(system.point, replica)
    x = expected_range(
        propagator, replica.centre_x, velocities.x, above.range_low, above.range_high
    )
    y = expected_range(
        propagator, replica.centre_y, velocities.y, above.range_low_y, above.range_high_y
    )
    if lanes.is_first_thread():
        level.range_low, level.range_high = x.low, x.high
        level.range_low_y, level.range_high_y = y.low, y.high
    stray_y = y.stray if point.freedom == FREE else float32(0)
    return Region(x.middle, y.middle, x.stray + point.half_width, stray_y + point.half_height)


@device
def _velocities(point: Record, replica: Record) -> Velocities:
    """The body's three velocities, from the `velocity` on which its drive acts."""
    velocity = replica.velocity
    if point.freedom == TURN:
        return Velocities(float64(0), float64(0), velocity)
    return Velocities(velocity * replica.direction_x, velocity * replica.direction_y, replica.spin)


@device
def _accelerate(point: Record, replica: Record, change: Velocities) -> None:
    """Add to the body's velocities. A free body's is held as a speed and a direction."""
    if point.freedom != FREE:
        replica.velocity += change.x if point.freedom == SLIDE else change.spin
        return
    vx = replica.velocity * replica.direction_x + change.x
    vy = replica.velocity * replica.direction_y + change.y
    replica.velocity = speed = math.sqrt(vx * vx + vy * vy)
    replica.spin += change.spin
    if speed > 0:
        replica.direction_x, replica.direction_y = vx / speed, vy / speed


@device
def _move(replica: Record, by: Velocities) -> None:
    """Move and turn the body as far as these velocities take it in one step."""
    replica.centre_x = body_moved(replica.centre_x, by.x)
    replica.centre_y = body_moved(replica.centre_y, by.y)
    replica.orientation = body_moved(replica.orientation, by.spin)


@device
def _note_flight(point: Record, replica: Record) -> None:
    """Copy the body's velocities to float32, in which hits are found."""
    velocities = _velocities(point, replica)
    replica.flight_velocity, replica.flight_velocity_y = velocities.x, velocities.y
    replica.flight_spin = velocities.spin


@device
def _push_by_load(point: Record, replica: Record) -> None:
    """Let a free body's load act along x for half a step. Any other's is part of its drive."""
    if point.load_push != float32(0):
        push = point.load_push_at_rest if replica.velocity == 0 else point.load_push
        _accelerate(point, replica, Velocities(float64(push), float64(0), float64(0)))


@device
def _own_distance(pose: RigidPose, time: float32) -> float32:
    """The integral of the velocity along the body's own x axis, from the step's start [length].

    With that axis e(t), it is t V . e(t/2) sin(a) / a, where a = Omega t / 2.
    """
    half_time = float32(0.5) * time
    cos, sin = axis_at(pose, half_time)
    half_turn = angular_velocity(pose) * half_time
    sinc = float32(1) - half_turn * half_turn * float32(1 / 6)
    if abs(half_turn) > SLIGHT_TURN:
        sinc = random.unit_vector(uint32(int64(pose.spin * half_time)))[1] / half_turn
    return time * sinc * (pose.vx * cos + pose.vy * sin)
