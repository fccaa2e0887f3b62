"""The work that a process with a backend does for the coordinator."""

import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpusim import backends
from gpusim.backends.base import Course, Ensemble, Leg
from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.runner._pace import Pace, step_work
from gpusim.store import SAMPLED, Piece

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
class Capability:
    backend: str
    hardware: str
    state_format: str
    has_own_memory: bool
    batch_replicas: dict[Hashable, int]


class Engine:
    """A backend, and what has been learnt of its speed. Safe to use from several threads."""

    def __init__(self, backend: str, threads: int | None) -> None:
        self.backend = backends.create_backend(backend, threads)
        self._pace = Pace()

    def describe(self, families: dict[Hashable, Setup]) -> Capability:
        backend = self.backend
        batches = {kind: backend.batch_replicas(setup) for kind, setup in families.items()}
        return Capability(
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
            trails = list(map(_Trail, batch))
            course = self.backend.hold(list(map(self._ensemble, batch)))
            while any(trail.step < trail.task.until for trail in trails):
                done = self._call(course, trails, call_seconds)
                if report:
                    report(done)
                if is_over():
                    break
            for trail, ensemble in zip(trails, course.finish(), strict=True):
                pieces.append(trail.piece(ensemble, self.backend.state_format))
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

    def _call(self, course: Course, trails: list["_Trail"], seconds: float) -> Done:
        replicas = sum(each.task.piece.count for each in trails if each.step < each.task.until)
        stops = [each.next_stop(self._pace.steps(each.task.family, replicas)) for each in trails]
        moves = [
            (trail.task, stop - trail.step)
            for trail, stop in zip(trails, stops, strict=True)
            if stop > trail.step
        ]
        began = time.perf_counter()
        for trail, stop, leg in zip(trails, stops, course.advance(stops), strict=True):
            trail.extend(stop, leg)
        overhead = time.perf_counter() - began - course.computing_seconds
        parts = [(task.family, task.piece.count, steps) for task, steps in moves]
        self._pace.learn(parts, course.computing_seconds, overhead, seconds)
        return total_done(task.done_in(steps) for task, steps in moves)


def total_done(parts: Iterable[Done]) -> Done:
    work, simulated = np.reshape(list(parts), (-1, 2)).sum(axis=0).tolist()
    return work, simulated


class _Trail:
    """What a task has given so far."""

    def __init__(self, task: Task) -> None:
        self.task, self.step = task, task.piece.step
        self._legs: list[tuple[NDArray[np.float64], NDArray[np.float64]]] = []
        self._totals: Callable[[], dict[str, NDArray[np.float64]]] = dict

    def next_stop(self, steps: int) -> int:
        """Totals are kept only at samples, so a call that passes any ends on one."""
        setup, reach = self.task.setup, min(self.task.until, self.step + steps)
        last = setup.step_of_sample(setup.samples_taken(reach) - 1)
        return last if setup.samples_taken(reach) and last > self.step else reach

    def extend(self, step: int, leg: Leg) -> None:
        self.step = step
        if count := leg.position.shape[1]:
            self._legs.append((leg.position, leg.velocity))
            if self.task.setup.step_of_sample(leg.first_sample + count - 1) == step:
                self._totals = leg.totals

    def piece(self, ensemble: Ensemble, state_format: str) -> Piece:
        setup, taken = self.task.setup, self.task.setup.samples_taken(self.step)
        samples = {
            name: parts[0] if len(parts) == 1 else np.hstack(parts)
            for name, parts in zip(SAMPLED, zip(*self._legs, strict=True), strict=False)
        }
        if totals := self._totals():
            totals["displacement"] = samples["position"][:, -1].copy()
            totals["measured_time"] = np.full(len(ensemble), (taken - 1) * setup.sample_interval)
        return replace(
            self.task.piece,
            step=self.step,
            samples_taken=taken,
            clock=Piece.clock_of(setup),
            state_format=state_format,
            state=ensemble.state,
            totals=totals or self.task.piece.totals,
            samples=samples,
        )
