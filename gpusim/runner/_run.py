"""`gpusim.run`, from a scan to a finished store, and the checks of its arguments."""

import logging
from concurrent.futures import wait
from contextlib import closing, suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpusim import backends, store
from gpusim.errors import GpusimError, InputError
from gpusim.execution import CARRY_ON, Progress
from gpusim.messages import parse_seconds
from gpusim.model import Setup
from gpusim.options import PathLike, local_path
from gpusim.runner._advice import advise_before_run, warn_of_halts
from gpusim.runner._cluster import DaskWorkers
from gpusim.runner._coordinator import POLL_SECONDS, Coordinator, RunStop
from gpusim.runner._devices import Devices, GpuWorkers, resolve_devices
from gpusim.runner._jobs import Family, WorkerInfo, family
from gpusim.runner._target import run_in_stages
from gpusim.runner._workers import JobSizes, LocalWorker, Workers
from gpusim.scan import Scan, as_scan

log = logging.getLogger("gpusim")

# A formula is tried at these velocities before a run, in units of v0. They leave out 0.
_TRIAL_VELOCITIES = np.linspace(-3, 3, 12)


def run(
    scan: Scan | PathLike,
    out: PathLike,
    *,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = True,
    time_limit: float | str | None = None,
    checkpoint_interval: float | str = 60,
    devices: Devices | None = None,
    scheduler: str | None = None,
    client: Any = None,
) -> xr.Dataset:
    """Run a scan into the store `out`, or resume or extend the one that is there.

    Args:
        scan: A `Scan`, or the path of a scan file.
        out: The store's folder.
        backend: "auto", "cuda", "cpu" or "numpy".
        threads: CPU threads for each worker. By default, all that it may use.
        progress: Whether to show progress on standard error.
        time_limit: Seconds, "90m", "12h" or "HH:MM:SS" after which to return an unfinished store.
        checkpoint_interval: The most work that a kill can lose, in the same forms.
        devices: GPU numbers, or "all", to run one process for each.
        scheduler: The address of a Dask scheduler whose workers can see `out`.
        client: A `dask.distributed.Client`, in place of `scheduler`.

    Returns the store as `gpusim.open` does. After saving a checkpoint, Ctrl-C raises
    KeyboardInterrupt and SIGTERM, or another signal that ends a job, raises GpusimError.
    """
    return run_with_clocks(
        scan,
        out,
        None,
        backend=backend,
        threads=threads,
        progress=progress,
        time_limit=time_limit,
        checkpoint_interval=checkpoint_interval,
        devices=devices,
        scheduler=scheduler,
        client=client,
    )


def run_with_clocks(
    scan: Scan | PathLike,
    out: PathLike,
    clocks: store.Clocks | None,
    *,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = True,
    time_limit: float | str | None = None,
    checkpoint_interval: float | str = 60,
    devices: Devices | None = None,
    scheduler: str | None = None,
    client: Any = None,
) -> xr.Dataset:
    """`run`, with a step and a burn-in for each grid point that is new to the store."""
    limit = None if time_limit is None else parse_seconds(time_limit, "The time limit")
    interval = parse_seconds(checkpoint_interval, "The checkpoint interval")
    stop = RunStop(limit, f"The work so far is saved in {out}. {CARRY_ON}")
    scan, root = as_scan(scan), local_path(out).resolve()
    check_backend(backend, threads)
    _check_forces(scan)
    store.refuse_foreign(root)
    with closing(_start_workers(backend, threads, devices, scheduler, client)) as workers, stop:
        is_finished = _run_on(workers, scan, clocks, root, stop, progress, interval)
    data = store.open(root)
    if not is_finished:
        share = int(100 * store.completeness(data))
        log.warning("Stopped at the time limit, with %s %d%% complete. %s", out, share, CARRY_ON)
    return data


def check_backend(backend: str, threads: int | None) -> None:
    """Refuse a backend that does not exist, or a bad number of threads."""
    if backend not in backends.BACKEND_NAMES:
        names = ", ".join(backends.BACKEND_NAMES)
        raise InputError(f'backend must be one of {names}, not "{backend}".')
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(f"threads must be a whole number from 1 up, not {threads}.")


def _check_forces(scan: Scan) -> None:
    """Refuse a scan in which every replica, at every grid point, would be halted at once."""
    places = (_where_force_fails(setup) for _, setup in scan.setups())
    first_place = next(places)
    if first_place and all(places):
        raise InputError(
            f"The formula gives infinity or NaN {first_place}, so no replica could take a step. "
            "Look for a division by zero, a number that overflows, or a root of a negative number."
        )


def _where_force_fails(setup: Setup) -> str | None:
    """If the force is finite at no velocity where replicas start, a phrase that says where."""
    force, start = setup.point.total_force, setup.time_at(0)
    velocities = setup.point.v0 * _TRIAL_VELOCITIES

    def fails_at(x: float) -> bool:
        return not np.isfinite(force(velocities, x, start)).any()

    if not fails_at(0.0):
        return None
    offset = force.speed_unit * force.time_unit / 1000  # a small length, to either side
    if not (fails_at(offset) and fails_at(-offset)):
        return "at x = 0, where the body starts"
    if "t" in force.variables:
        return f"at t = {start:.6g}, when burn-in begins"
    return "everywhere"


def _start_workers(
    backend: str, threads: int | None, devices: Devices | None, scheduler: str | None, client: Any
) -> Workers:
    given = [option for option in (devices, scheduler, client) if option is not None]
    if len(given) > 1:
        raise InputError("Give only one of devices, scheduler and client.")
    if devices is not None:
        chosen = resolve_devices(devices)
        backend = "cuda" if backend == "auto" else backend
        log.info("Starting a %s process for each of the GPUs %s.", backend, ", ".join(chosen))
        return GpuWorkers(chosen, backend, threads)
    if scheduler is not None or client is not None:
        return DaskWorkers(client, scheduler, backend, threads)
    return LocalWorker(backend, threads)


def _run_on(
    workers: Workers,
    scan: Scan,
    clocks: store.Clocks | None,
    root: Path,
    stop: RunStop,
    shows_progress: bool,
    checkpoint_interval: float,
) -> bool:
    """Run a scan on started workers. False if it was stopped with work remaining."""
    families = {family(setup): setup for _, setup in scan.setups()}
    worker_info = _wait_for_a_worker(workers, families, stop)
    if worker_info is None:
        return False
    if not isinstance(workers, LocalWorker):
        log.info("Workers' backend: %s, on %s.", worker_info.backend, worker_info.hardware)
    stop.note_verifying()
    claim = store.Writer.claim(root, scan, worker_info.state_format, lambda: bool(stop), clocks)
    with suppress(store.StoppedError), claim as writer:
        advise_before_run(writer.inventory)
        if writer.inventory.steps_done.any():
            log.info("Carrying on from what %s holds.", root)
        with closing(Progress(shows_progress)) as progress:
            sizes = JobSizes(worker_info, families, workers.job_seconds, checkpoint_interval)
            coordinator = Coordinator(writer, workers, sizes, stop, progress)
            is_finished = run_in_stages(writer, coordinator.complete)
        writer.publish_fields()
        warn_of_halts(writer)
        return is_finished
    log.warning("Verifying and extending %s was cut short, and will start over next time.", root)
    return False


def _wait_for_a_worker(
    workers: Workers, families: dict[Family, Setup], stop: RunStop
) -> WorkerInfo | None:
    """What a worker says of its backend, or None if a signal comes first.

    The time limit ends the wait only on a cluster, whose workers might never come.
    """
    answer = workers.describe(families)
    while not wait([answer], POLL_SECONDS).done:
        if stop.signal:
            return None
        if stop and workers.stop_timeout and not wait([answer], workers.stop_timeout).done:
            raise GpusimError(f"The time limit passed before any worker answered. {CARRY_ON}")
    return answer.result()
