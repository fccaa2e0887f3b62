"""The time loop of one replica whose far particles sleep."""

from typing import NamedTuple

from numpy import float32, int64, uint32

from gpusim.kernels import bodies, records
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.bodies.geometry import Contact
from gpusim.kernels.control.backlog import count_kick, settle
from gpusim.kernels.flight.budget import finish_flight, spend
from gpusim.kernels.flight.gas import get_disk, set_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import top_component
from gpusim.kernels.physics.motion import Disk, moved, thermostat
from gpusim.kernels.physics.step import (
    begin_step,
    body_speed,
    end_step,
    halt_if_too_fast,
    take_sample,
)
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import reservoir_count
from gpusim.kernels.sleep.noise import forget, reserve
from gpusim.kernels.sleep.particles import Particles
from gpusim.kernels.sleep.waking import (
    Sleepers,
    Workspace,
    deepest_due,
    put_to_sleep,
    sleepers_in,
    square_speed,
    wake,
)


class FirstHit(NamedTuple):
    reservoir: uint32
    particle: uint32
    contact: Contact  # whose time is 1 if the step has no more hits


@device
def advance_replica(
    system: System,
    replica: Record,
    sleepers: Sleepers,
    samples: Array,
    work: Workspace,
    stop: int64,
) -> None:
    """Advance to step `stop`, within the budget."""
    forget(replica, work.noise)
    while replica.status == records.OK:
        if replica.step == replica.next_sample_step:
            settle(system, system.control, replica, work.backlog)
            first_gas = in_reservoir(system, 0).point
            take_sample(system, replica, samples, square_speed(first_gas, replica, sleepers))
        if replica.step == stop or replica.budget <= 0:
            break
        is_new_step, awake = replica.spent == 0, uint32(0)
        if is_new_step:
            begin_step(system, replica)
        for index in range(reservoir_count(system.point, system.reservoirs)):
            own, gas = in_reservoir(system, index), sleepers_in(system.reservoirs, sleepers, index)
            if is_new_step:
                _wake_and_heat(own, replica, gas, work)
            awake = uint32(awake + own.point.disks - uint32(gas.levels[0].first))
        if awake > 0 and not _fly(system, replica, sleepers, awake):
            break
        end_step(system, replica)
    settle(system, system.control, replica, work.backlog)


@device
def _wake_and_heat(own: System, replica: Record, gas: Sleepers, work: Workspace) -> None:
    due = deepest_due(own, replica, gas.levels)
    if due > 0 and gas.levels[due].first < own.point.disks:
        wake(own, own.control, replica, gas, due, work)
        put_to_sleep(own, replica, gas, due, work.woken)
    _heat(own, replica, gas.particles, uint32(gas.levels[0].first), work)


@device
def _heat(
    system: System, replica: Record, particles: Particles, first: uint32, work: Workspace
) -> None:
    point, noise = system.point, work.noise
    for index in range(first, point.disks):
        draw, disk = uint32(reserve(point, replica, noise, 1)), get_disk(particles, index)
        normals = noise.kick_x[draw], noise.kick_y[draw]
        count_kick(system, system.control, replica, disk, normals, work.backlog)
        particles.vx[index] = vx = thermostat(disk.vx, normals[0], point.retention, point.kick)
        particles.vy[index] = vy = thermostat(disk.vy, normals[1], point.retention, point.kick)
        halt_if_too_fast(point, replica, top_component(Disk(disk.x, disk.y, vx, vy)))


@device
def _fly(system: System, replica: Record, sleepers: Sleepers, awake: uint32) -> bool:
    """Take every hit on the body in time order, and drift. Says whether it got to the end."""
    point = system.point
    while replica.status == records.OK and replica.budget > 0:
        index, hitter, contact = _first_hit(system, replica, sleepers)
        if contact.time >= float32(1):
            _drift(system, sleepers)
            finish_flight(replica)
            return True
        own = in_reservoir(system, index)
        particles = sleepers_in(system.reservoirs, sleepers, index).particles
        label = uint32(particles.label[hitter])
        disk = bodies.collide(own, replica, get_disk(particles, hitter), label, contact)
        set_disk(particles, hitter, disk)
        halt_if_too_fast(point, replica, max(top_component(disk), body_speed(system, replica)))
        spend(point, replica, int64(awake), contact.time)
    return False


@device
def _first_hit(system: System, replica: Record, sleepers: Sleepers) -> FirstHit:
    first = FirstHit(uint32(0), uint32(0), Contact(float32(1), uint32(0)))
    pose, now = bodies.pose_of(system, replica), replica.reached
    for index in range(reservoir_count(system.point, system.reservoirs)):
        own, gas = in_reservoir(system, index), sleepers_in(system.reservoirs, sleepers, index)
        for particle in range(uint32(gas.levels[0].first), own.point.disks):
            contact = bodies.time_of_contact(own, pose, get_disk(gas.particles, particle), now)
            if contact.time < first.contact.time:
                first = FirstHit(uint32(index), uint32(particle), contact)
    return first


@device
def _drift(system: System, sleepers: Sleepers) -> None:
    for index in range(reservoir_count(system.point, system.reservoirs)):
        gas = sleepers_in(system.reservoirs, sleepers, index)
        _drift_awake(in_reservoir(system, index).point, gas.particles, uint32(gas.levels[0].first))


@device
def _drift_awake(own: Record, particles: Particles, first: uint32) -> None:
    for index in range(first, own.disks):
        x, y, vx, vy = get_disk(particles, index)
        particles.x[index], particles.y[index] = moved(x, vx), moved(y, vy)
