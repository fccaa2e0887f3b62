"""Reads a dataset, or a selection from one, a grid point and a block of replicas at a time."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import gpusim
from gpusim.analysis._ratio import Array
from gpusim.backends.base import TOTALS
from gpusim.errors import InputError
from gpusim.model import Setup

Source = xr.Dataset | str | os.PathLike[str]

BLOCK_VALUES = 2**20
PER_REPLICA = (*TOTALS, "measured_time", "displacement")


class Grid:
    """The grid points that a dataset still holds."""

    def __init__(self, source: Source) -> None:
        from gpusim.store import scan_of

        data = source if isinstance(source, xr.Dataset) else _open(source)
        self.scan = scan_of(data)
        needed = ("position", "velocity", *PER_REPLICA, *self.scan.axes, "time")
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

    def totals(self) -> Iterator[tuple[int, dict[str, Array]]]:
        """Each block's first replica, and its totals by name."""
        for rows in _blocks(self.grid.replicas, len(PER_REPLICA)):
            yield rows.start, {name: self._read(name, rows)[:, 0] for name in PER_REPLICA}

    def samples(self, name: str, replicas: int) -> Iterator[Array]:
        """Blocks of (replica, time) from the first `replicas`. NaN marks what is not computed."""
        if self.grid.time.size:
            for rows in _blocks(replicas, self.grid.time.size):
                yield self._read(name, rows)

    def _read(self, name: str, rows: slice) -> Array:
        variable = self.grid.data.variables[name]
        part = variable.isel({**self.index, "replica": rows}, missing_dims="ignore")
        values = np.asarray(part.values, dtype=float)
        if part.dims == ("time", "replica"):
            values = values.T
        return values.reshape(rows.stop - rows.start, -1)


def _blocks(replicas: int, values_each: int) -> Iterator[slice]:
    # A power of two, so that blocks tend to end where the store's chunks do.
    size = 1 << max(0, (BLOCK_VALUES // values_each).bit_length() - 1)
    for start in range(0, replicas, size):
        yield slice(start, min(start + size, replicas))


def _open(path: object) -> xr.Dataset:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Expected a store's path or the dataset from gpusim.open, not a {type(path).__name__}."
        )
    return gpusim.open(path)
