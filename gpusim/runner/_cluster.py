"""A Dask worker uses its GPU through a child process, which serves one run.

Only the end of a process frees all that it holds on a GPU, and clears a kernel's fault. A Dask
worker outlives many runs, and may have other work.

Workers of a Dask cluster.

States and samples travel as files in the run's scratch folder, each written once under a name
of its own. So a task can be repeated, and what an orphaned worker writes is never read.
The signal to stop goes through the scheduler, since a network file system can hide a new file
for a minute from a machine that has looked for it before.
"""

import logging
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import gpusim
from gpusim.backends.hardware import count_gpus
from gpusim.errors import GpusimError, InputError
from gpusim.model import Setup
from gpusim.runner._cluster_gpu import EngineInChild
from gpusim.runner._engine import Engine
from gpusim.runner._jobs import (
    Job,
    Outcome,
    Report,
    WorkerInfo,
)
from gpusim.runner._workers import LANES, WorkerLostError
from gpusim.store import Piece, explained, pack_pieces, read_pieces

log = logging.getLogger("gpusim")

CONNECT_SECONDS = 20
JOB = "gpusim_perform"  # see _call
MOST_STAND_INS = 4096

# On a worker. Dask would start a job on each of its threads, but memory is sized for two.
_engines: dict[tuple[str, int], Engine] = {}
_lanes: dict[str, threading.Semaphore] = defaultdict(lambda: threading.Semaphore(LANES))
_worker_lock = threading.Lock()


class ClusterPool:
    job_seconds = 15.0
    patience: float | None = 10.0

    def __init__(
        self, client: Any, scheduler: str | None, backend: str, threads: int | None
    ) -> None:
        self._owns_client = client is None
        self._client = _connect(scheduler) if client is None else client
        self._options = backend, threads, gpusim.__version__, uuid.uuid4().hex
        self._running: Any = None  # a Dask event, which is set while jobs should go on
        self._pending: set[Any] = set()
        self._stand_ins: list[Any] = []
        self._threads = 1  # of a worker
        self._count, self._counted_at = 0, -float("inf")

    def workers(self) -> int:
        if time.monotonic() - self._counted_at > 1:
            with _reaching_scheduler():
                threads = self._client.nthreads().values()
            count, self._threads = len(threads), max(threads, default=self._threads)
            if count == 0 and (self._count > 0 or self._counted_at < 0):
                log.warning("The Dask cluster has no workers. Waiting for some.")
            self._count, self._counted_at = count, time.monotonic()
        return max(1, self._count)

    def describe(self, families: dict[Hashable, Setup]) -> Future[WorkerInfo]:
        self.workers()
        return self._call(lambda worker_info: worker_info, _describe, _Opaque(families))

    def submit(self, job: Job, scratch: Path, report: Report) -> Future[Outcome]:
        if self._running is None:
            from distributed import Event

            self._running = Event(f"gpusim-running-{uuid.uuid4().hex}", self._client)
            with _reaching_scheduler():
                self._running.set()
        order = scratch / uuid.uuid4().hex
        with explained(scratch):
            order.write_bytes(pack_pieces(task.piece for task in job.tasks))
        bare = job.with_pieces([Piece(0, 0, 0)] * len(job.tasks))

        def collect(answer: tuple[str, Outcome]) -> Outcome:
            if not answer[0]:
                return answer[1]
            result = order.with_name(answer[0])
            pieces = read_pieces(result)
            if not pieces:
                raise _unshared(result, "This machine cannot see what a Dask worker wrote at")
            result.unlink()
            order.unlink()
            return replace(answer[1], pieces=pieces)

        return self._call(collect, _perform, _Opaque(bare), order, self._running.name)

    def show_waiting(self, replicas: int) -> None:
        """An adaptive cluster grows until it has a thread for each task, but a job fills a worker.

        So each thread that could be put to use, up to twice those there are, gets a task that no
        worker can take. It has the jobs' name, by which the scheduler judges its length.
        """
        useful = min(replicas // self._threads, 2 * self.workers())
        wanted = min(useful * self._threads, MOST_STAND_INS) if useful > self.workers() else 0
        with _reaching_scheduler():
            for _ in range(wanted - len(self._stand_ins)):
                key, needs = f"{JOB}-{uuid.uuid4().hex}", {"gpusim-waiting": 1}
                self._stand_ins.append(self._client.submit(int, key=key, resources=needs))
        del self._stand_ins[wanted:]  # Dask drops a task with its last future

    def stop(self) -> None:
        self._stand_ins.clear()
        # The scheduler forgets an event that is cleared. If it is gone, so are the jobs.
        if self._running is not None and self._client.status == "running":
            with suppress(WorkerLostError), _reaching_scheduler():
                self._running.clear()

    def close(self) -> None:
        pending, self._pending, self._stand_ins = [*self._pending, *self._stand_ins], set(), []
        self.stop()
        if self._client.status == "running":
            self._client.cancel(pending)
        if self._owns_client:
            self._client.close()

    def _call(self, collect: Callable[[Any], Any], function: Any, *arguments: Any) -> Future[Any]:
        from distributed import KilledWorker

        future: Future[Any] = Future()

        def finish(remote: Any) -> None:
            self._pending.discard(remote)
            try:
                if remote.cancelled():
                    raise _lost("a task was cancelled")
                future.set_result(collect(remote.result()))
            except KilledWorker:
                advice = "See their logs, and then run the same command to carry on."
                future.set_exception(
                    WorkerLostError(f"Several Dask workers died on one job. {advice}")
                )
            except BaseException as error:
                future.set_exception(error)

        with _reaching_scheduler():
            key = f"gpusim{function.__name__}-{uuid.uuid4().hex}"
            remote = self._client.submit(function, _Opaque(self._options), *arguments, key=key)
        self._pending.add(remote)
        remote.add_done_callback(finish)
        return future


class _Opaque:
    """Keeps Dask from searching an argument for tasks and rebuilding it."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _describe(options: _Opaque, families: _Opaque) -> WorkerInfo:
    return _engine(*options.content).describe(families.content)


def _perform(options: _Opaque, job: _Opaque, order: Path, event: str) -> tuple[str, Outcome]:
    from distributed import Event, get_client, get_worker

    with _worker_lock:
        lanes, running = _lanes[get_worker().address], Event(event, get_client())
    with lanes:
        pieces = read_pieces(order)
        if not pieces:
            raise _unshared(order, "A Dask worker cannot see")
        # A run that was killed leaves its event set, and the next one removes its orders.
        outcome = _engine(*options.content).perform(
            job.content.with_pieces(pieces), lambda: not (running.is_set() and order.exists())
        )
        if not outcome.pieces:
            return "", outcome
        result = order.with_name(uuid.uuid4().hex)
        with explained(order.parent):
            result.write_bytes(pack_pieces(outcome.pieces))
    return result.name, replace(outcome, pieces=[])


def _engine(backend: str, threads: int | None, version: str, run: str) -> Engine | EngineInChild:
    from distributed import get_worker

    if version != gpusim.__version__:
        raise GpusimError(
            f"A Dask worker has gpusim {gpusim.__version__}, and this run has {version}. "
            "Start the workers from the same environment."
        )
    key = backend, threads or get_worker().state.nthreads
    if backend in ("auto", "cuda") and count_gpus():
        return EngineInChild((run, get_worker().address), *key)
    with _worker_lock:
        if key not in _engines:
            _engines[key] = Engine(*key)
        return _engines[key]


def _connect(scheduler: str | None) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: install gpusim's `cluster` extra.") from None
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f'scheduler "{scheduler}" is not an address such as tcp://HOST:8786: {error}'
        ) from None
    except OSError:
        raise GpusimError(
            f"No Dask scheduler answers at {scheduler}. Check the address, and that it is running."
        ) from None


def _unshared(path: Path, problem: str) -> GpusimError:
    return GpusimError(
        f"{problem} {path.parent}. Put the store on a file system that every worker shares, "
        "under the same path."
    )


@contextmanager
def _reaching_scheduler() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise _lost(error) from None


def _lost(cause: object) -> GpusimError:
    return WorkerLostError(
        f"Lost the Dask cluster ({cause}). Start it again, and run the same command to carry on."
    )
