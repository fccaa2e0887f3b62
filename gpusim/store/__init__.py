"""The Zarr store: lazy reading for everyone, and crash-safe writing for the runner."""

from gpusim.store._block import Block
from gpusim.store._checkpoint import Piece, pack_pieces, read_pieces
from gpusim.store._compare import extends
from gpusim.store._files import explained, sync
from gpusim.store._folder import refuse_foreign
from gpusim.store._labels import Labels, completeness, grid_dims, scan_of
from gpusim.store._layout import PER_REPLICA, SAMPLED, BlockIndex, Layout, PointIndex
from gpusim.store._metadata import Manifest
from gpusim.store._reader import open
from gpusim.store._survey import Survey, preview
from gpusim.store._writer import StoppedError, Writer

# All but open, scan_of and completeness are for the other packages, and may change.
__all__ = [
    "PER_REPLICA",
    "SAMPLED",
    "Block",
    "BlockIndex",
    "Labels",
    "Layout",
    "Manifest",
    "Piece",
    "PointIndex",
    "StoppedError",
    "Survey",
    "Writer",
    "completeness",
    "explained",
    "extends",
    "grid_dims",
    "open",
    "pack_pieces",
    "preview",
    "read_pieces",
    "refuse_foreign",
    "scan_of",
    "sync",
]
