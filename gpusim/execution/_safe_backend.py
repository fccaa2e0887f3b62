"""Using a backend safely: a GPU's kernels are checked first, and its batches are made to fit.

A `check_in` is called now and then during a long call, and ends it by raising. See `Grace`.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import GpuMemoryError
from gpusim.backends.base import (
    Backend,
    CheckIn,
    Ensemble,
    Generation,
    Samples,
    Simulation,
    carry_on,
)
from gpusim.backends.cuda.backend import CudaBackend
from gpusim.backends.cuda.kernel_check import KernelCheck

log = logging.getLogger("gpusim")

Arrays = dict[str, NDArray[Any]]  # each with the replica as its first axis
Result = TypeVar("Result")


class CheckedBackend:
    """A backend that first tests each GPU kernel it needs against the CPU, in a short run."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._check = KernelCheck(backend) if isinstance(backend, CudaBackend) else None
        self.largest_batch = math.inf  # in replicas; finite once a batch has not fitted

    def hold(self, ensembles: Sequence[Ensemble], check_in: CheckIn = carry_on) -> Simulation:
        """`Backend.hold`, once the kernels for these ensembles have passed their test."""
        if self._check:
            self._check.require(ensembles)
        return self.backend.hold(ensembles, check_in)

    def generation(self, ensembles: Sequence[Ensemble], check_in: CheckIn = carry_on) -> Generation:
        """Hold ensembles for rounds of splitting, once a round too has passed its test."""
        if self._check:
            self._check.require_rounds(ensembles, check_in)
        return self.backend.hold(ensembles, check_in).generation()

    def advance(
        self, ensemble: Ensemble, step: int, check_in: CheckIn = carry_on
    ) -> tuple[Ensemble, Samples]:
        """Bring an ensemble of any size to a step. Returns it, without fields, and its samples."""

        def advance_batch(batch: Ensemble, _: slice) -> tuple[Arrays, Samples]:
            simulation = self.hold([batch], check_in)
            (samples,) = simulation.advance([step])
            return simulation.finish()[0].state, samples

        states, samples = zip(*self.in_batches(ensemble, advance_batch), strict=True)
        return replace(ensemble, step=step, state=joined(states)), _joined_samples(samples)

    def in_batches(
        self, ensemble: Ensemble, call: Callable[[Ensemble, slice], Result]
    ) -> list[Result]:
        """Cut an ensemble into batches that fit the backend, and return `call`'s result for each.

        `call` gets a batch, and its rows in the ensemble. If it runs out of GPU memory, it is
        tried again with half as many.
        """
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
        """Lower `largest_batch` after a batch of so many replicas did not fit, and return it."""
        self.largest_batch = size = smaller_batch(replicas, error)
        return size


def smaller_batch(replicas: int, error: GpuMemoryError) -> int:
    """The size to try after a batch did not fit. Raises the error if there is none.

    Another program may have taken the memory that was free when the batch was sized.
    """
    if replicas == 1:
        raise error
    log.warning("The GPU has no room for %d replicas at once. Trying half as many.", replicas)
    return replicas // 2


def joined(parts: Sequence[Arrays]) -> Arrays:
    """The arrays of several batches, joined along the replicas."""
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _joined_samples(parts: Sequence[Samples]) -> Samples:
    """The samples of several batches over the same steps, joined along the replicas."""
    sampled = joined([part.by_name for part in parts])
    return Samples(
        parts[0].first_sample,
        sampled.pop("position"),
        sampled.pop("velocity"),
        totals=lambda: joined([part.totals() for part in parts]),
        others=sampled,
    )
