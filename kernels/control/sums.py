"""A replica's sums of innovations, each with its own weight."""

import math

from numpy import float32, int32, int64, uint32

from gpusim.kernels.control.innovation import Innovation
from gpusim.kernels.control.table import HALF, ZERO, Control
from gpusim.kernels.jit import device
from gpusim.kernels.records import Record

WEIGHT_CELLS = 256
# Sums are integers, so that they do not depend on their order. This is one thermal impulse.
RESOLUTION = 2**23

Sums = tuple[int64, int64, int64]


@device
def weighted(control: Control, velocity: float32, innovation: Innovation) -> Sums:
    """What an innovation adds to each sum.

    The weights are for the velocity that the body would have after the disk's expected impulse.
    """
    layout, weights = control.layout, control.weights
    place = (velocity + layout.recoil * innovation.expected) * layout.weights_per_speed
    place = min(max(place + float32(WEIGHT_CELLS / 2), ZERO), float32(WEIGHT_CELLS - 1))
    cell = uint32(layout.first_weight + uint32(int32(place)))
    scaled = innovation.value * float32(RESOLUTION)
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
