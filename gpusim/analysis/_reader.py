"""Reads a dataset, or a selection from one, a grid point and a block of replicas at a time."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.analysis._ratio import Array
from gpusim.backends.base import CONTROLS, TOTALS
from gpusim.errors import InputError
from gpusim.model import Setup

Source = xr.Dataset | str | os.PathLike[str]

# Large reads spare the store's chunks from being decoded many times; small blocks stay in cache.
READ_REPLICAS = 5000
READ_VALUES = 2**23
BLOCK_VALUES = 2**16
PER_REPLICA = (*TOTALS, "displacement")
PER_POINT = ("final_replicas", "time_step", "burn_in")


class Grid:
    """The grid points that a dataset still holds."""

    def __init__(self, source: Source) -> None:
        data = source if isinstance(source, xr.Dataset) else _open(source)
        self.scan = store.scan_of(data)
        needed = [*PER_REPLICA, "measured_time", *PER_POINT, "position", "velocity"]
        needed += [*self.scan.axes, "replica", "time"]
        if missing := [name for name in needed if name not in {*data.variables, *CONTROLS}]:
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
        self.final_replicas, self._time_step, self._burn_in = (
            data[name].transpose(*self.dims).to_numpy() for name in PER_POINT
        )
        self._held_region: tuple[tuple[slice, ...], slice] | None = None
        self._held: dict[str, Array] = {}
        self._values = {key: np.atleast_1d(data[key]).tolist() for key in self.scan.axes}

    @property
    def spacing(self) -> float:
        """Time between the samples at hand, which a selection may have thinned."""
        gaps = np.diff(self.time)
        if gaps.size and not (gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0)):
            raise InputError("The selected times are not evenly spaced. Select them with a slice.")
        return float(gaps[0]) if gaps.size else self.scan.sample_interval

    def points(self) -> Iterator["PointData"]:
        for index in np.ndindex(self.shape):
            place = dict(zip(self.dims, index, strict=True))
            keys = {key: values[place.get(key, 0)] for key, values in self._values.items()}
            # The stored clock, since the defaults may have changed since the run.
            clock = float(self._time_step[index]), float(self._burn_in[index])
            yield PointData(self, index, keys, self.scan.setup_for(**keys).with_clock(*clock))

    def only_point(self) -> "PointData":
        for key, size in zip(self.dims, self.shape, strict=True):
            if size != 1:
                raise InputError(
                    f'The dataset holds {size} values of "{key}". '
                    f"Select one grid point first, as in data.sel({key}=...)."
                )
        return next(self.points())

    def totals(self, index: tuple[int, ...], rows: slice) -> dict[str, Array]:
        """One point's totals. Its neighbours' are read along, since each read has a fixed cost."""
        spans: tuple[slice, ...] = ()
        room = READ_REPLICAS // self.replicas
        for at, length in zip(reversed(index), reversed(self.shape), strict=True):
            size = max(1, min(length, room))
            spans, room = (slice(at - at % size, at - at % size + size), *spans), room // size
        if self._held_region != (spans, rows):
            held = {name: self.read(name, spans, rows) for name in ("measured_time", *PER_REPLICA)}
            # A running scan may have saved some replicas between two of these reads.
            is_steady = held["measured_time"] == self.read("measured_time", spans, rows)
            held["measured_time"] = np.where(is_steady, held["measured_time"], np.nan)
            self._held_region, self._held = (spans, rows), held
        place = tuple(at - span.start for at, span in zip(index, spans, strict=True))
        numbers = np.atleast_1d(self.data.variables["replica"].values)[rows]
        return {name: values[place] for name, values in self._held.items()} | {"replica": numbers}

    def read(self, name: str, spans: tuple[slice, ...], rows: slice) -> Array:
        """Values over (*dims, replica), and time if the variable has it."""
        region = dict(zip((*self.dims, "replica"), (*spans, rows), strict=True))
        if name not in self.data.variables:  # a control, which store format 1 lacks
            return np.full_like(self.read("measured_time", spans, rows), np.nan)
        part = self.data.variables[name].isel(region, missing_dims="ignore")
        order = [part.dims.index(dim) for dim in (*region, "time") if dim in part.dims]
        values = np.asarray(part.values, dtype=float).transpose(order)
        return values if "replica" in part.dims else np.expand_dims(values, len(spans))


@dataclass(frozen=True)
class PointData:
    """One grid point's share of a dataset."""

    grid: Grid
    index: tuple[int, ...]
    keys: dict[str, Any]
    setup: Setup

    @property
    def wanted_replicas(self) -> int:
        """How many replicas the point is to have: the cap, until a target error settles it."""
        final = self.grid.final_replicas[self.index]
        return self.grid.scan.replicas if np.isnan(final) else int(final)

    def totals(self) -> Iterator[tuple[int, dict[str, Array]]]:
        """Each block's offset, and its replicas' numbers, `measured_time` and totals by name."""
        for rows in _slices(self.grid.replicas, READ_REPLICAS):
            yield rows.start, self.grid.totals(self.index, rows)

    def samples(self, name: str, replicas: int) -> Iterator[Array]:
        """Blocks of (replica, time) from the first `replicas`, NaN beyond each's measured time."""
        time = self.grid.time
        if not time.size:
            return
        spans = tuple(slice(at, at + 1) for at in self.index)
        for first in range(0, replicas, READ_REPLICAS):
            rows = slice(first, min(first + READ_REPLICAS, self.grid.replicas))
            measured_time = self.grid.totals(self.index, rows)["measured_time"][: replicas - first]
            ends = measured_time[:, None] + self.setup.sample_interval / 2
            for read in _slices(len(ends), READ_VALUES // time.size):
                rows = slice(first + read.start, first + read.stop)
                values = self.grid.read(name, spans, rows).reshape(-1, time.size)
                for part in _slices(len(values), BLOCK_VALUES // time.size):
                    yield np.where(time < ends[read][part], values[part], np.nan)


def _slices(length: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def _open(path: object) -> xr.Dataset:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Expected a store's path or the dataset from gpusim.open, not a {type(path).__name__}."
        )
    return store.open(path)
