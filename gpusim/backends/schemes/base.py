"""What the compiled backends need to know about a way of simulating."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpusim.model import Setup

State = dict[str, NDArray[Any]]


class Scheme(Protocol):
    """Translates between physical units and one pair of kernels.

    The kernels are the modules called `name` in `kernels.cpu` and `kernels.cuda`. Both take
    (*tables, replicas, *arrays, samples).
    """

    name: str
    replica_record: np.dtype  # starts with records.TASK_FIELDS; its other fields are state
    array_records: dict[str, np.dtype]  # the rest of the state, each (replica, item, field)

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        """Replicas drawn from equilibrium."""

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> list[NDArray[Any]]:
        """The kernels' constants, with a row for each point."""

    def units(self, setup: Setup) -> tuple[float, float]:
        """The physical size of the kernels' units of length and of speed."""

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        """Those of `backends.base.TOTALS` that apply, in physical units."""

    def is_controlled(self, setup: Setup) -> bool:
        """Whether the control variate is on. It follows from the parameters, never a timing."""

    def step_cost(self, setup: Setup) -> float:
        """The rough work in one step of one replica, counted in plain disk-steps."""
