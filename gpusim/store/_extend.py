"""Laying a store out for a new or a larger scan.

1. `Transfer` turns what the store holds into the files of the new layout.
2. `rebuild` writes all the new arrays aside, in the owner's scratch folder, and renames that
   folder to `READY`. Until then, a kill leaves the old store untouched.
3. `finish_swap` moves the old arrays out, renames `READY` to `INCOMING`, and moves the new arrays
   in. The folder's name says how far it has come, so after a kill the next owner finishes it.
"""

import json
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from gpusim.store._block import blank_totals, enter_totals
from gpusim.store._checkpoint import Piece, join, pack_pieces, read_pieces
from gpusim.store._chunks import METADATA, Values, encode, gather, read_chunk
from gpusim.store._files import read_bytes, sync
from gpusim.store._inventory import Embedding
from gpusim.store._layout import (
    CHECKPOINTS,
    FILES,
    INCOMING,
    PRIVATE,
    READY,
    ChunkIndex,
    Layout,
    PointIndex,
    checkpoint_key,
    chunk_key,
)
from gpusim.store._metadata import MANIFEST, Manifest
from gpusim.store._ownership import Owner

File = tuple[str, bytes | Path]  # a key, and its content or an old file that needs no change


class Transfer:
    """Iterates over a store's checkpoints, totals and samples, as the files of a larger layout.

    Where both layouts cut the data alike, it names the old file. Elsewhere it makes a new one.
    """

    def __init__(self, root: Path, old: Layout, embedding: Embedding, new: Layout) -> None:
        self._root, self._old, self._new = root, old, new
        self._old_points = {embedding(point): point for point in np.ndindex(old.grid)}  # by new
        # Successive new files often draw on the same old one.
        self._read_checkpoint = lru_cache(2)(
            lambda block: read_pieces(root / checkpoint_key(block))
        )
        self._read_samples = lru_cache(4)(lambda key: read_chunk(root / key, old.chunks))
        has_same_chunks = (
            old.chunk_points == new.chunk_points == 1 and old.chunk_replicas == new.chunk_replicas
        )
        self._has_same_blocks = has_same_chunks and old.format.splits_chunks
        self._has_same_windows = has_same_chunks and old.window == new.window

    def __iter__(self) -> Iterator[File]:
        for chunk in self._new.chunk_indices():
            points = [point for point in self._new.points(chunk) if point in self._old_points]
            span = self._new.spans(chunk)[-1]
            replicas = range(span.start, min(span.stop, self._old.scan.replicas))
            if points and replicas:
                yield from self._files(chunk, points, replicas)

    def _files(
        self, chunk: ChunkIndex, points: list[PointIndex], replicas: range
    ) -> Iterator[File]:
        """The files of a new chunk, of which the old scan had these points and replicas."""
        root, old, new = self._root, self._old, self._new
        old_chunk = old.chunk_of(self._old_points[points[0]], replicas.start)
        totals = blank_totals(new)
        samples_taken: list[int] = []  # by each piece

        for block in new.blocks_in(chunk):
            old_file = root / checkpoint_key((*old_chunk, block[-1]))
            if self._has_same_blocks:
                pieces = read_pieces(old_file, arrays=False)
            else:
                rows = new.replicas(block)
                pieces = join(piece for point in points for piece in self._pieces(point, rows))
                enter_totals(new, pieces, totals)
            if pieces:
                content = old_file if self._has_same_blocks else pack_pieces(pieces)
                yield checkpoint_key(block), content
                samples_taken += [piece.samples_taken for piece in pieces]
        if not samples_taken:
            return  # no replica of the chunk has been begun

        for name in new.per_replica:
            if self._has_same_blocks and name in old.per_replica:
                yield chunk_key(name, chunk), root / chunk_key(name, old_chunk)
            else:
                yield chunk_key(name, chunk), encode(totals[name])

        for window in new.windows_for(max(samples_taken)):
            for name in new.sampled:
                key = chunk_key(name, (*chunk, window))
                if self._has_same_windows and name in old.sampled:
                    yield key, root / chunk_key(name, (*old_chunk, window))
                else:
                    yield key, encode(self._samples(name, points, replicas, window))

    def _pieces(self, point: PointIndex, replicas: range) -> Iterator[Piece]:
        """What the old checkpoints hold of these replicas of a new point, under its new slot."""
        old, old_point = self._old, self._old_points[point]
        old_slot, new_slot = old.slot_of(old_point), self._new.slot_of(point)
        start = replicas.start - replicas.start % old.chunk_replicas
        stop = min(replicas.stop, old.scan.replicas)
        for first_of_chunk in range(start, stop, old.chunk_replicas):
            for block in old.blocks_in(old.chunk_of(old_point, first_of_chunk)):
                held = old.replicas(block)
                if held.start >= replicas.stop or held.stop <= replicas.start:
                    continue
                for piece in self._read_checkpoint(block):
                    first, end = max(piece.first, replicas.start), min(piece.end, replicas.stop)
                    if piece.slot == old_slot and first < end:
                        yield replace(piece.cut(first, end), slot=new_slot)

    def _samples(self, name: str, points: list[PointIndex], replicas: range, window: int) -> Values:
        """One window of a new chunk of a sampled array, gathered from the old files."""
        size = self._new.window
        samples = np.arange(window * size, min((window + 1) * size, self._old.scan.samples))
        chunk = np.full(self._new.chunks, np.nan)
        by_slot = chunk.reshape(-1, self._new.chunk_replicas, size)
        for point in points:
            along_axes = [np.array([at]) for at in self._old_points[point]]
            values = gather(
                lambda index: self._read_samples(chunk_key(name, index)),
                self._old.chunks,
                [*along_axes, np.array(replicas), samples],
            )
            rows = by_slot[self._new.slot_of(point), : len(replicas), : len(samples)]
            rows[:] = values.reshape(rows.shape)
        return chunk


def rebuild(
    owner: Owner,
    stored: Manifest | None,
    manifest: Manifest,
    files: Iterable[File],
    raise_if_stopped: Callable[[], None],
) -> None:
    """Make the store match `manifest`, with the given files and the user's own variables.

    `stored` is the manifest that it has now, or None for a new store.
    """
    root, draft = owner.root, owner.new_path()
    draft.mkdir()
    try:
        if stored:
            _copy_user_variables(root, stored, manifest, draft)
        for key, description in (manifest.files(root) | manifest.skeleton()).items():
            _put(draft, key, description)
        for key, content in files:
            raise_if_stopped()
            _put(draft, key, content)
        _make_within(draft, Path(CHECKPOINTS))
        raise_if_stopped()
        sync([draft, *draft.glob("*")])
        for folder in [path for path in draft.iterdir() if path.is_dir()]:
            raise_if_stopped()
            sync([folder, *folder.rglob("*")])
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    draft.rename(root / (READY if stored else INCOMING))  # a new store has nothing to move out
    sync([root / FILES])
    finish_swap(owner)


def is_swapping(root: Path) -> bool:
    """Whether an extension's new arrays are whole, but not yet all in place."""
    return (root / READY).exists() or (root / INCOMING).exists()


def finish_swap(owner: Owner) -> None:
    """Put an extension's new arrays in place of the old ones, if there are any waiting.

    Old and new arrays are never in place together, so xarray can open the store at any moment.
    """
    if (owner.root / READY).exists():
        old_arrays = _move_old_arrays_out(owner)
        finish_swap(owner)  # from INCOMING
        owner.discard(old_arrays)
    elif (owner.root / INCOMING).exists():
        _move_new_arrays_in(owner)


def _move_old_arrays_out(owner: Owner) -> Path:
    """Take the swap from `READY` to `INCOMING`. Returns the folder that has the old arrays."""
    root = owner.root
    stored, leaving = Manifest.read(root), owner.new_path()
    leaving.mkdir()
    old_names = stored.arrays if stored else []
    for key in dict.fromkeys([*old_names, *_arrays_in(root / READY), CHECKPOINTS]):
        if (root / key).exists():
            (root / key).rename(leaving / Path(key).name)
    sync([root, root / FILES])
    owner.move(root / READY, root / INCOMING)
    sync([root / FILES])
    return leaving


def _move_new_arrays_in(owner: Owner) -> None:
    """End the swap. The attributes come last, since they tell readers that the store changed."""
    root, incoming = owner.root, owner.root / INCOMING
    for key in [*_arrays_in(incoming), CHECKPOINTS, METADATA, MANIFEST]:
        if (incoming / key).exists():
            owner.move(incoming / key, root / key)
    sync([root, root / PRIVATE, root / FILES])
    owner.discard(incoming)


def _arrays_in(folder: Path) -> list[str]:
    """The names of the Zarr arrays directly in a folder."""
    nodes = sorted(folder.glob(f"*/{METADATA}"))
    return [
        path.parent.name for path in nodes if json.loads(read_bytes(path))["node_type"] == "array"
    ]


def _copy_user_variables(root: Path, stored: Manifest, manifest: Manifest, draft: Path) -> None:
    """Copy the variables that a user has appended onto the new coordinates, with NaN where new.

    One that has none of the store's dimensions needs no change, and stays where it is.
    """
    added = set(_arrays_in(root)) - set(stored.arrays)
    if not added:
        return
    data = xr.open_zarr(root, consolidated=False, chunks=None).assign_coords(stored.coordinates())
    for name in (added & set(data.variables)) - set(manifest.arrays):
        labels = {dim: at for dim, at in manifest.coordinates().items() if dim in data[name].dims}
        if labels:
            moved = data[name].reindex(labels).variable.to_base_variable()
            moved.encoding = {}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the user has had zarr's remarks on its type
                xr.Dataset({name: moved}).to_zarr(draft, mode="a", consolidated=False)


def _put(draft: Path, key: str, source: bytes | Path) -> None:
    """Give the draft a file: these bytes, or a link to an old file, or failing that a copy."""
    _make_within(draft, Path(key).parent)
    if isinstance(source, Path):
        try:
            # Safe to share, since no file of a store is ever changed in place.
            (draft / key).hardlink_to(source)
            return
        except OSError:
            source = read_bytes(source)
    (draft / key).write_bytes(source)


def _make_within(draft: Path, folder: Path) -> None:
    """Make a folder and its parents inside the draft, but never the draft itself.

    The draft is gone if another run has taken the store over, and this must then fail.
    """
    if (draft / folder).is_dir():
        return
    parent = draft
    for name in folder.parts:
        parent = parent / name
        parent.mkdir(exist_ok=True)
