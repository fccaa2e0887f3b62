"""A batch that stays on the GPU. Only its bodies' records and its samples cross in each call."""

import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import CheckIn, Ensemble, Samples
from gpusim.backends.batch import Batch
from gpusim.backends.cuda_windows import layout_of
from gpusim.backends.device import Stream, on_gpu
from gpusim.kernels.arguments import ABSENT, State
from gpusim.kernels.fields import Fields

if TYPE_CHECKING:
    from gpusim.kernels.cuda.toolkit import Plan

LAUNCH_SECONDS = 0.1  # far below a display watchdog's limit
# Disk-steps in a first launch, for the whole GPU and for one replica. Later ones follow the clock.
FIRST_LAUNCH_WORK, FIRST_LAUNCH_REPLICA_WORK = 2e8, 2e5
BUDGET = 2**14  # of predictions, for a replica in a launch; see kernels.flight.budget
WARP = 32

# numba-cuda loads a kernel in its first launch, and fails if two threads do that at once.
_launch_locks: dict[Any, threading.Lock] = defaultdict(threading.Lock)


class CudaSimulation:
    def __init__(
        self,
        batch: Batch,
        plan: "Plan",
        grid: tuple[int, int],
        gpu: int,
        idle_streams: list[Stream],
        check_in: CheckIn,
    ) -> None:
        self._check_in = check_in
        self._batch, self._plan, self._gpu, self._idle_streams = batch, plan, gpu, idle_streams
        try:
            stream = self._stream = idle_streams.pop()
        except IndexError:
            stream = self._stream = Stream()
        self._tables = _uploaded(stream, batch.tables)
        if plan.interleaves:
            batch.arrays["disks"] = _interleaved(batch.arrays["disks"])
        self._arrays = {name: stream.upload(array) for name, array in batch.arrays.items()}
        batch.arrays = {}
        self._scratch = tuple(stream.empty(shape, kind) for shape, kind in _scratch(plan, batch))
        shared_bytes = 0
        if plan.has_windows:
            layouts = np.array([layout_of(setup) for setup in batch.setups])
            self._scratch, shared_bytes = (stream.upload(layouts),), int(layouts["bytes"].max())
        self._kernel = plan.kernel[(*grid, stream.handle, shared_bytes)]
        self._unfinished = stream.upload(np.zeros(1, np.int64))
        self._unfinished_so_far = 0
        cost = max(map(batch.scheme.step_cost, batch.setups))
        self._steps = min(FIRST_LAUNCH_WORK / len(batch.replicas), FIRST_LAUNCH_REPLICA_WORK) / cost
        self.computing_seconds = 0.0

    def advance(self, stops: Sequence[int]) -> list[Samples]:
        batch, stream = self._batch, self._stream
        remaining = max(stop - step for step, stop in zip(batch.steps, stops, strict=True))
        with on_gpu(self._gpu):
            samples = stream.not_numbers(batch.aim(stops), batch.records.sample)
            replicas = stream.upload(batch.replicas)
            arguments = [self._tables, State(replicas, **self._arrays), samples, self._scratch]
            began = time.perf_counter()
            self._launch(arguments, remaining)
            self.computing_seconds = time.perf_counter() - began
            batch.replicas = stream.download(replicas)
            return batch.arrive(stops, stream.download(samples))

    def finish(self) -> list[Ensemble]:
        batch = self._batch
        with on_gpu(self._gpu):
            batch.arrays = {
                name: self._stream.download(each) for name, each in self._arrays.items()
            }
            if batch.tables.fields is not ABSENT:
                sums = Fields(*map(self._stream.download, self._tables.fields))
                batch.tables = batch.tables._replace(fields=sums)
        if self._plan.interleaves:
            record = batch.records.arrays["disks"]
            batch.arrays["disks"] = _by_replica(batch.arrays["disks"], record)
        del self._tables, self._arrays, self._scratch, self._unfinished
        self._idle_streams.append(self._stream)
        return batch.ensembles()

    def _launch(self, arguments: list[Any], remaining: int) -> None:
        """Until no replica is unfinished. One that spends its budget takes more launches."""
        launch_of = import_module("gpusim.kernels.cuda.launch").Launch
        # The cell list's entries grow by the number of disks in each step, and are 32 bits wide.
        most = 2**30 // max(setup.point.disks_held + 1 for setup in self._batch.setups)
        while True:
            steps, began = max(min(int(self._steps), most), 1), time.perf_counter()
            launch = launch_of(np.int64(steps), np.int32(BUDGET), self._unfinished)
            with _launch_locks[self._plan.kernel]:
                self._kernel(*arguments, launch)
            before = self._unfinished_so_far
            self._unfinished_so_far = int(self._stream.download(self._unfinished)[0])
            took = time.perf_counter() - began
            # A launch that only ran out of steps says nothing of how long a full one would take.
            if steps <= remaining or took > LAUNCH_SECONDS:
                self._steps = steps * min(LAUNCH_SECONDS / took, 4)
            remaining -= steps
            if self._unfinished_so_far == before:
                return
            if self._batch.has_programs:
                self._check_in()


def _uploaded(stream: Stream, tables: Any) -> Any:
    """A bundle of arrays, or of further bundles, on the device."""
    if not isinstance(tables, tuple):
        return stream.upload(tables)
    return (
        tables if tables is ABSENT else type(tables)(*(_uploaded(stream, each) for each in tables))
    )


def _scratch(plan: "Plan", batch: Batch) -> list[tuple[tuple[int, ...], Any]]:
    if plan.scratch is None:
        return []
    disks, side = (int(batch.tables.points[name].max()) for name in ("disks", "cells_per_side"))
    return plan.scratch(len(batch.replicas), disks, side**2)


def _interleaved(disks: NDArray[Any]) -> NDArray[np.int32]:
    """From records over (replica, disk) to words over (warp, disk, word, lane)."""
    words = disks[..., None].view(np.int32)
    result = np.zeros((-(-len(words) // WARP), *words.shape[1:], WARP), np.int32)
    whole, rest = divmod(len(words), WARP)
    lanes_first = np.moveaxis(result, -1, 1)
    lanes_first[:whole] = words[: whole * WARP].reshape(whole, WARP, *words.shape[1:])
    lanes_first[whole:, :rest] = words[whole * WARP :]
    return result


def _by_replica(words: NDArray[np.int32], record: np.dtype) -> NDArray[Any]:
    """The inverse, with spare rows at the end."""
    rows = np.ascontiguousarray(np.moveaxis(words, -1, 1))
    return rows.reshape(-1, *words.shape[1:-1]).view(record)[..., 0]
