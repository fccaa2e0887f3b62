"""From those that are watched, the suspects of one step, and the disks that it deflected.

The suspects depend on the disks' states alone, so how steps are grouped changes no result.
"""

from numpy import float32, uint32

from gpusim.kernels.cpu.lanes import WIDTH, append, counting_from, load, store
from gpusim.kernels.cpu.watch import Watch
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.flight.queue import ABSENT, Queue
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import body_contact, body_state, pair_contact, top_component
from gpusim.kernels.records import Array, Record


@device
def find_suspects(
    point: Record, edges: Array, body: Record, gas: Gas, watch: Watch, queue: Queue
) -> uint32:
    """Start the queue's heap with the suspects, and count them."""
    ledger, suspects = watch.ledgers[0], uint32(0)
    for index in range(ledger.singles):
        disk = uint32(watch.singles[index])
        state = get_disk(gas, disk)
        hits_body = body_contact(point, edges, body_state(body), state, float32(0))[0] < float32(1)
        if hits_body | (top_component(state) > point.top_speed):
            suspects = _report(queue, suspects, disk)
    diameter = point.diameter
    for index in range(ledger.pairs):
        first, second = uint32(watch.pairs.first[index]), uint32(watch.pairs.second[index])
        if pair_contact(
            get_disk(gas, first), get_disk(gas, second), diameter, float32(0)
        ) < float32(1):
            suspects = _report(queue, suspects, min(first, second))
    return suspects


@device
def _report(queue: Queue, suspects: uint32, disk: uint32) -> uint32:
    if queue.place[disk] != ABSENT:
        return suspects
    queue.heap[suspects], queue.place[disk] = disk, suspects
    return uint32(suspects + 1)


@device
def remember_velocities(gas: Gas, before: Array) -> None:
    for start in range(0, len(gas.vx), WIDTH):
        store(before[0], start, load(gas.vx, start))
        store(before[1], start, load(gas.vy, start))


@device
def find_deflected(gas: Gas, before: Array, watch: Watch) -> int:
    """Choose the disks whose velocity has changed, and count them."""
    deflected = 0
    for start in range(0, len(gas.vx), WIDTH):
        vx, vy = load(gas.vx, start), load(gas.vy, start)
        changed = (vx != load(before[0], start)) | (vy != load(before[1], start))
        deflected = append(watch.chosen, deflected, counting_from(start), changed)
    return deflected
