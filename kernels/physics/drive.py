"""The drive among disks: what it does to the body's velocity in half a step, h.

It acts once before each flight and once after, while the body stands still. A built-in drive is one
of these *flows*, whose coefficients the host puts in the point's record:

    flow         dv/dt                 drive_rate      drive_nonlinearity
    linear       -k v                  exp(-k h) - 1
    cubic        -(k + q v^2) v        exp(-k h) - 1   q (1 - exp(-2 k h)) / k
    saturating   -k v / (1 + q v^2)    -k h            q
    dry          -k sign(v)            k h
    uniform      k                     k h
    turning      k cos(phi) + load     k h             (drive_load is load h)

Each is solved exactly, but for the saturating flow, which takes the midpoint rule. Any other force
comes as a `program`, which is otherwise None: see `formula.among_disks`.

The velocity is float64, so that a weak drive is not rounded away. Its change needs only float32.
"""

import math

from numpy import float32, float64, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.formula.among_disks import before_first_flight, between_flights
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.portable import seldom
from gpusim.kernels.records import Array, Record


@device
def drive_before_flight(point: Record, program: Array, replica: Record) -> None:
    """The drive's first half step. A program has worked it out with the half step before."""
    if program is not None:
        _accelerate(replica, replica.next_velocity)
    else:
        _accelerate(replica, _driven(point, replica.velocity, replica.angle))


@device
def drive_after_flight(point: Record, program: Array, replica: Record) -> None:
    """The drive's second half step. A program is run once for this half step and the next."""
    if program is not None:
        _accelerate(replica, between_flights(point, program, replica))
    else:
        _accelerate(replica, _driven(point, replica.velocity, replica.angle))


@device
def start_drive(point: Record, program: Array, replica: Record) -> None:
    """Prepare the first half step of a new replica, which only a program needs."""
    if program is not None:
        before_first_flight(point, program, replica)


@device
def turn_propulsion(point: Record, replica: Record) -> None:
    """One step's diffusion of the active Brownian angle: phi gains angle_spread times a normal."""
    if point.drive == records.TURNING:
        stream = random.stream_of(point, replica)
        words = random.random_words(stream, random.DRIVE_ANGLE, replica.step, uint32(0))
        turn = point.angle_spread * random.normal_pair(words[0], words[1])[0]
        replica.angle = uint32(int64(replica.angle) + int64(turn))


@device
def _accelerate(replica: Record, after: float64) -> None:
    """Give the body the velocity that the drive leaves it, and add to the sums for its work."""
    replica.drive_gain += (after - replica.velocity) * (after + replica.velocity)
    replica.driven_velocity_sum += after + replica.velocity
    replica.velocity = after


@device
def _driven(point: Record, velocity: float64, angle: uint32) -> float64:
    """The body's velocity after half a step of its flow [length/time]. `angle` is phi."""
    drive, rate = point.drive, point.drive_rate
    speed = float32(velocity)
    if not seldom(drive != records.LINEAR):  # tells the compiler that this is the usual drive
        change = rate * speed
    elif drive == records.CUBIC:
        change = _cubic_change(speed, rate, point.drive_nonlinearity)
    elif drive == records.SATURATING:
        midpoint = speed + float32(0.5) * _saturating_change(speed, rate, point.drive_nonlinearity)
        change = _saturating_change(midpoint, rate, point.drive_nonlinearity)
    elif drive == records.DRY:
        if abs(speed) <= max(rate, float32(0)):  # it stops, or else stays at rest
            return float64(0)
        change = -rate if speed > float32(0) else rate
    elif drive == records.UNIFORM:
        change = rate
    else:  # TURNING
        change = rate * random.unit_vector(angle)[0] + point.drive_load
    return velocity + float64(change)


@device
def _cubic_change(velocity: float32, decay: float32, nonlinearity: float32) -> float32:
    """v (1 + decay) / sqrt(1 + nonlinearity v^2) - v, arranged so that nothing cancels."""
    excess = nonlinearity * velocity * velocity
    root = float32(math.sqrt(float32(1) + excess))
    return velocity * (decay * (float32(1) + root) - excess) / (root * (float32(1) + root))


@device
def _saturating_change(velocity: float32, rate: float32, nonlinearity: float32) -> float32:
    """Euler's change in v over half a step, -k h v / (1 + q v^2) [length/time]."""
    return rate * velocity / (float32(1) + nonlinearity * velocity * velocity)
