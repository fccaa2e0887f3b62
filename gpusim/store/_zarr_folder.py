"""A Zarr folder, read by zarr and xarray, with its faults named."""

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
from gpusim.store._chunks import METADATA, is_sound
from gpusim.store._files import STALE_PAUSES, DamageError
from gpusim.store._formats import GROUPS, OLDEST
from gpusim.store._labels import scan_of
from gpusim.store._layout import CHECKPOINTS, PER_POINT, PER_REPLICA, checkpoint_key
from gpusim.store._metadata import SCALAR_KEYS, Manifest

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
