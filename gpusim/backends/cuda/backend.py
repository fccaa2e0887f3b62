"""The cuda backend: thousands of replicas in each launch."""

import math
from collections.abc import Hashable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from gpusim.backends.base import CheckIn, Ensemble
from gpusim.backends.batch import Batch
from gpusim.backends.compiled import CompiledBackend
from gpusim.backends.cuda.device import Stream, free_unused_memory, on_gpu
from gpusim.backends.cuda.probe import working_gpu
from gpusim.backends.cuda.simulation import WARP, CudaSimulation, Launcher
from gpusim.backends.cuda.windows import suits_a_warp
from gpusim.backends.hardware import replicas_in_memory
from gpusim.backends.schemes import HARD_DISKS, Scheme, choose_scheme, extras_of, scheme_of
from gpusim.backends.schemes.parameters import CELLS_PER_DISK
from gpusim.model import Setup

if TYPE_CHECKING:
    from gpusim.kernels.cuda.toolkit import Plan

RESIDENT_THREADS, RESIDENT_WARPS = 1024, 16  # on a multiprocessor; the second if each is a replica
WAVES = 4  # of blocks in a launch, so that a last partial wave wastes little
MEMORY_SHARE = 0.3  # for a batch: two are in flight, with their tables, samples and padding


def plan_for(scheme: Scheme, setup: Setup, capability: tuple[int, int]) -> "Plan":
    """The kernel that advances a grid point on a GPU of this compute capability."""
    name = scheme.name
    if scheme is HARD_DISKS:
        name = "window.kernel" if suits_a_warp(setup, capability) else "block.kernel"
    kernels = import_module(f"gpusim.kernels.cuda.{name}")
    return kernels.plan(setup.point.disks_held, capability, extras_of(setup))


class CudaBackend(CompiledBackend):
    """Computes on the GPU that is current in the thread that makes it, whichever calls it later."""

    name = "cuda"
    has_own_memory = True

    def __init__(self, threads: int | None = None) -> None:
        self.device = working_gpu()
        super().__init__(threads)
        self.hardware = self.device.name
        # CuPy gives freed memory only to the stream that had it, so streams are used again.
        self._idle_streams: list[Stream] = []

    def batch_replicas(self, setup: Setup) -> int:
        plan, disks = self.plan(choose_scheme(setup), setup), setup.point.disks_held
        threads = plan.threads_per_replica
        resident = RESIDENT_WARPS if threads == WARP else RESIDENT_THREADS // threads
        filling = self.device.multiprocessors * resident
        scratch = plan.scratch(WARP, disks, CELLS_PER_DISK * disks) if plan.scratch else []
        working = sum(math.prod(shape) * np.dtype(kind).itemsize for shape, kind in scratch) / WARP
        fitting = int(MEMORY_SHARE * self.device.free_memory / (setup.state_bytes + working))
        most = min(filling * (WAVES if threads > 1 else 1), fitting)
        return max(min(most, replicas_in_memory(setup.state_bytes)), 1)

    def plan(self, scheme: Scheme, setup: Setup) -> "Plan":
        return plan_for(scheme, setup, self.device.compute_capability)

    def close(self) -> None:
        super().close()
        self._idle_streams.clear()
        free_unused_memory()

    def _group(self, ensemble: Ensemble) -> Hashable:
        """Large reservoirs of unlike sizes stay apart, since a batch is padded to its largest."""
        size = (ensemble.setup.point.disks_held // 257).bit_length()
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
        """Blocks, and threads in each."""
        if plan.threads_per_replica > 1:
            return replicas, plan.threads_per_replica
        # Few replicas are spread thinly: they reach every multiprocessor, and diverge less.
        threads = min(math.ceil(replicas / (16 * self.device.multiprocessors)), WARP)
        return math.ceil(replicas / threads), threads
