"""A worker's side of a run: performing a job on a backend, in calls of about a second.

Work can be saved only between two calls, and nothing is known of their speed beforehand. So the
first calls are a few steps long, and each later one is sized from the time that the last took.

`__init__` defines call, assignment, batch, job and family. `store/_layout.py` defines piece.
"""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpusim import backends, fields
from gpusim.backends.base import Ensemble, Samples, Simulation
from gpusim.errors import InputError
from gpusim.execution import CheckedBackend, Grace, OverdueError
from gpusim.model import Setup
from gpusim.runner._jobs import (
    Assignment,
    Family,
    Job,
    JobResult,
    Report,
    WorkDone,
    WorkerInfo,
    total_work,
)
from gpusim.store import Piece, upgraded, with_beginnings

CALL_SECONDS = 1.0  # the usual length of a call
FIRST_CALL_STEPS = 8
FASTEST_GROWTH = 8  # the largest factor from one call's steps to the next one's
# A call is lengthened until it computes for this many times the host's overhead, so that the device
# stays busy. LONGEST_CALL caps that, since a run that is told to stop waits for the call.
OVERHEADS_PER_CALL = 4
LONGEST_CALL = 5  # times the usual length


def growth_factor(seconds_taken: float, seconds_wanted: float) -> float:
    """By how much to multiply a call's steps, for the next one to take the wanted time."""
    return min(FASTEST_GROWTH, seconds_wanted / max(seconds_taken, 1e-9))  # a clock may read 0


class CallSizer:
    """Learns, for each family of grid points, how many steps a call can take in the wanted time.

    A CPU's time goes with steps times replicas, and a half-empty GPU's with steps alone. So a call
    has two limits: on its steps, and on its steps times replicas.
    """

    def __init__(self) -> None:
        self._limits: dict[Family, tuple[float, float]] = {}  # on steps, and on replica-steps

    def steps(self, family: Family, replicas: int) -> int:
        """The steps for a family's part of the next call, which has so many replicas in all."""
        steps, replica_steps = self._limits.get(family, (FIRST_CALL_STEPS, math.inf))
        return max(1, int(min(steps, replica_steps / replicas)))

    def learn(
        self,
        parts: Iterable[tuple[Family, int, int]],
        computing: float,
        overhead: float,
        usual: float,
    ) -> None:
        """Set the limits from one call, whose `parts` are each a family, replicas and steps.

        The call took `computing` and `overhead` seconds, and a call's `usual` length is in seconds
        too. Steps are scaled by the computing time alone, so no overhead can shorten the next call.
        """
        wanted = max(usual, min(OVERHEADS_PER_CALL * overhead, LONGEST_CALL * usual))
        factor = growth_factor(computing, wanted)
        parts = list(parts)
        most_steps = factor * max(steps for _, _, steps in parts)
        most_replica_steps = factor * sum(replicas * steps for _, replicas, steps in parts)
        for family in {family for family, _, _ in parts}:
            limits = most_steps, most_replica_steps
            if factor > 1 and family in self._limits:
                # A quick call may only have run out of work, which is no reason to slow down.
                old_steps, old_replica_steps = self._limits[family]
                limits = max(most_steps, old_steps), max(most_replica_steps, old_replica_steps)
            self._limits[family] = limits


class Engine:
    """A backend, and what has been learnt of its speed. Safe to use from several threads."""

    def __init__(self, backend: str, threads: int | None) -> None:
        self.backend = backends.create_backend(backend, threads)
        self._checked = CheckedBackend(self.backend)
        self._call_sizer = CallSizer()

    def describe(self, families: dict[Family, Setup]) -> WorkerInfo:
        """The backend, with its size of batch for each family. One grid point stands for each."""
        backend = self.backend
        batches = {family: backend.batch_replicas(setup) for family, setup in families.items()}
        return WorkerInfo(
            backend.name, backend.hardware, backend.state_format, backend.has_own_memory, batches
        )

    def perform(
        self,
        job: Job,
        should_stop: Callable[[], bool] = lambda: False,
        report: Report | None = None,
    ) -> JobResult:
        """Work through a job until it is done, its time is up or `should_stop()`.

        The first batch gets one call even if the time is up, so that a short limit still does work.
        """
        began = time.monotonic()
        call_seconds = min(CALL_SECONDS, job.seconds)

        def is_over() -> bool:
            """Whether to stop now: on request, or at the call that ends nearest the job's time."""
            return time.monotonic() - began > job.seconds - call_seconds / 2 or should_stop()

        pieces: list[Piece] = []
        for batch in job.batches:
            if pieces and is_over():
                break
            running = [_RunningAssignment(assignment) for assignment in batch]
            ensembles = [self._ensemble(each.assignment) for each in running]
            grace = Grace(should_stop)  # raises OverdueError if a call long outlasts a stop
            simulation = self._checked.hold(ensembles, grace.check)
            try:
                while not all(each.is_done for each in running):
                    done = self._call(simulation, running, call_seconds)
                    if report:
                        report(done)
                    if is_over():
                        break
            except OverdueError:
                break  # the batch is given up: a replica cannot be saved in the middle of a step
            for each, ensemble in zip(running, simulation.finish(), strict=True):
                pieces.append(each.piece(ensemble, self.backend.state_format))
        return JobResult(pieces, time.monotonic() - began, self.backend.name, self.backend.hardware)

    def _ensemble(self, assignment: Assignment) -> Ensemble:
        """An assignment's replicas as the backend takes them: newly drawn, or from their state."""
        setup, piece = assignment.setup, assignment.piece
        if piece.step == 0:
            return self.backend.start(setup, piece.first, piece.count)
        if piece.state_format != self.backend.state_format:
            raise InputError(
                f"The {self.backend.name} backend cannot continue a checkpoint whose state is "
                f'"{piece.state_format}". Give every worker the same gpusim and backend.'
            )
        return Ensemble(setup, piece.first, piece.step, piece.state)

    def _call(
        self, simulation: Simulation, running: list["_RunningAssignment"], seconds: float
    ) -> WorkDone:
        """Advance a batch by one call of about `seconds`, and learn from how long that took."""
        replicas = sum(each.assignment.piece.count for each in running if not each.is_done)
        stops = []
        moves = []  # each assignment that advances, with its number of steps
        for each in running:
            stop = each.next_stop(self._call_sizer.steps(each.assignment.family, replicas))
            stops.append(stop)
            if stop > each.step:
                moves.append((each.assignment, stop - each.step))

        began = time.perf_counter()
        for each, stop, samples in zip(running, stops, simulation.advance(stops), strict=True):
            each.note_call(stop, samples)
        overhead = time.perf_counter() - began - simulation.computing_seconds

        parts = [(moved.family, moved.piece.count, steps) for moved, steps in moves]
        self._call_sizer.learn(parts, simulation.computing_seconds, overhead, seconds)
        return total_work(moved.work_in(steps) for moved, steps in moves)


class _RunningAssignment:
    """An assignment during a job: the step that it has reached, and what its calls have given."""

    def __init__(self, assignment: Assignment) -> None:
        # An earlier release's checkpoint may lack some totals.
        self.assignment = replace(assignment, piece=upgraded(assignment.piece, assignment.setup))
        self.step = assignment.piece.step
        self._samples: dict[str, list[NDArray[np.float64]]] = {}
        # Gives the totals at the latest sample. That is slow, so only the job's end calls it.
        self._get_totals: Callable[[], dict[str, NDArray[np.float64]]] | None = None

    @property
    def is_done(self) -> bool:
        return self.step >= self.assignment.until

    def next_stop(self, most_steps: int) -> int:
        """The step at which the next call ends.

        Totals are kept only at samples, so a call that would include samples stops at the last one.
        """
        setup = self.assignment.setup
        furthest = min(self.assignment.until, self.step + most_steps)
        if samples := setup.samples_taken(furthest):
            last_sample_step = setup.step_of_sample(samples - 1)
            if last_sample_step > self.step:
                return last_sample_step
        return furthest

    def note_call(self, step: int, samples: Samples) -> None:
        """Take in what a call that ended at `step` gave."""
        self.step = step
        if count := samples.position.shape[1]:
            for name, values in samples.by_name.items():
                self._samples.setdefault(name, []).append(values)
            if self.assignment.setup.step_of_sample(samples.first_sample + count - 1) == step:
                self._get_totals = samples.totals

    def piece(self, ensemble: Ensemble, state_format: str) -> Piece:
        """The advanced piece, given the ensemble with which the simulation finished."""
        setup, before = self.assignment.setup, self.assignment.piece
        samples_taken = setup.samples_taken(self.step)
        samples = {
            name: parts[0] if len(parts) == 1 else np.hstack(parts)
            for name, parts in self._samples.items()
        }
        totals = before.totals  # unless the job has reached a sample
        if self._get_totals and (new_totals := self._get_totals()):
            totals = with_beginnings(new_totals, before)  # the time at which each total began
            totals["displacement"] = samples["position"][:, -1].copy()
            measured_time = (samples_taken - 1) * setup.sample_interval
            totals["measured_time"] = np.full(len(ensemble), measured_time)
        return replace(
            before,
            step=self.step,
            samples_taken=samples_taken,
            clock=Piece.clock_of(setup),
            state_format=state_format,
            state=ensemble.state,
            totals=totals,
            samples=samples,
            fields=self._field_sums(ensemble),
        )

    def _field_sums(self, ensemble: Ensemble) -> fields.Sums:
        """The piece's sums for the fields, with those that this job has gathered added."""
        if not ensemble.fields:
            return {}
        setup, before = self.assignment.setup, self.assignment.piece
        replicas, steps = range(before.first, before.end), range(before.step, self.step)
        gathered = ensemble.fields | fields.steps_measured(setup, replicas, steps)
        return fields.added(before.fields, fields.for_checkpoint(setup, gathered))
