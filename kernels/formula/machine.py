"""The machine that runs a program: an accumulator above a short stack.

`acceleration` gives the force on the body, and takes care at its jumps. It calls `run`, which goes
through the instructions of `rows`, and that calls `applied` for each operation.

Each operation gives infinity or NaN where NumPy's does. A GPU's float64 is slow, so those that
cannot overflow are only as precise as float32. Angles are reduced in float64 first, since x and t
grow without bound. `value != value` is the test for NaN.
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
LARGEST_WHOLE = 2.0**30  # exponent that is taken by repeated squaring
LARGEST_ANGLE = 1e18  # radians: an int64 holds its whole turns
QUARTER_TURN_BIT = 30  # of an angle in 2^-32 turns
SATURATED = 16  # beyond it, tanh is taken as 1


# The shift in x and t that steps off a 0/0: in the kernels' units, and as a share of each.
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
    """The body's acceleration in this state, under the program [length/time^2].

    The body is taken to have passed no jump of the force since it had the velocity `set_out_at`, so
    v is kept on that side of each jump. One that set out on a jump takes whichever side the force
    pushes it to, and is held if there is none. Where the formula is 0/0, as x/abs(x) is at x = 0,
    its value close by is taken.
    """
    position, time = state.position, state.time
    goes_up, is_nudged = True, False  # from a jump, the side above is tried first
    while True:  # a loop, so that the machine is compiled only once here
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
            # If both sides push the body back to its jump, it is held.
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
    """The value that the instructions from row `first` to before `end` give in a state."""
    accumulator = float64(0)
    while first < end:
        row = program[first]
        operand = row.constant + row.per_position * state.position + row.per_time * state.time
        operand += row.per_velocity * state.velocity
        if row.move == PUSH:
            replica.stack[row.place], accumulator = accumulator, operand
        elif row.move == POP:
            operand = replica.stack[row.place]
        if row.is_reversed:
            accumulator, operand = operand, accumulator
        accumulator = row.scale * applied(row.operation, accumulator, operand)
        first = uint32(first + uint32(1))
    return accumulator


@strict_device
def _nudged(value: float64) -> float64:
    return value + NUDGE + RELATIVE_NUDGE * abs(value)


@strict_device
def applied(operation: int, first: float64, second: float64) -> float64:
    """The result of one operation. A function of one value acts on `first`."""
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
    elif operation <= rows.COSH:  # EXP, SINH or COSH
        result = _exponential(operation, first)
    else:
        result = _circular(operation, first)
    return result


@strict_device
def floor(value: float64) -> float64:
    """The floor as a float64. `math.floor` gives an integer on a CPU, and a float32 on a GPU."""
    if not abs(value) < 2.0**52:  # it is whole already, or not finite
        return value
    whole = float64(int64(value))
    return whole - 1 if whole > value else whole


@strict_device
def _circular(operation: int, angle: float64) -> float64:
    """The sine, cosine or tangent of an angle in radians."""
    if not SMALL < abs(angle) < LARGEST_ANGLE:
        near_zero = float64(1) if operation == rows.COS else angle
        return near_zero if abs(angle) < 1 else float64(math.nan)
    turns = angle * TURNS_PER_RADIAN
    phase = int64((turns - float64(int64(turns))) * 2.0**32)  # in 2^-32 turns
    # The cosine is the sine a quarter turn on, which keeps its relative precision near a zero.
    lead = (operation == rows.COS) << QUARTER_TURN_BIT
    sine = unit_vector(uint32(phase + lead))[1]
    if operation == rows.TAN:
        return float64(sine / unit_vector(uint32(phase + (1 << QUARTER_TURN_BIT)))[1])
    return float64(sine)


@strict_device
def _exponential(operation: int, value: float64) -> float64:
    """exp, sinh or cosh of a value."""
    rising = float64(math.exp(value))
    if operation == rows.EXP:
        return rising
    if operation == rows.SINH and abs(value) < SMALL:
        return value
    return 0.5 * (rising + (1 if operation == rows.COSH else -1) / rising)


@strict_device
def _tanh(value: float64) -> float64:
    """tanh, to 3e-8. A GPU's own is good to only three digits.

    (even + odd) / (even - odd) is the [3/3] Pade form of exp(value / 4). Squared three times, it is
    exp(2 value).
    """
    if not SMALL < abs(value) < SATURATED:
        return value if abs(value) < 1 else _sign(value)
    even = 1 + value * value * (1 / 160)
    odd = value * (0.125 + value * value * (1 / 7680))
    rising, falling = even + odd, even - odd
    for _ in range(3):
        rising, falling = rising * rising, falling * falling
    return (rising - falling) / (rising + falling)


@strict_device
def _power(base: float64, exponent: float64) -> float64:
    """base^exponent. A whole exponent is taken by repeated squaring, and allows a negative base."""
    if not (abs(exponent) < LARGEST_WHOLE and exponent == int32(exponent)):
        return float64(math.exp(exponent * math.log(base)))
    result, bits_left = float64(1), int32(abs(exponent))
    while bits_left:
        result = result * base if bits_left & 1 else result
        base, bits_left = base * base, int32(bits_left >> 1)
    return result if exponent >= 0 else 1 / result


@strict_device
def _sign(value: float64) -> float64:
    return float64(1) if value > 0 else float64(-1) if value < 0 else value
