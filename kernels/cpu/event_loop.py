"""The queue of `flight.events`, with a node's children in one vector.

A step's collisions, as `flight.events` describes.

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


NO_CONTACT = int64(NEVER.view(int32)) << 32
END_OF_LIST = -1


class Workspace(NamedTuple):
    gas: Gas
    noise: ThermostatNoise
    neighbours: NeighbourList
    queue: EventQueue
    backlog: Array  # of the control variate


@device
def take_collisions(system: System, replica: Record, work: Workspace) -> None:
    point, leaves = system.point, first_leaf(system.point.disks)
    now, has_recoiled = float32(0), True
    latest = Latest(point.disks, point.disks)
    _queue_pairs(system, work, leaves)
    while replica.status == records.OK:
        if has_recoiled:
            _queue_hits(system, replica, work, leaves, now)
        if is_empty(work.queue):
            break
        disk, event = first_event(work.queue, leaves)
        now, has_recoiled, other = event.time, False, disk
        if is_real(system, work.gas, disk, event, latest):
            collide(system, replica, work.gas, disk, event)
            has_recoiled = bool(event.partner < 0)
            other = disk if has_recoiled else uint32(event.partner)
        latest = Latest(disk, other)
        _predict(system, replica, work, latest, now)
        spend(point, replica, int64(1), now)
    finish_flight(replica)


@device
def _queue_pairs(system: System, work: Workspace, leaves: uint32) -> None:
    widest, pairs = system.point.diameter, work.neighbours.pairs
    for index in range(work.neighbours.headers[0].pairs):
        first, second = uint32(pairs.first[index]), uint32(pairs.second[index])
        one, other = get_disk(work.gas, first), get_disk(work.gas, second)
        diameter = diameter_of(widest, system.reservoirs, first)
        if are_far(one, other, diameter, float32(0)) or not can_meet(
            system.reservoirs, first, second
        ):
            continue
        time = pair_contact(one, other, diameter, float32(0))
        if time < float32(1):
            hasten(work.queue, leaves, min(first, second), Event(time, int32(max(first, second))))


@device
def _queue_hits(
    system: System, replica: Record, work: Workspace, leaves: uint32, now: float32
) -> None:
    """Queue the disks that the body's present flight hits."""
    point, neighbours, pose = system.point, work.neighbours, bodies.pose_of(system, replica)
    halt_if_too_fast(point, replica, body_speed(system, replica))
    follow_body(point, body_bounds(system, replica), neighbours)
    for index in range(neighbours.headers[0].near_body):
        disk = uint32(neighbours.near_body[index])
        state = get_disk(work.gas, disk)
        halt_if_too_fast(point, replica, top_component(state))
        contact = bodies.time_of_contact(system_at(system, disk), pose, state, now)
        if contact.time < float32(1):
            hasten(work.queue, leaves, disk, hit_event(contact))


@device
def _predict(system: System, replica: Record, work: Workspace, disks: Latest, now: float32) -> None:
    """Queue each one's next event. A loop compiles the code for both only once."""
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
def _next_pair(system: System, work: Workspace, disk: uint32, now: float32) -> Event:
    """The time's bits lead the partner's in one integer, whose minimum needs no branch.

    A loop with a count would be vectorised in part, so that a contact's rounding would depend on
    its place in the list.
    """
    point, gas, chosen = system.point, work.gas, work.neighbours.chosen
    earliest, state, index = NO_CONTACT, get_disk(gas, disk), uint32(0)
    chosen[uint32(follow_disk(point, gas, work.noise, work.neighbours, disk))] = END_OF_LIST
    while chosen[index] != END_OF_LIST:
        other, index = uint32(chosen[index]), uint32(index + 1)
        if can_meet(system.reservoirs, disk, other):
            diameter = diameter_of(point.diameter, system.reservoirs, disk)
            time = pair_contact(state, get_disk(gas, other), diameter, now)
            earliest = min(earliest, int64(float32(time).view(int32)) << 32 | int64(other))
    return Event(int32(earliest >> 32).view(float32), int32(earliest))
