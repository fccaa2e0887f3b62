"""The right to change a store, which one run has at a time.

A run first takes the operating system's lock (`locked`), so that a second run is refused. On some
file systems locks do not exist or do not reach between machines, so there is a second guard.
An `Owner` has a folder in the store's scratch, and makes every change by renaming into or out of
it. A new owner takes the others' folders away. Their next change then fails, however long they
were paused before it.
"""

import logging
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from gpusim.errors import NEEDS_WSL, GpusimError, InputError
from gpusim.store._chunks import METADATA, array_node, group_node, is_json
from gpusim.store._files import explained, make_folder, remove_if_possible, sync
from gpusim.store._layout import CHECKPOINTS, FILES, INCOMING, LOCK, PRIVATE, SCRATCH
from gpusim.store._metadata import MANIFEST, Manifest, read_attributes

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
    """Another run holds the store's lock."""


class LostStoreError(GpusimError):
    """Another run has become the store's owner."""


def refuse_foreign(root: Path) -> None:
    """Refuse `root` unless it is a run's store or the start of one, an empty folder, or unused."""
    if not root.exists():
        return
    if not root.is_dir():
        raise InputError(f"{root} is a file, and a store is a folder. Choose another name.")
    if Manifest.read(root):
        return
    names = {entry.name for entry in root.iterdir()}
    if names <= {PRIVATE} or (root / INCOMING).is_dir():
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
    with (root / LOCK).open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(
                f"{root} is in use by another run. Wait for it or stop it, or choose another store."
            ) from None
        except OSError as error:
            log.warning(
                "This file system has no locks (%s): a second run on %s would stop this one.",
                error.strerror,
                root,
            )
        yield


class Owner:
    """Makes every change to a store. Creating one takes the store from any earlier owner."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.scratch = root / SCRATCH / uuid.uuid4().hex
        self._making_folders = threading.Lock()
        self.scratch.mkdir(parents=True)
        with self.guarded():
            for other in self.scratch.parent.iterdir():
                if other != self.scratch:
                    self.discard(other)

    def new_path(self) -> Path:
        """An unused name in the owner's scratch folder."""
        return self.scratch / uuid.uuid4().hex

    def check(self) -> None:
        """Raise LostStoreError if another run has taken the store over."""
        if not self.scratch.is_dir():
            raise LostStoreError(
                f"Another run has taken over {self.root}, so this one has stopped and saved "
                "nothing more. The file system's locks do not reach between them: give each run "
                "a store of its own, and join those with gpusim merge."
            )

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Report a failure within as a takeover if there was one, or else with its remedy."""
        with explained(self.root):
            try:
                yield
            except (OSError, GpusimError):
                self.check()
                raise

    def publish(self, *file_sets: Mapping[str, bytes]) -> None:
        """Replace files, given by key, so that each set is on the disk before the next appears.

        Everything is written before anything is renamed, so a full disk changes nothing.
        """
        root = self.root
        draft_sets = [{key: self.new_path() for key in files} for files in file_sets]
        all_drafts = [draft for drafts in draft_sets for draft in drafts.values()]
        with self.guarded():
            try:
                for files, drafts in zip(file_sets, draft_sets, strict=True):
                    for key, content in files.items():
                        drafts[key].write_bytes(content)
                folders = {(root / key).parent for files in file_sets for key in files}
                with self._making_folders:  # or another thread could use one before it is synced
                    sync({parent for folder in folders for parent in make_folder(folder)})
                sync(all_drafts)
                for drafts in draft_sets:
                    for key, draft in drafts.items():
                        draft.replace(root / key)
                    sync({(root / key).parent for key in drafts})
            except OSError:
                for draft in all_drafts:
                    draft.unlink(missing_ok=True)
                raise

    def move(self, source: Path, target: Path) -> None:
        """Rename directly, for what must not pass through the scratch, where a kill loses it."""
        self.check()
        source.replace(target)

    def discard(self, path: Path) -> None:
        """Remove a file or folder, if it is there."""
        taken = self.new_path()
        with suppress(FileNotFoundError):
            path.rename(taken)
        self.check()
        remove_if_possible(taken)

    def release(self) -> None:
        """Give up the store."""
        remove_if_possible(self.scratch)


def write_private_nodes(owner: Owner) -> None:
    """Write the two zarr.json files of the store's private folder, unless they are there."""
    owner.publish(
        {key: text for key, text in _PRIVATE_NODES.items() if not is_json(owner.root / key)}
    )
