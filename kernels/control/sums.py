"""Counting groups of kicks and sleeps towards a replica's sums.

Moves are noted in a *backlog*, which is settled later. The table is then read for many at once. The
sums are integers, so the delay changes no bit. `cpu.backlog` and `cuda.backlog` each have the code
for the last three functions.

A replica's sums of innovations, each with its own weight.
"""

import math
from typing import Any

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System
from gpusim.kernels.control.innovation import Innovation
from gpusim.kernels.control.table import (
    HALF,
    ZERO,
    Control,
    Jump,
    Kick,
    Sleep,
    in_reach,
    kick_as_seen,
    sleep_as_seen,
)
from gpusim.kernels.jit import device
from gpusim.kernels.lanes import Lanes, any_lane, counting_from
from gpusim.kernels.physics.motion import Disk, Pair, from_centre
from gpusim.kernels.records import Record

KICKS, SLEEPS = KINDS = range(2)  # of move


@device
def count_kicks(
    own: System,
    control: Control | None,
    replica: Record,
    backlog: Any,
    disks: Disk,
    normals: Pair,
    count: int32,
) -> None:
    """The kicks that the first `count` disks are about to get. `own` is their reservoir's."""
    if control is None:
        return
    body, retention = bodies.frame_in_flight(own, replica), float32(own.point.retention)
    counts = (counting_from(0) < count) & in_reach(control.layout, from_centre(body, disks))
    damped = Disk(disks.x, disks.y, retention * disks.vx, retention * disks.vy)
    note(own, replica, backlog, KICKS, kick_as_seen(body, damped, normals), counts)


@device
def count_sleeps(
    own: System,
    control: Control | None,
    replica: Record,
    backlog: Any,
    level: uint32,
    sleepers: Disk,
    jump: Jump,
    count: int32,
) -> None:
    """The jumps that the first `count` sleepers are about to make."""
    if control is None:
        return
    if level > control.layout.deepest_level:
        return
    body = bodies.frame_in_flight(own, replica)
    x, y = from_centre(body, sleepers)
    mean_place = x + jump.travel[0], y + jump.travel[1]
    counts = (counting_from(0) < count) & in_reach(control.layout, mean_place)
    if any_lane(counts):
        sleep = sleep_as_seen(own.point, body, mean_place, jump)
        note(own, replica, backlog, SLEEPS, sleep, counts)


def note(
    own: System, replica: Record, backlog: Any, kind: int, moves: Kick | Sleep, keep: Lanes
) -> None:
    """Add the moves of some lanes to the backlog."""


def is_full(control: Control | None, backlog: Any) -> bool:
    """Whether the backlog must be settled before the next step."""
    raise NotImplementedError


def settle(
    system: System, control: Control | None, replica: Record, backlog: Any, is_whole: bool
) -> None:
    """Make room in the backlog, or if `is_whole` empty it, so that the sums are up to date."""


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
