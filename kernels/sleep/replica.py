"""The time loop of one replica whose far particles sleep.

Each step goes in this order:

1. The drive acts for half a step.
2. If a window is due, or the body is about to leave its range, a new window begins: see `waking`.
3. The thermostat kicks the awake particles.
4. If any of them can reach the body, the hits are taken: see `hits`.
5. The awake particles and the body fly to the step's end, and the drive acts for the other half.

Every thread has its own copy of the replica's record, and moves the body alike. Few particles are
awake as a rule, so the first group of them, the *front*, stays in registers from step to step. It
is stored to its slots before anything else reads those, and loaded again afterwards.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels import bodies, lanes, records
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.bodies.answers import Limits, may_reach, nowhere, within_both
from gpusim.kernels.control.counting import count_kicks, is_full, settle
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.collisions import top_component
from gpusim.kernels.physics.motion import Disk, flown, thermostat
from gpusim.kernels.physics.step import begin_step, body_bounds, end_step, fill_sample, next_sample
from gpusim.kernels.physics.sums import add_square_speed
from gpusim.kernels.portable import seldom
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import reservoir_count
from gpusim.kernels.sleep.hits import take_hits
from gpusim.kernels.sleep.particles import (
    Levels,
    SleepWorkspace,
    first_awake,
    levels_in,
    next_number,
    read_in,
    start_at,
    take_pairs,
    write_out,
)
from gpusim.kernels.sleep.waking import begin_window, square_speed


class SleepWindow(NamedTuple):
    """What holds until the next window begins."""

    end: int64  # the step at which it does so at the latest, or at which the call stops
    limits: Limits  # on the body's place
    in_front: int32  # how many particles the front has
    has_others: bool  # whether any more may be awake


@device
def advance_replica(
    system: System,
    replica: Record,
    particles: Array,
    levels: Levels,
    samples: Array,
    work: SleepWorkspace,
    stop: int64,
) -> None:
    """Advance to step `stop` and take the samples on the way, unless the budget runs out."""
    read_in(system, particles, levels, work)
    start_at(work.kicks, replica.draws)
    start_at(work.spreads, replica.spread_draws)
    while True:
        is_over = (replica.step == stop) | _must_stop(replica)
        needs_sums = is_over | (replica.step == system.point.burn_in_steps)
        settle(system, system.control, replica, work.backlog, needs_sums)
        if (replica.step == replica.next_sample_step) & (replica.status == records.OK):
            _sample(system, replica, levels, samples, work)
        if is_over:
            break
        _take_steps(system, replica, levels, work, min(stop, replica.next_sample_step))
    replica.draws, replica.spread_draws = next_number(work.kicks), next_number(work.spreads)
    write_out(system, particles, work)


@device
def _must_stop(replica: Record) -> bool:
    """Whether the replica has spent its budget for this launch, or is halted."""
    return bool((replica.budget <= 0) | (replica.status != records.OK))


@device
def _sample(
    system: System, replica: Record, levels: Levels, samples: Array, work: SleepWorkspace
) -> None:
    """Take the sample that is due. Each thread updates its own record, but only one writes it."""
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        own = levels_in(system.reservoirs, levels, reservoir).records
        of_gas = square_speed(system, reservoir, replica.step, own, work)
        add_square_speed(replica, reservoir, of_gas)
    row = next_sample(system.point, replica)
    sample = samples[row] if lanes.is_first_thread() else work.spare_sample[0]
    fill_sample(system, replica, sample)


@device
def _take_steps(
    system: System, replica: Record, levels: Levels, work: SleepWorkspace, stop: int64
) -> None:
    """Advance to step `stop`.

    It ends early if the replica must stop, perhaps within a step, or if the control variate's
    backlog is full.
    """
    awake, first_gas = work.particles.disks, in_reservoir(system, 0)
    front = lanes.load_disks(awake, 0)
    window = _window_now(system, replica, levels, work, stop)
    is_resumed = replica.spent > 0  # within a step, whose kicks are given
    is_due = not is_resumed and _is_window_due(system, replica, levels)
    # A window that is due has limits that the body cannot keep, so that one test serves for both.
    limits = nowhere() if is_due else window.limits
    while True:
        may_hit = is_resumed
        if not is_resumed:
            begin_step(system, replica)
            if seldom(not bodies.stays_in_range(system, replica, limits)):
                lanes.store_disks(awake, 0, front)
                _begin_windows(system, replica, levels, work)
                window = _window_now(system, replica, levels, work, stop)
                front, limits = lanes.load_disks(awake, 0), window.limits
            front, may_hit = _kicked(first_gas, replica, work, front, window.in_front)
        if seldom(may_hit | window.has_others):
            lanes.store_disks(awake, 0, front)
            if not is_resumed:
                may_hit |= _kick_others(system, replica, work)
            if may_hit and not take_hits(system, replica, work):
                return
            _fly_others(system, work)
            front, is_resumed = lanes.load_disks(awake, 0), False
        front = flown(front)
        end_step(system, replica)
        must_return = _must_stop(replica) | is_full(system.control, work.backlog)
        if seldom((replica.step == window.end) | must_return):
            if (replica.step == stop) | must_return:
                lanes.store_disks(awake, 0, front)
                return
            limits = nowhere()  # so the next step begins a window


@device
def _is_window_due(system: System, replica: Record, levels: Levels) -> bool:
    """Whether a window begins at this step, as one does at each multiple of its length.

    One also begins if a replica that began with shorter windows has sleepers on an unused level.
    """
    shallowest = system.point.shallowest_level
    is_due = replica.step & ((1 << shallowest) - 1) == 0
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        own = levels_in(system.reservoirs, levels, reservoir).records
        is_due |= own[uint32(shallowest - 1)].first < own[0].first
    return bool(is_due)


@device
def _window_now(
    system: System, replica: Record, levels: Levels, work: SleepWorkspace, stop: int64
) -> SleepWindow:
    """The window that is under way, from the levels of both reservoirs."""
    shallowest, count = system.point.shallowest_level, work.awake_counts[0]
    limits = bodies.limits_of(system, levels.records[shallowest])
    has_second = reservoir_count(system.point, system.reservoirs) > 1
    if has_second:
        second = levels_in(system.reservoirs, levels, 1).records
        limits = within_both(limits, bodies.limits_of(system, second[shallowest]))
    next_multiple = (replica.step | ((1 << shallowest) - 1)) + 1  # of 2^shallowest
    end = min(next_multiple, stop)
    in_front = min(count, int32(lanes.width()))
    return SleepWindow(end, limits, in_front, bool((count > in_front) | has_second))


@device
def _begin_windows(system: System, replica: Record, levels: Levels, work: SleepWorkspace) -> None:
    """Begin a window in each reservoir."""
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        own_levels = levels_in(system.reservoirs, levels, reservoir)
        begin_window(in_reservoir(system, reservoir), replica, own_levels, reservoir, work)


@device
def _kicked(
    own: System, replica: Record, work: SleepWorkspace, group: Disk, count: int32
) -> tuple[Disk, bool]:
    """The thermostat's step for a group's first `count` particles, and whether any may hit."""
    point, is_real = own.point, lanes.counting_from(0) < count
    normals = take_pairs(work.kicks, random.stream_of(point, replica), random.POINT_KICKS, count)
    count_kicks(own, own.control, replica, work.backlog, group, normals, count)
    vx = thermostat(group.vx, normals[0], point.retention, point.kick)
    vy = thermostat(group.vy, normals[1], point.retention, point.kick)
    group = Disk(group.x, group.y, vx, vy)
    is_too_fast = top_component(group) > float32(point.top_speed)
    # Nearly always, no particle is either too fast or near the body. One test then tells both.
    may_hit = lanes.any_lane(is_real & (is_too_fast | may_reach(group, body_bounds(own, replica))))
    if seldom(may_hit) and lanes.any_lane(is_real & is_too_fast):
        replica.status = records.TOO_FAST
    return group, may_hit


@device
def _kick_others(system: System, replica: Record, work: SleepWorkspace) -> bool:
    """Kick the awake particles beyond the front. Says whether any may hit."""
    any_may_hit, awake = False, work.particles.disks
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        own = in_reservoir(system, reservoir)
        slot, end = _beyond_front(system, work, reservoir)
        while slot < end:
            count = min(int32(end - slot), int32(lanes.width()))
            group, may_hit = _kicked(own, replica, work, lanes.load_disks(awake, slot), count)
            lanes.store_disks(awake, slot, group)
            slot = uint32(slot + lanes.width())
            any_may_hit |= may_hit
    return any_may_hit


@device
def _fly_others(system: System, work: SleepWorkspace) -> None:
    """Move the awake particles beyond the front to the step's end."""
    awake = work.particles.disks
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        slot, end = _beyond_front(system, work, reservoir)
        while slot < end:
            lanes.store_disks(awake, slot, flown(lanes.load_disks(awake, slot)))
            slot = uint32(slot + lanes.width())


@device
def _beyond_front(system: System, work: SleepWorkspace, reservoir: int) -> tuple[uint32, uint32]:
    """The first and the end of the slots of a reservoir's awake particles beyond the front."""
    start = first_awake(system, reservoir)
    end = uint32(start + work.awake_counts[reservoir])
    return uint32(lanes.width()) if reservoir == 0 else start, end
