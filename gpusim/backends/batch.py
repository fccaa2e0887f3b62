"""Ensembles of one scheme, laid out as a kernel's arguments."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import TOTALS, Ensemble, Leg
from gpusim.kernels import records
from gpusim.model import Setup

if TYPE_CHECKING:
    from gpusim.backends.schemes.base import Scheme, State

ENDLESS = 2**62  # an allowance that only a GPU's launch needs to lower


def new_replicas(record: np.dtype, first_replica: int, count: int) -> NDArray[Any]:
    replicas = np.zeros(count, record)
    replicas["number"] = np.arange(first_replica, first_replica + count)
    return replicas


def state_of(replicas: NDArray[Any]) -> "State":
    """The fields that a checkpoint must hold."""
    task = {name for name, *_ in records.TASK_FIELDS}
    return {name: replicas[name].copy() for name in replicas.dtype.names or () if name not in task}


class Batch:
    """A kernel changes `replicas` and `arrays` in place, and writes samples.

    Ensemble i is row i of the tables, and `rows[i]` of those two. Legs read `replicas` late, so
    each call must leave a new array there.
    """

    def __init__(
        self, scheme: "Scheme", ensembles: Sequence[Ensemble], cells_limit: int | None = None
    ) -> None:
        self.scheme, self._ensembles = scheme, ensembles
        self.setups = [ensemble.setup for ensemble in ensembles]
        self.steps = [ensemble.step for ensemble in ensembles]
        self._counts = [len(ensemble) for ensemble in ensembles]
        self.rows = _slices(self._counts)
        self.tables = scheme.tables(self.setups, cells_limit)
        self.replicas = self._replicas()
        self.arrays = list(map(self._joined, scheme.array_records))

    def aim(self, stops: Sequence[int]) -> int:
        """Set the replicas' tasks, and say how many samples to make room for, filled with NaN."""
        new = np.repeat(self._new_samples(stops), self._counts)
        ends = np.cumsum(new)
        self.replicas["stop"] = np.repeat(stops, self._counts)
        self.replicas["next_sample_row"] = ends - new
        return int(ends[-1]) + 1  # never none, because a GPU cannot allocate nothing

    def arrive(self, stops: Sequence[int], samples: NDArray[Any]) -> list[Leg]:
        """Read back what the kernels have made of that. The legs are views of `samples`."""
        new, replicas = self._new_samples(stops), self.replicas
        parts = _slices([count * each for count, each in zip(self._counts, new, strict=True)])
        legs = []
        for setup, rows, step, stop, part in zip(
            self.setups, self.rows, self.steps, stops, parts, strict=True
        ):
            own, (length, speed) = samples[part], self.scheme.units(setup)
            own = own.reshape(rows.stop - rows.start, -1)
            own["position"] *= length
            own["velocity"] *= speed
            totals = partial(self._totals, setup, replicas[rows], stop)
            legs.append(Leg(setup.samples_taken(step), own["position"], own["velocity"], totals))
        self.steps = list(stops)
        return legs

    def ensembles(self) -> list[Ensemble]:
        advanced = []
        for before, rows, step in zip(self._ensembles, self.rows, self.steps, strict=True):
            state = state_of(self.replicas[rows])
            for name, array in zip(self.scheme.array_records, self.arrays, strict=True):
                old = before.state[name]
                state[name] = array[rows, : old.shape[1], None].view(old.dtype).copy()
            advanced.append(Ensemble(before.setup, before.first_replica, step, state))
        return advanced

    def _new_samples(self, stops: Sequence[int]) -> list[int]:
        return [
            setup.samples_taken(stop) - setup.samples_taken(step)
            for setup, step, stop in zip(self.setups, self.steps, stops, strict=True)
        ]

    def _replicas(self) -> NDArray[Any]:
        replicas = np.zeros(self.rows[-1].stop, self.scheme.replica_record)
        replicas["allowance"] = ENDLESS
        for index, ensemble in enumerate(self._ensembles):
            setup, part = ensemble.setup, replicas[self.rows[index]]
            for name in ensemble.state.keys() - self.scheme.array_records.keys():
                part[name] = ensemble.state[name]
            # A checkpoint of store format 1 has no control, which then starts here.
            if "start_velocity" in set(part.dtype.names or ()) - ensemble.state.keys():
                part["start_velocity"] = part["velocity"]
            part["number"] = ensemble.first_replica + np.arange(len(part))
            part["point"], part["step"] = index, ensemble.step
            part["next_sample_step"] = setup.step_of_sample(setup.samples_taken(ensemble.step))
        return replicas

    def _joined(self, name: str) -> NDArray[Any]:
        """One of the state's arrays for all replicas, padded to the longest."""
        parts = [ensemble.state[name] for ensemble in self._ensembles]
        longest = max(part.shape[1] for part in parts)
        joined = np.zeros((self.rows[-1].stop, longest, parts[0].shape[2]), parts[0].dtype)
        for rows, part in zip(self.rows, parts, strict=True):
            joined[rows, : part.shape[1]] = part
        return joined.view(self.scheme.array_records[name])[..., 0]

    def _totals(self, setup: Setup, replicas: NDArray[Any], step: int) -> dict[str, NDArray[Any]]:
        totals = {name: np.full(len(replicas), np.nan) for name in TOTALS}
        for name, values in self.scheme.totals(setup, state_of(replicas)).items():
            totals[name][:] = values if name == "status" or step >= setup.burn_in_steps else 0
        return totals


def as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    """A view of a C-ordered array. NumPy copies records field by field, several times slower."""
    return array.reshape(-1).view(np.uint8)


def _slices(lengths: list[int]) -> list[slice]:
    return [slice(*bounds) for bounds in pairwise(accumulate(lengths, initial=0))]
