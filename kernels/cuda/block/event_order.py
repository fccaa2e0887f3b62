"""A step's collisions, as `flight.events` describes, taken by a block's first warp.

Every lane follows the same path through the queue. After a collision, each half of the warp
predicts one of its disks, with a cell for each lane.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.bodies.geometry import may_reach
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.block.isolated_pairs import is_gentle, release, sort_candidates
from gpusim.kernels.cuda.block.search import (
    FASTEST,
    Workspace,
    bits_of,
    first_event,
    from_bits,
    hasten,
    reschedule,
)
from gpusim.kernels.flight.budget import finish_flight, spend
from gpusim.kernels.flight.cells import cell_at, strips_within
from gpusim.kernels.flight.events import (
    Event,
    Latest,
    collide,
    first_leaf,
    is_real,
    next_event,
)
from gpusim.kernels.flight.gas import get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER, pair_contact, top_component
from gpusim.kernels.physics.step import body_bounds, body_speed, halt_if_too_fast
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import can_meet, diameter_of

NOBODY = int32(2**31 - 1)
TILE = uint32(4)  # half a warp looks into a square of cells at a time


class Speeds(NamedTuple):
    """The greatest along x or y, in this step so far."""

    listed: float32  # of a disk when the cell list was made, and at least the usual speed
    deflected: float32  # of a disk since then, which is how far any has left its listed path
    fastest: float32  # of anything


@device
def take_collisions(
    system: System, replica: Record, work: Workspace, base: int32, budget: int32
) -> bool:
    """Returns whether the launch must end here, which only lane 0 can tell.

    It stops after `budget` predictions, and the next launch searches afresh from that time.
    Where that happens does not depend on how the steps fall into launches.
    """
    point = system.point
    limit = max(point.usual_speed, from_bits(work.candidates.tally[FASTEST]))
    sort_candidates(point, body_bounds(system, replica), work, base, limit)
    holds_pairs, predictions = True, int32(0)
    speeds = Speeds(limit, float32(0), limit)
    latest = Latest(point.disks, point.disks)
    while True:
        disk, event = first_event(work.queue, first_leaf(point.disks))
        now = min(event.time, float32(1))
        is_over = (now == float32(1)) | (predictions == budget) | (speeds.fastest > point.top_speed)
        collides = not is_over and is_real(system, work.gas, disk, event, latest)
        if holds_pairs and (
            is_over or (collides and not is_gentle(point, work.gas, disk, event.partner))
        ):
            release(system, replica, work, now)
            holds_pairs = False
            speeds = _with_deflected(speeds, point.usual_speed)
        warp.meet()
        if is_over:
            is_first_lane = bool(warp.own_lane() == 0)
            return is_first_lane and _settle(point, replica, predictions, now, speeds.fastest)
        latest = Latest(disk, disk)
        if collides:
            if warp.own_lane() == 0:
                collide(system, replica, work.gas, disk, event)
            warp.meet()
            if event.partner >= int32(0):
                latest = Latest(disk, uint32(event.partner))
            else:
                speeds = _alert_near_body(system, replica, work, speeds, now)
        # The search's own candidates are free, or too many of them would never let a step advance.
        predictions = int32(predictions + int32(collides | (now > replica.reached)))
        speeds = _predict(system, replica, work, base, latest, speeds, now)


@device
def _with_deflected(speeds: Speeds, speed: float32) -> Speeds:
    deflected = max(speeds.deflected, speed)
    return Speeds(speeds.listed, deflected, max(speeds.fastest, deflected))


@device
def _settle(
    point: Record, replica: Record, predictions: int32, now: float32, fastest: float32
) -> bool:
    halt_if_too_fast(point, replica, fastest)
    spend(point, replica, int64(predictions), now)
    if now == float32(1) and replica.budget > 0:
        finish_flight(replica)
    return bool(replica.spent > 0 or replica.status != records.OK)


@device
def _predict(
    system: System,
    replica: Record,
    work: Workspace,
    base: int32,
    disks: Latest,
    speeds: Speeds,
    now: float32,
) -> Speeds:
    """Each half of the warp queues the next event of one of the disks."""
    disk = disks.first if warp.own_lane() < warp.HALF else disks.second
    speed = top_component(get_disk(work.gas, disk))
    speeds = _with_deflected(speeds, max(speed, warp.from_other_half(speed)))
    pair = _next_pair(system, work, base, speeds, disk, now)
    event = next_event(system_at(system, disk), replica, get_disk(work.gas, disk), now, pair)
    reschedule(work.queue, first_leaf(system.point.disks), disk, event)
    return speeds


@device
def _next_pair(
    system: System, work: Workspace, base: int32, speeds: Speeds, disk: uint32, now: float32
) -> Event:
    """A disk's earliest contact with another, in every lane of its half."""
    point, gas, cells, state = system.point, work.gas, work.cells, get_disk(work.gas, disk)
    diameter, side, lane = point.diameter, point.cells_per_side, warp.lane_in_half()
    left, columns = _homes_in_reach(state.x, state.vx, diameter, speeds, side)
    bottom, rows = _homes_in_reach(state.y, state.vy, diameter, speeds, side)
    across, up = uint32(lane // TILE), uint32(lane % TILE)
    earliest, partner, own_diameter = (
        NEVER,
        NOBODY,
        diameter_of(diameter, system.reservoirs, disk),
    )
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
    partner = warp.least_in_half(partner if bits_of(earliest) == least else NOBODY)
    return Event(from_bits(least), partner)


@device
def _homes_in_reach(
    position: int32, velocity: float32, diameter: float32, speeds: Speeds, side: uint32
) -> tuple[uint32, uint32]:
    """The first strip in which a partner can be listed, and how many."""
    # How far above its listed corner a partner's path can reach. Both are a little over.
    partner_reach = float32(1.01) * (diameter + speeds.listed) + speeds.deflected
    radius = float32(0.51) * diameter
    below = radius + max(-velocity, float32(0)) + partner_reach
    above = radius + max(velocity, float32(0)) + speeds.deflected
    first, last = strips_within(position, below, above, side)
    return first, uint32(_strip(last, uint32(side - first), side) + uint32(1))


@device
def _strip(first: uint32, offset: uint32, side: uint32) -> uint32:
    """So many strips on, round the box."""
    strip = uint32(first + offset)
    return min(strip, uint32(strip - side))


@device
def _alert_near_body(
    system: System, replica: Record, work: Workspace, speeds: Speeds, now: float32
) -> Speeds:
    """Queue every disk that the recoiling body could now reach, and count the body's speed in."""
    body, disks, disk = body_bounds(system, replica), system.point.disks, warp.own_lane()
    fastest = max(speeds.fastest, body_speed(system, replica))
    while disk < disks:
        if may_reach(get_disk(work.gas, disk), body):
            hasten(work.queue, uint32(first_leaf(disks) + disk), bits_of(now))
        disk = uint32(disk + uint32(warp.WARP))
    warp.meet()
    return Speeds(speeds.listed, speeds.deflected, fastest)
