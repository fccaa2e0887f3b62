"""`gpusim.merge`: checks the inputs, and copies their replicas into one new store.

The store is written through zarr, a chunk at a time, as a draft that appears only when it is whole.
"""

import logging
import os
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr

from gpusim import store
from gpusim.analysis import Grid
from gpusim.errors import InputError
from gpusim.exchange._pooling import Contribution, pooled_fields
from gpusim.exchange._union import MergedScan, unite
from gpusim.fields import falls_short
from gpusim.measurements import SAMPLED
from gpusim.model import point_id
from gpusim.options import PathLike, local_path
from gpusim.results import seeds_of
from gpusim.rounding import counts_from_zero

log = logging.getLogger("gpusim")


class _ChunkPart(NamedTuple):
    """Replicas of one input's point, and where they go in a chunk of the merged store."""

    source: Contribution
    point: tuple[int, ...]  # along each scanned axis, from the chunk's first
    rows: slice  # along replicas, from the chunk's first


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
    is_empty_folder = root.is_dir() and not any(root.iterdir())
    if root.exists() and not is_empty_folder:
        raise InputError(f"{root} exists, and a merge replaces nothing. Choose another name.")
    grids = [Grid(source) for source in listed]
    names = {
        grid: grid.data.encoding.get("source", f"Dataset {number}")
        for number, grid in enumerate(grids, start=1)
    }
    for grid, name in names.items():
        _check_input(grid, name, root)
    merged = unite(grids)
    with store.drafted(root) as draft:
        _write(merged, grids, draft)
        _read_back(draft)
    for grid, count in merged.dropped.items():
        log.warning(
            "%s: dropped %s replica(s) that repeat those of another input. Jobs with the same "
            "seed have the same random numbers, whatever their burn_in or duration. For more "
            "replicas, give each job a seed of its own.",
            names[grid],
            f"{count:,}",
        )
    return store.open(root)


def _check_input(grid: Grid, name: str, out: Path) -> None:
    """Refuse an input that would hold the output or lacks some times. Warn if it is unfinished."""
    if Path(name).resolve() in out.parents:
        raise InputError(
            f"{out} lies inside {name}, which is to be left alone. Choose another name."
        )
    interval = next(grid.points()).setup.sample_interval
    if len(grid.time) < 2 or not counts_from_zero(grid.time / interval):
        raise InputError(f"{name} holds only some of its times. Merge the whole stores.")
    if store.completeness(grid.data) < 1:
        log.warning("%s is unfinished. What it has measured so far is merged.", name)


def _read_back(root: Path) -> None:
    """Read a merged store's labels and totals, to raise now what a summary would raise later."""
    for point in Grid(root).points():
        for _ in point.totals():
            pass


def _write(merged: MergedScan, grids: list[Grid], root: Path) -> None:
    """Write the whole merged store into the folder `root`."""
    manifest = store.Manifest.create(merged.scan)
    group = _empty_store(manifest, grids, root)
    for name, values in _per_point(merged).items():
        group[name][...] = values
    if manifest.layout.fields:
        _write_fields(merged, manifest.layout.field_sizes, group)
    _write_replicas(merged, manifest.layout, group)


def _empty_store(manifest: store.Manifest, grids: list[Grid], root: Path) -> Any:
    """Write the attributes, the coordinates and the arrays' descriptions. Returns zarr's group."""
    for key, content in manifest.merged_skeleton().items():
        (root / key).parent.mkdir(parents=True, exist_ok=True)
        (root / key).write_bytes(content)
    seeds = {seed for grid in grids for seed in seeds_of(grid.data)}
    attributes = manifest.attributes | {"seeds": sorted(seeds)}
    for key in ("backend", "hardware"):
        listed = {name for grid in grids for name in grid.data.attrs.get(key, "").split("; ")}
        attributes[key] = "; ".join(sorted(listed - {""}))
    return zarr.open_group(root, mode="a", zarr_format=3, attributes=attributes)


def _per_point(merged: MergedScan) -> dict[str, np.ndarray]:
    """The arrays with a value for each grid point. One with no replicas has the scan's own step."""
    names = "time_step", "burn_in", "final_replicas", "point_id"
    arrays = {name: np.zeros(merged.scan.shape) for name in names}
    for index, setup in merged.scan.setups():
        contributions = merged.contributions_at(index)
        setups = [each.point.setup for each in contributions] or [setup]
        arrays["time_step"][index] = setups[0].dt
        arrays["burn_in"][index] = min(each.burn_in for each in setups)
        arrays["final_replicas"][index] = sum(len(each.rows) for each in contributions)
        arrays["point_id"][index] = point_id(setup.point)
    return arrays


def _write_fields(merged: MergedScan, sizes: dict[str, int], group: Any) -> None:
    """Write the fields' sums, and warn where they leave some of the replicas' time out."""
    coverages = []  # the fields' share of the measured time, wherever it is not all
    for index, pooled in merged.points.items():
        arrays = pooled_fields(merged.scan.setup_at(index).point, pooled, sizes)
        for name, values in arrays.items():
            group[name][*index, : len(values)] = values
        field_time = np.sum(arrays.get("field_time_sum", 0))
        measured_time = pooled.total("measured_time").sum()
        if falls_short(field_time, measured_time):
            coverages.append(field_time / measured_time)
    if coverages:
        log.warning(
            "At %d grid point(s) the merged fields cover only part of the measured time, down to "
            "%d%%. Some inputs have no fields there, or theirs are left out: a sum over a group "
            "of replicas cannot be split, to drop those that repeat or were not selected.",
            len(coverages),
            100 * min(coverages),
        )


def _write_replicas(merged: MergedScan, layout: store.Layout, group: Any) -> None:
    """Write the totals and the samples of every chunk that has any replicas."""
    per_replica = *layout.per_replica, *store.MERGED_KEYS
    # Zarr would leave out a chunk that is all NaN, which a reader cannot tell from a lost one.
    arrays = {
        name: group[name].with_config({"write_empty_chunks": True})
        for name in (*per_replica, *layout.sampled)
    }
    samples = merged.scan.samples
    for chunk in layout.chunk_indices():
        spans = layout.spans(chunk)
        parts = [part for point in layout.points(chunk) for part in _parts(merged, point, spans)]
        if not parts:
            continue
        shape = [len(span) for span in spans]
        region = tuple(slice(span.start, span.stop) for span in spans)
        for name, values in _totals(per_replica, parts, shape).items():
            arrays[name][region] = values
        for name, start in product(layout.sampled, range(0, samples, layout.window)):
            times = slice(start, min(start + layout.window, samples))
            arrays[name][*region, times] = _samples(name, parts, shape, times)


def _parts(merged: MergedScan, point: store.PointIndex, spans: list[range]) -> Iterator[_ChunkPart]:
    """What a grid point has in the chunk that covers the indices `spans`.

    Its replicas are numbered from 0, through one input's contribution after another.
    """
    *axes, replicas = spans
    in_chunk = tuple(at - axis.start for at, axis in zip(point, axes, strict=True))
    first = 0  # the merged number of a contribution's first replica
    for source, rows in merged.contributions_at(point):
        start, end = max(replicas.start, first), min(replicas.stop, first + len(rows))
        if start < end:
            taken = Contribution(source, rows[start - first : end - first])
            yield _ChunkPart(taken, in_chunk, slice(start - replicas.start, end - replicas.start))
        first += len(rows)


def _totals(
    names: Iterable[str], parts: list[_ChunkPart], shape: list[int]
) -> dict[str, np.ndarray]:
    """One chunk of each of these per-replica arrays."""
    totals = {name: np.full(shape, np.nan) for name in names}
    for part in parts:
        found = part.source.point.totals_of(part.source.rows)
        for name, values in totals.items():
            values[part.point][part.rows] = found[name]
    return totals


def _samples(name: str, parts: list[_ChunkPart], shape: list[int], times: slice) -> np.ndarray:
    """One chunk of a sampled array over these samples, with NaN after a shorter input's end."""
    values = np.full([*shape, times.stop - times.start], np.nan)
    for part in parts:
        source = part.source.point
        has_samples = name in source.grid.data and SAMPLED[name].applies_to(source.setup)
        if has_samples and times.start < len(source.grid.time):
            found = source.samples_of(name, part.source.rows, times)
            values[part.point][part.rows, : found.shape[-1]] = found
    return values
