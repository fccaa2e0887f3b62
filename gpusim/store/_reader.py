"""A Zarr folder, read by zarr and xarray, with its faults named.

Zarr reads a missing chunk as NaN, and so cannot tell a lost one from one that is still to come.
Here the values that depend on it decide.

A store, or any Zarr copy of results, as a lazy xarray Dataset.
"""

import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gpusim.errors import GpusimError, InputError
from gpusim.options import local_path
from gpusim.store._chunks import METADATA
from gpusim.store._extend import finish_swap, is_swapping
from gpusim.store._files import DamageError, explained
from gpusim.store._formats import refuse_later_format
from gpusim.store._inventory import Embedding, embed
from gpusim.store._layout import FILES
from gpusim.store._metadata import MANIFEST, Manifest
from gpusim.store._ownership import InUseError, Owner, is_json, locked
from gpusim.store._zarr_folder import Source, refuse_relabelled

SWAP_PATIENCE = 30  # seconds
SWAP_SECONDS = 0.5  # a swap that has made no move for this long has lost its run


def open(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, finished or not. Values are read, and verified, only when they are used."""
    return _View(local_path(path, "The store").absolute()).dataset()


class _View:
    """Reads by the indices of the scan that was opened, even after the store has been extended."""

    def __init__(self, root: Path) -> None:
        self.root = root
        while True:
            self._stamp = self._settled_stamp()
            try:
                self._manifest, source = self._open()
            except (GpusimError, ValueError, OSError):
                if self._settled_stamp() == self._stamp:
                    raise
            else:
                if self._settled_stamp() == self._stamp:
                    break
        self._opened = source
        self._current: tuple[Source, Embedding | None] = source, None

    def dataset(self) -> xr.Dataset:
        data, manifest = self._opened.data, self._manifest
        variables = {}
        for name, variable in data.variables.items():
            values: Any = indexing.LazilyIndexedArray(_Array(self, str(name), variable))
            if manifest and name in manifest.scan.axes:
                values = np.array(manifest.scan.axes[str(name)], variable.dtype)  # without noise
            elif name in data.coords or (manifest and name in manifest.scalars()):
                values = self.read(str(name), {})
            variables[name] = xr.Variable(variable.dims, values, variable.attrs, variable.encoding)
        coordinates = {name: variables.pop(name) for name in data.coords}
        result = xr.Dataset(
            variables, coordinates, data.attrs | (manifest.attributes if manifest else {})
        )
        result.encoding["source"] = str(self.root)
        return result

    def read(self, name: str, indexers: dict[str, Any]) -> np.ndarray:
        while True:
            stamp = self._settled_stamp()
            try:
                if stamp != self._stamp:
                    self._current, self._stamp = self._reopened(), stamp
                source, moved = self._current
                values = source.read(name, self._moved(indexers, moved) if moved else indexers)
            except (GpusimError, ValueError, OSError):
                if self._settled_stamp() == stamp:
                    raise
            else:
                if self._settled_stamp() == stamp:
                    return values

    def _moved(self, indexers: dict[str, Any], moved: Embedding) -> dict[str, Any]:
        sizes = self._opened.data.sizes
        kept = {dim: np.arange(sizes[dim])[indexer] for dim, indexer in indexers.items()}
        return kept | {key: np.array(at)[kept.get(key, 0)] for key, at in moved.places.items()}

    def _open(self) -> tuple[Manifest | None, Source]:
        manifest = Manifest.read(self.root)
        if manifest and not is_json(self.root / METADATA):
            raise DamageError(self.root / METADATA)
        try:
            source = Source(self.root)
        except json.JSONDecodeError:
            nodes = self.root.glob(f"*/{METADATA}")
            raise DamageError(
                next((p for p in nodes if not is_json(p)), self.root / METADATA)
            ) from None
        except (FileNotFoundError, NotADirectoryError):
            source = None
        if source is None or not (manifest or "scan" in source.data.attrs):
            problem = "is not a gpusim store" if self.root.exists() else "does not exist"
            raise InputError(
                f"{self.root} {problem}. Give the folder that `gpusim run --out` wrote."
            )
        refuse_later_format(self.root, source.data.attrs)
        if manifest:
            refuse_relabelled(source, manifest)
        return manifest, source

    def _reopened(self) -> tuple[Source, Embedding | None]:
        (manifest, source), first = self._open(), self._manifest
        if not (manifest and first):
            raise GpusimError(f"{self.root} has been replaced since it was opened. Open it again.")
        is_same = manifest.scan == first.scan
        return source, None if is_same else embed(first.scan, manifest.scan, self.root)

    def _settled_stamp(self) -> tuple[int, int] | None:
        """What changes when the store is extended, once any extension has been finished."""
        deadline = time.monotonic() + SWAP_PATIENCE
        while is_swapping(self.root):
            try:
                self._finish_abandoned_swap()
            except InUseError:
                if time.monotonic() > deadline:
                    raise GpusimError(f"{self.root} is being extended. Try again later.") from None
                time.sleep(0.05)
        for key in (MANIFEST, "measured_time"):
            if (self.root / key).exists():
                status = (self.root / key).stat()
                return status.st_ino, status.st_mtime_ns
        return None

    def _finish_abandoned_swap(self) -> None:
        with explained(self.root), locked(self.root):
            # The lock may not reach a run on another machine, which taking over would stop.
            idle = time.time() - (self.root / FILES).stat().st_mtime
            time.sleep(min(max(SWAP_SECONDS - idle, 0), SWAP_SECONDS))
            if is_swapping(self.root):
                owner = Owner(self.root)
                with owner.guarded():
                    finish_swap(owner)
                owner.release()


class _Array(BackendArray):
    def __init__(self, view: _View, name: str, variable: xr.Variable) -> None:
        self._view, self._name, self._dims = view, name, variable.dims
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> np.ndarray:
        values = self._view.read(self._name, dict(zip(map(str, self._dims), key, strict=True)))
        lengths = (
            len(range(size)[part]) if isinstance(part, slice) else np.size(part)
            for part, size in zip(key, self.shape, strict=True)
            if isinstance(part, slice) or np.ndim(part)
        )
        # An extension may have dropped an axis of one value.
        return values.reshape(tuple(lengths))
