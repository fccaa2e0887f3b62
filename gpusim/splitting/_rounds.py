"""One round for the copies of several grid points at once.

The copies stay on the backend while the same grid points share each round. If they do not fit
there, they pass through it in batches. Neither changes a bit of a result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusim.backends import GpuMemoryError
from gpusim.backends.base import CheckIn, Ensemble, Generation, Round, Runs
from gpusim.execution import CheckedBackend, joined
from gpusim.model import Setup
from gpusim.splitting._copies import Copies, Residence, Resident, State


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
