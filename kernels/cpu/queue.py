"""The queue of `flight.queue`, with a node's children in one vector."""

import numpy as np
from numpy import float32, int32, uint32

from gpusim.kernels.cpu.lanes import counting_from, first_true, load, smallest, store, where
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.flight.events import Event
from gpusim.kernels.flight.queue import FAN, UNKNOWN, Queue, first_child, node_count, parent_of
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER


def new_queue(disks: int) -> Queue:
    return Queue(aligned_zeros(node_count(disks), np.float32), aligned_zeros(disks, np.int32))


@device
def clear(queue: Queue) -> None:
    for node in range(len(queue.time)):
        queue.time[node] = NEVER
    for disk in range(len(queue.partner)):
        queue.partner[disk] = UNKNOWN


@device
def is_empty(queue: Queue) -> bool:
    return bool(first_true(load(queue.time, 0) < NEVER) == FAN)


@device
def first_event(queue: Queue, leaves: uint32) -> tuple[uint32, Event]:
    top = load(queue.time, 0)
    earliest = smallest(top)
    node = first_true(top == earliest)
    while node < leaves:
        start = first_child(node)
        node = uint32(start + first_true(load(queue.time, start) == earliest))
    disk = uint32(node - leaves)
    return disk, (earliest, queue.partner[disk])


@device
def hasten(queue: Queue, leaves: uint32, disk: uint32, time: float32, partner: int32) -> None:
    """Keep the earlier event. In a tie, the lower partner."""
    node = uint32(leaves + disk)
    if (time < queue.time[node]) | ((time == queue.time[node]) & (partner < queue.partner[disk])):
        queue.time[node], queue.partner[disk] = time, partner
        while node >= FAN:
            node = parent_of(node)
            queue.time[node] = min(queue.time[node], time)


@device
def reschedule(queue: Queue, leaves: uint32, disk: uint32, event: Event) -> None:
    """Whole vectors are stored, because loading one would wait for a store of a single value."""
    node, (time, queue.partner[disk]) = uint32(leaves + disk), event
    while True:
        start = uint32(node & ~uint32(FAN - 1))
        siblings = where(counting_from(start) == node, time, load(queue.time, start))
        store(queue.time, start, siblings)
        if node < FAN:
            return
        node, time = parent_of(node), smallest(siblings)
