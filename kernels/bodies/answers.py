"""The shapes in which every kind of body answers the time loops. Lengths are in grid units.

A rectangle about the body tells quickly that most disks cannot hit it. A *range* is the interval
along one axis in which the body's centre is expected to stay during a sleep: see `sleep`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, separation
from gpusim.kernels.records import Record


class Records(NamedTuple):
    """The types of record in which a kind of body's kernels work."""

    point: np.dtype
    edge: np.dtype
    replica: np.dtype
    sample: np.dtype
    level: np.dtype


class Region(NamedTuple):
    """A rectangle at rest."""

    x: int32
    y: int32
    half_width: float32
    half_height: float32


class Bounds(NamedTuple):
    """A rectangle in straight flight. Like a disk's, its position is that at the step's start."""

    x: int32
    y: int32
    vx: float32
    vy: float32
    half_width: float32
    half_height: float32


class Contact(NamedTuple):
    """When and where a disk will hit the body."""

    time: float32  # within the step, or NEVER
    edge: uint32


class EdgeLine(NamedTuple):
    """The places r with normal . r = offset, in the body's own axes. The normal points outwards."""

    normal_x: float32
    normal_y: float32
    offset: float32


class Range(NamedTuple):
    """Where the body's centre is expected to stay along one axis, as unwrapped positions."""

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
def may_reach(disk: Disk, bounds: Bounds) -> Any:
    """Whether a disk's path in this step can touch the rectangle. It takes lanes too."""
    within_x = abs(separation(disk.x, bounds.x)) <= bounds.half_width + abs(disk.vx - bounds.vx)
    within_y = abs(separation(disk.y, bounds.y)) <= bounds.half_height + abs(disk.vy - bounds.vy)
    return within_x & within_y


@device
def nowhere() -> Limits:
    """Limits that no body stays within, since their low ends lie above their high ends."""
    return Limits(int64(1), int64(0), int64(1), int64(0))


@device
def within_both(first: Limits, second: Limits) -> Limits:
    """The limits that a body keeps to if it keeps to both of these."""
    low, low_y = max(first.low, second.low), max(first.low_y, second.low_y)
    return Limits(low, min(first.high, second.high), low_y, min(first.high_y, second.high_y))


@device
def expected_range(
    propagator: Record, position: int64, velocity: float64, low: int64, high: int64
) -> Range:
    """The range for a sleep that begins with the body at this position and velocity.

    It runs from the position to body_coast * velocity ahead, and body_wander further either way.
    It is cut to lie within that of the deeper sleeps, from `low` to `high`.
    """
    ahead = float32(0.5) * propagator.body_coast * float32(velocity)
    middle = position + int64(ahead)
    slack = abs(ahead) + propagator.body_wander
    low, high = max(middle - int64(slack), low), min(middle + int64(slack), high)
    return Range(low, high, int32(middle), slack + propagator.body_recoil)


@device
def ends_within(position: int64, velocity: float64, low: int64, high: int64) -> bool:
    """Whether a step's flight from this position ends between `low` and `high`."""
    end = position + int64(velocity)
    return bool((low <= end) & (end <= high))
