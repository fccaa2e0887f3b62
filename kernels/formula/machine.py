"""The machine that runs a program: an accumulator above a short stack.

Each instruction has an operand that is linear in v, x and t, and scales its own result. So sums
and products with numbers cost no instruction, and b sin(w t) is a single one.
"""

import math

import numpy as np
from numpy import float32, float64, uint32

from gpusim.kernels import records
from gpusim.kernels.formula.functions import power, sign, sine, tanh
from gpusim.kernels.jit import strict_device
from gpusim.kernels.records import TINY, Array, Record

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
        ("place", np.uint16),  # in the stack
        ("is_reversed", np.int16),  # the operand comes first, and the accumulator second
    ],
    align=True,
)

# The position and the time, and the terms that depend on them alone.
Moment = tuple[float64, float64, float64]


@strict_device
def moment_at(
    point: Record, program: Array, body: Record, position: float64, time: float64
) -> Moment:
    free = _run(program, body, uint32(0), point.first_of_velocity, float64(0), position, time)
    return position, time, free


@strict_device
def acceleration(
    point: Record, program: Array, body: Record, moment: Moment, velocity: float64, side: float64
) -> float64:
    """`side` is the sign of the velocity that the body set out with.

    A sticky force keeps to that side of its jump. From rest it takes whichever side it pushes
    the body to, and is 0 if it holds the body.
    """
    position, time, free = moment
    is_sticky, tried = point.drive == records.STICKY_PROGRAM, float64(-1 if side < 0 else 1)
    while True:
        speed = tried * TINY if is_sticky and tried * velocity <= 0 else velocity
        result = _run(
            program, body, point.first_of_velocity, point.instructions, speed, position, time
        )
        result += free
        if not (is_sticky and side == 0 and tried * result <= 0):
            return result
        if tried < 0:
            return float64(0)
        tried = float64(-1)


@strict_device
def halt_unless_finite(body: Record, size: float64) -> bool:
    """Returns whether it halted."""
    if size < LARGEST:
        return False
    body.status = records.NOT_FINITE
    return True


@strict_device
def _run(
    program: Array,
    body: Record,
    first: uint32,
    end: uint32,
    velocity: float64,
    position: float64,
    time: float64,
) -> float64:
    value = float64(0)
    while first < end:
        now = program[first]
        operand = now.constant + now.per_position * position + now.per_time * time
        operand += now.per_velocity * velocity
        if now.move == PUSH:
            body.stack[now.place], value = value, operand
        elif now.move == POP:
            operand = body.stack[now.place]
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
        result = sign(first)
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
