"""The Zarr store: lazy reading for everyone, and crash-safe writing for the runner."""

from gpusim.store._block import Block
from gpusim.store._checkpoint import Piece, pack_pieces, read_pieces
from gpusim.store._compare import extends
from gpusim.store._files import explained
from gpusim.store._folder import refuse_foreign
from gpusim.store._layout import BlockIndex, Layout, PointIndex
from gpusim.store._reader import completeness, open, scan_of
from gpusim.store._survey import Survey, preview
from gpusim.store._writer import Writer

# All but open, scan_of and completeness are for the other packages, and may change.
__all__ = [
    "Block",
    "BlockIndex",
    "Layout",
    "Piece",
    "PointIndex",
    "Survey",
    "Writer",
    "completeness",
    "explained",
    "extends",
    "open",
    "pack_pieces",
    "preview",
    "read_pieces",
    "refuse_foreign",
    "scan_of",
]
