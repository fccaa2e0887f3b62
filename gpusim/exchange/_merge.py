"""One store from several."""

import logging
import os
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpusim import store
from gpusim.analysis import Grid
from gpusim.errors import InputError
from gpusim.exchange._pooling import Share, pooled_fields
from gpusim.exchange._union import Union, unite
from gpusim.fields import falls_short
from gpusim.measurements import SAMPLED
from gpusim.model import point_id
from gpusim.options import PathLike, local_path
from gpusim.results import seeds_of

log = logging.getLogger("gpusim")

Part = tuple[tuple[int, ...], slice, Share]  # where in a chunk, and what


def merge(sources: Iterable[PathLike | xr.Dataset], out: PathLike) -> xr.Dataset:
    """Join stores or datasets into the new store `out`, and open it.

    Points with the same physics pool their replicas, each counted once, however their scans spell
    it. The others make one grid. The inputs are left as they are. The result has no checkpoints,
    so a run cannot extend it.
    """
    root = local_path(out).resolve()
    listed = [sources] if isinstance(sources, str | os.PathLike | xr.Dataset) else list(sources)
    if not listed:
        raise InputError("There is nothing to merge. Name one or more stores.")
    if root.exists() and not (root.is_dir() and not any(root.iterdir())):
        raise InputError(f"{root} exists, and a merge replaces nothing. Choose another name.")
    grids = [Grid(source) for source in listed]
    names = {
        grid: grid.data.encoding.get("source", f"Dataset {number}")
        for number, grid in enumerate(grids, start=1)
    }
    for grid, name in names.items():
        _check_input(grid, name, root)
    union = unite(grids)
    with store.drafted(root) as draft:
        _write(union, grids, draft)
        _read_back(draft)
    for grid, count in union.dropped.items():
        log.warning(
            "%s: dropped %s replica(s) that repeat those of another input. Jobs with the same "
            "seed have the same random numbers, whatever their burn_in or duration. For more "
            "replicas, give each job a seed of its own.",
            *(names[grid], f"{count:,}"),
        )
    return store.open(root)


def _check_input(grid: Grid, name: str, out: Path) -> None:
    if Path(name).resolve() in out.parents:
        raise InputError(
            f"{out} lies inside {name}, which is to be left alone. Choose another name."
        )
    interval = next(grid.points()).setup.sample_interval
    if len(grid.time) < 2 or not np.allclose(grid.time / interval, np.arange(len(grid.time))):
        raise InputError(f"{name} holds only some of its times. Merge the whole stores.")
    if store.completeness(grid.data) < 1:
        log.warning("%s is unfinished. What it has measured so far is merged.", name)


def _read_back(root: Path) -> None:
    """Raises what a summary would, if a label or a total cannot be read."""
    for point in Grid(root).points():
        for _ in point.totals():
            pass


def _write(union: Union, grids: list[Grid], root: Path) -> None:
    manifest = store.Manifest.create(union.scan)
    layout, group = manifest.layout, _empty_group(manifest, grids, root)
    for name, values in _per_point(union).items():
        group[name][...] = values
    if layout.fields:
        _write_fields(union, layout.field_sizes, group)
    per_replica = *layout.per_replica, *store.MERGED_KEYS
    # Zarr would leave out a chunk that is all NaN, which a reader cannot tell from a lost one.
    arrays = {
        name: group[name].with_config({"write_empty_chunks": True})
        for name in (*per_replica, *layout.sampled)
    }
    for chunk in layout.chunk_indices():
        spans = layout.spans(chunk)
        region = tuple(slice(span.start, span.stop) for span in spans)
        parts = [
            (tuple(at - span.start for at, span in zip(point, spans, strict=False)), *part)
            for point in layout.points(chunk)
            for part in _within(union.shares_at(point), spans[-1])
        ]
        if not parts:
            continue
        for name, values in _totals(per_replica, parts, spans).items():
            arrays[name][region] = values
        for name, start in product(layout.sampled, range(0, layout.shape[-1], layout.window)):
            times = slice(start, min(start + layout.window, layout.shape[-1]))
            arrays[name][*region, times] = _samples(name, parts, spans, times)


def _write_fields(union: Union, sizes: dict[str, int], group: Any) -> None:
    covered = []  # the share of the measured time, wherever it is not all
    for index, pool in union.pools.items():
        arrays = pooled_fields(union.scan.setup_at(index).point, pool, sizes)
        for name, values in arrays.items():
            group[name][*index, : len(values)] = values
        time, measured = np.sum(arrays.get("field_time_sum", 0)), pool.total("measured_time").sum()
        if falls_short(time, measured):
            covered.append(time / measured)
    if covered:
        log.warning(
            "At %d grid point(s) the merged fields cover only part of the measured time, down to "
            "%d%%. Some inputs have no fields there, or theirs are left out: a sum over a group "
            "of replicas cannot be split, to drop those that repeat or were not selected.",
            *(len(covered), 100 * min(covered)),
        )


def _empty_group(manifest: store.Manifest, grids: list[Grid], root: Path) -> Any:
    for key, content in manifest.merged_skeleton().items():
        (root / key).parent.mkdir(parents=True, exist_ok=True)
        (root / key).write_bytes(content)
    seeds = {seed for grid in grids for seed in seeds_of(grid.data)}
    attributes = manifest.attributes | {"seeds": sorted(seeds)}
    for key in ("backend", "hardware"):
        parts = {part for grid in grids for part in grid.data.attrs.get(key, "").split("; ")}
        attributes[key] = "; ".join(sorted(parts - {""}))
    return zarr.open_group(root, mode="a", zarr_format=3, attributes=attributes)


def _per_point(union: Union) -> dict[str, np.ndarray]:
    arrays = {
        name: np.zeros(union.scan.shape)
        for name in ("time_step", "burn_in", "final_replicas", "point_id")
    }
    for index, setup in union.scan.setups():
        shares = union.shares_at(index)
        setups = [point.setup for point, _ in shares] or [setup]
        arrays["time_step"][index] = setups[0].dt
        arrays["burn_in"][index] = min(each.burn_in for each in setups)
        arrays["final_replicas"][index] = sum(len(rows) for _, rows in shares)
        arrays["point_id"][index] = point_id(setup.point)
    return arrays


def _within(shares: list[Share], replicas: range) -> Iterator[tuple[slice, Share]]:
    """The parts of a point's shares that become these replicas, each with its place among them."""
    first = 0
    for point, rows in shares:
        start, end = max(replicas.start, first), min(replicas.stop, first + len(rows))
        if start < end:
            place = slice(start - replicas.start, end - replicas.start)
            yield place, Share(point, rows[start - first : end - first])
        first += len(rows)


def _totals(names: Iterable[str], parts: list[Part], spans: list[range]) -> dict[str, np.ndarray]:
    totals = {name: np.full([len(span) for span in spans], np.nan) for name in names}
    for place, rows, (point, source_rows) in parts:
        found = point.totals_of(source_rows)
        for name, values in totals.items():
            values[place][rows] = found[name]
    return totals


def _samples(name: str, parts: list[Part], spans: list[range], times: slice) -> np.ndarray:
    values = np.full([*map(len, spans), times.stop - times.start], np.nan)
    for place, rows, (point, source_rows) in parts:
        if times.start < len(point.grid.time) and SAMPLED[name].applies_to(point.setup.point):
            found = point.samples_of(name, source_rows, times)
            values[place][rows, : found.shape[-1]] = found
    return values
