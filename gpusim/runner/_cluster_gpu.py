"""A Dask worker uses its GPU through a child process, which serves one run."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from gpusim.model import Setup
from gpusim.runner._devices import GpuProcess, resolve_devices
from gpusim.runner._jobs import (
    Job,
    Outcome,
    WorkerInfo,
)
from gpusim.runner._workers import WorkerLostError

IDLE_SECONDS = 20.0  # with no job, after which a run counts as over. It may have been killed.

_processes: dict[Hashable, GpuProcess] = {}
_lock = threading.Lock()
_timers: dict[GpuProcess, threading.Timer] = {}  # for the processes that have no job


class EngineInChild:
    """Stands for an Engine. All with the same `run` share a process, and take a lane each."""

    def __init__(self, run: Hashable, backend: str, threads: int) -> None:
        self._run, self._backend, self._threads = run, backend, threads

    def describe(self, families: dict[Hashable, Setup]) -> WorkerInfo:
        return self._ask("describe", families, bool)

    def perform(self, job: Job, should_stop: Callable[[], bool]) -> Outcome:
        try:
            return self._ask("perform", job, should_stop)
        except WorkerLostError:
            if should_stop():
                raise
            # Dask would repeat the job if the worker itself had died.
            return self._ask("perform", job, should_stop)

    def _ask(self, method: str, argument: Any, should_stop: Callable[[], bool]) -> Any:
        with self._lane() as (process, lane):
            return process.ask(lane, method, argument, should_stop=should_stop)

    @contextmanager
    def _lane(self) -> Iterator[tuple[GpuProcess, Connection]]:
        with _lock:
            process = _processes.get(self._run)
            if process is None or not process.is_alive:
                for idle in list(_timers):
                    _end(idle)
                process = GpuProcess(resolve_devices(0)[0], self._backend, self._threads)
                _processes[self._run] = process
            if timer := _timers.pop(process, None):
                timer.cancel()
            lane = process.idle.pop()
        try:
            yield process, lane
        finally:
            with _lock:
                process.idle.append(lane)
                if not process.is_busy:
                    timer = _timers[process] = threading.Timer(IDLE_SECONDS, _expire, [process])
                    timer.daemon = True
                    timer.start()


def _expire(process: GpuProcess) -> None:
    with _lock:
        if _timers.get(process) is threading.current_thread():
            _end(process)


def _end(process: GpuProcess) -> None:
    _timers.pop(process).cancel()
    process.kill()
    process.close()
    for run in [run for run, own in _processes.items() if own is process]:
        del _processes[run]
