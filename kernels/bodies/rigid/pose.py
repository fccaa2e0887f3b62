"""A rigid body in flight, and a disk as that body sees it."""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.geometry import Bounds
from gpusim.kernels.bodies.rigid.records import RADIANS
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import relative
from gpusim.kernels.physics.motion import Disk, Frame
from gpusim.kernels.physics.random import unit_vector
from gpusim.kernels.records import Record


class Pose(NamedTuple):
    """Its place and angle are where this flight would have them at the step's start."""

    x: int32
    y: int32
    orientation: uint32
    vx: float32
    vy: float32
    spin: float32


class Seen(NamedTuple):
    """A disk in the frame that moves and turns with the body."""

    x: float32
    y: float32
    vx: float32
    vy: float32


@device
def pose_of(system: System, replica: Record) -> Pose:
    return Pose(
        int32(replica.centre_x),
        int32(replica.centre_y),
        uint32(replica.orientation),
        replica.flight_velocity,
        replica.flight_velocity_y,
        replica.flight_spin,
    )


@device
def frame_in_flight(system: System, replica: Record) -> Frame:
    pose = pose_of(system, replica)
    cos, sin = unit_vector(pose.orientation)
    return Frame(pose.x, pose.y, cos, sin, pose.vx, pose.vy, angular_velocity(pose))


@device
def bounds(system: System, pose: Pose) -> Bounds:
    return Bounds(
        pose.x, pose.y, pose.vx, pose.vy, system.point.half_width, system.point.half_height
    )


@device
def top_speed(system: System, pose: Pose) -> float32:
    return max(abs(pose.vx), abs(pose.vy)) + abs(angular_velocity(pose)) * system.point.reach


@device
def angular_velocity(pose: Pose) -> float32:
    """In radians for each step."""
    return pose.spin * float32(RADIANS)


@device
def axis_at(pose: Pose, time: float32) -> tuple[float32, float32]:
    """The cosine and sine of the body's angle, at this time within the step."""
    return unit_vector(uint32(int64(pose.orientation) + int64(pose.spin * time)))


@device
def seen_from(pose: Pose, disk: Disk, time: float32) -> Seen:
    x, y, vx, vy = relative(disk, Disk(pose.x, pose.y, pose.vx, pose.vy), time)
    vx, vy = vx + angular_velocity(pose) * y, vy - angular_velocity(pose) * x
    cos, sin = axis_at(pose, time)
    return Seen(cos * x + sin * y, cos * y - sin * x, cos * vx + sin * vy, cos * vy - sin * vx)
