"""`gpusim.open`: a store, or any Zarr copy of results, as a lazy xarray Dataset.

The Dataset stays valid while a run extends the store, although that replaces every array and can
move a grid point along its axes. Each read notes the store's *stamp*, which an extension changes.
If the stamp is new, the folder is opened again and the indices are translated. If it changes
during the read, the read is repeated.
"""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gpusim.errors import GpusimError, InputError
from gpusim.options import local_path
from gpusim.store._chunks import METADATA, is_json
from gpusim.store._extend import finish_swap, is_swapping
from gpusim.store._files import DamageError, explained
from gpusim.store._formats import refuse_later_format
from gpusim.store._inventory import Embedding, embed
from gpusim.store._layout import FILES
from gpusim.store._metadata import MANIFEST, Manifest
from gpusim.store._ownership import InUseError, Owner, locked
from gpusim.store._zarr_folder import ZarrFolder

Stamp = tuple[int, int] | None  # a file's inode and time of change
Result = TypeVar("Result")

# Seconds, for a reader that finds a run swapping an extension's arrays in.
LONGEST_WAIT_FOR_SWAP = 30
SWAP_POLL_SECONDS = 0.05
ABANDONED_SWAP_SECONDS = 0.5  # a swap that has made no move for this long has lost its run


def open(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, finished or not. Values are read, and verified, only when they are used."""
    return _OpenedStore(local_path(path, "The store").absolute()).dataset()


class _OpenedStore:
    """Reads by the indices of the scan that was opened, even after the store has been extended."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._stamp, (self._manifest, self._as_opened) = self._between_extensions(
            lambda stamp: (stamp, self._open())
        )
        # The folder as it was at `_stamp`, and where the opened scan's points lie in it.
        self._latest: tuple[ZarrFolder, Embedding | None] = self._as_opened, None

    def dataset(self) -> xr.Dataset:
        """The store as it was opened. Only its coordinates and single values are read now."""
        data, manifest = self._as_opened.data, self._manifest
        variables = {}
        for name, variable in data.variables.items():
            values: Any
            if manifest and name in manifest.scan.axes:
                # From the scan, since an older store's coordinate may have rounding noise.
                values = np.array(manifest.scan.axes[str(name)], variable.dtype)
            elif name in data.coords or (manifest and name in manifest.scalars()):
                values = self.read(str(name), {})
            else:
                values = indexing.LazilyIndexedArray(_LazyArray(self, str(name), variable))
            variables[name] = xr.Variable(variable.dims, values, variable.attrs, variable.encoding)
        coordinates = {name: variables.pop(name) for name in data.coords}
        attributes = data.attrs | (manifest.attributes if manifest else {})
        result = xr.Dataset(variables, coordinates, attributes)
        result.encoding["source"] = str(self.root)
        return result

    def read(self, name: str, indexers: dict[str, Any]) -> np.ndarray:
        """Part of an array, as by `isel` on the store as it was opened."""

        def read_at(stamp: Stamp) -> np.ndarray:
            if stamp != self._stamp:
                self._latest, self._stamp = self._reopened(), stamp
            folder, embedding = self._latest
            if embedding is None:
                return folder.read(name, indexers)
            return folder.read(name, self._translated(indexers, embedding))

        return self._between_extensions(read_at)

    def _between_extensions(self, action: Callable[[Stamp], Result]) -> Result:
        """What `action` returns or raises, in a try during which the stamp has stayed the same."""
        while True:
            stamp = self._stamp_after_swap()
            try:
                result = action(stamp)
            except (GpusimError, ValueError, OSError):
                if self._stamp_after_swap() == stamp:
                    raise
            else:
                if self._stamp_after_swap() == stamp:
                    return result

    def _translated(self, indexers: dict[str, Any], embedding: Embedding) -> dict[str, Any]:
        """Indexers for the store as it was opened, as indexers for the extended one."""
        sizes = self._as_opened.data.sizes
        old = {dim: np.arange(sizes[dim])[indexer] for dim, indexer in indexers.items()}
        # An axis that the opened scan did not have is taken at that scan's one value.
        moved = {key: np.array(places)[old.get(key, 0)] for key, places in embedding.places.items()}
        return old | moved

    def _open(self) -> tuple[Manifest | None, ZarrFolder]:
        """The folder as it is now, checked. A copy or a merge has no manifest."""
        manifest = Manifest.read(self.root)
        if manifest and not is_json(self.root / METADATA):
            raise DamageError(self.root / METADATA)
        try:
            folder = ZarrFolder(self.root)
        except json.JSONDecodeError:
            damaged = (path for path in self.root.glob(f"*/{METADATA}") if not is_json(path))
            raise DamageError(next(damaged, self.root / METADATA)) from None
        except (FileNotFoundError, NotADirectoryError):
            folder = None
        if folder is None or not (manifest or "scan" in folder.data.attrs):
            problem = "is not a gpusim store" if self.root.exists() else "does not exist"
            raise InputError(
                f"{self.root} {problem}. Give the folder that `gpusim run --out` wrote."
            )
        refuse_later_format(self.root, folder.data.attrs)
        if manifest:
            folder.refuse_relabelled(manifest)
        return manifest, folder

    def _reopened(self) -> tuple[ZarrFolder, Embedding | None]:
        """The folder as it is now, and where the opened scan's points lie if its scan is larger."""
        manifest, folder = self._open()
        if not (manifest and self._manifest):
            raise GpusimError(f"{self.root} has been replaced since it was opened. Open it again.")
        if manifest.scan == self._manifest.scan:
            return folder, None
        return folder, embed(self._manifest.scan, manifest.scan, self.root)

    def _stamp_after_swap(self) -> Stamp:
        """The store's stamp, once any swap of an extension's arrays has been finished."""
        deadline = time.monotonic() + LONGEST_WAIT_FOR_SWAP
        while is_swapping(self.root):
            try:
                self._finish_abandoned_swap()
            except InUseError:
                if time.monotonic() > deadline:
                    raise GpusimError(f"{self.root} is being extended. Try again later.") from None
                time.sleep(SWAP_POLL_SECONDS)
        for key in (MANIFEST, "measured_time"):  # a copy has only the second
            if (self.root / key).exists():
                status = (self.root / key).stat()
                return status.st_ino, status.st_mtime_ns
        return None

    def _finish_abandoned_swap(self) -> None:
        """Finish the swap of a run that was killed. Raises InUseError if its run is alive."""
        with explained(self.root), locked(self.root):
            # The lock may not reach a run on another machine, which taking over would stop.
            idle = time.time() - (self.root / FILES).stat().st_mtime
            time.sleep(min(max(ABANDONED_SWAP_SECONDS - idle, 0), ABANDONED_SWAP_SECONDS))
            if is_swapping(self.root):
                owner = Owner(self.root)
                with owner.guarded():
                    finish_swap(owner)
                owner.release()


class _LazyArray(BackendArray):
    """One of a store's arrays, in the form that xarray reads on demand."""

    def __init__(self, store: _OpenedStore, name: str, variable: xr.Variable) -> None:
        self._store, self._name, self._dims = store, name, variable.dims
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> np.ndarray:
        """The values for an integer, a slice or an array of indices along each dimension."""
        values = self._store.read(self._name, dict(zip(map(str, self._dims), key, strict=True)))
        shape = []
        for indexer, size in zip(key, self.shape, strict=True):
            if isinstance(indexer, slice):
                shape.append(len(range(size)[indexer]))
            elif np.ndim(indexer):
                shape.append(np.size(indexer))
        return values.reshape(tuple(shape))  # an extension may have dropped an axis of one value
