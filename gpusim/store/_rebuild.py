"""Laying a store out for a new or larger scan.

The new arrays are built aside, in full, and then swapped in by renaming. The next owner finishes a
swap that was cut short.
"""

import json
import shutil
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import xarray as xr

from gpusim.store._files import read_bytes, sync
from gpusim.store._layout import CHECKPOINTS, FILES, PRIVATE
from gpusim.store._metadata import MANIFEST, Manifest
from gpusim.store._nodes import METADATA
from gpusim.store._owner import Owner

READY = f"{FILES}/ready"  # the new arrays are whole, and the old ones are leaving
INCOMING = f"{FILES}/incoming"  # the old ones have left


def rebuild(
    owner: Owner,
    stored: Manifest | None,
    manifest: Manifest,
    files: Iterable[tuple[str, bytes | Path]],
    heed_stop: Callable[[], None],
) -> None:
    """Make the store match `manifest`, with the given files and the user's own variables."""
    root, draft = owner.root, owner.new_path()
    draft.mkdir()
    try:
        if stored:
            _carry_additions(root, stored, manifest, draft)
        for key, source in (manifest.files(root) | manifest.skeleton()).items():
            _put(draft, key, source)
        for key, content in files:
            heed_stop()
            _put(draft, key, content)
        _make_within(draft, Path(CHECKPOINTS))
        for folder in [draft, *(path for path in draft.iterdir() if path.is_dir())]:
            heed_stop()
            sync([folder, *(folder.glob("*") if folder == draft else folder.rglob("*"))])
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    draft.rename(root / (READY if stored else INCOMING))
    sync([root / FILES])
    finish_swap(owner)


def is_swapping(root: Path) -> bool:
    return (root / READY).exists() or (root / INCOMING).exists()


def finish_swap(owner: Owner) -> None:
    """Old and new arrays are never in place together, so that xarray can open it at any moment."""
    root = owner.root
    ready, incoming = root / READY, root / INCOMING
    if ready.exists():
        stored, leaving = Manifest.read(root), owner.new_path()
        leaving.mkdir()
        for key in dict.fromkeys(
            [*(stored.arrays if stored else []), *_arrays_in(ready), CHECKPOINTS]
        ):
            if (root / key).exists():
                (root / key).rename(leaving / Path(key).name)
        sync([root, root / FILES])
        owner.move(ready, incoming)
        sync([root / FILES])
        finish_swap(owner)
        owner.discard(leaving)
    elif incoming.exists():
        for key in [*_arrays_in(incoming), CHECKPOINTS, METADATA, MANIFEST]:
            if (incoming / key).exists():
                owner.move(incoming / key, root / key)
        sync([root, root / PRIVATE, root / FILES])
        owner.discard(incoming)


def _arrays_in(folder: Path) -> list[str]:
    nodes = sorted(folder.glob(f"*/{METADATA}"))
    return [
        path.parent.name for path in nodes if json.loads(read_bytes(path))["node_type"] == "array"
    ]


def _carry_additions(root: Path, stored: Manifest, manifest: Manifest, draft: Path) -> None:
    """Variables that the user has appended follow their labels, with NaN at the new ones."""
    added = set(_arrays_in(root)) - set(stored.arrays)
    if not added:
        return
    data = xr.open_zarr(root, consolidated=False, chunks=None).assign_coords(stored.coordinates())
    for name in added & set(data.variables) - set(manifest.arrays):
        labels = {dim: at for dim, at in manifest.coordinates().items() if dim in data[name].dims}
        if labels:
            moved = data[name].reindex(labels).variable.to_base_variable()
            moved.encoding = {}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the user has had zarr's remarks on its type
                xr.Dataset({name: moved}).to_zarr(draft, mode="a", consolidated=False)


def _make_within(draft: Path, folder: Path) -> None:
    """Never the draft itself, which is gone if another run has taken over."""
    if not (draft / folder).is_dir():
        for step in [*reversed(folder.parents[:-1]), folder]:
            if step.name:
                (draft / step).mkdir(exist_ok=True)


def _put(draft: Path, key: str, source: bytes | Path) -> None:
    _make_within(draft, Path(key).parent)
    if isinstance(source, Path):
        try:
            # Safe to share, since no file of a store is ever changed in place.
            (draft / key).hardlink_to(source)
            return
        except OSError:
            source = read_bytes(source)
    (draft / key).write_bytes(source)
