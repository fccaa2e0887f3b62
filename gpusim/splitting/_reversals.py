"""The entry point of splitting: from a scan to the Dataset of its run times."""

import math
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import xarray as xr

from gpusim import runner, store
from gpusim.backends import create_backend
from gpusim.datasets import result_dataset
from gpusim.execution import CARRY_ON, CheckedBackend, Stop
from gpusim.messages import parse_seconds
from gpusim.model import capabilities, checked_threshold, keys_unused_by
from gpusim.options import PathLike
from gpusim.scan import Scan, as_scan, mention_unused, remark_on
from gpusim.splitting import _folder as checkpoint
from gpusim.splitting._caveats import ONLY_FLUCTUATIONS, UNFINISHED
from gpusim.splitting._folder import PointOutcome
from gpusim.splitting._measurement import ESTIMATES, LOOSEST_TARGET
from gpusim.splitting._scheduler import RoundScheduler, Settings

TARGET_ERROR = 0.1  # relative, of both run times, unless the scan has its own

# The columns before `method` and `warnings`.
NUMBERS = (
    *(name + ending for name in ESTIMATES for ending in ("", "_error")),
    "threshold",
    "simulated_time",
)

NOTHING_SAVED = "Nothing was saved. To keep the work, name a folder with --out, or `out` in Python."


def reversals(
    scan: Scan | PathLike,
    threshold: float | None = None,
    out: PathLike | None = None,
    *,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = True,
    time_limit: float | str | None = None,
    checkpoint_interval: float | str = 60,
) -> xr.Dataset:
    """An active body's mean run time each way, and its true drift, however rarely it reverses.

    Args:
        scan: A `Scan`, or the path of a scan file. Its `target_error`, 10% by default, is for both
            run times. Its `replicas`, `duration` and `burn_in` play no part.
        threshold: A forward run lasts from when v reaches +threshold until it reaches -threshold
            [length/time]. By default it is chosen for each grid point.
        out: A folder that keeps the work, to carry on from it or to extend it.

    The other arguments are those of `gpusim.run`, and signals stop it in the same way. What cannot
    be estimated is NaN, and each element of `warnings` is a list of strings that say why.
    """
    scan = _checked_scan(scan)
    if threshold is not None:
        threshold = checked_threshold(threshold)
    limit = None if time_limit is None else parse_seconds(time_limit, "The time limit")
    interval = parse_seconds(checkpoint_interval, "The checkpoint interval")
    runner.check_backend(backend, threads)
    folder = None if out is None else checkpoint.checked_folder(out)
    advice = f"The work so far is saved in {out}. {CARRY_ON}" if folder else NOTHING_SAVED
    stop = Stop(limit, advice)
    settings = Settings(threshold, _target_of(scan), folder, interval, progress)
    with closing(create_backend(backend, threads)) as engine, stop:
        if folder:
            with store.explained(folder):
                folder.mkdir(parents=True, exist_ok=True)
        scheduler = RoundScheduler(CheckedBackend(engine), settings, stop)
        with closing(scheduler.outcomes([setup for _, setup in scan.setups()])) as outcomes:
            return _dataset_of(scan, outcomes)


def saved_reversals(scan: Scan, out: Path) -> xr.Dataset:
    """What `reversals` has left in a folder, with thresholds of its own choice."""
    paths = (checkpoint.path_of(out, setup, None) for _, setup in scan.setups())
    return _dataset_of(scan, enumerate(map(checkpoint.load, paths)))


def _checked_scan(scan: Scan | PathLike) -> Scan:
    scan = as_scan(scan)
    for _, setup in scan.setups():
        capabilities.REVERSALS.require(setup.point)
    mention_unused(scan, keys_unused_by("reversals"), "reversals")
    remark_on(scan)
    return scan


def _target_of(scan: Scan) -> float:
    return min(scan.target_error or TARGET_ERROR, LOOSEST_TARGET)


def _dataset_of(scan: Scan, outcomes: Iterable[tuple[int, PointOutcome | None]]) -> xr.Dataset:
    """The results from grid points' indices and outcomes. Any other grid point is unfinished."""
    target = _target_of(scan)
    rows = [_row(None, target) for _ in range(math.prod(scan.shape))]
    for index, outcome in outcomes:
        rows[index] = _row(outcome, target)
    return result_dataset(scan, rows, attrs={"scan": scan.to_dict()})


def _row(outcome: PointOutcome | None, target: float) -> dict[str, Any]:
    """One grid point's columns. Short of the target error, it has the latest estimates."""
    row: dict[str, Any] = dict.fromkeys(NUMBERS) | {"method": ""}
    if outcome is None or isinstance(outcome, str):
        return row | {"warnings": [outcome or UNFINISHED]}
    survey, final = outcome.ensemble.survey, outcome.first_within(target)
    row["threshold"] = survey.threshold
    row["method"] = "splitting" if survey.is_split else "counting"
    row["warnings"] = [] if final else [UNFINISHED]
    if not survey.has_two_peaks:
        row["warnings"].append(ONLY_FLUCTUATIONS)
    if outcome.history:
        shown = final or outcome.history[-1]
        row |= shown.estimates | {"simulated_time": shown.simulated_time}
    return row
