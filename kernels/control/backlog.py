"""Counting kicks and sleeps towards a replica's sums.

A CPU notes most of them in a backlog, and settles it later, a vector at a time. Its reads of the
table then wait for memory together. The sums are integers, so the delay changes no bit. A GPU has
other threads to run meanwhile, and its backlog is None.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.control import innovation
from gpusim.kernels.control.close import may_hit
from gpusim.kernels.control.moves import Kick, Sleep, kick_as_seen, mean_waking_place, sleep_as_seen
from gpusim.kernels.control.sums import add_sums, weighted
from gpusim.kernels.control.table import Control, in_reach, is_far
from gpusim.kernels.cpu.hints import prefetch, vectorise_lookups
from gpusim.kernels.cpu.lanes import WIDTH, padded
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.jit import called, device
from gpusim.kernels.physics.motion import Disk, Pair, from_centre
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import reservoir_count

NEAR_KICKS, FAR_KICKS, SLEEPS = KINDS = range(3)
ROOM = 8 * WIDTH
# Moves of one kind. Each is four pairs and a number.
MOVES = np.dtype(
    [
        ("numbers", np.float32, (9, ROOM)),
        ("entries", np.uint32, (3, ROOM)),  # working space
        ("count", np.uint32),
    ]
)


def new_backlog() -> Array:
    """Over (reservoir, kind)."""
    return aligned_zeros(2 * len(KINDS), MOVES).reshape(2, len(KINDS))


@device
def count_kick(
    own: System,
    control: Control | None,
    replica: Record,
    disk: Disk,
    normals: Pair,
    backlog: Array | None,
) -> None:
    """The kick that a disk is about to get. `own` is the system in its reservoir."""
    if control is None:
        return
    body, retention = bodies.frame_in_flight(own, replica), own.point.retention
    if not in_reach(control.layout, from_centre(body, disk)):
        return
    damped = Disk(disk.x, disk.y, retention * disk.vx, retention * disk.vy)
    kick = kick_as_seen(body, damped, normals)
    if backlog is not None and not may_hit(own, control.layout, kick):
        kind = FAR_KICKS if is_far(control.layout, kick.place) else NEAR_KICKS
        _note(own.point, control, replica, backlog, kind, kick)
    else:
        found = innovation.of_any_kick(own, control, kick)
        add_sums(replica, weighted(control, kick.measured_velocity, found))


@device
def count_sleep(
    own: System,
    control: Control,
    replica: Record,
    propagator: Record,
    sleeper: Disk,
    normals: tuple[Pair, Pair],
    backlog: Array | None,
) -> None:
    """The jump that a sleeper is about to make."""
    body = bodies.frame_in_flight(own, replica)
    if not in_reach(control.layout, mean_waking_place(body, propagator, sleeper)):
        return
    sleep = sleep_as_seen(own.point, body, propagator, sleeper, normals)
    if backlog is not None:
        _note(own.point, control, replica, backlog, SLEEPS, sleep)
    else:
        found = innovation.of_sleep(control, sleep)
        add_sums(replica, weighted(control, sleep.measured_velocity, found))


@device
def settle(system: System, control: Control | None, replica: Record, backlog: Array | None) -> None:
    """Bring the replica's sums up to date."""
    if control is None or backlog is None:
        return
    for index in range(reservoir_count(system.point, system.reservoirs)):
        _settle(in_reservoir(system, index).control, replica, backlog[index])


@device
def _note(
    own: Record, control: Control, replica: Record, backlog: Array, kind: int, move: Kick | Sleep
) -> None:
    of_gas = backlog[uint32(own.is_second)]
    moves = of_gas[uint32(kind)]
    numbers, row = moves.numbers, moves.count
    numbers[0, row], numbers[1, row] = move[0]
    numbers[2, row], numbers[3, row] = move[1]
    numbers[4, row], numbers[5, row] = move[2]
    numbers[6, row], numbers[7, row] = move[3]
    numbers[8, row], moves.count = move[4], row + 1
    if row + 1 == ROOM:
        _settle(control, replica, of_gas)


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
def _settle(control: Any, replica: Record, of_gas: Array) -> None:
    near, far, sleeps = of_gas[NEAR_KICKS], of_gas[FAR_KICKS], of_gas[SLEEPS]
    _prefetch_all(control, near, Kick, innovation.entries_of_near_kick)
    _prefetch_all(control, sleeps, Sleep, innovation.entries_of_sleep)
    _add_all(control, replica, far, Kick, innovation.of_far_kick)
    _add_all(control, replica, near, Kick, innovation.of_near_kick)
    _add_all(control, replica, sleeps, Sleep, innovation.of_sleep)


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
    control: Control, replica: Record, moves: Record, kind: Any, innovation_of: Callable[..., Any]
) -> None:
    """In whole vectors, so that a move's rounding does not depend on its row."""
    first = second = third = int64(0)
    for row in range(padded(moves.count)):
        move = kind(*_noted(moves.numbers, uint32(row)))
        sums = weighted(control, move.measured_velocity, innovation_of(control, move))
        is_noted = row < moves.count
        first, second = first + is_noted * sums[0], second + is_noted * sums[1]
        third += is_noted * sums[2]
        vectorise_lookups()
    add_sums(replica, (first, second, third))
    moves.count = 0
