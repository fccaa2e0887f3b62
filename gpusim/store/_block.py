"""A block of replicas while it is being computed, and the order in which it is saved.

`_layout` says what blocks, pieces, chunks and windows are.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gpusim.store._checkpoint import Piece, join, pack_pieces, read_pieces
from gpusim.store._chunks import Values, encode, read_chunk
from gpusim.store._layout import BlockIndex, Layout, checkpoint_key, chunk_key
from gpusim.store._ownership import Owner

WINDOWS_IN_MEMORY = 2  # of unsaved samples. A block's pieces can be in neighbouring windows.


class Block:
    """Collects a block's advanced pieces in memory, until `commit` makes them part of the store.

    The blocks of one chunk share its files, so two of them must not be used at the same moment.
    """

    def __init__(self, owner: Owner, layout: Layout, index: BlockIndex) -> None:
        self.index = index
        self.chunk = index[:-1]
        self._owner, self._layout = owner, layout
        saved = read_pieces(owner.root / checkpoint_key(index))
        self._pieces = {(piece.slot, piece.first): piece for piece in saved}
        self._unsaved_samples: dict[int, list[Piece]] = {}  # by window, with no other arrays
        self._is_saved = True

    @property
    def pieces(self) -> list[Piece]:
        """The pieces that have been begun, each at its latest step."""
        return list(self._pieces.values())

    def split(self, piece: Piece, count: int) -> tuple[Piece, Piece]:
        """Cut off a piece's first `count` replicas, so that they can be advanced by themselves."""
        head = piece.cut(piece.first, piece.first + count)
        tail = piece.cut(head.end, piece.end)
        if piece.step > 0:
            self._pieces.update({(part.slot, part.first): part for part in (head, tail)})
        return head, tail

    def accept(self, piece: Piece) -> Piece:
        """Take in an advanced piece, whose samples lie in one window. Returns it without them."""
        if piece.samples:
            self._keep_samples(piece)
        kept = self._pieces[piece.slot, piece.first] = replace(piece, samples={})
        self._is_saved = False
        return kept

    def commit(self) -> None:
        """Save the block, in an order that leaves a valid store wherever it is cut short.

        1. The samples.
        2. NaN for the `measured_time` of replicas whose totals are about to change. Totals lie in
           several files, and a reader trusts them only where `measured_time` is a number.
        3. The totals.
        4. The new `measured_time`.
        5. The checkpoint, which records that all of this has been written.
        """
        if self._is_saved:
            return
        pieces = join(self._pieces.values())
        totals = {
            name: self._read(chunk_key(name, self.chunk), self._layout.chunks[:-1])
            for name in self._layout.per_replica
        }
        old_time = totals["measured_time"].copy()
        enter_totals(self._layout, pieces, totals)
        total_files = {chunk_key(name, self.chunk): encode(each) for name, each in totals.items()}

        time_key = chunk_key("measured_time", self.chunk)
        new_time_file = {time_key: total_files.pop(time_key)}
        blanked_time_file = {}
        is_changing = np.isfinite(old_time) & (old_time != totals["measured_time"])
        if is_changing.any():
            blanked_time_file[time_key] = encode(np.where(is_changing, np.nan, old_time))

        checkpoint = {checkpoint_key(self.index): pack_pieces(pieces)}
        sample_files = self._sample_files(self._unsaved_samples)
        self._owner.publish(sample_files, blanked_time_file, total_files, new_time_file, checkpoint)
        self._unsaved_samples.clear()
        self._is_saved = True

    def _keep_samples(self, piece: Piece) -> None:
        """Hold a piece's samples for the next commit. To make room, save the earliest window."""
        unsaved = self._unsaved_samples
        window = (piece.samples_taken - 1) // self._layout.window
        if window not in unsaved and len(unsaved) == WINDOWS_IN_MEMORY:
            # Samples may run ahead of the checkpoint: computing them again gives the same.
            earliest = min(unsaved)
            self._owner.publish(self._sample_files([earliest]))
            del unsaved[earliest]
        unsaved.setdefault(window, []).append(replace(piece, state={}, totals={}, fields={}))

    def _sample_files(self, windows: Iterable[int]) -> dict[str, bytes]:
        """The sampled arrays' files for these windows, with the unsaved samples entered."""
        files = {}
        for window, name in itertools.product(windows, self._layout.sampled):
            key = chunk_key(name, (*self.chunk, window))
            chunk = self._read(key, self._layout.chunks)
            for piece in self._unsaved_samples[window]:
                if (samples := piece.samples.get(name)) is not None:
                    end = piece.samples_taken - window * self._layout.window
                    start = end - samples.shape[1]
                    _rows_of(piece, chunk, self._layout)[:, start:end] = samples
            files[key] = encode(chunk)
        return files

    def _read(self, key: str, shape: tuple[int, ...]) -> Values:
        """A file's values, or NaN if there is none. Never cached: other blocks write to it too."""
        with self._owner.guarded():
            saved = read_chunk(self._owner.root / key, shape)
        return np.full(shape, np.nan) if saved is None else saved.copy()


def blank_totals(layout: Layout) -> dict[str, Values]:
    """One chunk of each per-replica array, full of NaN."""
    return {name: np.full(layout.chunks[:-1], np.nan) for name in layout.per_replica}


def enter_totals(layout: Layout, pieces: list[Piece], chunks: dict[str, Values]) -> None:
    """Write the pieces' totals and ids into `chunks`, which has one for each per-replica array."""
    for piece in pieces:
        for name, values in {**piece.totals, "replica_id": piece.replica_ids}.items():
            if name in chunks:
                _rows_of(piece, chunks[name], layout)[:] = values


def _rows_of(piece: Piece, chunk: Values, layout: Layout) -> Values:
    """A view of a piece's replicas in one array's chunk."""
    by_slot = chunk.reshape(-1, *chunk.shape[len(layout.grid) :])
    start = piece.first % layout.chunk_replicas
    return by_slot[piece.slot, start : start + piece.count]
