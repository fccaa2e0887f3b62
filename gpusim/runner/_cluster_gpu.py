"""On a Dask worker: the use of its GPU through a child process, which serves one run.

Only the end of a process frees all that it holds on a GPU, and clears a kernel's fault. A Dask
worker outlives many runs, and may have other work. Nobody tells it that a run is over, so a child
is ended once it has been idle for a while, or if it is idle when another is started.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from gpusim.model import Setup
from gpusim.runner._devices import GpuProcess, resolve_devices
from gpusim.runner._jobs import Family, Job, JobResult, WorkerInfo
from gpusim.runner._workers import WorkerLostError

IDLE_SECONDS = 20.0  # with no job, after which a run counts as over. It may have been killed.

_processes: dict[Hashable, GpuProcess] = {}  # by run
_idle_timers: dict[GpuProcess, threading.Timer] = {}  # for each process that has no job
_lock = threading.Lock()  # for both, and for the processes' lists of idle connections


class EngineInChild:
    """Stands for an `Engine`. All that have the same `run` share one child process."""

    def __init__(self, run: Hashable, backend: str, threads: int) -> None:
        self._run, self._backend, self._threads = run, backend, threads

    def describe(self, families: dict[Family, Setup]) -> WorkerInfo:
        return self._ask("describe", families, should_stop=lambda: False)

    def perform(self, job: Job, should_stop: Callable[[], bool]) -> JobResult:
        try:
            return self._ask("perform", job, should_stop)
        except WorkerLostError:
            if should_stop():
                raise
            # Once more, in a new child. Dask would repeat the job if the worker itself had died.
            return self._ask("perform", job, should_stop)

    def _ask(self, method: str, argument: Any, should_stop: Callable[[], bool]) -> Any:
        with self._connection() as (process, connection):
            return process.ask(connection, method, argument, should_stop=should_stop)

    @contextmanager
    def _connection(self) -> Iterator[tuple[GpuProcess, Connection]]:
        """Borrow a connection to the run's child, which is started if it is not alive."""
        with _lock:
            process = _processes.get(self._run)
            if process is None or not process.is_alive:
                for idle in list(_idle_timers):
                    _end_idle(idle)
                process = GpuProcess(resolve_devices(0)[0], self._backend, self._threads)
                _processes[self._run] = process
            if timer := _idle_timers.pop(process, None):
                timer.cancel()
            connection = process.idle.pop()
        try:
            yield process, connection
        finally:
            with _lock:
                process.idle.append(connection)
                if not process.is_busy:
                    timer = threading.Timer(IDLE_SECONDS, _end_if_still_idle, [process])
                    timer.daemon = True
                    _idle_timers[process] = timer
                    timer.start()


def _end_if_still_idle(process: GpuProcess) -> None:
    """Runs in a timer's own thread. A job may have cancelled that timer just too late."""
    with _lock:
        if _idle_timers.get(process) is threading.current_thread():
            _end_idle(process)


def _end_idle(process: GpuProcess) -> None:
    """Kill and forget a process that has no job. The caller holds `_lock`."""
    _idle_timers.pop(process).cancel()
    process.kill()
    process.close()
    for run in [run for run, each in _processes.items() if each is process]:
        del _processes[run]
