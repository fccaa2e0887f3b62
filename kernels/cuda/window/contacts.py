"""The contacts that a window's pairs of disks will make within a step, on their present flights.

`work.events` holds them all, in no order. A collision drops those of its disks, which are then
predicted afresh. So no event is ever stale. If the list has no room, its count still rises, and
each lane still knows the first event that it has found.

An event is *packed* into one integer, so that the least comes first and ties have a fixed order:
the 32 bits of its time, then 16 of its disk, then 16 of its partner.
"""

from numpy import float32, int16, int32, int64, uint32

from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import LANES, LARGEST_INT32, ONE
from gpusim.kernels.cuda.short_code import do_not_unroll
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.cuda.window.pair_list import (
    LOW_HALF,
    count_of_all_pairs,
    disks_of,
    has_all_pairs,
    pair_of,
)
from gpusim.kernels.cuda.window.rectangles import HALF_WORD
from gpusim.kernels.cuda.window.workspace import EVENTS, PAIRS, WindowWorkspace
from gpusim.kernels.flight.events import Event
from gpusim.kernels.flight.gas import get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER, are_far, pair_contact
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import Reservoirs, can_meet, diameter_of

NO_EVENT = int64(NEVER.view(int32)) << 32


@device
def packed(disk: uint32, event: Event) -> int64:
    """A disk's event as one integer."""
    pair = uint32(uint32(disk << HALF_WORD) | uint32(uint32(event.partner) & LOW_HALF))
    return int64(int64(float32(event.time).view(int32)) << 32 | int64(pair))


@device
def unpacked(event: int64) -> tuple[uint32, Event]:
    """The disk and the event in one integer. An edge of the body is a negative partner again."""
    time = int32(event >> 32).view(float32)
    disk, partner = disks_of(uint32(event))
    return disk, Event(time, int32(int16(partner)))


@device
def predict_listed(
    point: Record,
    reservoirs: Reservoirs | None,
    layout: Record,
    work: WindowWorkspace,
    now: float32,
) -> int64:
    """List the contacts of the neighbour list's pairs. Returns the first that this lane found."""
    is_all = has_all_pairs(layout, work)
    count = count_of_all_pairs(point) if is_all else work.counts[PAIRS]
    index, first = warp.own_lane(), NO_EVENT
    while index < count:
        do_not_unroll()
        pair = _nth_of_all_pairs(index, point.disks) if is_all else work.pairs[index]
        first = min(first, predict_contact(point, reservoirs, layout, work, pair, now))
        index = uint32(index + LANES)
    return first


@device
def predict_contact(
    point: Record,
    reservoirs: Reservoirs | None,
    layout: Record,
    work: WindowWorkspace,
    pair: uint32,
    now: float32,
) -> int64:
    """List and return a pair's contact after `now`, or NO_EVENT if it has none in this step."""
    first, second = disks_of(pair)
    one, other = get_disk(work.flights, first), get_disk(work.flights, second)
    diameter = diameter_of(point.diameter, reservoirs, first)
    if are_far(one, other, diameter, now) or not can_meet(reservoirs, first, second):
        return NO_EVENT
    time = pair_contact(one, other, diameter, now)
    if time >= float32(1):
        return NO_EVENT
    event = packed(first, Event(time, int32(second)))
    place = uint32(cuda.atomic.add(work.counts, EVENTS, ONE))
    if place < layout.event_room:
        work.events[place] = event
    return event


@device
def drop_events(work: WindowWorkspace, count: uint32, disk: uint32, other: uint32) -> int64:
    """Keep only those of the first `count` events that involve neither of two disks.

    Returns the earliest that this lane has kept.
    """
    start, kept, first = uint32(0), uint32(0), NO_EVENT
    while start < count:
        do_not_unroll()
        index = uint32(start + warp.own_lane())
        event = work.events[min(index, uint32(count - ONE))]
        one, two = disks_of(uint32(event))
        stays = (index < count) & (one != disk) & (one != other) & (two != disk) & (two != other)
        rank, staying = warp.rank_and_count(stays)
        warp.meet()
        if stays:
            work.events[uint32(kept + rank)] = event
            first = min(first, event)
        start, kept = uint32(start + LANES), uint32(kept + staying)
    if warp.is_first_lane():
        work.counts[EVENTS] = kept
    warp.meet()
    return first


@device
def first_of_warp(event: int64) -> int64:
    """The least of the lanes' packed events, in every lane.

    Most often only one lane has any. Else their times are compared, and in a tie their disks.
    """
    lanes = warp.lanes_where(event != NO_EVENT)
    time, pair = int32(event >> 32), int32(event)
    if lanes == uint32(0):
        return NO_EVENT
    if cuda.popc(lanes) > 1:
        is_earliest = time == warp.least(time)
        lanes = warp.lanes_where(is_earliest)
        if cuda.popc(lanes) > 1:
            pair = pair if is_earliest else LARGEST_INT32
            lanes = warp.lanes_where(pair == warp.least(pair))
    return int64(warp.from_lane(event, warp.lowest_bit(lanes)))


@device
def _nth_of_all_pairs(index: uint32, disks: uint32) -> uint32:
    """A pair by its index among all: each disk with the next, then with the next but one, ..."""
    disk, distance = uint32(index % disks), uint32(index // disks + ONE)
    return pair_of(disk, uint32(uint32(disk + distance) % disks))
