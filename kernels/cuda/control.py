"""The control variate's share of a block's step."""

from typing import Any

from numba import types
from numpy import int64, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.slider import pose_of
from gpusim.kernels.control.innovation import place_of
from gpusim.kernels.control.sums import add_sums, kick_sums
from gpusim.kernels.control.table import LAYOUT, Control, in_reach
from gpusim.kernels.cuda.toolkit import builder, cuda, shared_array
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Array, Record


def in_shared_memory(control: Control | None) -> Control | None:
    """With a copy of its layout, which any thread may read after the next barrier."""


@builder(in_shared_memory)
def _in_shared_memory(control: Any) -> Any:
    def copied(control: Control) -> Control:
        slot = shared_array(1, LAYOUT)
        if cuda.threadIdx.x == 0:
            slot[0] = control.layout
        return Control(slot[0], control.values, control.weights)

    return (lambda control: None) if isinstance(control, types.NoneType) else copied


@device
def add_innovations(
    system: System, control: Control | None, replica: Record, gas: Gas, step: int64, sums: Array
) -> None:
    """For the kicks just given.

    Threads may read the body only after a barrier. By then the kicks are given, so the few disks
    in reach draw their normals again, and take them off.
    """
    if control is None:
        return
    point, pose, disk = system.point, pose_of(system, replica), uint32(cuda.threadIdx.x)
    while disk < point.disks:
        state = get_disk(gas, disk)
        if in_reach(control.layout, place_of(state, pose)):
            # Without it the layout and the random key are read ahead, and registers spill.
            cuda.threadfence_block()
            stream = random.stream_of(point, replica)
            words = random.random_words(stream, random.THERMOSTAT, step, uint32(disk >> uint32(1)))
            is_second = disk & uint32(1)
            radial, angular = (words[2], words[3]) if is_second else (words[0], words[1])
            normals = random.normal_pair(radial, angular)
            vx, vy = state.vx - point.kick * normals[0], state.vy - point.kick * normals[1]
            added = kick_sums(system, control, pose, Disk(state.x, state.y, vx, vy), normals)
            cuda.atomic.add(sums, 0, added[0])
            cuda.atomic.add(sums, 1, added[1])
            cuda.atomic.add(sums, 2, added[2])
        disk = uint32(disk + uint32(cuda.blockDim.x))


@device
def hand_over(sums: Array, replica: Record) -> None:
    """Move the block's sums into the replica's record."""
    add_sums(replica, (sums[0], sums[1], sums[2]))
    sums[0] = sums[1] = sums[2] = 0
