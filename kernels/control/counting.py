"""A replica's sums for the control variate, and how its disks' random moves are added to them.

A *move* is a thermostat's kick, or a particle's jump over the steps that it has slept.
`kernels.control` defines its *innovation* and the table, `kernels.sleep` a sleeper's *level*, and
`kernels.lanes` a *lane*. Each move at a place that the table covers goes through these stages:

1. `count_kicks` or `count_sleeps` *notes* it: appends it, in the body's frame, to a list called the
   *backlog*.
2. `settle` later empties the backlog. It reads the table for many moves at once.
3. `weighted` multiplies each innovation by three weights, which depend on the body's velocity, and
   `add_sums` adds the products to the replica's three sums.

The sums are integers, so neither the delay nor the order changes a bit. `note`, `is_full` and
`settle` are only declared here: `cpu.backlog` and `cuda.backlog` each have their code.
"""

import math
from typing import Any

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.control.innovation import Innovation, of_any_kick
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
from gpusim.kernels.records import Array, Index, Record

KINDS = range(2)  # of move
KICKS, SLEEPS = KINDS
MOVE_LENGTH = 9  # floats in a `Kick` or a `Sleep`: four pairs, and the body's velocity
WEIGHT_CELLS = 256  # equal intervals of the body's velocity, in each of which a weight is constant
RESOLUTION = 2**23  # what an innovation of sqrt(m kT) adds to an integer sum, at a weight of 1

Sums = tuple[int64, int64, int64]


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
    """Note the kicks that the disks in the first `count` lanes are about to get.

    `own` is the system in their reservoir, and `normals` are the kicks' standard normals.
    """
    if control is None:
        return
    body, retention = bodies.frame_in_flight(own, replica), float32(own.point.retention)
    keep = (counting_from(0) < count) & in_reach(control.layout, from_centre(body, disks))
    kicks = kick_as_seen(body, damped(disks, retention), normals)
    note(own, replica, backlog, KICKS, kicks, keep)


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
    """Note the jumps that the sleepers in the first `count` lanes are about to make."""
    if control is None:
        return
    if level > control.layout.deepest_level:
        return
    body = bodies.frame_in_flight(own, replica)
    x, y = from_centre(body, sleepers)
    mean_place = x + jump.travel[0], y + jump.travel[1]
    keep = (counting_from(0) < count) & in_reach(control.layout, mean_place)
    if any_lane(keep):
        sleep = sleep_as_seen(own.point, body, mean_place, jump)
        note(own, replica, backlog, SLEEPS, sleep, keep)


@device
def damped(disk: Disk, retention: float32) -> Disk:
    """A disk, or lanes of disks, after the thermostat's friction and before its noise."""
    return Disk(disk.x, disk.y, retention * disk.vx, retention * disk.vy)


@device
def is_in_own_reach(system: System, disk: uint32, place: Pair) -> bool:
    """Whether the table of a disk's reservoir covers its `place`, from the body's centre."""
    control: Any = system_at(system, disk).control
    return bool(in_reach(control.layout, place))


def note(
    own: System, replica: Record, backlog: Any, kind: int, moves: Kick | Sleep, keep: Lanes
) -> None:
    """Append the moves of the lanes in `keep` to the backlog's list of that kind."""


def is_full(control: Control | None, backlog: Any) -> bool:
    """Whether the backlog must be settled before the next step."""
    raise NotImplementedError


def settle(
    system: System, control: Control | None, replica: Record, backlog: Any, must_empty: bool
) -> None:
    """Make room in the backlog, or if `must_empty` empty it, so that the sums are up to date."""


@device
def write_move(numbers: Array, first: Index, move: Kick | Sleep) -> None:
    """Store a move as MOVE_LENGTH floats, from `numbers[first]` on."""
    numbers[first], numbers[first + 1] = move[0]
    numbers[first + 2], numbers[first + 3] = move[1]
    numbers[first + 4], numbers[first + 5] = move[2]
    numbers[first + 6], numbers[first + 7] = move[3]
    numbers[first + 8] = move[4]


@device
def read_move(numbers: Array, first: Index) -> tuple[Pair, Pair, Pair, Pair, float32]:
    """The fields of the `Kick` or `Sleep` that `write_move` has stored."""
    return (
        (numbers[first], numbers[first + 1]),
        (numbers[first + 2], numbers[first + 3]),
        (numbers[first + 4], numbers[first + 5]),
        (numbers[first + 6], numbers[first + 7]),
        numbers[first + 8],
    )


@device
def sums_of_kick(own: System, control: Control, kick: Kick) -> Sums:
    """What one kick adds to each sum. `own` and `control` are those of its disk's reservoir."""
    return weighted(control, kick.measured_velocity, of_any_kick(own, control, kick))


@device
def weighted(control: Control, velocity: float32, innovation: Innovation) -> Sums:
    """What an innovation adds to each sum: RESOLUTION * innovation * weight, rounded.

    The weights are for the velocity that the body would have after the disk's expected impulse.
    `gpusim.control` says what the three are.
    """
    layout, weights = control.layout, control.weights
    recoiled = velocity + layout.recoil * innovation.expected
    index = recoiled * layout.weights_per_speed + float32(WEIGHT_CELLS / 2)  # v = 0 is the middle
    index = min(max(index, ZERO), float32(WEIGHT_CELLS - 1))
    cell = uint32(layout.first_weight + uint32(int32(index)))
    scaled = innovation.value * float32(RESOLUTION)
    return (
        _rounded(scaled * weights[cell, 0]),
        _rounded(scaled * weights[cell, 1]),
        _rounded(scaled * weights[cell, 2]),
    )


@device
def add_sums(replica: Record, sums: Sums) -> None:
    replica.control_0 += sums[0]
    replica.control_1 += sums[1]
    replica.control_2 += sums[2]


@device
def _rounded(value: float32) -> int64:
    """The nearest integer, with halves going away from zero."""
    return int64(int32(value + float32(math.copysign(HALF, value))))
