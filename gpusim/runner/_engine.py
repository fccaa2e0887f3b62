"""The work that a process with a backend does for the coordinator."""

import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusim import backends
from gpusim.backends.base import Ensemble, Segment
from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.runner._pace import Pace
from gpusim.store import Piece

CALL_SECONDS = 1.0


@dataclass(frozen=True)
class Task:
    setup: Setup
    family: Hashable
    piece: Piece
    until: int  # a sample's step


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
    batch_replicas: dict[Hashable, int]


class Engine:
    """A backend, and what has been learnt of its speed. Safe to use from several threads."""

    def __init__(self, backend: str, threads: int | None) -> None:
        self.backend = backends.create_backend(backend, threads)
        self._pace = Pace()

    def describe(self, families: dict[Hashable, Setup]) -> Capability:
        backend = self.backend
        batches = {kind: backend.batch_replicas(setup) for kind, setup in families.items()}
        return Capability(backend.name, backend.hardware, backend.state_format, batches)

    def perform(self, job: Job, should_stop: Callable[[], bool] = bool) -> Outcome:
        began = time.monotonic()
        call_seconds = min(CALL_SECONDS, job.seconds)

        def is_over() -> bool:
            return time.monotonic() - began > job.seconds - call_seconds / 2 or should_stop()

        pieces: list[Piece] = []
        for batch in job.batches:
            if pieces and is_over():
                break
            trails = [_Trail(task, self._ensemble(task)) for task in batch]
            active = trails
            while active:
                self._call(active, call_seconds)
                active = [trail for trail in active if trail.ensemble.step < trail.task.until]
                if is_over():
                    break
            pieces += [trail.piece(self.backend.state_format) for trail in trails]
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

    def _call(self, trails: list["_Trail"], seconds: float) -> None:
        replicas = sum(trail.task.piece.count for trail in trails)
        requests, parts = [], []
        for trail in trails:
            task, step = trail.task, trail.ensemble.step
            reach = min(task.until, step + self._pace.steps(task.family, replicas))
            # Totals are kept only at samples, so a call that passes any ends on one.
            taken = task.setup.samples_taken(reach)
            if taken and task.setup.step_of_sample(taken - 1) > step:
                reach = task.setup.step_of_sample(taken - 1)
            requests.append((trail.ensemble, reach))
            parts.append((task.family, task.piece.count, reach - step))
        began = time.monotonic()
        segments = self.backend.advance(requests)
        self._pace.learn(parts, time.monotonic() - began, seconds)
        for trail, segment in zip(trails, segments, strict=True):
            trail.extend(segment)


class _Trail:
    """What a task has given so far."""

    def __init__(self, task: Task, ensemble: Ensemble) -> None:
        self.task, self.ensemble = task, ensemble
        self._totals = task.piece.totals
        self._samples: dict[str, list[np.ndarray]] = {}

    def extend(self, segment: Segment) -> None:
        self.ensemble = segment.ensemble
        count = segment.position.shape[1]
        if count == 0:
            return
        self._samples.setdefault("position", []).append(segment.position)
        self._samples.setdefault("velocity", []).append(segment.velocity)
        setup, last = self.task.setup, segment.first_sample + count - 1
        if setup.step_of_sample(last) == self.ensemble.step:
            self._totals = {
                **segment.totals,
                "displacement": segment.position[:, -1].copy(),
                "measured_time": np.full(len(self.ensemble), last * setup.sample_interval),
            }

    def piece(self, state_format: str) -> Piece:
        setup, step = self.task.setup, self.ensemble.step
        return replace(
            self.task.piece,
            step=step,
            samples_taken=setup.samples_taken(step),
            clock=Piece.clock_of(setup),
            state_format=state_format,
            state=self.ensemble.state,
            totals=self._totals,
            samples={name: np.hstack(parts) for name, parts in self._samples.items()},
        )
