"""The units of the kernels with disks: see `kernels.records`.

What the compiled backends need to know about a way of simulating.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpusim.kernels.arguments import Tables
from gpusim.kernels.bodies.rigid.pose import RADIANS
from gpusim.kernels.records import BOX
from gpusim.model import Point, Setup
from gpusim.model.dimensions import Units


def grid_units(setup: Setup) -> Units:
    point, length = setup.point, setup.point.box / BOX
    position = length if point.body.moves_in_x else RADIANS
    return Units(
        point.disk_mass, length, setup.dt, length / setup.dt, position, position / setup.dt
    )


State = dict[str, NDArray[Any]]


class StateRecords(NamedTuple):
    replica: np.dtype  # starts with records.TASK_FIELDS; its other fields are state
    arrays: dict[str, np.dtype]  # the rest of the state, each (replica, item, field)
    sample: np.dtype


class Scheme(Protocol):
    """Translates between physical units and one pair of kernels.

    The CPU's kernel is the module called `name` in `kernels.cpu`, and `cuda.plan_for` chooses the
    GPU's. Both take the bundles of `kernels.arguments`.
    """

    name: str

    def records(self, point: Point) -> StateRecords:
        """They are the same for all points that can share a kernel."""

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        """Replicas drawn from equilibrium."""

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
        """The kernels' constants, with a row for each point."""

    def units(self, setup: Setup) -> Units:
        """Those of the kernels."""

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        """Those of `measurements` that have no accumulator here, in physical units."""

    def edge_numbers(self, setup: Setup) -> list[NDArray[np.intp]]:
        """For each reservoir, and each of the kernels' edges, the number of the outline's edge."""

    def is_controlled(self, setup: Setup) -> bool:
        """Whether the control variate is on. It follows from the parameters, never a timing."""

    def step_cost(self, setup: Setup) -> float:
        """The rough work in one step of one replica, counted in plain disk-steps."""
