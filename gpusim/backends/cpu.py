"""The cpu backend: compiled kernels on a pool of threads."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from importlib import import_module

from gpusim.backends.base import Ensemble, Segment
from gpusim.backends.batch import Batch, Request
from gpusim.backends.compiled import CompiledBackend, advance_in_groups, split
from gpusim.backends.hardware import processor_name
from gpusim.backends.schemes import scheme_of, table_needed
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.model import Setup

REPLICAS_PER_THREAD = 256
DISKS_PER_THREAD = 200_000
# A call is cut into many shares, so that no thread waits long for the last. Each costs some Python.
SHARES_PER_THREAD, FEWEST_SHARES = 4, 32
SMALLEST_SHARE = 5e5  # disk-steps


class CpuBackend(CompiledBackend):
    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(threads)
        self.hardware = processor_name()

    def batch_replicas(self, setup: Setup) -> int:
        disks = max(setup.point.disks_held, 1)
        return self.threads * min(REPLICAS_PER_THREAD, math.ceil(DISKS_PER_THREAD / disks))

    def advance(self, requests: Sequence[Request]) -> list[Segment]:
        self.prepare_tables(requests)
        return advance_in_groups(requests, _group, self._compute)

    def _compute(self, groups: list[list[Request]]) -> list[Batch]:
        batches = [Batch(scheme_of(group[0][0]), group) for group in groups]
        ensembles = max(sum(map(len, groups)), 1)
        most_shares = max(SHARES_PER_THREAD * self.threads, FEWEST_SHARES) / ensembles
        tasks = []
        for batch in batches:
            kernel = import_module(f"gpusim.kernels.cpu.{batch.scheme.name}").advance
            for rows in _shares(batch, most_shares):
                tasks.append(self._pool.submit(_advance_share, kernel, batch, rows))
        for task in tasks:
            task.result()
        return batches


def _advance_share(kernel: Callable[..., None], batch: Batch, rows: slice) -> None:
    shared, *arrays = (part[rows] for part in batch.per_replica)
    # Records change in every step, and must not share a cache line with another thread's.
    replicas = aligned_zeros(len(shared), shared.dtype)
    replicas[:] = shared
    kernel(*batch.tables, replicas, *arrays, batch.samples)
    shared[:] = replicas


def _shares(batch: Batch, most: float) -> Iterator[slice]:
    for rows, (ensemble, stop) in zip(batch.rows, batch.requests, strict=True):
        work = len(ensemble) * (stop - ensemble.step) * batch.scheme.step_cost(ensemble.setup)
        yield from split(rows, math.ceil(min(most, work / SMALLEST_SHARE)))


def _group(ensemble: Ensemble) -> tuple[str, int, Hashable]:
    """Reservoirs of very different sizes stay apart, since a batch is padded to its largest.

    So do different tables, which a batch would copy to join them.
    """
    setup = ensemble.setup
    return scheme_of(ensemble).name, setup.point.disks_held.bit_length(), table_needed(setup)
