"""Reading, syncing and saving files, on file systems that fill up, lose power or are shared.

`drafted` is the one way to save a user's file or folder, such as a figure or a merge: it appears
whole or not at all. A store's own files go through `_ownership.Owner` instead.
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

STALE_PAUSES = (0, 0.1, 0.5, 2)  # seconds before each new try at a file that NFS calls stale
SYNC_THREADS = 8
FEWEST_FOR_THREADS = 3  # fewer files than this are synced one after another
DRAFT_LOCK = "lock"
NAME_BYTES = 200  # of a target's name in its draft's, which then stays within the usual 255


class DamageError(GpusimError):
    """A file of the store fails its checksum, or has gone. `finding` says which."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.finding = f"{path} is {'damaged' if path.exists() else 'missing'}"

    def __str__(self) -> str:
        return f"{self.finding}. Run the same scan on this store again to compute it anew."


@contextmanager
def explained(
    root: Path, then: str = "run the same command to carry on from the last checkpoint"
) -> Iterator[None]:
    """Turn a failure to write to `root` into a message, whose remedy ends in `then`."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "The disk or quota is full. Free some space" if is_full else "Put that right"
        raise GpusimError(
            f"Cannot write to {root}: {error.strerror or error}. {remedy}, then {then}."
        ) from error


def read_file(path: Path, read: Callable[[BinaryIO], Content]) -> Content:
    """What `read` makes of the opened file.

    Over NFS, a file that another machine replaces goes stale, and has to be opened again.
    """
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
    """Create a folder with its parents. Returns the folders that gained an entry, to be synced."""
    if folder.is_dir():
        return []
    changed = make_folder(folder.parent)
    folder.mkdir(exist_ok=True)
    return [*changed, folder.parent]


def remove_if_possible(path: Path) -> None:
    """Remove a file or folder. Some may stay, if a killed run's workers are still adding to it."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def sync(paths: Collection[Path]) -> None:
    """Force files and folders to the disk: together, so that they share its journal's writes."""
    if len(paths) < FEWEST_FOR_THREADS:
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


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """Gives the path of a file or folder to write, the *draft*, which then replaces `target`.

    The draft lies in a hidden folder beside the target, with a lock. The lock ends with the
    process, and so tells the draft of a killed command from one that is still being written.
    """
    folder = _new_hidden_name(target)
    with explained(target, "run the same command again"):
        remove_abandoned_drafts(target)
        folder.mkdir(parents=True)
        try:
            with (folder / DRAFT_LOCK).open("wb") as lock:
                _try_to_lock(lock)
                draft = folder / "draft"
                yield draft
                sync([draft, *draft.rglob("*")])
                if not (folder / DRAFT_LOCK).exists():
                    raise GpusimError(
                        f"Another command has begun to write {target}, so this one has stopped. "
                        "Give each a name of its own."
                    )
                draft.replace(target)
                sync([target.parent])
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned_drafts(target: Path) -> None:
    """Remove the drafts of `target` that killed commands have left.

    A draft is a folder, or a plain file if an earlier release's export left it.
    """
    pattern = re.compile(re.escape(_hidden_prefix(target)) + "[0-9a-f]{32}")
    for other in list(target.parent.glob(".*")):
        with suppress(OSError):  # it may be another user's
            if pattern.fullmatch(other.name) and not _is_in_use(other):
                # Renamed first: a writer whose lock does not reach this machine then loses all of
                # its draft at once, and cannot save a part.
                remove_if_possible(other.rename(_new_hidden_name(target)))


def _new_hidden_name(target: Path) -> Path:
    return target.with_name(_hidden_prefix(target) + uuid.uuid4().hex)


def _hidden_prefix(target: Path) -> str:
    shortened = os.fsencode(target.name)[:NAME_BYTES].decode(errors="ignore")
    return f".{shortened}."


def _is_in_use(folder: Path) -> bool:
    """Whether a living command holds the lock of a draft's folder."""
    if not (folder / DRAFT_LOCK).exists():
        return False
    with (folder / DRAFT_LOCK).open("r+b") as lock:
        return not _try_to_lock(lock)


def _try_to_lock(file: BinaryIO) -> bool:
    """False if another process holds the file's lock. On a file system without locks, none does."""
    import fcntl  # not at the top, so that `_ownership` can explain its absence on Windows

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True
