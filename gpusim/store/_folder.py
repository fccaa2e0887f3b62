"""Taking sole charge of a store's folder."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpusim.errors import NEEDS_WSL, GpusimError, InputError
from gpusim.store._files import read_bytes
from gpusim.store._layout import CHECKPOINTS, FILES, PRIVATE
from gpusim.store._metadata import MANIFEST, Manifest, read_attributes
from gpusim.store._nodes import METADATA, array_node, group_node
from gpusim.store._owner import Owner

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
