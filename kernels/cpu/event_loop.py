"""A step's collisions on a CPU, in time order, as `flight.events` describes.

1. The contacts of the neighbour list's pairs are queued, and the hits of the disks near the body.
2. The queue's first event is carried out, unless an earlier collision has made it stale.
3. Its disks' next events are predicted. A hit changes the body's velocity, so then every disk's hit
   is predicted anew.

The last two repeat until the queue is empty. Times are fractions of the step, from 0 to 1. The
queue is a tournament tree, and one vector instruction compares a node's FAN children.

What is queued depends on the disks' states alone, so how steps are grouped changes no result.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies, records
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.cpu.intrinsics import aligned_zeros
from gpusim.kernels.cpu.lanes import counting_from, first_true, load, smallest, store, where
from gpusim.kernels.cpu.neighbours import NeighbourList, follow_body, follow_disk
from gpusim.kernels.cpu.streaming import ThermostatNoise
from gpusim.kernels.flight.budget import finish_flight, spend
from gpusim.kernels.flight.events import (
    FAN,
    UNKNOWN,
    Event,
    EventQueue,
    Latest,
    collide,
    first_child,
    first_leaf,
    hit_event,
    is_real,
    next_event,
    node_count,
    parent_of,
)
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER, are_far, pair_contact, top_component
from gpusim.kernels.physics.step import body_bounds, body_speed, halt_if_too_fast
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import can_meet, diameter_of

NO_CONTACT = int64(NEVER.view(int32)) << 32  # a time and a partner in one; see `_next_pair`
END_OF_LIST = -1


class CpuWorkspace(NamedTuple):
    """The arrays with which a thread advances hard disks, one replica after another."""

    gas: Gas
    noise: ThermostatNoise
    neighbours: NeighbourList
    queue: EventQueue
    backlog: Array  # kicks yet to be added to the control variate; see `control.counting`


def new_queue(disks: int) -> EventQueue:
    """The arrays of an event queue, which `clear_queue` must empty before use."""
    return EventQueue(aligned_zeros(node_count(disks), np.float32), aligned_zeros(disks, np.int32))


@device
def clear_queue(queue: EventQueue) -> None:
    for node in range(len(queue.time)):
        queue.time[node] = NEVER
    for disk in range(len(queue.partner)):
        queue.partner[disk] = UNKNOWN


@device
def is_empty(queue: EventQueue) -> bool:
    return bool(first_true(load(queue.time, 0) < NEVER) == FAN)  # FAN means that no lane is true


@device
def first_event(queue: EventQueue, leaf_start: uint32) -> tuple[uint32, Event]:
    """The queue's first disk and its event. `leaf_start` is the first leaf's node."""
    top = load(queue.time, 0)
    earliest = smallest(top)
    node = first_true(top == earliest)
    while node < leaf_start:
        start = first_child(node)
        node = uint32(start + first_true(load(queue.time, start) == earliest))
    disk = uint32(node - leaf_start)
    return disk, Event(earliest, queue.partner[disk])


@device
def queue_if_earlier(queue: EventQueue, leaf_start: uint32, disk: uint32, event: Event) -> None:
    """Give a disk this event, unless it has an earlier one. In a tie, the lower partner wins."""
    node = uint32(leaf_start + disk)
    time, partner = event
    if (time < queue.time[node]) | ((time == queue.time[node]) & (partner < queue.partner[disk])):
        queue.time[node], queue.partner[disk] = time, partner
        while node >= FAN:
            node = parent_of(node)
            queue.time[node] = min(queue.time[node], time)


@device
def reschedule(queue: EventQueue, leaf_start: uint32, disk: uint32, event: Event) -> None:
    """Replace a disk's event, and work out the nodes above it anew.

    Whole vectors are stored, because a vector's load stalls after a store to one of its values.
    """
    node, time = uint32(leaf_start + disk), event.time
    queue.partner[disk] = event.partner
    while True:
        start = uint32(node & ~uint32(FAN - 1))  # the first of its siblings
        siblings = where(counting_from(start) == node, time, load(queue.time, start))
        store(queue.time, start, siblings)
        if node < FAN:
            return
        node, time = parent_of(node), smallest(siblings)


@device
def take_collisions(system: System, replica: Record, work: CpuWorkspace) -> None:
    """Take all collisions of the step that is under way, unless the replica is halted."""
    point, leaf_start = system.point, first_leaf(system.point.disks)
    now, has_recoiled = float32(0), True  # so that the first pass queues the hits
    latest = Latest(point.disks, point.disks)  # no disk has this number
    _queue_pairs(system, work, leaf_start)
    while replica.status == records.OK:
        if has_recoiled:
            _queue_hits(system, replica, work, leaf_start, now)
        if is_empty(work.queue):
            break
        disk, event = first_event(work.queue, leaf_start)
        now, has_recoiled = event.time, False
        other = disk  # unless it collides with a second disk
        if is_real(system, work.gas, disk, event, latest):
            collide(system, replica, work.gas, disk, event)
            has_recoiled = bool(event.partner < 0)  # the partner is an edge of the body
            other = disk if has_recoiled else uint32(event.partner)
        latest = Latest(disk, other)
        _predict(system, replica, work, latest, now)
        spend(point, replica, int64(1), now)
    finish_flight(replica)


@device
def _queue_pairs(system: System, work: CpuWorkspace, leaf_start: uint32) -> None:
    """Queue each listed pair that touches within the step, under its lower-numbered disk."""
    widest, pairs = system.point.diameter, work.neighbours.pairs
    for index in range(work.neighbours.headers[0].pairs):
        first, second = uint32(pairs.first[index]), uint32(pairs.second[index])
        one, other = get_disk(work.gas, first), get_disk(work.gas, second)
        diameter = diameter_of(widest, system.reservoirs, first)
        if are_far(one, other, diameter, float32(0)):
            continue
        if not can_meet(system.reservoirs, first, second):
            continue
        time = pair_contact(one, other, diameter, float32(0))
        if time < float32(1):
            lower, higher = min(first, second), max(first, second)
            queue_if_earlier(work.queue, leaf_start, lower, Event(time, int32(higher)))


@device
def _queue_hits(
    system: System, replica: Record, work: CpuWorkspace, leaf_start: uint32, now: float32
) -> None:
    """Queue the disks that the body's present flight hits."""
    point, neighbours = system.point, work.neighbours
    pose = bodies.pose_of(system, replica)
    halt_if_too_fast(point, replica, body_speed(system, replica))
    follow_body(point, body_bounds(system, replica), neighbours)
    for index in range(neighbours.headers[0].near_body):
        disk = uint32(neighbours.near_body[index])
        state = get_disk(work.gas, disk)
        halt_if_too_fast(point, replica, top_component(state))
        contact = bodies.time_of_contact(system_at(system, disk), pose, state, now)
        if contact.time < float32(1):
            queue_if_earlier(work.queue, leaf_start, disk, hit_event(contact))


@device
def _predict(
    system: System, replica: Record, work: CpuWorkspace, disks: Latest, now: float32
) -> None:
    """Queue the next events of one or two disks. A loop keeps the code from being doubled."""
    point, disk = system.point, disks.first
    while True:
        state = get_disk(work.gas, disk)
        halt_if_too_fast(point, replica, top_component(state))
        pair = _next_pair(system, work, disk, now)
        event = next_event(system_at(system, disk), replica, state, now, pair)
        reschedule(work.queue, first_leaf(point.disks), disk, event)
        if disk == disks.second:
            return
        disk = disks.second


@device
def _next_pair(system: System, work: CpuWorkspace, disk: uint32, now: float32) -> Event:
    """A disk's earliest contact with another, after its neighbours are brought up to date.

    The time is the high half of an integer, and the partner the low half. Positive floats sort as
    their bits do, so one minimum finds both. The list ends with a sentinel: a counted loop would be
    vectorised in part, so that a contact's rounding would depend on its place in the list.
    """
    point, gas, chosen = system.point, work.gas, work.neighbours.chosen
    earliest, state, index = NO_CONTACT, get_disk(gas, disk), uint32(0)
    count = follow_disk(point, gas, work.noise, work.neighbours, disk)
    chosen[uint32(count)] = END_OF_LIST
    while chosen[index] != END_OF_LIST:
        other, index = uint32(chosen[index]), uint32(index + 1)
        if can_meet(system.reservoirs, disk, other):
            diameter = diameter_of(point.diameter, system.reservoirs, disk)
            time = pair_contact(state, get_disk(gas, other), diameter, now)
            time_bits = int64(float32(time).view(int32))
            earliest = min(earliest, time_bits << 32 | int64(other))
    return Event(int32(earliest >> 32).view(float32), int32(earliest))
