"""Sizing backend calls from their measured speed.

The work that a process with a backend does for the coordinator.
"""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpusim import backends, fields
from gpusim.backends.base import Ensemble, Samples, Simulation
from gpusim.backends.schemes import choose_scheme
from gpusim.errors import InputError
from gpusim.execution import CheckedBackend, Grace, OverdueError
from gpusim.model import Setup, capabilities, scales
from gpusim.store import Piece, upgraded, with_beginnings

FIRST_CALL_STEPS = 8
GROWTH = 8
LONGEST_CALL = 5  # times the usual, since a run can stop only between two
OVERHEADS_PER_CALL = 4  # at least, so that a slow host still leaves the device most of the time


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


class CallSizer:
    """How many steps one call can take, for each family, to compute for about `seconds`.

    A CPU's time goes with steps times replicas, and a half-empty GPU's with steps alone, so
    both are bounded.
    """

    def __init__(self) -> None:
        self._limits: dict[Hashable, tuple[float, float]] = {}

    def steps(self, kind: Hashable, replicas: int) -> int:
        steps, replica_steps = self._limits.get(kind, (FIRST_CALL_STEPS, math.inf))
        return max(1, int(min(steps, replica_steps / replicas)))

    def learn(
        self,
        calls: Iterable[tuple[Hashable, int, int]],
        computing: float,
        overhead: float,
        seconds: float,
    ) -> None:
        """`calls` has the family, replicas and steps of each part of one call.

        Only the time spent computing is set against the steps, so no overhead can shorten a call.
        """
        wanted = max(seconds, min(OVERHEADS_PER_CALL * overhead, LONGEST_CALL * seconds))
        factor = min(GROWTH, wanted / max(computing, 1e-9))
        parts = list(calls)
        replica_steps = factor * sum(replicas * steps for _, replicas, steps in parts)
        steps = factor * max(steps for _, _, steps in parts)
        for kind in {kind for kind, _, _ in parts}:
            # A quick call may only have run out of work, which is no reason to slow down.
            known = self._limits.get(kind, (0, 0)) if factor > 1 else (0, 0)
            self._limits[kind] = max(steps, known[0]), max(replica_steps, known[1])


def _octave(value: float) -> int | None:
    return round(math.log2(value)) if value > 0 else None


CALL_SECONDS = 1.0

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


class Engine:
    """A backend, and what has been learnt of its speed. Safe to use from several threads."""

    def __init__(self, backend: str, threads: int | None) -> None:
        self.backend = backends.create_backend(backend, threads)
        self._checked = CheckedBackend(self.backend)
        self._call_sizer = CallSizer()

    def describe(self, families: dict[Hashable, Setup]) -> WorkerInfo:
        backend = self.backend
        batches = {kind: backend.batch_replicas(setup) for kind, setup in families.items()}
        return WorkerInfo(
            backend.name, backend.hardware, backend.state_format, backend.has_own_memory, batches
        )

    def perform(
        self, job: Job, should_stop: Callable[[], bool] = bool, report: Report | None = None
    ) -> Outcome:
        """`report` hears what each call has done."""
        began = time.monotonic()
        call_seconds = min(CALL_SECONDS, job.seconds)

        def is_over() -> bool:
            return time.monotonic() - began > job.seconds - call_seconds / 2 or should_stop()

        pieces: list[Piece] = []
        for batch in job.batches:
            if pieces and is_over():
                break
            tasks = [replace(task, piece=upgraded(task.piece, task.setup)) for task in batch]
            results = list(map(_TaskResult, tasks))
            grace = Grace(should_stop)
            simulation = self._checked.hold(list(map(self._ensemble, tasks)), grace.check)
            try:
                while any(result.step < result.task.until for result in results):
                    done = self._call(simulation, results, call_seconds)
                    if report:
                        report(done)
                    if is_over():
                        break
            except OverdueError:
                break  # a replica cannot be saved in the middle of a step
            for result, ensemble in zip(results, simulation.finish(), strict=True):
                pieces.append(result.piece(ensemble, self.backend.state_format))
        return Outcome(pieces, time.monotonic() - began, self.backend.name, self.backend.hardware)

    def _ensemble(self, task: Task) -> Ensemble:
        piece = task.piece
        if piece.step == 0:
            return self.backend.start(task.setup, piece.first, piece.count)
        if piece.state_format != self.backend.state_format:
            raise InputError(
                f"The {self.backend.name} backend cannot continue a checkpoint whose state is "
                f'"{piece.state_format}". Give every worker the same gpusim and backend.'
            )
        return Ensemble(task.setup, piece.first, piece.step, piece.state)

    def _call(self, simulation: Simulation, results: list["_TaskResult"], seconds: float) -> Done:
        replicas = sum(each.task.piece.count for each in results if each.step < each.task.until)
        stops = [
            each.next_stop(self._call_sizer.steps(each.task.family, replicas)) for each in results
        ]
        moves = [
            (result.task, stop - result.step)
            for result, stop in zip(results, stops, strict=True)
            if stop > result.step
        ]
        began = time.perf_counter()
        for result, stop, samples in zip(results, stops, simulation.advance(stops), strict=True):
            result.extend(stop, samples)
        overhead = time.perf_counter() - began - simulation.computing_seconds
        parts = [(task.family, task.piece.count, steps) for task, steps in moves]
        self._call_sizer.learn(parts, simulation.computing_seconds, overhead, seconds)
        return total_done(task.done_in(steps) for task, steps in moves)


def total_done(parts: Iterable[Done]) -> Done:
    work, simulated = np.reshape(list(parts), (-1, 2)).sum(axis=0).tolist()
    return work, simulated


class _TaskResult:
    """What a task has given so far."""

    def __init__(self, task: Task) -> None:
        self.task, self.step = task, task.piece.step
        self._samples: dict[str, list[NDArray[np.float64]]] = {}
        self._totals: Callable[[], dict[str, NDArray[np.float64]]] = dict

    def next_stop(self, steps: int) -> int:
        """Totals are kept only at samples, so a call that passes any ends on one."""
        setup, reach = self.task.setup, min(self.task.until, self.step + steps)
        last = setup.step_of_sample(setup.samples_taken(reach) - 1)
        return last if setup.samples_taken(reach) and last > self.step else reach

    def extend(self, step: int, samples: Samples) -> None:
        self.step = step
        if count := samples.position.shape[1]:
            for name, values in samples.by_name.items():
                self._samples.setdefault(name, []).append(values)
            if self.task.setup.step_of_sample(samples.first_sample + count - 1) == step:
                self._totals = samples.totals

    def piece(self, ensemble: Ensemble, state_format: str) -> Piece:
        setup, taken = self.task.setup, self.task.setup.samples_taken(self.step)
        samples = {
            name: parts[0] if len(parts) == 1 else np.hstack(parts)
            for name, parts in self._samples.items()
        }
        if totals := self._totals():
            totals = with_beginnings(totals, self.task.piece)
            totals["displacement"] = samples["position"][:, -1].copy()
            totals["measured_time"] = np.full(len(ensemble), (taken - 1) * setup.sample_interval)
        before, sums = self.task.piece, ensemble.fields
        if sums:
            replicas, steps = range(before.first, before.end), range(before.step, self.step)
            sums = sums | fields.steps_measured(setup, replicas, steps)
            sums = fields.added(before.fields, fields.for_checkpoint(setup, sums))
        return replace(
            before,
            step=self.step,
            samples_taken=taken,
            clock=Piece.clock_of(setup),
            state_format=state_format,
            state=ensemble.state,
            totals=totals or before.totals,
            samples=samples,
            fields=sums,
        )
