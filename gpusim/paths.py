"""Paths as users give them."""

import os
import re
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
