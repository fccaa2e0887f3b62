"""Where a netCDF file may be written.

A file for HDF5 to write to. HDF5 crashes the interpreter if the disk fills under it.

Results or their summary as a netCDF file.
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

# A netCDF-4 file is an HDF5 file. A temporary name promises no format.
SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".netcdf4", ".h5", ".hdf", ".hdf5", ".tmp")
OTHER_COMMANDS = {
    ".json": "For JSON, use: gpusim summary STORE --json > {path}",
    ".zarr": "For a copy in Zarr, use: gpusim merge STORE --out {path}",
    **dict.fromkeys((".png", ".pdf"), "For figures, use: gpusim plot STORE --out DIR"),
}
FOR_A_TABLE = "For a table of the summary, use: gpusim summary STORE --csv > {table}"


def netcdf_path(path: PathLike) -> Path:
    """The path, unless its name promises another format or it holds another kind of file."""
    target = local_path(path, "The file")
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"Cannot write {target}. Name a file, in a folder that exists.")
    if target.exists() and not _is_replaceable(target):
        raise InputError(
            f"{target} exists and is not a netCDF file, so it is left as it is. "
            "Choose another name, ending in .nc."
        )
    suffix = target.suffix.lower()
    if re.fullmatch(r"\.[a-z][a-z0-9]*", suffix) and suffix not in SUFFIXES:  # not mass=0.5
        other = OTHER_COMMANDS.get(suffix, FOR_A_TABLE)
        raise InputError(
            f"export writes only netCDF, not {suffix}. Name the file {target.with_suffix('.nc')}. "
            + other.format(path=target, table=target.with_suffix(".csv"))
        )
    return target


def _is_replaceable(path: Path) -> bool:
    """Whether it is netCDF, or an empty file that only holds the name."""
    import h5py  # type: ignore[import-untyped]

    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(4) in (b"", b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return True
        try:
            with h5py.File(file, "r") as content:
                return "_NCProperties" in content.attrs
        except OSError:
            return False


class ShieldedFile(io.FileIO):
    """Hides a failed write from HDF5, which can then close the file, and keeps it for `check`."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content).cast("B")
        size = len(rest)
        with self._keeping_failure():
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_failure():
            return super().truncate(size)
        return 0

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
def shielded(path: Path) -> Iterator[ShieldedFile]:
    """A new file. A failed write is raised at the end, in place of whatever it led to."""
    with ShieldedFile(path, "w+") as file:
        try:
            yield file
        finally:
            file.check()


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
