"""The drive, as a flow of the body's velocity over half a step, h.

    flow         dv/dt                 drive_rate      drive_bend
    linear       -k v                  exp(-k h) - 1
    cubic        -(k + q v^2) v        exp(-k h) - 1   q (1 - exp(-2 k h)) / k
    saturating   -k v / (1 + q v^2)    -k h            q
    dry          -k sign(v)            k h
    uniform      k                     k h
    turning      k cos(phi) + q        k h             q h

The velocity is float64, so that a weak drive is not rounded away. Its change needs only float32.
"""

import math

from numpy import float32, float64, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.formula.step import between_flights
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.records import Array, Record


@device
def drive_before_flight(point: Record, body: Record) -> None:
    if point.drive >= records.PROGRAM:
        _accelerate(body, body.next_velocity)
    else:
        _accelerate(body, _driven(point, body.velocity, body.angle))


@device
def drive_after_flight(point: Record, program: Array, body: Record) -> None:
    """A program is run once for this half step and the next."""
    if point.drive >= records.PROGRAM:
        _accelerate(body, between_flights(point, program, body))
    else:
        _accelerate(body, _driven(point, body.velocity, body.angle))


@device
def start_drive(point: Record, program: Array, body: Record) -> None:
    if point.drive >= records.PROGRAM:
        body.next_velocity = between_flights(point, program, body)


@device
def _accelerate(body: Record, after: float64) -> None:
    body.drive_gain += (after - body.velocity) * (after + body.velocity)
    body.velocity = after


@device
def turn_propulsion(point: Record, body: Record) -> None:
    """One step's diffusion of the active Brownian angle."""
    if point.drive == records.TURNING:
        stream = random.stream_of(point, body)
        words = random.random_words(stream, random.DRIVE_ANGLE, body.step, uint32(0))
        turn = point.angle_spread * random.normal_pair(words[0], words[1])[0]
        body.angle = uint32(int64(body.angle) + int64(turn))


@device
def _driven(point: Record, velocity: float64, angle: uint32) -> float64:
    drive, rate = point.drive, point.drive_rate
    speed = float32(velocity)
    if drive == records.LINEAR:
        change = rate * speed
    elif drive == records.CUBIC:
        change = _cubic_change(speed, rate, point.drive_bend)
    elif drive == records.SATURATING:
        midpoint = speed + float32(0.5) * _saturating_change(speed, rate, point.drive_bend)
        change = _saturating_change(midpoint, rate, point.drive_bend)
    elif drive == records.DRY:
        if abs(speed) <= max(rate, float32(0)):
            return float64(0)
        change = -rate if speed > float32(0) else rate
    elif drive == records.UNIFORM:
        change = rate
    else:
        change = rate * random.unit_vector(angle)[0] + point.drive_bend
    return velocity + float64(change)


@device
def _cubic_change(velocity: float32, decay: float32, bend: float32) -> float32:
    """v (1 + decay) / sqrt(1 + bend v^2) - v, arranged so that nothing cancels."""
    excess = bend * velocity * velocity
    root = float32(math.sqrt(float32(1) + excess))
    return velocity * (decay * (float32(1) + root) - excess) / (root * (float32(1) + root))


@device
def _saturating_change(velocity: float32, rate: float32, bend: float32) -> float32:
    return rate * velocity / (float32(1) + bend * velocity * velocity)
