"""A run gets somewhere, even if starting has used up its time limit.

The loop that hands out jobs and saves what comes back.

Running a whole scan: in one round, or with a target error in as many as its points need.
"""

import math
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import GpuMemoryError
from gpusim.errors import GpusimError
from gpusim.execution import Progress, Stop, smaller_batch
from gpusim.runner._advice import SavingTimer
from gpusim.runner._jobs import (
    Done,
    Job,
    Outcome,
    Task,
    step_work,
    total_done,
)
from gpusim.runner._queue import OpenBlock, WorkQueue
from gpusim.runner._workers import LANES, Pool, Sizes, WorkerLostError
from gpusim.store import Writer

FIRST_RESULT_SECONDS = 10.0
VERIFYING_SECONDS = 3.0
LEAST_WORK_SECONDS = 2.0


class RunStop(Stop):
    """Holds the time limit back at each stage of a run's start."""

    _has_result = False

    def note_verifying(self) -> None:
        """A small store is ready in less time than this, and its run should get under way."""
        self.hold_time_limit(VERIFYING_SECONDS)

    def note_start(self) -> None:
        self.hold_time_limit(FIRST_RESULT_SECONDS)

    def note_result(self) -> None:
        if not self._has_result:
            self._has_result = True
            self.hold_time_limit(min(self._limit / 2, LEAST_WORK_SECONDS))


POLL_SECONDS = 0.1
JOB_REPLICAS = 1024  # a job takes no further batch once it has this many


@dataclass
class PendingJob:
    job: Job
    entries: list[tuple[OpenBlock, Task]]
    reports: deque[Done] = field(default_factory=deque)  # filled by another thread
    shown: Done = (0.0, 0.0)


class Coordinator:
    def __init__(
        self, writer: Writer, pool: Pool, sizes: Sizes, stop: RunStop, progress: Progress
    ) -> None:
        self._writer, self._pool, self._sizes = writer, pool, sizes
        self._stop, self._progress, self._saving = stop, progress, SavingTimer()
        self._batches_per_job = 1
        self._pending: dict[Future[Outcome], PendingJob] = {}
        self._work = np.zeros(writer.layout.grid)
        for point, setup in writer.inventory.scan.setups():
            self._work[point] = step_work(setup)
        stop.note_start()

    def complete(self, wanted: NDArray[np.int64], note: str = "") -> bool:
        """Finish and save the first `wanted` replicas of each point. False if stopped first."""
        queue, inventory = WorkQueue(self._writer, wanted), self._writer.inventory
        if not queue.unfinished:
            return True
        steps = wanted * inventory.last_step.astype(float)
        self._progress.aim(
            (inventory.steps_done * self._work).sum(), (steps * self._work).sum(), note
        )
        try:
            self._drive(queue)
        except Exception:
            with suppress(GpusimError):
                queue.commit(finished_only=False)
            raise
        queue.commit(finished_only=False)
        inventory.steps_done = steps
        return not queue.unfinished

    def _drive(self, queue: WorkQueue) -> None:
        committed = time.monotonic()
        if not self._stop:
            self._hand_out(queue)
        while self._pending and not self._stop:
            self._collect(queue)
            self._writer.check_ownership()
            if not self._stop:
                self._hand_out(queue)
            now = time.monotonic()
            is_due = now - committed >= self._sizes.commit_seconds
            with self._saving:
                queue.commit(finished_only=not is_due)
            committed = now if is_due else committed
        if self._pending:
            self._wind_down(queue)

    def _wind_down(self, queue: WorkQueue) -> None:
        # SIGKILL may follow soon, so what is at hand is saved before waiting for more.
        queue.commit(finished_only=False)
        self._pool.stop()
        deadline = time.monotonic() + (self._pool.patience or math.inf)
        while self._pending and time.monotonic() < deadline:
            # Workers may have been ended by the same signal, or the same time limit.
            with suppress(WorkerLostError):
                self._collect(queue)

    def _hand_out(self, queue: WorkQueue) -> None:
        workers, sizes = self._pool.workers(), self._sizes
        limits = sizes.batch_replicas(workers), sizes.open_values(workers)
        self._pool.show_waiting(queue.unfinished)
        while len(self._pending) < LANES * workers:
            share = sizes.share(queue.unfinished, workers)
            batches: list[list[tuple[OpenBlock, Task]]] = []
            taken = 0
            while len(batches) < self._batches_per_job and taken < min(share, JOB_REPLICAS):
                if not (batch := queue.take_batch(share - taken, *limits)):
                    break
                batches.append(batch)
                taken += sum(task.piece.count for _, task in batch)
            if not batches:
                return
            job = Job([[task for _, task in batch] for batch in batches], sizes.job_seconds)
            pending = PendingJob(job, [entry for batch in batches for entry in batch])
            future = self._pool.submit(job, self._writer.scratch, pending.reports.append)
            self._pending[future] = pending

    def _collect(self, queue: WorkQueue) -> None:
        returned = wait(self._pending, POLL_SECONDS, FIRST_COMPLETED).done
        for pending in self._pending.values():
            while pending.reports:
                self._show(pending, total_done([pending.shown, pending.reports.popleft()]))
        for future in returned:
            pending = self._pending.pop(future)
            try:
                outcome = future.result()
            except GpuMemoryError as error:
                self._retry_smaller(queue, pending, error)
            else:
                self._take_back(queue, pending, outcome)
        self._progress.show()

    def _retry_smaller(self, queue: WorkQueue, pending: PendingJob, error: GpuMemoryError) -> None:
        largest = max(sum(task.piece.count for task in batch) for batch in pending.job.batches)
        families = {task.family for task in pending.job.tasks}
        self._sizes.limit_batches(families, smaller_batch(largest, error))
        self._show(pending, (0.0, 0.0))
        for source, task in pending.entries:
            queue.put_back(source, task.piece)

    def _take_back(self, queue: WorkQueue, pending: PendingJob, outcome: Outcome) -> None:
        self._writer.credit(outcome.backend, outcome.hardware)
        reached = list(zip(pending.entries, outcome.pieces, strict=False))
        with self._saving:
            queue.take_back([(source, piece) for (source, _), piece in reached])
        self._saving.note(outcome.pieces)
        done = (task.done_in(piece.step - task.piece.step) for (_, task), piece in reached)
        self._show(pending, total_done(done))
        for source, task in pending.entries[len(reached) :]:
            queue.put_back(source, task.piece)
        if len(reached) < len(pending.entries):
            self._batches_per_job = max(1, self._batches_per_job // 2)
        elif outcome.seconds < self._sizes.job_seconds / 4:
            self._batches_per_job = min(JOB_REPLICAS, 2 * self._batches_per_job)

    def _show(self, pending: PendingJob, done: Done) -> None:
        self._stop.note_result()
        self._progress.advance(done[0] - pending.shown[0], done[1] - pending.shown[1])
        pending.shown = done
