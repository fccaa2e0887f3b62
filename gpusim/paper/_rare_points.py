"""The drift at grid points where the body reversed too rarely for `gpusim run` to average it.

There it comes from `gpusim.splitting`, which finds the *run times*: the mean times between
reversals. A *plain run* is an ordinary simulation, with no splitting.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpusim.drawing.selection import only_point, scanned_keys, values_at
from gpusim.measurements import MEASUREMENTS
from gpusim.paper._measured import measured
from gpusim.scan import Scan
from gpusim.splitting import UNFINISHED

# Relative errors for the run times, tried in turn until the drift is precise enough. The first
# suffices if the body mostly goes one way. With no drift, as for a rod, all are tried.
RUN_TIME_TARGETS = (0.25, 0.18, 0.12, 0.08, 0.05)

Finder = Callable[[Scan], xr.Dataset]  # simulates a scan's reversals, or reads saved ones


class RarePoint(NamedTuple):
    """A grid point whose body reversed too rarely for a plain run to give its drift."""

    indices: dict[str, int]  # along each scanned key
    scan: Scan  # of this grid point alone


def rare_points(scan: Scan, summary: xr.Dataset) -> Iterator[RarePoint]:
    """The grid points with the warning `rare-reversals`."""
    keys = scanned_keys(summary)
    for index in np.ndindex(*(summary.sizes[key] for key in keys)):
        indices = dict(zip(keys, index, strict=True))
        row = summary.isel(indices)
        if any(text.startswith("rare-reversals") for text in row["warnings"].item()):
            yield RarePoint(indices, scan.replace(**values_at(row, keys)))


def reversals_for_drift(scan: Scan, drift_target: float, find: Finder) -> xr.Dataset:
    """One grid point's reversals, taken far enough to give the drift this relative error."""
    for target in RUN_TIME_TARGETS:
        found = find(scan.replace(target_error=target))
        drift = measured(found, "mean_velocity")
        is_precise = drift.error <= drift_target * abs(drift.value)
        if is_precise or found["warnings"].item():  # a lower target cures no warning
            break
    return found


def is_finished(found: xr.Dataset) -> bool:
    return not any(UNFINISHED in texts for texts in found["warnings"].values.flat)


def with_true_drift(summary: xr.Dataset, indices: dict[str, int], found: xr.Dataset) -> xr.Dataset:
    """The summary, with one point's drift replaced by that which its run times give.

    The plain run's other measurements at that point are not steady either, and become NaN.
    """
    point, drift = only_point(found), measured(found, "mean_velocity")
    known = {
        "mean_velocity": drift,
        # <v / v0> / (asymmetry epsilon), as in the paper's figures
        "scaled_velocity": drift.over(point.v0 * point.asymmetry * point.epsilon),
    }
    summary = summary.copy(deep=True)
    index = tuple(indices[str(key)] for key in summary["warnings"].dims)
    for name in MEASUREMENTS:
        value, error = known.get(name, (np.nan, np.nan))
        summary[name].values[index], summary[f"{name}_error"].values[index] = value, error
    summary["warnings"].values[index] = found["warnings"].item()
    return summary
