"""A Zarr folder of results, read by zarr and xarray, with its damaged and missing files named.

Zarr reads a missing chunk as NaN, and so cannot tell a lost one from one that is still to come.
A chunk may also be missing by right: a copy made by xarray leaves out those that hold nothing but
the fill value. So each missing chunk is judged by the other arrays. If `measured_time` says that a
replica has been measured, for example, its samples must be there.
"""

import asyncio
import errno
import re
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore

from gpusim.errors import InputError
from gpusim.formula.parser import words_in
from gpusim.rounding import is_same_coordinate
from gpusim.store._chunks import METADATA, is_sound
from gpusim.store._files import STALE_PAUSES, DamageError
from gpusim.store._formats import COMPANIONS, OLDEST
from gpusim.store._labels import scan_of
from gpusim.store._layout import CHECKPOINTS, PER_POINT, PER_REPLICA, checkpoint_key
from gpusim.store._metadata import SCALAR_KEYS, Manifest

Region = dict[str, slice]  # by dimension

# For the read under way: each file that zarr asked for, by key, and whether it was there.
_asked: ContextVar[dict[str, bool] | None] = ContextVar("asked", default=None)


class _WatchedStore(LocalStore):
    """Zarr's store for a folder, which also notes each read in `_asked` and retries stale ones."""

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


class ZarrFolder:
    """A folder's arrays, with the shapes that they had when it was opened. `data` is unchecked."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.data = xr.open_dataset(
            _WatchedStore(root, read_only=True),  # type: ignore[arg-type]
            engine="zarr",
            consolidated=False,
            cache=False,
            create_default_indexes=False,
        )

    def read(self, name: str, indexers: dict[str, Any]) -> np.ndarray:
        """Part of an array, as by `isel`. Raises DamageError if a chunk is corrupt or lost."""
        asked: dict[str, bool] = {}
        token = _asked.set(asked)
        try:
            values = self.data.variables[name].isel(indexers, missing_dims="ignore").values
        except (ValueError, RuntimeError):
            paths = [self.root / key for key, was_found in asked.items() if was_found]
            corrupt = (path for path in paths if not is_sound(path))
            raise DamageError(next(corrupt, self.root / name)) from None
        finally:
            _asked.reset(token)
        for key in sorted(key for key, was_found in asked.items() if not was_found):
            if self._must_exist(name, key) and not self._may_be_zeros(name):
                if not (self.root / key).exists():
                    raise DamageError(self.root / key)
                return self.read(name, indexers)  # a running scan has written it this moment
        return values

    def refuse_relabelled(self, manifest: Manifest) -> None:
        """Refuse a store whose coordinates are not its scan's. An append by xarray can do that."""
        for name, values in manifest.coordinates().items():
            if name not in self.data.variables:
                raise DamageError(self.root / name / METADATA)
            if not is_same_coordinate(self.read(name, {}), values):
                raise InputError(
                    f'The coordinate "{name}" of {self.root} has been overwritten, and no longer '
                    f"matches what the run wrote. Delete the folder {name} in the store, and run "
                    "the same scan on it to put that right."
                )

    def _must_exist(self, name: str, key: str) -> bool:
        """Whether the chunk `key` of an array should hold anything but the fill value."""
        variable = self.data.variables[name]
        is_key = name in SCALAR_KEYS and (name in self.data.coords or not variable.dims)
        if name in self.data.dims or is_key:
            # A single integer may be 0, which is its fill value.
            return variable.dtype.kind != "i" or variable.size > 1
        if name in PER_POINT:
            return name != "final_replicas"  # which is NaN until a target error is met

        chunk = [int(number) for number in re.findall(r"\d+", key.removeprefix(name))]
        sizes = variable.encoding.get("shards") or variable.encoding["chunks"]
        region = {
            str(dim): slice(at * size, (at + 1) * size)
            for dim, at, size in zip(variable.dims, chunk, sizes, strict=False)
        }
        if name == "measured_time":
            if (self.root / CHECKPOINTS).is_dir():
                return (self.root / checkpoint_key((*chunk, 0))).exists()
            return bool(self._unchecked("displacement", region).notnull().any())  # in a copy
        if not (self._is_sampled(name) or name in PER_REPLICA):
            return False
        if name == "start_position" and not self._force_depends_on_x():
            return False
        return self._has_been_measured(name, region)

    def _has_been_measured(self, name: str, region: Region) -> bool:
        """Whether the other arrays say that a sampled or per-replica one has a value there."""
        if self._is_sampled(name):
            has_value = self._unchecked("time", region) <= self._unchecked("measured_time", region)
        else:
            has_value = self._unchecked("measured_time", region).notnull()
        if self._is_motion(name):  # which a halted replica may lack
            has_value = has_value & (self._unchecked("status", region) == 0)
        if name in COMPANIONS:
            has_value = has_value & self._unchecked(COMPANIONS[name], region).notnull()
        return bool(has_value.any())

    def _may_be_zeros(self, name: str) -> bool:
        """Whether an array's missing chunk may have been left out of a copy for being all 0.

        Older releases of xarray take 0 as the fill value. Only the motion of a body that is not
        held is never all 0.
        """
        must_move = self._is_motion(name) and name != "work" and not self._is_sampled("impulse")
        has_moved = must_move and self._unchecked("time", {}).max() != 0
        if has_moved or self.data.variables[name].dtype.kind != "f":
            return False
        return bool(zarr.open_array(self.root / name, mode="r").fill_value == 0)

    def _is_sampled(self, name: str) -> bool:
        """Whether the store lists an array as sampled. A formula's constant may share its name."""
        return name in self.data.attrs.get("sampled", OLDEST.sampled)

    def _is_motion(self, name: str) -> bool:
        return self._is_sampled(name) or name == "displacement"

    def _force_depends_on_x(self) -> bool:
        keys = scan_of(self.data).to_dict()
        return keys["kind"] == "formula" and "x" in words_in(keys["formula"])

    def _unchecked(self, name: str, region: Region) -> xr.Variable:
        """Part of an array as zarr reads it, or NaN if the folder has no such array."""
        if name not in self.data.variables:
            return xr.Variable((), np.nan)
        return self.data.variables[name].to_base_variable().isel(region, missing_dims="ignore")
