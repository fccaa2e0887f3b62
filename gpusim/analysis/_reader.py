"""Reads a dataset, or a selection from one, a grid point and a block of replicas at a time."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.analysis._ratio import Array
from gpusim.backends.base import TOTALS
from gpusim.errors import InputError
from gpusim.model import Setup

Source = xr.Dataset | str | os.PathLike[str]

# Large reads spare the store's chunks from being decoded many times; small blocks stay in cache.
READ_REPLICAS = 5000
READ_VALUES = 2**23
BLOCK_VALUES = 2**16
PER_REPLICA = (*TOTALS, "displacement")


class Grid:
    """The grid points that a dataset still holds."""

    def __init__(self, source: Source) -> None:
        data = source if isinstance(source, xr.Dataset) else _open(source)
        self.scan = store.scan_of(data)
        needed = [*PER_REPLICA, "measured_time", "final_replicas", "position", "velocity"]
        needed += [*self.scan.axes, "replica", "time"]
        if missing := [name for name in needed if name not in data.variables]:
            raise InputError(
                f'The dataset has no "{missing[0]}". Pass what gpusim.open gives, or a selection '
                "from it that keeps every variable and coordinate."
            )
        self.dims = tuple(key for key in self.scan.axes if key in data.dims)
        if strangers := set(data["position"].dims) - {*self.dims, "replica", "time"}:
            raise InputError(
                f'The dimension "{strangers.pop()}" is not part of the scan. '
                "Select along each scanned key by itself."
            )
        self.data = data
        self.shape = tuple(data.sizes[key] for key in self.dims)
        self.replicas = data.sizes.get("replica", 1)
        self.time = np.atleast_1d(data["time"].to_numpy()).astype(float)
        self.final_replicas = data["final_replicas"].transpose(*self.dims).to_numpy()
        self._values = {key: np.atleast_1d(data[key]).tolist() for key in self.scan.axes}

    @property
    def spacing(self) -> float:
        """Time between the samples at hand, which a selection may have thinned."""
        gaps = np.diff(self.time)
        if gaps.size and not (gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0)):
            raise InputError("The selected times are not evenly spaced. Select them with a slice.")
        return float(gaps[0]) if gaps.size else self.scan.sample_interval

    def points(self) -> Iterator["PointData"]:
        for position in np.ndindex(self.shape):
            index = dict(zip(self.dims, position, strict=True))
            keys = {key: values[index.get(key, 0)] for key, values in self._values.items()}
            yield PointData(self, index, keys, self.scan.setup_for(**keys))

    def only_point(self) -> "PointData":
        for key, size in zip(self.dims, self.shape, strict=True):
            if size != 1:
                raise InputError(
                    f'The dataset holds {size} values of "{key}". '
                    f"Select one grid point first, as in data.sel({key}=...)."
                )
        return next(self.points())


@dataclass(frozen=True)
class PointData:
    """One grid point's share of a dataset."""

    grid: Grid
    index: dict[str, int]
    keys: dict[str, Any]
    setup: Setup

    @property
    def wanted_replicas(self) -> int:
        """How many replicas the point is to have: the cap, until a target error settles it."""
        final = self.grid.final_replicas[tuple(self.index.values())]
        return self.grid.scan.replicas if np.isnan(final) else int(final)

    def totals(self) -> Iterator[tuple[int, dict[str, Array]]]:
        """Each block's offset, and its replicas' numbers, `measured_time` and totals by name."""
        for rows in _slices(self.grid.replicas, READ_REPLICAS):
            names = ("replica", "measured_time", *PER_REPLICA)
            block = {name: self._read(name, rows)[:, 0] for name in names}
            # A running scan may have saved some replicas between two of these reads.
            is_steady = block["measured_time"] == self._read("measured_time", rows)[:, 0]
            block["measured_time"] = np.where(is_steady, block["measured_time"], np.nan)
            yield rows.start, block

    def samples(self, name: str, replicas: int) -> Iterator[Array]:
        """Blocks of (replica, time) from the first `replicas`, NaN beyond each's measured time."""
        time = self.grid.time
        if not time.size:
            return
        slack = self.setup.sample_interval / 2
        for rows in _slices(replicas, min(READ_REPLICAS, READ_VALUES // time.size)):
            measured_time, values = self._read("measured_time", rows), self._read(name, rows)
            for part in _slices(len(values), BLOCK_VALUES // time.size):
                yield np.where(time < measured_time[part] + slack, values[part], np.nan)

    def _read(self, name: str, rows: slice) -> Array:
        variable = self.grid.data.variables[name]
        part = variable.isel({**self.index, "replica": rows}, missing_dims="ignore")
        values = np.asarray(part.values, dtype=float)
        if part.dims == ("time", "replica"):
            values = values.T
        return values.reshape(rows.stop - rows.start, -1)


def _slices(length: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def _open(path: object) -> xr.Dataset:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Expected a store's path or the dataset from gpusim.open, not a {type(path).__name__}."
        )
    return store.open(path)
