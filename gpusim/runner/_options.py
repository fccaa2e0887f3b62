"""The arguments that `run` and `dry_run` share."""

from collections.abc import Hashable
from numbers import Integral
from pathlib import Path

import numpy as np

from gpusim import backends
from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.options import PathLike, local_path
from gpusim.runner._call_size import family
from gpusim.scan import Scan


def as_root(out: PathLike) -> Path:
    return local_path(out).resolve()


def check_backend(backend: str, threads: int | None) -> None:
    if backend not in backends.BACKEND_NAMES:
        names = ", ".join(backends.BACKEND_NAMES)
        raise InputError(f'backend must be one of {names}, not "{backend}".')
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(f"threads must be a whole number from 1 up, not {threads}.")


def check_forces(scan: Scan) -> None:
    """Refuse a scan in which every replica would be halted at once."""
    places = (_failing_start(setup) for _, setup in scan.setups())
    if (place := next(places)) and all(places):
        raise InputError(
            f"The formula gives infinity or NaN {place}, so no replica could take a step. Look "
            "for a division by zero, a number that overflows, or a root of a negative number."
        )


def _failing_start(setup: Setup) -> str | None:
    """Where the force fails at every velocity, if that is where replicas start."""
    force, start = setup.point.total_force, setup.time_at(0)
    velocities = setup.point.v0 * np.linspace(-3, 3, 12)

    def fails(x: float, t: float) -> bool:
        return not np.isfinite(force(velocities, x, t)).any()

    if not fails(0.0, start):
        return None
    step = force.speed_unit * force.time_unit / 1000
    if not (fails(step, start) and fails(-step, start)):
        return "at x = 0, where the body starts"
    return (
        "everywhere" if "t" not in force.variables else f"at t = {start:.6g}, when burn-in begins"
    )


def families_of(scan: Scan) -> dict[Hashable, Setup]:
    """One point of each family in the scan."""
    return {family(setup): setup for _, setup in scan.setups()}
