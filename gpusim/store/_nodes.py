"""The zarr.json files. They are spelt out, so that the format does not vary with Zarr's version."""

import json
from collections.abc import Sequence
from typing import Any

from gpusim.store._chunks import ZSTD_LEVEL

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
