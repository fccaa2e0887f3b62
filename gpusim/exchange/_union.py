"""The grid that holds several datasets' points, and where each of its replicas comes from."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis import Grid, PointData, find_repeats
from gpusim.errors import InputError
from gpusim.model import canonical, point_id
from gpusim.scan import AXIS_KEYS, KEYS, Scan, flat_keys, nested

# Replicas of one input's point, by their places in it.
Share = tuple[PointData, NDArray[np.intp]]


@dataclass(frozen=True)
class Union:
    scan: Scan
    shares: dict[tuple[int, ...], list[Share]]  # by grid point; one that no input has is left out


def unite(grids: Sequence[Grid]) -> Union:
    points = [point for grid in grids for point in grid.points()]
    has_dt = any("dt" in grid.scan.to_dict() for grid in grids)
    described = [_keys_of(point, has_dt) for point in points]
    keys = _united_keys(grids, described)
    pools: dict[tuple[float, Any], list[PointData]] = defaultdict(list)
    for point, own in zip(points, described, strict=True):
        pools[point_id(point.setup.point), own.get("dt")].append(point)
    pooled = {identity: _distinct(pool) for identity, pool in pools.items()}
    most = max(sum(len(rows) for _, rows in shares) for shares in pooled.values())
    if not most:
        raise InputError("The stores hold no measurements to merge. Run them first.")
    scan, shares, placed = Scan(**nested(keys), replicas=most), {}, set()
    for index, setup in scan.setups():
        places = dict(zip(scan.axes, index, strict=True))
        dt = scan.axes["dt"][places["dt"]] if "dt" in places else keys.get("dt")
        if (identity := (point_id(setup.point), dt)) in pooled:
            shares[index] = pooled[identity]
            placed.add(identity)
    if placed != pooled.keys():
        raise InputError("The stores' points do not fit one grid. Merge those of one scan file.")
    return Union(scan, shares)


def _keys_of(point: PointData, has_dt: bool) -> dict[str, Any]:
    """The physical keys in effect, in the form that the point's scan gave them."""
    given = flat_keys(point.grid.scan) | point.keys
    parameters = point.setup.point.parameters()
    keys = {
        key: given[key] if parameters[key] is None else parameters[key]
        for key in parameters
        if key in given and (parameters[key] is not None or KEYS[key].table != "drive")
    }
    if "density" in keys:  # as asked for, and not as the whole number of disks makes it
        keys["density"] = given["density"]
    if "scaled_gamma_hat" in given:
        keys["scaled_gamma_hat"] = point.grid.labels.value("scaled_gamma_hat", point.index)
    if isinstance(name := given.get("vertices"), str):
        keys["vertices"] = {name: keys["vertices"]}
    if has_dt:
        keys["dt"] = given.get("dt", point.setup.dt)
    return keys | {"sample_interval": point.setup.sample_interval}


def _united_keys(grids: Sequence[Grid], described: list[dict[str, Any]]) -> dict[str, Any]:
    united: dict[str, Any] = {}
    for key in dict.fromkeys(key for keys in described for key in keys):
        distinct = {str(canonical(keys[key])): keys[key] for keys in described if key in keys}
        values = list(distinct.values())
        if all(isinstance(value, dict) for value in values):
            shapes = {name: corners for value in values for name, corners in value.items()}
            values = [shapes] if len(shapes) == len(values) else values
        can_scan = key != "vertices" and (key in AXIS_KEYS or key not in KEYS)
        is_missing = key != "formula" and any(key not in keys for keys in described)
        if not can_scan and (len(values) > 1 or is_missing):
            raise InputError(
                f"The stores differ in {key}, which cannot be an axis. Merge those that agree."
                + (" Give each shape a name of its own." if key == "vertices" else "")
            )
        is_axis = can_scan and (len(values) > 1 or any(key in grid.dims for grid in grids))
        in_order = values if isinstance(values[0], str) or not is_axis else sorted(values)
        united[key] = in_order if is_axis else values[0]
    last_time = max(grid.time[-1] for grid in grids)
    return united | {"duration": last_time, "seed": grids[0].scan.seed}


def _distinct(pool: list[PointData]) -> list[Share]:
    """The measured replicas of equal points, each once."""
    times = [
        np.concatenate([block["measured_time"] for _, block in point.totals()]) for point in pool
    ]
    is_kept = np.concatenate(times) > 0
    if len(pool) > 1:
        is_kept &= ~find_repeats(block for point in pool for _, block in point.totals())
    parts = np.split(is_kept, np.cumsum([len(time) for time in times])[:-1])
    shares = [
        (point, np.flatnonzero(kept)) for point, kept in zip(pool, parts, strict=True) if kept.any()
    ]
    if len({point.setup.steps_per_sample for point, _ in shares}) > 1:
        raise InputError(
            "Equal points had different steps, and cannot be pooled. Merge those that agree."
        )
    return shares
