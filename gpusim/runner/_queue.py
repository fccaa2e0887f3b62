"""Which replicas to advance next, and which blocks to keep in memory for that.

Blocks are opened in order, and each goes through time one window of samples after another. So only
a few windows of a few blocks are in memory, and each file is written about once.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.schemes import tables_needed
from gpusim.control import TABLES_AT_ONCE, TableKey
from gpusim.model import Setup
from gpusim.runner._jobs import Assignment, Family, family
from gpusim.store import Block, BlockIndex, Piece, Writer

Result = TypeVar("Result")

SAVING_THREADS = 8  # which compress without the GIL, and wait for the disk together
SAMPLES_WORTH_THREADS = 2**20  # fewer are saved in the calling thread
FIELD_CELLS_AT_ONCE = 2**16  # in a batch, at about 2 kB each
# A batch's free room is a float from 1 down to 0. These keep its rounding from costing a replica,
# and from making a full batch seem to have room.
_REPLICA_ROUNDING = 1e-6
_NO_ROOM = 1e-9


@dataclass
class OpenBlock:
    """A block that is in memory, with its pieces that are waiting for a worker."""

    block: Block
    setups: dict[int, tuple[Setup, Family]]  # by slot
    window_samples: int  # of one sampled array, over all its replicas
    unfinished: int = 0  # replicas, whether they are waiting or with a worker
    # A heap, by (window, slot, first replica), so that the earliest window is filled first.
    waiting: list[tuple[tuple[int, int, int], Piece]] = field(default_factory=list)


Batch = list[tuple[OpenBlock, Assignment]]  # each assignment, with the block that it came from


class WorkQueue:
    """Hands out the work that brings the first `wanted[point]` replicas to the scan's duration.

    Each piece that `take_batch` gives must return, through `accept` or `put_back`.
    """

    def __init__(self, writer: Writer, wanted: NDArray[np.int64]) -> None:
        self._writer, self._wanted = writer, wanted
        self._layout = writer.layout
        self._samples = writer.inventory.scan.samples
        self._unopened: deque[BlockIndex] = deque()
        self._open: dict[BlockIndex, OpenBlock] = {}
        self.unfinished = 0  # replicas
        for index in self._layout.blocks():
            if self._wanted_ends(index):
                pieces = self._unfinished_pieces(index, writer.saved_pieces(index))
                if count := sum(piece.count for piece in pieces):
                    self._unopened.append(index)
                    self.unfinished += count

    def take_batch(
        self, most_replicas: int, batch_replicas: dict[Family, int], samples_in_memory: int
    ) -> Batch:
        """The next batch, which is empty if no piece is waiting.

        A replica takes 1 / `batch_replicas` of its family from the batch's room. Once the open
        blocks have `samples_in_memory`, no further block is opened just to fill a batch.
        """
        batch: Batch = []
        room = 1.0
        tables: set[TableKey] = set()  # of the control variate
        for source in self._blocks_to_fill(batch, samples_in_memory):
            while source.waiting:
                _, piece = source.waiting[0]
                setup, its_family = source.setups[piece.slot]
                full = batch_replicas[its_family]
                count = min(most_replicas, math.floor(room * full + _REPLICA_ROUNDING))
                tables.update(tables_needed(setup))
                if count < 1 or len(tables) > TABLES_AT_ONCE or _is_full_of_fields(batch):
                    return batch
                heapq.heappop(source.waiting)
                if piece.count > count:
                    piece, rest = source.block.split(piece, count)
                    self._add_waiting(source, rest)
                until = setup.step_of_sample(self._last_sample_of_window(piece))
                batch.append((source, Assignment(setup, its_family, piece, until)))
                room -= piece.count / full
                most_replicas -= piece.count
            if most_replicas < 1 or room < _NO_ROOM:
                break
        return batch

    def accept(self, advanced: list[tuple[OpenBlock, Piece]]) -> None:
        """Give advanced pieces to their blocks, and queue those that have further to go."""
        kept = _for_each_block(
            [(source, partial(source.block.accept, piece)) for source, piece in advanced]
        )
        for (source, _), piece in zip(advanced, kept, strict=True):
            self.put_back(source, piece)

    def put_back(self, source: OpenBlock, piece: Piece) -> None:
        """Queue a piece that its block already has, or count it as finished."""
        if piece.samples_taken < self._samples:
            self._add_waiting(source, piece)
        else:
            source.unfinished -= piece.count
            self.unfinished -= piece.count

    def commit(self, *, finished_only: bool) -> None:
        """Save the open blocks, or only the finished ones. Those then leave the memory."""
        due = [each for each in self._open.values() if each.unfinished == 0 or not finished_only]
        _for_each_block([(source, source.block.commit) for source in due])
        self._open = {index: source for index, source in self._open.items() if source.unfinished}

    def _blocks_to_fill(self, batch: Batch, samples_in_memory: int) -> Iterator[OpenBlock]:
        """The open blocks, and then new ones while there is memory or `batch` is still empty."""
        yield from list(self._open.values())
        while self._unopened:
            held = sum(source.window_samples for source in self._open.values())
            if batch and held >= samples_in_memory:
                return
            yield self._open_block(self._unopened.popleft())

    def _open_block(self, index: BlockIndex) -> OpenBlock:
        layout, points = self._layout, self._layout.points(index)
        window_samples = len(points) * len(layout.replicas(index)) * layout.window
        source = self._open[index] = OpenBlock(self._writer.load(index), {}, window_samples)
        for point in points:
            setup = self._writer.inventory.setup_at(point)
            source.setups[layout.slot_of(point)] = setup, family(setup)
        for piece in self._unfinished_pieces(index, source.block.pieces):
            source.unfinished += piece.count
            self._add_waiting(source, piece)
        return source

    def _add_waiting(self, source: OpenBlock, piece: Piece) -> None:
        order = self._window_of_next_sample(piece), piece.slot, piece.first
        heapq.heappush(source.waiting, (order, piece))

    def _window_of_next_sample(self, piece: Piece) -> int:
        return piece.samples_taken // self._layout.window

    def _last_sample_of_window(self, piece: Piece) -> int:
        """The last sample that a piece may take in one assignment."""
        window_end = (self._window_of_next_sample(piece) + 1) * self._layout.window
        return min(window_end, self._samples) - 1

    def _wanted_ends(self, index: BlockIndex) -> dict[int, int]:
        """By slot, one more than a block's last wanted replica. A slot with none is left out."""
        replicas = self._layout.replicas(index)
        return {
            self._layout.slot_of(point): min(replicas.stop, int(self._wanted[point]))
            for point in self._layout.points(index)
            if self._wanted[point] > replicas.start
        }

    def _unfinished_pieces(self, index: BlockIndex, saved: list[Piece]) -> list[Piece]:
        """A block's saved pieces that are short of the duration, and new ones for the gaps.

        `saved` is in the order of a checkpoint: by slot, and then by replica.
        """
        ends = self._wanted_ends(index)
        reached = dict.fromkeys(ends, self._layout.replicas(index).start)  # by slot
        pieces = []

        def fill_gap(slot: int, end: int) -> None:
            pieces.append(Piece(slot, first=reached[slot], count=end - reached[slot]))

        for piece in saved:
            fill_gap(piece.slot, piece.first)
            pieces.append(piece)
            reached[piece.slot] = piece.end
        for slot, end in ends.items():
            fill_gap(slot, end)
        return [piece for piece in pieces if piece.count and piece.samples_taken < self._samples]


def _is_full_of_fields(batch: Batch) -> bool:
    """Whether a batch has room for no more maps. Each assignment has its own, however small."""
    if not batch:
        return False
    _, first = batch[0]
    return len(batch) * first.setup.field_bins**2 >= FIELD_CELLS_AT_ONCE


def _for_each_block(actions: list[tuple[OpenBlock, Callable[[], Result]]]) -> list[Result]:
    """Do actions that may write to their blocks' files, and return their results in order.

    The blocks of one chunk share files, so they take turns. Different chunks go side by side.
    """
    by_chunk: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for number, (source, _) in enumerate(actions):
        by_chunk[source.block.chunk].append(number)
    results: dict[int, Result] = {}

    def do_in_turn(numbers: list[int]) -> None:
        for number in numbers:
            _, action = actions[number]
            results[number] = action()

    if sum(source.window_samples for source, _ in actions) >= SAMPLES_WORTH_THREADS:
        with ThreadPoolExecutor(SAVING_THREADS, "gpusim-save") as threads:
            list(threads.map(do_in_turn, by_chunk.values()))
    else:
        for numbers in by_chunk.values():
            do_in_turn(numbers)
    return [results[number] for number in range(len(actions))]
