"""Checkpoints: the record of how far a block's replicas have come, and of their state there.

A checkpoint is a list of pieces. Its file is

    CRC-32 of the header, in 8 hex digits; a space; the header, as one line of JSON; the payload

The header has an entry for each piece, under the names of `Piece`'s fields, and the payload's
CRC-32. In place of an array, an entry has its type and the shape of a row, or for a sum of the
fields its shape and compressed length. The payload is the arrays' bytes, in the header's order.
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

# The fields of a `Piece` that hold arrays with a row for each replica.
_BY_REPLICA = ("state", "totals", "samples")
_KEY_BITS_DROPPED = 12  # leaves 52 of a key's 64, so that a float64 holds a replica's id exactly


@dataclass(frozen=True)
class Piece:
    """Consecutive replicas of one grid point, all at the same step. At step 0 it has no arrays.

    The names of these fields are stored in checkpoints, and must not change.
    """

    slot: int  # the grid point's place in its chunk
    first: int  # the number of its first replica
    count: int
    step: int = 0
    samples_taken: int = 0
    clock: str = ""  # see `clock_of`
    state_format: str = ""  # that of the backend, which says who can continue `state`
    state: dict[str, NDArray[Any]] = field(default_factory=dict)
    totals: dict[str, NDArray[Any]] = field(default_factory=dict)  # up to the last sample taken
    # The latest samples, on their way from a worker to the store. A checkpoint has none.
    samples: dict[str, NDArray[Any]] = field(default_factory=dict)
    # Sums over replicas. Only their total over a grid point's pieces means anything, so when a
    # piece is cut, its first part keeps them all.
    fields: Sums = field(default_factory=dict)

    @staticmethod
    def clock_of(setup: Setup) -> str:
        """What must stay the same for a piece to be continued, as in "2000+50n 1f3a...".

        That is the step of sample n, and then the random key in hex.
        """
        low, high = setup.key
        return f"{setup.burn_in_steps}+{setup.steps_per_sample}n {high:08x}{low:08x}"

    @property
    def end(self) -> int:
        """One more than the number of the piece's last replica."""
        return self.first + self.count

    @property
    def key(self) -> tuple[int, int]:
        """The random key that the piece was computed with: its low and its high 32 bits."""
        high, low = divmod(self._whole_key, 2**32)
        return low, high

    @property
    def replica_ids(self) -> NDArray[np.float64]:
        """An id for each replica, equal for two only if they had the same random numbers."""
        return (self._whole_key >> _KEY_BITS_DROPPED) + np.arange(self.first, self.end, dtype=float)

    @property
    def _whole_key(self) -> int:
        return int(self.clock.rpartition(" ")[2], 16)

    def cut(self, first: int, end: int) -> "Piece":
        """The replicas from `first` up to `end`, which must lie within this piece."""
        rows = slice(first - self.first, end - self.first)
        arrays: dict[str, Any] = {
            kind: {name: values[rows] for name, values in getattr(self, kind).items()}
            for kind in _BY_REPLICA
        }
        fields = self.fields if first == self.first else {}
        return replace(self, first=first, count=end - first, fields=fields, **arrays)


def join(pieces: Iterable[Piece]) -> list[Piece]:
    """Sort a block's pieces, and make one piece of neighbours that are at the same step."""
    neighbours: list[list[Piece]] = []
    for piece in sorted(pieces, key=lambda piece: (piece.slot, piece.first)):
        if neighbours and _can_join(neighbours[-1][-1], piece):
            neighbours[-1].append(piece)
        else:
            neighbours.append([piece])
    return [_concatenated(parts) for parts in neighbours]


def _can_join(before: Piece, after: Piece) -> bool:
    return (
        before.end == after.first
        and before.slot == after.slot
        and before.step == after.step
        and before.state_format == after.state_format
        # A piece from an earlier release may lack some arrays.
        and all(getattr(before, kind).keys() == getattr(after, kind).keys() for kind in _BY_REPLICA)
    )


def _concatenated(parts: list[Piece]) -> Piece:
    if len(parts) == 1:
        return parts[0]
    arrays: dict[str, Any] = {
        kind: {
            name: np.concatenate([getattr(part, kind)[name] for part in parts])
            for name in getattr(parts[0], kind)
        }
        for kind in _BY_REPLICA
    }
    fields = added(*(part.fields for part in parts))
    return replace(parts[0], count=parts[-1].end - parts[0].first, fields=fields, **arrays)


def pack_pieces(pieces: Iterable[Piece]) -> bytes:
    """The content of a checkpoint's file."""
    entries, payload = [], []
    for piece in pieces:
        entry = dict(vars(piece))
        for kind in _BY_REPLICA:
            arrays = {name: np.ascontiguousarray(values) for name, values in entry[kind].items()}
            entry[kind] = {name: [rows.dtype.str, rows.shape[1:]] for name, rows in arrays.items()}
            payload += [rows.reshape(-1).data for rows in arrays.values()]
        if sums := entry.pop("fields"):
            packed = {name: _compressed(values) for name, values in sums.items()}
            entry["fields"] = {name: [sums[name].shape, len(packed[name])] for name in sums}
            payload += map(memoryview, packed.values())
        entries.append(entry)
    checksum = 0
    for part in payload:
        checksum = zlib.crc32(part, checksum)
    header = json.dumps({"pieces": entries, "crc32": checksum}).encode() + b"\n"
    return b"".join([b"%08x " % zlib.crc32(header), header, *payload])


def read_pieces(path: Path, *, arrays: bool = True) -> list[Piece]:
    """The pieces in a checkpoint's file, or none if it is missing. Raises DamageError.

    Without `arrays`, only the header is read and verified, and the pieces have no arrays.
    """
    try:
        first_line, payload = read_file(
            path, lambda file: (file.readline(), file.read() if arrays else b"")
        )
    except FileNotFoundError:
        return []
    checksum, _, text = first_line.partition(b" ")
    if not text or checksum != b"%08x" % zlib.crc32(text):
        raise DamageError(path)
    header = json.loads(text)
    if not arrays:
        no_arrays = (*_BY_REPLICA, "fields")
        return [Piece(**entry | {kind: {} for kind in no_arrays}) for entry in header["pieces"]]
    if zlib.crc32(payload) != header["crc32"]:
        raise DamageError(path)
    return _unpacked(header["pieces"], payload)


def _unpacked(entries: list[dict[str, Any]], payload: bytes) -> list[Piece]:
    """The pieces of a header's entries, with their arrays taken in turn from the payload."""
    pieces, offset = [], 0
    for entry in entries:
        arrays: dict[str, Any] = {kind: {} for kind in (*_BY_REPLICA, "fields")}
        for kind in _BY_REPLICA:
            for name, (dtype, row_shape) in entry[kind].items():
                shape = (entry["count"], *row_shape)
                values = np.frombuffer(payload, dtype, math.prod(shape), offset)
                arrays[kind][name] = values.reshape(shape).copy()
                offset += values.nbytes
        for name, (shape, length) in entry.get("fields", {}).items():
            arrays["fields"][name] = _expanded(payload[offset : offset + length]).reshape(shape)
            offset += length
        pieces.append(Piece(**entry | arrays))
    return pieces


def _compressed(sums: NDArray[np.int64]) -> bytes:
    """Integers as zstd of all their first bytes, then all their second bytes, and so on.

    The high bytes are nearly all 0 or 255, so together they compress well.
    """
    by_byte = sums.astype("<i8").reshape(-1, 1).view(np.uint8).T
    return bytes(Zstd().encode(b"\0" + by_byte.tobytes()))  # zstd cannot decode to no bytes


def _expanded(content: bytes) -> NDArray[np.int64]:
    """The integers that `_compressed` was given, as one column."""
    by_byte = np.frombuffer(Zstd().decode(content), np.uint8)[1:].reshape(8, -1)
    return by_byte.T.copy().view("<i8")
