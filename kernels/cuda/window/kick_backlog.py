"""The control variate's share of a window.

Only about three disks are in reach of the body, and a warp pays for one as for 32. So their kicks
are noted, and the table is read for 32 at a time. The sums are integers, so no bit changes.
"""

from typing import Any

from numpy import float32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.control.innovation import of_any_kick
from gpusim.kernels.control.sums import Sums, add_sums, weighted
from gpusim.kernels.control.table import Control, Kick, in_reach, kick_as_seen
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.thermostat import bath_of
from gpusim.kernels.cuda.window.layout import NOTE_LENGTH
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Pair, from_centre
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs

WARP = uint32(warp.WARP)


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
    """Each lane's kick, if it has one in reach. Returns how many are noted now."""
    if control is None:
        return noted
    body = bodies.frame_in_flight(system, replica)
    counts = is_kicked & _is_in_reach(system, disk, from_centre(body, before))
    rank, count = warp.rank_and_count(counts)
    if counts:
        bath = bath_of(system.point, system.reservoirs, disk)
        damped = Disk(before.x, before.y, bath.retention * before.vx, bath.retention * before.vy)
        normals = noise[0] / bath.kick, noise[1] / bath.kick
        _write(notes, uint32(noted + rank), kick_as_seen(body, damped, normals), disk)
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
    """Add noted kicks to the replica's sums, until at most so many are left. Returns how many."""
    if control is None:
        return noted
    while noted > most:
        warp.meet()
        count, sums = min(noted, WARP), (int64(0), int64(0), int64(0))
        noted = uint32(noted - count)
        if warp.own_lane() < count:
            sums = _sums_of(system, notes, uint32(noted + warp.own_lane()))
        sums = warp.total(sums[0]), warp.total(sums[1]), warp.total(sums[2])
        if warp.is_first_lane():
            add_sums(replica, sums)
        warp.meet()
    return noted


@device
def _is_in_reach(system: System, disk: uint32, place: Pair) -> bool:
    own: Any = system_at(system, disk).control
    return bool(in_reach(own.layout, place))


@device
def _sums_of(system: System, notes: Array, index: uint32) -> Sums:
    kick, disk = _read(notes, index)
    own: Any = system_at(system, disk)
    return weighted(own.control, kick.measured_velocity, of_any_kick(own, own.control, kick))


@device
def _write(notes: Array, index: uint32, kick: Kick, disk: uint32) -> None:
    """The disk's number is exact as a float."""
    first = int64(index) * NOTE_LENGTH
    notes[first], notes[first + 1] = kick.place
    notes[first + 2], notes[first + 3] = kick.velocity
    notes[first + 4], notes[first + 5] = kick.body_velocity
    notes[first + 6], notes[first + 7] = kick.normals
    notes[first + 8], notes[first + 9] = kick.measured_velocity, disk


@device
def _read(notes: Array, index: uint32) -> tuple[Kick, uint32]:
    first = int64(index) * NOTE_LENGTH
    kick = Kick(
        (notes[first], notes[first + 1]),
        (notes[first + 2], notes[first + 3]),
        (notes[first + 4], notes[first + 5]),
        (notes[first + 6], notes[first + 7]),
        notes[first + 8],
    )
    return kick, uint32(notes[first + 9])
