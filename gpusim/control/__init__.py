"""The control variate for the drift: where it pays, its table and its weights."""

from gpusim.control._choice import disks_near, pays
from gpusim.control._nodes import CLOSE_MARGIN, memory_length
from gpusim.control._table import (
    SPEED_CELL,
    SPEEDS,
    TABLES_AT_ONCE,
    Table,
    TableKey,
    table_key,
    table_of,
)
from gpusim.control._weights import largest_recoil, recoil, weights_of

__all__ = [
    "CLOSE_MARGIN",
    "SPEEDS",
    "SPEED_CELL",
    "TABLES_AT_ONCE",
    "Table",
    "TableKey",
    "disks_near",
    "largest_recoil",
    "memory_length",
    "pays",
    "recoil",
    "table_key",
    "table_of",
    "weights_of",
]
