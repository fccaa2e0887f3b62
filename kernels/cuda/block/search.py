"""A block's search for the disks that may collide in a step."""

from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.geometry import Bounds, may_reach
from gpusim.kernels.cuda.block.queue import EMPTY, bits_of
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.flight import cells as grid
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.events import EventQueue, first_leaf
from gpusim.kernels.flight.gas import AnyGas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import are_far, pair_contact, top_component
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import can_meet, diameter_of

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
