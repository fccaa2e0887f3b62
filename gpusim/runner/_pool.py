"""Where jobs are performed, and the simplest such place: this process."""

import signal
import threading
from collections.abc import Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from gpusim.errors import GpusimError
from gpusim.model import Setup
from gpusim.runner._engine import Engine, Job, Outcome, Report, WorkerInfo

# Jobs in flight for each worker, so that one's copying overlaps the other's computing.
LANES = 2
STOP_SIGNAL = signal.SIGINT  # to a process of ours, which no terminal's Ctrl-C reaches


class WorkerLostError(GpusimError):
    """A job will never come back."""


class Pool(Protocol):
    """Workers with a backend each. They never write anything that the store keeps."""

    job_seconds: float  # long enough to hide the cost of handing a job over
    patience: float | None  # seconds to wait for jobs after `stop`, if they might never end

    def workers(self) -> int:
        """How many there are at the moment."""

    def describe(self, families: dict[Hashable, Setup]) -> Future[WorkerInfo]: ...

    def submit(self, job: Job, scratch: Path, report: Report) -> Future[Outcome]:
        """`report` may be told, from any thread, of work that the job has done so far."""

    def show_waiting(self, replicas: int) -> None:
        """Tell a pool that can grow how many replicas are unfinished."""

    def stop(self) -> None:
        """Ask the jobs in flight to return what they have."""

    def close(self) -> None: ...


class LocalPool:
    job_seconds = 1.0
    patience: float | None = None

    def __init__(self, backend: str, threads: int | None) -> None:
        self._engine = Engine(backend, threads)
        self._lanes = ThreadPoolExecutor(LANES, "gpusim-lane")
        self._stopping = threading.Event()

    def workers(self) -> int:
        return 1

    def describe(self, families: dict[Hashable, Setup]) -> Future[WorkerInfo]:
        return self._lanes.submit(self._engine.describe, families)

    def submit(self, job: Job, scratch: Path, report: Report) -> Future[Outcome]:
        return self._lanes.submit(self._engine.perform, job, self._stopping.is_set, report)

    def show_waiting(self, replicas: int) -> None:
        """It cannot grow."""

    def stop(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        self._lanes.shutdown(cancel_futures=True)
        self._engine.backend.close()
