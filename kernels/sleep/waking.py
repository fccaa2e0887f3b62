"""Waking particles, and choosing their next sleeps."""

import math
from typing import NamedTuple

from numpy import float32, float64, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.geometry import Region
from gpusim.kernels.control.backlog import count_sleep
from gpusim.kernels.control.table import Control
from gpusim.kernels.flight.gas import get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import thermostat
from gpusim.kernels.portable import (
    Lanes,
    as_floats,
    as_integers,
    counting_from,
    load,
    width,
    wrapped,
)
from gpusim.kernels.records import BOX, Array, Index, Record
from gpusim.kernels.reservoirs import Reservoirs, reservoir_of
from gpusim.kernels.sleep.levels import LEVELS
from gpusim.kernels.sleep.noise import WakingNoise, normals_at, reserve
from gpusim.kernels.sleep.particles import Particles, Some, append_some, load_some, store_some


class Sleepers(NamedTuple):
    """One replica's gas. In each array, a second reservoir's part follows the first one's."""

    particles: Particles
    levels: Array
    propagators: Array  # for each level


class Workspace(NamedTuple):
    woken: Particles
    noise: WakingNoise
    backlog: Array | None


@device
def place_of_particle(reservoirs: Reservoirs | None, number: uint32) -> uint32:
    """Between the reservoirs there is room for a whole vector at the first one's last place."""
    return uint32(number + reservoir_of(reservoirs, number) * uint32(width() - 1))


@device
def sleepers_in(reservoirs: Reservoirs | None, both: Sleepers, index: Index) -> Sleepers:
    if reservoirs is None:
        return both
    first, (x, y, vx, vy, label) = reservoirs.points[0], both.particles
    start = uint32(index * place_of_particle(reservoirs, first.disks))
    particles = Particles(x[start:], y[start:], vx[start:], vy[start:], label[start:])
    levels = both.levels[uint32(index * (first.deepest_level + uint32(2))) :]
    return Sleepers(particles, levels, both.propagators[uint32(index * uint32(LEVELS)) :])


@device
def deepest_due(system: System, replica: Record, levels: Array) -> uint32:
    """The deepest level whose sleep ends now, or whose expected range the body is to leave."""
    step, due = replica.step, uint32(0)
    while due < system.point.deepest_level:
        in_range = bodies.stays_in_range(system, replica, levels[uint32(due + 1)])
        if in_range & (step & ((2 << due) - 1) != 0):
            break
        due = uint32(due + 1)
    return due


@device
def wake(
    system: System,
    control: Control | None,
    replica: Record,
    sleepers: Sleepers,
    due: uint32,
    work: Workspace,
) -> None:
    """Copy the particles of levels `due` to 0 into `work.woken`, brought up to the present step."""
    point, levels, noise = system.point, sleepers.levels, work.noise
    bottom, depth = levels[due].first, due
    while depth > 0:
        first, end = levels[depth].first, levels[uint32(depth - 1)].first
        slept = replica.step - levels[depth].since if first < end else 0
        # A sleep cut short is taken as a sum of powers of two. Later parts start from the copy.
        part, source, shift = depth, sleepers.particles, 0
        while slept:
            if slept >> part:
                propagator = sleepers.propagators[part]
                for start in range(first, end, width()):
                    count = min(end - start, width())
                    draw = reserve(point, replica, noise, count)
                    if control is not None and part <= control.layout.deepest_level:
                        for lane in range(count):
                            sleeper = get_disk(source, uint32(start - shift + lane))
                            normals = normals_at(noise, uint32(draw + lane))
                            count_sleep(
                                system, control, replica, propagator, sleeper, normals, work.backlog
                            )
                    some = _propagated(propagator, load_some(source, start - shift), noise, draw)
                    store_some(work.woken, start - bottom, some)
                slept -= 1 << part
                source, shift = work.woken, bottom
            part = uint32(part - 1)
        depth = uint32(depth - 1)
    for start in range(levels[0].first, int64(point.disks), width()):
        store_some(work.woken, start - bottom, load_some(sleepers.particles, start))


@device
def _propagated(propagator: Record, some: Some, noise: WakingNoise, draw: int) -> Some:
    """The exact joint law of position and velocity after a whole sleep's steps."""
    coast, drag, spread = propagator.coast, propagator.drag, propagator.spread
    kick_x, kick_y = load(noise.kick_x, draw), load(noise.kick_y, draw)
    travel_x = coast * some.vx + drag * kick_x + spread * load(noise.spread_x, draw)
    travel_y = coast * some.vy + drag * kick_y + spread * load(noise.spread_y, draw)
    vx = thermostat(some.vx, kick_x, propagator.retention, propagator.kick)
    vy = thermostat(some.vy, kick_y, propagator.retention, propagator.kick)
    return Some(_carried(some.x, travel_x), _carried(some.y, travel_y), vx, vy, some.label)


@device
def _carried(position: Lanes, travel: Lanes) -> Lanes:
    """In two parts, because a weakly damped particle may go round the box."""
    coarse = as_integers(travel * float32(2.0**-16))
    fine = as_integers(travel - as_floats(coarse) * float32(2.0**16))
    return wrapped(position + coarse * 2**16 + fine)


@device
def put_to_sleep(
    system: System, replica: Record, sleepers: Sleepers, due: uint32, woken: Particles
) -> None:
    """Put the woken particles back, each on the deepest level up to `due` that is safe for it."""
    point, (particles, levels, propagators) = system.point, sleepers
    placed, depth = levels[due].first, due
    while depth > 0:
        propagator, level, above = propagators[depth], levels[depth], levels[uint32(depth + 1)]
        level.first, level.since = placed, replica.step
        region = bodies.set_range(system, replica, propagator, level, above)
        placed = _sift(point, propagator, region, woken, particles, placed)
        depth = uint32(depth - 1)
    levels[0].first = placed
    for start in range(placed, int64(point.disks), width()):
        store_some(particles, start, load_some(woken, start - placed))


@device
def _sift(
    point: Record,
    propagator: Record,
    body: Region,
    woken: Particles,
    particles: Particles,
    placed: int,
) -> int:
    """Put back the woken particles that can sleep this long. Returns how many are now placed."""
    half_coast, needed = float32(0.5) * propagator.coast, propagator.square_clearance
    count, left = point.disks - placed, 0
    for start in range(0, count, width()):
        some, is_real = load_some(woken, start), counting_from(start) < count
        clear_x = _clearance(as_floats(some.x - body.x), half_coast * some.vx, body.half_width)
        clear_y = _clearance(as_floats(some.y - body.y), half_coast * some.vy, body.half_height)
        clearance = clear_x * clear_x + clear_y * clear_y
        placed = append_some(particles, placed, some, is_real & (clearance > needed))
        left = append_some(woken, left, some, is_real & (clearance <= needed))
    return placed


@device
def _clearance(offset: Lanes, half_travel: Lanes, reach: float32) -> Lanes:
    """Along one axis, the gap between a particle's coasting path and the body's expected range."""
    midpoint = abs(offset + half_travel)
    return max(min(midpoint, float32(BOX) - midpoint) - abs(half_travel) - reach, float32(0))


@device
def square_speed(point: Record, replica: Record, sleepers: Sleepers) -> float64:
    """The sum of v^2 over the particles, with each sleeper counted at its expected value."""
    particles, levels = sleepers.particles, sleepers.levels
    total, end = float64(0), point.disks
    thermal = float32(2) * point.thermal_speed * point.thermal_speed
    for depth in range(point.deepest_level + 1):
        first, excess = uint32(levels[depth].first), float32(0)
        slept = float32(replica.step - levels[depth].since) if depth else float32(0)
        memory = float32(math.exp(float32(-2) * point.damping * slept))
        if memory > float32(1e-12):
            for index in range(first, end):
                vx, vy = particles.vx[index], particles.vy[index]
                excess += vx * vx + vy * vy - thermal
        total, end = total + float64(excess * memory), first
    return total + float64(thermal) * point.disks
