"""The CPU kernel for disks that are all stepped."""

import numpy as np
from numpy import int32, uint32

from gpusim.kernels import records
from gpusim.kernels.cpu import streaming
from gpusim.kernels.cpu.hints import use_wide_vectors
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.cpu.search import Sieve, find_suspects, new_sieve
from gpusim.kernels.cpu.streaming import Noise, padded
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.events import take_collisions
from gpusim.kernels.flight.gas import Gas, get_disk, read_record, set_disk, write_record
from gpusim.kernels.flight.queue import ABSENT, Queue
from gpusim.kernels.jit import cpu_kernel, device
from gpusim.kernels.physics.body import begin_step, end_step, take_sample
from gpusim.kernels.records import Array, Record

LAST_BASE = 2**30


def advance(points: Array, edges: Array, replicas: Array, disks: Array, samples: Array) -> None:
    """Advance replicas, all of one point, each to its `stop`."""
    point = points[replicas[0]["point"]]
    count, side = int(point["disks"]), int(point["cells_per_side"])
    cells = Cells(aligned_zeros(side**2, np.int32), aligned_zeros(padded(count), np.int32))
    queue = Queue(*(aligned_zeros(2 * padded(count), kind) for kind in ("i4", "i4", "f4")))
    work = streaming.new_gas(count), streaming.new_noise(count), cells, new_sieve(count), queue
    _advance(points, edges, replicas, disks, samples, *work)


@cpu_kernel
def _advance(
    points: Array,
    edges: Array,
    replicas: Array,
    disks: Array,
    samples: Array,
    gas: Gas,
    noise: Noise,
    cells: Cells,
    sieve: Sieve,
    queue: Queue,
) -> None:
    use_wide_vectors()
    base = int32(1)
    for row in range(len(replicas)):
        body = replicas[row]
        point, outline = points[body.point], edges[body.point]
        for disk in range(point.disks):
            set_disk(gas, uint32(disk), read_record(disks[row, disk]))
            queue.place[disk] = ABSENT
        while body.status == records.OK:
            if body.step == body.next_sample_step:
                take_sample(point, body, samples, streaming.square_speed(point, gas))
            if body.step == body.stop:
                break
            base = _next_base(point, cells, base)
            begin_step(point, body)
            streaming.apply_thermostat(point, body, gas, noise)
            suspects = find_suspects(point, body, gas, cells, base, sieve, queue)
            take_collisions(point, outline, body, gas, cells, base, queue, suspects)
            streaming.drift(point, gas)
            end_step(point, body)
        for disk in range(point.disks):
            write_record(disks[row, disk], get_disk(gas, uint32(disk)))


@device
def _next_base(point: Record, cells: Cells, base: int32) -> int32:
    """Void the cell list's entries, clearing it only when their numbers run out."""
    if base < LAST_BASE:
        return int32(base + point.disks)
    for cell in range(len(cells.head)):
        cells.head[cell] = 0
    return int32(1)
