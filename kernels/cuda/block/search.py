"""A block's search for the disks that may collide in a step, and the queue that it fills.

1. `add_to_cells` enters each disk in the cell list of `flight.cells`. An entry is the disk's number
   plus `base`, which grows in every step. Entries below `base` are old, and end a list.
2. After a barrier, `find_candidates` tests each disk against the body and its neighbours. A disk
   that may collide becomes a *candidate*, and its time goes into its leaf of the event queue.

The queue is the tournament tree of `flight.events`, and half a warp compares a node's children at
once. It holds times as the bits of their floats. For times of 0 or more those are in the same
order, and integers have an atomic minimum.
"""

from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import Bounds, may_reach
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import HALF_WARP
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.flight import cells as grid
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.events import (
    FAN,
    UNKNOWN,
    Event,
    EventQueue,
    first_child,
    first_leaf,
    parent_of,
)
from gpusim.kernels.flight.gas import AnyGas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER, are_far, pair_contact, top_component
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import can_meet, diameter_of

EMPTY = NEVER.view(int32)  # a node of the queue with no event
VOID = int32(0)  # an entry of the cell list that is below every base, and so names no disk
COUNT, FASTEST = 0, 1  # the places in `Candidates.summary`


class Candidates(NamedTuple):
    """The disks whose leaves the search has set. The rest of the queue is still empty."""

    disks: Array
    summary: Array  # their COUNT, and the bits of the FASTEST speed above the usual


class BlockWorkspace(NamedTuple):
    """The arrays that a block's threads share."""

    gas: AnyGas
    cells: Cells
    queue: EventQueue
    candidates: Candidates


@device
def bits_of(time: float32) -> int32:
    return float32(time).view(int32)


@device
def from_bits(bits: int32) -> float32:
    return int32(bits).view(float32)


@device
def lower_to_top(queue: EventQueue, node: uint32, bits: int32) -> None:
    """Lower a node of the queue and all above it to this time, where they are later.

    It is atomic, so any number of threads may call it at once.
    """
    while True:
        cuda.atomic.min(queue.time, node, bits)
        if node < uint32(FAN):
            return
        node = parent_of(node)


@device
def first_event(queue: EventQueue, leaf_start: uint32) -> tuple[uint32, Event]:
    """The queue's first disk and its event, in every lane. The leaves begin at `leaf_start`."""
    lane = warp.lane_in_half()
    top = queue.time[lane]
    earliest = warp.least_in_half(top)
    if earliest == EMPTY:
        return uint32(0), Event(NEVER, UNKNOWN)
    node = warp.first_true(top == earliest)
    while node < leaf_start:
        start = first_child(node)
        node = uint32(start + warp.first_true(queue.time[uint32(start + lane)] == earliest))
    disk = uint32(node - leaf_start)
    return disk, Event(from_bits(earliest), queue.partner[disk])


@device
def reschedule(queue: EventQueue, leaf_start: uint32, disk: uint32, event: Event) -> None:
    """Replace a disk's event, and work out the nodes above it anew.

    Each half of the warp has its own disk, or both have the same. A half's first lane writes for
    it, and where both halves are at one node, only lane 0 does.

    Leaves lie at two depths. A half that reaches the top first waits there, and the other mends
    whatever it read too early.
    """
    node, bits, lane = uint32(leaf_start + disk), bits_of(event.time), warp.own_lane()
    other = uint32(warp.from_other_half(int32(node)))
    writes = (lane == 0) | ((lane == HALF_WARP) & (node != other))
    if writes:
        queue.time[node], queue.partner[disk] = bits, event.partner
    warp.meet()
    while max(node, other) >= uint32(FAN):
        rises, other_rises = node >= uint32(FAN), other >= uint32(FAN)
        sibling = uint32(node & ~uint32(FAN - 1) | warp.lane_in_half())
        bits = warp.least_in_half(queue.time[sibling])
        warp.meet()
        node = parent_of(node) if rises else node
        other = parent_of(other) if other_rises else other
        writes = (lane == 0) | ((lane == HALF_WARP) & ((node != other) | (not other_rises)))
        if rises & writes:
            queue.time[node] = bits
        warp.meet()


@device
def add_to_cells(point: Record, cells: Cells, base: int32, disk: uint32, state: Disk) -> None:
    """Put a disk at the head of the list of its home cell, which `flight.cells` defines."""
    side = point.cells_per_side
    column = grid.swept_strips(state.x, state.vx, point.diameter, side)[0]
    row = grid.swept_strips(state.y, state.vy, point.diameter, side)[0]
    home = grid.cell_at(column, row, side)
    cells.link[disk] = cuda.atomic.exch(cells.head, home, int32(base + disk))


@device
def find_candidates(
    system: System, body: Bounds, work: BlockWorkspace, base: int32, disk: uint32, now: float32
) -> bool:
    """Report the candidates that one disk gives rise to. Returns whether there were any.

    A disk that may reach the body, or is too fast for a search of adjacent cells, is queued for
    `now`, and so will be predicted in full. A pair that touches within the step is queued for its
    time of contact.
    """
    point = system.point
    gas, cells, queue, candidates = work
    state = get_disk(gas, disk)
    found = may_reach(state, body)
    found |= top_component(state) > point.usual_speed
    if found:
        cuda.atomic.max(candidates.summary, FASTEST, bits_of(top_component(state)))
        _report(point, queue, candidates, disk, now)
    if point.diameter == float32(0):
        return found
    # Five lists are walked as one, so that a warp waits only for its busiest lane's total.
    own, above, lower, beside, upper = _lists_to_walk(point, cells, disk, state)
    while True:
        entry = max(max(own, above), max(max(lower, beside), upper))
        if entry < base:
            return found
        other = uint32(entry - base)
        near = get_disk(gas, other)
        diameter = diameter_of(point.diameter, system.reservoirs, disk)
        if not are_far(state, near, diameter, now):
            time = pair_contact(state, near, diameter, now)
            if time < float32(1) and can_meet(system.reservoirs, disk, other):
                # The lower number, because which of the two finds the other is a matter of chance.
                _report(point, queue, candidates, min(disk, other), time)
                cuda.atomic.max(queue.partner, min(disk, other), int32(max(disk, other)))
                found = True
        following = cells.link[other]  # it replaces `entry` in whichever list that came from
        own = following if own == entry else own
        above = following if above == entry else above
        lower = following if lower == entry else lower
        beside = following if beside == entry else beside
        upper = following if upper == entry else upper


@device
def _lists_to_walk(
    point: Record, cells: Cells, disk: uint32, state: Disk
) -> tuple[int32, int32, int32, int32, int32]:
    """The first entries of the five lists in which a disk's partners may be, or VOID.

    They are the rest of its own cell, the cell above, and three cells of the next column.
    """
    side, head = point.cells_per_side, cells.head
    column, last_column = grid.swept_strips(state.x, state.vx, point.diameter, side)
    row, last_row = grid.swept_strips(state.y, state.vy, point.diameter, side)
    above = lower = beside = upper = VOID
    if last_row != row:
        above = head[grid.cell_at(column, last_row, side)]
    if last_column != column:
        lower = head[grid.cell_at(last_column, grid.previous_strip(row, side), side)]
        beside = head[grid.cell_at(last_column, row, side)]
        upper = head[grid.cell_at(last_column, last_row, side)]
    return cells.link[disk], above, lower, beside, upper


@device
def _report(
    point: Record, queue: EventQueue, candidates: Candidates, disk: uint32, time: float32
) -> None:
    """Lower a disk's leaf to this time. The first thread to do so lists it as a candidate."""
    leaf = uint32(first_leaf(point.disks) + disk)
    before = cuda.atomic.min(queue.time, leaf, bits_of(time))
    if before == EMPTY:
        place = uint32(cuda.atomic.add(candidates.summary, COUNT, int32(1)))
        candidates.disks[place] = disk
