"""Finding out what a store already holds of a scan, without changing it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.scan import Scan
from gpusim.store._checkpoint import Piece, read_pieces
from gpusim.store._chunks import read_chunk
from gpusim.store._compare import Embedding, embed
from gpusim.store._files import DamageError
from gpusim.store._folder import refuse_foreign
from gpusim.store._layout import Layout, PointIndex, checkpoint_key, chunk_key
from gpusim.store._metadata import Manifest


@dataclass
class Inventory:
    """Arrays over the scan's grid: each point's clock, and how far it has come."""

    scan: Scan
    steps_per_sample: NDArray[np.int64]
    burn_in_steps: NDArray[np.int64]
    replicas_begun: NDArray[np.int64]  # one more than the highest
    steps_done: NDArray[np.float64]  # summed over replicas
    keys: dict[PointIndex, tuple[int, int]] = field(default_factory=dict)  # of those begun

    @classmethod
    def blank(cls, scan: Scan) -> "Inventory":
        per_sample, burn_in, begun = (np.zeros(scan.shape, np.int64) for _ in range(3))
        for point, setup in scan.setups():
            per_sample[point], burn_in[point] = setup.steps_per_sample, setup.burn_in_steps
        return cls(scan, per_sample, burn_in, begun, np.zeros(scan.shape))

    @classmethod
    def take(
        cls, root: Path, stored: Manifest, scan: Scan, state_format: str | None
    ) -> "tuple[Inventory, Embedding]":
        """Raises InputError if the store cannot be continued with this scan and backend."""
        stored.layout.format.refuse_unknown_totals(root)
        embedding = embed(stored.scan, scan, root)
        inventory = cls.blank(scan)
        inventory._adopt_clocks(root, stored.layout, embedding)
        for block in stored.layout.blocks():
            try:
                pieces = read_pieces(root / checkpoint_key(block), arrays=False)
            except DamageError:
                continue
            for piece in pieces:
                point = embedding(stored.layout.point_in(block, piece.slot))
                # The scan's own key differs if an axis was stored with rounding noise in it.
                inventory.keys.setdefault(point, piece.key)
                inventory._refuse_mismatch(root, stored, point, piece, state_format)
                inventory.steps_done[point] += piece.count * piece.step
                inventory.replicas_begun[point] = max(inventory.replicas_begun[point], piece.end)
        return inventory, embedding

    @property
    def last_step(self) -> NDArray[np.int64]:
        return np.asarray(self.burn_in_steps + (self.scan.samples - 1) * self.steps_per_sample)

    def setup_at(self, point: PointIndex) -> Setup:
        """The scan's setup, with the step, burn-in and key that the point was begun with."""
        return replace(
            self.scan.setup_at(point),
            steps_per_sample=int(self.steps_per_sample[point]),
            burn_in_steps=int(self.burn_in_steps[point]),
            stored_key=self.keys.get(point),
        )

    def clocks(self) -> dict[str, NDArray[np.float64]]:
        time_step = np.asarray(self.scan.sample_interval / self.steps_per_sample)
        return {"time_step": time_step, "burn_in": np.asarray(self.burn_in_steps * time_step)}

    def _adopt_clocks(self, root: Path, layout: Layout, embedding: Embedding) -> None:
        """The defaults may have changed since the store was begun."""
        origin = (0,) * len(layout.grid)
        try:
            time_step = read_chunk(root / chunk_key("time_step", origin), layout.grid)
            burn_in = read_chunk(root / chunk_key("burn_in", origin), layout.grid)
        except DamageError:
            return
        if time_step is None or burn_in is None:
            return
        for old in np.ndindex(layout.grid):
            point = embedding(old)
            setup = self.scan.setup_at(point).with_clock(float(time_step[old]), float(burn_in[old]))
            self.steps_per_sample[point] = setup.steps_per_sample
            self.burn_in_steps[point] = setup.burn_in_steps

    def _refuse_mismatch(
        self,
        root: Path,
        stored: Manifest,
        point: PointIndex,
        piece: Piece,
        state_format: str | None,
    ) -> None:
        setup = self.setup_at(point)
        if piece.clock != Piece.clock_of(setup):
            raise InputError(
                f"{root} was begun with another dt or burn_in than this scan has now. "
                f"Carry on with gpusim {stored.attributes['gpusim_version']} and the scan that "
                "the store's attributes give, or choose another store."
            )
        is_finished = piece.samples_taken == self.scan.samples
        if not is_finished and state_format not in (None, piece.state_format):
            raise InputError(
                f"This backend cannot continue the checkpoints in {root}: their state is "
                f'"{piece.state_format}", and its own is "{state_format}". Use the backend that '
                f"wrote them ({stored.attributes['backend']}), or choose another store."
            )


def preview(scan: Scan, root: Path | None, state_format: str) -> Inventory:
    """What a run would start from. Checksums are not verified."""
    if root is not None:
        refuse_foreign(root)
        if stored := Manifest.read(root):
            return Inventory.take(root, stored, scan, state_format)[0]
    return Inventory.blank(scan)
