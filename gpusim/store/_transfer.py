"""What a store holds, as the files of a larger layout."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from gpusim.store._block import blank_totals, tabulate
from gpusim.store._checkpoint import Piece, join, pack_pieces, read_pieces
from gpusim.store._chunks import Values, encode, gather, read_chunk
from gpusim.store._compare import Embedding
from gpusim.store._layout import (
    ChunkIndex,
    Layout,
    PointIndex,
    checkpoint_key,
    chunk_key,
)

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
