"""What both devices do with the queue's first disk, to take each collision at its exact time.

Of two disks that will meet, at least one is queued for no later than that. The first disk collides
if its prediction is the latest one made, or if its partner is indeed there. Either way, it and any
partner are then predicted afresh. So no stale prediction is ever used.
"""

from numpy import float32, float64, int32, uint32

from gpusim.kernels.flight.gas import Gas, get_disk, set_disk
from gpusim.kernels.flight.queue import UNKNOWN
from gpusim.kernels.jit import device
from gpusim.kernels.physics import collisions
from gpusim.kernels.physics.collisions import NEVER, DiskState, body_state
from gpusim.kernels.records import Array, Record

Event = tuple[float32, int32]  # a time, and a partner as the queue holds it


@device
def next_event(
    point: Record, edges: Array, body: Record, disk: DiskState, now: float32, pair: Event
) -> Event:
    """A disk's hit on the body, unless its earliest contact with another comes first."""
    time, edge = collisions.body_contact(point, edges, body_state(body), disk, now)
    if min(time, pair[0]) >= float32(1):
        return NEVER, UNKNOWN
    return (time, int32(~int32(edge))) if time <= pair[0] else pair


@device
def is_due(point: Record, gas: Gas, disk: uint32, event: Event) -> bool:
    time, partner = event
    return bool(partner >= int32(0)) and collisions.are_meeting(
        get_disk(gas, disk), get_disk(gas, uint32(partner)), point.diameter, time
    )


@device
def collide(
    point: Record, edges: Array, body: Record, gas: Gas, disk: uint32, event: Event
) -> None:
    time, partner = event
    if partner >= int32(0):
        body.virial += float64(collide_disks(gas, disk, uint32(partner), time))
        body.disk_collisions += 1
    else:
        edge, state = edges[uint32(~partner)], get_disk(gas, disk)
        set_disk(gas, disk, collisions.collide_with_body(point, edge, body, state, disk, time))


@device
def collide_disks(gas: Gas, first: uint32, second: uint32, time: float32) -> float32:
    """Returns the virial."""
    one, other, virial = collisions.collide_pair(get_disk(gas, first), get_disk(gas, second), time)
    set_disk(gas, first, one)
    set_disk(gas, second, other)
    return virial
