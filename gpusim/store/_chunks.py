"""The two kinds of file in a Zarr store, as the writer codes them: chunks and zarr.json.

A chunk's file is its values, compressed with zstd and followed by a CRC-32C. They are coded here
because zarr's own writer cannot sync a file before it appears. The zarr.json files, one for each
*node* (an array or a group), are spelt out so that the format does not vary with zarr's version.

`gpusim.open` reads through zarr instead.
"""

import itertools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numcodecs import CRC32C, VLenUTF8, Zstd
from numpy.typing import NDArray

from gpusim.store._files import DamageError, read_bytes

Values = NDArray[np.float64]
Indices = NDArray[np.intp]

METADATA = "zarr.json"
# Enough to shrink the NaN of unfilled chunks. Level 1 saves 3% on samples, at thrice the time.
ZSTD_LEVEL = -1
_FILL_VALUES = {"float64": "NaN", "int64": 0, "string": ""}


def encode(values: NDArray[Any]) -> bytes:
    """The content of a chunk's file, for numbers or for text."""
    if values.dtype.kind == "U":
        raw = VLenUTF8().encode(values.astype(object))
    else:
        raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    compressed = Zstd(ZSTD_LEVEL).encode(raw)
    return compressed + CRC32C.checksum(compressed).to_bytes(4, "little")


def read_chunk(path: Path, shape: tuple[int, ...]) -> Values | None:
    """A chunk's values, read-only, or None if there is no such file. Raises DamageError."""
    compressed = _read_verified(path)
    if compressed is None:
        return None
    try:
        return np.frombuffer(Zstd().decode(compressed), dtype="<f8").reshape(shape)
    except (RuntimeError, ValueError):
        raise DamageError(path) from None


def is_sound(path: Path) -> bool:
    """Whether a chunk's file exists and passes its checksum."""
    try:
        compressed = _read_verified(path)
    except DamageError:
        return False
    # Four zero bytes pass as the checksum of nothing.
    return compressed is not None and len(compressed) > 0


def _read_verified(path: Path) -> Any:
    """A chunk's compressed bytes, or None if there is no such file."""
    try:
        return CRC32C().decode(read_bytes(path))
    except FileNotFoundError:
        return None
    except (RuntimeError, ValueError):
        raise DamageError(path) from None


class _Overlap(NamedTuple):
    """Along one dimension, those of the wanted indices that fall in one chunk."""

    chunk: int
    in_result: Indices
    in_chunk: Indices


def gather(
    fetch: Callable[[tuple[int, ...]], Values | None],
    chunks: tuple[int, ...],
    indices: Sequence[Indices],
) -> Values:
    """`array[np.ix_(*indices)]`, for an array that is stored in chunks of the shape `chunks`.

    `fetch` gives the chunk with an index, or None, which reads as NaN.
    """
    result = np.full([len(along) for along in indices], np.nan)
    by_dimension = [_overlaps(along, size) for along, size in zip(indices, chunks, strict=True)]
    for overlaps in itertools.product(*by_dimension):
        chunk = fetch(tuple(each.chunk for each in overlaps))
        if chunk is not None:
            values = chunk[_outer_index([each.in_chunk for each in overlaps])]
            result[_outer_index([each.in_result for each in overlaps])] = values
    return result


def _overlaps(indices: Indices, chunk_size: int) -> list[_Overlap]:
    if len(indices) == 0:
        return []
    order = np.argsort(indices, kind="stable")
    chunk_starts = np.flatnonzero(np.diff(indices[order] // chunk_size)) + 1
    return [
        _Overlap(int(indices[places[0]]) // chunk_size, places, indices[places] % chunk_size)
        for places in np.split(order, chunk_starts)
    ]


def _outer_index(indices: list[Indices]) -> tuple[Any, ...]:
    """`np.ix_`, or slices where the indices are consecutive, since those are faster."""
    if all(len(along) == 1 or (np.diff(along) == 1).all() for along in indices):
        return tuple(slice(along[0], along[-1] + 1) for along in indices)
    return np.ix_(*indices)


def group_node(attributes: dict[str, Any]) -> bytes:
    """The content of a group's zarr.json."""
    return _node("group", attributes=attributes)


def array_node(
    data_type: str,
    dimensions: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    **attributes: str,
) -> bytes:
    """The content of an array's zarr.json. Its codecs are those that `encode` applies."""
    numbers = {"name": "bytes", "configuration": {"endian": "little"}}
    return _node(
        "array",
        shape=shape,
        data_type=data_type,
        chunk_grid={"name": "regular", "configuration": {"chunk_shape": chunks}},
        chunk_key_encoding={"name": "default", "configuration": {"separator": "/"}},
        fill_value=_FILL_VALUES[data_type],
        codecs=[
            {"name": "vlen-utf8", "configuration": {}} if data_type == "string" else numbers,
            {"name": "zstd", "configuration": {"level": ZSTD_LEVEL, "checksum": False}},
            {"name": "crc32c"},
        ],
        dimension_names=dimensions,
        attributes=attributes,
    )


def _node(node_type: str, **fields: Any) -> bytes:
    node = {"zarr_format": 3, "node_type": node_type, **fields}
    return json.dumps(node, indent=2, allow_nan=False).encode()


def is_json(path: Path) -> bool:
    """Whether a zarr.json exists and can be parsed. It has no checksum."""
    try:
        json.loads(read_bytes(path))
    except (FileNotFoundError, ValueError):
        return False
    return True
