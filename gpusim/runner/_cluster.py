"""The workers of a Dask cluster. `DaskWorkers` is the run's side, and `_perform` the worker's.

Each job is one Dask task. Its states and samples travel as files in the run's scratch folder, each
written once under a name of its own. So a task can be repeated, and what an orphaned worker writes
is never read. The signal to stop goes through the scheduler, since a network file system can hide
a new file for a minute from a machine that has looked for it before.
"""

import logging
import math
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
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
from gpusim.runner._jobs import Family, Job, JobResult, Report, WorkerInfo
from gpusim.runner._workers import JOBS_PER_WORKER, WorkerLostError
from gpusim.store import Piece, explained, pack_pieces, read_pieces

log = logging.getLogger("gpusim")

CONNECT_SECONDS = 20
RECOUNT_SECONDS = 1  # between two counts of the workers
JOB_TASK_NAME = "gpusim_perform"  # what `DaskWorkers._call` names a task of `_perform`
MOST_PLACEHOLDERS = 4096  # see `DaskWorkers.note_unfinished`

# These three are used on a worker.
_engines: dict[tuple[str, int], Engine] = {}  # by backend and threads, kept from run to run
# By worker's address. Dask would start a job on each of its threads, but memory is sized for two.
_job_limits: dict[str, threading.Semaphore] = defaultdict(
    lambda: threading.Semaphore(JOBS_PER_WORKER)
)
_worker_lock = threading.Lock()


class DaskWorkers:
    """`Workers` on a Dask cluster, reached through a client or else a scheduler's address."""

    job_seconds = 15.0
    stop_timeout: float | None = 10.0

    def __init__(
        self, client: Any, scheduler: str | None, backend: str, threads: int | None
    ) -> None:
        self._owns_client = client is None
        self._client = _connect(scheduler) if client is None else client
        run_id = uuid.uuid4().hex
        self._engine_options = backend, threads, gpusim.__version__, run_id  # for `_engine`
        self._running: Any = None  # a Dask event, which is set while jobs should go on
        self._pending: set[Any] = set()  # Dask's futures
        self._placeholders: list[Any] = []
        self._worker_threads = 1
        self._count = 0
        self._counted_at = -math.inf

    def count(self) -> int:
        """The number of workers, but at least 1, so that jobs are waiting when one arrives."""
        if time.monotonic() - self._counted_at > RECOUNT_SECONDS:
            with _reaching_scheduler():
                threads = self._client.nthreads().values()
            is_first_count = self._counted_at < 0
            if not threads and (self._count > 0 or is_first_count):
                log.warning("The Dask cluster has no workers. Waiting for some.")
            self._worker_threads = max(threads, default=self._worker_threads)
            self._count, self._counted_at = len(threads), time.monotonic()
        return max(1, self._count)

    def describe(self, families: dict[Family, Setup]) -> Future[WorkerInfo]:
        self.count()  # which warns if there are none to answer
        return self._call(lambda worker_info: worker_info, _describe, _Opaque(families))

    def submit(self, job: Job, scratch: Path, report: Report) -> Future[JobResult]:
        """Start a job. A Dask worker reports nothing until it has finished."""
        if self._running is None:
            from distributed import Event

            self._running = Event(f"gpusim-running-{uuid.uuid4().hex}", self._client)
            with _reaching_scheduler():
                self._running.set()
        job_file = scratch / uuid.uuid4().hex
        with explained(scratch):
            job_file.write_bytes(pack_pieces(each.piece for each in job.assignments))
        without_pieces = job.with_pieces([Piece(slot=0, first=0, count=0)] * len(job.assignments))

        def collect(answer: tuple[str, JobResult]) -> JobResult:
            file_name, result = answer
            if not file_name:
                return result
            result_file = job_file.with_name(file_name)
            pieces = read_pieces(result_file)
            if not pieces:
                raise _unshared(result_file, "This machine cannot see what a Dask worker wrote at")
            result_file.unlink()
            job_file.unlink()
            return replace(result, pieces=pieces)

        return self._call(collect, _perform, _Opaque(without_pieces), job_file, self._running.name)

    def note_unfinished(self, replicas: int) -> None:
        """Make an adaptive cluster grow, to at most twice its size, if there is work for more.

        It grows until it has a thread for each task, but one job fills a whole worker. So each
        thread that could be put to use gets a placeholder: a task that needs a resource which no
        worker has. It has the jobs' name, by which the scheduler judges its length.
        """
        useful_workers = min(replicas // self._worker_threads, 2 * self.count())
        wanted = 0
        if useful_workers > self.count():
            wanted = min(useful_workers * self._worker_threads, MOST_PLACEHOLDERS)
        with _reaching_scheduler():
            for _ in range(wanted - len(self._placeholders)):
                key = f"{JOB_TASK_NAME}-{uuid.uuid4().hex}"
                never_run = self._client.submit(int, key=key, resources={"gpusim-waiting": 1})
                self._placeholders.append(never_run)
        del self._placeholders[wanted:]  # Dask drops a task with its last future

    def stop(self) -> None:
        self._placeholders.clear()
        # The scheduler forgets an event that is cleared. If it is gone, so are the jobs.
        if self._running is not None and self._client.status == "running":
            with suppress(WorkerLostError), _reaching_scheduler():
                self._running.clear()

    def close(self) -> None:
        unfinished = [*self._pending, *self._placeholders]
        self._pending, self._placeholders = set(), []
        self.stop()
        if self._client.status == "running":
            self._client.cancel(unfinished)
        if self._owns_client:
            self._client.close()

    def _call(self, collect: Callable[[Any], Any], function: Any, *arguments: Any) -> Future[Any]:
        """Run `function(engine options, *arguments)` on a worker, and `collect` its result here."""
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
            options = _Opaque(self._engine_options)
            remote = self._client.submit(function, options, *arguments, key=key)
        self._pending.add(remote)
        remote.add_done_callback(finish)
        return future


class _Opaque:
    """Keeps Dask from searching an argument for tasks and rebuilding it."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _describe(options: _Opaque, families: _Opaque) -> WorkerInfo:
    """On a worker: describe its backend."""
    return _engine(*options.content).describe(families.content)


def _perform(options: _Opaque, job: _Opaque, job_file: Path, event: str) -> tuple[str, JobResult]:
    """On a worker: perform a job whose pieces are in `job_file`, while the Dask `event` is set.

    Returns the name of a file beside that one with the advanced pieces, or "" if there are none,
    and the rest of the result.
    """
    from distributed import Event, get_client, get_worker

    with _worker_lock:
        job_limit = _job_limits[get_worker().address]
        running = Event(event, get_client())

    def should_stop() -> bool:
        # A run that was killed leaves its event set, and the next one removes its files.
        return not (running.is_set() and job_file.exists())

    with job_limit:
        pieces = read_pieces(job_file)
        if not pieces:
            raise _unshared(job_file, "A Dask worker cannot see")
        result = _engine(*options.content).perform(job.content.with_pieces(pieces), should_stop)
        if not result.pieces:
            return "", result
        result_file = job_file.with_name(uuid.uuid4().hex)
        with explained(job_file.parent):
            result_file.write_bytes(pack_pieces(result.pieces))
    return result_file.name, replace(result, pieces=[])


def _engine(backend: str, threads: int | None, version: str, run_id: str) -> Engine | EngineInChild:
    """On a worker: the engine for a run of gpusim `version`. A GPU's is in a child process."""
    from distributed import get_worker

    if version != gpusim.__version__:
        raise GpusimError(
            f"A Dask worker has gpusim {gpusim.__version__}, and this run has {version}. "
            "Start the workers from the same environment."
        )
    threads = threads or get_worker().state.nthreads
    if backend in ("auto", "cuda") and count_gpus():
        return EngineInChild((run_id, get_worker().address), backend, threads)
    with _worker_lock:
        if (backend, threads) not in _engines:
            _engines[backend, threads] = Engine(backend, threads)
        return _engines[backend, threads]


def _connect(scheduler: str | None) -> Any:
    """A new Dask client for the scheduler at this address."""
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
    """The error for a file that the run and a worker do not both see."""
    return GpusimError(
        f"{problem} {path.parent}. Put the store on a file system that every worker shares, "
        "under the same path."
    )


@contextmanager
def _reaching_scheduler() -> Iterator[None]:
    """Report a failure to reach the scheduler as the loss of the cluster."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise _lost(error) from None


def _lost(cause: object) -> GpusimError:
    return WorkerLostError(
        f"Lost the Dask cluster ({cause}). Start it again, and run the same command to carry on."
    )
