"""What the coordinator hands to a worker, what it gets back, and how work is counted."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusim.backends.schemes import choose_scheme
from gpusim.model import Setup, capabilities, scales
from gpusim.store import Piece

Family = Hashable  # see `family`


class WorkDone(NamedTuple):
    """An amount of progress, summed over replicas."""

    disk_steps: float  # see `step_work`
    simulated_time: float


Report = Callable[[WorkDone], None]  # is told what each call of a job has done


@dataclass(frozen=True)
class Assignment:
    """A piece of replicas, and the step to bring it to."""

    setup: Setup
    family: Family
    piece: Piece
    until: int  # the step of a sample

    def work_in(self, steps: int) -> WorkDone:
        """The progress made when each of the piece's replicas takes so many steps."""
        replica_steps = steps * self.piece.count
        return WorkDone(replica_steps * step_work(self.setup), replica_steps * self.setup.dt)


@dataclass(frozen=True)
class Job:
    """Batches for a worker to work through in order, for about `seconds` at most."""

    batches: list[list[Assignment]]
    seconds: float

    @property
    def assignments(self) -> list[Assignment]:
        return [each for batch in self.batches for each in batch]

    def with_pieces(self, pieces: Sequence[Piece]) -> "Job":
        """The same job with other pieces, given in the order of `assignments`."""
        remaining = iter(pieces)
        batches = [
            [replace(each, piece=next(remaining)) for each in batch] for batch in self.batches
        ]
        return Job(batches, self.seconds)


@dataclass(frozen=True)
class JobResult:
    """What a job gave, how long it took, and what computed it."""

    # With their new samples, in the order of `Job.assignments`. If time ran out, the last ones
    # may be short of their step, or missing.
    pieces: list[Piece]
    seconds: float
    backend: str
    hardware: str


@dataclass(frozen=True)
class WorkerInfo:
    """What a worker says of its backend before a run. `Backend` explains each field."""

    backend: str
    hardware: str
    state_format: str
    has_own_memory: bool
    batch_replicas: dict[Family, int]


def total_work(parts: Iterable[WorkDone]) -> WorkDone:
    return WorkDone(*np.reshape(list(parts), (-1, 2)).sum(axis=0).tolist())


def step_work(setup: Setup) -> float:
    """A guess at the cost of one replica's step, in disk-steps: one free disk's step costs 1."""
    return choose_scheme(setup).step_cost(setup)


def family(setup: Setup) -> Family:
    """Equal for grid points that a backend batches alike, and whose steps cost about the same."""
    point = setup.point
    if not point.reservoir.has_disks:
        return (_octave(1 + scales.cruising_speed(point) / point.gas_velocity),)
    # A fast body goes without the control variate, which can double the cost of a step.
    is_fast = setup.variance_reduction and scales.cruising_speed(point) > point.gas_velocity / 2
    if capabilities.SLEEP.allows(point):
        return (
            point.disks_held,
            setup.may_sleep,
            _octave(point.gamma_th),
            _octave(point.box),
            is_fast,
        )
    has_simplest_kernel = point.has_simple_hits and point.has_one_thermal_gas
    return point.disks_held, _octave(point.packing_fraction), is_fast, has_simplest_kernel


def _octave(value: float) -> int | None:
    """The exponent of the nearest power of two, or None for 0."""
    return round(math.log2(value)) if value > 0 else None
