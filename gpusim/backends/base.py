"""What the runner hands to a backend, and what it gets back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpusim.fields import Sums
from gpusim.measurements import TOTALS
from gpusim.model import Point, Setup


class Status(IntEnum):
    """Why a replica was halted. Its later samples are NaN."""

    OK = 0
    TOO_FAST = 1  # something could cross half the box in one step, or the body ran away
    JAMMED = 2  # a step held an endless chain of collisions
    NOT_FINITE = 3  # the formula gave infinity or NaN
    TOO_STIFF = 4  # the formula changed too fast to be followed


def body_totals(
    point: Point, gain: NDArray[Any], distance: NDArray[Any], origin: NDArray[Any]
) -> dict[str, NDArray[Any]]:
    """Given the kinetic energy that the drive and the load have added, and where the body began.

    `distance` is the integral of v over the time in which those two act. Among disks they act
    between the flights, so it differs from the displacement by an error of the step.
    """
    work = gain - point.drive.load * distance if point.drive.is_on else np.zeros(len(gain))
    return {"drive_work": work, "start_position": origin}


def all_totals(
    setup: Setup, step: int, found: dict[str, NDArray[Any]]
) -> dict[str, NDArray[np.float64]]:
    """Every total: 0 during burn-in, and NaN where it was not found or does not apply."""
    totals = {name: np.full(len(found["status"]), np.nan) for name in TOTALS}
    for name, values in found.items():
        if TOTALS[name].applies_to(setup.point):
            totals[name][:] = values if name == "status" or step >= setup.burn_in_steps else 0
    return totals


@dataclass(frozen=True)
class Ensemble:
    """Consecutive replicas of one grid point, all at the same step.

    `state` is the whole checkpoint: arrays of plain numeric types, with the replica as first
    axis. Slicing or joining along that axis gives a valid state. `fields` are the sums that the
    simulation which returned it has gathered, if the setup has `field_bins`.
    """

    setup: Setup
    first_replica: int
    step: int
    state: dict[str, NDArray[Any]]
    fields: Sums = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.state.values())))


@dataclass(frozen=True)
class Samples:
    """What an ensemble gave in one call.

    `position` and `velocity` have the shape (replica, sample), from `first_sample` on. Position is
    unwrapped, and 0 at sample 0. `totals` gives those of `measurements`, from sample 0 to the
    call's last step. They are worked out on request, since few are wanted.
    """

    first_sample: int
    position: NDArray[np.float64]
    velocity: NDArray[np.float64]
    totals: Callable[[], dict[str, NDArray[np.float64]]]
    others: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # of `SAMPLED` there

    @property
    def by_name(self) -> dict[str, NDArray[np.float64]]:
        return {"position": self.position, "velocity": self.velocity} | self.others


# Called every fraction of a second during a call whose length a formula makes unforeseeable. By
# raising, it ends the call and the simulation.
CheckIn = Callable[[], object]


class Round(NamedTuple):
    """What a round of splitting does with an ensemble that has just given a sample.

    It copies some of the replicas, numbers the copies anew, and advances them to a later sample.
    The arrays have a value for each copy.
    """

    parents: NDArray[np.intp]  # rows of the ensemble
    first_replica: int
    stop: int
    threshold: float  # the speed at which a run the other way ends
    is_forward: NDArray[np.bool_]  # see `kernels.rounds.DIRECTIONS`
    sparse_is_forward: NDArray[np.bool_]

    def copies_of(self, ensemble: Ensemble) -> Ensemble:
        """As they begin the round."""
        state = {name: array[self.parents] for name, array in ensemble.state.items()}
        return Ensemble(ensemble.setup, self.first_replica, ensemble.step, state)


Runs = NDArray[Any]  # a `kernels.rounds.RUNS` for each copy


class Generation(Protocol):
    """Ensembles that stay where they are computed, from one round of splitting to the next.

    They must have no `field_bins`.
    """

    def branch(self, rounds: Sequence[Round]) -> tuple["Generation", list[Runs]]:
        """The copies after a round for each ensemble, and their runs during it.

        This generation stays as it is, so a round that fails or is interrupted spoils nothing.
        """

    def ensembles(self) -> list[Ensemble]:
        """The ensembles, with their states in the host's memory."""


class Simulation(Protocol):
    """Ensembles that stay where they are computed, from one call to the next."""

    computing_seconds: float  # the part of the last call that grows with its steps

    def advance(self, stops: Sequence[int]) -> list[Samples]:
        """Bring each ensemble to a step. One that is there already stays as it is."""

    def finish(self) -> list[Ensemble]:
        """The ensembles as they are now, which ends the simulation."""

    def generation(self) -> Generation:
        """The same, but left where they are computed. This too ends the simulation."""


class Placement(NamedTuple):
    """Of the body of each replica. A slider's centre is that of its bounding box."""

    centre: NDArray[np.float64]  # (replica, axis), unwrapped
    velocity: NDArray[np.float64]
    angle: NDArray[np.float64]  # (replica,), unwrapped
    angular_velocity: NDArray[np.float64]


@dataclass(frozen=True)
class Snapshot:
    """An ensemble in physical units. The box spans -box/2 to box/2."""

    disk_position: NDArray[np.float64]  # (replica, disk, axis)
    disk_velocity: NDArray[np.float64]
    body: Placement


class Backend(Protocol):
    """Advances replicas. How the work is split into calls never changes a bit of the result."""

    name: str
    hardware: str
    state_format: str  # backends that agree on this can continue each other's checkpoints
    has_own_memory: bool  # so that states take long to bring back from a simulation

    def batch_replicas(self, setup: Setup) -> int:
        """How many such replicas keep the device busy in one call, within its memory."""

    def start(self, setup: Setup, first_replica: int, count: int) -> Ensemble:
        """Replicas at step 0, drawn from equilibrium."""

    def hold(self, ensembles: Sequence[Ensemble], check_in: CheckIn = bool) -> Simulation:
        """Take in copies of ensembles, which may be of different points.

        Its calls block without holding the GIL. With a simulation in each of two threads, one's
        copying and writing overlap the other's computing.
        """

    def snapshot(self, ensemble: Ensemble) -> Snapshot:
        """Where everything is. Needs disks, and none asleep."""

    def close(self) -> None:
        """Release threads and device memory."""
