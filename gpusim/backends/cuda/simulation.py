"""A batch that stays on the GPU from one call to the next, and the launches that advance it.

The disks cross to the GPU once, and back once. In each call of a simulation, only the bodies'
records and the samples cross. In each round of splitting, only the list of parents goes there, and
only a summary of each copy's runs comes back.

One call takes many short launches. How it is cut into launches never changes a result.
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
from gpusim.backends.cuda.device import DeviceArray, GpuStream, on_gpu
from gpusim.backends.cuda.windows import layout_of
from gpusim.kernels.arguments import ABSENT, State
from gpusim.kernels.fields import Fields
from gpusim.kernels.rounds import RUNS

if TYPE_CHECKING:
    from gpusim.kernels.cuda.toolkit import Plan

LAUNCH_SECONDS = 0.1  # far below a display watchdog's limit
# Disk-steps in a first launch, for the whole GPU and for one replica. Later ones follow the clock.
FIRST_LAUNCH_WORK, FIRST_LAUNCH_REPLICA_WORK = 2e8, 2e5
FASTEST_GROWTH = 4  # the most by which a launch's steps multiply from one to the next
# A replica that has predicted so many collisions in a launch pauses until the next, even within a
# step, so that a jam cannot prolong a launch. See `kernels.flight.budget`.
BUDGET = 2**14
# The cell list's entries grow by the number of disks in each step of a launch, and have 32 bits.
LARGEST_CELL_ENTRY = 2**30
BLOCK = 128  # threads, for the kernels that begin and end a round of splitting

LaunchShape = tuple[int, int]  # blocks, and threads in each

# numba-cuda loads a kernel in its first launch, and fails if two threads do that at once.
_launch_locks: dict[Any, threading.Lock] = defaultdict(threading.Lock)


class CudaSimulation:
    """The `Simulation` of one batch on a GPU."""

    def __init__(self, batch: Batch, launcher: "Launcher") -> None:
        self._batch, self._launcher = batch, launcher
        self._arrays = {name: launcher.stream.upload(array) for name, array in batch.arrays.items()}
        batch.arrays = {}
        self.computing_seconds = 0.0

    def advance(self, stops: Sequence[int]) -> list[Samples]:
        batch, launcher, stream = self._batch, self._launcher, self._launcher.stream
        with on_gpu(launcher.gpu):
            samples = stream.full_of_nan(batch.aim(stops), batch.records.sample)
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

    def generation(self) -> "CudaGeneration":
        with on_gpu(self._launcher.gpu):
            replicas = self._launcher.stream.upload(self._batch.replicas)
        return CudaGeneration(self._launcher, self._batch, replicas, self._arrays)


class CudaGeneration:
    """The `Generation` of one batch on a GPU.

    `replicas` and `arrays` hold the states there, and no later round changes them. `batch` only
    gives their layout.
    """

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
        count, stops = len(tables.copies), [round_.stop for round_ in rounds]
        thread_for_each, block_for_each = (math.ceil(count / BLOCK), BLOCK), (count, BLOCK)
        with on_gpu(launcher.gpu):
            tasks, copies = stream.upload(tables.rounds), stream.upload(tables.copies)

            # Copy the parents, advance the copies, and cut their samples into runs.
            replicas = stream.empty(count, self._replicas.dtype)
            launcher.queue(
                kernels.copy_replicas, thread_for_each, tasks, copies, self._replicas, replicas
            )
            arrays = {}
            for name, parents in self._arrays.items():
                arrays[name] = stream.empty((count, *parents.shape[1:]), parents.dtype)
                words = stream.as_words(parents), stream.as_words(arrays[name])
                launcher.queue(kernels.copy_rows, block_for_each, copies, *words)

            samples = stream.full_of_nan(tables.samples_in_all, offspring.records.sample)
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


class Launcher:
    """Launches a batch's kernel, on any number of replicas of the batch's grid points.

    It holds the tables and the working memory on the GPU. It borrows a stream from `idle_streams`,
    and puts that back when it is itself collected.
    """

    def __init__(
        self,
        batch: Batch,
        plan: "Plan",
        grid_for: Callable[[int], LaunchShape],
        gpu: int,
        idle_streams: list[GpuStream],
        check_in: CheckIn,
    ) -> None:
        self._batch, self._plan, self._grid_for, self._check_in = batch, plan, grid_for, check_in
        try:
            stream = idle_streams.pop()
        except IndexError:
            stream = GpuStream()
        weakref.finalize(self, idle_streams.append, stream)
        self.gpu, self.stream = gpu, stream
        self.tables = _uploaded(stream, batch.tables)
        self._scratch: tuple[DeviceArray, ...] = ()
        self._scratch_replicas = self._shared_bytes = 0
        if plan.has_windows:
            layouts = np.array([layout_of(setup) for setup in batch.setups])
            self._scratch = (stream.upload(layouts),)
            self._shared_bytes = int(layouts["bytes"].max())
        # Each replica that a launch leaves short of its stop adds to this count, which only grows.
        self._unfinished = stream.upload(np.zeros(1, np.int64))
        self._unfinished_so_far = 0
        work = min(FIRST_LAUNCH_WORK / len(batch.replicas), FIRST_LAUNCH_REPLICA_WORK)
        self._steps = work / max(batch.step_costs)  # in the next launch

    def queue(self, kernel: Any, grid: LaunchShape, *arguments: Any, shared_bytes: int = 0) -> None:
        """Launch any kernel on the stream, without waiting for it."""
        with _launch_locks[kernel]:
            kernel[(*grid, self.stream.handle, shared_bytes)](*arguments)

    def advance(self, state: State, samples: DeviceArray, remaining: int) -> None:
        """Launch until every replica has reached its stop, which is `remaining` steps off at most.

        Each launch's steps are chosen from the time of the one before, to take LAUNCH_SECONDS.
        """
        Launch = import_module("gpusim.kernels.cuda.launch").Launch
        grid, scratch = self._grid_for(len(state.replicas)), self._scratch_for(len(state.replicas))
        most_disks = max(setup.point.disks_held for setup in self._batch.setups)
        most_steps = LARGEST_CELL_ENTRY // (most_disks + 1)
        while True:
            steps = max(min(int(self._steps), most_steps), 1)
            began = time.perf_counter()
            launch = Launch(np.int64(steps), np.int32(BUDGET), self._unfinished)
            arguments = self.tables, state, samples, scratch, launch
            self.queue(self._plan.kernel, grid, *arguments, shared_bytes=self._shared_bytes)
            unfinished_before = self._unfinished_so_far
            self._unfinished_so_far = int(self.stream.download(self._unfinished)[0])
            took = time.perf_counter() - began

            # A launch that reached the stop early says nothing of how long a full one would take.
            if steps <= remaining or took > LAUNCH_SECONDS:
                self._steps = steps * min(LAUNCH_SECONDS / took, FASTEST_GROWTH)
            remaining -= steps
            if self._unfinished_so_far == unfinished_before:
                return
            if self._batch.has_programs:
                self._check_in()

    def _scratch_for(self, replicas: int) -> tuple[DeviceArray, ...]:
        """The kernel's working arrays, made anew if they are too small for so many replicas."""
        if self._plan.scratch and replicas > self._scratch_replicas:
            points = self._batch.tables.points
            disks, side = int(points["disks"].max()), int(points["cells_per_side"].max())
            shapes = self._plan.scratch(replicas, disks, side**2)
            self._scratch = tuple(self.stream.empty(shape, kind) for shape, kind in shapes)
            self._scratch_replicas = replicas
        return self._scratch


def _uploaded(stream: GpuStream, tables: Any) -> Any:
    """A copy on the device of an array, or of a named tuple of arrays and further such tuples."""
    if tables is ABSENT:
        return ABSENT
    if isinstance(tables, tuple):
        return type(tables)(*(_uploaded(stream, each) for each in tables))
    return stream.upload(tables)
