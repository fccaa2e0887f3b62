"""The arguments that `run` and `dry_run` share."""

from collections.abc import Hashable
from numbers import Integral
from pathlib import Path

from gpusim import backends
from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.paths import PathLike, local_path
from gpusim.runner._pace import family
from gpusim.scan import Scan


def as_root(out: PathLike) -> Path:
    return local_path(out).resolve()


def check_backend(backend: str, threads: int | None) -> None:
    if backend not in backends.BACKEND_NAMES:
        names = ", ".join(backends.BACKEND_NAMES)
        raise InputError(f'backend must be one of {names}, not "{backend}".')
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(f"threads must be a whole number from 1 up, not {threads}.")


def families_of(scan: Scan) -> dict[Hashable, Setup]:
    """One point of each family in the scan."""
    return {family(setup): setup for _, setup in scan.setups()}
