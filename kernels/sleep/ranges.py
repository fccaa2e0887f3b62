"""The range along one axis in which the body is expected to stay during a sleep."""

from typing import NamedTuple

from numpy import float32, float64, int32, int64

from gpusim.kernels.jit import device
from gpusim.kernels.records import Record


class Range(NamedTuple):
    low: int64
    high: int64
    middle: int32
    stray: float32  # how far from the middle the body can get before its sleepers wake


@device
def expected_range(
    propagator: Record, position: int64, velocity: float64, low: int64, high: int64
) -> Range:
    """It lies within that of the deeper sleeps, from `low` to `high`."""
    ahead = float32(0.5) * propagator.body_coast * float32(velocity)
    middle, slack = position + int64(ahead), abs(ahead) + propagator.body_wander
    low, high = max(middle - int64(slack), low), min(middle + int64(slack), high)
    return Range(low, high, int32(middle), slack + propagator.body_recoil)


@device
def ends_within(position: int64, velocity: float64, low: int64, high: int64) -> bool:
    end = position + int64(velocity)
    return bool((low <= end) & (end <= high))
