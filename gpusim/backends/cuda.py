"""The cuda backend: thousands of replicas in each launch."""

import math
import threading
import time
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.backends.base import Ensemble, Segment
from gpusim.backends.batch import Batch, Request
from gpusim.backends.compiled import CompiledBackend, advance_in_groups
from gpusim.backends.device import Stream
from gpusim.backends.gpu_probe import working_gpu
from gpusim.backends.schemes import Scheme, choose_scheme, scheme_of
from gpusim.model import Setup

if TYPE_CHECKING:
    from gpusim.kernels.cuda.toolkit import Plan

LAUNCH_SECONDS = 0.1  # far below a display watchdog's limit
# Disk-steps in a first launch, for the whole GPU and for one replica. Later ones follow the clock.
FIRST_LAUNCH_WORK, FIRST_LAUNCH_REPLICA_WORK = 2e8, 2e5
WARP = 32
RESIDENT_THREADS = 1024  # on a multiprocessor
WAVES = 4  # of blocks in a launch, so that a last partial wave wastes little
STATE_BYTES = 2**27  # of a batch, which the host holds several times over
DEVICE_BYTES_PER_STATE_BYTE = 16  # working arrays, two batches in flight, and room for samples


class CudaBackend(CompiledBackend):
    name = "cuda"

    def __init__(self, threads: int | None = None) -> None:
        self._device = working_gpu()
        super().__init__(threads)
        self.hardware = self._device.name
        self._local = threading.local()

    def batch_replicas(self, setup: Setup) -> int:
        threads = self._plan(choose_scheme(setup), setup).threads_per_replica
        filling = self._device.multiprocessors * RESIDENT_THREADS // threads
        state_bytes = 1024 + 20 * setup.point.disks_held
        memory = min(STATE_BYTES, self._device.free_memory // DEVICE_BYTES_PER_STATE_BYTE)
        return max(min(filling * (WAVES if threads > 1 else 1), memory // state_bytes), 1)

    def advance(self, requests: Sequence[Request]) -> list[Segment]:
        self.prepare_tables(requests)
        return advance_in_groups(
            requests, self._group, lambda groups: list(map(self._compute, groups))
        )

    def _compute(self, requests: list[Request]) -> Batch:
        scheme = scheme_of(requests[0][0])
        plan = self._plan(scheme, requests[0][0].setup)
        batch = Batch(scheme, requests, plan.cells_limit)
        # A stream for each calling thread, so that one's copies overlap the other's launches.
        if not hasattr(self._local, "stream"):
            self._local.stream = Stream()
        stream: Stream = self._local.stream
        tables = [stream.upload(table) for table in batch.tables]
        changing = [stream.upload(array) for array in (*batch.per_replica, batch.samples)]
        self._launch_until_done(
            plan, batch, stream, [*tables, *changing, *_scratch(plan, batch, stream)]
        )
        *batch.per_replica, batch.samples = map(stream.download, changing)
        return batch

    def _launch_until_done(
        self, plan: "Plan", batch: Batch, stream: Stream, arguments: list[Any]
    ) -> None:
        replicas = len(batch.per_replica[0])
        launch = plan.kernel[(*self._grid(plan, replicas), stream.handle)]
        ensembles = [ensemble for ensemble, _ in batch.requests]
        cost = max(batch.scheme.step_cost(ensemble.setup) for ensemble in ensembles)
        steps = min(FIRST_LAUNCH_WORK / replicas, FIRST_LAUNCH_REPLICA_WORK) / cost
        # The cell list's entries grow by the number of disks in each step, and are 32 bits wide.
        most_steps = 2**30 // max(ensemble.setup.point.disks_held + 1 for ensemble in ensembles)
        remaining = max(stop - ensemble.step for ensemble, stop in batch.requests)
        while remaining > 0:
            taken, started = max(min(int(steps), most_steps), 1), time.perf_counter()
            launch(*arguments, np.int64(taken))
            stream.synchronize()
            remaining -= taken
            steps = taken * min(LAUNCH_SECONDS / (time.perf_counter() - started), 4)

    def _grid(self, plan: "Plan", replicas: int) -> tuple[int, int]:
        """Blocks, and threads in each."""
        if plan.threads_per_replica > 1:
            return replicas, plan.threads_per_replica
        # Few replicas are spread thinly: they reach every multiprocessor, and diverge less.
        threads = min(math.ceil(replicas / (16 * self._device.multiprocessors)), WARP)
        return math.ceil(replicas / threads), threads

    def _plan(self, scheme: Scheme, setup: Setup) -> "Plan":
        kernels = import_module(f"gpusim.kernels.cuda.{scheme.name}")
        return kernels.plan(setup.point.disks, self._device.compute_capability)

    def _group(self, ensemble: Ensemble) -> tuple["Plan", int]:
        """Large reservoirs of unlike sizes stay apart, since a batch is padded to its largest."""
        setup = ensemble.setup
        return self._plan(scheme_of(ensemble), setup), (setup.point.disks_held // 257).bit_length()


def _scratch(plan: "Plan", batch: Batch, stream: Stream) -> list[Any]:
    if plan.scratch is None:
        return []
    points, replicas = batch.tables[0], len(batch.per_replica[0])
    shapes = plan.scratch(int(points["disks"].max()), int(points["cells_per_side"].max()) ** 2)
    return [stream.empty((replicas, *shape), kind) for shape, kind in shapes]
