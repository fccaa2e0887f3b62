"""A program's drive among disks: the push from one flight to the next.

The push at a step spans half a step on either side of it. The body stands still meanwhile, as in
velocity Verlet.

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
SHORTEST_SUBSTEP = TICKS_PER_HALF_STEP // 16  # for a body that chatters
MOST_SUBSTEPS = 2**11  # in half a step
# Of the body's thermal speed: the most by which a planned push may differ from the one before.
GENTLE = 0.01


class Push(NamedTuple):
    """The body's velocity after half the push, and after the whole."""

    half: float64
    whole: float64


@strict_device
def between_flights(point: Record, program: Array, replica: Record) -> float64:
    """The velocity after half the push. That after the whole is left in `next_velocity`."""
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
    replica.next_velocity = _half_push(point, program, replica, replica.velocity, 0.0)
    replica.planned_whole = math.nan


@strict_device
def _has_plan(replica: Record) -> bool:
    """Whether a push was planned, and no hit has changed the velocity since."""
    was_hit = replica.velocity != replica.next_velocity
    return not (was_hit or math.isnan(replica.planned_whole))


@strict_device
def _push_in_substeps(point: Record, program: Array, replica: Record) -> Push:
    """The half before the step's end, and the half after. A loop compiles their code only once."""
    push = Push(replica.velocity, replica.velocity)
    for delay in (-0.5, 0.0):
        push = Push(push.whole, _half_push(point, program, replica, push.whole, delay))
    return push


@strict_device
def _plan_next_push(point: Record, program: Array, replica: Record, last_change: float64) -> None:
    """`planned_whole` is NaN if there is no plan."""
    start = replica.next_velocity
    position = float64(body_moved(replica.position, start))
    time = float64(replica.step + 1 - point.burn_in_steps)
    middle = Variables(start + 0.5 * last_change, position, time)
    change = acceleration(point, program, replica, middle, start)
    replica.planned_half, replica.planned_whole = start + 0.5 * change, start + change

    first = Variables(start, position, time - 0.5)
    last = Variables(start + last_change, position, time + 0.5)
    jump = first_jump_between(point, program, start, start + change)
    is_gentle = abs(change - last_change) < GENTLE * point.body_speed and jump != jump
    if not (is_gentle and resolved_share(point, program, replica, first, middle, last) >= 1):
        replica.planned_whole = math.nan


@strict_device
def _half_push(
    point: Record, program: Array, replica: Record, velocity: float64, delay: float
) -> float64:
    """The velocity after the half step that begins `delay` steps from now."""
    clock = substeps.Clock(0.5 / TICKS_PER_HALF_STEP, False)
    now, reach = int32(0), int32(TICKS_PER_HALF_STEP)
    for _ in range(MOST_SUBSTEPS):
        if now == TICKS_PER_HALF_STEP or replica.status != records.OK:
            return velocity
        time = float64(replica.step - point.burn_in_steps) + (delay + now * clock.tick)
        start = Variables(velocity, float64(replica.position), time)
        left = int32(TICKS_PER_HALF_STEP - now)
        substep, reach = substeps.plan_substep(point, program, replica, clock, start, left, reach)
        change = substeps.travel(substep, float32(velocity), substep.duration).change
        velocity = (
            substep.jump if substeps.ends_on_jump(substep, substep.duration) else velocity + change
        )
        now = int32(now + substep.duration)
        replica.budget -= 1
    replica.status = records.TOO_STIFF
    return velocity
