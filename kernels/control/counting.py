"""Counting groups of kicks and sleeps towards a replica's sums.

Moves are noted in a *backlog*, which is settled later. The table is then read for many at once. The
sums are integers, so the delay changes no bit. `cpu.backlog` and `cuda.backlog` each have the code
for the last three functions.
"""

from typing import Any

from numpy import float32, int32, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System
from gpusim.kernels.control.moves import Jump, Kick, Sleep, kick_as_seen, sleep_as_seen
from gpusim.kernels.control.table import Control, in_reach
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
