"""A store as a lazy xarray Dataset."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gpusim.errors import GpusimError, InputError
from gpusim.paths import local_path
from gpusim.scan import Scan
from gpusim.store._checkpoint import read_pieces
from gpusim.store._chunks import Indices, Values, gather, read_chunk
from gpusim.store._compare import Embedding, embed
from gpusim.store._files import DamageError, explained
from gpusim.store._folder import InUseError, locked
from gpusim.store._layout import PER_POINT, SAMPLED, checkpoint_key, chunk_key
from gpusim.store._metadata import Manifest
from gpusim.store._nodes import METADATA
from gpusim.store._rebuild import finish_swap, is_swapping

SWAP_PATIENCE = 30  # seconds
REPLICAS_AT_ONCE = 2**20


def open(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, finished or not. Values are read, and verified, only when they are used."""
    source = _Source(local_path(path, "The store").absolute())
    manifest = source.opened
    variables = {
        name: xr.Variable(
            manifest.dimensions_of(name),
            indexing.LazilyIndexedArray(_Array(source, name)),
            {"description": description},
        )
        for name, description in manifest.descriptions.items()
    }
    data = xr.Dataset(variables, manifest.coordinates(), manifest.attributes)
    data.encoding["source"] = str(source.root)
    return data


def scan_of(data: xr.Dataset) -> Scan:
    """The scan that a dataset holds."""
    if "scan" not in data.attrs:
        raise InputError("This dataset has no scan in its attributes. Use gpusim.open on a store.")
    return Scan(**data.attrs["scan"])


def completeness(data: xr.Dataset) -> float:
    """The share of the measured time that is in the store: 1 when nothing remains to do.

    A point that has yet to meet a target error counts as needing every replica up to the cap.
    """
    scan = scan_of(data)
    final = data["final_replicas"].compute()
    wanted = final.fillna(scan.replicas)
    measured_time = data["measured_time"].isel(replica=slice(int(wanted.max())))
    step = max(1, REPLICAS_AT_ONCE // final.size)
    intervals = total = 0.0
    for start in range(0, measured_time.sizes["replica"], step):
        part = measured_time.isel(replica=slice(start, start + step))
        counts = part["replica"] < wanted
        intervals += float((part / scan.sample_interval).round().where(counts).sum())
        total += float(counts.sum()) * (scan.samples - 1)
    share = intervals / total if total else 1.0
    return min(share, np.nextafter(1.0, 0.0).item()) if final.isnull().any() else min(share, 1.0)


class _Source:
    """Reads by the indices of the scan that was opened, even after the store has been extended."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._stamp = self._settled_stamp()
        self.opened = self._read_manifest()
        self._current: tuple[Manifest, Embedding | None] = self.opened, None

    def read(self, name: str, indices: list[Indices]) -> Values:
        while True:
            stamp = self._settled_stamp()
            if stamp != self._stamp:
                manifest = self._read_manifest()
                is_same = manifest.scan == self.opened.scan
                moved = None if is_same else embed(self.opened.scan, manifest.scan, self.root)
                self._current, self._stamp = (manifest, moved), stamp
            try:
                values = self._gather(name, indices)
            except DamageError:
                if self._settled_stamp() == stamp:
                    raise
            else:
                if self._settled_stamp() == stamp:
                    return values

    def _gather(self, name: str, indices: list[Indices]) -> Values:
        manifest, moved = self._current
        shape = [len(along) for along in indices]
        if moved:
            by_axis = dict(zip(moved.old_axes, indices, strict=False))
            indices = [
                *(np.array(places)[by_axis.get(key, [0])] for key, places in moved.places.items()),
                *indices[len(moved.old_axes) :],
            ]
        chunks = manifest.layout.chunks_of(name)
        return gather(lambda index: self._fetch(name, index), chunks, indices).reshape(shape)

    def _fetch(self, name: str, index: tuple[int, ...]) -> Values | None:
        path, shape = self.root / chunk_key(name, index), self._current[0].layout.chunks_of(name)
        values = read_chunk(path, shape)
        if values is None and self._is_recorded(name, index):
            # A running scan may have written it this moment.
            values = read_chunk(path, shape)
            if values is None:
                raise DamageError(path)
        return values

    def _is_recorded(self, name: str, index: tuple[int, ...]) -> bool:
        if name in PER_POINT:
            return True
        if name not in SAMPLED:
            return (self.root / checkpoint_key(index)).exists()
        pieces = read_pieces(self.root / checkpoint_key(index[:-1]), arrays=False)
        first_sample = index[-1] * self._current[0].layout.window
        return any(piece.samples_taken > first_sample for piece in pieces)

    def _read_manifest(self) -> Manifest:
        if manifest := Manifest.read(self.root):
            return manifest
        problem = "is not a gpusim store" if self.root.exists() else "does not exist"
        raise InputError(f"{self.root} {problem}. Give the folder that `gpusim run --out` wrote.")

    def _settled_stamp(self) -> tuple[int, int] | None:
        """What changes when the store is extended, once any extension has been finished."""
        deadline = time.monotonic() + SWAP_PATIENCE
        while is_swapping(self.root):
            try:
                with explained(self.root), locked(self.root):
                    finish_swap(self.root)
            except InUseError:
                if time.monotonic() > deadline:
                    raise GpusimError(f"{self.root} is being extended. Try again later.") from None
                time.sleep(0.05)
        try:
            status = (self.root / METADATA).stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return status.st_ino, status.st_mtime_ns


class _Array(BackendArray):
    def __init__(self, source: _Source, name: str) -> None:
        self._source, self._name = source, name
        self.shape = source.opened.layout.shape_of(name)
        self.dtype = np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> Values:
        indices = [
            np.arange(*part.indices(length)) if isinstance(part, slice) else np.array(part) % length
            for part, length in zip(key, self.shape, strict=True)
        ]
        values = self._source.read(self._name, [np.atleast_1d(along) for along in indices])
        return values.reshape([len(along) for along in indices if along.ndim])
