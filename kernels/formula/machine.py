"""The machine that runs a program: an accumulator above a short stack.

Each instruction has an operand that is linear in v, x and t, and scales its own result. So sums
and products with numbers cost no instruction, and b sin(w t) is a single one.
"""

import math
from typing import NamedTuple

from numpy import float64, uint32

from gpusim.kernels.formula.functions import applied
from gpusim.kernels.formula.rows import POP, PUSH
from gpusim.kernels.jit import strict_device
from gpusim.kernels.records import Array, Record

# The way from a value of x or t to its neighbour: in the kernels' units, and as a share of it.
NUDGE, RELATIVE_NUDGE = 1e-6, 1e-12


class Variables(NamedTuple):
    """The values of a formula's v, x and t."""

    velocity: float64
    position: float64
    time: float64


@strict_device
def acceleration(
    point: Record, program: Array, replica: Record, state: Variables, set_out_at: float64
) -> float64:
    """Of a body that has passed no jump of the force since it had the velocity `set_out_at`.

    One that set out on a jump takes whichever side the force pushes it to, and is held if there is
    none. Where the formula is 0/0, as x/abs(x) is at x = 0, its value close by is taken.
    """
    position, time, goes_up, is_nudged = state.position, state.time, True, False
    while True:
        velocity, is_on_jump = state.velocity, False
        for row in range(point.first_jump, point.program_rows):
            jump, gap = program[row].constant, program[row].scale
            is_on_jump |= set_out_at == jump
            if set_out_at > jump or (set_out_at == jump and goes_up):
                velocity = max(velocity, jump + gap)
            else:
                velocity = min(velocity, jump - gap)
        result = run(
            program, replica, uint32(0), point.first_feature, Variables(velocity, position, time)
        )
        if result != result and not is_nudged:
            position, time, is_nudged = _nudged(position), _nudged(time), True
        elif is_on_jump and goes_up and result <= 0:
            goes_up = False
        else:
            return float64(0) if not goes_up and result >= 0 else result


@strict_device
def first_jump_between(point: Record, program: Array, start: float64, end: float64) -> float64:
    """The first velocity after `start`, up to `end`, at which the force jumps. NaN if none."""
    found = float64(math.nan)
    for row in range(point.first_jump, point.program_rows):
        jump = program[row].constant
        if start < jump <= end or end <= jump < start:
            found = end = jump
    return found


@strict_device
def run(program: Array, replica: Record, first: uint32, end: uint32, state: Variables) -> float64:
    value = float64(0)
    while first < end:
        now = program[first]
        operand = now.constant + now.per_position * state.position + now.per_time * state.time
        operand += now.per_velocity * state.velocity
        if now.move == PUSH:
            replica.stack[now.place], value = value, operand
        elif now.move == POP:
            operand = replica.stack[now.place]
        if now.is_reversed:
            value, operand = operand, value
        value = now.scale * applied(now.operation, value, operand)
        first = uint32(first + uint32(1))
    return value


@strict_device
def _nudged(value: float64) -> float64:
    return value + NUDGE + RELATIVE_NUDGE * abs(value)
