"""The right to change a store, which holds even where locks do not.

An owner has a folder in the store's scratch, and makes every change by renaming into or out of it.
A new owner takes the others' folders away. Their next change then fails, however long they were
paused before it, so no check can come too early.

Taking sole charge of a store's folder.
"""

import json
import logging
import shutil
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from gpusim.errors import NEEDS_WSL, GpusimError, InputError
from gpusim.store._chunks import METADATA, array_node, group_node
from gpusim.store._files import explained, make_folder, read_bytes, sync
from gpusim.store._layout import CHECKPOINTS, FILES, PRIVATE
from gpusim.store._metadata import MANIFEST, Manifest, read_attributes

SCRATCH = f"{FILES}/scratch"


class LostStoreError(GpusimError):
    """Another run has become the owner."""


class Owner:
    def __init__(self, root: Path) -> None:
        self.root, self.scratch = root, root / SCRATCH / uuid.uuid4().hex
        self._making_folders = threading.Lock()
        self.scratch.mkdir(parents=True)
        with self.guarded():
            for other in self.scratch.parent.iterdir():
                if other != self.scratch:
                    self.discard(other)

    def new_path(self) -> Path:
        return self.scratch / uuid.uuid4().hex

    def check(self) -> None:
        if not self.scratch.is_dir():
            raise LostStoreError(
                f"Another run has taken over {self.root}, so this one has stopped and saved "
                "nothing more. The file system's locks do not reach between them: give each run "
                "a store of its own, and join those with gpusim merge."
            )

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Gives a failure its true cause, and a remedy."""
        with explained(self.root):
            try:
                yield
            except (OSError, GpusimError):
                self.check()
                raise

    def publish(self, *stages: Mapping[str, bytes]) -> None:
        """Replace files, such that each stage is on the disk before the next one appears.

        Everything is written before anything is renamed, so a full disk changes nothing.
        """
        root, drafts = self.root, [{key: self.new_path() for key in stage} for stage in stages]
        with self.guarded():
            try:
                for stage, paths in zip(stages, drafts, strict=True):
                    for key, content in stage.items():
                        paths[key].write_bytes(content)
                folders = {(root / key).parent for stage in stages for key in stage}
                with self._making_folders:  # or another thread could use one before it is synced
                    sync({parent for folder in folders for parent in make_folder(folder)})
                sync([draft for paths in drafts for draft in paths.values()])
                for paths in drafts:
                    for key, draft in paths.items():
                        draft.replace(root / key)
                    sync({(root / key).parent for key in paths})
            except OSError:
                for paths in drafts:
                    for draft in paths.values():
                        draft.unlink(missing_ok=True)
                raise

    def move(self, source: Path, target: Path) -> None:
        """For a rename that cannot pass through the scratch, where a kill would lose it."""
        self.check()
        source.replace(target)

    def discard(self, path: Path) -> None:
        """Remove a file or folder, if it is there."""
        taken = self.new_path()
        with suppress(FileNotFoundError):
            path.rename(taken)
        self.check()
        _remove(taken)

    def release(self) -> None:
        _remove(self.scratch)


def _remove(path: Path) -> None:
    # Workers of a killed run may still be adding files, so leftovers are tolerated.
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


try:
    import fcntl
except ImportError:
    raise GpusimError(NEEDS_WSL) from None

log = logging.getLogger("gpusim")

# An empty array in a group, which give the private files a place that Zarr readers pass over.
_PRIVATE_NODES = {
    f"{FILES}/{METADATA}": array_node("int64", ["nothing"], [0], [1]),
    MANIFEST: group_node({}),
}


class InUseError(InputError):
    """Another run holds the store."""


def refuse_foreign(root: Path) -> None:
    """Accept only a store of ours, the beginnings of one, an empty folder or a free name."""
    if not root.exists():
        return
    if not root.is_dir():
        raise InputError(f"{root} is a file, and a store is a folder. Choose another name.")
    if Manifest.read(root):
        return
    names = {entry.name for entry in root.iterdir()}
    if names <= {PRIVATE} or (root / FILES / "incoming").is_dir():
        return
    if (root / CHECKPOINTS).is_dir():
        raise InputError(
            f"{root / METADATA}, which says what scan the store holds, is damaged or missing. "
            "Restore it from a copy, or choose another name for the store."
        )
    if "scan" in read_attributes(root / METADATA):
        raise InputError(
            f"{root} is a copy or a merge of results. It has no checkpoints to carry on from, and "
            "is left as it is. Run on the original store, or choose another name."
        )
    raise InputError(
        f"{root} is not a gpusim store, and is not empty. Choose a new or empty folder."
    )


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Hold the operating system's lock on the store, which ends with the process at the latest."""
    (root / FILES).mkdir(parents=True, exist_ok=True)
    with (root / FILES / "lock").open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(
                f"{root} is in use by another run. Wait for it or stop it, or choose another store."
            ) from None
        except OSError as error:
            log.warning(
                "This file system has no locks (%s): a second run on %s would stop this one.",
                *(error.strerror, root),
            )
        yield


def furnish(owner: Owner) -> None:
    """Make the private part of the store, unless it is there."""
    owner.publish(
        {key: text for key, text in _PRIVATE_NODES.items() if not is_json(owner.root / key)}
    )


def is_json(path: Path) -> bool:
    try:
        json.loads(read_bytes(path))
    except (FileNotFoundError, ValueError):
        return False
    return True
