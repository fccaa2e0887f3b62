"""A step's collisions among the replayed disks, in time order.

Every lane follows the same sequence of events, and the first lane carries each out. The contacts of
two disks are in `events`. Of the hits on the body, only the first is kept.

What is foreseen, and from which moment, depends on the disks' states alone. So neither the
neighbour list nor the order of its pairs can change a result.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies, records
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.bodies.geometry import Region, may_reach
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.cuda.window.contacts import (
    NO_EVENT,
    drop_events,
    first_of_warp,
    foresee,
    foresee_listed,
    packed,
    unpacked,
)
from gpusim.kernels.cuda.window.pair_list import (
    add_pair,
    cost_of_all_pairs,
    has_all_pairs,
    list_all_pairs,
    pair_of,
)
from gpusim.kernels.cuda.window.rectangles import (
    WIDEST,
    Rectangle,
    around_both,
    extent_of_flight,
    get_rectangle,
    is_too_wide,
    overlap,
    set_rectangle,
    swept,
    widened,
)
from gpusim.kernels.cuda.window.replay import enrol, enrol_within, everywhere
from gpusim.kernels.cuda.window.workspace import EVENTS, REPLAYED, Window, Workspace
from gpusim.kernels.flight.budget import finish_flight, spend
from gpusim.kernels.flight.events import collide, hit_event
from gpusim.kernels.flight.gas import get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import top_component
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.physics.step import body_bounds, body_speed
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import Reservoirs, can_meet, diameter_of

ONE, WARP = uint32(1), uint32(warp.WARP)
EVERY_BIT = uint32(2**32 - 1)
TOO_FAST = int64(-1)  # in place of an event, and before any


class Deflection(NamedTuple):
    """Of one disk in a collision. Even lanes follow the first disk, and odd lanes its partner.

    In a hit on the body, all follow the same disk.
    """

    disk: uint32
    time: float32
    before: Disk
    after: Disk


@device
def take_collisions(
    system: System,
    replica: Record,
    layout: Record,
    work: Workspace,
    window: Window,
    kicks: uint32,
    may_hit: bool,
    budget: int32,
) -> None:
    """`may_hit` says whether any disk that this lane has kicked `concerns_body`.

    It pauses after `budget` collisions, and the next launch foresees afresh from that time. Where
    that happens does not depend on how the steps fall into launches.
    """
    point, both, now, spent = system.point, system.reservoirs, replica.reached, int32(0)
    contact, hit = foresee_listed(point, both, layout, work, now), NO_EVENT
    if not warp.any_lane((contact != NO_EVENT) | may_hit):
        return
    while True:
        if warp.any_lane(may_hit):
            hit = _first_hit(system, replica, work, now)
        first = first_of_warp(min(contact, hit))
        if (first == NO_EVENT) | (first == TOO_FAST) | (spent >= budget):
            break
        disk, event = unpacked(first)
        now, spent, is_hit = event.time, int32(spent + int32(1)), event.partner < int32(0)
        other = disk if is_hit else uint32(event.partner)
        own = other if warp.own_lane() & ONE else disk
        warp.meet()
        before, foreseen = get_disk(work.flights, own), work.counts[EVENTS]
        warp.meet()
        if warp.is_first_lane():
            collide(system, replica, work.flights, disk, event)
        was_only_one = (foreseen == ONE) & (not is_hit)
        to_sift = uint32(0) if was_only_one else min(foreseen, layout.event_room)
        contact = drop_events(work, to_sift, disk, other)
        change = Deflection(own, now, before, get_disk(work.flights, own))
        if diameter_of(point.diameter, both, disk) > float32(0):
            contact = min(contact, _follow(point, both, layout, work, window, kicks, change))
        was_hitter = (hit != NO_EVENT) & (own == unpacked(hit)[0])
        may_hit = was_hitter | concerns_body(system, replica, change.after)
        has_lost_events = foreseen > layout.event_room
        if has_lost_events:
            list_all_pairs(work)  # the neighbour list is not kept up in a window's last step
            drop_events(work, uint32(0), disk, other)
        if is_hit | has_lost_events:
            region = (
                everywhere() if has_all_pairs(layout, work) else _flight_of_body(system, replica)
            )
            enrol_within(point, both, work, window, region, kicks)
        if has_lost_events:
            contact = foresee_listed(point, both, layout, work, now)
            spent = int32(spent + cost_of_all_pairs(point))
    warp.meet()
    if warp.is_first_lane():
        spend(point, replica, int64(spent), now)
        if first == TOO_FAST:
            replica.status = records.TOO_FAST
        elif first == NO_EVENT:
            finish_flight(replica)


@device
def concerns_body(system: System, replica: Record, disk: Disk) -> bool:
    """Whether `_first_hit` must look at it."""
    is_too_fast = top_component(disk) > system.point.top_speed
    return bool(may_reach(disk, body_bounds(system, replica)) | is_too_fast)


@device
def _first_hit(system: System, replica: Record, work: Workspace, now: float32) -> int64:
    """The same in every lane. It is TOO_FAST if the body or a disk is."""
    index, first, fastest = warp.own_lane(), NO_EVENT, body_speed(system, replica)
    while index < work.counts[REPLAYED]:
        disk = uint32(work.replayed[index])
        own, state = system_at(system, disk), get_disk(work.flights, disk)
        contact = bodies.time_of_contact(own, bodies.pose_of(own, replica), state, now)
        if contact.time < float32(1):
            first = min(first, packed(disk, hit_event(contact)))
        index, fastest = uint32(index + WARP), max(fastest, top_component(state))
    return first_of_warp(TOO_FAST if fastest > system.point.top_speed else first)


@device
def _flight_of_body(system: System, replica: Record) -> Region:
    body = body_bounds(system, replica)
    return Region(body.x, body.y, body.half_width + abs(body.vx), body.half_height + abs(body.vy))


@device
def _follow(
    point: Record,
    reservoirs: Reservoirs | None,
    layout: Record,
    work: Workspace,
    window: Window,
    kicks: uint32,
    change: Deflection,
) -> int64:
    """Give the disks that have collided new rectangles, and list their new pairs and contacts.

    Returns the first contact that this lane found.
    """
    own, other, now = change.disk, warp.from_neighbour(change.disk), change.time
    rectangle, is_too_long = _new_rectangle(point, work, change, uint32(window.steps - kicks))
    other_rectangle = Rectangle(
        warp.from_neighbour(rectangle.low), warp.from_neighbour(rectangle.high)
    )
    both = around_both(rectangle, other_rectangle)
    if is_too_long | is_too_wide(both):
        list_all_pairs(work)
    warp.meet()
    is_all = has_all_pairs(layout, work)
    warp.meet()
    found = uint32(_overlapping(point, work, both, is_all) & ~(_bit_of(own) | _bit_of(other)))
    first = NO_EVENT
    while found != uint32(0):
        disk = uint32(warp.own_lane() + WARP * uint32(cuda.ffs(found) - ONE))
        found = uint32(found & uint32(found - ONE))
        if disk >= point.disks:
            break
        near = get_rectangle(work.rectangles, disk)
        is_near = is_all | overlap(rectangle, near) | overlap(other_rectangle, near)
        if not (is_near and can_meet(reservoirs, own, disk)):
            continue
        enrol(point, reservoirs, work, window, disk, kicks)
        first = min(first, foresee(point, reservoirs, layout, work, pair_of(own, disk), now))
        if own != other:
            first = min(first, foresee(point, reservoirs, layout, work, pair_of(other, disk), now))
        if kicks < window.steps:  # only later steps read the neighbour list
            _list_if_new(layout, work, own, rectangle, disk)
            if own != other:
                _list_if_new(layout, work, other, other_rectangle, disk)
    warp.meet()
    if warp.is_first_lane() | ((warp.own_lane() == ONE) & (own != other)):
        set_rectangle(work.rectangles, own, rectangle)
    warp.meet()
    return first


@device
def _list_if_new(
    layout: Record, work: Workspace, disk: uint32, new: Rectangle, other: uint32
) -> None:
    """The pair of a disk whose new rectangle is not yet stored, and another."""
    old, others = get_rectangle(work.rectangles, disk), get_rectangle(work.rectangles, other)
    if overlap(new, others) & (not overlap(old, others)):
        add_pair(layout, work, disk, other)


@device
def _new_rectangle(
    point: Record, work: Workspace, change: Deflection, steps_left: uint32
) -> tuple[Rectangle, bool]:
    """For a deflected disk, and whether the change is too great for any.

    The thermostat is linear, so a change in velocity shifts the rest of a path in proportion. In
    the window's last step, nothing is left of the path but this flight.
    """
    disk, time, before, after = change
    if steps_left == uint32(0):
        x, y = after.vx, after.vy
        rectangle = swept(after, extent_of_flight(x, y), point.diameter)
    else:
        carry = float32(1) - time + work.coasts[steps_left]
        x, y = carry * (after.vx - before.vx), carry * (after.vy - before.vy)
        rectangle = widened(get_rectangle(work.rectangles, disk), extent_of_flight(x, y))
    return rectangle, bool(max(abs(x), abs(y)) + point.diameter > float32(0.5) * WIDEST)


@device
def _overlapping(point: Record, work: Workspace, rectangle: Rectangle, is_all: bool) -> uint32:
    """A bit for each of this lane's disks whose rectangle overlaps this one, or for all of them.

    Bits beyond its last disk mean nothing.
    """
    if is_all:
        return EVERY_BIT
    disk, found, bit = warp.own_lane(), uint32(0), ONE
    while disk < point.disks:  # two at a time, for which the array is padded
        if overlap(rectangle, get_rectangle(work.rectangles, disk)):
            found = uint32(found | bit)
        if overlap(rectangle, get_rectangle(work.rectangles, int64(disk) + warp.WARP)):
            found = uint32(found | uint32(bit << ONE))
        disk, bit = uint32(disk + WARP + WARP), uint32(bit << uint32(2))
    return found


@device
def _bit_of(disk: uint32) -> uint32:
    """Among this lane's disks, or none if it is another lane's."""
    is_own = uint32(uint32(disk % WARP) == warp.own_lane())
    return uint32(is_own << uint32(disk // WARP))
