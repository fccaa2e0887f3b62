"""Checks of what a user passes beside a scan: paths, a measured asymmetry and a threshold."""

import math
import os
import re
from numbers import Real
from pathlib import Path

from gpusim.errors import InputError

PathLike = str | os.PathLike[str]

# One slash is enough, because `Path` turns s3://bucket into s3:/bucket.
_URL = re.compile(r"[A-Za-z][\w+.:-]+:/|.*://")


def local_path(path: PathLike, name: str = "out") -> Path:
    """The path with `~` expanded. Refuses a URL, which would become a folder called `s3:`."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f'{name} must be a path, not "{path}".')
    if _URL.match(os.fspath(path)):
        raise InputError(
            f'{name} must be a path on a local or mounted file system, not the URL "{path}". '
            "Work in a local folder, and copy it."
        )
    return Path(path).expanduser()


def checked_asymmetry(asymmetry: float | None) -> float | None:
    """A measured asymmetry, the paper's a-bar, which must be a finite number or None."""
    if asymmetry is None:
        return None
    if isinstance(asymmetry, bool) or not (
        isinstance(asymmetry, Real) and math.isfinite(asymmetry)
    ):
        raise InputError(
            f"asymmetry must be a number such as 0.31, which gpusim calibrate measures, not "
            f"{asymmetry!r}. Leave it out to use the ideal reservoir's."
        )
    return float(asymmetry)


def checked_threshold(threshold: float) -> float:
    """The speed that begins and ends a run [length/time]."""
    if isinstance(threshold, bool) or not (
        isinstance(threshold, Real) and 0 < threshold < math.inf
    ):
        raise InputError(
            f"threshold must be a positive speed such as 1, not {threshold!r}. "
            "A forward run lasts from when v reaches +threshold until it reaches -threshold."
        )
    return float(threshold)
