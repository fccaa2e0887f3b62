"""A CPU's backlog for the control variate. `control.counting` says what that is.

Each reservoir has a list of kicks and one of sleeps. Sleeping particles add to them through
`counting.note`, and hard disks through `add_innovations`. When a list is full, or the sums are
wanted, the reservoir's lists are settled:

1. The kicks are sorted into three kinds, as in `control.innovation`. A *far* one needs only a small
   table, a *near* one needs the large table, and a *close* one may decide a hit.
2. The large table's entries are prefetched, so that their reads wait for memory together.
3. The close kicks are added to the sums one by one, and all other moves a vector at a time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload
from numpy import float32, int64, intp, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.control import counting, innovation
from gpusim.kernels.control.counting import (
    KICKS,
    MOVE_LENGTH,
    SLEEPS,
    add_sums,
    damped,
    read_move,
    weighted,
    write_move,
)
from gpusim.kernels.control.innovation import Innovation, may_hit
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

# The lists of KICKS and SLEEPS are followed by a third, to which the near kicks are moved.
NEAR_KICKS = 2
LISTS = 3
ROOM = 16 * WIDTH  # moves in a list
ENTRIES = 3  # of the table, that are prefetched for a move
NOT_FAR, CLOSE = 0, 1  # the list of kicks keeps these two lists of rows in its `entries`
# One list. A move is a column of `numbers`, so that a vector holds one field of 16 moves.
MOVES = np.dtype(
    [
        ("numbers", np.float32, (MOVE_LENGTH, ROOM)),
        ("entries", np.uint32, (ENTRIES, ROOM)),  # working space
        ("count", np.uint32),
    ]
)


def new_backlog() -> Array:
    """An empty backlog: MOVES over (reservoir, list)."""
    return aligned_zeros(2 * LISTS, MOVES).reshape(2, LISTS)


@device
def _note_kick(own: Any, replica: Record, disk: Disk, normals: Pair, backlog: Array) -> None:
    """Note the kick that one disk within the table's reach is about to get."""
    body = bodies.frame_in_flight(own, replica)
    slowed = damped(disk, own.point.retention)
    lists = backlog[uint32(own.point.is_second)]
    _note_one(lists[KICKS], kick_as_seen(body, slowed, normals))
    if lists[KICKS].count == ROOM:
        _settle_reservoir(own, replica, lists)


@device
def settle_all(system: System, control: Control | None, replica: Record, backlog: Array) -> None:
    """Empty the backlog, which brings the replica's sums up to date."""
    if control is None:
        return
    for index in range(reservoir_count(system.point, system.reservoirs)):
        _settle_reservoir(in_reservoir(system, index), replica, backlog[index])


def _settle_if_asked(
    system: System, control: Control | None, replica: Record, backlog: Array, must_empty: bool
) -> None:
    """A CPU's code for `counting.settle`. It need not make room, since noting does that itself."""
    if must_empty:
        settle_all(system, control, replica, backlog)


def _note_lanes(
    own: System, replica: Record, backlog: Array, kind: int, move: Kick | Sleep, keep: Lanes
) -> None:
    """A CPU's code for `counting.note`. It settles the lists if another vector might not fit."""
    lists = backlog[uint32(own.point.is_second)]
    moves = lists[uint32(kind)]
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
        _settle_reservoir(own, replica, lists)


overload(counting.note, target="cpu", **BY_TYPE)(lambda *_: _note_lanes)
overload(counting.is_full, target="cpu", **BY_TYPE)(lambda *_: lambda control, backlog: False)
overload(counting.settle, target="cpu", **BY_TYPE)(lambda *_: _settle_if_asked)


@device
def _note_one(moves: Record, move: Kick) -> None:
    """Append one kick to a list that has room."""
    row = moves.count
    write_move(moves.numbers[:, row], 0, move)
    moves.count = row + 1


@device
def _move_at(numbers: Array, row: uint32) -> Any:
    """The fields of a list's `row`-th move."""
    return read_move(numbers[:, row], 0)


@called
def _settle_reservoir(own: Any, replica: Record, lists: Array) -> None:
    """Add all moves in one reservoir's lists to the replica's sums, and empty the lists."""
    control = own.control
    kicks, near, sleeps = lists[KICKS], lists[NEAR_KICKS], lists[SLEEPS]
    _prefetch_all(control, sleeps, Sleep, innovation.entries_of_sleep)
    close_count = _sort_kicks(own, kicks, near)
    _prefetch_all(control, near, Kick, innovation.entries_of_near_kick)
    for index in range(close_count):
        kick = Kick(*_move_at(kicks.numbers, kicks.entries[CLOSE, index]))
        found = innovation.of_close_kick(own, control, kick)
        add_sums(replica, weighted(control, kick.measured_velocity, found))
    _add_all(control, replica, kicks, _of_kick_if_far)
    _add_all(control, replica, near, _of_near_kick)
    _add_all(control, replica, sleeps, _of_sleep)


@device
def _sort_kicks(own: Any, kicks: Record, near: Record) -> int:
    """List the rows of the close kicks, and copy the near ones to `near`.

    Returns how many are close. All kicks stay in their own list too.
    """
    layout, numbers = own.control.layout, kicks.numbers
    count, close_count = 0, 0
    for first in range(0, kicks.count, WIDTH):
        rows = counting_from(first)
        is_far_off = is_far(layout, (load(numbers[0], first), load(numbers[1], first)))
        keep = (rows < kicks.count) & negated(is_far_off)
        count = append(kicks.entries[NOT_FAR], count, rows, keep)
    for index in range(count):
        row = kicks.entries[NOT_FAR, index]
        kick = Kick(*_move_at(numbers, row))
        if may_hit(own, layout, kick):
            kicks.entries[CLOSE, close_count] = row
            close_count += 1
        else:
            _note_one(near, kick)
    return close_count


@device
def _of_kick_if_far(control: Control, kicks: Record, row: uint32) -> Innovation:
    """A far kick's innovation, and 0 for any other, which is counted elsewhere."""
    kick = Kick(*_move_at(kicks.numbers, row))
    value, expected = innovation.of_far_kick(control, kick)
    return Innovation(value if is_far(control.layout, kick.place) else float32(0), expected)


@device
def _of_near_kick(control: Control, kicks: Record, row: uint32) -> Innovation:
    return innovation.of_near_kick(control, Kick(*_move_at(kicks.numbers, row)))


@device
def _of_sleep(control: Control, sleeps: Record, row: uint32) -> Innovation:
    entries = sleeps.entries  # as they were prefetched
    return innovation.of_sleep_entries(control, (entries[0, row], entries[1, row], entries[2, row]))


@device
def _prefetch_all(
    control: Control, moves: Record, kind: Any, entries_of: Callable[..., Any]
) -> None:
    """Find the entries of the table that a list's moves will read, and start to fetch them.

    `kind` is `Kick` or `Sleep`.
    """
    entries = moves.entries
    for row in range(padded(moves.count)):
        found = entries_of(control.layout, kind(*_move_at(moves.numbers, uint32(row))))
        entries[0, row], entries[1, row], entries[2, row] = found
        vectorise_lookups()
    for row in range(moves.count):
        for index in range(ENTRIES):
            prefetch(control.values, entries[index, row])


@device
def _add_all(
    control: Control, replica: Record, moves: Record, innovation_of: Callable[..., Any]
) -> None:
    """Add a list's moves to the replica's sums, and empty it.

    It runs over whole vectors, so that a move's rounding does not depend on its row. The spare rows
    are multiplied by 0, since the loop must have no branch.
    """
    first = second = third = int64(0)
    for row in range(padded(moves.count)):
        measured_velocity = _move_at(moves.numbers, uint32(row))[4]
        terms = weighted(control, measured_velocity, innovation_of(control, moves, uint32(row)))
        is_noted = row < moves.count
        first += is_noted * terms[0]
        second += is_noted * terms[1]
        third += is_noted * terms[2]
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
    """Note the kicks that the hard disks within reach are about to get in this step.

    `noise` is the step's row of the thermostat's noise, along x and y. `chosen` is working space.
    """
    if control is None:
        return
    for index in range(reservoir_count(system.point, system.reservoirs)):
        own = in_reservoir(system, index)
        first_disk = index * int(disks_in_first(system.point, system.reservoirs))
        count = _list_in_reach(own, replica, gas, first_disk, chosen)
        scale = _to_normals(own.point, system.reservoirs)
        for place in range(count):
            disk = uint32(chosen[place])
            normals = scale * noise[0][disk], scale * noise[1][disk]
            _note_kick(own, replica, get_disk(gas, disk), normals, backlog)


@device
def _list_in_reach(own: Any, replica: Record, gas: Gas, first: int, chosen: Array) -> int:
    """List in `chosen` one reservoir's disks that are within the table's reach, and count them.

    Its disks are numbered from `first`.
    """
    body = bodies.frame_in_flight(own, replica)
    end, count = first + intp(own.point.disks), 0
    for start in range(first - first % WIDTH, end, WIDTH):
        disk = counting_from(start)
        apart = converted(load(gas.x, start) - body.x), converted(load(gas.y, start) - body.y)
        is_near = in_reach(own.control.layout, apart)
        if first_true(is_near) < WIDTH:  # much the same from step to step, and so well predicted
            count = append(chosen, count, disk, is_near & (disk >= first) & (disk < end))
    return count


@device
def _to_normals(own: Record, reservoirs: Reservoirs | None) -> float32:
    """The factor that turns the noise into standard normals.

    With `reservoirs`, `streaming.scale_noise` has multiplied them by the kick.
    """
    if reservoirs is None:
        return float32(1)
    return float32(1) / own.kick
