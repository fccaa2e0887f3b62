"""The cuda backend's choices: which kernel a grid point gets, and how many replicas it takes."""

import math
from collections.abc import Hashable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from gpusim.backends.base import CheckIn, Ensemble
from gpusim.backends.batch import Batch
from gpusim.backends.compiled import CompiledBackend
from gpusim.backends.cuda.device import GpuStream, free_unused_memory, on_gpu
from gpusim.backends.cuda.probe import working_gpu
from gpusim.backends.cuda.simulation import CudaSimulation, Launcher
from gpusim.backends.cuda.windows import suits_a_warp
from gpusim.backends.hardware import replicas_in_memory
from gpusim.backends.schemes import HARD_DISKS, Scheme, choose_scheme, extras_of, scheme_of
from gpusim.backends.schemes.parameters import CELLS_PER_DISK
from gpusim.kernels.cuda.constants import WARP
from gpusim.model import Setup

if TYPE_CHECKING:
    from gpusim.kernels.cuda.toolkit import Plan

# What one multiprocessor holds at a time: threads, and warps if each is a replica.
RESIDENT_THREADS, RESIDENT_WARPS = 1024, 16
WAVES = 4  # a launch has so many times the blocks that fit, so that its last ones idle little
MEMORY_SHARE = 0.3  # of the free memory, for a batch: two are in flight, with tables and samples
SMALL_GAS = 256  # disks. Gases up to this size share a batch, whatever their sizes.


def plan_for(scheme: Scheme, setup: Setup, capability: tuple[int, int]) -> "Plan":
    """The kernel that advances a grid point on a GPU of this compute capability."""
    name = scheme.name
    if scheme is HARD_DISKS:
        name = "window.kernel" if suits_a_warp(setup, capability) else "block.kernel"
    kernels = import_module(f"gpusim.kernels.cuda.{name}")
    return kernels.plan(setup.point.disks_held, capability, extras_of(setup))


class CudaBackend(CompiledBackend):
    """The `Backend` that runs the kernels of `kernels.cuda`.

    It computes on the GPU that is current in the thread that makes it, whichever calls it later.
    """

    name = "cuda"
    has_own_memory = True

    def __init__(self, threads: int | None = None) -> None:
        self.device = working_gpu()
        super().__init__(threads)
        self.hardware = self.device.name
        # CuPy gives freed memory only to the stream that had it, so streams are used again.
        self._idle_streams: list[GpuStream] = []

    def batch_replicas(self, setup: Setup) -> int:
        plan = self.plan(choose_scheme(setup), setup)
        threads = plan.threads_per_replica
        resident = RESIDENT_WARPS if threads == WARP else RESIDENT_THREADS // threads
        to_keep_busy = self.device.multiprocessors * resident
        if threads > 1:
            to_keep_busy *= WAVES
        replica_bytes = setup.state_bytes + _scratch_bytes(plan, setup.point.disks_held)
        fit_on_gpu = int(MEMORY_SHARE * self.device.free_memory / replica_bytes)
        return max(min(to_keep_busy, fit_on_gpu, replicas_in_memory(setup.state_bytes)), 1)

    def plan(self, scheme: Scheme, setup: Setup) -> "Plan":
        """The kernel that advances a grid point on this GPU."""
        return plan_for(scheme, setup, self.device.compute_capability)

    def close(self) -> None:
        super().close()
        self._idle_streams.clear()
        free_unused_memory()

    def _group(self, ensemble: Ensemble) -> Hashable:
        """The kernel, and the rough number of disks, since a batch is padded to its largest gas."""
        size = (ensemble.setup.point.disks_held // (SMALL_GAS + 1)).bit_length()
        return self.plan(scheme_of(ensemble), ensemble.setup), size

    def _hold(
        self, group: list[Ensemble], ensembles_in_all: int, check_in: CheckIn
    ) -> CudaSimulation:
        scheme = scheme_of(group[0])
        plan = self.plan(scheme, group[0].setup)
        batch = Batch(scheme, group, plan.cells_limit)
        gpu, grid_for = self.device.number, partial(self._grid, plan)
        with on_gpu(gpu):
            launcher = Launcher(batch, plan, grid_for, gpu, self._idle_streams, check_in)
            return CudaSimulation(batch, launcher)

    def _grid(self, plan: "Plan", replicas: int) -> tuple[int, int]:
        """The blocks in a launch of so many replicas, and the threads in each block."""
        if plan.threads_per_replica > 1:
            return replicas, plan.threads_per_replica
        # Each replica has one thread. If they are few, spread them thinly over the warps: they then
        # reach every multiprocessor, and fewer wait for each other's branches.
        warps = RESIDENT_WARPS * self.device.multiprocessors
        threads = min(math.ceil(replicas / warps), WARP)
        return math.ceil(replicas / threads), threads


def _scratch_bytes(plan: "Plan", disks: int) -> float:
    """The kernel's working memory for one replica, as the mean over 32 of them."""
    if not plan.scratch:
        return 0.0
    arrays = plan.scratch(WARP, disks, CELLS_PER_DISK * disks)
    return sum(math.prod(shape) * np.dtype(kind).itemsize for shape, kind in arrays) / WARP
