"""The queue of `flight.events`, with a node's children across half a warp.

Times are held as their bits, which are in the same order and have an atomic minimum.

A block's search for the disks that may collide in a step.
"""

from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.geometry import Bounds, may_reach
from gpusim.kernels.cuda import warp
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

EMPTY = NEVER.view(int32)


@device
def bits_of(time: float32) -> int32:
    return float32(time).view(int32)


@device
def from_bits(bits: int32) -> float32:
    return int32(bits).view(float32)


@device
def hasten(queue: EventQueue, node: uint32, bits: int32) -> None:
    """Lower a node and those above it. Any thread may, between two syncs."""
    while True:
        cuda.atomic.min(queue.time, node, bits)
        if node < uint32(FAN):
            return
        node = parent_of(node)


@device
def first_event(queue: EventQueue, leaves: uint32) -> tuple[uint32, Event]:
    """The same in every lane."""
    lane = warp.lane_in_half()
    top = queue.time[lane]
    earliest = warp.least_in_half(top)
    if earliest == EMPTY:
        return uint32(0), Event(NEVER, UNKNOWN)
    node = warp.first_true(top == earliest)
    while node < leaves:
        start = first_child(node)
        node = uint32(start + warp.first_true(queue.time[uint32(start + lane)] == earliest))
    disk = uint32(node - leaves)
    return disk, Event(from_bits(earliest), queue.partner[disk])


@device
def reschedule(queue: EventQueue, leaves: uint32, disk: uint32, event: Event) -> None:
    """Each half of the warp has its own disk, or both have the same.

    Leaves lie at two depths. A half that reaches the top first waits there, and the other mends
    whatever it read too early.
    """
    node, bits, lane = uint32(leaves + disk), bits_of(event.time), warp.own_lane()
    other = uint32(warp.from_other_half(int32(node)))
    writes = (lane == 0) | ((lane == warp.HALF) & (node != other))
    if writes:
        queue.time[node], queue.partner[disk] = bits, event.partner
    warp.meet()
    while max(node, other) >= uint32(FAN):
        rises, other_rises = node >= uint32(FAN), other >= uint32(FAN)
        sibling = uint32(node & ~uint32(FAN - 1) | warp.lane_in_half())
        bits = warp.least_in_half(queue.time[sibling])
        warp.meet()
        node, other = parent_of(node) if rises else node, parent_of(other) if other_rises else other
        if rises & ((lane == 0) | ((lane == warp.HALF) & ((node != other) | (not other_rises)))):
            queue.time[node] = bits
        warp.meet()


VOID = int32(0)  # below every base
COUNT, FASTEST = 0, 1


class Candidates(NamedTuple):
    """The disks whose leaves the search has set. The rest of the queue is still empty."""

    disks: Array
    tally: Array  # their COUNT, and the bits of the FASTEST speed above the usual


class Workspace(NamedTuple):
    gas: AnyGas
    cells: Cells
    queue: EventQueue
    candidates: Candidates


@device
def enlist(point: Record, cells: Cells, base: int32, disk: uint32, state: Disk) -> None:
    side = point.cells_per_side
    column = grid.swept_strips(state.x, state.vx, point.diameter, side)[0]
    row = grid.swept_strips(state.y, state.vy, point.diameter, side)[0]
    home = grid.cell_at(column, row, side)
    cells.link[disk] = cuda.atomic.exch(cells.head, home, int32(base + disk))


@device
def examine(
    system: System, body: Bounds, work: Workspace, base: int32, disk: uint32, now: float32
) -> bool:
    """Report the candidates that one disk can see. Says if there were any."""
    point, (gas, cells, queue, candidates) = system.point, work
    state = get_disk(gas, disk)
    found = may_reach(state, body)
    found |= top_component(state) > point.usual_speed
    if found:
        cuda.atomic.max(candidates.tally, FASTEST, bits_of(top_component(state)))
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
        near, diameter = get_disk(gas, other), diameter_of(point.diameter, system.reservoirs, disk)
        if not are_far(state, near, diameter, now):
            time = pair_contact(state, near, diameter, now)
            if time < float32(1) and can_meet(system.reservoirs, disk, other):
                # The lower number, because which of the two does the looking is a matter of chance.
                _report(point, queue, candidates, min(disk, other), time)
                cuda.atomic.max(queue.partner, min(disk, other), int32(max(disk, other)))
                found = True
        following = cells.link[other]
        own = following if own == entry else own
        above = following if above == entry else above
        lower = following if lower == entry else lower
        beside = following if beside == entry else beside
        upper = following if upper == entry else upper


@device
def _lists_to_walk(
    point: Record, cells: Cells, disk: uint32, state: Disk
) -> tuple[int32, int32, int32, int32, int32]:
    """The rest of the disk's own cell, and the cells that `flight.cells` has it look into."""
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
    if cuda.atomic.min(queue.time, uint32(first_leaf(point.disks) + disk), bits_of(time)) == EMPTY:
        candidates.disks[uint32(cuda.atomic.add(candidates.tally, COUNT, int32(1)))] = disk
