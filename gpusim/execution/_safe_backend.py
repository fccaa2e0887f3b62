"""Using a backend safely: a GPU's kernels are checked first, and its batches are made to fit."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import GpuMemoryError
from gpusim.backends.base import Backend, CheckIn, Ensemble, Generation, Samples, Simulation
from gpusim.backends.cuda.backend import CudaBackend
from gpusim.backends.cuda.kernel_check import KernelCheck

log = logging.getLogger("gpusim")

Arrays = dict[str, NDArray[Any]]  # each with the replica as its first axis
Result = TypeVar("Result")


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
        self.largest_batch = math.inf  # until one has not fitted

    def hold(self, ensembles: Sequence[Ensemble], check_in: CheckIn = bool) -> Simulation:
        """As `Backend.hold`."""
        if self._check:
            self._check.require(ensembles)
        return self.backend.hold(ensembles, check_in)

    def generation(self, ensembles: Sequence[Ensemble], check_in: CheckIn = bool) -> Generation:
        """The ensembles, held for rounds of splitting."""
        if self._check:
            self._check.require_rounds(ensembles, check_in)
        return self.backend.hold(ensembles, check_in).generation()

    def advance(
        self, ensemble: Ensemble, step: int, check_in: CheckIn = bool
    ) -> tuple[Ensemble, Samples]:
        """The ensemble at a later step, without fields, and its samples. It may be of any size."""

        def advance_batch(batch: Ensemble, _: slice) -> tuple[Arrays, Samples]:
            simulation = self.hold([batch], check_in)
            (samples,) = simulation.advance([step])
            return simulation.finish()[0].state, samples

        states, samples = zip(*self.in_batches(ensemble, advance_batch), strict=True)
        return replace(ensemble, step=step, state=joined(states)), _joined_samples(samples)

    def in_batches(
        self, ensemble: Ensemble, call: Callable[[Ensemble, slice], Result]
    ) -> list[Result]:
        """What `call` makes of each batch and its rows. One that does not fit is halved."""
        size = len(ensemble)
        if self.backend.has_own_memory:
            size = int(min(self.backend.batch_replicas(ensemble.setup), self.largest_batch))
        results, done = [], 0
        while done < len(ensemble):
            rows = slice(done, done + size)
            state = {name: array[rows] for name, array in ensemble.state.items()}
            batch = Ensemble(ensemble.setup, ensemble.first_replica + done, ensemble.step, state)
            try:
                results.append(call(batch, rows))
            except GpuMemoryError as error:
                size = self.halve_batches(len(batch), error)
            else:
                done += len(batch)
        return results

    def halve_batches(self, replicas: int, error: GpuMemoryError) -> int:
        """The largest batch from now on, after so many replicas did not fit."""
        self.largest_batch = size = smaller_batch(replicas, error)
        return size


def joined(parts: Sequence[Arrays]) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _joined_samples(parts: Sequence[Samples]) -> Samples:
    sampled = joined([part.by_name for part in parts])
    return Samples(
        parts[0].first_sample,
        sampled.pop("position"),
        sampled.pop("velocity"),
        totals=lambda: joined([part.totals() for part in parts]),
        others=sampled,
    )
