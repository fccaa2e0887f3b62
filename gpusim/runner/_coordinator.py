"""The loop that hands out jobs and saves what comes back."""

import math
import time
from collections.abc import Hashable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from gpusim.errors import GpusimError
from gpusim.runner._engine import Job, Outcome, Task
from gpusim.runner._pace import step_work
from gpusim.runner._pool import LANES, Pool, WorkerLostError
from gpusim.runner._progress import Progress
from gpusim.runner._queue import OpenBlock, Queue
from gpusim.runner._stop import Stop
from gpusim.store import Writer

POLL_SECONDS = 0.1
SHORTEST_JOB_SECONDS = 0.02
JOB_REPLICAS = 1024  # a job takes no further batch once it has this many


class Coordinator:
    def __init__(
        self,
        writer: Writer,
        pool: Pool,
        batch_replicas: dict[Hashable, int],
        stop: Stop,
        progress: Progress,
        checkpoint_interval: float,
    ) -> None:
        self._writer, self._pool, self._batch_replicas = writer, pool, batch_replicas
        self._stop, self._progress = stop, progress
        # A kill loses the jobs in flight as well as what has come back since the last commit.
        self._job_seconds = min(
            pool.job_seconds, max(checkpoint_interval / 4, SHORTEST_JOB_SECONDS)
        )
        self._commit_seconds = checkpoint_interval - self._job_seconds
        self._batches_per_job = 1
        self._flying: dict[Future[Outcome], list[tuple[OpenBlock, Task]]] = {}
        self._work = np.zeros(writer.layout.grid)
        for point, setup in writer.survey.scan.setups():
            self._work[point] = step_work(setup)
        stop.note_start()

    def complete(self, wanted: NDArray[np.int64], note: str = "") -> bool:
        """Finish and save the first `wanted` replicas of each point. False if stopped first."""
        queue, survey = Queue(self._writer, wanted, self._batch_replicas), self._writer.survey
        if not queue.unfinished:
            return True
        steps = wanted * survey.last_step.astype(float)
        self._progress.aim((survey.steps_done * self._work).sum(), (steps * self._work).sum(), note)
        try:
            self._drive(queue)
        except Exception:
            with suppress(GpusimError):
                queue.commit(finished_only=False)
            raise
        queue.commit(finished_only=False)
        survey.steps_done = steps
        return not queue.unfinished

    def _drive(self, queue: Queue) -> None:
        committed = time.monotonic()
        if not self._stop:
            self._hand_out(queue)
        while self._flying and not self._stop:
            self._collect(queue)
            self._writer.check_ownership()
            if not self._stop:
                self._hand_out(queue)
            now = time.monotonic()
            is_due = now - committed >= self._commit_seconds
            queue.commit(finished_only=not is_due)
            committed = now if is_due else committed
        if self._flying:
            self._wind_down(queue)

    def _wind_down(self, queue: Queue) -> None:
        # SIGKILL may follow soon, so what is at hand is saved before waiting for more.
        queue.commit(finished_only=False)
        self._pool.stop()
        deadline = time.monotonic() + (self._pool.patience or math.inf)
        while self._flying and time.monotonic() < deadline:
            # Workers may have been ended by the same signal, or the same time limit.
            with suppress(WorkerLostError):
                self._collect(queue)

    def _hand_out(self, queue: Queue) -> None:
        workers = self._pool.workers()
        self._pool.show_waiting(queue.unfinished)
        while len(self._flying) < LANES * workers:
            share = math.ceil(queue.unfinished / workers)
            batches: list[list[tuple[OpenBlock, Task]]] = []
            taken = 0
            while len(batches) < self._batches_per_job and taken < min(share, JOB_REPLICAS):
                if not (batch := queue.take_batch(share - taken, workers)):
                    break
                batches.append(batch)
                taken += sum(task.piece.count for _, task in batch)
            if not batches:
                return
            job = Job([[task for _, task in batch] for batch in batches], self._job_seconds)
            future = self._pool.submit(job, self._writer.scratch)
            self._flying[future] = [entry for batch in batches for entry in batch]

    def _collect(self, queue: Queue) -> None:
        for future in wait(self._flying, POLL_SECONDS, FIRST_COMPLETED).done:
            entries = self._flying.pop(future)
            outcome = future.result()
            self._stop.note_result()
            self._writer.credit(outcome.backend, outcome.hardware)
            work = simulated = 0.0
            for (source, task), piece in zip(entries, outcome.pieces, strict=False):
                queue.give_back(source, source.block.accept(piece))
                steps = piece.count * (piece.step - task.piece.step)
                work += steps * step_work(task.setup)
                simulated += steps * task.setup.dt
            unreached = entries[len(outcome.pieces) :]
            for source, task in unreached:
                queue.give_back(source, task.piece)
            if unreached:
                self._batches_per_job = max(1, self._batches_per_job // 2)
            elif outcome.seconds < self._job_seconds / 4:
                self._batches_per_job = min(JOB_REPLICAS, 2 * self._batches_per_job)
            self._progress.advance(work, simulated)
        self._progress.show()
