"""The time loop of one replica in the ideal reservoir.

A step is taken in *stretches*, each in this order:

1. Bound the body's speed for some ticks ahead, which bounds the rate of hits.
2. Draw the wait for the next proposal at that rate.
3. Move the body under its drive until then, or until the bound runs out.
4. If there was a proposal, try it. A hit recoils the body.

Proposals have no memory, so the wait for one may be cut short anywhere and drawn afresh. A launch
may pause between any two stretches, which changes no result.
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
from gpusim.kernels.ideal.flows import propelled_travel, steady_travel
from gpusim.kernels.ideal.records import MOST_SUBSTEPS, TOP_SPEED
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.collisions import body_impulse, kinetic_gain
from gpusim.kernels.physics.motion import Travel
from gpusim.kernels.physics.step import next_sample
from gpusim.kernels.physics.sums import Hit, add_hit, copy_sums, reset_sums
from gpusim.kernels.portable import HALF, TWO, ZERO
from gpusim.kernels.records import Array, Record

MOST_STRETCHES = 2**29  # in one call of `_take_step`, so that a uint32 counts their draws


class StepSoFar(NamedTuple):
    """The state within a step. Its sums are apart, so that a large total is rounded only once."""

    tick: int32
    draw: uint32  # of random words, of which a stretch takes two
    trial_ticks: int32  # see formula.substeps
    velocity: float64
    distance: float64
    square: float64  # the integral of v^2
    gain: float64  # the drive's share of the change in v^2


class Stretch(NamedTuple):
    """A time over which the body's speed has a bound."""

    ticks: int32  # at most
    top_speed: float32
    substep: Substep  # which the body follows, under a program
    trial_ticks: int32


@device
def advance_replica(system: System, replica: Record, samples: Array, stop: int64) -> None:
    """Advance to step `stop` and take the samples on the way, unless the budget runs out."""
    while replica.status == records.OK:
        if replica.step == replica.next_sample_step:
            if replica.step == system.point.burn_in_steps:
                replica.origin, replica.position = replica.position, 0.0
                reset_sums(replica)
            else:
                _count_sample(system.fields, replica)
            sample = samples[next_sample(system.point, replica)]
            sample.position, sample.velocity = replica.position, replica.velocity
            copy_sums(replica, sample)
        if replica.step == stop or replica.budget <= 0:
            break
        _take_step(system, replica)


@device
def _take_step(system: System, replica: Record) -> None:
    """Take a step or the rest of one, or pause in it. Each stretch costs 1 of the budget."""
    point = system.point
    so_far = _resumed(point, replica)
    last_draw = uint32(so_far.draw + 2 * min(replica.budget, MOST_STRETCHES))
    replica.budget += so_far.draw >> 1  # the stretches before a pause are paid for already
    while so_far.tick < point.ticks_per_step and so_far.draw != last_draw:
        stretch = _plan_stretch(point, system.program, replica, so_far)
        if replica.status != records.OK:
            break
        so_far = _follow(system, system.program, replica, so_far, stretch)
    replica.budget -= so_far.draw >> 1
    replica.velocity = so_far.velocity
    if so_far.tick < point.ticks_per_step and replica.status == records.OK:
        _pause(replica, so_far)
        return
    replica.position += so_far.distance
    replica.square_velocity_integral += so_far.square
    replica.drive_gain += so_far.gain
    replica.step += 1


@device
def _plan_stretch(point: Record, program: Array, replica: Record, so_far: StepSoFar) -> Stretch:
    """The next stretch, which under a program is one substep. It may halt the replica instead."""
    velocity = float32(so_far.velocity)
    ticks_left = int32(point.ticks_per_step - so_far.tick)
    top_speed, ticks = hits.speed_bound(point, abs(velocity), ticks_left)
    if abs(velocity) > float32(TOP_SPEED):
        replica.status = records.TOO_FAST
    elif program is not None and so_far.draw > uint32(2 * MOST_SUBSTEPS):
        replica.status = records.TOO_STIFF
    elif program is not None:
        time = float64(replica.step - point.burn_in_steps) * point.ticks_per_step + so_far.tick
        position = replica.origin + replica.position + so_far.distance
        start = Variables(so_far.velocity, position, time)
        clock = substeps.Clock(1.0, True)  # the program's time is in ticks, and x moves
        substep, trial_ticks = substeps.plan_substep(
            point, program, replica, clock, start, ticks, so_far.trial_ticks
        )
        return Stretch(
            substep.duration, substeps.top_speed(substep, velocity), substep, trial_ticks
        )
    return Stretch(ticks, top_speed, substeps.uniform_substep(ticks), so_far.trial_ticks)


@device
def _follow(
    system: System, program: Array, replica: Record, so_far: StepSoFar, stretch: Stretch
) -> StepSoFar:
    """Move the body to the stretch's end, or to its first proposal for a hit and through that."""
    point, stream = system.point, random.stream_of(system.point, replica)
    choices = random.random_words(stream, random.IDEAL_RESERVOIR, replica.step, so_far.draw)
    # HALF rounds the wait to the nearest tick.
    wait = hits.exponential(choices[0]) / hits.proposal_rate(point, stretch.top_speed) + HALF
    has_proposal = wait < float32(stretch.ticks)
    ticks = int32(wait) if has_proposal else stretch.ticks

    before = float32(so_far.velocity)
    if program is not None:
        travel = substeps.travel(stretch.substep, before, ticks)
    else:
        travel = _closed_travel(point, replica, before, so_far.tick, ticks)
    change = travel.change
    # A body that dry friction stops is exactly at rest, although `before` was rounded.
    velocity = float64(0) if change == -before else so_far.velocity + float64(change)
    if program is not None and substeps.ends_on_jump(stretch.substep, ticks):
        velocity = stretch.substep.jump
        change = float32(velocity - so_far.velocity)

    if has_proposal:
        second_draw = uint32(so_far.draw | uint32(1))
        speeds = random.random_words(stream, random.IDEAL_RESERVOIR, replica.step, second_draw)
        reached = before + change
        closing, element = hits.try_proposal(system, reached, stretch.top_speed, choices, speeds)
        own = in_reservoir(system, element.reservoir).point
        impulse = body_impulse(own, closing, element.lever)  # 0 if the proposal is rejected
        loss = own.mass_ratio * impulse * element.lever
        if closing > ZERO:
            heat = kinetic_gain(reached, -loss, impulse, element.lever)
            add_hit(own, replica, Hit(closing, impulse, heat, element.lever))
            _count_hit(system.fields, own, replica, reached, element.edge, impulse)
        velocity -= float64(loss)
    return StepSoFar(
        int32(so_far.tick + ticks),
        uint32(so_far.draw + uint32(2)),
        stretch.trial_ticks,
        velocity,
        so_far.distance + float64(travel.distance),
        so_far.square + float64(travel.square),
        so_far.gain + float64(change * (TWO * before + change)),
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
    """The body's travel under a built-in flow, for so many ticks from the tick `start`."""
    if point.drive == records.TURNING:
        return propelled_travel(point, replica, velocity, start, int32(start + ticks))
    return steady_travel(point, velocity, float32(ticks))


@device
def _pause(replica: Record, so_far: StepSoFar) -> None:
    """Keep an unfinished step in the replica's record, for the next launch."""
    replica.paused_tick = so_far.tick
    replica.spent = so_far.draw
    replica.paused_reach = so_far.trial_ticks
    replica.paused_distance = so_far.distance
    replica.paused_square = so_far.square
    replica.paused_gain = so_far.gain


@device
def _resumed(point: Record, replica: Record) -> StepSoFar:
    """The state that a pause has left, or else that at a step's start."""
    draw = uint32(replica.spent)
    replica.spent = 0
    if draw == 0:
        zero = float64(0)
        return StepSoFar(int32(0), draw, point.ticks_per_step, replica.velocity, zero, zero, zero)
    return StepSoFar(
        replica.paused_tick,
        draw,
        replica.paused_reach,
        replica.velocity,
        replica.paused_distance,
        replica.paused_square,
        replica.paused_gain,
    )
