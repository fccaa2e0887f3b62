"""Copies that stay on the GPU from one round of splitting to the next.

Only the list of parents goes there, and only a summary of each copy's runs comes back.

A batch that stays on the GPU. Only its bodies' records and its samples cross in each call.
"""

import math
import threading
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.backends.base import CheckIn, Ensemble, Round, Runs, Samples
from gpusim.backends.batch import Batch
from gpusim.backends.cuda.device import DeviceArray, Stream, on_gpu
from gpusim.backends.cuda.windows import layout_of
from gpusim.kernels.arguments import ABSENT, State
from gpusim.kernels.fields import Fields
from gpusim.kernels.rounds import RUNS

if TYPE_CHECKING:
    from gpusim.kernels.cuda.toolkit import Plan

BLOCK = 128  # threads


class CudaGeneration:
    """`batch` gives the layout of `replicas` and `arrays`, which no later round changes."""

    def __init__(
        self,
        launcher: "Launcher",
        batch: Batch,
        replicas: DeviceArray,
        arrays: dict[str, DeviceArray],
    ) -> None:
        self._launcher, self._batch = launcher, batch
        self._replicas, self._arrays = replicas, arrays

    def branch(self, rounds: Sequence[Round]) -> tuple["CudaGeneration", list[Runs]]:
        kernels = import_module("gpusim.kernels.cuda.rounds")
        launcher, stream = self._launcher, self._launcher.stream
        tables, offspring = self._batch.round_tables(rounds), self._batch.of_copies(rounds)
        count, stops = len(tables.copies), [own.stop for own in rounds]
        thread_for_each, block_for_each = (math.ceil(count / BLOCK), BLOCK), (count, BLOCK)
        with on_gpu(launcher.gpu):
            tasks, copies = stream.upload(tables.rounds), stream.upload(tables.copies)
            replicas = stream.empty(count, self._replicas.dtype)
            launcher.queue(
                kernels.copy_replicas, thread_for_each, tasks, copies, self._replicas, replicas
            )
            arrays = {}
            for name, parents in self._arrays.items():
                arrays[name] = stream.empty((count, *parents.shape[1:]), parents.dtype)
                words = stream.as_words(parents), stream.as_words(arrays[name])
                launcher.queue(kernels.copy_rows, block_for_each, copies, *words)

            samples = stream.not_numbers(tables.samples_in_all, offspring.records.sample)
            launcher.advance(State(replicas, **arrays), samples, offspring.longest_way(stops))

            found = stream.empty(count, RUNS)
            launcher.queue(kernels.find_runs, thread_for_each, tasks, copies, samples, found)
            runs = stream.download(found)
        offspring.steps = stops
        generation = CudaGeneration(launcher, offspring, replicas, arrays)
        return generation, [runs[rows] for rows in offspring.rows]

    def ensembles(self) -> list[Ensemble]:
        batch, stream = copy(self._batch), self._launcher.stream
        with on_gpu(self._launcher.gpu):
            batch.replicas = stream.download(self._replicas)
            batch.arrays = {name: stream.download(each) for name, each in self._arrays.items()}
        return batch.ensembles()


LAUNCH_SECONDS = 0.1  # far below a display watchdog's limit
# Disk-steps in a first launch, for the whole GPU and for one replica. Later ones follow the clock.
FIRST_LAUNCH_WORK, FIRST_LAUNCH_REPLICA_WORK = 2e8, 2e5
BUDGET = 2**14  # of predictions, for a replica in a launch; see kernels.flight.budget
WARP = 32

Grid = tuple[int, int]  # blocks, and threads in each

# numba-cuda loads a kernel in its first launch, and fails if two threads do that at once.
_launch_locks: dict[Any, threading.Lock] = defaultdict(threading.Lock)


class CudaSimulation:
    def __init__(self, batch: Batch, launcher: "Launcher") -> None:
        self._batch, self._launcher = batch, launcher
        self._arrays = {name: launcher.stream.upload(array) for name, array in batch.arrays.items()}
        batch.arrays = {}
        self.computing_seconds = 0.0

    def advance(self, stops: Sequence[int]) -> list[Samples]:
        batch, launcher, stream = self._batch, self._launcher, self._launcher.stream
        with on_gpu(launcher.gpu):
            samples = stream.not_numbers(batch.aim(stops), batch.records.sample)
            replicas = stream.upload(batch.replicas)
            began = time.perf_counter()
            launcher.advance(State(replicas, **self._arrays), samples, batch.longest_way(stops))
            self.computing_seconds = time.perf_counter() - began
            batch.replicas = stream.download(replicas)
            return batch.arrive(stops, stream.download(samples))

    def finish(self) -> list[Ensemble]:
        batch, launcher, stream = self._batch, self._launcher, self._launcher.stream
        with on_gpu(launcher.gpu):
            batch.arrays = {name: stream.download(each) for name, each in self._arrays.items()}
            if batch.tables.fields is not ABSENT:
                sums = Fields(*map(stream.download, launcher.tables.fields))
                batch.tables = batch.tables._replace(fields=sums)
        del self._launcher, self._arrays
        return batch.ensembles()

    def generation(self) -> CudaGeneration:
        with on_gpu(self._launcher.gpu):
            replicas = self._launcher.stream.upload(self._batch.replicas)
        return CudaGeneration(self._launcher, self._batch, replicas, self._arrays)


class Launcher:
    """A batch's kernel, with its tables and its stream, for any number of the batch's replicas."""

    def __init__(
        self,
        batch: Batch,
        plan: "Plan",
        grid_for: Callable[[int], Grid],
        gpu: int,
        idle_streams: list[Stream],
        check_in: CheckIn,
    ) -> None:
        self._batch, self._plan, self._grid_for, self._check_in = batch, plan, grid_for, check_in
        try:
            stream = idle_streams.pop()
        except IndexError:
            stream = Stream()
        weakref.finalize(self, idle_streams.append, stream)
        self.gpu, self.stream, self.tables = gpu, stream, _uploaded(stream, batch.tables)
        self._scratch: tuple[DeviceArray, ...] = ()
        self._scratch_replicas = self._shared_bytes = 0
        if plan.has_windows:
            layouts = np.array([layout_of(setup) for setup in batch.setups])
            self._scratch = (stream.upload(layouts),)
            self._shared_bytes = int(layouts["bytes"].max())
        self._unfinished = stream.upload(np.zeros(1, np.int64))
        self._unfinished_so_far = 0
        work = min(FIRST_LAUNCH_WORK / len(batch.replicas), FIRST_LAUNCH_REPLICA_WORK)
        self._steps = work / max(batch.step_costs)

    def queue(self, kernel: Any, grid: Grid, *arguments: Any, shared_bytes: int = 0) -> None:
        """Launch any kernel on the stream, without waiting for it."""
        with _launch_locks[kernel]:
            kernel[(*grid, self.stream.handle, shared_bytes)](*arguments)

    def advance(self, state: State, samples: DeviceArray, remaining: int) -> None:
        """Launch until no replica is unfinished. One that spends its budget takes more launches."""
        launch_of = import_module("gpusim.kernels.cuda.launch").Launch
        grid, scratch = self._grid_for(len(state.replicas)), self._scratch_for(len(state.replicas))
        # The cell list's entries grow by the number of disks in each step, and are 32 bits wide.
        most = 2**30 // max(setup.point.disks_held + 1 for setup in self._batch.setups)
        while True:
            steps, began = max(min(int(self._steps), most), 1), time.perf_counter()
            launch = launch_of(np.int64(steps), np.int32(BUDGET), self._unfinished)
            arguments = self.tables, state, samples, scratch, launch
            self.queue(self._plan.kernel, grid, *arguments, shared_bytes=self._shared_bytes)
            before = self._unfinished_so_far
            self._unfinished_so_far = int(self.stream.download(self._unfinished)[0])
            took = time.perf_counter() - began
            # A launch that only ran out of steps says nothing of how long a full one would take.
            if steps <= remaining or took > LAUNCH_SECONDS:
                self._steps = steps * min(LAUNCH_SECONDS / took, 4)
            remaining -= steps
            if self._unfinished_so_far == before:
                return
            if self._batch.has_programs:
                self._check_in()

    def _scratch_for(self, replicas: int) -> tuple[DeviceArray, ...]:
        if self._plan.scratch and replicas > self._scratch_replicas:
            points = self._batch.tables.points
            disks, side = int(points["disks"].max()), int(points["cells_per_side"].max())
            shapes = self._plan.scratch(replicas, disks, side**2)
            self._scratch = tuple(self.stream.empty(shape, kind) for shape, kind in shapes)
            self._scratch_replicas = replicas
        return self._scratch


def _uploaded(stream: Stream, tables: Any) -> Any:
    """A bundle of arrays, or of further bundles, on the device."""
    if not isinstance(tables, tuple):
        return stream.upload(tables)
    return (
        tables if tables is ABSENT else type(tables)(*(_uploaded(stream, each) for each in tables))
    )
