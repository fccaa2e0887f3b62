"""What a store already holds of a scan. Nothing here changes the store.

`embed` checks that the scan extends the stored one, and finds the stored grid points in its grid.
`Inventory` then reads how far each has come. In messages, "there" is the store's scan, and "here"
the new one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.rounding import canonical
from gpusim.scan import Scan, as_meant, flat_keys, followers_of
from gpusim.store._checkpoint import Piece, read_pieces
from gpusim.store._chunks import read_chunk
from gpusim.store._files import DamageError
from gpusim.store._layout import Layout, PointIndex, checkpoint_key, per_point_key
from gpusim.store._metadata import Manifest
from gpusim.store._ownership import refuse_foreign

# For each grid point, a step and a burn-in to begin it with, in place of those that its scan gives.
Clocks = Mapping[PointIndex, tuple[float, float]]
# A change of one of these changes other keys with it, so a message names it first.
_CAUSES = ("model", "vertices", "kind", "formula")


@dataclass(frozen=True)
class Embedding:
    """Maps the index of a grid point in a scan to its index in a scan that extends that one."""

    old_axes: tuple[str, ...]
    # For each new axis, the places along it of the old values. A single value has one place.
    places: dict[str, list[int]]

    def __call__(self, point: PointIndex) -> PointIndex:
        old_place = dict(zip(self.old_axes, point, strict=True))
        return tuple(places[old_place.get(key, 0)] for key, places in self.places.items())


def embed(old: Scan, new: Scan, store: object) -> Embedding:
    """Find `old`'s grid points in `new`, or raise InputError with what `new` has changed."""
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
    """Whether a run of `new` could carry on in a store of `old`."""
    try:
        embed(old, new, "")
    except InputError:
        return False
    return True


class _Conflict(Exception):
    """A difference that an extension may not make, as a clause for the message."""

    @classmethod
    def between(cls, key: str, old: Any, new: Any) -> "_Conflict":
        return cls(f"{key} is {_shown(old)} there, and {_shown(new)} here")


def _compare_runs(old: Scan, new: Scan) -> None:
    """Raise _Conflict if the seed or the sampling has changed, or the run has shrunk."""
    for key in ("seed", "sample_interval"):
        if getattr(old, key) != getattr(new, key):
            raise _Conflict.between(key, getattr(old, key), getattr(new, key))
    for key in ("replicas", "duration"):
        if getattr(old, key) > getattr(new, key):
            raise _Conflict.between(key, getattr(old, key), getattr(new, key))


def _places(old: Scan, new: Scan, key: str) -> list[int]:
    """Where the old scan's values of a key lie along the new scan's axis for it."""
    place_of = {canonical(value): place for place, value in enumerate(new.axes[key])}
    if key not in old.axes:
        value = _single_value(old, new, key)
        for spelling in (canonical(value), _as_typed(value)):
            if spelling in place_of:
                return [place_of[spelling]]
        return [0]  # any place will do for a key that had no effect. Otherwise the points differ.
    for value in old.axes[key]:
        # A stored 0.30000001192 may be continued as 0.3, unless the store has that value too.
        if _as_typed(value) in place_of and as_meant(value) not in old.axes[key]:
            place_of.setdefault(canonical(value), place_of[_as_typed(value)])
    dropped = [value for value in old.axes[key] if canonical(value) not in place_of]
    if dropped:
        raise _Conflict(f"{key} includes {', '.join(map(_shown, dropped))} there, but not here")
    return [place_of[canonical(value)] for value in old.axes[key]]


def _single_value(old: Scan, new: Scan, key: str) -> Any:
    """The old scan's one value of a key that the new scan has made an axis, or None."""
    first = old.setup_at((0,) * len(old.axes))
    given = flat_keys(old).get(key)
    if key == "vertices":  # an axis of outlines has their names as its values
        names = (name for name, outline in flat_keys(new)[key].items() if outline == given)
        return next(names, None)
    if follower := followers_of(old).get(key):
        return follower.values.flat[0].item()
    if given is not None:
        return given
    return first.dt if key == "dt" else getattr(first.point, key, None)


def _compare_points(old: Setup, new: Setup) -> None:
    """Raise _Conflict if a grid point's physics or numerics have changed."""
    before, after = _settings(old), _settings(new)
    for key in dict.fromkeys([*_CAUSES, *before, *after]):
        if _as_typed(before.get(key)) != _as_typed(after.get(key)):
            raise _Conflict.between(key, before.get(key), after.get(key))


def _settings(setup: Setup) -> dict[str, Any]:
    """All that an extension must leave as it is at a grid point, by key."""
    numerics = {
        "dt": setup.dt,
        "burn_in": setup.burn_in,
        "field_bins": setup.field_bins,
        "field_size": setup.field_side if setup.field_bins else None,
        "sleep": setup.may_sleep,
        "sample_energy": setup.sample_energy,
    }
    return setup.point.parameters() | setup.point.identity() | numerics


def _as_typed(value: Any) -> Any:
    """A value to compare by: to 12 digits, and without the noise of having been a float32."""
    return canonical(as_meant(value))


def _shown(value: Any) -> str:
    """A key's value, for a message."""
    if value is None:
        return "not set"
    if isinstance(value, bool):
        return "true" if value else "false"
    return str(canonical(value))


@dataclass
class Inventory:
    """For each grid point of a scan: the step, burn-in and key that it uses, and its progress.

    A point keeps those that it was begun with, even if the defaults have changed since. The arrays
    have the shape of the scan's grid.
    """

    scan: Scan
    steps_per_sample: NDArray[np.int64]
    burn_in_steps: NDArray[np.int64]
    replicas_begun: NDArray[np.int64]  # one more than the highest number among them
    steps_done: NDArray[np.float64]  # summed over replicas
    keys: dict[PointIndex, tuple[int, int]] = field(default_factory=dict)  # of the points begun

    @classmethod
    def blank(cls, scan: Scan, clocks: Clocks | None = None) -> "Inventory":
        """The inventory of a scan that has not been begun."""
        per_sample, burn_in, begun = (np.zeros(scan.shape, np.int64) for _ in range(3))
        for point, setup in scan.setups():
            if clocks:
                setup = setup.with_clock(*clocks[point])
            per_sample[point], burn_in[point] = setup.steps_per_sample, setup.burn_in_steps
        return cls(scan, per_sample, burn_in, begun, np.zeros(scan.shape))

    @classmethod
    def take(
        cls,
        root: Path,
        stored: Manifest,
        scan: Scan,
        state_format: str | None,
        clocks: Clocks | None = None,
    ) -> "tuple[Inventory, Embedding]":
        """What the store at `root` holds of a scan, from its checkpoints' headers.

        Raises InputError if the scan cannot carry the store on, or if a backend with this
        `state_format` cannot. None stands for any backend.
        """
        stored.layout.format.refuse_unknown_totals(root)
        embedding = embed(stored.scan, scan, root)
        inventory = cls.blank(scan, clocks)
        inventory._adopt_clocks(root, stored.layout, embedding)
        for block in stored.layout.blocks():
            try:
                pieces = read_pieces(root / checkpoint_key(block), arrays=False)
            except DamageError:
                continue  # a run will compute these replicas again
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
        """The step of each grid point's last sample."""
        return np.asarray(self.burn_in_steps + (self.scan.samples - 1) * self.steps_per_sample)

    def steps_for(self, replicas: int | NDArray[np.int64]) -> NDArray[np.float64]:
        """What `steps_done` will be, once each grid point has finished so many replicas."""
        return replicas * self.last_step.astype(float)

    def setup_at(self, point: PointIndex) -> Setup:
        """The scan's setup, with the step, burn-in and key that the point was begun with."""
        return replace(
            self.scan.setup_at(point),
            steps_per_sample=int(self.steps_per_sample[point]),
            burn_in_steps=int(self.burn_in_steps[point]),
            stored_key=self.keys.get(point),
        )

    def clocks(self) -> dict[str, NDArray[np.float64]]:
        """The store's arrays `time_step` and `burn_in` [time]."""
        time_step = np.asarray(self.scan.sample_interval / self.steps_per_sample)
        return {"time_step": time_step, "burn_in": np.asarray(self.burn_in_steps * time_step)}

    def _adopt_clocks(self, root: Path, layout: Layout, embedding: Embedding) -> None:
        """Take the stored points' step and burn-in from the store, if it still has them."""
        try:
            time_step = read_chunk(root / per_point_key("time_step", layout.grid), layout.grid)
            burn_in = read_chunk(root / per_point_key("burn_in", layout.grid), layout.grid)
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
        """Refuse a saved piece that would be continued with another step, or the wrong backend."""
        if piece.clock != Piece.clock_of(self.setup_at(point)):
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


def preview(
    scan: Scan, root: Path | None, state_format: str | None, clocks: Clocks | None = None
) -> Inventory:
    """What a run into `root` would start from. The saved arrays are not verified."""
    if root is not None:
        refuse_foreign(root)
        if stored := Manifest.read(root):
            return Inventory.take(root, stored, scan, state_format, clocks)[0]
    return Inventory.blank(scan, clocks)
