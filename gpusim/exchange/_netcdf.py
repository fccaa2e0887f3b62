"""`gpusim.export`: results or their summary as a netCDF-4 file, which is a kind of HDF5 file.

xarray writes the small variables. It would load a large one whole, so those are written here, in
parts. The file is a draft until it is complete.
"""

import io
import itertools
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.errors import InputError
from gpusim.options import PathLike, local_path
from gpusim.results import attributes_of

VALUES_AT_ONCE = 2**22  # 32 MB. A larger variable is written in parts of this size.

# The suffixes that a netCDF file may have. A temporary name promises no format.
SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".netcdf4", ".h5", ".hdf", ".hdf5", ".tmp")
# What to tell a user who has given another suffix.
ADVICE_BY_SUFFIX = {
    ".json": "For JSON, use: gpusim summary STORE --json > {path}",
    ".zarr": "For a copy in Zarr, use: gpusim merge STORE --out {path}",
    **dict.fromkeys((".png", ".pdf"), "For figures, use: gpusim plot STORE --out DIR"),
}
ADVICE_OTHERWISE = "For a table of the summary, use: gpusim summary STORE --csv > {table}"
_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")  # the first bytes of netCDF before 4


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
        data = _with_descriptions(data)
    large = [
        str(name)
        for name, variable in data.items()
        if variable.dtype.kind == "f" and variable.size > VALUES_AT_ONCE
    ]
    small = _in_netcdf_types(data.drop_vars(large))
    with (
        store.drafted(target) as draft,
        _shielded(draft) as file,
        h5netcdf.File(file, "w", decode_vlen_strings=True) as netcdf,
    ):
        small.compute().dump_to_store(xr.backends.H5NetCDFStore(netcdf, mode="w"))
        for name in large:
            variable = data.variables[name]
            written = _new_variable(netcdf, name, variable)
            for region in _regions(variable.shape):
                file.check()
                written[region] = variable[region].values


def netcdf_path(path: PathLike) -> Path:
    """An export's path. Refuses one whose name promises another format, or that holds one."""
    target = local_path(path, "The file")
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"Cannot write {target}. Name a file, in a folder that exists.")
    if target.exists() and not _is_replaceable(target):
        raise InputError(
            f"{target} exists and is not a netCDF file, so it is left as it is. "
            "Choose another name, ending in .nc."
        )
    suffix = target.suffix.lower()
    names_a_format = re.fullmatch(r"\.[a-z][a-z0-9]*", suffix)  # the end of "mass=0.5" does not
    if names_a_format and suffix not in SUFFIXES:
        advice = ADVICE_BY_SUFFIX.get(suffix, ADVICE_OTHERWISE)
        raise InputError(
            f"export writes only netCDF, not {suffix}. Name the file {target.with_suffix('.nc')}. "
            + advice.format(path=target, table=target.with_suffix(".csv"))
        )
    return target


def _is_replaceable(path: Path) -> bool:
    """Whether a path holds netCDF, or an empty file that only reserves the name."""
    import h5py  # type: ignore[import-untyped]

    if not path.is_file():
        return False
    with path.open("rb") as file:
        signature = file.read(4)
        if not signature or signature in _CLASSIC_SIGNATURES:
            return True
        try:
            with h5py.File(file, "r") as content:
                return "_NCProperties" in content.attrs  # which other HDF5 files lack
        except OSError:
            return False


def _with_descriptions(data: xr.Dataset) -> xr.Dataset:
    """A shallow copy with gpusim's attributes on each variable, unless the user has set them."""
    data = data.copy()
    for name, attributes in attributes_of(data).items():
        data.variables[name].attrs = attributes | data.variables[name].attrs
    return data


def _in_netcdf_types(data: xr.Dataset) -> xr.Dataset:
    """A copy in which the variables and attributes that netCDF cannot hold have become text."""
    plain = data.drop_encoding()
    # The kinds O and T are Python's objects, and NumPy's strings of any length.
    objects = {name: each for name, each in plain.variables.items() if each.dtype.kind in "OT"}
    for_netcdf = {}
    for name, variable in objects.items():
        texts = np.array([_as_text(value) for value in variable.values.flat], dtype=str)
        for_netcdf[name] = xr.Variable(variable.dims, texts.reshape(variable.shape), variable.attrs)
    plain.update(for_netcdf)
    plain.attrs = {name: _as_attribute(value) for name, value in data.attrs.items()}
    return plain


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return " | ".join(value)
    return json.dumps(value)


def _as_attribute(value: Any) -> Any:
    is_plain = isinstance(value, str | int | float | np.number | np.ndarray)
    return value if is_plain and not isinstance(value, bool) else json.dumps(value)


def _new_variable(netcdf: Any, name: str, variable: xr.Variable) -> Any:
    """Add an empty variable like this one to an open netCDF file, with any dimensions it needs."""
    for dim, size in variable.sizes.items():
        if dim not in netcdf.dimensions:
            netcdf.dimensions[dim] = size
    written = netcdf.create_variable(name, variable.dims, variable.dtype, fillvalue=np.nan)
    written.attrs.update(variable.attrs)
    return written


def _regions(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Parts that cover an array, each with at most `VALUES_AT_ONCE` values."""
    lengths: list[int] = []  # of a part
    room = VALUES_AT_ONCE
    for size in reversed(shape):  # the last dimension is filled first
        lengths.insert(0, max(min(size, room), 1))
        room //= lengths[0]
    slices = (
        [slice(start, start + length) for start in range(0, size, length)]
        for size, length in zip(shape, lengths, strict=True)
    )
    return itertools.product(*slices)


class _ShieldedFile(io.FileIO):
    """A file for HDF5 to write to, which crashes the interpreter if the disk fills under it.

    This hides a failed write from HDF5, which can then close the file. `check` raises it.
    """

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content).cast("B")
        size = len(rest)
        with self._keeping_failure():
            while rest and not self.failure:
                written = super().write(rest)
                rest = rest[written:]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_failure():
            return super().truncate(size)
        return 0  # it failed

    def check(self) -> None:
        if self.failure:
            raise self.failure

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextmanager
def _shielded(path: Path) -> Iterator[_ShieldedFile]:
    """A new file for HDF5. A failed write is raised at the end, in place of whatever it led to."""
    with _ShieldedFile(path, "w+") as file:
        try:
            yield file
        finally:
            file.check()
