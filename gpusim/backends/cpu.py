"""The cpu backend: compiled kernels on a pool of threads.

A call is cut into *shares*, each some consecutive replicas of one ensemble. A thread runs the
scheme's kernel on a share, without the GIL. Replicas are independent, so the cuts change no result.
"""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import CheckIn, Ensemble, Round, Runs, Samples
from gpusim.backends.batch import Batch, as_bytes
from gpusim.backends.compiled import CompiledBackend, split
from gpusim.backends.hardware import processor_name
from gpusim.backends.schemes import scheme_of, tables_needed
from gpusim.kernels.arguments import State
from gpusim.kernels.cpu.intrinsics import aligned_zeros
from gpusim.kernels.records import OK
from gpusim.model import Setup

# A batch has at most so many replicas for each thread, and about so many disks at most.
REPLICAS_PER_THREAD, DISKS_PER_THREAD = 256, 200_000
# A call is cut into many shares, so that no thread waits long for the last. Each costs some Python.
SHARES_PER_THREAD = 4
FEWEST_SHARES = 32
SMALLEST_SHARE = 5e5  # disk-steps; see `Scheme.step_cost`
SUBSTEPS_PER_CHECK_IN = 2**20  # that a share's replicas may take together before its kernel pauses


class CpuBackend(CompiledBackend):
    """The `Backend` that runs the kernels of `kernels.cpu`."""

    name = "cpu"
    has_own_memory = False

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(threads)
        self.hardware = processor_name()

    def batch_replicas(self, setup: Setup) -> int:
        disks = max(setup.point.disks_held, 1)
        return self.threads * min(REPLICAS_PER_THREAD, math.ceil(DISKS_PER_THREAD / disks))

    def _group(self, ensemble: Ensemble) -> Hashable:
        """The scheme, the rough number of disks, and the control variate's tables.

        A batch is padded to its largest gas, and would have to copy different tables to join them.
        """
        setup = ensemble.setup
        return (
            scheme_of(ensemble).name,
            setup.point.disks_held.bit_length(),
            tables_needed(setup),
        )

    def _hold(
        self, group: list[Ensemble], ensembles_in_all: int, check_in: CheckIn
    ) -> "CpuSimulation":
        most_shares = max(SHARES_PER_THREAD * self.threads, FEWEST_SHARES) / ensembles_in_all
        return CpuSimulation(Batch(scheme_of(group[0]), group), self._pool, most_shares, check_in)


class CpuSimulation:
    """One batch on the pool of threads. It is a `Simulation` and a `Generation`.

    `most_shares` is how many shares a call may cut each ensemble into.
    """

    def __init__(self, batch: Batch, pool: Executor, most_shares: float, check_in: CheckIn) -> None:
        self._check_in = check_in
        self._batch, self._pool, self._most_shares = batch, pool, most_shares
        kernels = import_module(f"gpusim.kernels.cpu.{batch.scheme.name}")
        self._kernel: Callable[..., None] = kernels.advance
        self.computing_seconds = 0.0

    def advance(self, stops: Sequence[int]) -> list[Samples]:
        batch = self._batch
        # Earlier samples still need the old records for their totals.
        batch.replicas = as_bytes(batch.replicas).copy().view(batch.replicas.dtype)
        samples = self._room_for_samples(stops)
        began = time.perf_counter()
        self._advance_in_pool(self._shares(stops), samples)
        self.computing_seconds = time.perf_counter() - began
        return batch.arrive(stops, samples)

    def branch(self, rounds: Sequence[Round]) -> tuple["CpuSimulation", list[Runs]]:
        tables, batch = self._batch.round_tables(rounds), self._batch.of_copies(rounds)
        parents, stops = tables.copies["parent"], [round_.stop for round_ in rounds]
        batch.replicas = batch.replicas.take(parents)
        batch.arrays = {name: array.take(parents, axis=0) for name, array in batch.arrays.items()}
        for round_, rows in zip(rounds, batch.rows, strict=True):
            batch.replicas["number"][rows] = round_.first_replica + np.arange(len(round_.parents))
        offspring = CpuSimulation(batch, self._pool, self._most_shares, self._check_in)
        samples, shares = offspring._room_for_samples(stops), list(offspring._shares(stops))
        if len(shares) == 1:  # a round can be so short that waking another thread would slow it
            offspring._advance(shares[0], batch.replicas[shares[0]], samples)
        else:
            offspring._advance_in_pool(shares, samples)
        runs = tables.runs_in(samples)
        batch.steps = stops
        return offspring, [runs[rows] for rows in batch.rows]

    def ensembles(self) -> list[Ensemble]:
        return self._batch.ensembles()

    def finish(self) -> list[Ensemble]:
        return self.ensembles()

    def generation(self) -> "CpuSimulation":
        return self

    def _room_for_samples(self, stops: Sequence[int]) -> NDArray[Any]:
        """Give the replicas their tasks, and return records of NaN for their samples."""
        sample = self._batch.records.sample
        floats_in_a_sample = sample.itemsize // np.dtype(np.float64).itemsize
        return np.full(floats_in_a_sample * self._batch.aim(stops), np.nan).view(sample)

    def _advance_in_pool(self, shares: Iterable[slice], samples: NDArray[Any]) -> None:
        """Hand every share to the pool, and wait for them all."""
        tasks = [self._pool.submit(self._advance_apart, rows, samples) for rows in shares]
        for task in tasks:
            task.result()

    def _advance_apart(self, rows: slice, samples: NDArray[Any]) -> None:
        """Advance a share in a copy of its records.

        They change in every step, and so must not share a cache line with another thread's.
        """
        shared = self._batch.replicas[rows]
        replicas = aligned_zeros(len(shared), shared.dtype)
        as_bytes(replicas)[:] = as_bytes(shared)
        self._advance(rows, replicas, samples)
        as_bytes(shared)[:] = as_bytes(replicas)

    def _advance(self, rows: slice, replicas: NDArray[Any], samples: NDArray[Any]) -> None:
        """Run the kernel until each of a share's replicas has reached its stop, or is halted."""
        batch = self._batch
        state = State(replicas, **{name: array[rows] for name, array in batch.arrays.items()})
        while True:
            is_unfinished = (replicas["status"] == OK) & (replicas["step"] < replicas["stop"])
            if not is_unfinished.any():
                return
            if batch.has_programs:
                self._check_in()
                replicas["budget"] = SUBSTEPS_PER_CHECK_IN // is_unfinished.sum() + 1
            self._kernel(batch.tables, state, samples)

    def _shares(self, stops: Sequence[int]) -> Iterator[slice]:
        """The rows of each share, for a call to these stops."""
        batch = self._batch
        for rows, cost, step, stop in zip(
            batch.rows, batch.step_costs, batch.steps, stops, strict=True
        ):
            work = (rows.stop - rows.start) * (stop - step) * cost
            if work:
                yield from split(rows, math.ceil(min(self._most_shares, work / SMALLEST_SHARE)))
