"""The body's motion between hits, in closed form.

With k = gamma_hat / M, a point's record holds:

    drive                drive_rate           drive_bend
    simple               k
    rayleigh-helmholtz   k                    omega / M
    depot                k                    zeta
    schienbein-gruler    k v0
    constant             f / M
    active-brownian      gamma v_self / M

Each flow gives the change in v rather than the new v, so that a weak drive is not rounded away.
"""

import math

from numpy import float32

from gpusim.kernels import records
from gpusim.kernels.jit import device
from gpusim.kernels.records import Record

Flight = tuple[float32, float32, float32]  # the change in v, and the integrals of v and of v^2

ZERO, HALF, ONE, TWO, THIRD = float32(0), float32(0.5), float32(1), float32(2), float32(1 / 3)
NEGLIGIBLE = float32(1e-8)  # beside 1, in float32
NEWTON_STEPS = 64
NEWTON_TOLERANCE = float32(1e-4)  # the error left is about its square


@device
def steady_flight(point: Record, velocity: float32, time: float32) -> Flight:
    """Under any drive whose force depends on the velocity alone."""
    drive, rate = point.drive, point.drive_rate
    if drive == records.SIMPLE:
        return _simple(velocity, rate, time)
    if drive == records.RAYLEIGH_HELMHOLTZ:
        return _rayleigh_helmholtz(velocity, rate, point.drive_bend, time)
    if drive == records.DEPOT:
        return _depot(velocity, rate, point.drive_bend, time)
    if drive == records.SCHIENBEIN_GRULER:
        return _schienbein_gruler(velocity, rate, time)
    return ramp(velocity, rate * time, time)


@device
def ramp(velocity: float32, change: float32, time: float32) -> Flight:
    """Uniform acceleration."""
    square = velocity * (velocity + change) + THIRD * change * change
    return change, (velocity + HALF * change) * time, square * time


@device
def _simple(velocity: float32, rate: float32, time: float32) -> Flight:
    decay, coast = _decay(rate, time)
    distance = velocity * coast
    return velocity * decay, distance, velocity * distance * (ONE + HALF * decay)


@device
def _decay(rate: float32, time: float32) -> tuple[float32, float32]:
    """exp(-k t) - 1, and the integral of exp(-k t)."""
    lapse = rate * time
    if abs(lapse) < NEGLIGIBLE:
        return -lapse, time
    decay = float32(math.expm1(-lapse))
    return decay, -decay / rate


@device
def _rayleigh_helmholtz(velocity: float32, rate: float32, bend: float32, time: float32) -> Flight:
    """v(t) = v exp(-k t) / sqrt(1 + q S), with q = omega v^2 / M and S = (1 - exp(-2 k t)) / k."""
    decay, coast = _decay(rate, time)
    cubic_rate, span, left = bend * velocity * velocity, coast * (TWO + decay), ONE + decay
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
    return change, velocity * reach * stretch, HALF * velocity * velocity * span * slowing


@device
def _depot(velocity: float32, rate: float32, zeta: float32, time: float32) -> Flight:
    """g = log(v(t) / v) solves g + zeta v^2 (exp(2 g) - 1) / 2 = -k t."""
    load, lapse = zeta * velocity * velocity, rate * time
    gain = -lapse / (ONE + load)
    if abs(gain) < NEGLIGIBLE:
        return ramp(velocity, velocity * gain, time)
    # The equation is convex, so Newton's method descends to the root from this side.
    for _ in range(NEWTON_STEPS):
        rise = load * float32(math.expm1(TWO * gain))
        correction = (gain + HALF * rise + lapse) / (ONE + (load + rise))
        gain -= correction
        if correction < NEWTON_TOLERANCE:
            break
    change = velocity * float32(math.expm1(gain))
    after, span = velocity + change, -change / rate
    squares = velocity * velocity + after * after
    distance = span * (ONE + THIRD * zeta * (squares + velocity * after))
    return change, distance, HALF * span * (velocity + after) * (ONE + HALF * zeta * squares)


@device
def _schienbein_gruler(velocity: float32, rate: float32, time: float32) -> Flight:
    if velocity == ZERO:
        return ZERO, ZERO, ZERO
    loss = rate * time
    if abs(velocity) <= loss:
        return ramp(velocity, -velocity, abs(velocity) / rate)
    return ramp(velocity, -loss if velocity > ZERO else loss, time)
