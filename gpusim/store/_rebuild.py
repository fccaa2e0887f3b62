"""Laying a store out for a new or larger scan.

The new arrays are built aside, in full, and then swapped in by renaming. Whoever next holds the
lock finishes a swap that was cut short.
"""

import shutil
import uuid
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from gpusim.store._block import tabulate
from gpusim.store._checkpoint import Piece, join, pack_pieces, read_pieces
from gpusim.store._chunks import Values, encode, gather, read_chunk
from gpusim.store._compare import Embedding
from gpusim.store._files import SCRATCH, sync
from gpusim.store._layout import (
    CHECKPOINTS,
    FILES,
    PER_REPLICA,
    SAMPLED,
    BlockIndex,
    Layout,
    PointIndex,
    checkpoint_key,
    chunk_key,
)
from gpusim.store._metadata import DESCRIPTIONS, Manifest
from gpusim.store._nodes import METADATA

READY = f"{FILES}/ready"  # the new arrays are whole, and the old ones are leaving
INCOMING = f"{FILES}/incoming"  # the old ones have left


def rebuild(
    root: Path, manifest: Manifest, files: dict[str, bytes], old: tuple[Layout, Embedding] | None
) -> None:
    """Make the store match `manifest`, with the given files and all that it held before."""
    draft = root / SCRATCH / uuid.uuid4().hex
    try:
        for key, content in {METADATA: manifest.encode(), **manifest.skeleton(), **files}.items():
            _put(draft / key, content)
        (draft / CHECKPOINTS).mkdir(parents=True)
        if old:
            transfer = _Transfer(root, *old, manifest.layout)
            for block in manifest.layout.blocks():
                for key, source in transfer.files(block):
                    _put(draft / key, source)
        sync([draft, *draft.rglob("*")])
    except OSError:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    draft.rename(root / (READY if old else INCOMING))
    sync([root / FILES])
    finish_swap(root)


def is_swapping(root: Path) -> bool:
    return (root / READY).exists() or (root / INCOMING).exists()


def finish_swap(root: Path) -> None:
    """Old and new arrays are never in place together, so that xarray can open it at any moment."""
    ready, incoming = root / READY, root / INCOMING
    if ready.exists():
        discarded = root / SCRATCH / uuid.uuid4().hex
        discarded.mkdir(parents=True)
        stored = Manifest.read(root)
        axes = stored.scan.axes if stored else {}
        for key in [*DESCRIPTIONS, *axes, "replica", "time", CHECKPOINTS]:
            if (root / key).exists():
                (root / key).rename(discarded / Path(key).name)
        sync([root, root / FILES])
        ready.rename(incoming)
        sync([root / FILES])
    if incoming.exists():
        arrays = [path.parent.name for path in incoming.glob(f"*/{METADATA}")]
        for key in [*arrays, CHECKPOINTS, METADATA]:
            if (incoming / key).exists():
                (incoming / key).replace(root / key)
        sync([root, root / FILES])
        shutil.rmtree(incoming)


def _put(path: Path, source: bytes | Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(source, Path):
        try:
            # Safe to share, since no file of a store is ever changed in place.
            path.hardlink_to(source)
            return
        except OSError:
            source = source.read_bytes()
    path.write_bytes(source)


class _Transfer:
    """Gives each new block's files from the old store, as paths where they need no change."""

    def __init__(self, root: Path, old: Layout, embedding: Embedding, new: Layout) -> None:
        self._root, self._old, self._new = root, old, new
        self._origins = {embedding(point): point for point in np.ndindex(old.grid)}
        self._checkpoint = lru_cache(2)(lambda block: read_pieces(root / checkpoint_key(block)))
        self._chunk = lru_cache(4)(lambda key: read_chunk(root / key, old.chunks))
        has_single_points = all(size == 1 for size in (*old.chunks[:-2], *new.chunks[:-2]))
        is_alike = (old.chunks[-2], old.per_replica) == (new.chunks[-2], new.per_replica)
        self._has_same_blocks = has_single_points and is_alike

    def files(self, block: BlockIndex) -> Iterator[tuple[str, bytes | Path]]:
        points = [point for point in self._new.points(block) if point in self._origins]
        replicas = self._new.replicas(block)
        replicas = range(replicas.start, min(replicas.stop, self._old.shape[-2]))
        if not points or not replicas:
            return
        source = self._old.block_of(self._origins[points[0]], replicas.start)
        if self._has_same_blocks:
            pieces = read_pieces(self._root / checkpoint_key(source), arrays=False)
        else:
            pieces = join(piece for point in points for piece in self._pieces(point, replicas))
        if not pieces:
            return
        if self._has_same_blocks:
            yield checkpoint_key(block), self._root / checkpoint_key(source)
            for name in PER_REPLICA:
                yield chunk_key(name, block), self._root / chunk_key(name, source)
        else:
            yield checkpoint_key(block), pack_pieces(pieces)
            for name, values in tabulate(self._new, pieces).items():
                yield chunk_key(name, block), encode(values)
        for window in self._new.windows_for(max(piece.samples_taken for piece in pieces)):
            for name in SAMPLED:
                key = chunk_key(name, (*block, window))
                if self._has_same_blocks and self._old.window == self._new.window:
                    yield key, self._root / chunk_key(name, (*source, window))
                else:
                    yield key, encode(self._samples(name, points, replicas, window))

    def _pieces(self, point: PointIndex, replicas: range) -> Iterator[Piece]:
        origin, size = self._origins[point], self._old.chunks[-2]
        old_slot, new_slot = self._old.slot_of(origin), self._new.slot_of(point)
        for replica in range(replicas.start // size * size, replicas.stop, size):
            for piece in self._checkpoint(self._old.block_of(origin, replica)):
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
