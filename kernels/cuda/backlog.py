"""A warp's backlog for the control variate: see `control.sums`.

Each thread takes one move at a time, and adds to its own copy of the replica's sums. The backlog
has room for all the moves of a step, so that one copy of the code settles it, and rounds alike.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint32

from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.control import innovation, sums
from gpusim.kernels.control.sums import KICKS, KINDS, SLEEPS, add_sums, weighted
from gpusim.kernels.control.table import Control, Kick, Sleep
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.toolkit import on_gpu
from gpusim.kernels.cuda.warp import WARP
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Index, Record
from gpusim.kernels.reservoirs import disks_in_first, reservoir_count

FULL = 4 * WARP  # moves of one kind in one reservoir
MOVE = np.dtype([("numbers", np.float32, (9,))])  # four pairs and a number


class Backlog(NamedTuple):
    moves: Array  # (kind, row), with a second reservoir's rows after the first one's
    counts: Array  # (reservoir, kind). Each thread has its own copy.


def shape_of_moves(disks: int) -> tuple[int, int]:
    return len(KINDS), disks + 2 * FULL


def _note(
    own: System, replica: Record, backlog: Backlog, kind: int, move: Kick | Sleep, keep: bool
) -> None:
    reservoir, (rank, count) = _reservoir_of(own, own.reservoirs), warp.rank_and_count(keep)
    if keep:
        row = uint32(_first_row(own, reservoir) + backlog.counts[reservoir, kind] + rank)
        numbers = backlog.moves[kind, row].numbers
        numbers[0], numbers[1] = move[0]
        numbers[2], numbers[3] = move[1]
        numbers[4], numbers[5] = move[2]
        numbers[6], numbers[7] = move[3]
        numbers[8] = move[4]
    backlog.counts[reservoir, kind] += count


def _is_full(control: Control | None, backlog: Backlog) -> bool:
    if control is None:
        return False
    counts = backlog.counts
    most = max(counts[0, KICKS], counts[0, SLEEPS], counts[1, KICKS], counts[1, SLEEPS])
    return bool(most >= FULL)


def _settle(
    system: System, control: Control | None, replica: Record, backlog: Backlog, is_whole: bool
) -> None:
    if control is None:
        return
    warp.meet()
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        _settle_reservoir(in_reservoir(system, reservoir), replica, backlog, reservoir, is_whole)
    warp.meet()


@device
def _settle_reservoir(
    own: Any, replica: Record, backlog: Backlog, reservoir: int, is_whole: bool
) -> None:
    control, first, counts = own.control, _first_row(own, reservoir), backlog.counts
    may_stay = 0 if is_whole else WARP - 1
    while counts[reservoir, KICKS] > may_stay:
        row = _take_row(counts, reservoir, KICKS)
        if row >= 0:
            kick = Kick(*_noted(backlog.moves[KICKS, uint32(first + row)]))
            found = innovation.of_any_kick(own, control, kick)
            add_sums(replica, weighted(control, kick.measured_velocity, found))
    while counts[reservoir, SLEEPS] > may_stay:
        row = _take_row(counts, reservoir, SLEEPS)
        if row >= 0:
            sleep = Sleep(*_noted(backlog.moves[SLEEPS, uint32(first + row)]))
            found = innovation.of_sleep(control, sleep)
            add_sums(replica, weighted(control, sleep.measured_velocity, found))


@device
def _take_row(counts: Array, reservoir: int, kind: int) -> int32:
    """Take a warp's worth of moves off a list's end. This thread's row is negative if none."""
    start = int32(counts[reservoir, kind] - WARP)
    counts[reservoir, kind] = max(start, int32(0))
    return int32(start + int32(warp.own_lane()))


@device
def _noted(move: Record) -> Any:
    numbers = move.numbers
    return (
        (numbers[0], numbers[1]),
        (numbers[2], numbers[3]),
        (numbers[4], numbers[5]),
        (numbers[6], numbers[7]),
        numbers[8],
    )


@device
def _reservoir_of(own: System, reservoirs: Any) -> uint32:
    if reservoirs is None:
        return uint32(0)
    return own.point.is_second


@device
def _first_row(own: System, reservoir: Index) -> uint32:
    return uint32(reservoir * uint32(disks_in_first(own.point, own.reservoirs) + FULL))


on_gpu(sums.note)(lambda *arguments: _note)
on_gpu(sums.is_full)(lambda *arguments: _is_full)
on_gpu(sums.settle)(lambda *arguments: _settle)
