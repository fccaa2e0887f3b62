"""The control variate's sums over the kicks of a block's step. See `control.counting`.

There is no backlog here. Once all disks are kicked, threads pick out those within reach of the
table, and add their terms to three integers in shared memory.
"""

from typing import Any

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.control.counting import add_sums, is_in_own_reach, sums_of_kick
from gpusim.kernels.control.table import Control, kick_as_seen
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import LANES, ONE, WARP
from gpusim.kernels.cuda.thermostat import PhiloxStream, noise_of
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.flight.gas import AnyGas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, from_centre
from gpusim.kernels.records import Array, Record

DISKS_AT_ONCE = uint32(8)  # that a thread tests for reach, before it reads the table


@device
def add_innovations(
    system: System,
    control: Control | None,
    replica: Record,
    gas: AnyGas,
    stream: PhiloxStream,
    step: int64,
    sums: Array,
) -> None:
    """Add the kicks that were just given to the block's `sums`.

    Few disks are in reach, and a warp pays for one as for 32. So as few warps as will do pick them
    out, and then take them together. They are the last warps, which have the least else to do.
    """
    if control is None:
        return
    disks = system.point.disks
    thread = uint32(cuda.blockDim.x - ONE - cuda.threadIdx.x)  # counted from the last
    lane = uint32(thread % LANES)
    first = uint32(uint32(thread - lane) * DISKS_AT_ONCE + lane)
    while first < disks:
        chosen = _in_reach(system, replica, gas, first)
        while chosen != uint32(0):
            disk = uint32(first + warp.lowest_bit(chosen) * LANES)
            own: Any = system_at(system, disk)
            _add_kick(own, own.control, replica, get_disk(gas, disk), disk, stream, step, sums)
            chosen = warp.without_lowest_bit(chosen)
        first = uint32(first + uint32(cuda.blockDim.x) * DISKS_AT_ONCE)


@device
def _in_reach(system: System, replica: Record, gas: AnyGas, first: uint32) -> uint32:
    """A mask with bit n set if the disk numbered `first` + 32 n is within reach of the table."""
    body, chosen = bodies.frame_in_flight(system, replica), uint32(0)
    for bit in range(DISKS_AT_ONCE):
        disk = uint32(first + uint32(bit * WARP))
        if disk < system.point.disks:
            is_near = is_in_own_reach(system, disk, from_centre(body, get_disk(gas, disk)))
            chosen = uint32(chosen | uint32(int32(is_near) << bit))
    return chosen


@device
def _add_kick(
    own: System,
    control: Control,
    replica: Record,
    kicked: Disk,
    number: uint32,
    stream: PhiloxStream,
    step: int64,
    sums: Array,
) -> None:
    """Add one disk's kick to the block's `sums`.

    The table needs the disk as it was before the noise. But threads may read the body only after
    the barrier that follows the kicks. So the noise is drawn again, and subtracted.
    """
    cuda.threadfence_block()  # or the layout and the random key are read ahead, and registers spill
    kick = own.point.kick
    normals = noise_of(float32(1), stream, step, number)
    damped = Disk(kicked.x, kicked.y, kicked.vx - kick * normals[0], kicked.vy - kick * normals[1])
    seen = kick_as_seen(bodies.frame_in_flight(own, replica), damped, normals)
    added = sums_of_kick(own, control, seen)
    cuda.atomic.add(sums, 0, added[0])
    cuda.atomic.add(sums, 1, added[1])
    cuda.atomic.add(sums, 2, added[2])


@device
def flush_sums(sums: Array, replica: Record) -> None:
    """Move the block's sums into the replica's record."""
    add_sums(replica, (sums[0], sums[1], sums[2]))
    sums[0] = sums[1] = sums[2] = 0
