"""A program's drive among disks: the push from one flight to the next.

A *push* is the drive's half step after one flight and its half step before the next. The body
stands still meanwhile, as in velocity Verlet.

Most flights have no hit, and most pushes are gentle. So each is planned a step ahead by the
midpoint rule, and a processor works on it beside the flight. A push is taken in substeps instead if
a hit came between, or if the midpoint rule cannot follow the force.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32

from gpusim.kernels import records
from gpusim.kernels.formula import substeps
from gpusim.kernels.formula.machine import Variables, acceleration, first_jump_between
from gpusim.kernels.formula.substeps import resolved_share
from gpusim.kernels.jit import strict_device
from gpusim.kernels.physics.motion import body_moved
from gpusim.kernels.records import Array, Record

TICKS_PER_HALF_STEP = 2**29
SHORTEST_SUBSTEP = TICKS_PER_HALF_STEP // 16  # see `substeps._is_chatter`
MOST_SUBSTEPS = 2**11  # in half a step
# Of the body's thermal speed: the most by which a planned push may differ from the one before.
GENTLE = 0.01


class Push(NamedTuple):
    """The body's velocity after half the push, and after the whole."""

    half: float64
    whole: float64


@strict_device
def between_flights(point: Record, program: Array, replica: Record) -> float64:
    """Take the push after a flight, and plan the next one. Returns the velocity halfway through.

    The velocity after the whole push is left in `next_velocity`, for the next step to begin with.
    """
    start = replica.velocity
    if _has_plan(replica):
        push = Push(replica.planned_half, replica.planned_whole)
    else:
        push = _push_in_substeps(point, program, replica)
    replica.next_velocity = push.whole
    _plan_next_push(point, program, replica, push.whole - start)
    return push.half


@strict_device
def before_first_flight(point: Record, program: Array, replica: Record) -> None:
    """Work out a new replica's first half step, for which no push was planned."""
    replica.next_velocity = _half_push(point, program, replica, replica.velocity, 0.0)
    replica.planned_whole = math.nan


@strict_device
def _has_plan(replica: Record) -> bool:
    """Whether a push was planned, and no hit has changed the velocity since."""
    was_hit = replica.velocity != replica.next_velocity
    return not (was_hit or math.isnan(replica.planned_whole))


@strict_device
def _push_in_substeps(point: Record, program: Array, replica: Record) -> Push:
    """A push as two half steps, before and after now. A loop compiles their code only once."""
    push = Push(replica.velocity, replica.velocity)
    for delay in (-0.5, 0.0):
        push = Push(push.whole, _half_push(point, program, replica, push.whole, delay))
    return push


@strict_device
def _plan_next_push(point: Record, program: Array, replica: Record, last_change: float64) -> None:
    """Plan the push after the coming flight, as it will be if that flight has no hit.

    The velocity at its midpoint is extrapolated from `last_change`, the push just taken. If the
    midpoint rule cannot follow the force, `planned_whole` is set to NaN.
    """
    start = replica.next_velocity
    position = float64(body_moved(replica.position, start))
    time = float64(replica.step + 1 - point.burn_in_steps)
    middle = Variables(start + 0.5 * last_change, position, time)
    change = acceleration(point, program, replica, middle, start)
    replica.planned_half, replica.planned_whole = start + 0.5 * change, start + change

    # The plan holds if it differs little from the last push, and passes no jump and no feature.
    first = Variables(start, position, time - 0.5)
    last = Variables(start + last_change, position, time + 0.5)
    jump = first_jump_between(point, program, start, start + change)
    is_gentle = (
        abs(change - last_change) < GENTLE * point.body_speed and jump != jump
    )  # NaN if none
    if not (is_gentle and resolved_share(point, program, replica, first, middle, last) >= 1):
        replica.planned_whole = math.nan


@strict_device
def _half_push(
    point: Record, program: Array, replica: Record, velocity: float64, delay: float
) -> float64:
    """The velocity after the half step that begins `delay` steps from now, taken in substeps.

    If that needs too many, the replica is halted.
    """
    clock = substeps.Clock(0.5 / TICKS_PER_HALF_STEP, False)  # x stands still
    now, trial_ticks = int32(0), int32(TICKS_PER_HALF_STEP)
    for _ in range(MOST_SUBSTEPS):
        if now == TICKS_PER_HALF_STEP or replica.status != records.OK:
            return velocity
        time = float64(replica.step - point.burn_in_steps) + (delay + now * clock.tick)
        start = Variables(velocity, float64(replica.position), time)
        left = int32(TICKS_PER_HALF_STEP - now)
        substep, trial_ticks = substeps.plan_substep(
            point, program, replica, clock, start, left, trial_ticks
        )
        change = substeps.travel(substep, float32(velocity), substep.duration).change
        is_on_jump = substeps.ends_on_jump(substep, substep.duration)
        velocity = substep.jump if is_on_jump else velocity + change
        now = int32(now + substep.duration)
        replica.budget -= 1
    replica.status = records.TOO_STIFF
    return velocity
