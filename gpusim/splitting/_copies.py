"""The copies of one grid point, which are in the host's memory or where a round has left them.

Splitting and merging weighted copies, which changes no expected value.

One round for the copies of several grid points at once.

The copies stay on the backend while the same grid points share each round. If they do not fit
there, they pass through it in batches. Neither changes a bit of a result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import GpuMemoryError
from gpusim.backends.base import CheckIn, Ensemble, Generation, Round, Runs
from gpusim.execution import CheckedBackend, joined
from gpusim.kernels.cpu.splitting import draw_parents, sort_into_bins
from gpusim.model import Setup

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
State = dict[str, NDArray[Any]]  # as in an `Ensemble`


class Residence:
    """The generation that a round has left on the backend, with an ensemble for each setup."""

    def __init__(self, generation: Generation, setups: Sequence[Setup]) -> None:
        self.generation: Generation | None = generation
        self.setups = list(setups)
        self._ensembles: list[Ensemble] = []

    def ensembles(self) -> list[Ensemble]:
        """They are fetched only once, for all the grid points."""
        if self.generation and not self._ensembles:
            self._ensembles = self.generation.ensembles()
        return self._ensembles

    def vacate(self) -> None:
        """Keep the states in the host's memory alone, and so free the device's."""
        self.ensembles()
        self.generation = None


class Resident(NamedTuple):
    """Copies that have yet to be made, from these rows of one of a residence's ensembles."""

    residence: Residence
    ensemble: int
    parents: Indices


@dataclass(frozen=True)
class Copies:
    """States of the whole system, all at one step. Only the backend knows what they hold."""

    held: State | Resident
    state_format: str
    step: int
    numbers_used: int  # replica numbers, of which each serves one copy for one call
    steps_simulated: int  # by these copies and all before them

    def __len__(self) -> int:
        if isinstance(self.held, Resident):
            return len(self.held.parents)
        return len(next(iter(self.held.values())))

    @property
    def state(self) -> State:
        """In the host's memory."""
        if not isinstance(self.held, Resident):
            return self.held
        residence, ensemble, parents = self.held
        return _rows_of(residence.ensembles()[ensemble].state, parents)

    def take(self, rows: Indices) -> "Copies":
        if isinstance(self.held, Resident):
            return replace(self, held=self.held._replace(parents=self.held.parents[rows]))
        return replace(self, held=_rows_of(self.held, rows))


def _rows_of(state: State, rows: Indices) -> State:
    return {name: array[rows] for name, array in state.items()}


class Offspring(NamedTuple):
    parent: Indices
    weight: Floats


def resample(
    bins: Indices, wanted: Indices, weight: Floats, velocity: Floats, generator: np.random.Generator
) -> Offspring:
    """Replace the copies in bin k by `wanted[k]` of them, which share the bin's weight equally.

    The other arrays have a value for each copy, and an empty bin stays empty. A copy is chosen in
    proportion to its weight, by systematic sampling in the order of v, which adds the least noise.
    """
    members = np.bincount(bins)
    starts = members.cumsum() - members
    ends, order = starts.copy(), np.empty_like(bins)
    sort_into_bins(bins, np.ascontiguousarray(velocity), starts, ends, order)

    (occupied,) = members.nonzero()
    counts, offsets = wanted[occupied], generator.random(len(occupied))
    parents, shares = np.empty(counts.sum(), np.intp), np.empty(counts.sum())
    draw_parents(weight[order], ends[occupied], counts, offsets, parents, shares)
    return Offspring(order[parents], shares)


class Task(NamedTuple):
    """A grid point's part in a round. The round's parents are all of `copies`, in order."""

    setup: Setup
    copies: Copies
    round: Round

    @property
    def ensemble(self) -> Ensemble:
        return Ensemble(self.setup, self.round.first_replica, self.copies.step, self.copies.state)


class Advanced(NamedTuple):
    held: State | Resident
    runs: Runs


def take_round(
    checked: CheckedBackend, tasks: Sequence[Task], check_in: CheckIn = bool
) -> list[Advanced]:
    check_in()
    count = sum(len(task.copies) for task in tasks)
    if count <= checked.largest_batch:
        try:
            return _all_at_once(checked, tasks, check_in)
        except GpuMemoryError as error:
            checked.halve_batches(count, error)
    _vacate(tasks)
    return [_in_batches(checked, task, check_in) for task in tasks]


def _all_at_once(
    checked: CheckedBackend, tasks: Sequence[Task], check_in: CheckIn
) -> list[Advanced]:
    setups = [task.setup for task in tasks]
    residents = [task.copies.held for task in tasks if isinstance(task.copies.held, Resident)]
    generation = _generation_of(residents, setups)
    if generation:
        rounds = [
            task.round._replace(parents=resident.parents)
            for task, resident in zip(tasks, residents, strict=True)
        ]
    else:
        _vacate(tasks)
        generation = checked.generation([task.ensemble for task in tasks], check_in)
        rounds = [task.round for task in tasks]
    generation, all_runs = generation.branch(rounds)
    residence = Residence(generation, setups)
    return [
        Advanced(Resident(residence, index, np.arange(len(runs))), runs)
        for index, runs in enumerate(all_runs)
    ]


def _generation_of(residents: list[Resident], setups: list[Setup]) -> Generation | None:
    """The one on the backend whose ensembles are just these, in order and with these setups."""
    if not residents:
        return None
    residence = residents[0].residence
    places = [(resident.residence, resident.ensemble) for resident in residents]
    is_whole = places == [(residence, index) for index in range(len(setups))]
    return residence.generation if is_whole and residence.setups == setups else None


def _vacate(tasks: Sequence[Task]) -> None:
    for task in tasks:
        if isinstance(task.copies.held, Resident):
            task.copies.held.residence.vacate()


def _in_batches(checked: CheckedBackend, task: Task, check_in: CheckIn) -> Advanced:
    def advance_batch(batch: Ensemble, rows: slice) -> tuple[State, Runs]:
        own = task.round._replace(
            parents=np.arange(len(batch)),
            first_replica=batch.first_replica,
            is_forward=task.round.is_forward[rows],
            sparse_is_forward=task.round.sparse_is_forward[rows],
        )
        generation, (runs,) = checked.generation([batch], check_in).branch([own])
        return generation.ensembles()[0].state, runs

    states, runs = zip(*checked.in_batches(task.ensemble, advance_batch), strict=True)
    return Advanced(joined(states), np.concatenate(runs))
