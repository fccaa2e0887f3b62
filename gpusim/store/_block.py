"""A block while it is being computed.

The fields' arrays. The checkpoints hold their sums, so a run can always write them anew.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gpusim.store._checkpoint import Piece, join, pack_pieces, read_pieces
from gpusim.store._chunks import Values, encode, read_chunk
from gpusim.store._layout import BlockIndex, Layout, checkpoint_key, chunk_key
from gpusim.store._ownership import Owner

WINDOWS_IN_MEMORY = 2


class Block:
    """Collects advanced pieces in memory until `commit` makes them part of the store."""

    def __init__(self, owner: Owner, layout: Layout, index: BlockIndex) -> None:
        self._owner, self._layout, self.index, self._chunk = owner, layout, index, index[:-1]
        saved = read_pieces(owner.root / checkpoint_key(index))
        self._pieces = {(piece.slot, piece.first): piece for piece in saved}
        self._unwritten: dict[int, list[Piece]] = {}  # by window: just their places and samples
        self._is_saved = True

    @property
    def pieces(self) -> list[Piece]:
        return list(self._pieces.values())

    def split(self, piece: Piece, count: int) -> tuple[Piece, Piece]:
        """Cut off the first `count` replicas, so that they can be advanced by themselves."""
        head = piece.cut(piece.first, piece.first + count)
        tail = piece.cut(head.end, piece.end)
        if piece.step > 0:
            self._pieces.update({(part.slot, part.first): part for part in (head, tail)})
        return head, tail

    def accept(self, piece: Piece) -> Piece:
        """Take in an advanced piece, whose samples lie in one window. Returns it without them."""
        if piece.samples:
            window = (piece.samples_taken - 1) // self._layout.window
            if window not in self._unwritten and len(self._unwritten) == WINDOWS_IN_MEMORY:
                # Samples may run ahead of the checkpoint: computing them again gives the same.
                earliest = min(self._unwritten)
                self._owner.publish(self._sampled([earliest]))
                del self._unwritten[earliest]
            self._unwritten.setdefault(window, []).append(
                replace(piece, state={}, totals={}, fields={})
            )
        kept = self._pieces[piece.slot, piece.first] = replace(piece, samples={})
        self._is_saved = False
        return kept

    def commit(self) -> None:
        """Write the samples, then the totals, and last the checkpoint that vouches for both."""
        if self._is_saved:
            return
        pieces = join(self._pieces.values())
        shape = self._layout.chunks[:-1]
        before = {
            name: self._read(chunk_key(name, self._chunk), shape)
            for name in self._layout.per_replica
        }
        totals = {name: values.copy() for name, values in before.items()}
        tabulate(self._layout, pieces, totals)
        files = {chunk_key(name, self._chunk): encode(values) for name, values in totals.items()}
        time_key = chunk_key("measured_time", self._chunk)
        time_file = {time_key: files.pop(time_key)}
        # Totals lie in several files, so replicas count as unmeasured while theirs change.
        old, new = before["measured_time"], totals["measured_time"]
        is_changing = np.isfinite(old) & (old != new)
        withdrawal = (
            {time_key: encode(np.where(is_changing, np.nan, old))} if is_changing.any() else {}
        )
        checkpoint = {checkpoint_key(self.index): pack_pieces(pieces)}
        self._owner.publish(
            self._sampled(self._unwritten), withdrawal, files, time_file, checkpoint
        )
        self._unwritten.clear()
        self._is_saved = True

    def _sampled(self, windows: Iterable[int]) -> dict[str, bytes]:
        files = {}
        for window, name in itertools.product(windows, self._layout.sampled):
            key = chunk_key(name, (*self._chunk, window))
            chunk = self._read(key, self._layout.chunks)
            for piece in self._unwritten[window]:
                end = piece.samples_taken - window * self._layout.window
                if (samples := piece.samples.get(name)) is not None:
                    _rows(chunk, self._layout, piece)[:, end - samples.shape[1] : end] = samples
            files[key] = encode(chunk)
        return files

    def _read(self, key: str, shape: tuple[int, ...]) -> Values:
        """Afresh for each commit, since other blocks share the chunk."""
        with self._owner.guarded():
            saved = read_chunk(self._owner.root / key, shape)
        return np.full(shape, np.nan) if saved is None else saved.copy()


def blank_totals(layout: Layout) -> dict[str, Values]:
    """A chunk of each per-replica array."""
    return {name: np.full(layout.chunks[:-1], np.nan) for name in layout.per_replica}


def tabulate(layout: Layout, pieces: list[Piece], chunks: dict[str, Values]) -> None:
    """Enter the pieces' totals in those chunks."""
    for piece in pieces:
        for name, values in {**piece.totals, "replica_id": piece.replica_ids}.items():
            if name in chunks:
                _rows(chunks[name], layout, piece)[:] = values


def _rows(chunk: Values, layout: Layout, piece: Piece) -> Values:
    """A view of the piece's replicas in a chunk."""
    by_slot = chunk.reshape(-1, *chunk.shape[len(layout.grid) :])
    start = piece.first % layout.chunks[-2]
    return by_slot[piece.slot, start : start + piece.count]
