"""What each grid point of a dataset is, from the dataset's own coordinates and variables.

The scan in the attributes only fills in what the data do not say. xarray copies it unchanged
through any selection or join, so it cannot be trusted for more.
"""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from gpusim.errors import InputError
from gpusim.model import AXIS_KEYS, LATER_KEYS, Setup, point_id
from gpusim.scan import Scan, constants_of, flat_keys

Index = tuple[int, ...]

KEYS = (*AXIS_KEYS, "sample_interval")
_ORDERED_KEYS = [key for key in KEYS if key not in LATER_KEYS]  # the others sort by name
REPLICAS_AT_ONCE = 2**20


def scan_of(data: xr.Dataset) -> Scan:
    """The scan that a dataset came from."""
    if "scan" not in data.attrs:
        raise InputError("This dataset has no scan in its attributes. Use gpusim.open on a store.")
    keys = data.attrs["scan"]
    return Scan(**(json.loads(keys) if isinstance(keys, str) else keys))  # netCDF holds it as text


def grid_dims(data: xr.Dataset) -> tuple[str, ...]:
    """Of results or of their summary. The scan's keys come first, in their usual order."""
    name = next((n for n in ("measured_time", "mean_velocity", "position") if n in data), None)
    dims = [str(dim) for dim in (data[name] if name else data).dims]
    others = sorted(set(dims) - {*_ORDERED_KEYS, "replica", "time"})
    return *(key for key in _ORDERED_KEYS if key in dims), *others


class Labels:
    def __init__(self, data: xr.Dataset) -> None:
        self.scan, self.dims, self._data = scan_of(data), grid_dims(data), data
        self.shape = tuple(data.sizes[dim] for dim in self.dims)
        keys = [*_ORDERED_KEYS, *sorted({*KEYS, *constants_of(self.scan)} - {*_ORDERED_KEYS})]
        for key in keys:
            is_needed = key in self.dims or len(self.scan.axes.get(key, ())) > 1
            if is_needed and key not in data.variables:
                raise InputError(
                    f'The dataset does not say which "{key}" it holds. Keep that coordinate, or '
                    f"give it with data.assign_coords({key}=...), or join with gpusim merge."
                )
        # A summary's dt is the step that was used, where its coordinate is the one asked for.
        # Its vertices are corners, where a coordinate's are names.
        held = [
            k for k in keys if k in (data.coords if k in ("dt", "vertices") else data.variables)
        ]
        is_scaled = "scaled_gamma_hat" in flat_keys(self.scan)
        self._held = held = [
            k for k in held if k != ("gamma_hat" if is_scaled else "scaled_gamma_hat")
        ]
        self._values = {key: self.per_point(key) for key in held}
        self._ids = self.per_point("point_id") if "point_id" in data else None
        telling = [key for key in held if key in data.coords or key in self.scan.axes]
        if "mean_velocity" not in data:
            telling += [key for key in held if len(set(map(str, _known(self._values[key])))) > 1]
        self.names = [key for key in keys if key in telling]
        for dim in self.dims:
            if dim not in held:
                self.names.append(dim)
                self._values[dim] = self._spread(_plain_labels(data, dim))

    def at(self, index: Index) -> dict[str, Any]:
        """The values that tell a point from the others."""
        return {name: _native(self._values[name][index]) for name in self.names}

    def value(self, key: str, index: Index) -> Any:
        """One key at a point, as it was asked for. None if the scan has no such key."""
        if key in self._held:
            return _native(self._values[key][index])
        return self.scan.axes.get(key, [flat_keys(self.scan).get(key)])[0]

    def setup_with(self, index: Index, changes: dict[str, Any]) -> Setup:
        """A point of the dataset, with other values for some keys."""
        values = {key: _native(self._values[key][index]) for key in self._held} | changes
        return self.scan.setup_with(**{k: v for k, v in values.items() if v == v and v is not None})

    def setup_at(self, index: Index) -> Setup:
        setup = self.setup_with(index, {})
        stored = np.nan if self._ids is None else self._ids[index]
        if not np.isnan(stored) and stored != point_id(setup.point):
            place = ", ".join(f"{name} = {value}" for name, value in self.at(index).items())
            raise InputError(
                f"The data{place and ' at '}{place} were simulated with other parameters than the "
                "dataset gives. A join or a change of coordinates has lost what differs: "
                "summarize the stores apart, or join them with gpusim merge."
            )
        return setup

    def per_point(self, name: str, *, may_differ: bool = False) -> np.ndarray:
        """A variable over the grid. A join along replicas will have repeated it for each."""
        variable = self._data.variables[name].to_base_variable()
        if "time" in variable.dims:
            variable = variable.isel(time=0)
        if "replica" in variable.dims:
            variable = variable.transpose(..., "replica")
            rows = variable.values.reshape(-1, variable.shape[-1])
            distinct = [np.unique(_known(row)) for row in rows]
            if not may_differ and any(len(values) > 1 for values in distinct):
                what = "parameters" if name == "point_id" else f'"{name}"'
                raise InputError(
                    f"Replicas with different {what} have been joined, and cannot be averaged. "
                    "Join them along a new dimension, or with gpusim merge."
                )
            least = [
                values[0] if len(values) else row[0]
                for values, row in zip(distinct, rows, strict=True)
            ]
            variable = xr.Variable(
                variable.dims[:-1], np.reshape(np.array(least, rows.dtype), variable.shape[:-1])
            )
        return self._spread(variable)

    def _spread(self, variable: xr.Variable) -> np.ndarray:
        sizes: dict[Hashable, int] = dict(zip(self.dims, self.shape, strict=True))
        return variable.load().set_dims(sizes).transpose(*self.dims).values


def completeness(data: xr.Dataset) -> float:
    """The share of the measured time that is in the store: 1 when nothing remains to do.

    A point that has yet to meet a target error counts as needing every replica up to the cap.
    """
    scan, final = scan_of(data), data["final_replicas"].compute()
    data = data.expand_dims("replica") if "replica" not in data.dims else data
    if "replica" not in final.dims and final.notnull().all():
        data = data.isel(replica=data["replica"].values < float(final.max()))
    step = max(1, REPLICAS_AT_ONCE * data.sizes["replica"] // max(data["measured_time"].size, 1))
    done = total = 0.0
    for start in range(0, data.sizes["replica"], step):
        part = data.isel(replica=slice(start, start + step))
        share = (part["measured_time"] / part.get("duration", scan.duration)).round(12)
        wanted = part["replica"] < part["final_replicas"].fillna(scan.replicas)
        wanted = (wanted & part["time_step"].notnull()) | share.notnull()
        done, total = done + float(share.sum()), total + float(wanted.sum())
    is_open = bool((final.isnull() & data["time_step"].notnull()).any())
    return min(done / total if total else 1.0, np.nextafter(1.0, 0.0).item() if is_open else 1.0)


def _known(values: np.ndarray) -> np.ndarray:
    return values[values == values]  # not NaN, whatever the type


def _native(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _plain_labels(data: xr.Dataset, dim: str) -> xr.Variable:
    """Those of a dimension that is no key, as JSON can hold them."""
    values = data[dim].values
    return xr.Variable(
        dim, values if values.dtype.kind in "iuf" else [str(each) for each in values]
    )
