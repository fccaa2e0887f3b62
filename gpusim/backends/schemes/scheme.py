"""What the compiled backends need to know about a scheme, and the units of those with disks."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpusim.kernels.arguments import Tables
from gpusim.kernels.bodies.rigid.pose import RADIANS
from gpusim.kernels.records import BOX, ENERGY_SUMS, HELD_SUMS, extended
from gpusim.model import Setup
from gpusim.model.dimensions import Units

State = dict[str, NDArray[Any]]  # of an ensemble, in the kernels' units


class StateRecords(NamedTuple):
    """The record types in which a scheme's kernels hold replicas and write samples."""

    replica: np.dtype  # starts with records.TASK_FIELDS; its other fields are state
    arrays: dict[str, np.dtype]  # the rest of the state, each (replica, item, field)
    sample: np.dtype

    def with_options(self, setup: Setup) -> "StateRecords":
        """The types with the sums that a held body and `sample_energy` add."""
        held = HELD_SUMS if setup.point.body.is_held else []
        energies = ENERGY_SUMS if setup.sample_energy else []
        return self._replace(
            replica=extended(self.replica, held), sample=extended(self.sample, held + energies)
        )


class Scheme(Protocol):
    """A way of simulating. It translates between the scan's units and one pair of kernels.

    The CPU's kernel is the module called `name` in `kernels.cpu`, and `cuda.backend.plan_for`
    chooses the GPU's. Both take the bundles of `kernels.arguments`.
    """

    name: str

    def records(self, setup: Setup) -> StateRecords:
        """The record types, which are the same for all points that can share a kernel."""

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        """The state of `count` consecutive replicas at step 0, drawn from equilibrium."""

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
        """The kernels' constants, with a row for each grid point.

        `cells_limit` is the most cells that the kernel's neighbour search has room for.
        """

    def units(self, setup: Setup) -> Units:
        """The kernels' units, in the scan's."""

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        """The totals that are more than one field of the state, in the scan's units."""

    def edge_numbers(self, setup: Setup) -> list[NDArray[np.intp]]:
        """For each reservoir, and each of the kernels' edges, the number of the outline's edge."""

    def is_controlled(self, setup: Setup) -> bool:
        """Whether the control variate is on. It follows from the parameters, never a timing."""

    def step_cost(self, setup: Setup) -> float:
        """The rough work in one step of one replica, in *disk-steps*.

        A disk-step is the work of one disk's kick and flight, with no collision.
        """


def grid_units(setup: Setup) -> Units:
    """The *grid units* of the kernels with disks, in the scan's units.

    The box is 2^32 long, so that int32 overflow is the periodic boundary. A step lasts 1, and a
    disk of the first reservoir has the mass 1. A rotor's angle is in 2^-32 turns.
    """
    point, length = setup.point, setup.point.box / BOX
    position = length if point.body.moves_in_x else RADIANS
    return Units(
        mass=point.disk_mass,
        length=length,
        time=setup.dt,
        speed=length / setup.dt,
        position=position,
        velocity=position / setup.dt,
    )
