"""One-sided moments m_n(mean) = integral over x > 0 of x^n phi(x - mean).

phi is the standard normal density. Every collision integral is one of these, with x the closing
speed and `mean` the edge's own speed along its normal, both in thermal speeds of a disk.
"""

import math

import numpy as np
from scipy.special import ndtr

from gpusim.theory._inputs import Array

# For a mean below this, the upward recurrence cancels and the downward one converges quickly.
RECEDING = -0.5


def normal_density(x: Array) -> Array:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def one_sided_moment(order: int, mean: Array) -> Array:
    """m_order(mean) for order >= 1, as m_0 times the ratios m_n / m_(n-1)."""
    rising = np.maximum(mean, RECEDING)
    ratio = rising + normal_density(rising) / ndtr(rising)
    upward = ratio
    for n in range(1, order):
        ratio = rising + n / ratio
        upward = upward * ratio

    falling = np.minimum(mean, RECEDING)
    ratio, downward = np.zeros_like(falling), np.ones_like(falling)
    for n in range(int((math.sqrt(order) + 18 / -RECEDING) ** 2), 0, -1):
        ratio = n / (ratio - falling)
        if n <= order:
            downward = downward * ratio
    return ndtr(mean) * np.where(mean < RECEDING, downward, upward)


def taylor_coefficients(order: int, count: int) -> Array:
    """The first `count` coefficients of m_order in powers of the mean."""
    # phi(x - mean) = phi(x) exp(x mean) exp(-mean^2 / 2)
    tilt = [_moment_at_rest(order + n) / math.factorial(n) for n in range(count)]
    envelope = np.zeros(count)
    envelope[::2] = [(-0.5) ** n / math.factorial(n) for n in range((count + 1) // 2)]
    return np.convolve(tilt, envelope)[:count]


def _moment_at_rest(order: int) -> float:
    return 2 ** (order / 2 - 1) * math.gamma((order + 1) / 2) / math.sqrt(math.pi)
