"""A replica's sums of innovations, each with its own weight."""

import math

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System
from gpusim.kernels.control.innovation import kick_innovation
from gpusim.kernels.control.table import HALF, ZERO, Control, in_reach
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Frame, Pair, from_centre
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
    body, retention = bodies.frame_in_flight(system, replica), system.point.retention
    if in_reach(control.layout, from_centre(body, disk)):
        damped = Disk(disk.x, disk.y, retention * disk.vx, retention * disk.vy)
        add_sums(replica, kick_sums(system, control, body, damped, normals))


@device
def kick_sums(system: System, control: Control, body: Frame, damped: Disk, normals: Pair) -> Sums:
    innovation, expected = kick_innovation(system, control, body, damped, normals)
    return weighted(control, weight_cell(control, body, expected), innovation)


@device
def weight_cell(control: Control, body: Frame, expected: float32) -> uint32:
    """For the velocity that the body would have after a disk's expected impulse."""
    layout, velocity = control.layout, body.vx + body.angular_velocity  # one of which is 0
    place = (velocity + layout.recoil * expected) * layout.weights_per_speed
    cell = int32(min(max(place + float32(WEIGHT_CELLS / 2), ZERO), float32(WEIGHT_CELLS - 1)))
    return uint32(layout.first_weight + uint32(cell))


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
