"""What the runner hands to a backend, and what it gets back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpusim.model import Point, Setup
from gpusim.model.formula import words_in

# Each replica's sums over the measured time, with their meanings.
TOTALS = {
    "square_velocity_integral": "integral of the body's v^2 over time",
    "drive_work": "work done on the body by the drive, leaving out the load",
    "start_position": "the body's x at time 0, if the formula uses x",
    "body_collisions": "hits on the body",
    "repeat_collisions": "hits on the body by the disk that also made the hit before",
    "disk_collisions": "collisions between two disks, each counted once",
    "virial": "sum over disk-disk collisions of separation times impulse",
    "temperature_sum": "sum of the disks' kinetic kT over every sample after time 0",
    "drift_control": "a sum over the thermostat's kicks with mean zero, which follows displacement",
    "flat_control": "a like sum, with a weight that does not depend on the body's velocity",
    "odd_control": "a like sum, with a weight that is odd in the body's velocity",
    "status": "0, or the reason why the replica was halted",
}
DISK_TOTALS = ("repeat_collisions", "disk_collisions", "virial", "temperature_sum")
CONTROLS = tuple(name for name in TOTALS if name.endswith("_control"))


class Status(IntEnum):
    """Why a replica was halted. Its later samples are NaN."""

    OK = 0
    TOO_FAST = 1  # something could cross half the box in one step, or the body ran away
    JAMMED = 2  # a step held an endless chain of collisions
    NOT_FINITE = 3  # the formula gave infinity or NaN


def body_totals(
    point: Point, gain: NDArray[Any], displacement: NDArray[Any], origin: NDArray[Any]
) -> dict[str, NDArray[Any]]:
    """Those that follow from the kinetic energy that the drive and the load have given."""
    work = gain - point.load * displacement if point.is_driven else np.zeros(len(gain))
    has_place = "x" in words_in(point.formula or "")
    return {"drive_work": work, **({"start_position": origin} if has_place else {})}


@dataclass(frozen=True)
class Ensemble:
    """Consecutive replicas of one grid point, all at the same step.

    `state` is the whole checkpoint: arrays of plain numeric types, with the replica as first
    axis. Slicing or joining along that axis gives a valid state.
    """

    setup: Setup
    first_replica: int
    step: int
    state: dict[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(next(iter(self.state.values())))


@dataclass(frozen=True)
class Segment:
    """An advanced ensemble, with the samples that it gave on the way.

    `position` and `velocity` have the shape (replica, sample), from `first_sample` on. Position
    is unwrapped, and 0 at sample 0. `totals` run from sample 0 to the ensemble's step, so they
    match the samples only when that is a sample's step. Those that need disks are NaN in the
    ideal reservoir, as are the controls wherever they are off.
    """

    ensemble: Ensemble
    first_sample: int
    position: NDArray[np.float64]
    velocity: NDArray[np.float64]
    totals: dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class Leg:
    """A segment without its state. Totals are worked out on request, since few are wanted."""

    first_sample: int
    position: NDArray[np.float64]
    velocity: NDArray[np.float64]
    totals: Callable[[], dict[str, NDArray[np.float64]]]


class Course(Protocol):
    """Ensembles that stay where they are computed, from one call to the next."""

    computing_seconds: float  # the part of the last call that grows with its steps

    def advance(self, stops: Sequence[int]) -> list[Leg]:
        """Bring each ensemble to a step. One that is there already stays as it is."""

    def finish(self) -> list[Ensemble]:
        """The ensembles as they are now, which ends the course."""


@dataclass(frozen=True)
class Snapshot:
    """An ensemble in physical units. The box spans -box/2 to box/2; the body is at y = 0."""

    disk_position: NDArray[np.float64]  # (replica, disk, axis)
    disk_velocity: NDArray[np.float64]
    body_position: NDArray[np.float64]  # (replica,), unwrapped centre of its bounding box
    body_velocity: NDArray[np.float64]


class Backend(Protocol):
    """Advances replicas. How the work is split into calls never changes a bit of the result."""

    name: str
    hardware: str
    state_format: str  # backends that agree on this can continue each other's checkpoints
    has_own_memory: bool  # so that states take long to bring back from a course

    def batch_replicas(self, setup: Setup) -> int:
        """How many such replicas keep the device busy in one call, within its memory."""

    def start(self, setup: Setup, first_replica: int, count: int) -> Ensemble:
        """Replicas at step 0, drawn from equilibrium."""

    def hold(self, ensembles: Sequence[Ensemble]) -> Course:
        """Take in copies of ensembles, which may be of different points.

        Its calls block without holding the GIL. With a course in each of two threads, one's
        copying and writing overlap the other's computing.
        """

    def advance(self, requests: Sequence[tuple[Ensemble, int]]) -> list[Segment]:
        """Advance each ensemble to the given later step, leaving the inputs unchanged."""

    def snapshot(self, ensemble: Ensemble) -> Snapshot:
        """Where everything is. Needs disks, and none asleep."""

    def close(self) -> None:
        """Release threads and device memory."""
