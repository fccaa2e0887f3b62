"""A block while it is being computed."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusim.store._checkpoint import Piece, join, pack_pieces, read_pieces
from gpusim.store._chunks import Values, encode, read_chunk
from gpusim.store._files import explained, publish
from gpusim.store._layout import (
    SAMPLED,
    BlockIndex,
    Layout,
    checkpoint_key,
    chunk_key,
)

WINDOWS_IN_MEMORY = 2


class Block:
    """Collects advanced pieces in memory until `commit` makes them part of the store."""

    def __init__(self, root: Path, layout: Layout, index: BlockIndex) -> None:
        self.index = index
        self._root, self._layout = root, layout
        saved = read_pieces(root / checkpoint_key(index))
        self._pieces = {(piece.slot, piece.first): piece for piece in saved}
        self._windows: dict[int, dict[str, Values]] = {}  # those with unwritten samples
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
            count = piece.samples["position"].shape[1]
            window, start = divmod(piece.samples_taken - count, self._layout.window)
            for name, chunk in self._window(window).items():
                rows = _rows(chunk, self._layout, piece)
                rows[:, start : start + count] = piece.samples[name]
        kept = self._pieces[piece.slot, piece.first] = replace(piece, samples={})
        self._is_saved = False
        return kept

    def commit(self) -> None:
        """Write the samples, then the totals, and last the checkpoint that vouches for both."""
        if self._is_saved:
            return
        pieces = join(self._pieces.values())
        totals = tabulate(self._layout, pieces)
        files = {chunk_key(name, self.index): encode(values) for name, values in totals.items()}
        time_key = chunk_key("measured_time", self.index)
        time_file = {time_key: files.pop(time_key)}
        with explained(self._root):
            publish(
                self._root,
                self._encoded(self._windows),
                self._withdrawal(time_key, totals["measured_time"]),
                files,
                time_file,
                {checkpoint_key(self.index): pack_pieces(pieces)},
            )
        self._windows.clear()
        self._is_saved = True

    def _withdrawal(self, key: str, measured_time: Values) -> dict[str, bytes]:
        """Totals lie in several files, so replicas count as unmeasured while theirs change."""
        before = read_chunk(self._root / key, measured_time.shape)
        if before is None or not (np.isfinite(before) & (before != measured_time)).any():
            return {}
        return {key: encode(np.where(before == measured_time, before, np.nan))}

    def _window(self, window: int) -> dict[str, Values]:
        if window not in self._windows:
            if len(self._windows) == WINDOWS_IN_MEMORY:
                # Samples may run ahead of the checkpoint: computing them again gives the same.
                earliest = min(self._windows)
                with explained(self._root):
                    publish(self._root, self._encoded([earliest]))
                del self._windows[earliest]
            self._windows[window] = {name: self._load(name, window) for name in SAMPLED}
        return self._windows[window]

    def _load(self, name: str, window: int) -> Values:
        shape = self._layout.chunks
        saved = read_chunk(self._root / chunk_key(name, (*self.index, window)), shape)
        return np.full(shape, np.nan) if saved is None else saved.copy()

    def _encoded(self, windows: Iterable[int]) -> dict[str, bytes]:
        return {
            chunk_key(name, (*self.index, window)): encode(chunk)
            for window in windows
            for name, chunk in self._windows[window].items()
        }


def tabulate(layout: Layout, pieces: list[Piece]) -> dict[str, Values]:
    """A block's chunk of each per-replica array."""
    chunks = {name: np.full(layout.chunks[:-1], np.nan) for name in layout.per_replica}
    for piece in pieces:
        for name, values in piece.totals.items():
            _rows(chunks[name], layout, piece)[:] = values
    return chunks


def _rows(chunk: Values, layout: Layout, piece: Piece) -> Values:
    """A view of the piece's replicas in a chunk."""
    by_slot = chunk.reshape(-1, *chunk.shape[len(layout.grid) :])
    start = piece.first % layout.chunks[-2]
    return by_slot[piece.slot, start : start + piece.count]
