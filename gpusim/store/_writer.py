"""A run's access to its store. Workers never write to it: all their results come through here."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusim import fields
from gpusim.errors import InputError
from gpusim.model import point_id
from gpusim.scan import Scan, has_target
from gpusim.store._block import Block
from gpusim.store._checkpoint import Piece, read_pieces
from gpusim.store._chunks import Values, encode, read_chunk
from gpusim.store._extend import Transfer, finish_swap, is_swapping, rebuild
from gpusim.store._files import DamageError, explained, read_bytes
from gpusim.store._inventory import Clocks, Inventory
from gpusim.store._layout import (
    BlockIndex,
    ChunkIndex,
    PointIndex,
    checkpoint_key,
    chunk_key,
    per_point_key,
)
from gpusim.store._metadata import Manifest, read_attributes
from gpusim.store._ownership import Owner, locked, refuse_foreign, write_private_nodes
from gpusim.store._repair import repair, rewrite_if_bad
from gpusim.store._zarr_folder import ZarrFolder

log = logging.getLogger("gpusim")


class StoppedError(Exception):
    """The run was told to stop while its store was being verified or extended. Nothing is lost."""


class Writer:
    """A store that is owned, verified and laid out for its scan. `Writer.claim` gives one.

    `inventory` says what it holds of the scan, and `layout` how that is cut into blocks.
    """

    @classmethod
    @contextmanager
    def claim(
        cls,
        root: Path,
        scan: Scan,
        state_format: str,
        should_stop: Callable[[], bool] = lambda: False,
        clocks: Clocks | None = None,
    ) -> Iterator["Writer"]:
        """Create, resume or extend a store, for a backend with this `state_format`.

        An InputError leaves the store as it was. If `should_stop()` turns true while an existing
        store is being verified or extended, this raises StoppedError.
        """
        with ExitStack() as stack:
            with explained(root):
                try:
                    refuse_foreign(root)
                    stack.enter_context(locked(root))
                except (PermissionError, NotADirectoryError, FileExistsError) as error:
                    raise InputError(
                        f"Cannot keep a store at {root}: {error.strerror}. Choose another place."
                    ) from None
                # Refuse a wrong scan now. Becoming the owner would stop any run on this store
                # that the lock has failed to protect.
                if not is_swapping(root) and (stored := Manifest.read(root)):
                    Inventory.take(root, stored, scan, state_format, clocks)
                owner = Owner(root)
            stack.callback(owner.release)
            with owner.guarded():
                writer = cls(owner, scan, state_format, should_stop, clocks)
            try:
                yield writer
            except Exception:
                owner.check()  # whatever went wrong, a takeover would be its cause
                raise
            owner.check()

    def __init__(
        self,
        owner: Owner,
        scan: Scan,
        state_format: str,
        should_stop: Callable[[], bool],
        clocks: Clocks | None,
    ) -> None:
        self._clocks = clocks
        self._owner, self.root, self.scratch = owner, owner.root, owner.scratch
        finish_swap(owner)  # of a run that was killed
        stored = Manifest.read(self.root)
        write_private_nodes(owner)
        if stored is None:
            self._create(scan)
        else:
            self._carry_on(stored, scan, state_format, should_stop)
        self.layout = self._manifest.layout

    def _create(self, scan: Scan) -> None:
        """Lay out a new store. That is quick, and is never stopped."""
        self.inventory = Inventory.blank(scan, self._clocks)
        files = self._per_point_files()
        self._manifest = Manifest.create(scan)
        rebuild(self._owner, None, self._manifest, files.items(), raise_if_stopped=lambda: None)

    def _carry_on(
        self, stored: Manifest, scan: Scan, state_format: str, should_stop: Callable[[], bool]
    ) -> None:
        """Verify an existing store, and extend it if the scan or the format has changed."""
        owner = self._owner

        def raise_if_stopped() -> None:
            if should_stop():
                raise StoppedError

        has_losses = repair(owner, stored, raise_if_stopped)
        ZarrFolder(self.root).refuse_relabelled(stored)
        self.inventory, embedding = Inventory.take(
            self.root, stored, scan, state_format, self._clocks
        )
        files = self._per_point_files()
        wanted = Manifest.create(scan, stored)
        if stored.scan == scan and stored.layout.format == wanted.layout.format:
            self._manifest = stored
            rewrite_if_bad(owner, files)
            if has_losses:
                owner.publish(files)  # a target error has to settle `final_replicas` again
            self._publish_attributes()
        else:
            self._manifest = wanted
            log.info("Extending %s: what it holds is kept.", self.root)
            held = Transfer(self.root, stored.layout, embedding, wanted.layout)
            rebuild(owner, stored, wanted, itertools.chain(files.items(), held), raise_if_stopped)

    def saved_pieces(self, block: BlockIndex) -> list[Piece]:
        """The pieces in a block's checkpoint, without their arrays."""
        return read_pieces(self.root / checkpoint_key(block), arrays=False)

    def load(self, block: BlockIndex) -> Block:
        """A block with its saved states, to be advanced and committed."""
        return Block(self._owner, self.layout, block)

    def totals(self, name: str, chunk: ChunkIndex) -> Values:
        """A saved chunk of a per-replica array, over (slot, replica)."""
        path = self.root / chunk_key(name, chunk)
        values = read_chunk(path, self.layout.chunks_of(name))
        if values is None:
            raise DamageError(path)
        return values.reshape(-1, values.shape[-1])

    def record_final_replicas(self, final_replicas: Values) -> None:
        """Record how many replicas each grid point ends with, NaN where that is still open."""
        key = per_point_key("final_replicas", self.layout.grid)
        with self._owner.guarded():
            saved = read_chunk(self.root / key, final_replicas.shape)
            if saved is None or (np.isfinite(final_replicas) & (saved != final_replicas)).any():
                self._owner.publish({key: encode(final_replicas)})

    def record_backend(self, backend: str, hardware: str) -> None:
        """Add a backend and its hardware to the attributes' lists, before its results are saved."""
        attributes = dict(self._manifest.attributes)
        for key, name in (("backend", backend), ("hardware", hardware)):
            listed = attributes[key]  # as in "cpu; cuda"
            if f"; {name}; " not in f"; {listed}; ":
                attributes[key] = f"{listed}; {name}" if listed else name
        if attributes != self._manifest.attributes:
            self._manifest = replace(self._manifest, attributes=attributes)
            self._publish_attributes()

    def publish_fields(self) -> None:
        """Bring the fields' arrays up to date with the checkpoints, which hold their sums."""
        layout = self.layout
        with self._owner.guarded():
            if not layout.field_sizes:
                return
            # With fields, no two grid points share a chunk, so a block's index begins with its
            # point's.
            axes = len(layout.grid)
            for point, blocks in itertools.groupby(layout.blocks(), lambda block: block[:axes]):
                self._publish_changed(self._field_files(point, blocks))

    def check_ownership(self) -> None:
        """Raise if another run has taken the store over."""
        self._owner.check()

    def _field_files(self, point: PointIndex, blocks: Iterable[BlockIndex]) -> dict[str, bytes]:
        """A grid point's file of each of the fields' arrays, from its blocks' checkpoints."""
        setup = self.inventory.setup_at(point)
        sums: fields.Sums = {}
        for block in blocks:
            for piece in read_pieces(self.root / checkpoint_key(block)):
                sums = fields.added(sums, fields.from_checkpoint(setup, piece.fields))
        if not sums:
            return {}
        files = {}
        for name, values in fields.in_scan_units(setup, sums, self.layout.field_sizes).items():
            whole_array = (0,) * values.ndim
            files[chunk_key(name, (*point, *whole_array))] = encode(values)
        return files

    def _publish_changed(self, files: dict[str, bytes]) -> None:
        changed = {}
        for key, content in files.items():
            path = self.root / key
            if not path.exists() or read_bytes(path) != content:
                changed[key] = content
        self._owner.publish(changed)

    def _publish_attributes(self) -> None:
        """Write each of the two copies of the attributes, unless it has the manifest's already."""
        outdated = {}
        for key, content in self._manifest.files(self.root).items():
            held = read_attributes(self.root / key)
            if held != held | self._manifest.attributes:
                outdated[key] = content
        self._owner.publish(outdated)

    def _per_point_files(self) -> dict[str, bytes]:
        """The files of the arrays with a value for each grid point, as they are before a run."""
        scan = self.inventory.scan
        final_replicas = np.nan if has_target(scan) else float(scan.replicas)
        arrays = self.inventory.clocks() | {
            "final_replicas": np.full(scan.shape, final_replicas),
            "point_id": np.reshape([point_id(each.point) for _, each in scan.setups()], scan.shape),
        }
        return {per_point_key(name, scan.shape): encode(values) for name, values in arrays.items()}
