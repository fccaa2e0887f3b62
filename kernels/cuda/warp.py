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
def first_true(condition: bool) -> uint32:
    return uint32(cuda.ffs(uint32(cuda.ballot_sync(EVERY_LANE, condition))) - uint32(1))


@device
def from_other_half(value: Any) -> Any:
    return cuda.shfl_xor_sync(EVERY_LANE, value, HALF)


@device
def least_in_half(value: int32) -> int32:
    for bit in range(4):
        value = min(value, cuda.shfl_xor_sync(EVERY_LANE, value, 1 << bit))
    return value


@device
def total(value: Any) -> Any:
    for bit in range(5):
        value += cuda.shfl_xor_sync(EVERY_LANE, value, 1 << bit)
    return value
