"""The Zarr store: lazy reading for everyone, and crash-safe writing for the runner.

`_layout` defines the store's words, and gives the order of its modules.
"""

from gpusim.store._block import Block
from gpusim.store._checkpoint import Piece, pack_pieces, read_pieces
from gpusim.store._files import drafted, explained, remove_abandoned_drafts, sync
from gpusim.store._formats import OLDEST, SINCE, upgraded, with_beginnings
from gpusim.store._inventory import Clocks, Inventory, extends, preview
from gpusim.store._labels import Labels, completeness, grid_dims, scan_of
from gpusim.store._layout import PER_REPLICA, BlockIndex, Layout, PointIndex
from gpusim.store._metadata import ARRAY_DESCRIPTIONS, MERGED_KEYS, Description, Manifest
from gpusim.store._ownership import refuse_foreign
from gpusim.store._reader import open
from gpusim.store._writer import StoppedError, Writer

# All but open, scan_of and completeness are for the other packages, and may change.
__all__ = [
    "ARRAY_DESCRIPTIONS",
    "MERGED_KEYS",
    "OLDEST",
    "PER_REPLICA",
    "SINCE",
    "Block",
    "BlockIndex",
    "Clocks",
    "Description",
    "Inventory",
    "Labels",
    "Layout",
    "Manifest",
    "Piece",
    "PointIndex",
    "StoppedError",
    "Writer",
    "completeness",
    "drafted",
    "explained",
    "extends",
    "grid_dims",
    "open",
    "pack_pieces",
    "preview",
    "read_pieces",
    "refuse_foreign",
    "remove_abandoned_drafts",
    "scan_of",
    "sync",
    "upgraded",
    "with_beginnings",
]
