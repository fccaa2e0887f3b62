"""The fields' arrays. The checkpoints hold their sums, so a run can always write them anew."""

from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path

from gpusim import fields
from gpusim.model import Setup
from gpusim.store._checkpoint import read_pieces
from gpusim.store._chunks import encode
from gpusim.store._files import read_bytes
from gpusim.store._layout import Layout, PointIndex, checkpoint_key, chunk_key


def outdated_fields(
    root: Path, layout: Layout, setup_at: Callable[[PointIndex], Setup]
) -> Iterator[dict[str, bytes]]:
    """For each grid point, the chunks that differ from what its checkpoints hold."""
    if not layout.field_sizes:
        return
    # With fields, no two points share a block.
    for point, blocks in groupby(layout.blocks(), lambda block: block[: len(layout.grid)]):
        sums: fields.Sums = {}
        setup = setup_at(point)
        for block in blocks:
            pieces = read_pieces(root / checkpoint_key(block))
            sums = fields.added(
                sums, *(fields.from_checkpoint(setup, each.fields) for each in pieces)
            )
        arrays = fields.in_scan_units(setup, sums, layout.field_sizes) if sums else {}
        files = {
            chunk_key(name, (*point, *[0] * values.ndim)): encode(values)
            for name, values in arrays.items()
        }
        yield {key: content for key, content in files.items() if not _holds(root / key, content)}


def _holds(path: Path, content: bytes) -> bool:
    return path.exists() and read_bytes(path) == content
