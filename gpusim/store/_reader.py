"""A Zarr folder, read by zarr and xarray, with its faults named.

Zarr reads a missing chunk as NaN, and so cannot tell a lost one from one that is still to come.
Here the values that depend on it decide.

A store, or any Zarr copy of results, as a lazy xarray Dataset.
"""

import asyncio
import errno
import json
import os
import re
import time
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing
from zarr.storage import LocalStore

from gpusim.errors import GpusimError, InputError
from gpusim.formula.parser import words_in
from gpusim.options import local_path
from gpusim.store._chunks import METADATA, is_sound
from gpusim.store._extend import finish_swap, is_swapping
from gpusim.store._files import STALE_PAUSES, DamageError, explained
from gpusim.store._formats import GROUPS, OLDEST, refuse_later_format
from gpusim.store._inventory import Embedding, embed
from gpusim.store._labels import scan_of
from gpusim.store._layout import CHECKPOINTS, FILES, PER_POINT, PER_REPLICA, checkpoint_key
from gpusim.store._metadata import MANIFEST, SCALAR_KEYS, Manifest
from gpusim.store._ownership import InUseError, Owner, is_json, locked

# For the read under way: each key that zarr asked for, and whether it was there.
_asked: ContextVar[dict[str, bool] | None] = ContextVar("asked", default=None)


class _WatchedStore(LocalStore):
    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        for pause in (*STALE_PAUSES, None):
            try:
                content = await super().get(key, prototype, byte_range)
                break
            except OSError as error:
                if error.errno != errno.ESTALE or pause is None:
                    raise
                await asyncio.sleep(pause)
        if (asked := _asked.get()) is not None:
            asked[key] = content is not None
        return content


class Source:
    """The folder's arrays as they are now."""

    def __init__(self, root: Path) -> None:
        self.root, store = root, _WatchedStore(root, read_only=True)
        self.data = xr.open_dataset(
            store,  # type: ignore[arg-type]
            engine="zarr",
            consolidated=False,
            cache=False,
            create_default_indexes=False,
        )

    def read(self, name: str, indexers: dict[str, Any]) -> np.ndarray:
        """Raises DamageError for a chunk that is corrupt, or that should be there and is not."""
        asked: dict[str, bool] = {}
        outer = _asked.set(asked)
        try:
            values = self.data.variables[name].isel(indexers, missing_dims="ignore").values
        except (ValueError, RuntimeError):
            paths = [self.root / key for key, found in asked.items() if found]
            raise DamageError(
                next((p for p in paths if not is_sound(p)), self.root / name)
            ) from None
        finally:
            _asked.reset(outer)
        for key in sorted(key for key, found in asked.items() if not found):
            if self._is_due(name, key) and not self._may_be_zeros(name):
                if not (self.root / key).exists():
                    raise DamageError(self.root / key)
                return self.read(name, indexers)  # a running scan has written it this moment
        return values

    def _is_due(self, name: str, key: str) -> bool:
        """A copy made by xarray leaves out the chunks that hold nothing but the fill value."""
        variable = self.data.variables[name]
        if name in self.data.dims or (name in SCALAR_KEYS and not variable.dims):
            return variable.dtype.kind != "i" or variable.size > 1
        if name in PER_POINT:
            return name != "final_replicas"
        index = [int(number) for number in re.findall(r"\d+", key.removeprefix(name))]
        sizes = variable.encoding.get("shards") or variable.encoding["chunks"]
        region = {
            str(dim): slice(at * size, (at + 1) * size)
            for dim, at, size in zip(variable.dims, index, sizes, strict=False)
        }
        if name == "measured_time":
            if (self.root / CHECKPOINTS).is_dir():
                return (self.root / checkpoint_key((*index, 0))).exists()
            return bool(self._unchecked("displacement", region).notnull().any())
        is_sampled = self._is_sampled(name)
        if not (is_sampled or name in PER_REPLICA):
            return False
        if name == "start_position":
            keys = scan_of(self.data).to_dict()
            if keys["kind"] != "formula" or "x" not in words_in(keys["formula"]):
                return False
        is_due = self._unchecked("measured_time", region).notnull()
        if is_sampled:
            is_due = self._unchecked("time", region) <= self._unchecked("measured_time", region)
        if is_sampled or name == "displacement":  # which a halted replica may lack
            is_due = is_due & (self._unchecked("status", region) == 0)
        for group in GROUPS:
            if name in group:
                is_due = is_due & self._unchecked(group[group.index(name) - 1], region).notnull()
        return bool(is_due.any())

    def _is_sampled(self, name: str) -> bool:
        """A formula's constant, or a variable that a user has added, may have such a name."""
        return name in self.data.attrs.get("sampled", OLDEST.sampled)

    def _may_be_zeros(self, name: str) -> bool:
        """Older releases of xarray fill with 0, which all but the body's motion can hold."""
        is_motion = self._is_sampled(name) or name == "displacement"
        has_moved = is_motion and self._unchecked("time", {}).max() != 0
        if has_moved or self.data.variables[name].dtype.kind != "f":
            return False
        return bool(zarr.open_array(self.root / name, mode="r").fill_value == 0)

    def _unchecked(self, name: str, region: dict[str, slice]) -> xr.Variable:
        if name not in self.data.variables:
            return xr.Variable((), np.nan)
        return self.data.variables[name].to_base_variable().isel(region, missing_dims="ignore")


SWAP_PATIENCE = 30  # seconds
SWAP_SECONDS = 0.5  # a swap that has made no move for this long has lost its run


def open(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, finished or not. Values are read, and verified, only when they are used."""
    return _View(local_path(path, "The store").absolute()).dataset()


def refuse_relabelled(source: Source, manifest: Manifest) -> None:
    """xarray overwrites coordinates when it appends, and the arrays no longer match them."""
    for name, values in manifest.coordinates().items():
        if name not in source.data.variables:
            raise DamageError(source.root / name / METADATA)
        found = source.read(name, {})
        size = np.abs(values).max() if values.dtype.kind == "f" else 0
        if found.shape != values.shape or not (
            np.allclose(found, values, rtol=1e-12, atol=1e-12 * size)
            if size
            else (found == values).all()
        ):
            raise InputError(
                f'The coordinate "{name}" of {source.root} has been overwritten, and no longer '
                f"matches what the run wrote. Delete the folder {name} in the store, and run the "
                "same scan on it to put that right."
            )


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
