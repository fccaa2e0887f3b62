"""Reads a dataset, or a selection from one, a grid point and a block of replicas at a time.

The dataset may be unfinished, still being written, or a join that holds some replicas twice. Each
replica's `measured_time` says how much of it can be used, and is NaN if none can.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpusim import store
from gpusim.analysis._averages import Array
from gpusim.analysis._membership import TotalsBlock, are_surely_distinct, find_repeats, groups_of
from gpusim.errors import InputError
from gpusim.fields import FIELD_ARRAYS, Group, sizes_of
from gpusim.measurements import SAMPLED
from gpusim.model import Setup

Source = xr.Dataset | str | os.PathLike[str]

# Large reads spare the store's chunks from being decoded many times; small blocks stay in cache.
READ_REPLICAS = 5000  # whose totals are read at once
READ_VALUES = 2**23  # samples that are read at once
BLOCK_VALUES = 2**16  # samples that are worked on at once
EVERY = slice(None)
# What a block of totals is made from. measured_time is read first, and again last.
READ_TOGETHER = (
    *reversed(store.PER_REPLICA),
    "replica",
    "duration",
    "sleep",
    "final_replicas",
    "time_step",
)
# What every version of the store has.
NEEDED = (
    *store.OLDEST.per_replica,
    *store.OLDEST.per_point,
    *store.OLDEST.sampled,
    "replica",
    "time",
)


class Grid:
    """The grid points that a dataset holds, however it was selected, ordered or joined.

    `dims` and `shape` are those of the grid, `time` has the times of the samples, and `replicas` is
    the length of the axis of replicas.
    """

    def __init__(self, source: Source) -> None:
        data = source if isinstance(source, xr.Dataset) else _open(source)
        store.scan_of(data)  # which refuses a dataset that is not gpusim's
        if missing := [name for name in NEEDED if name not in data.variables]:
            raise InputError(
                f'The dataset has no "{missing[0]}". Pass what gpusim.open gives, or a selection '
                "from it that keeps every variable and coordinate."
            )
        if "time" in data.dims and np.any(np.diff(data["time"].values) < 0):
            data = data.sortby("time")
        self.data, self.labels = data, store.Labels(data)
        self.scan, self.dims, self.shape = self.labels.scan, self.labels.dims, self.labels.shape
        self.replicas = data.sizes.get("replica", 1)
        self.time = np.atleast_1d(data["time"].to_numpy()).astype(float)
        self._time_step = self.labels.per_point("time_step")
        self._burn_in = self.labels.per_point("burn_in", may_differ=True)
        # The totals that were read last, and the grid points and replicas that they are for.
        self._held_region: tuple[tuple[slice, ...], slice] | None = None
        self._held: dict[str, Array] = {}

    @property
    def is_merged(self) -> bool:
        return "seeds" in self.data.attrs

    @cached_property
    def _sleep(self) -> float:
        """1 if point particles were let sleep wherever that pays, 0 if not, and NaN if unknown."""
        backends = set(self.data.attrs.get("backend", "").split("; "))
        keys = self.scan.to_dict()
        if backends == {"numpy"} or not keys["sleep"]:
            return 0.0
        if "numpy" in backends or self.is_merged:
            return np.nan
        return 0.0 if keys.get("field_bins") else 1.0

    @property
    def spacing(self) -> float:
        """Time between the samples at hand, which a selection may have thinned."""
        gaps = np.diff(self.time)
        if gaps.size and not (gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0)):
            raise InputError("The selected times are not evenly spaced. Select them with a slice.")
        return float(gaps[0]) if gaps.size else self.scan.sample_interval

    def points(self) -> Iterator["PointData"]:
        for index in np.ndindex(self.shape):
            setup = self.labels.setup_at(index)
            # The stored clock, since the defaults may have changed since the run.
            if not np.isnan(self._time_step[index]):
                setup = setup.with_clock(float(self._time_step[index]), float(self._burn_in[index]))
            yield PointData(self, index, self.labels.at(index), setup)

    def only_point(self) -> "PointData":
        """The one grid point of a dataset that must have no more."""
        for key, size in zip(self.dims, self.shape, strict=True):
            if size != 1:
                raise InputError(
                    f'The dataset holds {size} values of "{key}". '
                    f"Select one grid point first, as in data.sel({key}=...)."
                )
        return next(self.points())

    def totals(self, index: tuple[int, ...], rows: slice) -> TotalsBlock:
        """The totals of these replicas at one grid point.

        Those of neighbouring points are read along and kept, since each read has a fixed cost.
        """
        spans = self._neighbourhood(index)
        if self._held_region != (spans, rows):
            self._held = self._read_totals(spans, rows)
            self._held_region = spans, rows
        place = tuple(at - span.start for at, span in zip(index, spans, strict=True))
        return {name: values[place] for name, values in self._held.items()}

    def _neighbourhood(self, index: tuple[int, ...]) -> tuple[slice, ...]:
        """A slice of each axis around this point, for up to READ_REPLICAS replicas in all."""
        spans = []
        room = READ_REPLICAS // self.replicas  # in grid points; the last axis takes its share first
        for at, length in zip(reversed(index), reversed(self.shape), strict=True):
            size = max(1, min(length, room))
            start = at - at % size
            spans.append(slice(start, start + size))
            room //= size
        return tuple(reversed(spans))

    def _read_totals(self, spans: tuple[slice, ...], rows: slice) -> TotalsBlock:
        """Totals over (*dims, replica). `is_wanted` is 1 for a replica that is run, or is to be."""
        totals = {name: self.read(name, spans, rows) for name in READ_TOGETHER}
        # A running scan may have saved some replicas between two of these reads.
        is_steady = totals["measured_time"] == self.read("measured_time", spans, rows)
        totals["measured_time"] = np.where(is_steady, totals["measured_time"], np.nan)
        # Only a merged store has these two for each replica.
        totals["duration"] = np.nan_to_num(totals["duration"], nan=self.scan.duration)
        totals["sleep"] = np.nan_to_num(totals["sleep"], nan=self._sleep)
        # Until a target error settles the number of replicas, all of the scan's are planned.
        final = np.nan_to_num(totals.pop("final_replicas"), nan=self.scan.replicas)
        is_real_point = np.isfinite(totals.pop("time_step"))  # and not the padding of a join
        is_planned = (totals["replica"] < final) & is_real_point
        totals["is_wanted"] = (is_planned | np.isfinite(totals["measured_time"])).astype(float)
        return totals

    def read(self, name: str, spans: tuple[slice, ...], rows: Any, times: slice = EVERY) -> Array:
        """A variable over (*dims, replica), and time if it has that. NaN if there is no such one.

        `spans` has a slice for each of `dims`, and `rows` is a slice or a list of replicas.
        """
        region = dict(zip((*self.dims, "replica"), (*spans, rows), strict=True))
        shape = [
            len(range(size)[at] if isinstance(at, slice) else at)
            for size, at in zip((*self.shape, self.replicas), region.values(), strict=True)
        ]
        if name not in self.data.variables:
            return np.full(shape, np.nan)
        # A join along time repeats the totals, and the last are whole.
        chosen = region | {"time": times if name in SAMPLED else -1}
        part = self.data.variables[name].to_base_variable().isel(chosen, missing_dims="ignore")
        sizes = dict(zip(region, shape, strict=True))
        if "time" in part.dims:
            sizes["time"] = part.sizes["time"]
        return np.asarray(part.load().set_dims(sizes).values, dtype=float)


@dataclass(frozen=True)
class PointData:
    """One grid point's share of a dataset."""

    grid: Grid
    index: tuple[int, ...]  # in the grid
    keys: dict[str, Any]  # the values that tell this point from the others
    setup: Setup

    def totals(self) -> Iterator[tuple[int, TotalsBlock]]:
        """The totals a block of replicas at a time, each with the row of its first replica."""
        for rows in _slices(self.grid.replicas, READ_REPLICAS):
            yield rows.start, self._block(rows)

    def total(self, name: str) -> Array:
        """One of the totals, for all the replicas at once."""
        return np.concatenate([block[name] for _, block in self.totals()])

    def totals_of(self, rows: NDArray[np.intp]) -> TotalsBlock:
        """The totals of just the replicas in these rows, which must be in ascending order."""
        found = []
        for span in _slices(self.grid.replicas, READ_REPLICAS):
            inside = rows[(rows >= span.start) & (rows < span.stop)] - span.start
            if inside.size:
                found.append({name: values[inside] for name, values in self._block(span).items()})
        return {name: np.concatenate([each[name] for each in found]) for name in found[0]}

    def samples_of(self, name: str, rows: NDArray[np.intp], times: slice) -> Array:
        """A sampled variable over (replica, time), as stored: even beyond the measured time."""
        spans = tuple(slice(at, at + 1) for at in self.index)
        return self.grid.read(name, spans, rows, times)[(0,) * len(spans)]

    def values_of(self, name: str) -> NDArray[Any]:
        """A variable at this grid point, with any replicas first. NaN if there is no such one."""
        if name not in self.grid.data.variables:
            return np.array(np.nan)
        where: dict[str, Any] = dict(zip(self.grid.dims, self.index, strict=True))
        part = self.grid.data.variables[name].isel(where, missing_dims="ignore")
        return part.transpose("replica", ..., missing_dims="ignore").values

    def fields(self) -> dict[str, Array]:
        """The arrays of `FIELD_ARRAYS`, without their padding, or nothing if there are none."""
        data = self.grid.data
        if not (self.setup.field_bins and FIELD_ARRAYS.keys() <= data.variables.keys()):
            return {}
        found = {}
        sizes = sizes_of([self.setup.point], self.setup.field_bins)
        where: dict[str, Any] = dict(zip(self.grid.dims, self.index, strict=True))
        where |= {dim: slice(size) for dim, size in sizes.items()}
        for name, entry in FIELD_ARRAYS.items():
            part = data.variables[name].isel(where, missing_dims="ignore")
            if part.sizes != {dim: sizes[dim] for dim in entry.dims}:
                raise InputError(
                    "A join or a selection has spoilt the fields. Join stores with gpusim merge, "
                    "and select only scanned keys and replicas."
                )
            found[name] = part.transpose(*entry.dims).values
        return found if np.nansum(found["field_time_sum"]) > 0 else {}

    def field_groups(self, sums: dict[str, Array]) -> list[Group]:
        """The groups of replicas behind these `fields`, but for any that have measured nothing."""
        return groups_of(self, sums)

    def _block(self, rows: slice) -> TotalsBlock:
        """The totals of these rows, with any second copy of a replica marked as not measured."""
        block = self.grid.totals(self.index, rows)
        if self._repeats is None:
            return block
        is_repeat = self._repeats[rows]
        hidden = {
            name: np.where(is_repeat, np.nan, block[name]) for name in ("measured_time", "status")
        }
        return block | hidden | {"is_wanted": np.logical_and(block["is_wanted"], ~is_repeat)}

    @cached_property
    def _repeats(self) -> NDArray[np.bool_] | None:
        """For each row, whether its replica is there a second time. None if surely none is."""

        def blocks() -> Iterator[TotalsBlock]:
            for rows in _slices(self.grid.replicas, READ_REPLICAS):
                yield self.grid.totals(self.index, rows)

        return None if are_surely_distinct(blocks()) else find_repeats(blocks())

    def samples(self, name: str, replicas: int) -> Iterator[Array]:
        """Blocks of (replica, time) from the first `replicas`, NaN beyond each's measured time."""
        for first in range(0, replicas, READ_REPLICAS):
            rows = slice(first, min(first + READ_REPLICAS, self.grid.replicas))
            measured_time = self._block(rows)["measured_time"][: replicas - first]
            yield from self.samples_in(name, first, measured_time)

    def samples_in(self, name: str, first: int, measured_time: Array) -> Iterator[Array]:
        """Blocks of (replica, time) from row `first` on, NaN beyond these measured times."""
        time = self.grid.time
        if not time.size:
            return
        spans = tuple(slice(at, at + 1) for at in self.index)
        ends = measured_time[:, None] + self.setup.sample_interval / 2
        for read in _slices(len(ends), READ_VALUES // time.size):
            rows = slice(first + read.start, first + read.stop)
            values = self.grid.read(name, spans, rows).reshape(-1, time.size)
            for part in _slices(len(values), BLOCK_VALUES // time.size):
                yield np.where(time < ends[read][part], values[part], np.nan)


def _slices(length: int, size: int) -> Iterator[slice]:
    """range(length) in consecutive parts of this size."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def _open(path: object) -> xr.Dataset:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Expected a store's path or the dataset from gpusim.open, not a {type(path).__name__}."
        )
    return store.open(path)
