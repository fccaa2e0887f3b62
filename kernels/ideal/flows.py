"""The body's motion between hits, in closed form.

A point's `drive_rate` and `drive_nonlinearity` are the k and q of the table in `physics.drive`.
Each flow gives the change in v rather than the new v, so that a weak drive is not rounded away.

The active Brownian drive between hits: its angle holds still, and turns at regular ticks.
"""

import math

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Travel
from gpusim.kernels.records import Record

ZERO, HALF, ONE, TWO, THIRD = float32(0), float32(0.5), float32(1), float32(2), float32(1 / 3)
NEGLIGIBLE = float32(1e-8)  # beside 1, in float32
NEWTON_STEPS = 64
NEWTON_TOLERANCE = float32(1e-4)  # the error left is about its square


@device
def steady_travel(point: Record, velocity: float32, time: float32) -> Travel:
    """Under any drive whose force depends on the velocity alone."""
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
    """Uniform acceleration."""
    square = velocity * (velocity + change) + THIRD * change * change
    return Travel(change, (velocity + HALF * change) * time, square * time)


@device
def _linear(velocity: float32, rate: float32, time: float32) -> Travel:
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
    """v(t) = v exp(-k t) / sqrt(1 + q v^2 S), with S = (1 - exp(-2 k t)) / k."""
    decay, coast = _decay(rate, time)
    cubic_rate, span, left = nonlinearity * velocity * velocity, coast * (TWO + decay), ONE + decay
    excess = cubic_rate * span
    root = float32(math.sqrt(ONE + excess))
    reach = span / (root + left)
    change = -velocity * (rate + cubic_rate) * reach / root

    # The distance is v reach asin(s) / s, where s is imaginary for an active body.
    square_sine = (rate * reach) * (cubic_rate * reach)
    sine, stretch = float32(math.sqrt(abs(square_sine))), ONE
    if square_sine > NEGLIGIBLE:
        cosine = (rate * root + cubic_rate * left) / (rate + cubic_rate)
        stretch = float32(math.atan2(sine, cosine)) / sine
    elif square_sine < -NEGLIGIBLE:
        stretch = float32(math.asinh(sine)) / sine
    slowing = float32(math.log1p(excess)) / excess if excess > NEGLIGIBLE else ONE
    return Travel(change, velocity * reach * stretch, HALF * velocity * velocity * span * slowing)


@device
def _saturating(velocity: float32, rate: float32, nonlinearity: float32, time: float32) -> Travel:
    """g = log(v(t) / v) solves g + q v^2 (exp(2 g) - 1) / 2 = -k t."""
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
    after, span = velocity + change, -change / rate
    squares = velocity * velocity + after * after
    distance = span * (ONE + THIRD * nonlinearity * (squares + velocity * after))
    square = HALF * span * (velocity + after) * (ONE + HALF * nonlinearity * squares)
    return Travel(change, distance, square)


@device
def _dry(velocity: float32, rate: float32, time: float32) -> Travel:
    if velocity == ZERO:
        return Travel(ZERO, ZERO, ZERO)
    loss = rate * time
    if abs(velocity) <= loss:
        return ramp(velocity, -velocity, abs(velocity) / rate)
    return ramp(velocity, -loss if velocity > ZERO else loss, time)


Normals = tuple[float32, float32, float32, float32]


@device
def propelled_travel(
    point: Record, replica: Record, velocity: float32, start: int32, end: int32
) -> Travel:
    """From one tick of the step to another, turning `replica.angle` on the way."""
    stream, step, angle = random.stream_of(point, replica), replica.step, replica.angle
    period = point.ticks_per_turn
    turn = uint32(uint32(start) // uint32(period))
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
        now, next_turn, turn = next_turn, int32(next_turn + period), uint32(turn + uint32(1))
        if turn & uint32(3) == uint32(0):
            normals = _normals(stream, step, turn)


@device
def _normals(stream: random.Stream, step: int64, turn: uint32) -> Normals:
    """One draw serves four turns."""
    words = random.random_words(stream, random.DRIVE_ANGLE, step, uint32(turn >> uint32(2)))
    first, second = random.normal_pair(words[0], words[1]), random.normal_pair(words[2], words[3])
    return first[0], first[1], second[0], second[1]


@device
def _pick(normals: Normals, turn: uint32) -> float32:
    """Indexing the tuple would move it out of a GPU's registers."""
    if turn & uint32(2):
        return normals[3] if turn & uint32(1) else normals[2]
    return normals[1] if turn & uint32(1) else normals[0]
