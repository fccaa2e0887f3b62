"""A run's main loop: hand out jobs, collect what comes back, and save it.

A finished block is saved at once, and the others whenever a checkpoint is due. When the run must
stop, it saves what it has, asks the workers for the rest, and saves again.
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
from gpusim.runner._jobs import Job, JobResult, WorkDone, step_work, total_work
from gpusim.runner._queue import Batch, WorkQueue
from gpusim.runner._workers import JOBS_PER_WORKER, JobSizes, WorkerLostError, Workers
from gpusim.store import Writer

POLL_SECONDS = 0.1  # between checks for a stop, while waiting for workers
JOB_REPLICAS = 1024  # a job takes no further batch once it has this many
QUICK_JOB_SHARE = 0.25  # of its time. After a job that took less, jobs get twice the batches.

# How long the time limit is held back at each part of a run's start. See `RunStop`.
VERIFYING_SECONDS = 3.0  # a small store is ready in less
FIRST_RESULT_SECONDS = 10.0
LEAST_WORK_SECONDS = 2.0

_NO_WORK = WorkDone(0.0, 0.0)


class RunStop(Stop):
    """A `Stop` that lets a run get somewhere, even if starting has used up its time limit."""

    _has_result = False

    def note_verifying(self) -> None:
        """The store is about to be verified."""
        self.hold_time_limit(VERIFYING_SECONDS)

    def note_start(self) -> None:
        """The first jobs are about to be handed out."""
        self.hold_time_limit(FIRST_RESULT_SECONDS)

    def note_result(self) -> None:
        """A worker has reported. From the first time, the run gets a little time to work."""
        if not self._has_result:
            self._has_result = True
            self.hold_time_limit(min(self._limit / 2, LEAST_WORK_SECONDS))


@dataclass
class _PendingJob:
    """A job that is with a worker."""

    job: Job
    taken: Batch  # all its batches, one after another
    reports: deque[WorkDone] = field(default_factory=deque)  # filled by another thread
    shown: WorkDone = _NO_WORK  # what the progress line has counted of it


class Coordinator:
    """Keeps the workers busy, and passes their results to the store and the progress line."""

    def __init__(
        self, writer: Writer, workers: Workers, sizes: JobSizes, stop: RunStop, progress: Progress
    ) -> None:
        self._writer, self._workers, self._sizes = writer, workers, sizes
        self._stop, self._progress = stop, progress
        self._saving = SavingTimer()
        self._batches_per_job = 1
        self._pending: dict[Future[JobResult], _PendingJob] = {}
        self._step_work = np.zeros(writer.layout.grid)
        for point in np.ndindex(writer.layout.grid):
            self._step_work[point] = step_work(writer.inventory.setup_at(point))
        stop.note_start()

    def complete(self, wanted: NDArray[np.int64], note: str) -> bool:
        """Finish and save the first `wanted` replicas of each grid point. False if stopped first.

        The progress line shows `note` after the share that is done.
        """
        queue, inventory = WorkQueue(self._writer, wanted), self._writer.inventory
        if not queue.unfinished:
            return True
        steps = inventory.steps_for(wanted)
        work_done = (inventory.steps_done * self._step_work).sum()
        self._progress.aim(work_done, (steps * self._step_work).sum(), note)
        try:
            self._work_through(queue)
        except Exception:
            with suppress(GpusimError):  # the first failure is the one to report
                queue.commit(finished_only=False)
            raise
        queue.commit(finished_only=False)
        inventory.steps_done = steps  # for the next stage, which follows only a finished one
        return not queue.unfinished

    def _work_through(self, queue: WorkQueue) -> None:
        last_checkpoint = time.monotonic()
        if not self._stop:
            self._hand_out(queue)
        while self._pending and not self._stop:
            self._collect(queue)
            self._writer.check_ownership()
            if not self._stop:
                self._hand_out(queue)  # before saving, so that the workers do not wait for that
            now = time.monotonic()
            is_checkpoint_due = now - last_checkpoint >= self._sizes.commit_seconds
            with self._saving:
                queue.commit(finished_only=not is_checkpoint_due)
            if is_checkpoint_due:
                last_checkpoint = now
        if self._pending:
            self._wind_down(queue)

    def _wind_down(self, queue: WorkQueue) -> None:
        """After a stop, collect what the running jobs have so far."""
        # SIGKILL may follow soon, so what is at hand is saved before waiting for more.
        queue.commit(finished_only=False)
        self._workers.stop()
        deadline = time.monotonic() + (self._workers.stop_timeout or math.inf)
        while self._pending and time.monotonic() < deadline:
            # Workers may have been ended by the same signal, or the same time limit.
            with suppress(WorkerLostError):
                self._collect(queue)

    def _hand_out(self, queue: WorkQueue) -> None:
        """Submit jobs until every worker has its fill, or no piece is waiting."""
        workers = self._workers.count()
        self._workers.note_unfinished(queue.unfinished)
        while len(self._pending) < JOBS_PER_WORKER * workers:
            batches = self._take_batches(queue, workers)
            if not batches:
                return
            assignments = [[assignment for _, assignment in batch] for batch in batches]
            job = Job(assignments, self._sizes.job_seconds)
            pending = _PendingJob(job, [each for batch in batches for each in batch])
            future = self._workers.submit(job, self._writer.scratch, pending.reports.append)
            self._pending[future] = pending

    def _take_batches(self, queue: WorkQueue, workers: int) -> list[Batch]:
        """The batches for one job."""
        sizes = self._sizes
        most = sizes.job_replicas(queue.unfinished, workers)
        batch_replicas, samples = sizes.batch_replicas(workers), sizes.samples_in_memory(workers)
        batches: list[Batch] = []
        replicas = 0
        while len(batches) < self._batches_per_job and replicas < min(most, JOB_REPLICAS):
            batch = queue.take_batch(most - replicas, batch_replicas, samples)
            if not batch:
                break
            batches.append(batch)
            replicas += sum(assignment.piece.count for _, assignment in batch)
        return batches

    def _collect(self, queue: WorkQueue) -> None:
        """Wait a moment for jobs to return, take in those that do, and show the progress."""
        returned = wait(self._pending, POLL_SECONDS, FIRST_COMPLETED).done
        for pending in self._pending.values():
            while pending.reports:
                self._count(pending, total_work([pending.shown, pending.reports.popleft()]))
        for future in returned:
            pending = self._pending.pop(future)
            try:
                result = future.result()
            except GpuMemoryError as error:
                self._retry_smaller(queue, pending, error)
            else:
                self._accept(queue, pending, result)
        self._progress.show()

    def _retry_smaller(self, queue: WorkQueue, pending: _PendingJob, error: GpuMemoryError) -> None:
        """Queue again the pieces of a job that did not fit on its GPU, for smaller batches."""
        largest = max(sum(each.piece.count for each in batch) for batch in pending.job.batches)
        families = {each.family for each in pending.job.assignments}
        self._sizes.limit_batches(families, smaller_batch(largest, error))
        self._count(pending, _NO_WORK)
        for source, assignment in pending.taken:
            queue.put_back(source, assignment.piece)

    def _accept(self, queue: WorkQueue, pending: _PendingJob, result: JobResult) -> None:
        """Take in a job's pieces, queue again those that it did not reach, and resize the jobs."""
        self._writer.record_backend(result.backend, result.hardware)
        advanced, work = [], []
        for (source, assignment), piece in zip(pending.taken, result.pieces, strict=False):
            advanced.append((source, piece))
            work.append(assignment.work_in(piece.step - assignment.piece.step))
        with self._saving:
            queue.accept(advanced)
        self._saving.note(result.pieces)
        self._count(pending, total_work(work))

        not_reached = pending.taken[len(advanced) :]
        for source, assignment in not_reached:
            queue.put_back(source, assignment.piece)
        if not_reached:
            self._batches_per_job = max(1, self._batches_per_job // 2)
        elif result.seconds < QUICK_JOB_SHARE * self._sizes.job_seconds:
            self._batches_per_job = min(JOB_REPLICAS, 2 * self._batches_per_job)

    def _count(self, pending: _PendingJob, done: WorkDone) -> None:
        """Have the progress line count `done` for a job, in place of what it counted before."""
        self._stop.note_result()
        self._progress.advance(
            done.disk_steps - pending.shown.disk_steps,
            done.simulated_time - pending.shown.simulated_time,
        )
        pending.shown = done
