"""A step's collisions, as `flight.events` describes, taken by a block's first warp.

Every lane follows the same path through the queue. After a collision, each half of the warp
predicts one of its disks, with a cell for each lane.
"""

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.lone_pairs import is_gentle, release, sort_suspects
from gpusim.kernels.cuda.queue import bits_of, first_event, from_bits, hasten, reschedule
from gpusim.kernels.cuda.search import FASTEST, Suspects
from gpusim.kernels.flight.cells import Cells, cell_at, strips_within
from gpusim.kernels.flight.effort import finish_flight, spend
from gpusim.kernels.flight.events import Event, collide, is_due, next_event
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.flight.queue import Queue, first_leaf
from gpusim.kernels.jit import device
from gpusim.kernels.physics.body import halt_if_too_fast
from gpusim.kernels.physics.collisions import NEVER, near_body, pair_contact, top_component
from gpusim.kernels.records import Array, Record

NOBODY = int32(2**31 - 1)
TILE = uint32(4)  # half a warp looks into a square of cells at a time

# The cell list's base, and how far over and under its listed corner any disk's path can reach.
Listing = tuple[int32, float32, float32]


@device
def take_collisions(
    point: Record,
    edges: Array,
    body: Record,
    gas: Gas,
    cells: Cells,
    base: int32,
    queue: Queue,
    suspects: Suspects,
    allowance: int32,
) -> bool:
    """Returns whether the launch must end here, which only lane 0 can tell.

    It stops after `allowance` predictions, and the next launch searches afresh from that time.
    Where that happens does not depend on how the steps fall into launches.
    """
    limit = max(point.usual_speed, from_bits(suspects.tally[FASTEST]))
    sort_suspects(point, body, gas, cells, base, queue, suspects, limit)
    leaves, is_holding, taken = first_leaf(point.disks), True, int32(0)
    latest = also_latest = point.disks  # the two that were predicted last
    # A deflected disk leaves its listed path by no more than the fastest deflected one travels.
    deflected, fastest = float32(0), limit
    while True:
        disk, event = first_event(queue, leaves)
        now, partner = min(event[0], float32(1)), event[1]
        is_over = (now == float32(1)) | (taken == allowance) | (fastest > point.top_speed)
        is_real = not is_over and (
            (disk == latest) | (disk == also_latest) or is_due(point, gas, disk, event)
        )
        if is_holding and (is_over or (is_real and not is_gentle(point, gas, disk, partner))):
            release(point, body, gas, queue, suspects, now)
            is_holding, deflected = False, max(deflected, point.usual_speed)
        warp.meet()
        if is_over:
            return bool(warp.own_lane() == 0) and _settle(point, body, taken, now, fastest)
        latest = also_latest = disk
        if is_real:
            if warp.own_lane() == 0:
                collide(point, edges, body, gas, disk, event)
            warp.meet()
            if partner >= int32(0):
                also_latest = uint32(partner)
            else:
                fastest = max(fastest, _alert_near_body(point, body, gas, queue, now))
        # The search's own suspects are free, or too many of them would never let a step advance.
        taken = int32(taken + int32(is_real | (now > body.reached)))
        disk = latest if warp.own_lane() < warp.HALF else also_latest
        speed = top_component(get_disk(gas, disk))
        deflected = max(deflected, max(speed, warp.from_other_half(speed)))
        fastest = max(fastest, deflected)
        listing = base, float32(1.01) * (point.diameter + limit) + deflected, deflected
        pair = _next_pair(point, gas, cells, listing, disk, now)
        reschedule(
            queue, leaves, disk, next_event(point, edges, body, get_disk(gas, disk), now, pair)
        )


@device
def _settle(point: Record, body: Record, taken: int32, now: float32, fastest: float32) -> bool:
    halt_if_too_fast(point, body, fastest)
    spend(point, body, int64(taken), now)
    if now == float32(1) and body.allowance > 0:
        finish_flight(body)
    return bool(body.effort > 0 or body.status != records.OK)


@device
def _next_pair(
    point: Record, gas: Gas, cells: Cells, listing: Listing, disk: uint32, now: float32
) -> Event:
    """A disk's earliest contact with another, in every lane of its half."""
    earliest, partner, state = NEVER, NOBODY, get_disk(gas, disk)
    diameter, side, base, lane = (
        point.diameter,
        point.cells_per_side,
        listing[0],
        warp.lane_in_half(),
    )
    left, columns = _homes_in_reach(state[0], state[2], diameter, listing, side)
    bottom, rows = _homes_in_reach(state[1], state[3], diameter, listing, side)
    across, up = uint32(lane // TILE), uint32(lane % TILE)
    while (across < columns) & (up < rows) & (diameter > float32(0)):
        entry = cells.head[cell_at(_strip(left, across, side), _strip(bottom, up, side), side)]
        while entry >= base:
            other = int32(entry - base)
            time = pair_contact(state, get_disk(gas, uint32(other)), diameter, now)
            if (time < earliest) | ((time == earliest) & (other < partner)):
                earliest, partner = time, other
            entry = cells.link[uint32(other)]
        up = uint32(up + TILE)
        if up >= rows:
            across, up = uint32(across + TILE), uint32(lane % TILE)
    least = warp.least_in_half(bits_of(earliest))
    return from_bits(least), warp.least_in_half(partner if bits_of(earliest) == least else NOBODY)


@device
def _homes_in_reach(
    position: int32, velocity: float32, diameter: float32, listing: Listing, side: uint32
) -> tuple[uint32, uint32]:
    """The first strip in which a partner can be listed, and how many."""
    radius = float32(0.51) * diameter  # a little over, against rounding
    below = radius + max(-velocity, float32(0)) + listing[1]
    above = radius + max(velocity, float32(0)) + listing[2]
    first, last = strips_within(position, below, above, side)
    return first, uint32(_strip(last, uint32(side - first), side) + uint32(1))


@device
def _strip(first: uint32, offset: uint32, side: uint32) -> uint32:
    """So many strips on, round the box."""
    strip = uint32(first + offset)
    return min(strip, uint32(strip - side))


@device
def _alert_near_body(point: Record, body: Record, gas: Gas, queue: Queue, now: float32) -> float32:
    """Queue every disk that the recoiling body could now reach. Returns the body's speed."""
    body_x, body_velocity, disk = int32(body.position), float32(body.velocity), warp.own_lane()
    while disk < point.disks:
        if near_body(point, get_disk(gas, disk), body_x, body_velocity):
            hasten(queue, uint32(first_leaf(point.disks) + disk), bits_of(now))
        disk = uint32(disk + uint32(warp.WARP))
    warp.meet()
    return abs(body_velocity)
