"""The right to change a store, which holds even where locks do not.

An owner has a folder in the store's scratch, and makes every change by renaming into or out of it.
A new owner takes the others' folders away. Their next change then fails, however long they were
paused before it, so no check can come too early.
"""

import shutil
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from gpusim.errors import GpusimError
from gpusim.store._files import explained, make_folder, sync
from gpusim.store._layout import FILES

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
