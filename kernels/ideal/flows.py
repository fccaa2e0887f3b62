"""The body's motion between hits, in closed form.

A point's `drive_rate` and `drive_nonlinearity` are the k and q of the table in `physics.drive`.
Each flow takes the velocity v and a time t [ticks], and gives a `Travel`. That has the change in v
rather than the new v, so that a weak drive is not rounded away. The formulas are arranged so that
nothing cancels in float32.

The active Brownian drive's angle phi holds still, and *turns* by a random amount at regular ticks.
"""

import math

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Travel
from gpusim.kernels.portable import HALF, ONE, THIRD, TWO, ZERO
from gpusim.kernels.records import Record

NEGLIGIBLE = float32(1e-8)  # beside 1, in float32
NEWTON_STEPS = 64  # at most
NEWTON_TOLERANCE = float32(1e-4)  # the error left is about its square


Normals = tuple[float32, float32, float32, float32]


@device
def steady_travel(point: Record, velocity: float32, time: float32) -> Travel:
    """The body's travel in this time, under any flow whose force depends on v alone."""
    drive, rate = point.drive, point.drive_rate
    if drive == records.LINEAR:
        return _linear(velocity, rate, time)
    if drive == records.CUBIC:
        return _cubic(velocity, rate, point.drive_nonlinearity, time)
    if drive == records.SATURATING:
        return _saturating(velocity, rate, point.drive_nonlinearity, time)
    if drive == records.DRY:
        return _dry(velocity, rate, time)
    return ramp(velocity, rate * time, time)


@device
def ramp(velocity: float32, change: float32, time: float32) -> Travel:
    """The body's travel while v changes at a steady rate, by `change` in all."""
    square = velocity * (velocity + change) + THIRD * change * change
    return Travel(change, (velocity + HALF * change) * time, square * time)


@device
def _linear(velocity: float32, rate: float32, time: float32) -> Travel:
    """dv/dt = -k v, so v(t) = v exp(-k t)."""
    decay, coast = _decay(rate, time)
    distance = velocity * coast
    return Travel(velocity * decay, distance, velocity * distance * (ONE + HALF * decay))


@device
def _decay(rate: float32, time: float32) -> tuple[float32, float32]:
    """exp(-k t) - 1, and the integral of exp(-k t)."""
    lapse = rate * time
    if abs(lapse) < NEGLIGIBLE:
        return -lapse, time
    decay = float32(math.expm1(-lapse))
    return decay, -decay / rate


@device
def _cubic(velocity: float32, rate: float32, nonlinearity: float32, time: float32) -> Travel:
    """dv/dt = -(k + q v^2) v, so v(t) = v exp(-k t) / sqrt(1 + q v^2 S).

    Here S = (1 - exp(-2 k t)) / k. The integral of v^2 is log(1 + q v^2 S) / (2 q).
    """
    decay, coast = _decay(rate, time)
    cubic_rate = nonlinearity * velocity * velocity  # q v^2
    span = coast * (TWO + decay)  # S
    left = ONE + decay  # exp(-k t)
    excess = cubic_rate * span
    root = float32(math.sqrt(ONE + excess))
    effective_time = span / (root + left)
    change = -velocity * (rate + cubic_rate) * effective_time / root

    # The distance is v T asin(s) / s, with that time T and s^2 = k q v^2 T^2. For an active body,
    # s is imaginary.
    square_sine = (rate * effective_time) * (cubic_rate * effective_time)
    sine, stretch = float32(math.sqrt(abs(square_sine))), ONE
    if square_sine > NEGLIGIBLE:
        cosine = (rate * root + cubic_rate * left) / (rate + cubic_rate)
        stretch = float32(math.atan2(sine, cosine)) / sine
    elif square_sine < -NEGLIGIBLE:
        stretch = float32(math.asinh(sine)) / sine
    slowing = float32(math.log1p(excess)) / excess if excess > NEGLIGIBLE else ONE
    return Travel(
        change, velocity * effective_time * stretch, HALF * velocity * velocity * span * slowing
    )


@device
def _saturating(velocity: float32, rate: float32, nonlinearity: float32, time: float32) -> Travel:
    """dv/dt = -k v / (1 + q v^2), so g = log(v(t) / v) solves g + q v^2 (e^2g - 1) / 2 = -k t.

    Since dt = -(1 + q v^2) dv / (k v), the integrals of v and v^2 are polynomials in v(t).
    """
    excess, lapse = nonlinearity * velocity * velocity, rate * time
    gain = -lapse / (ONE + excess)
    if abs(gain) < NEGLIGIBLE:
        return ramp(velocity, velocity * gain, time)
    # The equation is convex, so Newton's method descends to the root from this side.
    for _ in range(NEWTON_STEPS):
        rise = excess * float32(math.expm1(TWO * gain))
        correction = (gain + HALF * rise + lapse) / (ONE + (excess + rise))
        gain -= correction
        if correction < NEWTON_TOLERANCE:
            break
    change = velocity * float32(math.expm1(gain))
    after = velocity + change
    span = -change / rate
    squares = velocity * velocity + after * after
    distance = span * (ONE + THIRD * nonlinearity * (squares + velocity * after))
    square = HALF * span * (velocity + after) * (ONE + HALF * nonlinearity * squares)
    return Travel(change, distance, square)


@device
def _dry(velocity: float32, rate: float32, time: float32) -> Travel:
    """dv/dt = -k sign(v). A body that stops stays at rest."""
    if velocity == ZERO:
        return Travel(ZERO, ZERO, ZERO)
    loss = rate * time
    if abs(velocity) <= loss:
        return ramp(velocity, -velocity, abs(velocity) / rate)
    return ramp(velocity, -loss if velocity > ZERO else loss, time)


@device
def propelled_travel(
    point: Record, replica: Record, velocity: float32, start: int32, end: int32
) -> Travel:
    """The travel under dv/dt = k cos(phi) + load, from one tick of the step to another.

    It turns phi, which is `replica.angle`, on the way.
    """
    stream, step, angle = random.stream_of(point, replica), replica.step, replica.angle
    period = point.ticks_per_turn
    turn = uint32(uint32(start) // uint32(period))  # its number within the step
    now, next_turn = start, int32(int32(turn) * period + period)
    normals = _normals(stream, step, turn)
    change = distance = square = ZERO
    while True:
        time = float32(int32(min(next_turn, end) - now))
        push = point.drive_rate * random.unit_vector(angle)[0] + point.drive_load
        part = ramp(velocity + change, push * time, time)
        change += part.change
        distance += part.distance
        square += part.square
        if end < next_turn:
            replica.angle = angle
            return Travel(change, distance, square)
        angle = uint32(int64(angle) + int64(point.angle_spread * _pick(normals, turn)))
        now, next_turn = next_turn, int32(next_turn + period)
        turn = uint32(turn + uint32(1))
        if turn & uint32(3) == uint32(0):  # the four normals are used up
            normals = _normals(stream, step, turn)


@device
def _normals(stream: random.Stream, step: int64, turn: uint32) -> Normals:
    """The normals for the four turns among which this one is."""
    words = random.random_words(stream, random.DRIVE_ANGLE, step, uint32(turn >> uint32(2)))
    first, second = random.normal_pair(words[0], words[1]), random.normal_pair(words[2], words[3])
    return first[0], first[1], second[0], second[1]


@device
def _pick(normals: Normals, turn: uint32) -> float32:
    """normals[turn % 4]. Indexing the tuple would move it out of a GPU's registers."""
    if turn & uint32(2):
        return normals[3] if turn & uint32(1) else normals[2]
    return normals[1] if turn & uint32(1) else normals[0]
