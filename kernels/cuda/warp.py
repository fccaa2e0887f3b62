"""What the lanes of a warp do together. All 32 must call each of these."""

from typing import Any

from numpy import int32, uint32

from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.jit import device

WARP, HALF = 32, 16
EVERY_LANE = 2**WARP - 1


@device
def own_lane() -> uint32:
    return uint32(uint32(cuda.threadIdx.x) & uint32(WARP - 1))


@device
def lane_in_half() -> uint32:
    return uint32(uint32(cuda.threadIdx.x) & uint32(HALF - 1))


@device
def meet() -> None:
    """Orders the lanes' accesses to memory."""
    cuda.syncwarp(EVERY_LANE)


@device
def is_first_lane() -> bool:
    return bool(own_lane() == uint32(0))


@device
def any_lane(condition: bool) -> bool:
    return bool(cuda.any_sync(EVERY_LANE, condition))


@device
def lanes_where(condition: bool) -> uint32:
    """A bit for each."""
    return uint32(cuda.ballot_sync(EVERY_LANE, condition))


@device
def from_lane(value: Any, lane: uint32) -> Any:
    return cuda.shfl_sync(EVERY_LANE, value, lane)


@device
def rank_and_count(condition: bool) -> tuple[uint32, uint32]:
    """In how many lanes below this one it holds, and in how many of all."""
    lanes = lanes_where(condition)
    below = uint32(lanes & uint32(cuda.lanemask_lt()))
    return uint32(cuda.popc(below)), uint32(cuda.popc(lanes))


@device
def from_neighbour(value: uint32) -> uint32:
    """An even lane's neighbour is the next, and an odd lane's is the one before."""
    return uint32(cuda.shfl_xor_sync(EVERY_LANE, int32(value), 1))


@device
def first_true(condition: bool) -> uint32:
    return uint32(cuda.ffs(lanes_where(condition)) - uint32(1))


@device
def from_other_half(value: Any) -> Any:
    return cuda.shfl_xor_sync(EVERY_LANE, value, HALF)


@device
def least_in_half(value: int32) -> int32:
    for bit in range(4):
        value = min(value, cuda.shfl_xor_sync(EVERY_LANE, value, 1 << bit))
    return value


@device
def least(value: int32) -> int32:
    return least_in_half(min(value, from_other_half(value)))


@device
def total_below(value: int32) -> int32:
    """The sum over the lanes below this one."""
    running = value
    for bit in range(5):
        lower = cuda.shfl_up_sync(EVERY_LANE, running, 1 << bit)
        running = int32(running + lower) if own_lane() >= uint32(1 << bit) else running
    return int32(running - value)


@device
def total(value: Any) -> Any:
    for bit in range(5):
        value += cuda.shfl_xor_sync(EVERY_LANE, value, 1 << bit)
    return value
