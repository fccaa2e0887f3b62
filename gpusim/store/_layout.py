"""How a scan is cut into blocks, and which files each block owns."""

import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.fields import FIELD_ARRAYS, sizes_of
from gpusim.scan import Scan
from gpusim.store._formats import FULLEST, Format

PointIndex = tuple[int, ...]  # along each scanned axis
ChunkIndex = tuple[int, ...]  # along each scanned axis, then along replicas
BlockIndex = tuple[int, ...]  # a chunk's, and then the block's place in it

PER_REPLICA, PER_POINT = FULLEST.per_replica, FULLEST.per_point  # any that a store may have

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
    format: Format

    @classmethod
    def choose(cls, scan: Scan) -> "Layout":
        grid_points = [setup.point for _, setup in scan.setups()]
        disks = max(point.disks_held or 1 for point in grid_points)
        replicas = min(scan.replicas, CHUNK_REPLICAS)
        samples = min(scan.samples, CHUNK_SAMPLES, CHUNK_VALUES // replicas)
        room = min(SHARED_REPLICAS, SHARED_VALUES // samples, BLOCK_DISKS // disks) // replicas
        if _field_bins(scan):
            room = 1  # a block's sums are in memory together
        points: list[int] = []
        for length in reversed(scan.shape):
            points.insert(0, max(1, min(length, room)))
            room //= points[0]
        return cls(scan, (*points, replicas, samples), Format.newest(grid_points))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return *self.scan.shape, self.scan.replicas, self.scan.samples

    @property
    def per_replica(self) -> tuple[str, ...]:
        return self.format.per_replica

    @property
    def sampled(self) -> tuple[str, ...]:
        return self.format.sampled

    @cached_property
    def field_sizes(self) -> dict[str, int]:
        """The lengths of the fields' dimensions, or nothing if the scan has no fields."""
        bins = _field_bins(self.scan)
        return sizes_of((setup.point for _, setup in self.scan.setups()), bins) if bins else {}

    @property
    def fields(self) -> dict[str, tuple[int, ...]]:
        """Each of their arrays, with the shape that it has for one grid point."""
        sizes, arrays = self.field_sizes, FIELD_ARRAYS if self.field_sizes else {}
        return {name: tuple(sizes[dim] for dim in each.dims) for name, each in arrays.items()}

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
        chunks = math.prod(counts) * (len(self.sampled) * windows + len(self.per_replica))
        return chunks + len(self.fields) * math.prod(self.grid) + sum(1 for _ in self.blocks())

    @property
    def folder_count(self) -> int:
        """How many folders hold those chunks, within each array's own."""
        levels = list(itertools.accumulate([1, *self._counts()[:-1]], operator.mul))
        count = len(self.sampled) * sum(levels) + len(self.per_replica) * sum(levels[:-1])
        for_points, points = sum(levels[:-2]), math.prod(self.grid)
        return count + sum(for_points + points * len(shape) for shape in self.fields.values())

    @property
    def bytes_without_state(self) -> int:
        """Of the finished store, before compression. Checkpoints hold the totals too."""
        values = len(self.sampled) * self.shape[-1] + 2 * len(self.per_replica)
        fields = sum(map(math.prod, self.fields.values())) * math.prod(self.grid)
        return 8 * (values * math.prod(self.shape[:-1]) + fields)

    def shape_of(self, name: str) -> tuple[int, ...]:
        if name in PER_POINT:
            return self.grid
        if name in self.fields:
            return *self.grid, *self.fields[name]
        return self.shape if name in self.sampled else self.shape[:-1]

    def chunks_of(self, name: str) -> tuple[int, ...]:
        if name in PER_POINT:
            return self.grid
        if name in self.fields:
            return *[1] * len(self.grid), *self.fields[name]
        return self.chunks if name in self.sampled else self.chunks[:-1]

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
        if not self.format.splits_chunks or math.prod(self.chunks[:-2]) > 1:
            return self.chunks[-2]
        return max(1, BLOCK_DISKS // int(self._disks[chunk[:-1]]))

    @cached_property
    def _disks(self) -> np.ndarray:
        held = [setup.point.disks_held or 1 for _, setup in self.scan.setups()]
        return np.reshape(held, self.scan.shape)

    def _counts(self) -> list[int]:
        return [math.ceil(n / size) for n, size in zip(self.shape, self.chunks, strict=True)]


def _field_bins(scan: Scan) -> int:
    return scan.setup_at((0,) * len(scan.shape)).field_bins


def chunk_key(name: str, index: tuple[int, ...]) -> str:
    """A chunk's path within the store."""
    return "/".join([name, "c", *map(str, index)])


def checkpoint_key(block: BlockIndex) -> str:
    later = f"-{block[-1]}" if block[-1] else ""
    return f"{CHECKPOINTS}/{'.'.join(map(str, block[:-1]))}{later}"
