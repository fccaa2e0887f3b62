"""Collisions that nothing else can disturb. They need no order, and so take a lane each.

While no disk's speed along x or y passes a limit, none gets further than that from its start within
the step. A pair is *isolated* if the body and every other disk start too far from it to matter.

1. `hold_or_queue_candidates` *holds* the isolated pairs out of the event queue.
2. `event_order` takes the queue's collisions, until the step ends or the next one might break the
   limit.
3. `release_held_pairs` takes the held collisions up to that time, and queues the rest.

A block's first warp does all of this.
"""

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import Bounds
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.block.search import COUNT, EMPTY, BlockWorkspace, bits_of, lower_to_top
from gpusim.kernels.cuda.constants import LANES
from gpusim.kernels.flight import cells as grid
from gpusim.kernels.flight.events import FAN, UNKNOWN, collide_disks, first_leaf, parent_of
from gpusim.kernels.flight.gas import AnyGas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import pair_contact
from gpusim.kernels.physics.motion import moved, separation
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import diameter_of, reservoir_of

QUEUED = int32(-1)  # replaces a candidate that is not held
ROUNDING_ROOM = float32(1.01)  # a factor that makes a reach a little too long, against rounding


@device
def hold_or_queue_candidates(
    point: Record, body: Bounds, work: BlockWorkspace, base: int32, limit: float32
) -> None:
    """Hold the isolated pairs, and queue the other candidates.

    `limit` is the greatest speed of a disk along x or y [length/time].
    """
    gas, queue, candidates = work.gas, work.queue, work.candidates
    index = warp.own_lane()
    while index < uint32(candidates.summary[COUNT]):
        disk = uint32(candidates.disks[index])
        leaf, partner = uint32(first_leaf(point.disks) + disk), queue.partner[disk]
        if is_slow_pair(point, gas, disk, partner) and _is_isolated(
            point, body, work, base, disk, uint32(partner), limit
        ):
            queue.time[leaf] = EMPTY  # held: it stays among the candidates, with its partner
        else:
            candidates.disks[index] = QUEUED
            if leaf >= uint32(FAN):
                lower_to_top(queue, parent_of(leaf), queue.time[leaf])
        index = uint32(index + LANES)
    warp.meet()


@device
def release_held_pairs(system: System, replica: Record, work: BlockWorkspace, now: float32) -> None:
    """Take the held collisions that come before `now`, and queue the later ones."""
    point, gas, queue, candidates = system.point, work.gas, work.queue, work.candidates
    # The virial is summed as an integer, because the candidates' order is a matter of chance.
    taken, virial = int64(0), int64(0)
    index = warp.own_lane()
    warp.meet()
    while index < uint32(candidates.summary[COUNT]):
        if candidates.disks[index] != QUEUED:
            disk = uint32(candidates.disks[index])
            partner = uint32(queue.partner[disk])
            one, other = get_disk(gas, disk), get_disk(gas, partner)
            diameter = diameter_of(point.diameter, system.reservoirs, disk)
            time = pair_contact(one, other, diameter, replica.reached)
            if now <= time < float32(1):
                lower_to_top(queue, uint32(first_leaf(point.disks) + disk), bits_of(time))
            else:
                queue.partner[disk] = UNKNOWN
            if time < now:
                own_virial = collide_disks(system.reservoirs, gas, disk, partner, time)
                if reservoir_of(system.reservoirs, disk) == 0:
                    virial, taken = virial + int64(own_virial), taken + 1
        index = uint32(index + LANES)
    taken, virial = warp.total(taken), warp.total(virial)
    if warp.own_lane() == 0:
        replica.disk_collisions += taken
        replica.virial += float64(virial)
    warp.meet()


@device
def is_slow_pair(point: Record, gas: AnyGas, disk: uint32, partner: int32) -> bool:
    """Whether a collision is of two disks, with too little energy to make either one fast.

    Neither can pass the usual speed u afterwards, if v1^2 + v2^2 < u^2.
    """
    if partner < int32(0):
        return False
    one, other = get_disk(gas, disk), get_disk(gas, uint32(partner))
    square = one.vx * one.vx + one.vy * one.vy + other.vx * other.vx + other.vy * other.vy
    return bool(square < point.usual_speed * point.usual_speed)


@device
def _is_isolated(
    point: Record,
    body: Bounds,
    work: BlockWorkspace,
    base: int32,
    first: uint32,
    second: uint32,
    limit: float32,
) -> bool:
    """Whether the body and all other disks start outside the rectangle that a pair can affect."""
    gas, cells = work.gas, work.cells
    # Two disks that start further apart than this, along x or y, cannot touch within the step.
    reach = ROUNDING_ROOM * (point.diameter + float32(2) * limit)
    one, two = get_disk(gas, first), get_disk(gas, second)
    x, reach_x = _span(one.x, two.x, reach)
    y, reach_y = _span(one.y, two.y, reach)
    meets_x = abs(separation(x, body.x)) <= reach_x + body.half_width + abs(body.vx)
    meets_y = abs(separation(y, body.y)) <= reach_y + body.half_height + abs(body.vy)
    if meets_x & meets_y:
        return False
    # A disk is listed by a corner, which lies up to this far below and to the left of its centre.
    side, corner = point.cells_per_side, float32(0.5) * reach
    column, last_column = grid.strips_within(x, reach_x + corner, reach_x, side)
    first_row, last_row = grid.strips_within(y, reach_y + corner, reach_y, side)
    row = first_row
    while True:
        entry = cells.head[grid.cell_at(column, row, side)]
        while entry >= base:
            other = uint32(entry - base)
            third = get_disk(gas, other)
            apart_x, apart_y = separation(third.x, x), separation(third.y, y)
            is_near = (abs(apart_x) <= reach_x) & (abs(apart_y) <= reach_y)
            if is_near & (other != first) & (other != second):
                return False
            entry = cells.link[other]
        if row == last_row and column == last_column:
            return True
        column, row = grid.next_in_block(column, row, first_row, last_row, side)


@device
def _span(first: int32, second: int32, reach: float32) -> tuple[int32, float32]:
    """The middle and half length of what is within reach of two coordinates."""
    half = float32(0.5) * separation(second, first)
    return moved(first, half), reach + abs(half)
