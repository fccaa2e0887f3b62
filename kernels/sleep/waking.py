"""The start of a window: waking the particles that are due, and choosing their next sleeps.

1. Find the deepest level that is due. All shallower ones are due with it.
2. Jump their sleepers to the present step, and add them to the awake particles.
3. From that level down, choose the body's range, and put to sleep each particle whose mean path
   stays far enough from it.

`own` is the system in one reservoir, and `levels` are that reservoir's.
"""

import math

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels import bodies, lanes
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.bodies.answers import Region
from gpusim.kernels.control.counting import count_sleeps
from gpusim.kernels.flight.gas import get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.lanes import Lanes, Particles
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Disk, separation
from gpusim.kernels.records import BOX, Array, Index, Record
from gpusim.kernels.sleep.particles import (
    Levels,
    SleepWorkspace,
    first_asleep,
    first_awake,
    take_pairs,
)
from gpusim.kernels.sleep.propagator import after_jump, jump_of, propagator_for

SlotRange = tuple[uint32, uint32]  # the first of some slots, and their end

FORGOTTEN = float32(1e-12)  # a share of a sleeper's square speed, which is lost in rounding


@device
def begin_window(
    own: System, replica: Record, levels: Levels, reservoir: Index, work: SleepWorkspace
) -> None:
    """Wake one reservoir's sleepers that are due, and put all that can sleep back to sleep."""
    due = own.point.shallowest_level
    while due < own.point.deepest_level and _is_due(own, replica, levels.records, uint32(due + 1)):
        due = uint32(due + 1)
    asleep, awake = first_asleep(own, reservoir), first_awake(own, reservoir)
    awake_end = uint32(awake + work.awake_counts[reservoir])
    awake_end = _wake(own, replica, levels, due, work, asleep, awake_end)
    awake_end = _put_to_sleep(own, replica, levels, due, work, asleep, (awake, awake_end))
    work.awake_counts[reservoir] = awake_end - awake


@device
def square_speed(
    system: System, reservoir: Index, step: int64, records: Array, work: SleepWorkspace
) -> float64:
    """The sum of v^2 in one reservoir, with each sleeper counted at its expected value.

    After the time t, that is 2 kT/m + (v^2 - 2 kT/m) exp(-2 gamma_th t / m) [length^2/time^2].
    """
    point = in_reservoir(system, reservoir).point
    awake, asleep = first_awake(system, reservoir), first_asleep(system, reservoir)
    thermal = float32(2) * point.thermal_speed * point.thermal_speed
    excess = float32(0)
    lanes.meet()
    for slot in lanes.own_share(0, work.awake_counts[reservoir]):
        excess += _square_speed(get_disk(work.particles.disks, uint32(awake + slot))) - thermal
    for level in range(1, point.deepest_level + 1):
        slept = float32(step - records[level].since)
        memory = float32(math.exp(float32(-2) * point.damping * slept))
        if memory > FORGOTTEN:
            for slot in lanes.own_share(records[level].first, records[level - 1].first):
                disk = get_disk(work.particles.disks, uint32(asleep + slot))
                excess += memory * (_square_speed(disk) - thermal)
    return float64(lanes.total(excess)) + float64(thermal) * point.disks


@device
def _is_due(own: System, replica: Record, records: Array, level: uint32) -> bool:
    """Whether a level's sleep ends now, or the body is about to leave its range."""
    has_slept_out = uint32(replica.step) & uint32((1 << level) - 1) == 0  # a multiple of 2^level
    stays = bodies.stays_in_range(own, replica, bodies.limits_of(own, records[level]))
    return bool(has_slept_out | (not stays))


@device
def _wake(
    own: System,
    replica: Record,
    levels: Levels,
    due: uint32,
    work: SleepWorkspace,
    asleep: uint32,
    awake_end: uint32,
) -> uint32:
    """Bring the sleepers of levels `due` and below up to this step, and add them to the awake ones.

    `asleep` is the first sleeper's slot. Returns the new end of the awake particles.
    """
    records, level = levels.records, due
    slot = uint32(asleep + records[due].first)
    sleepers_end = uint32(asleep + records[0].first)
    lanes.meet()
    while slot < sleepers_end:
        level_end = uint32(asleep + records[uint32(level - 1)].first)
        if slot < level_end:
            awake_end = _jump(own, replica, levels, level, work, (slot, level_end), awake_end)
        slot, level = level_end, uint32(level - 1)
    return awake_end


@device
def _jump(
    own: System,
    replica: Record,
    levels: Levels,
    level: uint32,
    work: SleepWorkspace,
    slots: SlotRange,
    awake_end: uint32,
) -> uint32:
    """Bring one level's sleepers, in these slots, up to this step, and add them to the awake ones.

    Returns the new end of the awake particles.
    """
    stream = random.stream_of(own.point, replica)
    slot, end = slots
    slept = int32(replica.step - levels.records[level].since)
    propagator = propagator_for(levels.propagators, level, slept)
    while slot < end:
        count = min(int32(end - slot), int32(lanes.width()))
        sleepers = lanes.load_disks(work.particles.disks, slot)
        kicks = take_pairs(work.kicks, stream, random.POINT_KICKS, count)
        spreads = take_pairs(work.spreads, stream, random.POINT_SPREADS, count)
        jump = jump_of(sleepers, propagator, kicks, spreads)
        count_sleeps(own, own.control, replica, work.backlog, level, sleepers, jump, count)
        lanes.store_disks(work.particles.disks, awake_end, after_jump(sleepers, propagator, jump))
        lanes.store(work.particles.labels, awake_end, lanes.load(work.particles.labels, slot))
        slot, awake_end = uint32(slot + count), uint32(awake_end + count)
        lanes.meet()
    return awake_end


@device
def _put_to_sleep(
    own: System,
    replica: Record,
    levels: Levels,
    due: uint32,
    work: SleepWorkspace,
    asleep: uint32,
    awake: SlotRange,
) -> uint32:
    """Move each awake particle to the deepest level up to `due` that is safe for it, if any.

    Returns the end of those that are left.
    """
    records, level = levels.records, int32(due)
    sleepers_end = uint32(asleep + records[due].first)
    lanes.meet()
    while level >= int32(own.point.shallowest_level):
        propagator, record = levels.propagators[uint32(level)], records[uint32(level)]
        if lanes.is_first_thread():
            record.first, record.since = sleepers_end - asleep, replica.step
        body = bodies.set_range(own, replica, propagator, record, records[uint32(level + 1)])
        sleepers_end, awake = _sift(propagator, body, work.particles, sleepers_end, awake)
        level = int32(level - 1)
    while level >= 0 and lanes.is_first_thread():  # the shallower levels stay empty
        records[uint32(level)].first = sleepers_end - asleep
        level = int32(level - 1)
    lanes.meet()
    return awake[1]


@device
def _sift(
    propagator: Record, body: Region, particles: Particles, sleepers_end: uint32, awake: SlotRange
) -> tuple[uint32, SlotRange]:
    """Put to sleep the awake particles that are safe for this propagator's sleep.

    One is safe if its mean path stays further from the `body`'s region than the propagator's
    clearance. Returns the new end of the sleepers, and the slots of those left awake.
    """
    half_coast, needed = float32(0.5) * propagator.coast, propagator.square_clearance
    slot, awake_end = awake
    left_end = awake[0]  # the end of those that stay awake, which are packed to the front
    while slot < awake_end:
        group, labels = lanes.load_disks(particles.disks, slot), lanes.load(particles.labels, slot)
        count = min(int32(awake_end - slot), int32(lanes.width()))
        clear_x = _clearance(separation(group.x, body.x), half_coast * group.vx, body.half_width)
        clear_y = _clearance(separation(group.y, body.y), half_coast * group.vy, body.half_height)
        is_safe = clear_x * clear_x + clear_y * clear_y > needed
        lanes.meet()
        safe_count = lanes.sort_out(
            particles, Particles(group, labels), count, is_safe, (sleepers_end, left_end)
        )
        sleepers_end = uint32(sleepers_end + safe_count)
        slot, left_end = uint32(slot + count), uint32(left_end + count - safe_count)
    lanes.meet()
    return sleepers_end, (awake[0], left_end)


@device
def _clearance(offset: Lanes, half_travel: Lanes, reach: float32) -> Lanes:
    """Along one axis, the gap between a particle's mean path and the body's region [length].

    The path runs from `offset` to offset + 2 half_travel, and the region from -reach to reach. The
    gap is to the region's nearest periodic image.
    """
    midpoint = abs(offset + half_travel)
    return max(min(midpoint, float32(BOX) - midpoint) - abs(half_travel) - reach, float32(0))


@device
def _square_speed(disk: Disk) -> float32:
    return disk.vx * disk.vx + disk.vy * disk.vy
