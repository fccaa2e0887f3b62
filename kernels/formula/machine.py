"""A formula's functions. Each gives infinity or NaN where NumPy's does.

A GPU's float64 is slow, so those that cannot overflow are only as precise as float32. Angles are
reduced in float64 first, since x and t grow without bound.

The machine that runs a program: an accumulator above a short stack.

Each instruction has an operand that is linear in v, x and t, and scales its own result. So sums
and products with numbers cost no instruction, and b sin(w t) is a single one.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.formula import rows
from gpusim.kernels.formula.rows import POP, PUSH
from gpusim.kernels.jit import strict_device
from gpusim.kernels.physics.random import unit_vector
from gpusim.kernels.records import Array, Record

TURNS_PER_RADIAN = 1 / math.tau
SMALL = 3e-4  # its square is lost beside 1 in float32
LARGEST_WHOLE = 2.0**30


@strict_device
def applied(operation: int, first: float64, second: float64) -> float64:
    if operation == rows.ADD:
        result = first + second
    elif operation == rows.MULTIPLY:
        result = first * second
    elif operation == rows.DIVIDE:
        result = first / second
    elif operation == rows.POWER:
        result = _power(first, second)
    elif operation == rows.MIN:
        result = first if first < second or first != first else second
    elif operation == rows.MAX:
        result = first if first > second or first != first else second
    elif operation == rows.MOD:
        result = first - second * floor(first / second)
    elif operation == rows.SAME:
        result = first
    elif operation == rows.ABS:
        result = abs(first)
    elif operation == rows.SIGN:
        result = _sign(first)
    elif operation == rows.FLOOR:
        result = floor(first)
    elif operation == rows.SQRT:
        result = float64(math.sqrt(first))
    elif operation == rows.LOG:
        result = float64(math.log(first))
    elif operation == rows.TANH:
        result = _tanh(first)
    elif operation == rows.ATAN:
        result = float64(math.atan(float32(first)))
    elif operation <= rows.COSH:
        result = _exponential(operation, first)
    else:
        result = _circular(operation, first)
    return result


@strict_device
def floor(value: float64) -> float64:
    """`math.floor` gives an integer on a CPU, and a float32 on a GPU."""
    if not abs(value) < 2.0**52:
        return value
    whole = float64(int64(value))
    return whole - 1 if whole > value else whole


@strict_device
def _circular(operation: int, angle: float64) -> float64:
    if not SMALL < abs(angle) < 1e18:
        near_zero = float64(1) if operation == rows.COS else angle
        return near_zero if abs(angle) < 1 else float64(math.nan)
    turns = angle * TURNS_PER_RADIAN
    phase = int64((turns - float64(int64(turns))) * 2.0**32)
    # The cosine comes from the sine's series too, which keeps its relative precision near a zero.
    sine = unit_vector(uint32(phase + ((operation == rows.COS) << 30)))[1]
    if operation == rows.TAN:
        return float64(sine / unit_vector(uint32(phase + (1 << 30)))[1])
    return float64(sine)


@strict_device
def _exponential(operation: int, value: float64) -> float64:
    rising = float64(math.exp(value))
    if operation == rows.EXP:
        return rising
    if operation == rows.SINH and abs(value) < SMALL:
        return value
    return 0.5 * (rising + (1 if operation == rows.COSH else -1) / rising)


@strict_device
def _tanh(value: float64) -> float64:
    """From a Pade form of exp(value / 4), to 3e-8. A GPU's own is good to only three digits."""
    if not SMALL < abs(value) < 16:
        return value if abs(value) < 1 else _sign(value)
    even, odd = 1 + value * value * (1 / 160), value * (0.125 + value * value * (1 / 7680))
    rising, falling = even + odd, even - odd
    for _ in range(3):
        rising, falling = rising * rising, falling * falling
    return (rising - falling) / (rising + falling)


@strict_device
def _power(base: float64, exponent: float64) -> float64:
    if not (abs(exponent) < LARGEST_WHOLE and exponent == int32(exponent)):
        return float64(math.exp(exponent * math.log(base)))
    result, left = float64(1), int32(abs(exponent))
    while left:
        result = result * base if left & 1 else result
        base, left = base * base, int32(left >> 1)
    return result if exponent >= 0 else 1 / result


@strict_device
def _sign(value: float64) -> float64:
    return float64(1) if value > 0 else float64(-1) if value < 0 else value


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
