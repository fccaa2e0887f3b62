"""A grid point's copies: where their states are, how they are resampled, and how they take a round.

The states stay on the backend for as long as the same grid points share each round. States that do
not fit there pass through it in batches. The results are the same either way.

`__init__` defines copy, round and run. `backends.base` defines `Ensemble`, which is one grid
point's states, and `Generation`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import GpuMemoryError
from gpusim.backends.base import CheckIn, Ensemble, Generation, Round, Runs, carry_on
from gpusim.execution import CheckedBackend, joined
from gpusim.kernels.cpu.splitting import draw_parents, sort_into_bins
from gpusim.model import Setup

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
State = dict[str, NDArray[Any]]  # as in an `Ensemble`


class BackendStates:
    """The generation that a round has left on the backend, with an ensemble for each setup."""

    def __init__(self, generation: Generation, setups: Sequence[Setup]) -> None:
        self.generation: Generation | None = generation
        self.setups = list(setups)
        self._ensembles: list[Ensemble] = []

    def ensembles(self) -> list[Ensemble]:
        """The states in the host's memory. They are fetched once, for all the grid points."""
        if self.generation is not None and not self._ensembles:
            self._ensembles = self.generation.ensembles()
        return self._ensembles

    def move_to_host(self) -> None:
        """Keep the states in the host's memory alone, and so free the device's."""
        self.ensembles()
        self.generation = None


class RowsOnBackend(NamedTuple):
    """Copies whose states are still on the backend, as rows of one of its ensembles."""

    owner: BackendStates
    ensemble: int  # its index among the owner's
    parents: Indices


@dataclass(frozen=True)
class Copies:
    """States of the whole system, all at one step. Only the backend knows what they hold."""

    # Saved files use the names of all these fields but `states`, so they must not change.
    states: State | RowsOnBackend
    state_format: str
    step: int
    numbers_used: int  # random streams so far. Each copy takes a new replica number in every call.
    steps_simulated: int  # by these copies and all before them

    def __len__(self) -> int:
        if isinstance(self.states, RowsOnBackend):
            return len(self.states.parents)
        return len(next(iter(self.states.values())))

    @property
    def state(self) -> State:
        """The states in the host's memory, with a row for each copy."""
        if not isinstance(self.states, RowsOnBackend):
            return self.states
        owner, ensemble, parents = self.states
        return _rows_of(owner.ensembles()[ensemble].state, parents)

    def take(self, rows: Indices) -> "Copies":
        """New copies of these ones. A row may be taken many times, or not at all."""
        if isinstance(self.states, RowsOnBackend):
            return replace(self, states=self.states._replace(parents=self.states.parents[rows]))
        return replace(self, states=_rows_of(self.states, rows))


def _rows_of(state: State, rows: Indices) -> State:
    return {name: array[rows] for name, array in state.items()}


class Offspring(NamedTuple):
    """For each new copy: the row that it is a copy of, and its weight."""

    parent: Indices
    weight: Floats


def resample(
    bins: Indices, wanted: Indices, weight: Floats, velocity: Floats, generator: np.random.Generator
) -> Offspring:
    """Replace the copies in bin k by `wanted[k]` of them, which share the bin's weight equally.

    The other arrays have a value for each copy, and an empty bin stays empty. A copy is chosen in
    proportion to its weight, by systematic sampling in the order of v, which adds the least noise.
    No expected value changes.
    """
    members = np.bincount(bins)
    starts = members.cumsum() - members
    ends, order = starts.copy(), np.empty_like(bins)
    # Fills `order` with the copies, by bin and then by v, and moves `ends` to the end of each bin.
    sort_into_bins(bins, np.ascontiguousarray(velocity), starts, ends, order)

    (occupied,) = members.nonzero()
    counts, offsets = wanted[occupied], generator.random(len(occupied))
    parents, shares = np.empty(counts.sum(), np.intp), np.empty(counts.sum())
    # Fills `parents` with indices into that order, and `shares` with the new weights.
    draw_parents(weight[order], ends[occupied], counts, offsets, parents, shares)
    return Offspring(order[parents], shares)


class RoundRequest(NamedTuple):
    """A grid point's part in a round. The round's parents are all of `copies`, in order."""

    setup: Setup
    copies: Copies
    round: Round

    @property
    def ensemble(self) -> Ensemble:
        return Ensemble(self.setup, self.round.first_replica, self.copies.step, self.copies.state)


class RoundResult(NamedTuple):
    """A grid point's copies after a round, and a summary of each one's runs during it."""

    states: State | RowsOnBackend
    runs: Runs


def take_round(
    checked: CheckedBackend, requests: Sequence[RoundRequest], check_in: CheckIn = carry_on
) -> list[RoundResult]:
    """Advance the copies of several grid points by a round, together if they fit the backend."""
    check_in()
    count = sum(len(request.copies) for request in requests)
    if count <= checked.largest_batch:
        try:
            return _all_at_once(checked, requests, check_in)
        except GpuMemoryError as error:
            checked.halve_batches(count, error)
    _move_to_host(requests)
    return [_in_batches(checked, request, check_in) for request in requests]


def _all_at_once(
    checked: CheckedBackend, requests: Sequence[RoundRequest], check_in: CheckIn
) -> list[RoundResult]:
    """The round in one call. It starts from the states on the backend, if they are all there."""
    setups = [request.setup for request in requests]
    on_backend = [
        request.copies.states
        for request in requests
        if isinstance(request.copies.states, RowsOnBackend)
    ]
    generation = _generation_of(on_backend, setups)
    if generation is not None:
        rounds = [
            request.round._replace(parents=rows.parents)
            for request, rows in zip(requests, on_backend, strict=True)
        ]
    else:
        _move_to_host(requests)
        generation = checked.generation([request.ensemble for request in requests], check_in)
        rounds = [request.round for request in requests]
    generation, all_runs = generation.branch(rounds)
    owner = BackendStates(generation, setups)
    return [
        RoundResult(RowsOnBackend(owner, index, np.arange(len(runs))), runs)
        for index, runs in enumerate(all_runs)
    ]


def _generation_of(on_backend: list[RowsOnBackend], setups: list[Setup]) -> Generation | None:
    """The generation on the backend that holds just these ensembles, in order, or None."""
    if not on_backend:
        return None
    owner = on_backend[0].owner
    wanted = [(rows.owner, rows.ensemble) for rows in on_backend]
    is_same_order = wanted == [(owner, index) for index in range(len(setups))]
    return owner.generation if is_same_order and owner.setups == setups else None


def _move_to_host(requests: Sequence[RoundRequest]) -> None:
    for request in requests:
        if isinstance(request.copies.states, RowsOnBackend):
            request.copies.states.owner.move_to_host()


def _in_batches(checked: CheckedBackend, request: RoundRequest, check_in: CheckIn) -> RoundResult:
    """One grid point's round, through the backend a batch at a time."""

    def advance_batch(batch: Ensemble, rows: slice) -> tuple[State, Runs]:
        batch_round = request.round._replace(
            parents=np.arange(len(batch)),
            first_replica=batch.first_replica,
            is_forward=request.round.is_forward[rows],
            sparse_is_forward=request.round.sparse_is_forward[rows],
        )
        generation, (runs,) = checked.generation([batch], check_in).branch([batch_round])
        return generation.ensembles()[0].state, runs

    states, runs = zip(*checked.in_batches(request.ensemble, advance_batch), strict=True)
    return RoundResult(joined(states), np.concatenate(runs))
