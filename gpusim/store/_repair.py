"""Verifying every file of a store, and clearing the way to compute the bad ones again."""

import logging
from pathlib import Path

from gpusim.store._block import tabulate
from gpusim.store._checkpoint import read_pieces
from gpusim.store._chunks import encode, is_sound
from gpusim.store._files import DamageError, publish
from gpusim.store._folder import is_json
from gpusim.store._layout import (
    SAMPLED,
    BlockIndex,
    Layout,
    checkpoint_key,
    chunk_key,
)
from gpusim.store._metadata import Manifest
from gpusim.store._nodes import METADATA

log = logging.getLogger("gpusim")


def repair(root: Path, stored: Manifest) -> bool:
    """Returns whether any replicas have to be computed again."""
    restore(root, stored.skeleton())
    lost = [_repair_block(root, stored.layout, block) for block in stored.layout.blocks()]
    return any(lost)


def _repair_block(root: Path, layout: Layout, block: BlockIndex) -> bool:
    checkpoint = root / checkpoint_key(block)
    totals = [root / chunk_key(name, block) for name in layout.per_replica]
    try:
        pieces = read_pieces(checkpoint)
    except DamageError:
        pieces = []
    has_begun = checkpoint.exists() or any(path.exists() for path in totals)
    bad = [checkpoint] if has_begun and not pieces else []
    recorded = layout.windows_for(max((piece.samples_taken for piece in pieces), default=0))
    for name in SAMPLED:
        folder = root / chunk_key(name, block)
        paths = {folder / str(window) for window in recorded} | set(folder.glob("[0-9]*"))
        bad += sorted(path for path in paths if not is_sound(path))
    for path in bad:
        log.warning("%s: its replicas will be computed again.", DamageError(path).finding)
    if bad:
        # measured_time goes first, and the checkpoint before the damage that condemns it.
        for path in [*reversed(totals), checkpoint, *bad]:
            path.unlink(missing_ok=True)
    elif pieces and not all(map(is_sound, totals)):
        chunks = tabulate(layout, pieces)
        restore(root, {chunk_key(name, block): encode(chunks[name]) for name in chunks})
    return bool(bad)


def restore(root: Path, files: dict[str, bytes]) -> None:
    """Write again those of the files that are bad."""
    bad = {
        key: content
        for key, content in files.items()
        if not (is_json if key.endswith(METADATA) else is_sound)(root / key)
    }
    for key in bad:
        log.warning("%s: writing it again.", DamageError(root / key).finding)
    publish(root, bad)
