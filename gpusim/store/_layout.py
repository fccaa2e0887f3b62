"""How a scan is cut into blocks, and which files each block owns."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpusim.backends.base import TOTALS
from gpusim.scan import Scan

PointIndex = tuple[int, ...]  # along each scanned axis
BlockIndex = tuple[int, ...]  # along each scanned axis, then along replicas

SAMPLED = ("position", "velocity")
# measured_time is last because it vouches for the others.
PER_REPLICA = (*TOTALS, "displacement", "measured_time")
PER_POINT = ("time_step", "burn_in", "final_replicas")

PRIVATE = "_gpusim"
# Zarr warns of unknown files in a group, but never lists an array's folder.
FILES = f"{PRIVATE}/files"
CHECKPOINTS = f"{FILES}/checkpoints"

BLOCK_REPLICAS = 5000
BLOCK_DISKS = 2**20  # about 16 MB of checkpoint
CHUNK_VALUES = 2**19  # 4 MB
CHUNK_SAMPLES = 8192
# Points smaller than this share their files.
SHARED_REPLICAS = 4096
SHARED_VALUES = 2**16


@dataclass(frozen=True)
class Layout:
    """The shapes of `position` and of its chunks, over (*axes, replica, time).

    A block is one chunk's points and replicas over all time. It has one checkpoint, one chunk of
    each per-replica array, and one chunk of each sampled array for every window of time.
    """

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    per_replica: tuple[str, ...] = PER_REPLICA

    @classmethod
    def choose(cls, scan: Scan) -> "Layout":
        disks = max(
            setup.point.disks if setup.point.model == "disks" else 1 for _, setup in scan.setups()
        )
        replicas = max(1, min(scan.replicas, BLOCK_REPLICAS, BLOCK_DISKS // disks))
        samples = min(scan.samples, CHUNK_SAMPLES, CHUNK_VALUES // replicas)
        room = min(SHARED_REPLICAS, SHARED_VALUES // samples, BLOCK_DISKS // disks) // replicas
        points: list[int] = []
        for length in reversed(scan.shape):
            points.insert(0, max(1, min(length, room)))
            room //= points[0]
        return cls((*scan.shape, scan.replicas, scan.samples), (*points, replicas, samples))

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
        return math.prod(counts) * (len(SAMPLED) * windows + len(PER_REPLICA) + 1)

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

    def blocks(self) -> Iterator[BlockIndex]:
        return itertools.product(*map(range, self._counts()[:-1]))

    def spans(self, block: BlockIndex) -> list[range]:
        """The indices that a chunk covers along each dimension that is given."""
        return [
            range(at * size, min((at + 1) * size, length))
            for at, size, length in zip(block, self.chunks, self.shape, strict=False)
        ]

    def points(self, block: BlockIndex) -> list[PointIndex]:
        return list(itertools.product(*self.spans(block)[:-1]))

    def replicas(self, block: BlockIndex) -> range:
        return self.spans(block)[-1]

    def block_of(self, point: PointIndex, replica: int) -> BlockIndex:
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

    def _counts(self) -> list[int]:
        return [math.ceil(n / size) for n, size in zip(self.shape, self.chunks, strict=True)]


def chunk_key(name: str, index: tuple[int, ...]) -> str:
    """A chunk's path within the store."""
    return "/".join([name, "c", *map(str, index)])


def checkpoint_key(block: BlockIndex) -> str:
    return f"{CHECKPOINTS}/{'.'.join(map(str, block))}"
