"""Using a backend safely: a GPU's kernels are checked first, and its batches are made to fit."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import GpuMemoryError
from gpusim.backends.base import Backend, CheckIn, Ensemble, Samples, Simulation
from gpusim.backends.cuda import CudaBackend
from gpusim.backends.kernel_check import KernelCheck

log = logging.getLogger("gpusim")

Arrays = dict[str, NDArray[Any]]  # each with the replica as its first axis


def smaller_batch(replicas: int, error: GpuMemoryError) -> int:
    """The size to try after a batch did not fit. Raises the error if there is none.

    Another program may have taken the memory that was free when the batch was sized.
    """
    if replicas == 1:
        raise error
    log.warning("The GPU has no room for %d replicas at once. Trying half as many.", replicas)
    return replicas // 2


class CheckedBackend:
    """Simulates on a backend, but with no GPU kernel that has not first followed the CPU."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._check = KernelCheck(backend) if isinstance(backend, CudaBackend) else None
        self._largest_batch = math.inf

    def hold(self, ensembles: Sequence[Ensemble], check_in: CheckIn = bool) -> Simulation:
        """As `Backend.hold`."""
        if self._check:
            self._check.require(ensembles)
        return self.backend.hold(ensembles, check_in)

    def advance(
        self, ensemble: Ensemble, step: int, check_in: CheckIn = bool
    ) -> tuple[Ensemble, Samples]:
        """The ensemble at a later step, without fields, and its samples. It may be of any size."""
        size = len(ensemble)
        if self.backend.has_own_memory:
            size = int(min(self.backend.batch_replicas(ensemble.setup), self._largest_batch))
        states, samples, done = [], [], 0
        while done < len(ensemble):
            rows = {name: array[done : done + size] for name, array in ensemble.state.items()}
            batch = Ensemble(ensemble.setup, ensemble.first_replica + done, ensemble.step, rows)
            try:
                state, taken = self._advance_batch(batch, step, check_in)
            except GpuMemoryError as error:
                size = self._largest_batch = smaller_batch(len(batch), error)
            else:
                states.append(state)
                samples.append(taken)
                done += len(batch)
        return replace(ensemble, step=step, state=_joined(states)), _joined_samples(samples)

    def _advance_batch(
        self, batch: Ensemble, step: int, check_in: CheckIn
    ) -> tuple[Arrays, Samples]:
        simulation = self.hold([batch], check_in)
        (samples,) = simulation.advance([step])
        return simulation.finish()[0].state, samples


def _joined(parts: list[Arrays]) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _joined_samples(parts: list[Samples]) -> Samples:
    sampled = _joined([part.by_name for part in parts])
    return Samples(
        parts[0].first_sample,
        sampled.pop("position"),
        sampled.pop("velocity"),
        totals=lambda: _joined([part.totals() for part in parts]),
        others=sampled,
    )
