"""A step's collisions, as `flight.events` describes.

What is queued depends on the disks' states alone, so how steps are grouped changes no result.
"""

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.cpu.queue import first_event, hasten, is_empty, reschedule
from gpusim.kernels.cpu.streaming import Noise
from gpusim.kernels.cpu.watch import Watch, follow_body, follow_disk
from gpusim.kernels.flight.effort import finish_flight, spend
from gpusim.kernels.flight.events import Event, collide, is_due, next_event
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.flight.queue import Queue, first_leaf
from gpusim.kernels.jit import device
from gpusim.kernels.physics.body import halt_if_too_fast
from gpusim.kernels.physics.collisions import (
    NEVER,
    are_far,
    body_contact,
    body_state,
    pair_contact,
    top_component,
)
from gpusim.kernels.records import Array, Record

NO_CONTACT = int64(NEVER.view(int32)) << 32
END_OF_LIST = -1


@device
def take_collisions(
    point: Record, edges: Array, body: Record, gas: Gas, noise: Noise, watch: Watch, queue: Queue
) -> None:
    leaves, now, has_recoiled = first_leaf(point.disks), float32(0), True
    _queue_pairs(point, gas, watch, queue, leaves)
    latest = also_latest = point.disks  # the two that were predicted last
    while body.status == records.OK:
        if has_recoiled:
            _queue_singles(point, edges, body, gas, watch, queue, leaves, now)
        if is_empty(queue):
            break
        disk, event = first_event(queue, leaves)
        (now, partner), has_recoiled, other = event, False, disk
        if (disk == latest) | (disk == also_latest) or is_due(point, gas, disk, event):
            collide(point, edges, body, gas, disk, event)
            has_recoiled = bool(partner < 0)
            other = disk if has_recoiled else uint32(partner)
        latest, also_latest = disk, other
        while True:
            state = get_disk(gas, disk)
            halt_if_too_fast(point, body, top_component(state))
            pair = _next_pair(point, gas, noise, watch, disk, now)
            reschedule(queue, leaves, disk, next_event(point, edges, body, state, now, pair))
            if disk == other:
                break
            disk = other
        spend(point, body, int64(1), now)
    finish_flight(body)


@device
def _queue_pairs(point: Record, gas: Gas, watch: Watch, queue: Queue, leaves: uint32) -> None:
    diameter = point.diameter
    for index in range(watch.ledgers[0].pairs):
        first, second = uint32(watch.pairs.first[index]), uint32(watch.pairs.second[index])
        one, other = get_disk(gas, first), get_disk(gas, second)
        if are_far(one, other, diameter, float32(0)):
            continue
        time = pair_contact(one, other, diameter, float32(0))
        if time < float32(1):
            hasten(queue, leaves, min(first, second), time, int32(max(first, second)))


@device
def _queue_singles(
    point: Record,
    edges: Array,
    body: Record,
    gas: Gas,
    watch: Watch,
    queue: Queue,
    leaves: uint32,
    now: float32,
) -> None:
    """Those that the body's present flight hits."""
    halt_if_too_fast(point, body, abs(float32(body.velocity)))
    follow_body(point, body, watch)
    for index in range(watch.ledgers[0].singles):
        disk = uint32(watch.singles[index])
        state = get_disk(gas, disk)
        halt_if_too_fast(point, body, top_component(state))
        time, edge = body_contact(point, edges, body_state(body), state, now)
        if time < float32(1):
            hasten(queue, leaves, disk, time, int32(~int32(edge)))


@device
def _next_pair(
    point: Record, gas: Gas, noise: Noise, watch: Watch, disk: uint32, now: float32
) -> Event:
    """The time's bits lead the partner's in one integer, whose minimum needs no branch.

    A loop with a count would be vectorised in part, so that a contact's rounding would depend on
    its place in the list.
    """
    earliest, state, index = NO_CONTACT, get_disk(gas, disk), uint32(0)
    watch.chosen[uint32(follow_disk(point, gas, noise, watch, disk))] = END_OF_LIST
    while watch.chosen[index] != END_OF_LIST:
        other, index = uint32(watch.chosen[index]), uint32(index + 1)
        time = pair_contact(state, get_disk(gas, other), point.diameter, now)
        earliest = min(earliest, int64(float32(time).view(int32)) << 32 | int64(other))
    return int32(earliest >> 32).view(float32), int32(earliest)
