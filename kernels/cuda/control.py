"""The control variate's share of a block's step."""

from numpy import int64, uint32

from gpusim.kernels.control.sums import add_sums, kick_sums
from gpusim.kernels.control.surprise import place_of
from gpusim.kernels.control.table import Control, in_reach
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.collisions import BodyState
from gpusim.kernels.records import Array, Record


@device
def add_surprises(
    point: Record,
    edges: Array,
    control: Control,
    body: BodyState,
    gas: Gas,
    stream: random.Stream,
    step: int64,
    sums: Array,
) -> None:
    """For the kicks just given.

    Threads may read the body only after a barrier. By then the kicks are given, so the few disks
    in reach draw their normals again, and take them off.
    """
    disk = uint32(cuda.threadIdx.x)
    while disk < point.disks:
        state = get_disk(gas, disk)
        if in_reach(control.layout, place_of(state, body[0])):
            cuda.threadfence_block()  # or the table's layout is read ahead, and registers spill
            words = random.random_words(stream, random.THERMOSTAT, step, uint32(disk >> uint32(1)))
            is_second = disk & uint32(1)
            radial, angular = (words[2], words[3]) if is_second else (words[0], words[1])
            normals = random.normal_pair(radial, angular)
            vx, vy = state[2] - point.kick * normals[0], state[3] - point.kick * normals[1]
            damped = state[0], state[1], vx, vy
            added = kick_sums(point, edges, control, body, damped, normals)
            cuda.atomic.add(sums, 0, added[0])
            cuda.atomic.add(sums, 1, added[1])
            cuda.atomic.add(sums, 2, added[2])
        disk = uint32(disk + uint32(cuda.blockDim.x))


@device
def hand_over(sums: Array, body: Record) -> None:
    """Move the block's sums into the body's record."""
    add_sums(body, (sums[0], sums[1], sums[2]))
    sums[0] = sums[1] = sums[2] = 0
