"""A rigid body's records, its pose in a flight, and a disk as the body sees it.

Its angle, `orientation`, is counted in 2^-32 turns, and so is as fine after any time. `spin` is the
rate of that. The drive acts on `velocity`, whatever the motion:

    motion   position                velocity
    SLIDE    centre_x                along x
    TURN     orientation             its rate
    FREE     along its own x axis    along (direction_x, direction_y)
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import Bounds, Records
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import relative
from gpusim.kernels.physics.motion import BodyFrame, Disk
from gpusim.kernels.physics.random import unit_vector
from gpusim.kernels.records import Record
from gpusim.kernels.sleep import propagator

SLIDE, TURN, FREE = range(3)
RADIANS = math.tau / 2**32  # in the unit of angle

# A rigid body has its own EDGE. The other lists are what it adds to a slider's records.
POINT = [
    ("freedom", np.int32),  # SLIDE, TURN or FREE
    ("recoil_x", np.float32),  # m/M, or 0 where the body cannot move
    ("recoil_y", np.float32),
    ("recoil_spin", np.float32),  # m/I, or 0
    ("reach", np.float32),  # from the centre to the farthest corner
    ("slowest_rebound", np.float32),  # see `hits`
    ("load_push", np.float32),  # what the load adds to a free body's vx in half a step
    ("load_push_at_rest", np.float32),  # 0 if the drive holds it against the load
]

# In the body's frame. The edge's skin runs anticlockwise from `start` to `end`, which are measured
# from its corner.
EDGE = [
    (name, np.float32) for name in ("corner_x", "corner_y", "normal_x", "normal_y", "start", "end")
]

# Beside `flight_velocity`, which is along x. No checkpoint needs them.
FLIGHT_FIELDS = [
    ("flight_velocity_y", np.float32),
    ("flight_spin", np.float32),
    ("cascade", np.int32),  # repeated hits in this step
]

REPLICA = [
    *FLIGHT_FIELDS,
    ("centre_x", np.int64),  # unwrapped, as are the next two
    ("centre_y", np.int64),
    ("orientation", np.int64),
    # For a free body only:
    ("origin_x", np.int64),  # the centre at the end of burn-in
    ("origin_y", np.int64),
    ("direction_x", np.float64),  # a unit vector
    ("direction_y", np.float64),
    ("spin", np.float64),
    *records.FREE_SUMS,
]

SAMPLE = [(name, np.float64) for name in ("centre_x", "centre_y", "angle", "angular_velocity")]

LEVEL = [("range_low_y", np.int64), ("range_high_y", np.int64)]

RECORDS = Records(
    records.extended(records.POINT, POINT),
    np.dtype(EDGE, align=True),
    records.extended(records.REPLICA, REPLICA),
    records.extended(records.SAMPLE, SAMPLE),
    records.extended(propagator.LEVEL, LEVEL),
)


class RigidPose(NamedTuple):
    """A rigid body in flight. Its place and angle are where that has them at the step's start."""

    x: int32
    y: int32
    orientation: uint32
    vx: float32
    vy: float32
    spin: float32


class DiskInBodyFrame(NamedTuple):
    """A disk in the frame that moves and turns with the body."""

    x: float32
    y: float32
    vx: float32
    vy: float32


@device
def pose_of(system: System, replica: Record) -> RigidPose:
    return RigidPose(
        int32(replica.centre_x),
        int32(replica.centre_y),
        uint32(replica.orientation),
        replica.flight_velocity,
        replica.flight_velocity_y,
        replica.flight_spin,
    )


@device
def frame_in_flight(system: System, replica: Record) -> BodyFrame:
    pose = pose_of(system, replica)
    cos, sin = unit_vector(pose.orientation)
    return BodyFrame(pose.x, pose.y, cos, sin, pose.vx, pose.vy, angular_velocity(pose))


@device
def bounds(system: System, pose: RigidPose) -> Bounds:
    return Bounds(
        pose.x, pose.y, pose.vx, pose.vy, system.point.half_width, system.point.half_height
    )


@device
def top_speed(system: System, pose: RigidPose) -> float32:
    return max(abs(pose.vx), abs(pose.vy)) + abs(angular_velocity(pose)) * system.point.reach


@device
def angular_velocity(pose: RigidPose) -> float32:
    """The body's rate of turning [radians/time]."""
    return pose.spin * float32(RADIANS)


@device
def axis_at(pose: RigidPose, time: float32) -> tuple[float32, float32]:
    """The cosine and sine of the body's angle, at this time within the step."""
    return unit_vector(uint32(int64(pose.orientation) + int64(pose.spin * time)))


@device
def seen_from(pose: RigidPose, disk: Disk, time: float32) -> DiskInBodyFrame:
    """A disk at this time within the step, relative to the body and along the body's axes.

    Its velocity there is u - V - Omega x r.
    """
    x, y, vx, vy = relative(disk, Disk(pose.x, pose.y, pose.vx, pose.vy), time)
    vx, vy = vx + angular_velocity(pose) * y, vy - angular_velocity(pose) * x
    cos, sin = axis_at(pose, time)
    return DiskInBodyFrame(
        cos * x + sin * y, cos * y - sin * x, cos * vx + sin * vy, cos * vy - sin * vx
    )
