"""When a point has enough replicas.

The error is looked at only at fixed counts, once all those replicas are finished. So the count
at which a point stops depends on nothing but its trajectories, and a tighter target never stops
earlier.

Which replicas to advance next.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.schemes import tables_needed
from gpusim.control import TABLES_AT_ONCE, TableKey
from gpusim.model import Setup
from gpusim.runner._jobs import (
    Task,
    family,
)
from gpusim.runner._target import is_met, next_look  # noqa: F401
from gpusim.store import Block, BlockIndex, Piece, Writer

Result = TypeVar("Result")

SAVING_THREADS = 8  # which compress without the GIL, and wait for the disk together
VALUES_WORTH_THREADS = 2**20
FIELD_CELLS_AT_ONCE = 2**16  # in a batch, at about 2 kB each


@dataclass
class OpenBlock:
    block: Block
    setups: dict[int, tuple[Setup, Hashable]]  # by slot, with their families
    values: int  # of each sampled array, in a window
    unfinished: int = 0  # replicas
    waiting: list[tuple[tuple[int, ...], Piece]] = field(default_factory=list)  # a heap


class WorkQueue:
    """Brings the first `wanted[point]` replicas of every point to the scan's duration.

    Blocks are taken in order, and each goes through time one window after another. So only a
    few windows of a few blocks are in memory, and each chunk is written about once.
    """

    def __init__(self, writer: Writer, wanted: NDArray[np.int64]) -> None:
        self._writer, self._wanted = writer, wanted
        self._layout = writer.layout
        self._samples = writer.inventory.scan.samples
        self._unopened: deque[BlockIndex] = deque()
        self.open: dict[BlockIndex, OpenBlock] = {}
        self.unfinished = 0  # replicas
        for index in self._layout.blocks():
            if sum(self._ends(index).values()):
                pieces = self._unfinished_pieces(index, writer.recorded(index))
                if count := sum(piece.count for piece in pieces):
                    self._unopened.append(index)
                    self.unfinished += count

    def take_batch(
        self, most: int, batch_replicas: dict[Hashable, int], open_values: int
    ) -> list[tuple[OpenBlock, Task]]:
        """Up to `most` replicas, and no more than fill one backend call.

        Beyond `open_values` samples in memory, no block is opened just to fill a batch.
        """
        batch: list[tuple[OpenBlock, Task]] = []
        room, tables = 1.0, set[TableKey]()
        for source in self._sources(open_values, batch):
            while source.waiting:
                piece = source.waiting[0][1]
                setup, kind = source.setups[piece.slot]
                count = min(most, math.floor(room * batch_replicas[kind] + 1e-6))
                tables.update(tables_needed(setup))
                if count < 1 or len(tables) > TABLES_AT_ONCE or _holds_enough_fields(batch):
                    return batch
                heapq.heappop(source.waiting)
                if piece.count > count:
                    piece, rest = source.block.split(piece, count)
                    self._wait(source, rest)
                window_end = (piece.samples_taken // self._layout.window + 1) * self._layout.window
                until = setup.step_of_sample(min(window_end, self._samples) - 1)
                batch.append((source, Task(setup, kind, piece, until)))
                room -= piece.count / batch_replicas[kind]
                most -= piece.count
            if most < 1 or room < 1e-9:
                break
        return batch

    def take_back(self, advanced: list[tuple[OpenBlock, Piece]]) -> None:
        kept = _chunk_by_chunk(
            [(source, partial(source.block.accept, piece)) for source, piece in advanced]
        )
        for (source, _), piece in zip(advanced, kept, strict=True):
            self.put_back(source, piece)

    def put_back(self, source: OpenBlock, piece: Piece) -> None:
        if piece.samples_taken < self._samples:
            self._wait(source, piece)
        else:
            source.unfinished -= piece.count
            self.unfinished -= piece.count

    def commit(self, *, finished_only: bool) -> None:
        due = [each for each in self.open.values() if each.unfinished == 0 or not finished_only]
        _chunk_by_chunk([(source, source.block.commit) for source in due])
        self.open = {index: source for index, source in self.open.items() if source.unfinished}

    def _sources(self, limit: int, batch: list[tuple[OpenBlock, Task]]) -> Iterator[OpenBlock]:
        yield from list(self.open.values())
        while self._unopened:
            if batch and sum(source.values for source in self.open.values()) >= limit:
                return
            yield self._open(self._unopened.popleft())

    def _open(self, index: BlockIndex) -> OpenBlock:
        layout, inventory = self._layout, self._writer.inventory
        values = len(layout.points(index)) * len(layout.replicas(index)) * layout.window
        source = self.open[index] = OpenBlock(self._writer.load(index), {}, values)
        for point in layout.points(index):
            setup = inventory.setup_at(point)
            source.setups[layout.slot_of(point)] = setup, family(setup)
        for piece in self._unfinished_pieces(index, source.block.pieces):
            source.unfinished += piece.count
            self._wait(source, piece)
        return source

    def _wait(self, source: OpenBlock, piece: Piece) -> None:
        order = (piece.samples_taken // self._layout.window, piece.slot, piece.first)
        heapq.heappush(source.waiting, (order, piece))

    def _ends(self, index: BlockIndex) -> dict[int, int]:
        """By slot, one more than the last replica wanted, for points that want any here."""
        replicas = self._layout.replicas(index)
        return {
            self._layout.slot_of(point): min(replicas.stop, int(self._wanted[point]))
            for point in self._layout.points(index)
            if self._wanted[point] > replicas.start
        }

    def _unfinished_pieces(self, index: BlockIndex, saved: list[Piece]) -> list[Piece]:
        """The saved pieces that are short of the duration, and new ones for the gaps."""
        ends = self._ends(index)
        covered = dict.fromkeys(ends, self._layout.replicas(index).start)
        pieces = []
        for piece in [*saved, *(Piece(slot, end, 0) for slot, end in ends.items())]:
            gap = piece.first - covered[piece.slot]
            pieces += [Piece(piece.slot, covered[piece.slot], gap), piece]
            covered[piece.slot] = piece.end
        return [piece for piece in pieces if piece.count and piece.samples_taken < self._samples]


def _holds_enough_fields(batch: list[tuple[OpenBlock, Task]]) -> bool:
    """Each task has sums of its own, however few its replicas."""
    return bool(batch) and len(batch) * batch[0][1].setup.field_bins ** 2 >= FIELD_CELLS_AT_ONCE


def _chunk_by_chunk(actions: list[tuple[OpenBlock, Callable[[], Result]]]) -> list[Result]:
    """Their results. Those on the blocks of one chunk share files, and so are taken in turn."""
    by_chunk: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for index, (source, _) in enumerate(actions):
        by_chunk[source.block.index[:-1]].append(index)
    results: dict[int, Result] = {}

    def take(indices: list[int]) -> None:
        results.update({index: actions[index][1]() for index in indices})

    is_large = sum(source.values for source, _ in actions) >= VALUES_WORTH_THREADS
    with ThreadPoolExecutor(SAVING_THREADS, "gpusim-save") as threads:
        list((threads.map if is_large else map)(take, by_chunk.values()))
    return [results[index] for index in range(len(actions))]
