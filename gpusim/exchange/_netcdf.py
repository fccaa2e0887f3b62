"""Results or their summary as a netCDF file."""

import itertools
import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.errors import InputError
from gpusim.exchange._hdf5 import shielded
from gpusim.exchange._target import netcdf_path
from gpusim.options import PathLike
from gpusim.results import attributes_of

VALUES_AT_ONCE = 2**22


def export(dataset: xr.Dataset | PathLike, path: PathLike) -> None:
    """Write a store's dataset, a selection or a summary as netCDF-4, in bounded memory.

    netCDF has no mappings or lists. `attrs["scan"]` and `vertices` become JSON, and a point's
    warnings are joined by " | ". Each variable gets a `long_name` and its physical `dimension`.
    An existing file is replaced only if it is netCDF.
    """
    import h5netcdf  # slow to import

    target = netcdf_path(path)
    if not isinstance(dataset, xr.Dataset | str | os.PathLike):
        raise InputError(f"Expected a dataset or a store's path, not a {type(dataset).__name__}.")
    data = dataset if isinstance(dataset, xr.Dataset) else store.open(dataset)
    if "scan" in data.attrs:
        data = _described(data)
    numbers = (name for name, each in data.items() if each.dtype.kind == "f")
    large = [str(name) for name in numbers if data[name].size > VALUES_AT_ONCE]
    small = data.drop_vars(large).drop_encoding()
    objects = {name: each for name, each in small.variables.items() if each.dtype.kind in "OT"}
    small.update({name: _as_text(each) for name, each in objects.items()})
    small.attrs = {name: _attribute(value) for name, value in data.attrs.items()}
    with (
        store.drafted(target) as draft,
        shielded(draft) as file,
        h5netcdf.File(file, "w", decode_vlen_strings=True) as netcdf,
    ):
        small.compute().dump_to_store(xr.backends.H5NetCDFStore(netcdf, mode="w"))
        for name in large:  # which xarray would load whole
            variable = data.variables[name]
            written = _new_variable(netcdf, name, variable)
            for region in _regions(variable.shape):
                file.check()
                written[region] = variable[region].values


def _described(data: xr.Dataset) -> xr.Dataset:
    """A shallow copy. What the user has said of a variable stands."""
    data = data.copy()
    for name, attributes in attributes_of(data).items():
        data.variables[name].attrs = attributes | data.variables[name].attrs
    return data


def _new_variable(netcdf: Any, name: str, variable: xr.Variable) -> Any:
    for dim, size in variable.sizes.items():
        if dim not in netcdf.dimensions:
            netcdf.dimensions[dim] = size
    written = netcdf.create_variable(name, variable.dims, variable.dtype, fillvalue=np.nan)
    written.attrs.update(variable.attrs)
    return written


def _regions(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Parts of an array, each with at most `VALUES_AT_ONCE` values."""
    steps: list[int] = []
    room = VALUES_AT_ONCE
    for size in reversed(shape):
        steps.insert(0, max(min(size, room), 1))
        room //= steps[0]
    spans = (
        [slice(start, start + step) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    )
    return itertools.product(*spans)


def _as_text(variable: xr.Variable) -> xr.Variable:
    def text(value: Any) -> str:
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            return " | ".join(value)
        return "" if value is None else value if isinstance(value, str) else json.dumps(value)

    values = np.array([text(value) for value in variable.values.flat], dtype=str)
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)


def _attribute(value: Any) -> Any:
    is_plain = isinstance(value, str | int | float | np.number | np.ndarray)
    return value if is_plain and not isinstance(value, bool) else json.dumps(value)
