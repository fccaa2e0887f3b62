"""The control variate's share of a block's step."""

from typing import Any

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.control.innovation import of_any_kick
from gpusim.kernels.control.sums import add_sums, weighted
from gpusim.kernels.control.table import Control, in_reach, kick_as_seen
from gpusim.kernels.cuda.thermostat import Stream, couple_words, normal_pair
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.cuda.warp import WARP
from gpusim.kernels.flight.gas import AnyGas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, from_centre
from gpusim.kernels.records import Array, Record

ONE = uint32(1)
SHARE = uint32(8)  # of the disks, for one thread at a time


@device
def add_innovations(
    system: System,
    control: Control | None,
    replica: Record,
    gas: AnyGas,
    stream: Stream,
    step: int64,
    sums: Array,
) -> None:
    """For the kicks just given.

    Few disks are in reach, and a warp pays for one as for 32. So as few warps as will do pick them
    out, and then take them together. They are the last warps, which have the least else to do.
    """
    if control is None:
        return
    disks, thread = system.point.disks, uint32(cuda.blockDim.x - ONE - cuda.threadIdx.x)
    lane = uint32(thread % uint32(WARP))
    first = uint32(uint32(thread - lane) * SHARE + lane)
    while first < disks:
        chosen = _in_reach(system, replica, gas, first)
        while chosen != uint32(0):
            disk = uint32(first + uint32(cuda.ffs(chosen) - ONE) * uint32(WARP))
            own: Any = system_at(system, disk)
            _add_kick(own, own.control, replica, get_disk(gas, disk), disk, stream, step, sums)
            chosen = uint32(chosen & uint32(chosen - ONE))
        first = uint32(first + uint32(cuda.blockDim.x) * SHARE)


@device
def _in_reach(system: System, replica: Record, gas: AnyGas, first: uint32) -> uint32:
    """A bit for each of a thread's share of the disks, which are a warp apart."""
    body, chosen = bodies.frame_in_flight(system, replica), uint32(0)
    for bit in range(SHARE):
        disk = uint32(first + uint32(bit * WARP))
        if disk < system.point.disks:
            own: Any = system_at(system, disk).control
            is_near = in_reach(own.layout, from_centre(body, get_disk(gas, disk)))
            chosen = uint32(chosen | uint32(int32(is_near) << bit))
    return chosen


@device
def _add_kick(
    own: System,
    control: Control,
    replica: Record,
    kicked: Disk,
    number: uint32,
    stream: Stream,
    step: int64,
    sums: Array,
) -> None:
    """Threads may read the body only after a barrier, so the kick is drawn again and taken off."""
    cuda.threadfence_block()  # or the layout and the random key are read ahead, and registers spill
    kick = own.point.kick
    words = couple_words(stream, step, number)
    radial, angular = (words[2], words[3]) if number & ONE else (words[0], words[1])
    normals = normal_pair(float32(1), radial, angular)
    damped = Disk(kicked.x, kicked.y, kicked.vx - kick * normals[0], kicked.vy - kick * normals[1])
    seen = kick_as_seen(bodies.frame_in_flight(own, replica), damped, normals)
    added = weighted(control, seen.measured_velocity, of_any_kick(own, control, seen))
    cuda.atomic.add(sums, 0, added[0])
    cuda.atomic.add(sums, 1, added[1])
    cuda.atomic.add(sums, 2, added[2])


@device
def hand_over(sums: Array, replica: Record) -> None:
    """Move the block's sums into the replica's record."""
    add_sums(replica, (sums[0], sums[1], sums[2]))
    sums[0] = sums[1] = sums[2] = 0
