"""Copies that stay on the GPU from one round of splitting to the next.

Only the list of parents goes there, and only a summary of each copy's runs comes back.
"""

import math
from collections.abc import Sequence
from copy import copy
from importlib import import_module
from typing import TYPE_CHECKING

from gpusim.backends.base import Ensemble, Round, Runs
from gpusim.backends.batch import Batch
from gpusim.backends.device import DeviceArray, on_gpu
from gpusim.kernels.arguments import State
from gpusim.kernels.rounds import RUNS

if TYPE_CHECKING:
    from gpusim.backends.cuda_simulation import Launcher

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
