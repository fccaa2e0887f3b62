"""The queue of `flight.events`, with a node's children across half a warp.

Times are held as their bits, which are in the same order and have an atomic minimum.
"""

from numpy import float32, int32, uint32

from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.flight.events import FAN, UNKNOWN, Event, EventQueue, first_child, parent_of
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER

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
