"""The one place that names the CUDA compiler, and what the host must know to launch a kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numba import cuda
from numba.cuda.core import config

from gpusim.kernels.cache import enable_caching

__all__ = ["Capability", "Plan", "Scratch", "cuda", "gpu_kernel"]

Capability = tuple[int, int]
Scratch = list[tuple[tuple[int, ...], Any]]


def gpu_kernel(function: Callable[..., None], max_registers: int | None = None) -> Any:
    kernel = cuda.jit(fastmath=True, max_registers=max_registers)(function)
    enable_caching(kernel, config)
    return kernel


def registers_for_half_occupancy(capability: Capability) -> int:
    """Data-centre GPUs share their registers among 64 warps, and the others among 48 or fewer."""
    return 64 if capability in ((7, 0), (8, 0)) or capability[0] in (9, 10) else 80


@dataclass(frozen=True)
class Plan:
    """A kernel, which takes (*tables, replicas, *arrays, samples, *scratch, launch)."""

    kernel: Any
    threads_per_replica: int  # a whole block, or 1
    cells_limit: int | None = None
    # The shape and type of each working array, given the replicas, the disks and the cells.
    scratch: Callable[[int, int, int], Scratch] | None = None
    # Whether it takes the disks as 32-bit words, over (warp, disk, word, lane).
    interleaves: bool = False
