"""The cpu backend: compiled kernels on a pool of threads."""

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

REPLICAS_PER_THREAD = 256
DISKS_PER_THREAD = 200_000
# A call is cut into many shares, so that no thread waits long for the last. Each costs some Python.
SHARES_PER_THREAD, FEWEST_SHARES = 4, 32
SMALLEST_SHARE = 5e5  # disk-steps
SUBSTEPS_PER_CHECK_IN = 2**20  # for a share


class CpuBackend(CompiledBackend):
    name = "cpu"
    has_own_memory = False

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(threads)
        self.hardware = processor_name()

    def batch_replicas(self, setup: Setup) -> int:
        disks = max(setup.point.disks_held, 1)
        return self.threads * min(REPLICAS_PER_THREAD, math.ceil(DISKS_PER_THREAD / disks))

    def _group(self, ensemble: Ensemble) -> Hashable:
        """Reservoirs of very different sizes stay apart, since a batch is padded to its largest.

        So do different tables, which a batch would copy to join them.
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
    """It also serves as a `Generation`."""

    def __init__(self, batch: Batch, pool: Executor, most_shares: float, check_in: CheckIn) -> None:
        self._check_in = check_in
        self._batch, self._pool, self._most_shares = batch, pool, most_shares
        self._kernel: Callable[..., None] = import_module(
            f"gpusim.kernels.cpu.{batch.scheme.name}"
        ).advance
        self.computing_seconds = 0.0

    def advance(self, stops: Sequence[int]) -> list[Samples]:
        batch = self._batch
        batch.replicas = as_bytes(batch.replicas).copy().view(batch.replicas.dtype)
        samples = self._room_for_samples(stops)
        began = time.perf_counter()
        self._advance_in_pool(self._shares(stops), samples)
        self.computing_seconds = time.perf_counter() - began
        return batch.arrive(stops, samples)

    def branch(self, rounds: Sequence[Round]) -> tuple["CpuSimulation", list[Runs]]:
        tables, batch = self._batch.round_tables(rounds), self._batch.of_copies(rounds)
        parents, stops = tables.copies["parent"], [own.stop for own in rounds]
        batch.replicas = batch.replicas.take(parents)
        batch.arrays = {name: array.take(parents, axis=0) for name, array in batch.arrays.items()}
        for own, rows in zip(rounds, batch.rows, strict=True):
            batch.replicas["number"][rows] = own.first_replica + np.arange(len(own.parents))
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
        """This also gives the replicas their tasks."""
        sample = self._batch.records.sample
        return np.full(sample.itemsize // 8 * self._batch.aim(stops), np.nan).view(sample)

    def _advance_in_pool(self, shares: Iterable[slice], samples: NDArray[Any]) -> None:
        for task in [self._pool.submit(self._advance_apart, rows, samples) for rows in shares]:
            task.result()

    def _advance_apart(self, rows: slice, samples: NDArray[Any]) -> None:
        """Records change in every step, and must not share a cache line with another thread's."""
        shared = self._batch.replicas[rows]
        replicas = aligned_zeros(len(shared), shared.dtype)
        as_bytes(replicas)[:] = as_bytes(shared)
        self._advance(rows, replicas, samples)
        as_bytes(shared)[:] = as_bytes(replicas)

    def _advance(self, rows: slice, replicas: NDArray[Any], samples: NDArray[Any]) -> None:
        batch = self._batch
        state = State(replicas, **{name: array[rows] for name, array in batch.arrays.items()})
        while (is_left := (replicas["status"] == OK) & (replicas["step"] < replicas["stop"])).any():
            if batch.has_programs:
                self._check_in()
                replicas["budget"] = SUBSTEPS_PER_CHECK_IN // is_left.sum() + 1
            self._kernel(batch.tables, state, samples)

    def _shares(self, stops: Sequence[int]) -> Iterator[slice]:
        batch = self._batch
        for rows, cost, step, stop in zip(
            batch.rows, batch.step_costs, batch.steps, stops, strict=True
        ):
            work = (rows.stop - rows.start) * (stop - step) * cost
            if work:
                yield from split(rows, math.ceil(min(self._most_shares, work / SMALLEST_SHARE)))
