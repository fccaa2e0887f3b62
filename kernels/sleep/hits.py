"""The hits of the awake particles on the body, within one step.

Every awake particle's time of contact is found, and the earliest hit is taken. That changes the
body's flight, so all are then found anew, until none is left within the step. Point particles never
meet each other.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies, lanes, records
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.bodies.answers import Contact
from gpusim.kernels.flight.budget import finish_flight, spend
from gpusim.kernels.flight.gas import get_disk, set_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import top_component
from gpusim.kernels.physics.step import body_speed, halt_if_too_fast
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import reservoir_count, reservoir_of
from gpusim.kernels.sleep.particles import SleepWorkspace, first_awake

NOBODY = int32(2**31 - 1)  # as a slot or an edge: above every real one


class FirstHit(NamedTuple):
    """The next hit in a step, and the slot of the particle that makes it."""

    slot: int32
    contact: Contact  # whose time is 1 if the step has no more hits


@device
def take_hits(system: System, replica: Record, work: SleepWorkspace) -> bool:
    """Take a step's hits in the order of their times. Says whether it got to the step's end."""
    point, awake = system.point, work.particles
    awake_count = int64(0)
    for reservoir in range(reservoir_count(point, system.reservoirs)):
        awake_count += work.awake_counts[reservoir]
    while replica.status == records.OK and replica.budget > 0:
        lanes.meet()
        slot, contact = _first_hit(system, replica, work)
        if contact.time >= float32(1):
            finish_flight(replica)
            return True
        label = uint32(awake.labels[uint32(slot)])
        disk = get_disk(awake.disks, uint32(slot))
        own = in_reservoir(system, reservoir_of(system.reservoirs, label))
        disk = bodies.collide(own, replica, disk, label, contact)
        lanes.meet()
        if lanes.is_first_thread():
            set_disk(awake.disks, uint32(slot), disk)
        halt_if_too_fast(point, replica, max(top_component(disk), body_speed(system, replica)))
        spend(point, replica, awake_count, contact.time)
    return False


@device
def _first_hit(system: System, replica: Record, work: SleepWorkspace) -> FirstHit:
    """The earliest hit by any awake particle, from the time that the step has reached."""
    first = FirstHit(NOBODY, Contact(float32(1), uint32(0)))
    pose, now = bodies.pose_of(system, replica), replica.reached
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        own, start = in_reservoir(system, reservoir), first_awake(system, reservoir)
        for slot in lanes.own_share(start, start + work.awake_counts[reservoir]):
            disk = get_disk(work.particles.disks, uint32(slot))
            contact = bodies.time_of_contact(own, pose, disk, now)
            if contact.time < first.contact.time:
                first = FirstHit(int32(slot), contact)
    return _first_of_threads(first)


@device
def _first_of_threads(own: FirstHit) -> FirstHit:
    """The earliest of the hits that the threads have each found. A tie goes to the lower slot."""
    if not lanes.any_thread(own.slot != NOBODY):
        return own
    time = lanes.least(own.contact.time)
    slot = int32(lanes.least(own.slot if own.contact.time == time else NOBODY))
    edge = lanes.least(int32(own.contact.edge) if own.slot == slot else NOBODY)
    return FirstHit(slot, Contact(time, uint32(edge)))
