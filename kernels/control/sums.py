"""A replica's sums of surprises, each with its own weight."""

import math

from numpy import float32, int32, int64, uint32

from gpusim.kernels.control.surprise import kick_surprise, place_of
from gpusim.kernels.control.table import HALF, ZERO, Control, Pair, in_reach
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import BodyState, DiskState, body_state
from gpusim.kernels.records import Array, Record

WEIGHT_CELLS = 256
# Sums are integers, so that they do not depend on their order. This is one thermal impulse.
RESOLUTION = 2**23

Sums = tuple[int64, int64, int64]


@device
def add_kick(
    point: Record, edges: Array, control: Control, body: Record, disk: DiskState, normals: Pair
) -> None:
    """Count the kick that a disk is about to get."""
    if in_reach(control.layout, place_of(disk, int32(body.position))):
        damped = disk[0], disk[1], point.retention * disk[2], point.retention * disk[3]
        add_sums(body, kick_sums(point, edges, control, body_state(body), damped, normals))


@device
def kick_sums(
    point: Record, edges: Array, control: Control, body: BodyState, damped: DiskState, normals: Pair
) -> Sums:
    """The weight is taken at the velocity that this disk was expected to leave the body with."""
    surprise, expected = kick_surprise(point, edges, control, body, damped, normals)
    velocity = body[1] + point.mass_ratio * point.thermal_speed * expected
    return weighted(control, weight_cell(control, velocity), surprise)


@device
def weight_cell(control: Control, body_velocity: float32) -> uint32:
    place = body_velocity * control.layout.weights_per_speed + float32(WEIGHT_CELLS / 2)
    return uint32(int32(min(max(place, ZERO), float32(WEIGHT_CELLS - 1))))


@device
def weighted(control: Control, cell: uint32, surprise: float32) -> Sums:
    """What a surprise adds to each sum."""
    scaled, weights = surprise * float32(RESOLUTION), control.weights
    return (
        _whole(scaled * weights[cell, 0]),
        _whole(scaled * weights[cell, 1]),
        _whole(scaled * weights[cell, 2]),
    )


@device
def add_sums(body: Record, sums: Sums) -> None:
    body.control_0 += sums[0]
    body.control_1 += sums[1]
    body.control_2 += sums[2]


@device
def _whole(value: float32) -> int64:
    return int64(int32(value + float32(math.copysign(HALF, value))))
