"""The workers of `--devices`: a child process for each GPU of this machine.

Each child sees only its own GPU, through CUDA_VISIBLE_DEVICES, and runs `_device_worker`.
"""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from gpusim.backends import GpuMemoryError
from gpusim.backends.hardware import count_gpus, default_threads
from gpusim.errors import GpusimError, InputError
from gpusim.model import Setup
from gpusim.runner._jobs import Family, Job, JobResult, Report, WorkDone, WorkerInfo
from gpusim.runner._workers import JOBS_PER_WORKER, STOP_SIGNAL, WorkerLostError

Devices = str | int | Sequence[int]  # "all", or GPU numbers, as in "0,1", 0 or [0, 1]

# A fresh interpreter, unlike multiprocessing's, does not import the user's script again.
WORKER_COMMAND = (sys.executable, "-P", "-m", "gpusim.runner._device_worker")
STOP_POLL_SECONDS = 0.5  # between checks for a stop, while waiting for a child's answer


def resolve_devices(devices: Devices) -> list[str]:
    """Each worker's CUDA_VISIBLE_DEVICES. Numbers count among the GPUs that are visible now."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    visible = None if listed is None else _visible_gpus(listed)
    text = ",".join(map(str, devices)) if isinstance(devices, list | tuple | range) else devices
    names = [name.strip() for name in str(text).lower().split(",")]
    if names == ["all"]:
        found = visible if visible is not None else [str(at) for at in range(count_gpus())]
        if not found:
            raise InputError("devices: no GPU is visible here. `gpusim doctor` says why.")
        return found
    if not all(name.isdecimal() for name in names) or len(set(map(int, names))) < len(names):
        raise InputError(f'devices must be "all" or different GPU numbers such as 0,1, not {text}.')
    numbers = [int(name) for name in names]
    if visible is None:
        return [str(number) for number in numbers]
    if max(numbers) >= len(visible):
        raise InputError(
            f"devices: there is no GPU {max(numbers)}. CUDA_VISIBLE_DEVICES={listed} leaves "
            f"{len(visible)}, and they are numbered from 0."
        )
    return [visible[number] for number in numbers]


def _visible_gpus(listed: str) -> list[str]:
    """The GPUs that a value of CUDA_VISIBLE_DEVICES leaves."""
    visible = []
    for name in map(str.strip, listed.split(",")):
        # CUDA ignores everything from an invalid entry on, and -1 is the usual way to say none.
        if not name or name.startswith("-"):
            break
        visible.append(name)
    return visible


class GpuWorkers:
    """`Workers` that are a `GpuProcess` for each device. A thread here waits for each job."""

    job_seconds = 3.0
    stop_timeout: float | None = None

    def __init__(self, devices: list[str], backend: str, threads: int | None) -> None:
        threads = threads or max(1, default_threads() // len(devices))
        self._gpus = [GpuProcess(device, backend, threads) for device in devices]
        self._threads = ThreadPoolExecutor(JOBS_PER_WORKER * len(devices), "gpusim-job")
        self._lock = threading.Lock()  # for the processes' lists of idle connections

    def count(self) -> int:
        return len(self._gpus)

    def describe(self, families: dict[Family, Setup]) -> Future[WorkerInfo]:
        """Describe the GPU with the smallest batches, since a job may go to any."""

        def smallest() -> WorkerInfo:
            found = [gpu.ask(gpu.idle[0], "describe", families) for gpu in self._gpus]
            return min(found, key=lambda each: sum(each.batch_replicas.values()))

        return self._threads.submit(smallest)

    def submit(self, job: Job, scratch: Path, report: Report) -> Future[JobResult]:
        """Start a job on the least busy GPU."""
        with self._lock:
            gpu = max(self._gpus, key=lambda each: len(each.idle))
            connection = gpu.idle.pop()

        def perform() -> JobResult:
            try:
                return gpu.ask(connection, "perform", job, report)
            finally:
                with self._lock:
                    gpu.idle.append(connection)

        return self._threads.submit(perform)

    def note_unfinished(self, replicas: int) -> None:
        pass

    def stop(self) -> None:
        for gpu in self._gpus:
            gpu.stop()

    def close(self) -> None:
        for gpu in self._gpus:
            gpu.kill()
        self._threads.shutdown()  # each thread gives its connection back
        for gpu in self._gpus:
            gpu.close()


class GpuProcess:
    """An `Engine` in a child process, with a connection for each job that it can have at once.

    A connection carries one request at a time. Take it out of `idle` for that, and put it back.
    """

    def __init__(self, device: str, backend: str, threads: int) -> None:
        self.device = device
        ours, theirs = zip(*(socket.socketpair() for _ in range(JOBS_PER_WORKER)), strict=True)
        descriptors = [end.fileno() for end in theirs]
        self.process = subprocess.Popen(
            [*WORKER_COMMAND, backend, str(threads), *map(str, descriptors)],
            env={**os.environ, "CUDA_VISIBLE_DEVICES": device},
            pass_fds=descriptors,
            stdin=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the coordinator, which then collects the work
        )
        for end in theirs:
            end.close()
        self.idle = [Connection(end.detach()) for end in ours]

    @property
    def is_alive(self) -> bool:
        return self.process.poll() is None

    @property
    def is_busy(self) -> bool:
        return len(self.idle) < JOBS_PER_WORKER

    def stop(self) -> None:
        """Ask the process's jobs, and any later ones, to return what they have."""
        self.process.send_signal(STOP_SIGNAL)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def close(self) -> None:
        for connection in self.idle:
            connection.close()

    def ask(
        self,
        connection: Connection,
        method: str,
        argument: Any,
        report: Report | None = None,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> Any:
        """Call the `Engine`'s "describe" or "perform" in the child, and wait for what it returns.

        A GpusimError there is raised here, with the GPU named.
        """
        try:
            connection.send((method, argument))
            while isinstance(answer := self._receive(connection, should_stop), WorkDone):
                if report:
                    report(answer)
        except (EOFError, OSError):
            raise WorkerLostError(
                f"The process for GPU {self.device} ended with status {self.process.wait()}. "
                "Run the same command to carry on, without that device if it fails again."
            ) from None
        # The first two decide the exit status, and whether the job is tried again.
        for kind in (InputError, GpuMemoryError, GpusimError):
            if isinstance(answer, kind):
                raise kind(f"GPU {self.device}: {answer}")
        return answer

    def _receive(self, connection: Connection, should_stop: Callable[[], bool]) -> Any:
        """The child's next message. Meanwhile, a stop is passed on to it."""
        while True:
            has_arrived = connection.poll(STOP_POLL_SECONDS)
            try:
                if should_stop():
                    self.stop()
            except BaseException:
                self.kill()  # or the connection's next request would get this one's answer
                raise
            if has_arrived:
                return connection.recv()
