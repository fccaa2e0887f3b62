"""Adding a hit to a replica's sums, and resetting the sums when burn-in ends.

`kernels.records` lists the sums, and the host makes a replica's totals from them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload
from numpy import float32, float64, int32, uint32

from gpusim.kernels.jit import BY_TYPE, device
from gpusim.kernels.records import SUM_NAMES, Record


class Hit(NamedTuple):
    """A disk's hit on the body. Both speeds are along the edge's normal."""

    closing_speed: float32  # [length/time]
    impulse: float32  # the disk's gain in speed [length/time]
    heat: float32  # the body's gain in kinetic energy, over the disk's mass [length^2/time^2]


@device
def add_hit(point: Record, replica: Record, hit: Hit) -> None:
    """Count a hit and the heat that it brings. Every scheme calls it, before the body recoils."""
    replica.body_collisions += 1
    if point.is_second:
        replica.heat_2_sum += float64(point.disk_mass * hit.heat)
    else:
        replica.heat_sum += float64(hit.heat)


@device
def add_if_repeated(replica: Record, label: uint32) -> None:
    """Count a hit by the disk that also made the one before."""
    if replica.last_hitter == int32(label):
        replica.repeat_collisions += 1
    replica.last_hitter = int32(label)


def reset_sums(replica: Record) -> None:
    """Set to 0 every sum that this kind of replica has."""


@overload(reset_sums, **BY_TYPE)
def _reset_sums(replica: Any) -> Callable[[Record], None]:
    return _resetting([name for name in replica.fields if name in SUM_NAMES])


def _resetting(names: list[str]) -> Callable[[Record], None]:
    """A function that sets these fields to 0.

    It is a chain with a link for each, since compiled code cannot loop over a record's fields.
    """
    if not names:
        return device(lambda replica: None)
    name, reset_the_rest = names[0], _resetting(names[1:])

    @device
    def reset(replica: Record) -> None:
        replica[name] = 0
        reset_the_rest(replica)

    return reset
