"""What the 32 lanes of a warp do together: votes, exchanges, sums and minima.

All lanes must call each function that involves other lanes, or the warp hangs. A *half* is lanes 0
to 15, or 16 to 31.
"""

from typing import Any

from numpy import int32, uint32

from gpusim.kernels.cuda.constants import HALF_WARP, ONE, WARP
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.jit import device

EVERY_LANE = 2**WARP - 1  # as a mask, with a bit for each
# A sum or minimum over 2^n lanes takes n exchanges, between lanes 1, 2, 4, ... apart.
LANE_BITS, HALF_BITS = 5, 4


@device
def own_lane() -> uint32:
    """This thread's place in its warp, from 0 to 31."""
    return uint32(uint32(cuda.threadIdx.x) & uint32(WARP - 1))


@device
def lane_in_half() -> uint32:
    """This thread's place in its half of the warp, from 0 to 15."""
    return uint32(uint32(cuda.threadIdx.x) & uint32(HALF_WARP - 1))


@device
def meet() -> None:
    """Wait for all lanes. Each then sees what the others have written to memory before.

    A vote or an exchange does not promise that.
    """
    cuda.syncwarp(EVERY_LANE)


@device
def is_first_lane() -> bool:
    return bool(own_lane() == uint32(0))


@device
def any_lane(condition: bool) -> bool:
    """Whether the condition holds in any lane."""
    return bool(cuda.any_sync(EVERY_LANE, condition))


@device
def lanes_where(condition: bool) -> uint32:
    """A mask with bit n set if the condition holds in lane n."""
    return uint32(cuda.ballot_sync(EVERY_LANE, condition))


@device
def from_lane(value: Any, lane: uint32) -> Any:
    """The value that one lane has."""
    return cuda.shfl_sync(EVERY_LANE, value, lane)


@device
def rank_and_count(condition: bool) -> tuple[uint32, uint32]:
    """In how many lanes below this one the condition holds, and in how many of all.

    With these, the lanes that meet it can append to a list, with no gaps.
    """
    lanes = lanes_where(condition)
    below = uint32(lanes & uint32(cuda.lanemask_lt()))
    return uint32(cuda.popc(below)), uint32(cuda.popc(lanes))


@device
def from_neighbour(value: uint32) -> uint32:
    """The value in the next lane if this one is even, and in the lane before if it is odd."""
    return uint32(cuda.shfl_xor_sync(EVERY_LANE, int32(value), 1))


@device
def lowest_bit(mask: uint32) -> uint32:
    """The place of the lowest bit that is set, counted from 0. No other lane is involved."""
    return uint32(cuda.ffs(mask) - ONE)


@device
def without_lowest_bit(mask: uint32) -> uint32:
    """The mask with its lowest set bit cleared. No other lane is involved."""
    return uint32(mask & uint32(mask - ONE))


@device
def first_true(condition: bool) -> uint32:
    """The first lane in which the condition holds. There must be one."""
    return lowest_bit(lanes_where(condition))


@device
def from_other_half(value: Any) -> Any:
    """The value in the lane that has this one's place in the other half."""
    return cuda.shfl_xor_sync(EVERY_LANE, value, HALF_WARP)


@device
def least_in_half(value: int32) -> int32:
    """The minimum over this lane's half of the warp."""
    for bit in range(HALF_BITS):
        value = min(value, cuda.shfl_xor_sync(EVERY_LANE, value, 1 << bit))
    return value


@device
def least(value: int32) -> int32:
    """The minimum over all lanes."""
    return least_in_half(min(value, from_other_half(value)))


@device
def total_below(value: int32) -> int32:
    """The sum over the lanes below this one."""
    running = value
    for bit in range(LANE_BITS):
        lower = cuda.shfl_up_sync(EVERY_LANE, running, 1 << bit)
        running = int32(running + lower) if own_lane() >= uint32(1 << bit) else running
    return int32(running - value)


@device
def total(value: Any) -> Any:
    """The sum over all lanes, in each of them."""
    for bit in range(LANE_BITS):
        value += cuda.shfl_xor_sync(EVERY_LANE, value, 1 << bit)
    return value
