"""A step's collisions in time order, as `flight.events` describes, by a block's first warp.

All lanes go through this loop together, until no event is left within the step:

1. Find the queue's first event.
2. If it is a real collision, lane 0 carries it out. After a hit on the body, every disk that the
   body can now reach is queued.
3. Each half of the warp predicts the next event of one of the two disks, with a lane for each cell.

The cell list is not rebuilt after a collision. The search grows wider instead, by as much as any
disk can have left its listed path. `Speeds` keeps track of that.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.bodies.answers import may_reach
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.block.isolated_pairs import (
    ROUNDING_ROOM,
    hold_or_queue_candidates,
    is_slow_pair,
    release_held_pairs,
)
from gpusim.kernels.cuda.block.search import (
    FASTEST,
    BlockWorkspace,
    bits_of,
    first_event,
    from_bits,
    lower_to_top,
    reschedule,
)
from gpusim.kernels.cuda.constants import HALF_WARP, LANES, LARGEST_INT32, ONE
from gpusim.kernels.flight.budget import finish_flight, spend
from gpusim.kernels.flight.cells import cell_at, strips_within
from gpusim.kernels.flight.events import Event, Latest, collide, first_leaf, is_real, next_event
from gpusim.kernels.flight.gas import get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER, pair_contact, top_component
from gpusim.kernels.physics.step import body_bounds, body_speed, halt_if_too_fast
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import can_meet, diameter_of

TILE = uint32(4)  # half a warp searches a square of TILE by TILE cells at a time
ROOMY_HALF = float32(0.51)  # of a diameter: a radius, and a little more against rounding


class Speeds(NamedTuple):
    """The greatest speeds along x or y, in this step so far [length/time]."""

    listed: float32  # of a disk when the cell list was made, and at least the usual speed
    deflected: float32  # of a disk since then, which is how far any has left its listed path
    fastest: float32  # of anything


@device
def take_collisions(
    system: System, replica: Record, work: BlockWorkspace, base: int32, budget: int32
) -> bool:
    """Take a step's collisions. Returns whether the launch must end, which only lane 0 can tell.

    It stops after `budget` predictions, and the next launch searches afresh from that time. Where
    that happens does not depend on how the steps fall into launches.
    """
    point = system.point
    limit = max(point.usual_speed, from_bits(work.candidates.summary[FASTEST]))
    hold_or_queue_candidates(point, body_bounds(system, replica), work, base, limit)
    holds_pairs, predictions = True, int32(0)
    speeds = Speeds(limit, float32(0), limit)
    latest = Latest(point.disks, point.disks)  # no disk has this number
    while True:
        disk, event = first_event(work.queue, first_leaf(point.disks))
        now = min(event.time, float32(1))
        is_over = (now == float32(1)) | (predictions == budget) | (speeds.fastest > point.top_speed)
        collides = not is_over and is_real(system, work.gas, disk, event, latest)
        # A hit on the body, or a collision of fast disks, could disturb the isolated pairs.
        if holds_pairs and (
            is_over or (collides and not is_slow_pair(point, work.gas, disk, event.partner))
        ):
            release_held_pairs(system, replica, work, now)
            holds_pairs = False
            speeds = _with_deflected(speeds, point.usual_speed)
        warp.meet()
        if is_over:
            is_first_lane = bool(warp.own_lane() == 0)
            return is_first_lane and _account_for_step(
                point, replica, predictions, now, speeds.fastest
            )
        latest = Latest(disk, disk)
        if collides:
            if warp.own_lane() == 0:
                collide(system, replica, work.gas, disk, event)
            warp.meet()
            if event.partner >= int32(0):
                latest = Latest(disk, uint32(event.partner))
            else:
                speeds = _queue_near_body(system, replica, work, speeds, now)
        # The search's own candidates are free, or too many of them would never let a step advance.
        is_charged = collides | (now > replica.reached)
        predictions = int32(predictions + int32(is_charged))
        speeds = _predict(system, replica, work, base, latest, speeds, now)


@device
def _with_deflected(speeds: Speeds, speed: float32) -> Speeds:
    """The speeds, once a collision may have given a disk this `speed`."""
    deflected = max(speeds.deflected, speed)
    return Speeds(speeds.listed, deflected, max(speeds.fastest, deflected))


@device
def _account_for_step(
    point: Record, replica: Record, predictions: int32, now: float32, fastest: float32
) -> bool:
    """Charge the predictions to the replica's budget. Returns whether it has paused or halted."""
    halt_if_too_fast(point, replica, fastest)
    spend(point, replica, int64(predictions), now)
    if now == float32(1) and replica.budget > 0:
        finish_flight(replica)
    return bool(replica.spent > 0 or replica.status != records.OK)


@device
def _predict(
    system: System,
    replica: Record,
    work: BlockWorkspace,
    base: int32,
    disks: Latest,
    speeds: Speeds,
    now: float32,
) -> Speeds:
    """Queue the next events of two disks, one in each half of the warp. Returns the new speeds."""
    disk = disks.first if warp.own_lane() < HALF_WARP else disks.second
    speed = top_component(get_disk(work.gas, disk))
    speeds = _with_deflected(speeds, max(speed, warp.from_other_half(speed)))
    pair = _next_pair(system, work, base, speeds, disk, now)
    event = next_event(system_at(system, disk), replica, get_disk(work.gas, disk), now, pair)
    reschedule(work.queue, first_leaf(system.point.disks), disk, event)
    return speeds


@device
def _next_pair(
    system: System, work: BlockWorkspace, base: int32, speeds: Speeds, disk: uint32, now: float32
) -> Event:
    """A disk's earliest contact with another, in every lane of its half of the warp.

    Of two partners with the same time, the one with the lower number is taken.
    """
    point, gas, cells, state = system.point, work.gas, work.cells, get_disk(work.gas, disk)
    diameter, side, lane = point.diameter, point.cells_per_side, warp.lane_in_half()
    left, columns = _strips_in_reach(state.x, state.vx, diameter, speeds, side)
    bottom, rows = _strips_in_reach(state.y, state.vy, diameter, speeds, side)
    across, up = uint32(lane // TILE), uint32(lane % TILE)
    earliest, partner = NEVER, LARGEST_INT32
    own_diameter = diameter_of(diameter, system.reservoirs, disk)
    while (across < columns) & (up < rows) & (diameter > float32(0)):
        entry = cells.head[cell_at(_strip(left, across, side), _strip(bottom, up, side), side)]
        while entry >= base:
            other = int32(entry - base)
            time = pair_contact(state, get_disk(gas, uint32(other)), own_diameter, now)
            is_sooner = (time < earliest) | ((time == earliest) & (other < partner))
            if is_sooner & can_meet(system.reservoirs, disk, uint32(other)):
                earliest, partner = time, other
            entry = cells.link[uint32(other)]
        up = uint32(up + TILE)
        if up >= rows:
            across, up = uint32(across + TILE), uint32(lane % TILE)
    least = warp.least_in_half(bits_of(earliest))
    partner = warp.least_in_half(partner if bits_of(earliest) == least else LARGEST_INT32)
    return Event(from_bits(least), partner)


@device
def _strips_in_reach(
    position: int32, velocity: float32, diameter: float32, speeds: Speeds, side: uint32
) -> tuple[uint32, uint32]:
    """The first column or row of cells in which a disk's partner can be listed, and how many."""
    # How far above its listed corner a partner's path can reach.
    partner_reach = ROUNDING_ROOM * (diameter + speeds.listed) + speeds.deflected
    radius = ROOMY_HALF * diameter
    below = radius + max(-velocity, float32(0)) + partner_reach
    above = radius + max(velocity, float32(0)) + speeds.deflected
    first, last = strips_within(position, below, above, side)
    span = _strip(last, uint32(side - first), side)  # (last - first) % side
    return first, uint32(span + ONE)


@device
def _strip(first: uint32, offset: uint32, side: uint32) -> uint32:
    """(first + offset) % side, with no division, for a sum below 2 * side.

    A difference below 0 wraps to a huge unsigned number, which the minimum passes over.
    """
    strip = uint32(first + offset)
    return min(strip, uint32(strip - side))


@device
def _queue_near_body(
    system: System, replica: Record, work: BlockWorkspace, speeds: Speeds, now: float32
) -> Speeds:
    """Queue every disk that the recoiling body could now reach, and count the body's speed in."""
    body, disks, disk = body_bounds(system, replica), system.point.disks, warp.own_lane()
    fastest = max(speeds.fastest, body_speed(system, replica))
    while disk < disks:
        if may_reach(get_disk(work.gas, disk), body):
            lower_to_top(work.queue, uint32(first_leaf(disks) + disk), bits_of(now))
        disk = uint32(disk + LANES)
    warp.meet()
    return Speeds(speeds.listed, speeds.deflected, fastest)
