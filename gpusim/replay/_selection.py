"""Chooses a store's grid point by the command line's `--set key=value`."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.errors import InputError
from gpusim.options import PathLike, local_path
from gpusim.scan import load_scan

NEAR = 1e-5  # relative, so that a value may be typed to six digits


def is_store(path: PathLike) -> bool:
    """Whether a path is meant as a store, and not as a scan file."""
    path = local_path(path, "The scan or store")
    return path.is_dir() or path.suffix == ".zarr"


def select_point(path: PathLike, assignments: list[str] | None) -> xr.Dataset:
    data = store.open(path)
    keys = store.grid_dims(data)
    for assignment in assignments or []:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if key not in keys:
            raise InputError(
                f'"{key}" is not scanned in {path}, and a replay cannot change it. --set chooses '
                f"among the scanned keys: {', '.join(keys) or 'there are none'}."
            )
        data = data.isel({key: [_place(key, text, data[key].values)]})
    if open_keys := [key for key in keys if data.sizes[key] > 1]:
        choices = " ".join(f"--set {key}={_shown(data[key].values[0])}" for key in open_keys)
        raise InputError(f"A replay shows one grid point. Choose it, as in {choices}.")
    return data


def _place(key: str, text: str, axis: np.ndarray) -> int:
    wanted = _value(key, text)
    if axis.dtype.kind not in "iuf":
        if wanted in (names := axis.tolist()) or (wanted := text) in names:
            return names.index(wanted)
    elif isinstance(wanted, float):
        nearest = int(np.abs(axis - wanted).argmin())
        if np.isclose(axis[nearest], wanted, rtol=NEAR, atol=0):
            return nearest
    raise InputError(
        f'The store has no {key} of "{text}". Choose from: {", ".join(map(_shown, axis))}.'
    )


def _value(key: str, text: str) -> Any:
    with suppress(ValueError):
        return float(text)
    with suppress(InputError):  # an angle in degrees, or a drive's short name
        return load_scan(None, [f"{key}={text}"]).to_dict().get(key)
    return text


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"
