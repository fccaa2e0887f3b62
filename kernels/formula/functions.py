"""A formula's functions. Each gives infinity or NaN where NumPy's does.

A GPU's float64 is slow, so they are only as precise as float32. Angles are reduced in float64
first, since x and t grow without bound.
"""

import math

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.jit import strict_device
from gpusim.kernels.physics.random import unit_vector

TURNS_PER_RADIAN = 1 / math.tau
LARGEST_WHOLE = 2.0**30


@strict_device
def sine(angle: float64, quarter_turns: int) -> float64:
    """Of an angle plus 0 or 1 quarter turns."""
    if not abs(angle) < 1e18:
        return float64(math.nan)
    if quarter_turns == 0 and abs(angle) < 1e-3:
        return angle
    turns = angle * TURNS_PER_RADIAN
    cosine, result = unit_vector(uint32(int64((turns - float64(int64(turns))) * 2.0**32)))
    return float64(cosine if quarter_turns else result)


@strict_device
def tanh(value: float64) -> float64:
    """A GPU's own is good to only three digits."""
    square = value * value
    if square < 0.01:
        return value * (1 + square * (square * (2 / 15) - 1 / 3))
    decay = float32(math.exp(float32(-2 * abs(value))))
    size = float64((float32(1) - decay) / (float32(1) + decay))
    return size if value > 0 else -size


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
