"""The time loop of one replica in the ideal reservoir.

A step is taken in stretches. Over each, the body's speed has a bound, and so has the rate of hits.
A stretch ends early at a proposal for a hit. Proposals have no memory, so the wait for one may be
cut short anywhere and drawn afresh.
"""

from typing import NamedTuple

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.fields import Fields, add_edge_hit, add_sample, direction_of
from gpusim.kernels.formula import substeps
from gpusim.kernels.formula.machine import Variables
from gpusim.kernels.formula.substeps import Substep
from gpusim.kernels.ideal import hits
from gpusim.kernels.ideal.flows import HALF, TWO, ZERO, propelled_travel, steady_travel
from gpusim.kernels.ideal.records import MOST_SUBSTEPS, TOP_SPEED
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.collisions import body_impulse, kinetic_gain
from gpusim.kernels.physics.motion import Travel
from gpusim.kernels.physics.step import next_sample
from gpusim.kernels.physics.sums import Hit, add_hit, reset_sums
from gpusim.kernels.records import Array, Record


class Progress(NamedTuple):
    """Within a step, which is summed apart so that a large total is rounded only once for it."""

    tick: int32
    draw: uint32  # of random words, of which a stretch takes two
    reach: int32  # see formula.substeps
    velocity: float64
    distance: float64
    square: float64  # the integral of v^2
    gain: float64  # the drive's share of the change in v^2


class Stretch(NamedTuple):
    ticks: int32  # at most
    top_speed: float32
    substep: Substep  # which the body follows, under a program
    reach: int32


@device
def advance_replica(system: System, replica: Record, samples: Array, stop: int64) -> None:
    """Advance to step `stop`, within the budget."""
    while replica.status == records.OK:
        if replica.step == replica.next_sample_step:
            if replica.step == system.point.burn_in_steps:
                replica.origin, replica.position = replica.position, 0.0
                reset_sums(replica)
            else:
                _count_sample(system.fields, replica)
            sample = samples[next_sample(system.point, replica)]
            sample.position, sample.velocity = replica.position, replica.velocity
        if replica.step == stop or replica.budget <= 0:
            break
        _take_step(system, replica)


@device
def _take_step(system: System, replica: Record) -> None:
    point, progress = system.point, _resumed(system.point, replica)
    last_draw = uint32(progress.draw + 2 * min(replica.budget, 2**29))
    replica.budget += progress.draw >> 1
    while progress.tick < point.ticks_per_step and progress.draw != last_draw:
        stretch = _plan_stretch(point, system.program, replica, progress)
        if replica.status != records.OK:
            break
        progress = _follow(system, system.program, replica, progress, stretch)
    replica.budget -= progress.draw >> 1
    replica.velocity = progress.velocity
    if progress.tick < point.ticks_per_step and replica.status == records.OK:
        _pause(replica, progress)
        return
    replica.position += progress.distance
    replica.square_velocity_integral += progress.square
    replica.drive_gain += progress.gain
    replica.step += 1


@device
def _plan_stretch(point: Record, program: Array, replica: Record, progress: Progress) -> Stretch:
    """It may halt the replica instead."""
    velocity, ticks_left = float32(progress.velocity), int32(point.ticks_per_step - progress.tick)
    top_speed, ticks = hits.speed_bound(point, abs(velocity), ticks_left)
    if abs(velocity) > float32(TOP_SPEED):
        replica.status = records.TOO_FAST
    elif program is not None and progress.draw > uint32(2 * MOST_SUBSTEPS):
        replica.status = records.TOO_STIFF
    elif program is not None:
        time = float64(replica.step - point.burn_in_steps) * point.ticks_per_step + progress.tick
        position = replica.origin + replica.position + progress.distance
        start, clock = Variables(progress.velocity, position, time), substeps.Clock(1.0, True)
        substep, reach = substeps.plan_substep(
            point, program, replica, clock, start, ticks, progress.reach
        )
        return Stretch(substep.duration, substeps.top_speed(substep, velocity), substep, reach)
    return Stretch(ticks, top_speed, substeps.uniform_substep(ticks), progress.reach)


@device
def _follow(
    system: System, program: Array, replica: Record, progress: Progress, stretch: Stretch
) -> Progress:
    """To the stretch's end, or through the first proposal for a hit."""
    point, stream = system.point, random.stream_of(system.point, replica)
    choices = random.random_words(stream, random.IDEAL_RESERVOIR, replica.step, progress.draw)
    wait = hits.exponential(choices[0]) / hits.proposal_rate(point, stretch.top_speed) + HALF
    has_proposal = wait < float32(stretch.ticks)
    ticks = int32(wait) if has_proposal else stretch.ticks

    before = float32(progress.velocity)
    if program is not None:
        travel = substeps.travel(stretch.substep, before, ticks)
    else:
        travel = _closed_travel(point, replica, before, progress.tick, ticks)
    change = travel.change
    velocity = float64(0) if change == -before else progress.velocity + float64(change)
    if program is not None and substeps.ends_on_jump(stretch.substep, ticks):
        velocity = stretch.substep.jump
        change = float32(velocity - progress.velocity)

    if has_proposal:
        second_draw = uint32(progress.draw | uint32(1))
        speeds = random.random_words(stream, random.IDEAL_RESERVOIR, replica.step, second_draw)
        reached = before + change
        closing, element = hits.try_proposal(system, reached, stretch.top_speed, choices, speeds)
        own = in_reservoir(system, element.reservoir).point
        impulse = body_impulse(own, closing, element.lever)
        loss = own.mass_ratio * impulse * element.lever
        if closing > ZERO:
            add_hit(own, replica, Hit(closing, impulse, kinetic_gain(own, reached, -loss)))
            _count_hit(system.fields, own, replica, reached, element.edge, impulse)
        velocity -= float64(loss)
    return Progress(
        int32(progress.tick + ticks),
        uint32(progress.draw + uint32(2)),
        stretch.reach,
        velocity,
        progress.distance + float64(travel.distance),
        progress.square + float64(travel.square),
        progress.gain + float64(change * (TWO * before + change)),
    )


@device
def _count_sample(fields: Fields | None, replica: Record) -> None:
    if fields is not None:
        add_sample(fields, replica, direction_of(replica.velocity))


@device
def _count_hit(
    fields: Fields | None,
    own: Record,
    replica: Record,
    velocity: float32,
    edge: uint32,
    impulse: float32,
) -> None:
    if fields is not None:
        add_edge_hit(fields, own, replica, direction_of(float64(velocity)), edge, impulse)


@device
def _closed_travel(
    point: Record, replica: Record, velocity: float32, start: int32, ticks: int32
) -> Travel:
    if point.drive == records.TURNING:
        return propelled_travel(point, replica, velocity, start, int32(start + ticks))
    return steady_travel(point, velocity, float32(ticks))


@device
def _pause(replica: Record, progress: Progress) -> None:
    replica.paused_tick = progress.tick
    replica.spent = progress.draw
    replica.paused_reach = progress.reach
    replica.paused_distance = progress.distance
    replica.paused_square = progress.square
    replica.paused_gain = progress.gain


@device
def _resumed(point: Record, replica: Record) -> Progress:
    """The progress that a pause has left, or else a step's start."""
    draw, replica.spent = uint32(replica.spent), 0
    if draw == 0:
        zero = float64(0)
        return Progress(int32(0), draw, point.ticks_per_step, replica.velocity, zero, zero, zero)
    return Progress(
        replica.paused_tick,
        draw,
        replica.paused_reach,
        replica.velocity,
        replica.paused_distance,
        replica.paused_square,
        replica.paused_gain,
    )
