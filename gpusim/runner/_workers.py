"""Where jobs are performed, and the simplest such place: this process.

How large and how long jobs are, for a kind of worker and this machine's memory.
"""

import math
import signal
import threading
from collections.abc import Hashable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from gpusim.backends.hardware import replicas_in_memory, usable_memory
from gpusim.errors import GpusimError
from gpusim.model import Setup
from gpusim.runner._engine import Engine
from gpusim.runner._jobs import (
    Job,
    Outcome,
    Report,
    WorkerInfo,
)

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


SHORTEST_JOB_SECONDS = 0.02
# Samples in memory, for each worker. A GPU needs many more replicas at once to be full.
OPEN_VALUES, GPU_OPEN_VALUES = 2**24, 2**26
BYTES_FOR_A_VALUE = 256  # on its way to the store, with room to spare


class Sizes:
    def __init__(
        self,
        worker_info: WorkerInfo,
        families: dict[Hashable, Setup],
        pool_seconds: float,
        checkpoint_interval: float,
    ) -> None:
        self._on_device, self._is_gpu = dict(worker_info.batch_replicas), worker_info.has_own_memory
        self._in_memory = {
            kind: replicas_in_memory(setup.state_bytes) for kind, setup in families.items()
        }
        self._values_in_memory = usable_memory() // BYTES_FOR_A_VALUE
        # A GPU's job lasts until a checkpoint is due, since its states come back when it ends.
        longest = math.inf if self._is_gpu else pool_seconds
        share = 0.75 if self._is_gpu else 0.25
        self.job_seconds = min(longest, max(share * checkpoint_interval, SHORTEST_JOB_SECONDS))
        # A kill loses the jobs in flight as well as what has come back since the last commit.
        self.commit_seconds = checkpoint_interval - self.job_seconds

    def share(self, replicas: int, workers: int) -> int:
        """The most for a job. A GPU runs its lanes at once, so each covers the other's pauses."""
        return math.ceil(replicas / (workers * (LANES if self._is_gpu else 1)))

    def batch_replicas(self, workers: int) -> dict[Hashable, int]:
        """Every worker's states pass through this process."""
        return {
            kind: max(min(replicas, self._in_memory[kind] // workers), 1)
            for kind, replicas in self._on_device.items()
        }

    def limit_batches(self, families: Iterable[Hashable], replicas: int) -> None:
        """From now on, a batch of these families has at most so many replicas."""
        for kind in families:
            self._on_device[kind] = min(self._on_device[kind], replicas)

    def open_values(self, workers: int) -> int:
        wanted = workers * (GPU_OPEN_VALUES if self._is_gpu else OPEN_VALUES)
        return min(wanted, self._values_in_memory)
