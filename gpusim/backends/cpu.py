"""The cpu backend: compiled kernels on a pool of threads."""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Executor
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import CheckIn, Ensemble, Samples
from gpusim.backends.batch import Batch, as_bytes
from gpusim.backends.compiled import CompiledBackend, split
from gpusim.backends.hardware import processor_name
from gpusim.backends.schemes import scheme_of, tables_needed
from gpusim.kernels.arguments import State
from gpusim.kernels.cpu.memory import aligned_zeros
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
        sample = batch.records.sample
        samples = np.full(sample.itemsize // 8 * batch.aim(stops), np.nan).view(sample)
        began = time.perf_counter()
        tasks = [self._pool.submit(self._advance, rows, samples) for rows in self._shares(stops)]
        for task in tasks:
            task.result()
        self.computing_seconds = time.perf_counter() - began
        return batch.arrive(stops, samples)

    def finish(self) -> list[Ensemble]:
        return self._batch.ensembles()

    def _advance(self, rows: slice, samples: NDArray[Any]) -> None:
        batch, shared = self._batch, self._batch.replicas[rows]
        # Records change in every step, and must not share a cache line with another thread's.
        replicas = aligned_zeros(len(shared), shared.dtype)
        as_bytes(replicas)[:] = as_bytes(shared)
        state = State(replicas, **{name: array[rows] for name, array in batch.arrays.items()})
        while (is_left := (replicas["status"] == OK) & (replicas["step"] < replicas["stop"])).any():
            if batch.has_programs:
                self._check_in()
                replicas["budget"] = SUBSTEPS_PER_CHECK_IN // is_left.sum() + 1
            self._kernel(batch.tables, state, samples)
        as_bytes(shared)[:] = as_bytes(replicas)

    def _shares(self, stops: Sequence[int]) -> Iterator[slice]:
        batch = self._batch
        for rows, setup, step, stop in zip(
            batch.rows, batch.setups, batch.steps, stops, strict=True
        ):
            work = (rows.stop - rows.start) * (stop - step) * batch.scheme.step_cost(setup)
            if work:
                yield from split(rows, math.ceil(min(self._most_shares, work / SMALLEST_SHARE)))
