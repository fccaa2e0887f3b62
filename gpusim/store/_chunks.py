"""Single Zarr chunks, for the writer. Readers go through zarr.

Chunks are coded here because zarr's own writer cannot sync a file before it appears.

The zarr.json files. They are spelt out, so that the format does not vary with Zarr's version.
"""

import itertools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import CRC32C, VLenUTF8, Zstd
from numpy.typing import NDArray

from gpusim.store._files import DamageError, read_bytes

Values = NDArray[np.float64]
Indices = NDArray[np.intp]

ZSTD_LEVEL = -1  # for the NaN of unfilled chunks. Level 1 saves 3% of noise, at thrice the time.


def encode(values: NDArray[Any]) -> bytes:
    if values.dtype.kind == "U":
        raw = VLenUTF8().encode(values.astype(object))
    else:
        raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    compressed = Zstd(ZSTD_LEVEL).encode(raw)
    return compressed + CRC32C.checksum(compressed).to_bytes(4, "little")


def read_verified(path: Path) -> Any:
    """A chunk's compressed bytes, or None if there is no such file."""
    try:
        return CRC32C().decode(read_bytes(path))
    except FileNotFoundError:
        return None
    except (RuntimeError, ValueError):
        raise DamageError(path) from None


def read_chunk(path: Path, shape: tuple[int, ...]) -> Values | None:
    compressed = read_verified(path)
    if compressed is None:
        return None
    try:
        return np.frombuffer(Zstd().decode(compressed), dtype="<f8").reshape(shape)
    except (RuntimeError, ValueError):
        raise DamageError(path) from None


def is_sound(path: Path) -> bool:
    try:
        # Four zero bytes pass as the checksum of nothing.
        content = read_verified(path)
        return content is not None and len(content) > 0
    except DamageError:
        return False


def gather(
    fetch: Callable[[tuple[int, ...]], Values | None],
    chunks: tuple[int, ...],
    indices: Sequence[Indices],
) -> Values:
    """The outer product of index arrays, with NaN wherever `fetch` has no chunk."""
    result = np.full([len(along) for along in indices], np.nan)
    groups = [_by_chunk(along, size) for along, size in zip(indices, chunks, strict=True)]
    for parts in itertools.product(*groups):
        chunk = fetch(tuple(part[0] for part in parts))
        if chunk is not None:
            result[_outer([part[1] for part in parts])] = chunk[_outer([part[2] for part in parts])]
    return result


def _by_chunk(indices: Indices, size: int) -> list[tuple[int, Indices, Indices]]:
    """For each chunk along a dimension: its number, and the places in the result and in it."""
    if len(indices) == 0:
        return []
    order = np.argsort(indices, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(indices[order] // size)) + 1)
    return [(int(indices[run[0]]) // size, run, indices[run] % size) for run in runs]


def _outer(indices: list[Indices]) -> tuple[Any, ...]:
    if all(len(along) == 1 or (np.diff(along) == 1).all() for along in indices):
        return tuple(slice(along[0], along[-1] + 1) for along in indices)
    return np.ix_(*indices)


METADATA = "zarr.json"

_FILL_VALUES = {"float64": "NaN", "int64": 0, "string": ""}


def group_node(attributes: dict[str, Any]) -> bytes:
    return _node("group", attributes=attributes)


def array_node(
    data_type: str,
    dimensions: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    **attributes: str,
) -> bytes:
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
