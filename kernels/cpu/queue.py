"""The queue of `flight.events`, with a node's children in one vector."""

import numpy as np
from numpy import uint32

from gpusim.kernels.cpu.lanes import counting_from, first_true, load, smallest, store, where
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.flight.events import (
    FAN,
    UNKNOWN,
    Event,
    EventQueue,
    first_child,
    node_count,
    parent_of,
)
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER


def new_queue(disks: int) -> EventQueue:
    return EventQueue(aligned_zeros(node_count(disks), np.float32), aligned_zeros(disks, np.int32))


@device
def clear(queue: EventQueue) -> None:
    for node in range(len(queue.time)):
        queue.time[node] = NEVER
    for disk in range(len(queue.partner)):
        queue.partner[disk] = UNKNOWN


@device
def is_empty(queue: EventQueue) -> bool:
    return bool(first_true(load(queue.time, 0) < NEVER) == FAN)


@device
def first_event(queue: EventQueue, leaves: uint32) -> tuple[uint32, Event]:
    top = load(queue.time, 0)
    earliest = smallest(top)
    node = first_true(top == earliest)
    while node < leaves:
        start = first_child(node)
        node = uint32(start + first_true(load(queue.time, start) == earliest))
    disk = uint32(node - leaves)
    return disk, Event(earliest, queue.partner[disk])


@device
def hasten(queue: EventQueue, leaves: uint32, disk: uint32, event: Event) -> None:
    """Keep the earlier event. In a tie, the lower partner."""
    node, (time, partner) = uint32(leaves + disk), event
    if (time < queue.time[node]) | ((time == queue.time[node]) & (partner < queue.partner[disk])):
        queue.time[node], queue.partner[disk] = time, partner
        while node >= FAN:
            node = parent_of(node)
            queue.time[node] = min(queue.time[node], time)


@device
def reschedule(queue: EventQueue, leaves: uint32, disk: uint32, event: Event) -> None:
    """Whole vectors are stored, because loading one would wait for a store of a single value."""
    node, time = uint32(leaves + disk), event.time
    queue.partner[disk] = event.partner
    while True:
        start = uint32(node & ~uint32(FAN - 1))
        siblings = where(counting_from(start) == node, time, load(queue.time, start))
        store(queue.time, start, siblings)
        if node < FAN:
            return
        node, time = parent_of(node), smallest(siblings)
