"""The grid points' outcomes as one dataset."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from gpusim.scan import Scan, constants_of
from gpusim.splitting._checkpoint import Outcome
from gpusim.splitting._estimates import ESTIMATES
from gpusim.splitting._measurement import LOOSEST_TARGET
from gpusim.splitting._warnings import ONLY_FLUCTUATIONS, UNFINISHED

TARGET_ERROR = 0.1

NUMBERS = (
    *(name + ending for name in ESTIMATES for ending in ("", "_error")),
    "threshold",
    "simulated_time",
)


def target_of(scan: Scan) -> float:
    return min(scan.target_error or TARGET_ERROR, LOOSEST_TARGET)


def dataset_of(scan: Scan, outcomes: Iterable[tuple[int, Outcome | None]]) -> xr.Dataset:
    """From grid points' indices and outcomes, in any order. Any other point is unfinished.

    A formula's constant keeps its name, and a column of that name is left out.
    """
    rows = [_row(None, target_of(scan)) for _ in range(math.prod(scan.shape))]
    for index, outcome in outcomes:
        rows[index] = _row(outcome, target_of(scan))
    columns = {name: np.array([row.get(name, np.nan) for row in rows]) for name in NUMBERS}
    columns["method"] = np.array([row.get("method", "") for row in rows])
    columns["warnings"] = np.fromiter((row["warnings"] for row in rows), object)
    return xr.Dataset(
        {
            name: (tuple(scan.axes), values.reshape(scan.shape))
            for name, values in columns.items()
            if name not in constants_of(scan)
        },
        coords={key: list(values) for key, values in scan.axes.items()},
        attrs={"scan": scan.to_dict()},
    )


def _row(outcome: Outcome | None, target: float) -> dict[str, Any]:
    if outcome is None or isinstance(outcome, str):
        return {"warnings": [outcome or UNFINISHED]}
    survey, final = outcome.ensemble.survey, outcome.look_within(target)
    row: dict[str, Any] = {
        "threshold": survey.threshold,
        "method": "splitting" if survey.is_split else "counting",
        "warnings": [] if final else [UNFINISHED],
    }
    if not survey.has_two_peaks:
        row["warnings"].append(ONLY_FLUCTUATIONS)
    if outcome.looks:
        look = final or outcome.looks[-1]
        row |= look.estimates | {"simulated_time": look.simulated_time}
    return row
