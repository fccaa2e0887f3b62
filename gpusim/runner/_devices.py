"""One process for each GPU of this machine."""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from gpusim.backends import GpuMemoryError
from gpusim.backends.hardware import count_gpus, default_threads
from gpusim.errors import GpusimError, InputError
from gpusim.model import Setup
from gpusim.runner._jobs import (
    Job,
    Outcome,
    Report,
    WorkerInfo,
)
from gpusim.runner._workers import LANES, STOP_SIGNAL, WorkerLostError

Devices = str | int | Sequence[int]

# A fresh interpreter, unlike multiprocessing's, does not import the user's script again.
WORKER_COMMAND = (sys.executable, "-P", "-m", "gpusim.runner._device_worker")
STOP_POLL_SECONDS = 0.5


def resolve_devices(devices: Devices) -> list[str]:
    """Each worker's CUDA_VISIBLE_DEVICES. Numbers count among the GPUs that are visible now."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    visible = None if listed is None else [name.strip() for name in listed.split(",")]
    if visible is not None:
        # CUDA ignores everything from an invalid entry on, and -1 is the usual way to say none.
        invalid = [at for at, name in enumerate(visible) if not name or name.startswith("-")]
        visible = visible[: min(invalid, default=len(visible))]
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


class DevicePool:
    job_seconds = 3.0
    patience: float | None = None

    def __init__(self, devices: list[str], backend: str, threads: int | None) -> None:
        threads = threads or max(1, default_threads() // len(devices))
        self._workers = [GpuProcess(device, backend, threads) for device in devices]
        self._lanes = ThreadPoolExecutor(LANES * len(devices), "gpusim-lane")
        self._lock = threading.Lock()

    def workers(self) -> int:
        return len(self._workers)

    def describe(self, families: dict[Hashable, Setup]) -> Future[WorkerInfo]:
        def smallest() -> WorkerInfo:
            found = [worker.ask(worker.idle[0], "describe", families) for worker in self._workers]
            return min(found, key=lambda each: sum(each.batch_replicas.values()))

        return self._lanes.submit(smallest)

    def submit(self, job: Job, scratch: Path, report: Report) -> Future[Outcome]:
        with self._lock:
            worker = max(self._workers, key=lambda worker: len(worker.idle))
            lane = worker.idle.pop()

        def perform() -> Outcome:
            try:
                return worker.ask(lane, "perform", job, report)
            finally:
                with self._lock:
                    worker.idle.append(lane)

        return self._lanes.submit(perform)

    def show_waiting(self, replicas: int) -> None:
        """It cannot grow."""

    def stop(self) -> None:
        for worker in self._workers:
            worker.stop()

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        self._lanes.shutdown()
        for worker in self._workers:
            worker.close()


class GpuProcess:
    """An Engine in a process of its own. Each lane carries one request at a time."""

    def __init__(self, device: str, backend: str, threads: int) -> None:
        self.device = device
        ours, theirs = zip(*(socket.socketpair() for _ in range(LANES)), strict=True)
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
        return len(self.idle) < LANES

    def stop(self) -> None:
        """Ask its jobs, and any later ones, to return what they have."""
        self.process.send_signal(STOP_SIGNAL)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def close(self) -> None:
        for lane in self.idle:
            lane.close()

    def ask(
        self,
        lane: Connection,
        method: str,
        argument: Any,
        report: Report | None = None,
        should_stop: Callable[[], bool] = bool,
    ) -> Any:
        """What one of the Engine's methods returns."""
        try:
            lane.send((method, argument))
            while isinstance(answer := self._receive(lane, should_stop), tuple):
                if report:
                    report(answer)
        except (EOFError, OSError):
            raise WorkerLostError(
                f"The process for GPU {self.device} ended with status {self.process.wait()}. "
                "Run the same command to carry on, without that device if it fails again."
            ) from None
        if isinstance(answer, GpusimError):
            kinds = InputError, GpuMemoryError, GpusimError
            kind = next(kind for kind in kinds if isinstance(answer, kind))
            raise kind(f"GPU {self.device}: {answer}")
        return answer

    def _receive(self, lane: Connection, should_stop: Callable[[], bool]) -> Any:
        while True:
            has_arrived = lane.poll(STOP_POLL_SECONDS)
            try:
                if should_stop():
                    self.stop()
            except BaseException:
                self.kill()  # or the lane's next request would get this one's answer
                raise
            if has_arrived:
                return lane.recv()
