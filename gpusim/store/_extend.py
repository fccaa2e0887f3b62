"""What a store holds, as the files of a larger layout.

Laying a store out for a new or larger scan.

The new arrays are built aside, in full, and then swapped in by renaming. The next owner finishes a
swap that was cut short.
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

from gpusim.store._block import blank_totals, tabulate
from gpusim.store._checkpoint import Piece, join, pack_pieces, read_pieces
from gpusim.store._chunks import METADATA, Values, encode, gather, read_chunk
from gpusim.store._files import read_bytes, sync
from gpusim.store._inventory import Embedding
from gpusim.store._layout import (
    CHECKPOINTS,
    FILES,
    PRIVATE,
    ChunkIndex,
    Layout,
    PointIndex,
    checkpoint_key,
    chunk_key,
)
from gpusim.store._metadata import MANIFEST, Manifest
from gpusim.store._ownership import Owner

File = tuple[str, bytes | Path]  # a path where the old file needs no change


class Transfer:
    def __init__(self, root: Path, old: Layout, embedding: Embedding, new: Layout) -> None:
        self._root, self._old, self._new = root, old, new
        self._origins = {embedding(point): point for point in np.ndindex(old.grid)}
        self._checkpoint = lru_cache(2)(lambda block: read_pieces(root / checkpoint_key(block)))
        self._chunk = lru_cache(4)(lambda key: read_chunk(root / key, old.chunks))
        has_single_points = all(size == 1 for size in (*old.chunks[:-2], *new.chunks[:-2]))
        self._has_same_chunks = has_single_points and old.chunks[-2] == new.chunks[-2]

    def __iter__(self) -> Iterator[File]:
        for chunk in self._new.chunk_indices():
            points = [point for point in self._new.points(chunk) if point in self._origins]
            replicas = self._new.spans(chunk)[-1]
            replicas = range(replicas.start, min(replicas.stop, self._old.shape[-2]))
            if points and replicas:
                yield from self._files(chunk, points, replicas)

    def _files(
        self, chunk: ChunkIndex, points: list[PointIndex], replicas: range
    ) -> Iterator[File]:
        root, old, new = self._root, self._old, self._new
        source = old.chunk_of(self._origins[points[0]], replicas.start)
        is_linked = self._has_same_chunks and old.format.splits_chunks
        totals, samples_taken, has_begun = blank_totals(new), 0, False
        for block in new.blocks_in(chunk):
            path = root / checkpoint_key((*source, block[-1]))
            if is_linked:
                pieces = read_pieces(path, arrays=False)
            else:
                rows = new.replicas(block)
                pieces = join(piece for point in points for piece in self._pieces(point, rows))
                tabulate(new, pieces, totals)
            if pieces:
                yield checkpoint_key(block), path if is_linked else pack_pieces(pieces)
                samples_taken = max(samples_taken, *(piece.samples_taken for piece in pieces))
                has_begun = True
        for name in new.per_replica if has_begun else ():
            is_kept = is_linked and name in old.per_replica
            content = root / chunk_key(name, source) if is_kept else encode(totals[name])
            yield chunk_key(name, chunk), content
        for window in new.windows_for(samples_taken):
            for name in new.sampled:
                key = chunk_key(name, (*chunk, window))
                if self._has_same_chunks and old.window == new.window and name in old.sampled:
                    yield key, root / chunk_key(name, (*source, window))
                else:
                    yield key, encode(self._samples(name, points, replicas, window))

    def _pieces(self, point: PointIndex, replicas: range) -> Iterator[Piece]:
        old, origin, size = self._old, self._origins[point], self._old.chunks[-2]
        old_slot, new_slot = old.slot_of(origin), self._new.slot_of(point)
        for replica in range(
            replicas.start // size * size, min(replicas.stop, old.shape[-2]), size
        ):
            for block in old.blocks_in(old.chunk_of(origin, replica)):
                held = old.replicas(block)
                if held.start >= replicas.stop or held.stop <= replicas.start:
                    continue
                for piece in self._checkpoint(block):
                    first, end = max(piece.first, replicas.start), min(piece.end, replicas.stop)
                    if piece.slot == old_slot and first < end:
                        yield replace(piece.cut(first, end), slot=new_slot)

    def _samples(self, name: str, points: list[PointIndex], replicas: range, window: int) -> Values:
        size = self._new.window
        samples = np.arange(window * size, min((window + 1) * size, self._old.shape[-1]))
        chunk = np.full(self._new.chunks, np.nan)
        by_slot = chunk.reshape(-1, *self._new.chunks[-2:])
        for point in points:
            values = gather(
                lambda index: self._chunk(chunk_key(name, index)),
                self._old.chunks,
                [*(np.array([at]) for at in self._origins[point]), np.array(replicas), samples],
            )
            rows = by_slot[self._new.slot_of(point), : len(replicas), : len(samples)]
            rows[:] = values.reshape(rows.shape)
        return chunk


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
