"""A replica's sums of innovations, each with its own weight."""

import math

from numpy import float32, int32, int64, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.slider import Pose, pose_of
from gpusim.kernels.control.innovation import kick_innovation, place_of
from gpusim.kernels.control.table import HALF, ZERO, Control, Pair, in_reach
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Record

WEIGHT_CELLS = 256
# Sums are integers, so that they do not depend on their order. This is one thermal impulse.
RESOLUTION = 2**23

Sums = tuple[int64, int64, int64]


@device
def add_kick(
    system: System, control: Control | None, replica: Record, disk: Disk, normals: Pair
) -> None:
    """Count the kick that a disk is about to get."""
    if control is None:
        return
    pose, retention = pose_of(system, replica), system.point.retention
    if in_reach(control.layout, place_of(disk, pose)):
        damped = Disk(disk.x, disk.y, retention * disk.vx, retention * disk.vy)
        add_sums(replica, kick_sums(system, control, pose, damped, normals))


@device
def kick_sums(system: System, control: Control, pose: Pose, damped: Disk, normals: Pair) -> Sums:
    """The weight is taken at the velocity that this disk was expected to leave the body with."""
    innovation, expected = kick_innovation(system, control, pose, damped, normals)
    velocity = pose.vx + system.point.mass_ratio * system.point.thermal_speed * expected
    return weighted(control, weight_cell(control, velocity), innovation)


@device
def weight_cell(control: Control, body_velocity: float32) -> uint32:
    place = body_velocity * control.layout.weights_per_speed + float32(WEIGHT_CELLS / 2)
    return uint32(int32(min(max(place, ZERO), float32(WEIGHT_CELLS - 1))))


@device
def weighted(control: Control, cell: uint32, innovation: float32) -> Sums:
    """What an innovation adds to each sum."""
    scaled, weights = innovation * float32(RESOLUTION), control.weights
    return (
        _whole(scaled * weights[cell, 0]),
        _whole(scaled * weights[cell, 1]),
        _whole(scaled * weights[cell, 2]),
    )


@device
def add_sums(replica: Record, sums: Sums) -> None:
    replica.control_0 += sums[0]
    replica.control_1 += sums[1]
    replica.control_2 += sums[2]


@device
def _whole(value: float32) -> int64:
    return int64(int32(value + float32(math.copysign(HALF, value))))
