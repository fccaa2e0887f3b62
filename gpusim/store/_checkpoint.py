"""Checkpoints: the record of how far a block's replicas have come, and their state there.

A file is one line, holding a CRC-32 and a JSON header, and then the arrays' raw bytes.
"""

import json
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from gpusim.fields import Sums, added
from gpusim.model import Setup
from gpusim.store._files import DamageError, read_file

GROUPS = ("state", "totals", "samples")


@dataclass(frozen=True)
class Piece:
    """Consecutive replicas of one point, all at the same step. Arrays have a row for each.

    `totals` are as at the last sample taken. `samples` are the latest ones, on their way from a
    worker to the store, and are never part of a checkpoint. At step 0 there are no arrays.

    `fields` are sums over replicas. They count only as added up over a point's pieces, so when a
    piece is cut, its first part keeps them all.
    """

    slot: int  # the point's place in its block
    first: int
    count: int
    step: int = 0
    samples_taken: int = 0
    clock: str = ""
    state_format: str = ""
    state: dict[str, NDArray[Any]] = field(default_factory=dict)
    totals: dict[str, NDArray[Any]] = field(default_factory=dict)
    samples: dict[str, NDArray[Any]] = field(default_factory=dict)
    fields: Sums = field(default_factory=dict)

    @property
    def end(self) -> int:
        return self.first + self.count

    @property
    def key(self) -> tuple[int, int]:
        """The random key that it was computed with."""
        high, low = divmod(int(self.clock.rpartition(" ")[2], 16), 2**32)
        return low, high

    @property
    def replica_ids(self) -> NDArray[np.float64]:
        """Equal for two replicas only if they had the same random numbers."""
        low, high = self.key
        return ((high << 32 | low) >> 12) + np.arange(self.first, self.end, dtype=float)

    def cut(self, first: int, end: int) -> "Piece":
        """The replicas from `first` up to `end`, which must lie within this piece."""
        rows = slice(first - self.first, end - self.first)
        groups: dict[str, Any] = {
            group: {name: values[rows] for name, values in getattr(self, group).items()}
            for group in GROUPS
        }
        fields = self.fields if first == self.first else {}
        return replace(self, first=first, count=end - first, fields=fields, **groups)

    @staticmethod
    def clock_of(setup: Setup) -> str:
        """What must stay the same for a piece to be continued."""
        low, high = setup.key
        return f"{setup.burn_in_steps}+{setup.steps_per_sample}n {high:08x}{low:08x}"


def join(pieces: Iterable[Piece]) -> list[Piece]:
    """Sort the pieces, and merge the neighbours that are at the same step."""
    runs: list[list[Piece]] = []
    for piece in sorted(pieces, key=lambda piece: (piece.slot, piece.first)):
        if runs and _follows(runs[-1][-1], piece):
            runs[-1].append(piece)
        else:
            runs.append([piece])
    return [_concatenate(run) for run in runs]


def pack_pieces(pieces: Iterable[Piece]) -> bytes:
    entries, arrays, checksum = [], [], 0
    for piece in pieces:
        entry = dict(vars(piece))
        for group in GROUPS:
            named = {name: np.ascontiguousarray(values) for name, values in entry[group].items()}
            entry[group] = {name: [rows.dtype.str, rows.shape[1:]] for name, rows in named.items()}
            arrays += [rows.reshape(-1).data for rows in named.values()]
        if sums := entry.pop("fields"):
            packed = {name: _compressed(values) for name, values in sums.items()}
            entry["fields"] = {name: [sums[name].shape, len(packed[name])] for name in sums}
            arrays += map(memoryview, packed.values())
        entries.append(entry)
    for array in arrays:
        checksum = zlib.crc32(array, checksum)
    header = json.dumps({"pieces": entries, "crc32": checksum}).encode() + b"\n"
    return b"".join([b"%08x " % zlib.crc32(header), header, *arrays])


def read_pieces(path: Path, *, arrays: bool = True) -> list[Piece]:
    """The pieces in a file, verified, or none if there is no such file."""
    try:
        first, payload = read_file(
            path, lambda file: (file.readline(), file.read(-1 if arrays else 0))
        )
    except FileNotFoundError:
        return []
    checksum, _, line = first.partition(b" ")
    if not line or checksum != b"%08x" % zlib.crc32(line):
        raise DamageError(path)
    header = json.loads(line)
    if arrays and zlib.crc32(payload) != header["crc32"]:
        raise DamageError(path)
    pieces, offset = [], 0
    for entry in header["pieces"]:
        for group in GROUPS:
            described, entry[group] = entry[group], {}
            for name, (dtype, row_shape) in described.items() if arrays else ():
                shape = (entry["count"], *row_shape)
                values = np.frombuffer(payload, dtype, math.prod(shape), offset)
                entry[group][name] = values.reshape(shape).copy()
                offset += values.nbytes
        described, entry["fields"] = entry.get("fields", {}), {}
        for name, (shape, length) in described.items() if arrays else ():
            entry["fields"][name] = _expanded(payload[offset : offset + length]).reshape(shape)
            offset += length
        pieces.append(Piece(**entry))
    return pieces


def _compressed(sums: NDArray[np.int64]) -> bytes:
    """The high bytes of all the numbers go together, since they are nearly all 0 or 255."""
    by_byte = sums.astype("<i8").reshape(-1, 1).view(np.uint8).T
    return bytes(Zstd().encode(b"\0" + by_byte.tobytes()))  # zstd cannot give back nothing


def _expanded(content: bytes) -> NDArray[np.int64]:
    return np.frombuffer(Zstd().decode(content), np.uint8)[1:].reshape(8, -1).T.copy().view("<i8")


def _follows(before: Piece, after: Piece) -> bool:
    shared = ("slot", "step", "state_format")
    return (
        before.end == after.first
        and all(getattr(before, name) == getattr(after, name) for name in shared)
        # Those from an earlier release may lack some sums.
        and all(getattr(before, group).keys() == getattr(after, group).keys() for group in GROUPS)
    )


def _concatenate(run: list[Piece]) -> Piece:
    if len(run) == 1:
        return run[0]
    groups: dict[str, Any] = {
        group: {
            name: np.concatenate([getattr(piece, group)[name] for piece in run])
            for name in getattr(run[0], group)
        }
        for group in GROUPS
    }
    fields = added(*(piece.fields for piece in run))
    return replace(run[0], count=run[-1].end - run[0].first, fields=fields, **groups)
