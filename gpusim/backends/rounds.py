"""A round of splitting, laid out as the arguments of its kernels. See `kernels.rounds`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Round, Runs
from gpusim.kernels.cpu.rounds import find_runs
from gpusim.kernels.rounds import COPY, ROUND, RUNS


class RoundTables(NamedTuple):
    rounds: NDArray[Any]  # a row for each ensemble
    copies: NDArray[Any]  # a row for each copy

    @classmethod
    def of(
        cls,
        rounds: Sequence[Round],
        first_parents: Sequence[int],
        samples: Sequence[int],
        velocity_units: Sequence[float],
    ) -> "RoundTables":
        """Given each ensemble's first row among the parents, and the samples of each copy."""
        tasks = np.zeros(len(rounds), ROUND)
        copies = np.zeros(sum(len(own.parents) for own in rounds), COPY)
        row = sample_row = 0
        for point, own in enumerate(rounds):
            task, part = tasks[point], copies[row : row + len(own.parents)]
            task["first_row"], task["first_number"] = row, own.first_replica
            task["first_sample_row"], task["samples"] = sample_row, samples[point]
            task["stop"], task["threshold"] = own.stop, own.threshold
            task["velocity_unit"] = velocity_units[point]
            part["parent"], part["point"] = first_parents[point] + own.parents, point
            part["is_forward"], part["sparse_is_forward"] = own.is_forward, own.sparse_is_forward
            row += len(part)
            sample_row += len(part) * samples[point]
        return cls(tasks, copies)

    @property
    def samples_in_all(self) -> int:
        return int(self.rounds["samples"][self.copies["point"]].sum())

    def runs_in(self, samples: NDArray[Any]) -> Runs:
        """Of all the copies, from records that have a `velocity`."""
        found = np.zeros(len(self.copies), RUNS)
        find_runs(self.rounds, self.copies, samples, found)
        return found


def runs_in(velocity: NDArray[np.float64], own: Round) -> Runs:
    """Of one ensemble's copies, from their velocities over (copy, sample)."""
    tables = RoundTables.of([own], [0], [velocity.shape[1]], [1.0])
    return tables.runs_in(velocity.ravel().view([("velocity", np.float64)]))
