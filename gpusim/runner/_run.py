"""The entry point: from a scan to a finished store."""

import logging
from concurrent.futures import wait
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from gpusim import store
from gpusim.errors import GpusimError, InputError
from gpusim.execution import CARRY_ON, Progress
from gpusim.messages import parse_seconds
from gpusim.options import PathLike
from gpusim.runner._advice import (
    mention_waking,
    suggest_points,
    warn_of_halts,
    warn_of_sharp_forces,
    why_burn_in_is_long,
)
from gpusim.runner._cluster import ClusterPool
from gpusim.runner._coordinator import POLL_SECONDS, Coordinator
from gpusim.runner._devices import DevicePool, Devices, resolve_devices
from gpusim.runner._options import as_root, check_backend, check_forces, families_of
from gpusim.runner._pool import LocalPool, Pool
from gpusim.runner._rounds import run_rounds
from gpusim.runner._sizes import Sizes
from gpusim.runner._stop import RunStop
from gpusim.scan import Scan, as_scan, remark_on

log = logging.getLogger("gpusim")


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
    limit = None if time_limit is None else parse_seconds(time_limit, "The time limit")
    interval = parse_seconds(checkpoint_interval, "The checkpoint interval")
    stop = RunStop(limit, f"The work so far is saved in {out}. {CARRY_ON}")
    scan, root = as_scan(scan), as_root(out)
    check_backend(backend, threads)
    check_forces(scan)
    store.refuse_foreign(root)
    with closing(_create_pool(backend, threads, devices, scheduler, client)) as pool, stop:
        is_finished = _run_on(pool, scan, root, stop, progress, interval)
    data = store.open(root)
    if not is_finished:
        share = int(100 * store.completeness(data))
        log.warning("Stopped at the time limit, with %s %d%% complete. %s", out, share, CARRY_ON)
    return data


def _create_pool(
    backend: str, threads: int | None, devices: Devices | None, scheduler: str | None, client: Any
) -> Pool:
    if sum(option is not None for option in (devices, scheduler, client)) > 1:
        raise InputError("Give only one of devices, scheduler and client.")
    if devices is not None:
        chosen = resolve_devices(devices)
        backend = "cuda" if backend == "auto" else backend
        log.info("Starting a %s process for each of the GPUs %s.", backend, ", ".join(chosen))
        return DevicePool(chosen, backend, threads)
    if scheduler is not None or client is not None:
        return ClusterPool(client, scheduler, backend, threads)
    return LocalPool(backend, threads)


def _run_on(
    pool: Pool, scan: Scan, root: Path, stop: RunStop, is_shown: bool, interval: float
) -> bool:
    families = families_of(scan)
    described = pool.describe(families)
    while not wait([described], POLL_SECONDS).done:
        if stop.signal:
            return False
        if stop and pool.patience and not wait([described], pool.patience).done:
            raise GpusimError(f"The time limit passed before any worker answered. {CARRY_ON}")
    worker_info = described.result()
    if not isinstance(pool, LocalPool):
        log.info("Workers' backend: %s, on %s.", worker_info.backend, worker_info.hardware)
    stop.note_verifying()
    claim = store.Writer.claim(root, scan, worker_info.state_format, lambda: bool(stop))
    with suppress(store.StoppedError), claim as writer:
        suggest_points(writer.inventory)
        warn_of_sharp_forces(scan)
        mention_waking(scan)
        remark_on(scan)
        if cause := why_burn_in_is_long(writer.inventory):
            log.info(cause)
        if writer.inventory.steps_done.any():
            log.info("Carrying on from what %s holds.", root)
        with closing(Progress(is_shown)) as progress:
            sizes = Sizes(worker_info, families, pool.job_seconds, interval)
            coordinator = Coordinator(writer, pool, sizes, stop, progress)
            is_finished = run_rounds(writer, coordinator)
        writer.publish_fields()
        warn_of_halts(writer)
        return is_finished
    log.warning("Verifying and extending %s was cut short, and will start over next time.", root)
    return False
