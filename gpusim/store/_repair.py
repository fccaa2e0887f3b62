"""Verifying every file of a store, and clearing the way to compute the bad ones again."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpusim.store._block import blank_totals, tabulate
from gpusim.store._checkpoint import read_pieces
from gpusim.store._chunks import METADATA, encode, is_sound, read_chunk
from gpusim.store._files import DamageError
from gpusim.store._layout import BlockIndex, ChunkIndex, Layout, checkpoint_key, chunk_key
from gpusim.store._metadata import Manifest
from gpusim.store._ownership import Owner, is_json

log = logging.getLogger("gpusim")


def repair(owner: Owner, stored: Manifest, heed_stop: Callable[[], None]) -> bool:
    """Returns whether any replicas have to be computed again."""
    restore(owner, stored.files(owner.root) | stored.skeleton())
    layout = stored.layout
    lost = [_repair_chunk(owner, layout, chunk, heed_stop) for chunk in layout.chunk_indices()]
    return any(lost)


def _repair_chunk(
    owner: Owner, layout: Layout, chunk: ChunkIndex, heed_stop: Callable[[], None]
) -> bool:
    root, totals, samples_taken, bad_blocks = owner.root, blank_totals(layout), 0, []
    for block in layout.blocks_in(chunk):
        heed_stop()
        path, pieces = root / checkpoint_key(block), []
        with suppress(DamageError):
            pieces = read_pieces(path)
        if not pieces and (path.exists() or _has_totals(root, layout, block)):
            bad_blocks.append(path)
        tabulate(layout, pieces, totals)
        samples_taken = max([samples_taken, *(piece.samples_taken for piece in pieces)])
    bad_samples = []
    for name in layout.sampled:
        folder = root / chunk_key(name, chunk)
        paths = {folder / str(window) for window in layout.windows_for(samples_taken)}
        for path in sorted(paths | set(folder.glob("[0-9]*"))):
            heed_stop()
            bad_samples += [] if is_sound(path) else [path]
    for path in bad_blocks + bad_samples:
        log.warning("%s: its replicas will be computed again.", DamageError(path).finding)

    checkpoints = [root / checkpoint_key(block) for block in layout.blocks_in(chunk)]
    keys = [chunk_key(name, chunk) for name in totals]
    kept = [] if bad_samples else [path for path in checkpoints if path not in bad_blocks]
    if not any(path.exists() for path in kept):
        # measured_time goes first, and the checkpoints before the damage that condemns them.
        for path in [*(root / key for key in reversed(keys)), *checkpoints, *bad_samples]:
            if path.exists():
                owner.discard(path)
    elif bad_blocks or not all(is_sound(root / key) for key in keys):
        files = dict(zip(keys, map(encode, totals.values()), strict=True))
        if bad_blocks:
            owner.publish({keys[-1]: files.pop(keys[-1])}, files)
        restore(owner, files)
        for path in bad_blocks:
            owner.discard(path)
    return bool(bad_blocks or bad_samples)


def _has_totals(root: Path, layout: Layout, block: BlockIndex) -> bool:
    """Whether results of the block were saved, so that it should have a checkpoint."""
    with suppress(DamageError):
        status = read_chunk(root / chunk_key("status", block[:-1]), layout.chunks[:-1])
        rows = np.array(layout.replicas(block)) % layout.chunks[-2]
        return status is not None and bool(np.isfinite(status[..., rows]).any())
    return True


def restore(owner: Owner, files: dict[str, bytes]) -> None:
    """Write again those of the files that are bad."""
    bad = {
        key: content
        for key, content in files.items()
        if not (is_json if key.endswith(METADATA) else is_sound)(owner.root / key)
    }
    for key in bad:
        log.warning("%s: writing it again.", DamageError(owner.root / key).finding)
    owner.publish(bad)
