"""A step's collisions among a window's replayed disks, in time order.

The contacts of all listed pairs are predicted. Then all lanes go through this loop together:

1. Find the first event: a contact of two disks, or the first hit on the body.
2. The first lane carries it out, and the other contacts of its disks are dropped.
3. Those disks get new rectangles. Any disk whose rectangle overlaps one of them joins the replay,
   and its contacts with them are predicted.
4. After a hit, the disks that the body can now reach join the replay too.

What is predicted, and from which moment, depends on the disks' states alone. So neither the
neighbour list nor the order of its pairs can change a result.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies, records
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.bodies.answers import Region, may_reach
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import LANES, ONE, WARP
from gpusim.kernels.cuda.short_code import do_not_unroll
from gpusim.kernels.cuda.window.contacts import (
    NO_EVENT,
    drop_events,
    first_of_warp,
    packed,
    predict_contact,
    predict_listed,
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
from gpusim.kernels.cuda.window.replay import add_region_to_replay, add_to_replay, everywhere
from gpusim.kernels.cuda.window.workspace import EVENTS, REPLAYED, StepWindow, WindowWorkspace
from gpusim.kernels.flight.budget import finish_flight, spend
from gpusim.kernels.flight.events import collide, hit_event
from gpusim.kernels.flight.gas import get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import top_component
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.physics.step import body_bounds, body_speed
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import Reservoirs, can_meet, diameter_of

EVERY_BIT = uint32(2**32 - 1)
TOO_FAST = int64(-1)  # in place of a packed event, and earlier than any


class Deflection(NamedTuple):
    """What a collision did to one disk. Even lanes hold the first disk, and odd lanes its partner.

    In a hit on the body, all lanes hold the same disk.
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
    work: WindowWorkspace,
    window: StepWindow,
    kicks: uint32,
    may_hit: bool,
    budget: int32,
) -> None:
    """Take the collisions of the step that is under way, after `kicks` kicks in this window.

    `may_hit` says whether any disk that this lane has kicked `concerns_body`. The replica pauses
    after `budget` collisions, and the next launch predicts afresh from that time. Where that
    happens does not depend on how the steps fall into launches.
    """
    point, reservoirs = system.point, system.reservoirs
    now, spent = replica.reached, int32(0)
    contact = predict_listed(point, reservoirs, layout, work, now)  # the first that this lane knows
    hit = NO_EVENT
    if not warp.any_lane((contact != NO_EVENT) | may_hit):
        return
    while True:
        if warp.any_lane(may_hit):
            hit = _first_hit(system, replica, work, now)
        first = first_of_warp(min(contact, hit))
        if (first == NO_EVENT) | (first == TOO_FAST) | (spent >= budget):
            break

        disk, event = unpacked(first)
        now, spent = event.time, int32(spent + int32(1))
        is_hit = event.partner < int32(0)
        other = disk if is_hit else uint32(event.partner)
        own = other if warp.own_lane() & ONE else disk  # see `Deflection`
        warp.meet()
        before, predicted = get_disk(work.flights, own), work.counts[EVENTS]
        warp.meet()
        if warp.is_first_lane():
            collide(system, replica, work.flights, disk, event)

        was_only_one = (predicted == ONE) & (not is_hit)  # then no other contact can remain
        to_check = uint32(0) if was_only_one else min(predicted, layout.event_room)
        contact = drop_events(work, to_check, disk, other)
        change = Deflection(own, now, before, get_disk(work.flights, own))
        if diameter_of(point.diameter, reservoirs, disk) > float32(0):
            new_contact = _follow_deflection(point, reservoirs, layout, work, window, kicks, change)
            contact = min(contact, new_contact)
        # The first hit is found anew if its disk was deflected, or if this one now nears the body.
        was_hitter = (hit != NO_EVENT) & (own == unpacked(hit)[0])
        may_hit = was_hitter | concerns_body(system, replica, change.after)

        # Contacts that had no room in their list must be predicted again.
        has_lost_events = predicted > layout.event_room
        if has_lost_events:
            list_all_pairs(work)  # the neighbour list is not kept up in a window's last step
            drop_events(work, uint32(0), disk, other)
        if is_hit | has_lost_events:
            is_all = has_all_pairs(layout, work)
            region = everywhere() if is_all else _flight_of_body(system, replica)
            add_region_to_replay(point, reservoirs, work, window, region, kicks)
        if has_lost_events:
            contact = predict_listed(point, reservoirs, layout, work, now)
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
    """Whether `_first_hit` must run for a disk: it may reach the body, or is too fast."""
    is_too_fast = top_component(disk) > system.point.top_speed
    return bool(may_reach(disk, body_bounds(system, replica)) | is_too_fast)


@device
def _first_hit(system: System, replica: Record, work: WindowWorkspace, now: float32) -> int64:
    """The first hit of a replayed disk on the body, as a packed event, in every lane.

    It is TOO_FAST if the body or a disk is too fast for the box.
    """
    index, first, fastest = warp.own_lane(), NO_EVENT, body_speed(system, replica)
    while index < work.counts[REPLAYED]:
        do_not_unroll()
        disk = uint32(work.replayed[index])
        own, state = system_at(system, disk), get_disk(work.flights, disk)
        contact = bodies.time_of_contact(own, bodies.pose_of(own, replica), state, now)
        if contact.time < float32(1):
            first = min(first, packed(disk, hit_event(contact)))
        index = uint32(index + LANES)
        fastest = max(fastest, top_component(state))
    return first_of_warp(TOO_FAST if fastest > system.point.top_speed else first)


@device
def _flight_of_body(system: System, replica: Record) -> Region:
    """A region that holds the body throughout this step, at its present velocity."""
    body = body_bounds(system, replica)
    return Region(body.x, body.y, body.half_width + abs(body.vx), body.half_height + abs(body.vy))


@device
def _follow_deflection(
    point: Record,
    reservoirs: Reservoirs | None,
    layout: Record,
    work: WindowWorkspace,
    window: StepWindow,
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
        do_not_unroll()
        disk = uint32(warp.own_lane() + LANES * warp.lowest_bit(found))
        found = warp.without_lowest_bit(found)
        if disk >= point.disks:
            break
        near = get_rectangle(work.rectangles, disk)
        is_near = is_all | overlap(rectangle, near) | overlap(other_rectangle, near)
        if not (is_near and can_meet(reservoirs, own, disk)):
            continue
        add_to_replay(point, reservoirs, work, window, disk, kicks)
        deflected, its_rectangle = own, rectangle  # and then `other`, if that is another disk
        while True:
            do_not_unroll()
            pair = pair_of(deflected, disk)
            first = min(first, predict_contact(point, reservoirs, layout, work, pair, now))
            if kicks < window.steps:  # only later steps read the neighbour list
                _list_if_new(layout, work, deflected, its_rectangle, disk)
            if deflected == other:
                break
            deflected, its_rectangle = other, other_rectangle
    warp.meet()
    if warp.is_first_lane() | ((warp.own_lane() == ONE) & (own != other)):
        set_rectangle(work.rectangles, own, rectangle)
    warp.meet()
    return first


@device
def _list_if_new(
    layout: Record, work: WindowWorkspace, disk: uint32, new: Rectangle, other: uint32
) -> None:
    """List a pair, if the disk's `new` rectangle meets the other's and its stored one did not."""
    old, others = get_rectangle(work.rectangles, disk), get_rectangle(work.rectangles, other)
    if overlap(new, others) & (not overlap(old, others)):
        add_pair(layout, work, disk, other)


@device
def _new_rectangle(
    point: Record, work: WindowWorkspace, change: Deflection, steps_left: uint32
) -> tuple[Rectangle, bool]:
    """A deflected disk's rectangle, and whether the change is too great for a rectangle to hold.

    The thermostat is linear, so a change dv at the time t shifts the rest of the path by at most dv
    (1 - t + r + r^2 + ... + r^steps_left), where r is the retention. In the window's last step,
    nothing is left of the path but this flight.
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
def _overlapping(
    point: Record, work: WindowWorkspace, rectangle: Rectangle, is_all: bool
) -> uint32:
    """The set of this lane's disks whose rectangles overlap this one, or all if `is_all`.

    Bits beyond its last disk mean nothing.
    """
    if is_all:
        return EVERY_BIT
    disk, found, bit = warp.own_lane(), uint32(0), ONE
    while disk < point.disks:  # two at a time, for which the array is padded
        do_not_unroll()
        if overlap(rectangle, get_rectangle(work.rectangles, disk)):
            found = uint32(found | bit)
        if overlap(rectangle, get_rectangle(work.rectangles, int64(disk) + WARP)):
            found = uint32(found | uint32(bit << ONE))
        disk, bit = uint32(disk + LANES + LANES), uint32(bit << uint32(2))
    return found


@device
def _bit_of(disk: uint32) -> uint32:
    """A disk's bit in a set of this lane's disks, or 0 if it belongs to another lane."""
    is_own = uint32(uint32(disk % LANES) == warp.own_lane())
    return uint32(is_own << uint32(disk // LANES))
