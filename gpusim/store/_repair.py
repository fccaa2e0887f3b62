"""Verifying every file of a store before a run, and clearing the way to compute bad ones again.

A bad file of            is mended by
  metadata, coordinates    writing it again from the scan.
  totals                   writing it again from the checkpoints.
  a checkpoint             forgetting its block, which the run then computes again.
  samples                  forgetting every block of its chunk.
"""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpusim.store._block import blank_totals, enter_totals
from gpusim.store._checkpoint import read_pieces
from gpusim.store._chunks import METADATA, Values, encode, is_json, is_sound, read_chunk
from gpusim.store._files import DamageError
from gpusim.store._layout import BlockIndex, ChunkIndex, Layout, checkpoint_key, chunk_key
from gpusim.store._metadata import Manifest
from gpusim.store._ownership import Owner

log = logging.getLogger("gpusim")


def repair(owner: Owner, stored: Manifest, raise_if_stopped: Callable[[], None]) -> bool:
    """Verify and mend a whole store. Returns whether any replicas have to be computed again."""
    rewrite_if_bad(owner, stored.files(owner.root) | stored.skeleton())
    has_losses = False
    for chunk in stored.layout.chunk_indices():
        if _repair_chunk(owner, stored.layout, chunk, raise_if_stopped):
            has_losses = True
    return has_losses


def rewrite_if_bad(owner: Owner, files: dict[str, bytes]) -> None:
    """Write those of the files, given by key, that are damaged or missing in the store."""
    bad = {}
    for key, content in files.items():
        path = owner.root / key
        is_good = is_json(path) if key.endswith(METADATA) else is_sound(path)
        if not is_good:
            bad[key] = content
    for key in bad:
        log.warning("%s: writing it again.", DamageError(owner.root / key).finding)
    owner.publish(bad)


def _repair_chunk(
    owner: Owner, layout: Layout, chunk: ChunkIndex, raise_if_stopped: Callable[[], None]
) -> bool:
    """Verify and mend one chunk. Returns whether any of its replicas have to be computed again."""
    root = owner.root
    totals = blank_totals(layout)  # as the good checkpoints give them
    samples_taken = 0
    checkpoints, bad_checkpoints = [], []
    for block in layout.blocks_in(chunk):
        raise_if_stopped()
        path = root / checkpoint_key(block)
        checkpoints.append(path)
        try:
            pieces = read_pieces(path)
        except DamageError:
            pieces = []
        if not pieces and (path.exists() or _has_totals(root, layout, block)):
            bad_checkpoints.append(path)
        enter_totals(layout, pieces, totals)
        samples_taken = max([samples_taken, *(piece.samples_taken for piece in pieces)])
    bad_samples = _bad_samples(root, layout, chunk, samples_taken, raise_if_stopped)
    for path in bad_checkpoints + bad_samples:
        log.warning("%s: its replicas will be computed again.", DamageError(path).finding)

    good_checkpoints = (path for path in checkpoints if path not in bad_checkpoints)
    if not bad_samples and any(path.exists() for path in good_checkpoints):
        _mend_totals(owner, chunk, totals, bad_checkpoints)
    else:
        # Nothing of the chunk can be kept. `measured_time` goes first, so that no reader trusts
        # the rest. Bad samples go last, so that after a kill the next run finds them again.
        total_files = [root / chunk_key(name, chunk) for name in reversed(totals)]
        for path in [*total_files, *checkpoints, *bad_samples]:
            if path.exists():
                owner.discard(path)
    return bool(bad_checkpoints or bad_samples)


def _bad_samples(
    root: Path,
    layout: Layout,
    chunk: ChunkIndex,
    samples_taken: int,
    raise_if_stopped: Callable[[], None],
) -> list[Path]:
    """A chunk's files of samples that are damaged, or missing although a checkpoint counts them."""
    bad = []
    for name in layout.sampled:
        folder = root / chunk_key(name, chunk)
        expected = {folder / str(window) for window in layout.windows_for(samples_taken)}
        for path in sorted(expected | set(folder.glob("[0-9]*"))):
            raise_if_stopped()
            if not is_sound(path):
                bad.append(path)
    return bad


def _mend_totals(
    owner: Owner, chunk: ChunkIndex, totals: dict[str, Values], bad_checkpoints: list[Path]
) -> None:
    """Write a chunk's bad files of totals again, and forget the blocks with bad checkpoints."""
    keys = [chunk_key(name, chunk) for name in totals]
    if not bad_checkpoints and all(is_sound(owner.root / key) for key in keys):
        return
    files = dict(zip(keys, map(encode, totals.values()), strict=True))
    if bad_checkpoints:
        # Every file has totals of the lost blocks. `measured_time` gives them up first.
        time_key = chunk_key("measured_time", chunk)
        time_file = {time_key: files.pop(time_key)}
        owner.publish(time_file, files)
    rewrite_if_bad(owner, files)
    for path in bad_checkpoints:
        owner.discard(path)


def _has_totals(root: Path, layout: Layout, block: BlockIndex) -> bool:
    """Whether results of a block were saved, or may have been, so that it needs a checkpoint."""
    try:
        status = read_chunk(root / chunk_key("status", block[:-1]), layout.chunks[:-1])
    except DamageError:
        return True
    rows = np.array(layout.replicas(block)) % layout.chunk_replicas
    return status is not None and bool(np.isfinite(status[..., rows]).any())
