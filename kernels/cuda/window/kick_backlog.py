"""The control variate's sums over the kicks of a window. See `control.counting`.

Only about three disks are in reach of the body, and a warp pays for one as for 32. So their kicks
are noted in shared memory, and the table is read for 32 at a time. The sums are integers, so no bit
changes. Every disk within reach is replayed, and no note outlasts its window.

A *note* is a kick, followed by its disk's number, which is exact as a float.
"""

from typing import Any

from numpy import float32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.control.counting import (
    MOVE_LENGTH,
    Sums,
    add_sums,
    damped,
    is_in_own_reach,
    read_move,
    sums_of_kick,
    write_move,
)
from gpusim.kernels.control.table import Control, Kick, kick_as_seen
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import LANES
from gpusim.kernels.cuda.short_code import do_not_unroll
from gpusim.kernels.cuda.thermostat import bath_of
from gpusim.kernels.cuda.window.shared_memory import NOTE_LENGTH
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Pair, from_centre
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs


@device
def reach_of(control: Control | None, reservoirs: Reservoirs | None) -> Pair:
    """How far from the body's centre, along x and y, a disk's kick can count."""
    if control is None:
        return float32(0), float32(0)
    if reservoirs is None:
        return control.layout.reach_x, control.layout.reach_y
    first, second = control.layouts[0], control.layouts[1]
    return max(first.reach_x, second.reach_x), max(first.reach_y, second.reach_y)


@device
def note_kicks(
    system: System,
    control: Control | None,
    replica: Record,
    notes: Array,
    noted: uint32,
    is_kicked: bool,
    disk: uint32,
    before: Disk,
    noise: Pair,
) -> uint32:
    """Note each lane's kick, if it `is_kicked` and in reach. Returns the new number of notes.

    `noted` is their number so far. `before` is the disk's state before the thermostat, and `noise`
    the random change in its velocity [length/time].
    """
    if control is None:
        return noted
    body = bodies.frame_in_flight(system, replica)
    keep = is_kicked & is_in_own_reach(system, disk, from_centre(body, before))
    rank, count = warp.rank_and_count(keep)
    if keep:
        bath = bath_of(system.point, system.reservoirs, disk)
        slowed = damped(before, bath.retention)
        normals = noise[0] / bath.kick, noise[1] / bath.kick
        _write(notes, uint32(noted + rank), kick_as_seen(body, slowed, normals), disk)
    return uint32(noted + count)


@device
def count_noted(
    system: System,
    control: Control | None,
    replica: Record,
    notes: Array,
    noted: uint32,
    most: uint32,
) -> uint32:
    """Add noted kicks to the replica's sums, until at most `most` remain. Returns how many do."""
    if control is None:
        return noted
    while noted > most:
        do_not_unroll()
        warp.meet()
        count, sums = min(noted, LANES), (int64(0), int64(0), int64(0))
        noted = uint32(noted - count)
        if warp.own_lane() < count:
            sums = _sums_of(system, notes, uint32(noted + warp.own_lane()))
        sums = warp.total(sums[0]), warp.total(sums[1]), warp.total(sums[2])
        if warp.is_first_lane():
            add_sums(replica, sums)
        warp.meet()
    return noted


@device
def _sums_of(system: System, notes: Array, index: uint32) -> Sums:
    """What one note adds to each of the replica's sums."""
    first = int64(index) * NOTE_LENGTH
    kick = Kick(*read_move(notes, first))
    own: Any = system_at(system, uint32(notes[first + MOVE_LENGTH]))
    return sums_of_kick(own, own.control, kick)


@device
def _write(notes: Array, index: uint32, kick: Kick, disk: uint32) -> None:
    first = int64(index) * NOTE_LENGTH
    write_move(notes, first, kick)
    notes[first + MOVE_LENGTH] = disk
