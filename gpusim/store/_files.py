"""Reading and syncing files, and the ways in which that fails."""

import errno
import os
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeVar

from gpusim.errors import GpusimError

Content = TypeVar("Content")

STALE_PAUSES = (0, 0.1, 0.5, 2)  # seconds
SYNC_THREADS = 8


class DamageError(GpusimError):
    """A file of the store fails its checksum, or has gone."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.finding = f"{path} is {'damaged' if path.exists() else 'missing'}"

    def __str__(self) -> str:
        return f"{self.finding}. Run the same scan on this store again to compute it anew."


@contextmanager
def explained(
    root: Path, then: str = "run the same command to carry on from the last checkpoint"
) -> Iterator[None]:
    """Turn a failure of the file system into a message with a remedy."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "The disk or quota is full. Free some space" if is_full else "Put that right"
        raise GpusimError(
            f"Cannot write to {root}: {error.strerror or error}. {remedy}, then {then}."
        ) from error


def read_file(path: Path, read: Callable[[BinaryIO], Content]) -> Content:
    """Over NFS, a file that another machine replaces goes stale, and has to be opened again."""
    for pause in STALE_PAUSES:
        try:
            with path.open("rb") as file:
                return read(file)
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
            time.sleep(pause)
    with path.open("rb") as file:
        return read(file)


def read_bytes(path: Path) -> bytes:
    return read_file(path, lambda file: file.read())


def make_folder(folder: Path) -> list[Path]:
    """Create a folder with its parents, and return the folders that gained an entry."""
    if folder.is_dir():
        return []
    changed = make_folder(folder.parent)
    folder.mkdir(exist_ok=True)
    return [*changed, folder.parent]


def sync(paths: Collection[Path]) -> None:
    """Force files and folders to the disk: together, so that they share its journal's writes."""
    if len(paths) < 3:
        _sync_each(paths)
        return
    shares = [list(paths)[at::SYNC_THREADS] for at in range(min(len(paths), SYNC_THREADS))]
    with ThreadPoolExecutor(len(shares)) as threads:
        list(threads.map(_sync_each, shares))


def _sync_each(paths: Collection[Path]) -> None:
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network file systems cannot sync a folder, and need not.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)
