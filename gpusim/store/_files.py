"""Reading and syncing files, and the ways in which that fails.

The one way to save a user's file or folder: it appears whole or not at all.

It is written aside, in a hidden folder with a lock, and then renamed. The lock ends with the
process, and so tells the draft of a killed command from one that is still being written.
"""

import errno
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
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


LOCK = "lock"
NAME_BYTES = 200  # of the target's name, so that the hidden one stays within the usual 255


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """Gives the path of a file or folder to write, which then replaces `target`."""
    folder = _hidden_name(target)
    with explained(target, "run the same command again"):
        remove_abandoned_drafts(target)
        folder.mkdir(parents=True)
        try:
            with (folder / LOCK).open("wb") as lock:
                _take(lock)
                draft = folder / "draft"
                yield draft
                sync([draft, *draft.rglob("*")])
                if not (folder / LOCK).exists():
                    raise GpusimError(
                        f"Another command has begun to write {target}, so this one has stopped. "
                        "Give each a name of its own."
                    )
                draft.replace(target)
                sync([target.parent])
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned_drafts(target: Path) -> None:
    """Those of `target` that killed commands have left."""
    pattern = re.compile(re.escape(_prefix(target)) + "[0-9a-f]{32}")
    for other in list(target.parent.glob(".*")):
        with suppress(OSError):  # it may be another user's
            if pattern.fullmatch(other.name) and not _is_in_use(other):
                # In one step, for the sake of a writer whose lock does not reach this machine.
                _remove(other.rename(_hidden_name(target)))


def _hidden_name(target: Path) -> Path:
    return target.with_name(_prefix(target) + uuid.uuid4().hex)


def _prefix(target: Path) -> str:
    return f".{os.fsencode(target.name)[:NAME_BYTES].decode(errors='ignore')}."


def _is_in_use(folder: Path) -> bool:
    if not (folder / LOCK).exists():
        return False
    with (folder / LOCK).open("r+b") as lock:
        return not _take(lock)


def _take(lock: BinaryIO) -> bool:
    """False if another holds the lock. On a file system without locks, nobody does."""
    import fcntl  # after the writer, which explains its absence on Windows

    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()  # as earlier releases' exports left
