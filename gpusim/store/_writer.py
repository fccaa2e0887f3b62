"""The one process that may change a store."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from gpusim import fields
from gpusim.errors import InputError
from gpusim.model import Setup, point_id
from gpusim.scan import Scan
from gpusim.store._block import Block
from gpusim.store._checkpoint import Piece, read_pieces
from gpusim.store._chunks import Values, encode, read_chunk
from gpusim.store._extend import File, Transfer, finish_swap, is_swapping, rebuild
from gpusim.store._files import DamageError, explained, read_bytes
from gpusim.store._inventory import Inventory
from gpusim.store._layout import (
    BlockIndex,
    ChunkIndex,
    Layout,
    PointIndex,
    checkpoint_key,
    chunk_key,
)
from gpusim.store._metadata import Manifest, read_attributes
from gpusim.store._ownership import Owner, furnish, locked, refuse_foreign
from gpusim.store._repair import repair, restore
from gpusim.store._zarr_folder import Source, refuse_relabelled

log = logging.getLogger("gpusim")


class StoppedError(Exception):
    """The run was told to stop while its store was being verified or extended. Nothing is lost."""


class Writer:
    """A store that is owned, verified and laid out for its scan."""

    def __init__(
        self, owner: Owner, scan: Scan, state_format: str, should_stop: Callable[[], bool]
    ) -> None:
        self._owner, self.root, self.scratch = owner, owner.root, owner.scratch
        finish_swap(owner)
        stored = Manifest.read(self.root)

        def heed_stop() -> None:
            if stored and should_stop():
                raise StoppedError

        furnish(owner)
        has_losses = False
        if stored is None:
            self.inventory = Inventory.blank(scan)
        else:
            has_losses = repair(owner, stored, heed_stop)
            refuse_relabelled(Source(self.root), stored)
            self.inventory, embedding = Inventory.take(self.root, stored, scan, state_format)
        files = self._per_point_files()
        self._manifest = Manifest.create(scan, stored)
        if stored and stored.scan == scan and stored.layout.format == self._manifest.layout.format:
            self._manifest = stored
            restore(owner, files)
            owner.publish(files if has_losses else {})
            self._publish_attributes()
        else:
            held: Iterable[File] = ()
            if stored:
                log.info("Extending %s: what it holds is kept.", self.root)
                held = Transfer(self.root, stored.layout, embedding, self._manifest.layout)
            rebuild(owner, stored, self._manifest, itertools.chain(files.items(), held), heed_stop)
        self.layout = self._manifest.layout

    @classmethod
    @contextmanager
    def claim(
        cls, root: Path, scan: Scan, state_format: str, should_stop: Callable[[], bool] = bool
    ) -> Iterator["Writer"]:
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
                # A run that will be refused must not stop one that a lock has failed to protect.
                if not is_swapping(root) and (stored := Manifest.read(root)):
                    Inventory.take(root, stored, scan, state_format)
                owner = Owner(root)
            stack.callback(owner.release)
            with owner.guarded():
                writer = cls(owner, scan, state_format, should_stop)
            try:
                yield writer
            except Exception:
                owner.check()  # whatever went wrong, a takeover would be its cause
                raise
            owner.check()

    def recorded(self, block: BlockIndex) -> list[Piece]:
        """The block's saved pieces, without their arrays."""
        return read_pieces(self.root / checkpoint_key(block), arrays=False)

    def load(self, block: BlockIndex) -> Block:
        return Block(self._owner, self.layout, block)

    def totals(self, name: str, chunk: ChunkIndex) -> Values:
        """A saved chunk of a per-replica array, over (slot, replica)."""
        path = self.root / chunk_key(name, chunk)
        values = read_chunk(path, self.layout.chunks_of(name))
        if values is None:
            raise DamageError(path)
        return values.reshape(-1, values.shape[-1])

    def settle(self, final_replicas: Values) -> None:
        """Record how many replicas each point ends with, NaN where that is still open."""
        key = self._point_key("final_replicas")
        with self._owner.guarded():
            saved = read_chunk(self.root / key, final_replicas.shape)
            if saved is None or (np.isfinite(final_replicas) & (saved != final_replicas)).any():
                self._owner.publish({key: encode(final_replicas)})

    def publish_fields(self) -> None:
        """Bring their arrays up to date with the checkpoints."""
        with self._owner.guarded():
            for files in outdated_fields(self.root, self.layout, self.inventory.setup_at):
                self._owner.publish(files)

    def credit(self, backend: str, hardware: str) -> None:
        """Name a backend and its hardware in the attributes, before its results are saved."""
        attributes = dict(self._manifest.attributes)
        for key, name in (("backend", backend), ("hardware", hardware)):
            if f"; {name}; " not in f"; {attributes[key]}; ":
                attributes[key] = f"{attributes[key]}; {name}" if attributes[key] else name
        if attributes != self._manifest.attributes:
            self._manifest = replace(self._manifest, attributes=attributes)
            self._publish_attributes()

    def check_ownership(self) -> None:
        self._owner.check()

    def _publish_attributes(self) -> None:
        wanted = self._manifest.attributes
        self._owner.publish(
            {
                key: content
                for key, content in self._manifest.files(self.root).items()
                if (held := read_attributes(self.root / key)) != held | wanted
            }
        )

    def _per_point_files(self) -> dict[str, bytes]:
        scan = self.inventory.scan
        has_target = scan.target_error is not None or scan.target_absolute_error is not None
        per_point = self.inventory.clocks() | {
            "final_replicas": np.full(scan.shape, np.nan if has_target else float(scan.replicas)),
            "point_id": np.reshape([point_id(each.point) for _, each in scan.setups()], scan.shape),
        }
        return {self._point_key(name): encode(values) for name, values in per_point.items()}

    def _point_key(self, name: str) -> str:
        return chunk_key(name, (0,) * len(self.inventory.scan.shape))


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
