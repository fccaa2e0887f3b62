"""The event queue, and what both devices do with its first event.

For each disk the queue holds a time before which that disk has no collision to take. Of two disks
that will meet, at least one is queued for no later than that. A flight repeats this until no time
is left within the step:

1. Take the disk with the earliest time.
2. Carry out its collision, if its prediction is the latest made, or its partner is indeed there.
3. Either way, predict afresh for it and for any partner.

So each collision is taken at its exact time, and no stale prediction is ever used.

The queue is a tournament tree. Each node holds the earliest of its FAN children, which lie side by
side, so that a vector or half a warp compares them at once. Ties go to the first, however the times
arrived. Every disk has a leaf, so the tree cannot overflow, and a finished step leaves it empty.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.bodies.answers import Contact
from gpusim.kernels.fields import Fields, add_edge_hit, direction_of
from gpusim.kernels.flight.gas import Gas, get_disk, set_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER, are_meeting, collide_pair
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, bounce_of, diameter_of, reservoir_of

FAN = 16
UNKNOWN = int32(-1)  # as a partner


class Event(NamedTuple):
    """A disk's predicted collision."""

    time: float32  # within the step
    partner: int32  # the other disk; or for a hit on the body ~edge, which is negative


class EventQueue(NamedTuple):
    """The tournament tree of one replica's predictions."""

    time: Array  # the top FAN nodes, the other inner ones, and then the leaves
    partner: Array  # for each disk, what it probably meets then


class Latest(NamedTuple):
    """The two disks that were predicted last. They may be the same."""

    first: uint32
    second: uint32


def node_count(disks: int) -> int:
    """The length of `EventQueue.time` for so many disks."""
    return FAN * ((disks - 1) // (FAN - 1) + 1)


@device
def first_leaf(disks: uint32) -> uint32:
    """The node of disk 0. The other disks' follow it."""
    return uint32(uint32(disks - uint32(1)) // uint32(FAN - 1))


@device
def first_child(node: uint32) -> uint32:
    return uint32(uint32(node + uint32(1)) * uint32(FAN))


@device
def parent_of(node: uint32) -> uint32:
    """The parent of a node that is not one of the top FAN."""
    return uint32(uint32(node // uint32(FAN)) - uint32(1))


@device
def next_event(own: System, replica: Record, disk: Disk, now: float32, pair: Event) -> Event:
    """A disk's next event in this step: a hit on the body, unless `pair` comes first.

    `pair` is its earliest contact with another disk, and `own` is the system in its reservoir.
    """
    contact = bodies.time_of_contact(own, bodies.pose_of(own, replica), disk, now)
    if min(contact.time, pair.time) >= float32(1):
        return Event(NEVER, UNKNOWN)
    return hit_event(contact) if contact.time <= pair.time else pair


@device
def hit_event(contact: Contact) -> Event:
    """A contact with the body, as an event."""
    return Event(contact.time, int32(~int32(contact.edge)))


@device
def is_real(system: System, gas: Gas, disk: uint32, event: Event, latest: Latest) -> bool:
    """Whether the queue's first event is a collision, and not a stale prediction."""
    if (disk == latest.first) | (disk == latest.second):
        return True
    diameter = diameter_of(system.point.diameter, system.reservoirs, disk)
    return bool(event.partner >= int32(0)) and are_meeting(
        get_disk(gas, disk), get_disk(gas, uint32(event.partner)), diameter, event.time
    )


@device
def collide(system: System, replica: Record, gas: Gas, disk: uint32, event: Event) -> None:
    """Carry out a disk's collision with another or with the body, and add it to the sums.

    Collisions of disks are counted in the first reservoir only.
    """
    if event.partner >= int32(0):
        virial = collide_disks(system.reservoirs, gas, disk, uint32(event.partner), event.time)
        if reservoir_of(system.reservoirs, disk) == 0:
            replica.virial += float64(virial)
            replica.disk_collisions += 1
    else:
        own, contact = system_at(system, disk), Contact(event.time, uint32(~event.partner))
        set_disk(gas, disk, _hit(own, own.fields, replica, get_disk(gas, disk), disk, contact))


@device
def _hit(
    own: System, fields: Fields | None, replica: Record, disk: Disk, label: uint32, contact: Contact
) -> Disk:
    """A disk after its hit on the body. The hit is also added to its edge's `fields`, if any."""
    if fields is None:
        return bodies.collide(own, replica, disk, label, contact)
    direction = direction_of(bodies.measured_velocity(own, replica))
    after = bodies.collide(own, replica, disk, label, contact)
    gain_x, gain_y = after.vx - disk.vx, after.vy - disk.vy
    impulse = float32(math.sqrt(gain_x * gain_x + gain_y * gain_y))
    add_edge_hit(fields, own.point, replica, direction, contact.edge, impulse)
    return after


@device
def collide_disks(
    reservoirs: Reservoirs | None, gas: Gas, first: uint32, second: uint32, time: float32
) -> float32:
    """Collide two disks of the gas at this time. Returns the virial [length^2/time]."""
    bounce = bounce_of(reservoirs, first)
    one, other, virial = collide_pair(get_disk(gas, first), get_disk(gas, second), time, bounce)
    set_disk(gas, first, one)
    set_disk(gas, second, other)
    return virial
