"""A formula's functions. Each gives infinity or NaN where NumPy's does.

A GPU's float64 is slow, so they are only as precise as float32. Angles are reduced in float64
first, since x and t grow without bound.
"""

import math

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.jit import strict_device
from gpusim.kernels.physics.random import unit_vector

TURNS_PER_RADIAN = 1 / math.tau
SMALL = 3e-4  # its square is lost beside 1 in float32
LARGEST_WHOLE = 2.0**30


@strict_device
def sine(angle: float64, quarter_turns: int) -> float64:
    """Of an angle plus 0 or 1 quarter turns."""
    if not SMALL < abs(angle) < 1e18:
        return (float64(1) if quarter_turns else angle) if abs(angle) < 1 else float64(math.nan)
    turns = angle * TURNS_PER_RADIAN
    phase = int64((turns - float64(int64(turns))) * 2.0**32) + (quarter_turns << 30)
    return float64(unit_vector(uint32(phase))[1])


@strict_device
def tanh(value: float64) -> float64:
    """From a Pade form of exp(value / 4), to 3e-8. A GPU's own is good to only three digits."""
    if not SMALL < abs(value) < 16:
        return value if abs(value) < 1 else sign(value)
    even, odd = 1 + value * value * (1 / 160), value * (0.125 + value * value * (1 / 7680))
    rising, falling = even + odd, even - odd
    for _ in range(3):
        rising, falling = rising * rising, falling * falling
    return (rising - falling) / (rising + falling)


@strict_device
def power(base: float64, exponent: float64) -> float64:
    if not (abs(exponent) < LARGEST_WHOLE and exponent == int32(exponent)):
        return float64(math.exp(float32(exponent) * float32(math.log(float32(base)))))
    result, left = float64(1), int32(abs(exponent))
    while left:
        result = result * base if left & 1 else result
        base, left = base * base, int32(left >> 1)
    return result if exponent >= 0 else 1 / result


@strict_device
def sign(value: float64) -> float64:
    return float64(1) if value > 0 else float64(-1) if value < 0 else value
