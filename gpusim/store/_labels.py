"""What each grid point of a dataset is, and how much of the dataset has been measured.

A point's parameters come from the dataset's own coordinates and variables, its *labels*. The scan
in the attributes only fills in what those do not say: xarray copies it unchanged through any
selection or join, so it cannot be trusted for more.
"""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from gpusim.errors import InputError
from gpusim.model import AXIS_KEYS, LATER_KEYS, Setup, point_id
from gpusim.rounding import SHARE_DECIMALS
from gpusim.scan import Scan, constants_of, flat_keys, followed_by, formulas_of

Index = tuple[int, ...]  # of a grid point, along `Labels.dims`

_POINT_KEYS = (*AXIS_KEYS, "sample_interval")  # that can differ between a dataset's points
_ORDERED_KEYS = [key for key in _POINT_KEYS if key not in LATER_KEYS]  # the others sort by name
# A summary has variables of these names too, but they are not what the scan asked for: its dt is
# the step that was used, and its vertices are corners where the coordinate has names.
_ONLY_AS_COORDINATES = ("dt", "vertices")
REPLICAS_AT_ONCE = 2**20  # over all grid points, which bounds the memory of `completeness`


def scan_of(data: xr.Dataset) -> Scan:
    """The scan that a dataset came from."""
    if "scan" not in data.attrs:
        raise InputError("This dataset has no scan in its attributes. Use gpusim.open on a store.")
    keys = data.attrs["scan"]
    return Scan(**(json.loads(keys) if isinstance(keys, str) else keys))  # netCDF holds it as text


def grid_dims(data: xr.Dataset) -> tuple[str, ...]:
    """The dimensions of the grid of results or a summary. Keys come first, in their usual order."""
    name = next((n for n in ("measured_time", "mean_velocity", "position") if n in data), None)
    dims = [str(dim) for dim in (data[name] if name else data).dims]
    others = sorted(set(dims) - {*_ORDERED_KEYS, "replica", "time"})
    return *(key for key in _ORDERED_KEYS if key in dims), *others


class Labels:
    """The parameters of each grid point of a dataset: results, a summary, or a selection or join.

    `dims` and `shape` are the grid's. `names` lists the labels that identify a point to the user:
    keys, and then any dimension that is no key.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data
        self.scan = scan_of(data)
        self.dims = grid_dims(data)
        self.shape = tuple(data.sizes[dim] for dim in self.dims)
        unordered = {*_POINT_KEYS, *constants_of(self.scan)} - {*_ORDERED_KEYS}
        keys = [*_ORDERED_KEYS, *sorted(unordered)]
        self._refuse_dropped_coordinates(keys)
        self._keys_in_data = [key for key in keys if self._is_in_data(key)]
        self._values = {key: self.per_point(key) for key in self._keys_in_data}
        self._ids = self.per_point("point_id") if "point_id" in data else None
        self.names = [key for key in self._keys_in_data if self._identifies_points(key)]
        for dim in self.dims:
            if dim not in self._keys_in_data:
                self.names.append(dim)
                self._values[dim] = self._over_grid(_plain_labels(data, dim))

    def at(self, index: Index) -> dict[str, Any]:
        """The values that tell a grid point from the others."""
        return {name: _native(self._values[name][index]) for name in self.names}

    def value(self, key: str, index: Index) -> Any:
        """One key at a grid point, as it was asked for. None if the scan has no such key."""
        if key in self._keys_in_data:
            return _native(self._values[key][index])
        if key in formulas_of(self.scan):
            return self.setup_with(index, {}).point.parameters().get(key)
        return self.scan.axes.get(key, [flat_keys(self.scan).get(key)])[0]

    def setup_with(self, index: Index, changes: dict[str, Any]) -> Setup:
        """A grid point of the dataset, with other values for some keys."""
        values = {key: _native(self._values[key][index]) for key in self._keys_in_data} | changes
        for follower in formulas_of(self.scan).keys() - changes.keys():
            if followed_by(self.scan, follower) & changes.keys():
                values[follower] = None  # so that it follows the change
        # None and NaN, which differs from itself, mean that a key does not apply at this point.
        given = {key: each for key, each in values.items() if each == each and each is not None}
        return self.scan.setup_with(**given)

    def setup_at(self, index: Index) -> Setup:
        """A grid point of the dataset, checked against the hash of what was simulated there."""
        setup = self.setup_with(index, {})
        stored = np.nan if self._ids is None else self._ids[index]
        if not np.isnan(stored) and stored != point_id(setup.point):
            place = ", ".join(f"{name} = {value}" for name, value in self.at(index).items())
            subject = f"The data at {place}" if place else "The data"
            raise InputError(
                f"{subject} were simulated with other parameters than the "
                "dataset gives. A join or a change of coordinates has lost what differs: "
                "summarize the stores apart, or join them with gpusim merge."
            )
        return setup

    def per_point(self, name: str, *, may_differ: bool = False) -> np.ndarray:
        """A variable as an array over the grid, though a join may have repeated it along more.

        A point's replicas must agree on it. With `may_differ`, their least value is taken.
        """
        variable = self._data.variables[name].to_base_variable()
        if "time" in variable.dims:
            variable = variable.isel(time=0)
        if "replica" in variable.dims:
            variable = _over_replicas(name, variable, may_differ)
        return self._over_grid(variable)

    def _refuse_dropped_coordinates(self, keys: list[str]) -> None:
        for key in keys:
            is_needed = key in self.dims or len(self.scan.axes.get(key, ())) > 1
            if is_needed and key not in self._data.variables:
                raise InputError(
                    f'The dataset does not say which "{key}" it holds. Keep that coordinate, or '
                    f"give it with data.assign_coords({key}=...), or join with gpusim merge."
                )

    def _is_in_data(self, key: str) -> bool:
        """Whether the dataset itself says what was asked for under this key."""
        if key in _ONLY_AS_COORDINATES:
            return key in self._data.coords
        if key not in self._data.variables:
            return False
        if key in ("gamma_hat", "scaled_gamma_hat"):  # a scan gives one, and the other follows
            is_scaled = "scaled_gamma_hat" in flat_keys(self.scan)
            return key == ("scaled_gamma_hat" if is_scaled else "gamma_hat")
        return True

    def _identifies_points(self, key: str) -> bool:
        """Whether a key is a coordinate or an axis, or differs between joined results."""
        if key in self._data.coords or key in self.scan.axes:
            return True
        if "mean_velocity" in self._data:  # a summary, which has derived parameters too
            return False
        return len(set(map(str, _without_nan(self._values[key])))) > 1

    def _over_grid(self, variable: xr.Variable) -> np.ndarray:
        """A variable's values, repeated along any of the grid's dimensions that it lacks."""
        sizes: dict[Hashable, int] = dict(zip(self.dims, self.shape, strict=True))
        return variable.load().set_dims(sizes).transpose(*self.dims).values


def _over_replicas(name: str, variable: xr.Variable, may_differ: bool) -> xr.Variable:
    """A variable's least value along `replica`, ignoring NaN. See `Labels.per_point`."""
    variable = variable.transpose(..., "replica")
    rows = variable.values.reshape(-1, variable.shape[-1])
    least = []
    for row in rows:
        distinct = np.unique(_without_nan(row))
        if len(distinct) > 1 and not may_differ:
            what = "parameters" if name == "point_id" else f'"{name}"'
            raise InputError(
                f"Replicas with different {what} have been joined, and cannot be averaged. "
                "Join them along a new dimension, or with gpusim merge."
            )
        least.append(distinct[0] if len(distinct) else row[0])
    values = np.reshape(np.array(least, rows.dtype), variable.shape[:-1])
    return xr.Variable(variable.dims[:-1], values)


def completeness(data: xr.Dataset) -> float:
    """The share of the measured time that is in the store: 1 when nothing remains to do.

    A point that has yet to meet a target error counts as needing every replica up to the cap.
    """
    scan, final = scan_of(data), data["final_replicas"].compute()
    if "replica" not in data.dims:
        data = data.expand_dims("replica")
    if "replica" not in final.dims and final.notnull().all():
        data = data.isel(replica=data["replica"].values < float(final.max()))

    replicas = data.sizes["replica"]
    at_once = max(1, REPLICAS_AT_ONCE * replicas // max(data["measured_time"].size, 1))
    done = needed = 0.0  # in whole replicas
    for start in range(0, replicas, at_once):
        part = data.isel(replica=slice(start, start + at_once))
        duration = part.get("duration", scan.duration)
        share = (part["measured_time"] / duration).round(SHARE_DECIMALS)
        is_wanted = part["replica"] < part["final_replicas"].fillna(scan.replicas)
        # A join leaves NaN for the step of a grid point that none of its inputs had.
        is_needed = (is_wanted & part["time_step"].notnull()) | share.notnull()
        done += float(share.sum())
        needed += float(is_needed.sum())

    awaits_target = bool((final.isnull() & data["time_step"].notnull()).any())
    most = np.nextafter(1.0, 0.0).item() if awaits_target else 1.0
    return min(done / needed if needed else 1.0, most)


def _without_nan(values: np.ndarray) -> np.ndarray:
    return values[values == values]  # unlike np.isnan, this serves for text too


def _native(value: Any) -> Any:
    """A NumPy scalar as Python's own type."""
    return value.item() if isinstance(value, np.generic) else value


def _plain_labels(data: xr.Dataset, dim: str) -> xr.Variable:
    """The labels of a dimension that is no key, as numbers or text, which JSON can hold."""
    values = data[dim].values
    if values.dtype.kind in "iuf":
        return xr.Variable(dim, values)
    return xr.Variable(dim, [str(each) for each in values])
