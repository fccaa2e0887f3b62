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


class Limits(NamedTuple):
    """The ends of a level's ranges along both axes."""

    low: int64
    high: int64
    low_y: int64
    high_y: int64


@device
def nowhere() -> Limits:
    """No body stays within these."""
    return Limits(int64(1), int64(0), int64(1), int64(0))


@device
def within_both(first: Limits, second: Limits) -> Limits:
    low, low_y = max(first.low, second.low), max(first.low_y, second.low_y)
    return Limits(low, min(first.high, second.high), low_y, min(first.high_y, second.high_y))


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
