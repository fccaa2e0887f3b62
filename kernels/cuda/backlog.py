"""A warp's backlog for the control variate, among sleeping particles. See `control.counting`.

Moves are appended to a list in global memory, one for each kind of move and each reservoir. To
settle a list, each lane takes one move at a time off its end, and adds to its own copy of the
replica's sums.

A list that is not yet full has room for all the moves of a step. So noting never has to settle, and
the kernel has just one copy of the code that does. Two copies might round differently.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint32

from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.control import counting, innovation
from gpusim.kernels.control.counting import (
    KICKS,
    KINDS,
    MOVE_LENGTH,
    SLEEPS,
    add_sums,
    read_move,
    sums_of_kick,
    weighted,
    write_move,
)
from gpusim.kernels.control.table import Control, Kick, Sleep
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import WARP
from gpusim.kernels.cuda.toolkit import on_gpu
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Index, Record
from gpusim.kernels.reservoirs import disks_in_first, reservoir_count

FULL = 4 * WARP  # moves in a list, from which on it is settled before the next step
MOVE = np.dtype([("numbers", np.float32, (MOVE_LENGTH,))])


class Backlog(NamedTuple):
    """The lists of moves that a replica has noted, and their lengths."""

    moves: Array  # (kind, row), with a second reservoir's rows after the first one's
    counts: Array  # (reservoir, kind). Each thread has its own copy.


def shape_of_moves(disks: int) -> tuple[int, int]:
    """The shape of `Backlog.moves`. Each reservoir has FULL rows, and one more for each disk."""
    return len(KINDS), disks + 2 * FULL


def _note(
    own: System, replica: Record, backlog: Backlog, kind: int, move: Kick | Sleep, keep: bool
) -> None:
    """A GPU's code for `counting.note`."""
    reservoir = _reservoir_of(own, own.reservoirs)
    rank, count = warp.rank_and_count(keep)
    if keep:
        row = uint32(_first_row(own, reservoir) + backlog.counts[reservoir, kind] + rank)
        write_move(backlog.moves[kind, row].numbers, 0, move)
    backlog.counts[reservoir, kind] += count


def _is_full(control: Control | None, backlog: Backlog) -> bool:
    """A GPU's code for `counting.is_full`."""
    if control is None:
        return False
    counts = backlog.counts
    most = max(counts[0, KICKS], counts[0, SLEEPS], counts[1, KICKS], counts[1, SLEEPS])
    return bool(most >= FULL)


def _settle(
    system: System, control: Control | None, replica: Record, backlog: Backlog, must_empty: bool
) -> None:
    """A GPU's code for `counting.settle`."""
    if control is None:
        return
    warp.meet()
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        _settle_reservoir(in_reservoir(system, reservoir), replica, backlog, reservoir, must_empty)
    warp.meet()


@device
def _settle_reservoir(
    own: Any, replica: Record, backlog: Backlog, reservoir: int, must_empty: bool
) -> None:
    """Add a reservoir's moves to the sums. Unless `must_empty`, leave those that fill no warp."""
    control, first, counts = own.control, _first_row(own, reservoir), backlog.counts
    may_stay = 0 if must_empty else WARP - 1
    while counts[reservoir, KICKS] > may_stay:
        row = _take_row(counts, reservoir, KICKS)
        if row >= 0:
            kick = Kick(*read_move(backlog.moves[KICKS, uint32(first + row)].numbers, 0))
            add_sums(replica, sums_of_kick(own, control, kick))
    while counts[reservoir, SLEEPS] > may_stay:
        row = _take_row(counts, reservoir, SLEEPS)
        if row >= 0:
            sleep = Sleep(*read_move(backlog.moves[SLEEPS, uint32(first + row)].numbers, 0))
            found = innovation.of_sleep(control, sleep)
            add_sums(replica, weighted(control, sleep.measured_velocity, found))


@device
def _take_row(counts: Array, reservoir: int, kind: int) -> int32:
    """Take a warp's worth of moves off a list's end. This thread's row is negative if none."""
    start = int32(counts[reservoir, kind] - WARP)
    counts[reservoir, kind] = max(start, int32(0))
    return int32(start + int32(warp.own_lane()))


@device
def _reservoir_of(own: System, reservoirs: Any) -> uint32:
    """The index of the reservoir that `own` describes: a constant 0 if there is only one."""
    if reservoirs is None:
        return uint32(0)
    return own.point.is_second


@device
def _first_row(own: System, reservoir: Index) -> uint32:
    """Where a reservoir's lists begin in `Backlog.moves`."""
    return uint32(reservoir * uint32(disks_in_first(own.point, own.reservoirs) + FULL))


on_gpu(counting.note)(lambda *arguments: _note)
on_gpu(counting.is_full)(lambda *arguments: _is_full)
on_gpu(counting.settle)(lambda *arguments: _settle)
