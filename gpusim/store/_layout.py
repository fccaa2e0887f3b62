"""How a scan is cut into blocks, and which files each block owns."""

import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.backends.base import CONTROLS, TOTALS
from gpusim.scan import Scan

PointIndex = tuple[int, ...]  # along each scanned axis
ChunkIndex = tuple[int, ...]  # along each scanned axis, then along replicas
BlockIndex = tuple[int, ...]  # a chunk's, and then the block's place in it

SAMPLED = ("position", "velocity")
# measured_time is last because it vouches for the others.
PER_REPLICA = (*TOTALS, "displacement", "replica_id", "measured_time")
PER_POINT = ("time_step", "burn_in", "final_replicas", "point_id")
SINCE_FORMAT_2 = (*CONTROLS, "start_position", "replica_id", "point_id")

FORMAT_VERSION = 2
PRIVATE = "_gpusim"
# Zarr warns of unknown files in a group, but never lists an array's folder.
FILES = f"{PRIVATE}/files"
CHECKPOINTS = f"{FILES}/checkpoints"

CHUNK_REPLICAS = 5000
BLOCK_DISKS = 2**20  # about 16 MB of checkpoint. It is part of the format.
CHUNK_VALUES = 2**19  # 4 MB
CHUNK_SAMPLES = 8192
# Points smaller than this share their files.
SHARED_REPLICAS = 4096
SHARED_VALUES = 2**16


@dataclass(frozen=True)
class Layout:
    """The shapes of `position` and of its chunks, over (*axes, replica, time).

    A chunk of replicas has one file of each per-replica array, and one of each sampled array for
    every window of time. It is cut into blocks, each small enough for a checkpoint of its own.
    """

    scan: Scan
    chunks: tuple[int, ...]
    version: int = FORMAT_VERSION

    @classmethod
    def choose(cls, scan: Scan) -> "Layout":
        disks = int(_disks_held(scan).max())
        replicas = min(scan.replicas, CHUNK_REPLICAS)
        samples = min(scan.samples, CHUNK_SAMPLES, CHUNK_VALUES // replicas)
        room = min(SHARED_REPLICAS, SHARED_VALUES // samples, BLOCK_DISKS // disks) // replicas
        points: list[int] = []
        for length in reversed(scan.shape):
            points.insert(0, max(1, min(length, room)))
            room //= points[0]
        return cls(scan, (*points, replicas, samples))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return *self.scan.shape, self.scan.replicas, self.scan.samples

    @property
    def per_replica(self) -> tuple[str, ...]:
        return tuple(filter(self.holds, PER_REPLICA))

    def holds(self, name: str) -> bool:
        return self.version > 1 or name not in SINCE_FORMAT_2

    @property
    def grid(self) -> tuple[int, ...]:
        return self.shape[:-2]

    @property
    def window(self) -> int:
        """Samples in a chunk."""
        return self.chunks[-1]

    @property
    def file_count(self) -> int:
        """How many chunks and checkpoints the finished store has."""
        *counts, windows = self._counts()
        chunks = math.prod(counts) * (len(SAMPLED) * windows + len(PER_REPLICA))
        return chunks + sum(1 for _ in self.blocks())

    @property
    def folder_count(self) -> int:
        """How many folders hold those chunks, within each array's own."""
        levels = list(itertools.accumulate([1, *self._counts()[:-1]], operator.mul))
        return len(SAMPLED) * sum(levels) + len(PER_REPLICA) * sum(levels[:-1])

    @property
    def bytes_without_state(self) -> int:
        """Of the finished store, before compression. Checkpoints hold the totals too."""
        values = len(SAMPLED) * self.shape[-1] + 2 * len(PER_REPLICA)
        return 8 * values * math.prod(self.shape[:-1])

    def shape_of(self, name: str) -> tuple[int, ...]:
        if name in PER_POINT:
            return self.grid
        return self.shape if name in SAMPLED else self.shape[:-1]

    def chunks_of(self, name: str) -> tuple[int, ...]:
        if name in PER_POINT:
            return self.grid
        return self.chunks if name in SAMPLED else self.chunks[:-1]

    def chunk_indices(self) -> Iterator[ChunkIndex]:
        return itertools.product(*map(range, self._counts()[:-1]))

    def blocks(self) -> Iterator[BlockIndex]:
        return (block for chunk in self.chunk_indices() for block in self.blocks_in(chunk))

    def blocks_in(self, chunk: ChunkIndex) -> list[BlockIndex]:
        count = math.ceil(len(self.spans(chunk)[-1]) / self._block_size(chunk))
        return [(*chunk, place) for place in range(count)]

    def spans(self, chunk: ChunkIndex) -> list[range]:
        """The indices that a chunk covers along each dimension that is given."""
        return [
            range(at * size, min((at + 1) * size, length))
            for at, size, length in zip(chunk, self.chunks, self.shape, strict=False)
        ]

    def points(self, block: BlockIndex) -> list[PointIndex]:
        """Of a block, or of its chunk."""
        return list(itertools.product(*self.spans(block[: len(self.grid)])))

    def replicas(self, block: BlockIndex) -> range:
        size = self._block_size(block[:-1])
        return self.spans(block[:-1])[-1][block[-1] * size :][:size]

    def chunk_of(self, point: PointIndex, replica: int) -> ChunkIndex:
        return tuple(at // size for at, size in zip((*point, replica), self.chunks, strict=False))

    def slot_of(self, point: PointIndex) -> int:
        """A point's place among those of its block, in C order."""
        slot = 0
        for at, size in zip(point, self.chunks, strict=False):
            slot = slot * size + at % size
        return slot

    def point_in(self, block: BlockIndex, slot: int) -> PointIndex:
        offsets = np.unravel_index(slot, self.chunks[:-2])
        return tuple(
            at * size + int(offset)
            for at, size, offset in zip(block, self.chunks, offsets, strict=False)
        )

    def windows_for(self, samples: int) -> range:
        """The windows that hold the first `samples` samples."""
        return range(math.ceil(samples / self.window))

    def _block_size(self, chunk: ChunkIndex) -> int:
        """Points that share a chunk are small enough to share a block."""
        if self.version == 1 or math.prod(self.chunks[:-2]) > 1:
            return self.chunks[-2]
        return max(1, BLOCK_DISKS // int(self._disks[chunk[:-1]]))

    @cached_property
    def _disks(self) -> np.ndarray:
        return _disks_held(self.scan)

    def _counts(self) -> list[int]:
        return [math.ceil(n / size) for n, size in zip(self.shape, self.chunks, strict=True)]


def _disks_held(scan: Scan) -> np.ndarray:
    return np.reshape([setup.point.disks_held or 1 for _, setup in scan.setups()], scan.shape)


def chunk_key(name: str, index: tuple[int, ...]) -> str:
    """A chunk's path within the store."""
    return "/".join([name, "c", *map(str, index)])


def checkpoint_key(block: BlockIndex) -> str:
    later = f"-{block[-1]}" if block[-1] else ""
    return f"{CHECKPOINTS}/{'.'.join(map(str, block[:-1]))}{later}"
