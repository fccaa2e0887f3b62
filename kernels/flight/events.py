"""Every collision of a step, at its exact time and in time order.

A device's own search only names suspects: at least one disk of each pair that would collide in
straight flight, each that would hit the body, and each disk that is too fast for the search or box.
"""

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.flight.cells import Cells, cell_at, next_in_block, strips_within
from gpusim.kernels.flight.gas import Gas, get_disk, set_disk
from gpusim.kernels.flight.queue import ABSENT, Queue, hasten, postpone_first
from gpusim.kernels.jit import device
from gpusim.kernels.physics import collisions
from gpusim.kernels.physics.body import halt_if_too_fast
from gpusim.kernels.physics.collisions import NEVER, body_state, top_component
from gpusim.kernels.records import Array, Record

# Predictions in one step, for each disk, beyond which a replica is taken to be jammed.
PATIENCE = 100_000

# The cell list's base, and how far over and under its listed corner any disk's path can reach.
Listing = tuple[int32, float32, float32]


@device
def take_collisions(
    point: Record,
    edges: Array,
    body: Record,
    gas: Gas,
    cells: Cells,
    listing: Listing,
    queue: Queue,
    suspects: uint32,
) -> None:
    """Resolve the step, given that the queue's heap starts with so many distinct suspects.

    The queue holds lower bounds. Its first disk is predicted afresh, and collides if it is then
    still first, so no stale prediction is ever used.
    """
    (base, over, under), size = listing, uint32(0)
    while size < suspects:
        disk = uint32(queue.heap[size])
        speed = top_component(get_disk(gas, disk))
        halt_if_too_fast(point, body, speed)
        over = max(over, float32(1.01) * (point.diameter + speed))
        queue.place[disk] = ABSENT
        size = hasten(queue, size, disk, float32(0))

    # A deflected disk leaves its listed path by no more than the fastest deflected one travels.
    patience, fastest = int64(point.disks) * PATIENCE, float32(0)
    while size > uint32(0):
        patience -= 1
        if patience == 0:
            body.status = records.JAMMED
        halt_if_too_fast(point, body, fastest)
        if body.status != records.OK:
            return
        disk = uint32(queue.heap[0])
        state, now = get_disk(gas, disk), queue.time[disk]
        pair_time, partner = _next_pair(
            point, gas, cells, (base, over + fastest, under + fastest), disk, now
        )
        body_time, edge = collisions.body_contact(point, edges, body_state(body), state, now)
        time = min(pair_time, body_time)
        size = postpone_first(queue, size, time)
        if queue.place[disk] != 0:
            continue
        if body_time <= pair_time:
            state = collisions.collide_with_body(point, edges[edge], body, state, disk, time)
            size = _alert_near_body(point, body, gas, queue, size, time)
        else:
            state, other = collisions.collide_pair(body, state, get_disk(gas, partner), time)
            set_disk(gas, partner, other)
            fastest = max(fastest, top_component(other))
            size = hasten(queue, size, partner, time)
        set_disk(gas, disk, state)
        fastest = max(fastest, top_component(state))


@device
def _next_pair(
    point: Record, gas: Gas, cells: Cells, listing: Listing, disk: uint32, now: float32
) -> tuple[float32, uint32]:
    """A disk's earliest contact with another, and that other."""
    earliest, partner = NEVER, uint32(0)
    diameter, side, base = point.diameter, point.cells_per_side, listing[0]
    if diameter == float32(0):
        return earliest, partner
    state = get_disk(gas, disk)
    first_column, last_column = _homes_in_reach(state[0], state[2], diameter, listing, side)
    first_row, last_row = _homes_in_reach(state[1], state[3], diameter, listing, side)
    column, row = first_column, first_row
    while True:
        entry = cells.head[cell_at(column, row, side)]
        while entry >= base:
            other = uint32(entry - base)
            if other != disk:
                time = collisions.pair_contact(state, get_disk(gas, other), diameter, now)
                if time < earliest or (time == earliest and other < partner):
                    earliest, partner = time, other
            entry = cells.link[other]
        if row == last_row and column == last_column:
            return earliest, partner
        column, row = next_in_block(column, row, first_row, last_row, side)


@device
def _homes_in_reach(
    position: int32, velocity: float32, diameter: float32, listing: Listing, side: uint32
) -> tuple[uint32, uint32]:
    """The strips in which a partner can be listed."""
    radius = float32(0.51) * diameter  # a little over, against rounding
    below = radius + max(-velocity, float32(0)) + listing[1]
    above = radius + max(velocity, float32(0)) + listing[2]
    return strips_within(position, below, above, side)


@device
def _alert_near_body(
    point: Record, body: Record, gas: Gas, queue: Queue, size: uint32, time: float32
) -> uint32:
    """Queue every disk that the recoiling body could now reach."""
    body_x, body_velocity = int32(body.position), float32(body.velocity)
    halt_if_too_fast(point, body, abs(body_velocity))
    for index in range(point.disks):
        disk = uint32(index)
        if collisions.near_body(point, get_disk(gas, disk), body_x, body_velocity):
            size = hasten(queue, size, disk, time)
    return size
