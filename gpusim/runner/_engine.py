"""Sizing backend calls from their measured speed.

The work that a process with a backend does for the coordinator.
"""

import math
import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpusim import backends, fields
from gpusim.backends.base import Ensemble, Samples, Simulation
from gpusim.errors import InputError
from gpusim.execution import CheckedBackend, Grace, OverdueError
from gpusim.model import Setup
from gpusim.runner._jobs import (
    Done,
    Job,
    Outcome,
    Report,
    Task,
    WorkerInfo,
    total_done,
)
from gpusim.store import Piece, upgraded, with_beginnings

FIRST_CALL_STEPS = 8
GROWTH = 8
LONGEST_CALL = 5  # times the usual, since a run can stop only between two
OVERHEADS_PER_CALL = 4  # at least, so that a slow host still leaves the device most of the time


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


CALL_SECONDS = 1.0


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
