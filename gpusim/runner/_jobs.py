"""What the coordinator hands to a worker, and what it gets back."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusim.backends.schemes import choose_scheme
from gpusim.model import Setup, capabilities, scales
from gpusim.store import Piece

Done = tuple[float, float]  # work, and simulated time
Report = Callable[[Done], None]


@dataclass(frozen=True)
class Task:
    setup: Setup
    family: Hashable
    piece: Piece
    until: int  # a sample's step

    def done_in(self, steps: int) -> Done:
        steps *= self.piece.count
        return steps * step_work(self.setup), steps * self.setup.dt


@dataclass(frozen=True)
class Job:
    """Batches to work through in order, each sharing its calls, for about `seconds` at most."""

    batches: list[list[Task]]
    seconds: float

    @property
    def tasks(self) -> list[Task]:
        return [task for batch in self.batches for task in batch]

    def with_pieces(self, pieces: Sequence[Piece]) -> "Job":
        remaining = iter(pieces)
        batches = [[replace(task, piece=next(remaining)) for task in b] for b in self.batches]
        return Job(batches, self.seconds)


@dataclass(frozen=True)
class Outcome:
    pieces: list[Piece]  # one for each task that was reached, with its new samples
    seconds: float
    backend: str
    hardware: str


@dataclass(frozen=True)
class WorkerInfo:
    backend: str
    hardware: str
    state_format: str
    has_own_memory: bool
    batch_replicas: dict[Hashable, int]


def total_done(parts: Iterable[Done]) -> Done:
    work, simulated = np.reshape(list(parts), (-1, 2)).sum(axis=0).tolist()
    return work, simulated


def step_work(setup: Setup) -> float:
    """A guess at the cost of one replica's step, in disk-steps."""
    return choose_scheme(setup).step_cost(setup)


def family(setup: Setup) -> Hashable:
    """Equal for points that a backend batches alike, and whose steps cost about the same."""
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
    return round(math.log2(value)) if value > 0 else None
