"""The one process that may change a store."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusim.errors import InputError
from gpusim.scan import Scan
from gpusim.store._block import Block
from gpusim.store._checkpoint import Piece, read_pieces
from gpusim.store._chunks import Values, encode, read_chunk
from gpusim.store._files import SCRATCH, DamageError, empty_scratch, explained, publish
from gpusim.store._folder import furnish, locked, refuse_foreign
from gpusim.store._layout import BlockIndex, checkpoint_key, chunk_key
from gpusim.store._metadata import FORMAT_VERSION, Manifest
from gpusim.store._nodes import METADATA
from gpusim.store._rebuild import finish_swap, rebuild
from gpusim.store._repair import repair, restore
from gpusim.store._survey import Survey

log = logging.getLogger("gpusim")


class Writer:
    """A store that is locked, verified and laid out for its scan."""

    def __init__(self, root: Path, scan: Scan, state_format: str) -> None:
        self.root = root
        self.scratch = root / SCRATCH  # emptied before and after each run
        finish_swap(root)
        stored = Manifest.read(root)
        if stored is None:
            self.survey, old = Survey.blank(scan), None
        else:
            self.survey, embedding = Survey.take(root, stored, scan, state_format)
            old = stored.layout, embedding
        # Whatever can be refused has been, so the store may change from here on.
        empty_scratch(root)
        furnish(root)
        has_losses = stored is not None and repair(root, stored)
        if stored and has_losses:
            self.survey, _ = Survey.take(root, stored, scan, state_format)
        has_target = scan.target_error is not None or scan.target_absolute_error is not None
        final_replicas = np.full(scan.shape, np.nan if has_target else float(scan.replicas))
        per_point = {**self.survey.clocks(), "final_replicas": final_replicas}
        files = {self._point_key(name): encode(values) for name, values in per_point.items()}
        if stored and stored.scan == scan and stored.attributes["format_version"] == FORMAT_VERSION:
            self._manifest = stored
            restore(root, files)
            if has_losses:
                publish(root, files)
        else:
            if stored:
                log.info("Extending %s: what it holds is kept.", root)
            self._manifest = Manifest.create(scan, stored)
            rebuild(root, self._manifest, files, old)
            empty_scratch(root)
        self.layout = self._manifest.layout

    @classmethod
    @contextmanager
    def claim(cls, root: Path, scan: Scan, state_format: str) -> Iterator["Writer"]:
        """Create, resume or extend a store. An InputError leaves it as it was."""
        with ExitStack() as stack:
            with explained(root):
                try:
                    refuse_foreign(root)
                    stack.enter_context(locked(root))
                except (PermissionError, NotADirectoryError, FileExistsError) as error:
                    raise InputError(
                        f"Cannot keep a store at {root}: {error.strerror}. Choose another place."
                    ) from None
                writer = cls(root, scan, state_format)
            stack.callback(empty_scratch, root)
            yield writer

    def recorded(self, block: BlockIndex) -> list[Piece]:
        """The block's saved pieces, without their arrays."""
        return read_pieces(self.root / checkpoint_key(block), arrays=False)

    def load(self, block: BlockIndex) -> Block:
        return Block(self.root, self.layout, block)

    def totals(self, name: str, block: BlockIndex) -> Values:
        """A saved block's chunk of a per-replica array, over (slot, replica)."""
        path = self.root / chunk_key(name, block)
        values = read_chunk(path, self.layout.chunks_of(name))
        if values is None:
            raise DamageError(path)
        return values.reshape(-1, values.shape[-1])

    def settle(self, final_replicas: Values) -> None:
        """Record how many replicas each point ends with, NaN where that is still open."""
        key = self._point_key("final_replicas")
        with explained(self.root):
            saved = read_chunk(self.root / key, final_replicas.shape)
            if saved is None or (np.isfinite(final_replicas) & (saved != final_replicas)).any():
                publish(self.root, {key: encode(final_replicas)})

    def credit(self, backend: str, hardware: str) -> None:
        """Name a backend and its hardware in the attributes, before its results are saved."""
        attributes = dict(self._manifest.attributes)
        for key, name in (("backend", backend), ("hardware", hardware)):
            if f"; {name}; " not in f"; {attributes[key]}; ":
                attributes[key] = f"{attributes[key]}; {name}" if attributes[key] else name
        if attributes != self._manifest.attributes:
            self._manifest = replace(self._manifest, attributes=attributes)
            with explained(self.root):
                publish(self.root, {METADATA: self._manifest.encode()})

    def _point_key(self, name: str) -> str:
        return chunk_key(name, (0,) * len(self.survey.scan.shape))
