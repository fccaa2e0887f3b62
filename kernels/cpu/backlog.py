"""A CPU's backlog for the control variate: see `control.sums`.

It is settled a vector at a time, so that the reads of the table wait for memory together.

The control variate's share of a step, for disks that are all stepped.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload
from numpy import float32, int64, intp, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.control import innovation
from gpusim.kernels.control import sums as counting
from gpusim.kernels.control.innovation import Innovation, may_hit
from gpusim.kernels.control.sums import KICKS, SLEEPS, add_sums, weighted
from gpusim.kernels.control.table import Control, Kick, Sleep, in_reach, is_far, kick_as_seen
from gpusim.kernels.cpu.intrinsics import aligned_zeros, prefetch, vectorise_lookups
from gpusim.kernels.cpu.lanes import (
    WIDTH,
    Lanes,
    append,
    converted,
    copies,
    counting_from,
    first_true,
    load,
    negated,
    padded,
    store,
)
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.jit import BY_TYPE, called, device
from gpusim.kernels.physics.motion import Disk, Pair
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, disks_in_first, reservoir_count

# Beside the lists of `counting.KINDS`, one is working space: the kicks that need the large table.
NEAR_KICKS, LISTS = 2, 3
ROOM = 16 * WIDTH
# Moves of one kind. Each is four pairs and a number.
MOVES = np.dtype(
    [
        ("numbers", np.float32, (9, ROOM)),
        ("entries", np.uint32, (3, ROOM)),  # working space
        ("count", np.uint32),
    ]
)


def new_backlog() -> Array:
    """Over (reservoir, list)."""
    return aligned_zeros(2 * LISTS, MOVES).reshape(2, LISTS)


@device
def count_kick(own: Any, replica: Record, disk: Disk, normals: Pair, backlog: Array) -> None:
    """The kick that one disk within the table's reach is about to get."""
    body, retention = bodies.frame_in_flight(own, replica), own.point.retention
    damped = Disk(disk.x, disk.y, retention * disk.vx, retention * disk.vy)
    of_gas = backlog[uint32(own.point.is_second)]
    _note_one(of_gas[KICKS], kick_as_seen(body, damped, normals))
    if of_gas[KICKS].count == ROOM:
        _settle(own, replica, of_gas)


@device
def settle(system: System, control: Control | None, replica: Record, backlog: Array) -> None:
    """Bring the replica's sums up to date."""
    if control is None:
        return
    for index in range(reservoir_count(system.point, system.reservoirs)):
        _settle(in_reservoir(system, index), replica, backlog[index])


def _settle_if_asked(
    system: System, control: Control | None, replica: Record, backlog: Array, is_whole: bool
) -> None:
    """Noting makes its own room."""
    if is_whole:
        settle(system, control, replica, backlog)


def _note_lanes(
    own: System, replica: Record, backlog: Array, kind: int, move: Kick | Sleep, keep: Lanes
) -> None:
    of_gas = backlog[uint32(own.point.is_second)]
    moves = of_gas[uint32(kind)]
    numbers, row = moves.numbers, moves.count
    append(numbers[0], row, move[0][0], keep)
    append(numbers[1], row, move[0][1], keep)
    append(numbers[2], row, move[1][0], keep)
    append(numbers[3], row, move[1][1], keep)
    append(numbers[4], row, move[2][0], keep)
    append(numbers[5], row, move[2][1], keep)
    append(numbers[6], row, move[3][0], keep)
    moves.count = append(numbers[7], row, move[3][1], keep)
    store(numbers[8], row, copies(move[4]))
    if moves.count > ROOM - WIDTH:
        _settle(own, replica, of_gas)


overload(counting.note, target="cpu", **BY_TYPE)(lambda *_: _note_lanes)
overload(counting.is_full, target="cpu", **BY_TYPE)(lambda *_: lambda control, backlog: False)
overload(counting.settle, target="cpu", **BY_TYPE)(lambda *_: _settle_if_asked)


@device
def _note_one(moves: Record, move: Kick) -> None:
    numbers, row = moves.numbers, moves.count
    numbers[0, row], numbers[1, row] = move[0]
    numbers[2, row], numbers[3, row] = move[1]
    numbers[4, row], numbers[5, row] = move[2]
    numbers[6, row], numbers[7, row] = move[3]
    numbers[8, row], moves.count = move[4], row + 1


@device
def _noted(numbers: Array, row: uint32) -> Any:
    return (
        (numbers[0, row], numbers[1, row]),
        (numbers[2, row], numbers[3, row]),
        (numbers[4, row], numbers[5, row]),
        (numbers[6, row], numbers[7, row]),
        numbers[8, row],
    )


@called
def _settle(own: Any, replica: Record, of_gas: Array) -> None:
    control, kicks, near, sleeps = own.control, of_gas[KICKS], of_gas[NEAR_KICKS], of_gas[SLEEPS]
    _prefetch_all(control, sleeps, Sleep, innovation.entries_of_sleep)
    close_count = _sort_kicks(own, kicks, near)
    _prefetch_all(control, near, Kick, innovation.entries_of_near_kick)
    for index in range(close_count):
        kick = Kick(*_noted(kicks.numbers, kicks.entries[1, index]))
        found = innovation.of_close_kick(own, control, kick)
        add_sums(replica, weighted(control, kick.measured_velocity, found))
    _add_all(control, replica, kicks, _of_kick_if_far)
    _add_all(control, replica, near, _of_near_kick)
    _add_all(control, replica, sleeps, _of_sleep)


@device
def _sort_kicks(own: Any, kicks: Record, near: Record) -> int:
    """Of those that are not far, list the rows of those that may hit, and copy the rest to `near`.

    Returns how many rows are listed, in the second row of `entries`.
    """
    layout, numbers, count, close_count = own.control.layout, kicks.numbers, 0, 0
    for first in range(0, kicks.count, WIDTH):
        rows = counting_from(first)
        is_far_off = is_far(layout, (load(numbers[0], first), load(numbers[1], first)))
        count = append(kicks.entries[0], count, rows, (rows < kicks.count) & negated(is_far_off))
    for index in range(count):
        row = kicks.entries[0, index]
        kick = Kick(*_noted(numbers, row))
        if may_hit(own, layout, kick):
            kicks.entries[1, close_count] = row
            close_count += 1
        else:
            _note_one(near, kick)
    return close_count


@device
def _of_kick_if_far(control: Control, kicks: Record, row: uint32) -> Innovation:
    kick = Kick(*_noted(kicks.numbers, row))
    value, expected = innovation.of_far_kick(control, kick)
    return Innovation(value if is_far(control.layout, kick.place) else float32(0), expected)


@device
def _of_near_kick(control: Control, kicks: Record, row: uint32) -> Innovation:
    return innovation.of_near_kick(control, Kick(*_noted(kicks.numbers, row)))


@device
def _of_sleep(control: Control, sleeps: Record, row: uint32) -> Innovation:
    entries = sleeps.entries  # as they were prefetched
    return innovation.of_sleep_entries(control, (entries[0, row], entries[1, row], entries[2, row]))


@device
def _prefetch_all(
    control: Control, moves: Record, kind: Any, entries_of: Callable[..., Any]
) -> None:
    entries = moves.entries
    for row in range(padded(moves.count)):
        found = entries_of(control.layout, kind(*_noted(moves.numbers, uint32(row))))
        entries[0, row], entries[1, row], entries[2, row] = found
        vectorise_lookups()
    for row in range(moves.count):
        for index in range(3):
            prefetch(control.values, entries[index, row])


@device
def _add_all(
    control: Control, replica: Record, moves: Record, innovation_of: Callable[..., Any]
) -> None:
    """In whole vectors, so that a move's rounding does not depend on its row."""
    first = second = third = int64(0)
    for row in range(padded(moves.count)):
        measured_velocity = _noted(moves.numbers, uint32(row))[4]
        sums = weighted(control, measured_velocity, innovation_of(control, moves, uint32(row)))
        is_noted = row < moves.count
        first, second = first + is_noted * sums[0], second + is_noted * sums[1]
        third += is_noted * sums[2]
        vectorise_lookups()
    add_sums(replica, (first, second, third))
    moves.count = 0


@device
def add_innovations(
    system: System,
    control: Control | None,
    replica: Record,
    gas: Gas,
    noise: tuple[Array, Array],
    chosen: Array,
    backlog: Array,
) -> None:
    """For the kicks with this noise along x and y, before they are given.

    `chosen` is working space.
    """
    if control is None:
        return
    for index in range(reservoir_count(system.point, system.reservoirs)):
        own, first = in_reservoir(system, index), disks_in_first(system.point, system.reservoirs)
        count = _list_in_reach(own, replica, gas, index * int(first), chosen)
        scale = _to_normals(own.point, system.reservoirs)
        for place in range(count):
            disk = uint32(chosen[place])
            normals = scale * noise[0][disk], scale * noise[1][disk]
            count_kick(own, replica, get_disk(gas, disk), normals, backlog)


@device
def _list_in_reach(own: Any, replica: Record, gas: Gas, first: int, chosen: Array) -> int:
    """Of one reservoir's disks, which are numbered from `first`."""
    body, end, count = bodies.frame_in_flight(own, replica), first + intp(own.point.disks), 0
    for start in range(first - first % WIDTH, end, WIDTH):
        disk = counting_from(start)
        apart = converted(load(gas.x, start) - body.x), converted(load(gas.y, start) - body.y)
        is_near = in_reach(own.control.layout, apart)
        if first_true(is_near) < WIDTH:  # much the same from step to step, and so well predicted
            count = append(chosen, count, disk, is_near & (disk >= first) & (disk < end))
    return count


@device
def _to_normals(own: Record, reservoirs: Reservoirs | None) -> float32:
    """The factor on the noise. With two reservoirs, `baths` has multiplied it by the kick."""
    if reservoirs is None:
        return float32(1)
    return float32(1) / own.kick
