"""The control variate for the drift: where it pays, its table and its weights."""

from gpusim.control._choice import disks_near, pays
from gpusim.control._mesh import memory_length
from gpusim.control._table import (
    SPEED_CELL,
    SPEEDS,
    TABLES_AT_ONCE,
    Table,
    prepare,
    table_key,
    table_of,
)
from gpusim.control._weights import weights_of

__all__ = [
    "SPEEDS",
    "SPEED_CELL",
    "TABLES_AT_ONCE",
    "Table",
    "disks_near",
    "memory_length",
    "pays",
    "prepare",
    "table_key",
    "table_of",
    "weights_of",
]
