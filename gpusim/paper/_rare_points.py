"""The true drift at the grid points where a plain run reversed too rarely."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpusim.drawing.selection import only_point, scanned_keys, values_at
from gpusim.measurements import MEASUREMENTS
from gpusim.paper._measured import measured
from gpusim.scan import Scan
from gpusim.splitting import UNFINISHED

# Targets for the run times, tried in turn. A body that mostly runs one way needs only the first.
# One with no drift, as a rod, ends at the last.
RUN_TIME_TARGETS = (0.25, 0.18, 0.12, 0.08, 0.05)

Finder = Callable[[Scan], xr.Dataset]  # simulates a scan's reversals, or reads saved ones


class RarePoint(NamedTuple):
    """A grid point whose body reversed too rarely for a plain run to give its drift."""

    position: dict[str, int]  # along each scanned key
    scan: Scan  # of this grid point alone


def rare_points(scan: Scan, summary: xr.Dataset) -> Iterator[RarePoint]:
    """The grid points with the warning `rare-reversals`."""
    keys = scanned_keys(summary)
    for index in np.ndindex(*(summary.sizes[key] for key in keys)):
        position = dict(zip(keys, index, strict=True))
        row = summary.isel(position)
        if any(text.startswith("rare-reversals") for text in row["warnings"].item()):
            yield RarePoint(position, scan.replace(**values_at(row, keys)))


def reversals_for_drift(scan: Scan, drift_target: float, find: Finder) -> xr.Dataset:
    """One grid point's reversals, taken far enough to give the drift this relative error."""
    for target in RUN_TIME_TARGETS:
        found = find(scan.replace(target_error=target))
        drift = measured(found, "mean_velocity")
        if found["warnings"].item() or drift.error <= drift_target * abs(drift.value):
            break
    return found


def is_finished(found: xr.Dataset) -> bool:
    return not any(UNFINISHED in texts for texts in found["warnings"].values.flat)


def with_true_drift(summary: xr.Dataset, position: dict[str, int], found: xr.Dataset) -> xr.Dataset:
    """The summary, with one point's drift replaced by that which its run times give.

    The plain run's other measurements at that point are not steady either, and become NaN.
    """
    point, drift = only_point(found), measured(found, "mean_velocity")
    known = {
        "mean_velocity": drift,
        "scaled_velocity": drift.over(point.v0 * point.asymmetry * point.epsilon),
    }
    summary = summary.copy(deep=True)
    index = tuple(position[str(key)] for key in summary["warnings"].dims)
    for name in MEASUREMENTS:
        value, error = known.get(name, (np.nan, np.nan))
        summary[name].values[index], summary[f"{name}_error"].values[index] = value, error
    summary["warnings"].values[index] = found["warnings"].item()
    return summary
