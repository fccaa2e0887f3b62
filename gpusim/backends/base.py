"""The contract between the runner and a backend: what it hands over, and what it gets back.

An *ensemble* is some replicas of one grid point, with their states. A run goes like this:

    ensemble = backend.start(setup, first_replica, count)
    simulation = backend.hold([ensemble])
    (samples,) = simulation.advance([step])    # as often as it likes, to ever later steps
    (ensemble,) = simulation.finish()          # for a checkpoint, or for a later `hold`

Splitting, which measures rare reversals, copies promising replicas and drops others. It turns a
simulation into a *generation*, whose `branch` makes the copies and advances them for one *round*.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpusim.fields import Sums
from gpusim.measurements import TOTALS
from gpusim.model import Point, Setup

# A backend calls this every fraction of a second, if a formula makes the length of its work
# unforeseeable. By raising, it ends that work and the simulation.
CheckIn = Callable[[], object]
# For each copy in a round of splitting, a summary of its runs: the stretches of time in which the
# body keeps one direction. The record is `kernels.rounds.RUNS`.
Runs = NDArray[Any]

NO_DISKS = 'The ideal reservoir has no disks. Set "model" to "disks".'


def carry_on() -> None:
    """The `CheckIn` that never interrupts."""


class Status(IntEnum):
    """Why a replica was halted. Its later samples are NaN."""

    OK = 0
    TOO_FAST = 1  # something could cross half the box in one step, or the body ran away
    JAMMED = 2  # a step held an endless chain of collisions
    NOT_FINITE = 3  # the formula gave infinity or NaN
    TOO_STIFF = 4  # the formula changed too fast to be followed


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
    """The samples that an ensemble gave in one call of `advance`.

    `position` and `velocity` are over (replica, sample), from `first_sample` on. Position is
    unwrapped, and 0 at sample 0. `totals()` gives each replica's totals, from sample 0 to the
    call's last step. They are worked out only on request, since few calls need them.
    """

    first_sample: int
    position: NDArray[np.float64]
    velocity: NDArray[np.float64]
    totals: Callable[[], dict[str, NDArray[np.float64]]]
    others: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # by name

    @property
    def by_name(self) -> dict[str, NDArray[np.float64]]:
        """All the sampled arrays, by their names in the store."""
        return {"position": self.position, "velocity": self.velocity} | self.others


class Round(NamedTuple):
    """What a round of splitting does with an ensemble that has just given a sample.

    It copies some of the replicas, numbers the copies anew, and advances them to a later sample.
    The arrays have a value for each copy.
    """

    parents: NDArray[np.intp]  # rows of the ensemble
    first_replica: int  # the number of the first copy, which sets its random numbers
    stop: int  # the step at which the round ends
    threshold: float  # a run ends when the body moves the other way at this speed
    is_forward: NDArray[np.bool_]  # the direction of the run that is under way
    sparse_is_forward: NDArray[np.bool_]  # that direction, judged from every second sample only

    def copies_of(self, ensemble: Ensemble) -> Ensemble:
        """The copies of the ensemble's replicas, as they begin the round."""
        state = {name: array[self.parents] for name, array in ensemble.state.items()}
        return Ensemble(ensemble.setup, self.first_replica, ensemble.step, state)


class Generation(Protocol):
    """Ensembles that stay where they are computed, from one round of splitting to the next.

    They must have no `field_bins`.
    """

    def branch(self, rounds: Sequence[Round]) -> tuple["Generation", list[Runs]]:
        """Make one round for each ensemble. Return the copies, and their runs during it.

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
        """The ensembles as they are now, left on their device. This ends the simulation."""


class Placement(NamedTuple):
    """Where the body of each replica is, and how it moves.

    A slider's centre is that of its bounding box.
    """

    centre: NDArray[np.float64]  # (replica, axis), unwrapped
    velocity: NDArray[np.float64]
    angle: NDArray[np.float64]  # (replica,), unwrapped
    angular_velocity: NDArray[np.float64]


@dataclass(frozen=True)
class Snapshot:
    """An ensemble's disks and bodies in the scan's units. The box spans -box/2 to box/2."""

    disk_position: NDArray[np.float64]  # (replica, disk, axis)
    disk_velocity: NDArray[np.float64]
    body: Placement


class Backend(Protocol):
    """Advances replicas. How the work is split into calls never changes a bit of the result."""

    name: str
    hardware: str
    state_format: str  # backends that agree on this can continue each other's checkpoints
    has_own_memory: bool  # as a GPU has, from which states take long to bring back

    def batch_replicas(self, setup: Setup) -> int:
        """How many replicas of this point keep the device busy, and fit in its memory."""

    def start(self, setup: Setup, first_replica: int, count: int) -> Ensemble:
        """Replicas at step 0, drawn from equilibrium."""

    def hold(self, ensembles: Sequence[Ensemble], check_in: CheckIn = carry_on) -> Simulation:
        """Begin a simulation of copies of these ensembles, which may be of different points.

        Its calls block without holding the GIL. With a simulation in each of two threads, one's
        copying and writing overlap the other's computing.
        """

    def snapshot(self, ensemble: Ensemble) -> Snapshot:
        """Where the disks and the body are. Refuses the ideal reservoir and sleeping particles."""

    def close(self) -> None:
        """Release threads and device memory."""


def body_totals(
    point: Point, gain: NDArray[Any], distance: NDArray[Any], origin: NDArray[Any]
) -> dict[str, NDArray[Any]]:
    """The totals "drive_work" and "start_position", which every backend works out alike.

    Args:
        gain: the kinetic energy that the drive and the load together have given the body.
        distance: the integral of v over the time in which those two act. Among disks they act
            between the flights, so it differs from the displacement by an error of the step.
        origin: the body's position at the end of burn-in.
    """
    work = gain - point.drive.load * distance if point.drive.is_on else np.zeros(len(gain))
    return {"drive_work": work, "start_position": origin}


def sampled_work(point: Point, gain: NDArray[Any], others: dict[str, NDArray[Any]]) -> NDArray[Any]:
    """The samples of "work", given the `others` and the `gain` of `body_totals` at those times."""
    if point.body.is_held:  # what holds it takes away whatever energy the hits bring
        return -(others["heat"] + others.get("heat_2", 0.0))
    if point.body.moves_in_y:  # whose load is no part of its drive
        return gain + point.load * others["centre_x"]
    return gain


def all_totals(
    setup: Setup, step: int, found: dict[str, NDArray[Any]]
) -> dict[str, NDArray[np.float64]]:
    """Every total of `gpusim.measurements` at this step, from those that a backend has found.

    A total is NaN if it was not found or does not apply. All but the status are 0 during burn-in.
    """
    totals = {name: np.full(len(found["status"]), np.nan) for name in TOTALS}
    is_measuring = step >= setup.burn_in_steps
    for name, values in found.items():
        if TOTALS[name].applies_to(setup.point):
            totals[name][:] = values if is_measuring or name == "status" else 0
    return totals
