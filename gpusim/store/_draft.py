"""The one way to save a user's file or folder: it appears whole or not at all.

It is written aside, in a hidden folder with a lock, and then renamed. The lock ends with the
process, and so tells the draft of a killed command from one that is still being written.
"""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gpusim.errors import GpusimError
from gpusim.store._files import explained, sync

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
