"""The copies of one grid point, which are in the host's memory or where a round has left them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Ensemble, Generation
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
