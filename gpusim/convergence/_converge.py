"""Runs a scan and its changes into one folder, or says what that would cost."""

import logging
import math
import time
from pathlib import Path
from typing import Any

import xarray as xr

from gpusim import runner, store
from gpusim.analysis import summarize
from gpusim.convergence._changes import PlannedRun, changed_runs
from gpusim.convergence._result import with_shifts
from gpusim.errors import InputError
from gpusim.execution import CARRY_ON
from gpusim.messages import format_bytes, format_seconds, parse_seconds, saying_nothing_twice
from gpusim.options import PathLike, local_path
from gpusim.scan import Scan, as_scan, has_target

log = logging.getLogger("gpusim")

OWN_STORE = "scan"  # the others are named after their changes


def converge(
    scan: Scan | PathLike, out: PathLike, *, time_limit: float | str | None = None, **options: Any
) -> xr.Dataset:
    """Run a scan, and again with a shorter step, a larger box and a longer burn-in, and compare.

    Args:
        scan: A `Scan`, or the path of a scan file.
        out: A folder for the stores. A second call resumes or extends them.
        time_limit: For all the runs together, in the forms that `gpusim.run` takes.
        options: `backend`, `threads`, `devices`, `scheduler` and the rest of `gpusim.run`'s.

    Returns the scan's summary, with each measurement's `_shift` and `_shift_error` over the
    dimension `change`. A shift is the changed run's value less the scan's. The `warnings` name
    those that are beyond chance.
    """
    limit = math.inf if time_limit is None else parse_seconds(time_limit, "The time limit")
    deadline = time.monotonic() + limit
    scan, folder = as_scan(scan), _folder(out)
    plan = _plan(scan, folder)
    results: dict[str, xr.Dataset] = {}
    with saying_nothing_twice():
        for number, (name, title, each, clocks) in enumerate(plan, start=1):
            left = deadline - time.monotonic()
            if results and left <= 0:
                log.warning("Stopped at the time limit, before run %d. %s", number, CARRY_ON)
                break
            log.info("Run %d of %d: %s.", number, len(plan), title)
            seconds = None if time_limit is None else max(left, math.ulp(0))
            path = _path(folder, name)
            results[name] = runner.run_with_clocks(
                each, path, clocks, time_limit=seconds, **options
            )
            if store.completeness(results[name]) < 1:
                break
    summaries = {name: summarize(data, predictions=False) for name, data in results.items()}
    return with_shifts(summaries.pop(OWN_STORE), [run.name for run in plan[1:]], summaries)


def dry_run(scan: Scan, out: PathLike | None, **options: Any) -> str:
    """A report of what `converge` would take here, less what `out` holds. Writes nothing."""
    folder = None if out is None else _folder(out)
    with saying_nothing_twice():
        costs = {
            title: runner.estimate(each, folder and _path(folder, name), clocks, **options)
            for name, title, each, clocks in _plan(scan, folder)
        }
    own = next(iter(costs.values()))
    rows = {title: (cost.seconds, cost.store_bytes) for title, cost in costs.items()}
    rows["in all"] = sum(row[0] for row in rows.values()), sum(row[1] for row in rows.values())
    bound = "at most " if has_target(scan) else ""
    lines = [
        f"{title:<24}{bound}{format_seconds(seconds)}, {format_bytes(size)}"
        for title, (seconds, size) in rows.items()
    ]
    return "\n".join([str(own), "", *lines])


def _plan(scan: Scan, folder: Path | None) -> list[PlannedRun]:
    """The scan's own run, and then the changed ones.

    A store that holds another scan is refused now, before any work begins.
    """
    runs = changed_runs(store.preview(scan, folder and _path(folder, OWN_STORE), None))
    for run in runs:
        store.preview(run.scan, folder and _path(folder, run.name), None, run.clocks)
    return [PlannedRun(OWN_STORE, "the scan itself", scan, None), *runs]


def _folder(out: PathLike) -> Path:
    folder = local_path(out)
    if folder.is_file() or (folder / "zarr.json").exists():
        raise InputError(
            f"{folder} is a file or a store. Name a folder, which will hold several stores. To "
            f"reuse a store of this scan, move it there as {OWN_STORE}.zarr."
        )
    return folder


def _path(folder: Path, name: str) -> Path:
    return folder / f"{name}.zarr"
