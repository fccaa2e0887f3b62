"""How a scan's results are cut into files, and where those lie in the store.

The store's words
    chunk       Up to 5,000 replicas of one grid point, or several small grid points together. It
                has one file of each per-replica array, such as a total.
    window      A stretch of consecutive samples. A chunk has one file of each sampled array, such
                as `position`, for every window.
    block       The replicas of a chunk that share a checkpoint: all of them, unless their states
                are large.
    slot        A grid point's place among those of its chunk.
    piece       Consecutive replicas of one grid point in a block, all at the same step.
    checkpoint  The file of a block's pieces, with their states and totals. A run carries on from
                the checkpoints, and can write every array but the samples again from them.
    clock       A grid point's time step and burn-in.
    manifest    The store's attributes, with the scan and the layout that they describe.
    owner       The one run that may change the store.
    key         A file's path within the store, as in Zarr.

A run (`_writer`) uses the other modules in this order
    _ownership  takes the store, and replaces its files safely.
    _repair     verifies every file.
    _inventory  finds what the store holds of the scan.
    _extend     lays the store out, if the scan is new or larger.
    _block      collects advanced pieces and saves them, through `_chunks` and `_checkpoint`.

`gpusim.open` is `_reader`, which reads through `_zarr_folder`. `_labels` then says what each grid
point of a dataset is. Both sides use `_metadata`, `_formats`, `_files` and this module.
"""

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

PointIndex = tuple[int, ...]  # a place along each scanned axis
ChunkIndex = tuple[int, ...]  # a chunk's number along each scanned axis, and then along replicas
BlockIndex = tuple[int, ...]  # its chunk's index, and then the block's number in that chunk

# The names of all such arrays that any store may have.
PER_REPLICA = FULLEST.per_replica
PER_POINT = FULLEST.per_point

PRIVATE = "_gpusim"
# This poses as an array: Zarr warns of unknown files in a group, but never lists an array's folder.
FILES = f"{PRIVATE}/files"
CHECKPOINTS = f"{FILES}/checkpoints"
LOCK = f"{FILES}/lock"
SCRATCH = f"{FILES}/scratch"
# The folder of an extension's new arrays has one of these names while it is being swapped in.
READY = f"{FILES}/ready"  # the new arrays are whole, and the old ones are leaving
INCOMING = f"{FILES}/incoming"  # the old ones have left

# Upper limits for a chunk. A store records the shape that they gave. But a repair cuts a long
# coordinate by CHUNK_VALUES anew, so that one is part of the format.
CHUNK_REPLICAS = 5000
CHUNK_SAMPLES = 8192  # in a window
CHUNK_VALUES = 2**19  # replicas times samples: 4 MB
# Small grid points share a chunk, to save files, as long as it stays within these.
SHARED_REPLICAS = 4096
SHARED_VALUES = 2**16
# Disks in a block, about 16 MB of checkpoint. No store records this, so it is part of the format.
BLOCK_DISKS = 2**20


@dataclass(frozen=True)
class Layout:
    """The shapes of a store's arrays, and the arithmetic of its chunks, blocks and slots.

    `shape` and `chunks` are those of `position`, over (*scanned axes, replica, time).
    """

    scan: Scan
    chunks: tuple[int, ...]
    format: Format

    @classmethod
    def choose(cls, scan: Scan) -> "Layout":
        """The layout of a new store for this scan."""
        setups = [setup for _, setup in scan.setups()]
        disks = max(setup.point.disks_held or 1 for setup in setups)
        replicas = min(scan.replicas, CHUNK_REPLICAS)
        samples = min(scan.samples, CHUNK_SAMPLES, CHUNK_VALUES // replicas)
        if _field_bins(scan):
            points_in_chunk = 1  # since all the fields' sums of a block are in memory together
        else:
            shared_replicas = min(SHARED_REPLICAS, SHARED_VALUES // samples, BLOCK_DISKS // disks)
            points_in_chunk = shared_replicas // replicas
        along_axes: list[int] = []
        for length in reversed(scan.shape):  # the last axis is filled first
            along_axes.insert(0, max(1, min(length, points_in_chunk)))
            points_in_chunk //= along_axes[0]
        return cls(scan, (*along_axes, replicas, samples), Format.newest(setups))

    # The arrays

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return *self.scan.shape, self.scan.replicas, self.scan.samples

    @property
    def grid(self) -> tuple[int, ...]:
        """The lengths of the scanned axes."""
        return self.shape[:-2]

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
        """Each of the fields' arrays, with the shape that it has for one grid point."""
        sizes = self.field_sizes
        if not sizes:
            return {}
        return {name: tuple(sizes[dim] for dim in each.dims) for name, each in FIELD_ARRAYS.items()}

    def shape_of(self, name: str) -> tuple[int, ...]:
        """The shape of one of the store's arrays."""
        if name in PER_POINT:
            return self.grid
        if name in self.fields:
            return *self.grid, *self.fields[name]
        return self.shape if name in self.sampled else self.shape[:-1]

    def chunks_of(self, name: str) -> tuple[int, ...]:
        """The shape of the part of an array that one file holds."""
        if name in PER_POINT:
            return self.grid
        if name in self.fields:
            one_point = (1,) * len(self.grid)
            return *one_point, *self.fields[name]
        return self.chunks if name in self.sampled else self.chunks[:-1]

    # Chunks, windows, blocks and slots

    @property
    def chunk_points(self) -> int:
        """The slots of a chunk."""
        return math.prod(self.chunks[:-2])

    @property
    def chunk_replicas(self) -> int:
        """The replicas that a chunk has room for, at each of its grid points."""
        return self.chunks[-2]

    @property
    def window(self) -> int:
        """The samples in a window."""
        return self.chunks[-1]

    def windows_for(self, samples: int) -> range:
        """The windows that hold the first `samples` samples."""
        return range(math.ceil(samples / self.window))

    def chunk_indices(self) -> Iterator[ChunkIndex]:
        return itertools.product(*map(range, self._chunk_counts()[:-1]))

    def chunk_of(self, point: PointIndex, replica: int) -> ChunkIndex:
        return tuple(at // size for at, size in zip((*point, replica), self.chunks, strict=False))

    def spans(self, chunk: ChunkIndex) -> list[range]:
        """The indices that a chunk covers, along as many dimensions as its index has."""
        return [
            range(at * size, min((at + 1) * size, length))
            for at, size, length in zip(chunk, self.chunks, self.shape, strict=False)
        ]

    def blocks(self) -> Iterator[BlockIndex]:
        return (block for chunk in self.chunk_indices() for block in self.blocks_in(chunk))

    def blocks_in(self, chunk: ChunkIndex) -> list[BlockIndex]:
        replicas = self.spans(chunk)[-1]
        count = math.ceil(len(replicas) / self._block_replicas(chunk))
        return [(*chunk, number) for number in range(count)]

    def points(self, block: BlockIndex) -> list[PointIndex]:
        """The grid points of a block. Those of its chunk are the same, so either index serves."""
        return list(itertools.product(*self.spans(block[: len(self.grid)])))

    def replicas(self, block: BlockIndex) -> range:
        """The replicas that a block has of each of its grid points."""
        chunk, number = block[:-1], block[-1]
        size = self._block_replicas(chunk)
        return self.spans(chunk)[-1][number * size : (number + 1) * size]

    def slot_of(self, point: PointIndex) -> int:
        """A grid point's place among those of its chunk, with the last axis counting fastest."""
        slot = 0
        for at, size in zip(point, self.chunks, strict=False):
            slot = slot * size + at % size
        return slot

    def point_in(self, block: BlockIndex, slot: int) -> PointIndex:
        """The grid point that has this slot of a block."""
        offsets = np.unravel_index(slot, self.chunks[:-2])
        return tuple(
            at * size + int(offset)
            for at, size, offset in zip(block, self.chunks, offsets, strict=False)
        )

    def _block_replicas(self, chunk: ChunkIndex) -> int:
        """The most replicas in a block. Points that share a chunk are small enough for one."""
        if not self.format.splits_chunks or self.chunk_points > 1:
            return self.chunk_replicas
        point = chunk[:-1]  # since each has chunks of its own
        return max(1, BLOCK_DISKS // int(self._disks[point]))

    @cached_property
    def _disks(self) -> np.ndarray:
        """The disks in a replica at each grid point. The ideal reservoir counts as one."""
        held = [setup.point.disks_held or 1 for _, setup in self.scan.setups()]
        return np.reshape(held, self.scan.shape)

    def _chunk_counts(self) -> list[int]:
        """How many files `position` is cut into, along each of its dimensions."""
        return [math.ceil(n / size) for n, size in zip(self.shape, self.chunks, strict=True)]

    # The size of the finished store, for a dry run

    @property
    def file_count(self) -> int:
        """The files of the samples, the per-replica arrays, the fields and the checkpoints."""
        *counts, windows = self._chunk_counts()
        of_chunks = math.prod(counts) * (len(self.sampled) * windows + len(self.per_replica))
        of_fields = len(self.fields) * math.prod(self.grid)
        return of_chunks + of_fields + sum(1 for _ in self.blocks())

    @property
    def folder_count(self) -> int:
        """The folders inside those arrays. In NAME/c/3/0/1, each part but the last is one."""
        # The folders at each depth: "c", then for each scanned axis, and last along replicas.
        at_depth = list(itertools.accumulate([1, *self._chunk_counts()[:-1]], operator.mul))
        count = len(self.sampled) * sum(at_depth) + len(self.per_replica) * sum(at_depth[:-1])
        for shape in self.fields.values():
            count += sum(at_depth[:-2]) + math.prod(self.grid) * len(shape)
        return count

    @property
    def bytes_without_state(self) -> int:
        """The bytes before compression, apart from the replicas' states in the checkpoints."""
        totals = 2 * len(self.per_replica)  # in their arrays, and again in the checkpoints
        of_replica = len(self.sampled) * self.scan.samples + totals
        of_fields = sum(map(math.prod, self.fields.values()))
        return 8 * math.prod(self.grid) * (self.scan.replicas * of_replica + of_fields)


def chunk_key(name: str, index: tuple[int, ...]) -> str:
    """The path within the store of one of an array's files, such as position/c/3/0/1."""
    return "/".join([name, "c", *map(str, index)])


def per_point_key(name: str, grid: tuple[int, ...]) -> str:
    """The path within the store of a per-point array's only file."""
    return chunk_key(name, (0,) * len(grid))


def checkpoint_key(block: BlockIndex) -> str:
    """The path within the store of a checkpoint: 3.0 for a chunk's first block, then 3.0-1."""
    chunk, number = block[:-1], block[-1]
    name = ".".join(map(str, chunk))
    return f"{CHECKPOINTS}/{name}-{number}" if number else f"{CHECKPOINTS}/{name}"


def _field_bins(scan: Scan) -> int:
    """The scan's `field_bins`, which is the same at every grid point."""
    return scan.setup_at((0,) * len(scan.shape)).field_bins
