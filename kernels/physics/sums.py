"""Adding to a replica's sums, copying them into samples, and resetting them when burn-in ends.

`kernels.records` lists the sums, and the host makes a replica's totals from them. Only some
replicas have some of the sums. The code for those is chosen by the record's type when a kernel is
compiled, so other kernels pay nothing for them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload
from numpy import float32, float64, int32, uint32

from gpusim.kernels.jit import BY_TYPE, device
from gpusim.kernels.records import SUM_NAMES, Index, Record


class Hit(NamedTuple):
    """A disk's hit on the body. Both speeds are along the edge's normal."""

    closing_speed: float32  # [length/time]
    impulse: float32  # the disk's gain in speed [length/time]
    heat: float32  # the body's gain in kinetic energy, over the disk's mass [length^2/time^2]
    lever: float32  # the edge's speed along its normal, over the body's velocity


def _adding_to(name: str) -> Callable[[Record, float64], None]:
    """A function that adds to the sum of this name, or does nothing if the replica lacks it."""

    def add(replica: Record, amount: float64) -> None:
        replica[name] += amount

    def leave(replica: Record, amount: float64) -> None:
        pass

    @overload(leave, **BY_TYPE)
    def choose(replica: Any, amount: Any) -> Callable[[Record, float64], None]:
        return add if name in replica.fields else leave

    return leave


_add_impulse = _adding_to("impulse_sum")
_add_second_square_speed = _adding_to("disk_square_speed_2_sum")


@device
def add_hit(point: Record, replica: Record, hit: Hit) -> None:
    """Count a hit, with its heat and impulse. Every scheme calls it, before the body recoils."""
    replica.body_collisions += 1
    impulse_on_body = -hit.impulse * hit.lever  # over the disk's mass
    if point.is_second:
        replica.heat_2_sum += float64(point.disk_mass * hit.heat)
        _add_impulse(replica, float64(point.disk_mass * impulse_on_body))
    else:
        replica.heat_sum += float64(hit.heat)
        _add_impulse(replica, float64(impulse_on_body))


@device
def add_square_speed(replica: Record, reservoir: Index, square_speed: float64) -> None:
    """Add a sample of v^2, summed over one reservoir's disks [length^2/time^2]."""
    if reservoir == 0:
        replica.disk_square_speed_sum += square_speed
    else:
        _add_second_square_speed(replica, square_speed)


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


def copy_sums(replica: Record, sample: Record) -> None:
    """Write the sums that this kind of sample has."""


@overload(copy_sums, **BY_TYPE)
def _copy_sums(replica: Any, sample: Any) -> Callable[[Record, Record], None]:
    return _copying([name for name in sample.fields if name in SUM_NAMES])


def _copying(names: list[str]) -> Callable[[Record, Record], None]:
    """A function that copies these fields: a chain, like that of `_resetting`."""
    if not names:
        return device(lambda replica, sample: None)
    name, copy_the_rest = names[0], _copying(names[1:])

    @device
    def copy(replica: Record, sample: Record) -> None:
        sample[name] = replica[name]
        copy_the_rest(replica, sample)

    return copy
