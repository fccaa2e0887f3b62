"""What a run asks of its workers, the one worker in this process, and how large their jobs are."""

import math
import signal
import threading
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from gpusim.backends.hardware import replicas_in_memory, usable_memory
from gpusim.errors import GpusimError
from gpusim.model import Setup
from gpusim.runner._engine import Engine
from gpusim.runner._jobs import Family, Job, JobResult, Report, WorkerInfo

JOBS_PER_WORKER = 2  # at once, so that one's copying overlaps the other's computing
# Tells a worker's process to return what it has. No terminal's Ctrl-C reaches such a process.
STOP_SIGNAL = signal.SIGINT

# The longest job, as a share of the checkpoint interval. A GPU's lasts until a checkpoint is
# nearly due, since its states have to be copied back when it ends.
CPU_JOB_SHARE = 0.25
GPU_JOB_SHARE = 0.75
SHORTEST_JOB_SECONDS = 0.02
# The most unsaved samples, for each worker. A GPU needs many more replicas at once to be full.
CPU_SAMPLES_IN_MEMORY = 2**24
GPU_SAMPLES_IN_MEMORY = 2**26
BYTES_FOR_A_SAMPLE = 256  # on its way to the store, with room to spare


class WorkerLostError(GpusimError):
    """A job will never come back, because its worker or its cluster has gone."""


class Workers(Protocol):
    """The processes that simulate, each with a backend. They write nothing that the store keeps."""

    job_seconds: float  # for a job on a CPU: long enough to hide the cost of handing it over
    stop_timeout: float | None  # seconds to wait for jobs after `stop`, if they might never end

    def count(self) -> int:
        """How many workers to hand out jobs for, at the moment."""

    def describe(self, families: dict[Family, Setup]) -> Future[WorkerInfo]:
        """Ask a worker about its backend, as in `Engine.describe`."""

    def submit(self, job: Job, scratch: Path, report: Report) -> Future[JobResult]:
        """Start a job. Any files for it go in the folder `scratch`.

        `report` may be told, from any thread, of the work that each of its calls has done.
        """

    def note_unfinished(self, replicas: int) -> None:
        """Learn how many replicas are unfinished, for the sake of a cluster that can grow."""

    def stop(self) -> None:
        """Ask the running jobs to return what they have."""

    def close(self) -> None:
        """Release the workers. Jobs that are still running are lost."""


class LocalWorker:
    """The `Workers` of an ordinary run: this process alone, with a thread for each job."""

    job_seconds = 1.0
    stop_timeout: float | None = None

    def __init__(self, backend: str, threads: int | None) -> None:
        self._engine = Engine(backend, threads)
        self._threads = ThreadPoolExecutor(JOBS_PER_WORKER, "gpusim-job")
        self._stopping = threading.Event()

    def count(self) -> int:
        return 1

    def describe(self, families: dict[Family, Setup]) -> Future[WorkerInfo]:
        return self._threads.submit(self._engine.describe, families)

    def submit(self, job: Job, scratch: Path, report: Report) -> Future[JobResult]:
        return self._threads.submit(self._engine.perform, job, self._stopping.is_set, report)

    def note_unfinished(self, replicas: int) -> None:
        pass

    def stop(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        self._threads.shutdown(cancel_futures=True)
        self._engine.backend.close()


class JobSizes:
    """How long and how large jobs may be, for one kind of worker and this machine's memory.

    A kill loses the running jobs, and what has come back since the last commit. So `job_seconds`
    and `commit_seconds`, the time between commits, add up to the checkpoint interval.
    """

    def __init__(
        self,
        worker_info: WorkerInfo,
        families: dict[Family, Setup],
        cpu_job_seconds: float,
        checkpoint_interval: float,
    ) -> None:
        self._is_gpu = worker_info.has_own_memory
        self._replicas_on_worker = dict(worker_info.batch_replicas)
        self._replicas_here = {
            family: replicas_in_memory(setup.state_bytes) for family, setup in families.items()
        }
        self._samples_here = usable_memory() // BYTES_FOR_A_SAMPLE
        if self._is_gpu:
            self.job_seconds = max(GPU_JOB_SHARE * checkpoint_interval, SHORTEST_JOB_SECONDS)
        else:
            longest = max(CPU_JOB_SHARE * checkpoint_interval, SHORTEST_JOB_SECONDS)
            self.job_seconds = min(cpu_job_seconds, longest)
        self.commit_seconds = checkpoint_interval - self.job_seconds

    def job_replicas(self, unfinished: int, workers: int) -> int:
        """The most replicas for one job, so that every worker gets some of the unfinished ones.

        A GPU gets its share as two jobs, so that each covers the other's pauses.
        """
        jobs = workers * JOBS_PER_WORKER if self._is_gpu else workers
        return math.ceil(unfinished / jobs)

    def batch_replicas(self, workers: int) -> dict[Family, int]:
        """The replicas in a full batch. Every worker's states must fit in this process too."""
        return {
            family: max(min(replicas, self._replicas_here[family] // workers), 1)
            for family, replicas in self._replicas_on_worker.items()
        }

    def limit_batches(self, families: Iterable[Family], replicas: int) -> None:
        """From now on, a batch of these families has at most so many replicas."""
        for family in families:
            self._replicas_on_worker[family] = min(self._replicas_on_worker[family], replicas)

    def samples_in_memory(self, workers: int) -> int:
        """The most samples of one array that the open blocks should hold."""
        for_each = GPU_SAMPLES_IN_MEMORY if self._is_gpu else CPU_SAMPLES_IN_MEMORY
        return min(workers * for_each, self._samples_here)
