"""The arguments that `run` and `dry_run` share.

The entry point: from a scan to a finished store.
"""

import logging
from collections.abc import Hashable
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
from gpusim.runner._advice import (
    mention_waking,
    suggest_points,
    warn_of_halts,
    warn_of_sharp_forces,
    why_burn_in_is_long,
)
from gpusim.runner._cluster import ClusterPool
from gpusim.runner._coordinator import POLL_SECONDS, Coordinator, RunStop
from gpusim.runner._devices import DevicePool, Devices, resolve_devices
from gpusim.runner._jobs import (
    family,
)
from gpusim.runner._target import run_rounds
from gpusim.runner._workers import LocalPool, Pool, Sizes
from gpusim.scan import Scan, as_scan, remark_on


def as_root(out: PathLike) -> Path:
    return local_path(out).resolve()


def check_backend(backend: str, threads: int | None) -> None:
    if backend not in backends.BACKEND_NAMES:
        names = ", ".join(backends.BACKEND_NAMES)
        raise InputError(f'backend must be one of {names}, not "{backend}".')
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(f"threads must be a whole number from 1 up, not {threads}.")


def check_forces(scan: Scan) -> None:
    """Refuse a scan in which every replica would be halted at once."""
    places = (_failing_start(setup) for _, setup in scan.setups())
    if (place := next(places)) and all(places):
        raise InputError(
            f"The formula gives infinity or NaN {place}, so no replica could take a step. Look "
            "for a division by zero, a number that overflows, or a root of a negative number."
        )


def _failing_start(setup: Setup) -> str | None:
    """Where the force fails at every velocity, if that is where replicas start."""
    force, start = setup.point.total_force, setup.time_at(0)
    velocities = setup.point.v0 * np.linspace(-3, 3, 12)

    def fails(x: float, t: float) -> bool:
        return not np.isfinite(force(velocities, x, t)).any()

    if not fails(0.0, start):
        return None
    step = force.speed_unit * force.time_unit / 1000
    if not (fails(step, start) and fails(-step, start)):
        return "at x = 0, where the body starts"
    return (
        "everywhere" if "t" not in force.variables else f"at t = {start:.6g}, when burn-in begins"
    )


def families_of(scan: Scan) -> dict[Hashable, Setup]:
    """One point of each family in the scan."""
    return {family(setup): setup for _, setup in scan.setups()}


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
