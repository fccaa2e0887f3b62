"""Where a netCDF file may be written."""

import re
from pathlib import Path

from gpusim.errors import InputError
from gpusim.options import PathLike, local_path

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
