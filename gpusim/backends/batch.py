"""Ensembles of one scheme, laid out as a kernel's arguments."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import TOTALS, Ensemble, Segment
from gpusim.kernels import records

if TYPE_CHECKING:
    from gpusim.backends.schemes.base import Scheme, State

Request = tuple[Ensemble, int]


def new_replicas(record: np.dtype, first_replica: int, count: int) -> NDArray[Any]:
    replicas = np.zeros(count, record)
    replicas["number"] = np.arange(first_replica, first_replica + count)
    return replicas


def state_of(replicas: NDArray[Any]) -> "State":
    """The fields that a checkpoint must hold."""
    task = {name for name, *_ in records.TASK_FIELDS}
    return {name: replicas[name].copy() for name in replicas.dtype.names or () if name not in task}


class Batch:
    """A kernel changes `per_replica` and `samples` in place; `segments` then reads them back.

    Ensemble i is row i of the tables, and `rows[i]` of each array in `per_replica`.
    """

    def __init__(
        self, scheme: "Scheme", requests: Sequence[Request], cells_limit: int | None = None
    ) -> None:
        self.scheme, self.requests = scheme, requests
        ensembles = [ensemble for ensemble, _ in requests]
        self.rows = _slices([len(ensemble) for ensemble in ensembles])
        self._sample_rows = _slices(
            [len(request[0]) * _new_samples(*request) for request in requests]
        )
        self.tables = scheme.tables([ensemble.setup for ensemble in ensembles], cells_limit)
        self.per_replica = [self._replicas(), *map(self._joined, scheme.array_records)]
        # Never empty, because a GPU cannot allocate nothing.
        self.samples = np.full(2 * self._sample_rows[-1].stop + 2, np.nan).view(records.SAMPLE)

    def segments(self) -> list[Segment]:
        return [self._segment(index) for index in range(len(self.requests))]

    def _replicas(self) -> NDArray[Any]:
        parts = []
        for index, (ensemble, stop) in enumerate(self.requests):
            setup, count = ensemble.setup, len(ensemble)
            part = new_replicas(self.scheme.replica_record, ensemble.first_replica, count)
            for name in ensemble.state.keys() - self.scheme.array_records.keys():
                part[name] = ensemble.state[name]
            # A checkpoint of store format 1 has no control, which then starts here.
            if "start_velocity" in set(part.dtype.names or ()) - ensemble.state.keys():
                part["start_velocity"] = part["velocity"]
            part["point"], part["step"], part["stop"] = index, ensemble.step, stop
            part["next_sample_step"] = setup.step_of_sample(setup.samples_taken(ensemble.step))
            offsets = np.arange(count) * _new_samples(ensemble, stop)
            part["next_sample_row"] = self._sample_rows[index].start + offsets
            parts.append(part)
        return np.concatenate(parts, dtype=self.scheme.replica_record)

    def _joined(self, name: str) -> NDArray[Any]:
        """One of the state's arrays for all replicas, padded to the longest."""
        parts = [ensemble.state[name] for ensemble, _ in self.requests]
        longest = max(part.shape[1] for part in parts)
        joined = np.zeros((self.rows[-1].stop, longest, parts[0].shape[2]), parts[0].dtype)
        for rows, part in zip(self.rows, parts, strict=True):
            joined[rows, : part.shape[1]] = part
        return joined.view(self.scheme.array_records[name])[..., 0]

    def _segment(self, index: int) -> Segment:
        (before, stop), rows = self.requests[index], self.rows[index]
        setup, count = before.setup, len(before)
        state = state_of(self.per_replica[0][rows])
        for name, array in zip(self.scheme.array_records, self.per_replica[1:], strict=True):
            old = before.state[name]
            state[name] = array[rows, : old.shape[1], None].view(old.dtype).copy()
        totals = {name: np.full(count, np.nan) for name in TOTALS}
        for name, values in self.scheme.totals(setup, state).items():
            measured = name == "status" or stop >= setup.burn_in_steps
            totals[name][:] = values if measured else 0
        samples = self.samples[self._sample_rows[index]].reshape(count, -1)
        length, speed = self.scheme.units(setup)
        return Segment(
            Ensemble(setup, before.first_replica, stop, state),
            setup.samples_taken(before.step),
            samples["position"] * length,
            samples["velocity"] * speed,
            totals,
        )


def _new_samples(ensemble: Ensemble, stop: int) -> int:
    if stop <= ensemble.step:
        raise ValueError(f"cannot advance from step {ensemble.step} to step {stop}")
    return ensemble.setup.samples_taken(stop) - ensemble.setup.samples_taken(ensemble.step)


def _slices(lengths: list[int]) -> list[slice]:
    return [slice(*bounds) for bounds in pairwise(accumulate(lengths, initial=0))]
