"""Whether a scan extends the one in a store, and where the stored points lie in it.

Finding out what a store already holds of a scan, without changing it.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.rounding import canonical
from gpusim.scan import Scan, as_meant, flat_keys
from gpusim.store._checkpoint import Piece, read_pieces
from gpusim.store._chunks import read_chunk
from gpusim.store._files import DamageError
from gpusim.store._layout import Layout, PointIndex, checkpoint_key, chunk_key
from gpusim.store._metadata import Manifest
from gpusim.store._ownership import refuse_foreign


@dataclass(frozen=True)
class Embedding:
    """For each axis of the larger scan, where the smaller scan's values are along it."""

    old_axes: tuple[str, ...]
    places: dict[str, list[int]]

    def __call__(self, point: PointIndex) -> PointIndex:
        at = dict(zip(self.old_axes, point, strict=True))
        return tuple(places[at.get(key, 0)] for key, places in self.places.items())


def embed(old: Scan, new: Scan, store: object) -> Embedding:
    """Raises InputError, with the difference, unless `new` holds everything that `old` does."""
    try:
        _compare_runs(old, new)
        places = {key: _places(old, new, key) for key in new.axes}
        embedding = Embedding(tuple(old.axes), places)
        for key, values in old.axes.items():
            if key not in new.axes and len(values) > 1:
                raise _Conflict(f"{key} is {list(values)} there, and a single value here")
        for point, setup in old.setups():
            _compare_points(setup, new.setup_at(embedding(point)))
    except _Conflict as conflict:
        raise InputError(
            f"{store} holds a different scan: {conflict}. A store can only gain replicas, duration "
            "or values on an axis. Undo the change, or choose another store."
        ) from None
    return embedding


def extends(new: Scan, old: Scan) -> bool:
    try:
        embed(old, new, "")
    except InputError:
        return False
    return True


class _Conflict(Exception):
    @classmethod
    def between(cls, key: str, old: Any, new: Any) -> "_Conflict":
        return cls(f"{key} is {_shown(old)} there, and {_shown(new)} here")


def _compare_runs(old: Scan, new: Scan) -> None:
    for key in ("seed", "sample_interval"):
        if getattr(old, key) != getattr(new, key):
            raise _Conflict.between(key, getattr(old, key), getattr(new, key))
    for key in ("replicas", "duration"):
        if getattr(old, key) > getattr(new, key):
            raise _Conflict.between(key, getattr(old, key), getattr(new, key))


def _places(old: Scan, new: Scan, key: str) -> list[int]:
    place_of = {canonical(value): place for place, value in enumerate(new.axes[key])}
    if key not in old.axes:
        first = old.setup_at((0,) * len(old.axes))
        value = flat_keys(old).get(key)
        if key == "vertices":
            value = next((n for n, shape in flat_keys(new)[key].items() if shape == value), None)
        elif value is None:
            value = first.dt if key == "dt" else getattr(first.point, key, None)
        # Any place will do for a key that had no effect. Otherwise the points will differ.
        return [place_of.get(canonical(value), place_of.get(_meant(value), 0))]
    for value in old.axes[key]:
        if _meant(value) in place_of and as_meant(value) not in old.axes[key]:
            place_of.setdefault(canonical(value), place_of[_meant(value)])
    dropped = [value for value in old.axes[key] if canonical(value) not in place_of]
    if dropped:
        raise _Conflict(f"{key} includes {', '.join(map(_shown, dropped))} there, but not here")
    return [place_of[canonical(value)] for value in old.axes[key]]


def _compare_points(old: Setup, new: Setup) -> None:
    before, after = _described(old), _described(new)
    differing = [key for key in before | after if _meant(before.get(key)) != _meant(after.get(key))]
    # A new model, shape or kind is the cause of whatever differs with it.
    for key in [
        *(key for key in ("model", "vertices", "kind", "formula") if key in differing),
        *differing,
    ]:
        raise _Conflict.between(key, before.get(key), after.get(key))


def _described(setup: Setup) -> dict[str, Any]:
    point = setup.point
    clock = {
        "dt": setup.dt,
        "burn_in": setup.burn_in,
        "field_bins": setup.field_bins,
        "field_size": setup.field_side if setup.field_bins else None,
        "sleep": setup.may_sleep,
    }
    return point.parameters() | point.identity() | clock


def _meant(value: Any) -> Any:
    return canonical(as_meant(value))


def _shown(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "not set", True: "true", False: "false"}[value]
    return str(canonical(value))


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
