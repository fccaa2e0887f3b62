"""Writing files so that a crash leaves either the old or the new one."""

import errno
import os
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from gpusim.errors import GpusimError
from gpusim.store._layout import FILES

SCRATCH = f"{FILES}/scratch"
SYNC_THREADS = 8


class DamageError(GpusimError):
    """A file of the store fails its checksum, or has gone."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.finding = f"{path} is {'damaged' if path.exists() else 'missing'}"

    def __str__(self) -> str:
        return f"{self.finding}. Run the same scan on this store again to compute it anew."


@contextmanager
def explained(root: Path) -> Iterator[None]:
    """Turn a failure of the file system into a message with a remedy."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "The disk or quota is full. Free some space" if is_full else "Put that right"
        raise GpusimError(
            f"Cannot write to {root}: {error.strerror or error}. {remedy}, then run the same "
            "command to carry on from the last checkpoint."
        ) from error


def publish(root: Path, *stages: Mapping[str, bytes]) -> None:
    """Replace files, such that each stage is on the disk before the next one appears.

    Everything is written before anything is renamed, so a full disk changes nothing.
    """
    drafts = [{key: root / SCRATCH / uuid.uuid4().hex for key in stage} for stage in stages]
    try:
        for stage, paths in zip(stages, drafts, strict=True):
            for key, content in stage.items():
                paths[key].write_bytes(content)
        folders = {(root / key).parent for stage in stages for key in stage}
        grown = {parent for folder in folders for parent in make_folder(folder)}
        sync([*grown, *(draft for paths in drafts for draft in paths.values())])
        for paths in drafts:
            for key, draft in paths.items():
                draft.replace(root / key)
            sync({(root / key).parent for key in paths})
    except OSError:
        for paths in drafts:
            for draft in paths.values():
                draft.unlink(missing_ok=True)
        raise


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


def empty_scratch(root: Path) -> None:
    # Workers of a killed run may still be adding files, so leftovers are tolerated.
    shutil.rmtree(root / SCRATCH, ignore_errors=True)
    (root / SCRATCH).mkdir(exist_ok=True)
