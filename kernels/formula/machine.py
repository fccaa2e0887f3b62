"""The machine that runs a program: an accumulator above a short stack, all in registers.

Each instruction has an operand that is linear in v, x and t, and scales its own result. So sums
and products with numbers cost no instruction, and b sin(w t) is a single one.
"""

import math

import numpy as np
from numpy import float32, float64, uint32

from gpusim.kernels import records
from gpusim.kernels.formula.functions import power, sine, tanh
from gpusim.kernels.jit import strict_device
from gpusim.kernels.records import TINY, Array, Record

STACK = 5
LARGEST = 1e30  # change in the velocity. Anything beyond it counts as infinite.

ADD, MULTIPLY, DIVIDE, POWER, MIN, MAX, SAME, ABS, SIGN, SQRT, EXP, LOG, SIN, COS, TANH = range(15)
# What comes before the operation: nothing; the accumulator is pushed, and takes the operand's
# value; or the operand is popped.
KEEP, PUSH, POP = range(3)

INSTRUCTION = np.dtype(
    [
        ("constant", np.float64),
        ("per_velocity", np.float64),
        ("per_position", np.float64),
        ("per_time", np.float64),
        ("scale", np.float64),
        ("operation", np.int16),
        ("move", np.int16),
        ("is_reversed", np.int32),  # the operand comes first, and the accumulator second
    ],
    align=True,
)

# The position and the time, and the terms that depend on them alone.
Moment = tuple[float64, float64, float64]


@strict_device
def moment_at(point: Record, program: Array, position: float64, time: float64) -> Moment:
    free = _run(program, uint32(0), point.first_of_velocity, float64(0), position, time)
    return position, time, free


@strict_device
def acceleration(
    point: Record, program: Array, moment: Moment, velocity: float64, side: float64
) -> float64:
    """With a `side` of 1 or -1, a velocity past 0 counts as just short of it."""
    velocity = side * TINY if side != 0 and side * velocity <= 0 else velocity
    position, time, free = moment
    first, end = point.first_of_velocity, point.instructions
    return free + _run(program, first, end, velocity, position, time)


@strict_device
def from_rest(point: Record, program: Array, moment: Moment) -> float64:
    """The acceleration of a body at rest, which is 0 while the force holds it."""
    upward = acceleration(point, program, moment, float64(0), float64(1))
    if not upward <= 0:
        return upward
    downward = acceleration(point, program, moment, float64(0), float64(-1))
    return float64(0) if downward >= 0 else downward


@strict_device
def halt_unless_finite(body: Record, size: float64) -> bool:
    """Returns whether it halted."""
    if size < LARGEST:
        return False
    body.status = records.NOT_FINITE
    return True


@strict_device
def _run(
    program: Array, first: uint32, end: uint32, velocity: float64, position: float64, time: float64
) -> float64:
    value = one = two = three = four = five = float64(0)
    while first < end:
        now = program[first]
        operand = now.constant + now.per_position * position + now.per_time * time
        operand += now.per_velocity * velocity
        if now.move == PUSH:
            value, one, two, three, four, five = operand, value, one, two, three, four
        elif now.move == POP:
            operand, one, two, three, four = one, two, three, four, five
        if now.is_reversed:
            value, operand = operand, value
        value = now.scale * _applied(now.operation, value, operand)
        first = uint32(first + uint32(1))
    return value


@strict_device
def _applied(operation: int, first: float64, second: float64) -> float64:
    if operation == ADD:
        result = first + second
    elif operation == MULTIPLY:
        result = first * second
    elif operation == DIVIDE:
        result = first / second
    elif operation == POWER:
        result = power(first, second)
    elif operation == MIN:
        result = first if first < second or first != first else second
    elif operation == MAX:
        result = first if first > second or first != first else second
    elif operation == SAME:
        result = first
    elif operation == ABS:
        result = abs(first)
    elif operation == SIGN:
        result = float64(1) if first > 0 else float64(-1) if first < 0 else first
    elif operation == SQRT:
        result = float64(math.sqrt(first))
    elif operation == EXP:
        result = float64(math.exp(float32(first)))
    elif operation == LOG:
        result = float64(math.log(float32(first)))
    elif operation == TANH:
        result = tanh(first)
    else:
        result = sine(first, operation - SIN)
    return result
