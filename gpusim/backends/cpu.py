"""The cpu backend: compiled kernels on a pool of threads."""

import math
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from gpusim.backends.base import Ensemble, Segment
from gpusim.backends.batch import Batch, Request
from gpusim.backends.compiled import CompiledBackend, advance_in_groups, disks_held, split
from gpusim.backends.hardware import processor_name
from gpusim.backends.schemes import scheme_of
from gpusim.model import Setup

REPLICAS_PER_THREAD = 256
DISKS_PER_THREAD = 200_000
SHARES_PER_THREAD = 4  # so that a slow thread does not hold up the rest


class CpuBackend(CompiledBackend):
    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(threads)
        self.hardware = processor_name()

    def batch_replicas(self, setup: Setup) -> int:
        disks = max(disks_held(setup), 1)
        return self.threads * min(REPLICAS_PER_THREAD, math.ceil(DISKS_PER_THREAD / disks))

    def advance(self, requests: Sequence[Request]) -> list[Segment]:
        return advance_in_groups(requests, _group, self._compute)

    def _compute(self, groups: list[list[Request]]) -> list[Batch]:
        batches = [Batch(scheme_of(group[0][0]), group) for group in groups]
        ensembles = sum(map(len, groups))
        shares = math.ceil(SHARES_PER_THREAD * self.threads / max(ensembles, 1))
        tasks = []
        for batch in batches:
            kernel = import_module(f"gpusim.kernels.cpu.{batch.scheme.name}").advance
            for rows in (share for whole in batch.rows for share in split(whole, shares)):
                arrays = [*batch.tables, *(part[rows] for part in batch.per_replica), batch.samples]
                tasks.append(self._pool.submit(partial(kernel, *arrays)))
        for task in tasks:
            task.result()
        return batches


def _group(ensemble: Ensemble) -> tuple[str, int]:
    """Reservoirs of very different sizes stay apart, since a batch is padded to its largest."""
    return scheme_of(ensemble).name, disks_held(ensemble.setup).bit_length()
