"""What a dataset, or a selection from one, holds."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.errors import InputError
from gpusim.model import DRIVES, Point

Source = xr.Dataset | str | os.PathLike[str]

# The first key of each drive says how strong it is.
DRIVE_STRENGTHS = {name for drive in DRIVES.values() for name in drive.keys[:1]}
DRIVE_STRENGTHS |= {"scaled_gamma_hat"}


def as_dataset(data: Source) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    if isinstance(data, str | os.PathLike):
        return store.open(data)
    raise InputError(f"Expected a store's path or its dataset, not a {type(data).__name__}.")


def scanned_keys(data: xr.Dataset) -> list[str]:
    """The dimensions of the grid: scanned keys, and any that a join has added."""
    return list(store.grid_dims(data))


def varying_keys(data: xr.Dataset) -> list[str]:
    return [key for key in scanned_keys(data) if data.sizes[key] > 1]


def values_at(data: xr.Dataset, keys: Sequence[str]) -> dict[str, Any]:
    return {key: data[key].item() for key in keys}


def slices(data: xr.Dataset, keys: Sequence[str]) -> Iterator[xr.Dataset]:
    """One selection for each combination of these keys' values."""
    for index in np.ndindex(*(data.sizes[key] for key in keys)):
        yield data.isel(dict(zip(keys, index, strict=True)))


def points_along(data: xr.Dataset, key: str, values: Sequence[Any] = ()) -> list[Point]:
    """The points of a selection in which only `key` varies, or those with these values of it."""
    labels = store.Labels(data)
    if values:
        return [labels.setup_with((0,) * len(labels.dims), {key: at}).point for at in values]
    return [labels.setup_at(index).point for index in np.ndindex(labels.shape)]


def only_point(data: xr.Dataset) -> Point:
    """The grid point of a selection that must hold just one."""
    if keys := varying_keys(data):
        raise InputError(
            f'The dataset holds several values of "{keys[0]}". '
            f"Select one grid point first, as in data.sel({keys[0]}=...)."
        )
    labels = store.Labels(data)
    return labels.setup_at((0,) * len(labels.dims)).point


def choose_x(data: xr.Dataset, x: str | None) -> str:
    """The key to plot against: `x`, if it is given.

    Otherwise the choice is, in this order: the load or the held velocity, the drive's strength, the
    numeric key with the most values other than mass, mass, and a key whose values are names.
    """
    keys = scanned_keys(data)
    if not keys:
        raise InputError("No key is scanned, so there is nothing to plot against.")
    if x is not None and x not in keys:
        raise InputError(f'"{x}" is not scanned here. Choose from: {", ".join(keys)}.')

    def merit(key: str) -> tuple[int, ...]:
        size, is_number = data.sizes[key], data[key].dtype.kind in "iuf"
        is_imposed = key in ("load", "held_velocity")
        return size > 1, is_imposed, key in DRIVE_STRENGTHS, is_number, key != "mass", size

    return x or max(keys, key=merit)


def even_indices(length: int, most: int) -> list[int]:
    """At most `most` indices, evenly from the first to the last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int).tolist()
